"""What a DSGE-VAR's lambda says about the model, in numbers and in plain words."""

import math

from tinbergen.inference.runs.store import posterior_lambda

__all__ = ["describe_gain", "describe_weight", "posterior_lambda"]


def describe_weight(value: float) -> str:
    """What a lambda means, as a sentence."""
    if math.isinf(value):
        return "With an infinite lambda the VAR is held to the model's restrictions."
    return (
        f"At lambda = {value:.3g} the model supplies {value / (1 + value):.0%} of the information "
        "in the VAR, and the data the rest."
    )


def describe_gain(gain: float) -> str:
    """A sentence on the log evidence of the DSGE-VAR less that of the model."""
    if gain < 1:
        change = f"{'raises' if gain > 0 else 'lowers'} the log evidence by {abs(gain):.1f}"
        return f"Relaxing the model {change}: these data show no sign of misspecification."
    strength = "some" if gain < 3 else "strong" if gain < 5 else "very strong"
    return (
        f"Relaxing the model raises the log evidence by {gain:.1f}: {strength} evidence that it "
        "is misspecified."
    )
