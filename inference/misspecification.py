"""What a DSGE-VAR's lambda says about the model, in numbers and in plain words."""

import json
import math
from typing import NamedTuple

import numpy as np

from tinbergen.inference.runs.store import Run, run_draws, run_parameters


class Lambda(NamedTuple):
    """Lambda's posterior median and 90% interval; its mean need not exist. A point is all three."""

    median: float
    lower: float
    upper: float


def posterior_lambda(run: Run) -> Lambda:
    """The lambda of a DSGE-VAR run, estimated or fixed."""
    if (fixed := json.loads(run.attrs["target"])["lambda"]) is not None:
        return Lambda(*[float(fixed)] * 3)
    draws = run_draws(run)[run_parameters(run)[-1]]
    return Lambda(*np.quantile(draws, [0.5, 0.05, 0.95]).tolist())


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
