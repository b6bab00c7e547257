"""Whether a model has a unit root: decided once on the host, so that other models pay nothing."""

import jax
import numpy as np

from tinbergen.models.model import Model
from tinbergen.numerics.solver.system import Effort

_NEAR = 1e-4  # a triple unit root is computed only to about 1e-5, and a false alarm costs only time


def has_unit_root(model: Model) -> bool:
    """Whether the equations have a root on the unit circle at the calibration."""
    from scipy.linalg import eigvals

    system = jax.device_get(_linearise(model).system)
    states = system.incidence.states
    rows = np.hstack([system.lagged[:, states], system.current, system.led])
    if not len(states) or not np.isfinite(rows).all():
        return False
    rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True), np.finfo(float).tiny)
    size = len(states) + len(system.current)
    identity = np.eye(size)
    # In z = (s(-1), x) the system reads: ahead z(+1) = now z.
    now = np.vstack([identity[len(states) + states], -rows[:, :size]])
    ahead = identity.copy()
    ahead[len(states) :, len(states) :] = rows[:, size:]
    top, bottom = np.abs(eigvals(now, ahead, homogeneous_eigvals=True))
    return bool((np.abs(top - bottom) < _NEAR * bottom).any())


def effort_for(effort: Effort, unit_roots: bool) -> Effort:
    """Chained unit roots look explosive until the roots are counted, so SURE must count them."""
    return Effort.NAMED if unit_roots and effort == Effort.SURE else effort


_linearise = jax.jit(Model.linearise)
