"""Whether the choice turns on the priors: the same draws, weighted as under other priors."""

import numpy as np
from jaxtyping import Float

from tinbergen.models.priors import log_densities_by_draw
from tinbergen.policy.rules.search.design import Case

PRIORS_TO_THE = "priors to the power "

POWERS = (0.8, 1.25)
"""Those of Kallioinen et al. (2024). Farther from one, a few draws would take all the weight."""


def log_prior_of(case: Case) -> Float[np.ndarray, " draw"]:
    """At each of the case's draws, of the model's own parameters; zero if they do not vary."""
    drawn = case.training.parameters
    priors = {name: prior for name, prior in case.scenario.model.priors.items() if name in drawn}
    if not any(np.ptp(drawn[name]) for name in priors):
        return np.zeros(case.training.size)
    draws = np.column_stack([drawn[name] for name in priors])
    total = np.asarray(log_densities_by_draw(tuple(priors.values()), draws)).sum(axis=1)
    return total if np.isfinite(total).all() else np.zeros_like(total)  # not these draws' priors
