"""A model's first-order solution by SciPy, so that tests of the reader compile little."""

import jax
import numpy as np
from scipy import linalg

from support.oracles import ordered_qz


def linearised(model, **values):
    """The steady state and system, with shocks in their own units."""
    return jax.device_get(model.equations.linearise(model.parameters | values))


def moments(model):
    """The steady state and the variances of the user's variables."""
    steady_state, system = jax.device_get(jax.jit(type(model).linearise)(model))
    _, loading, direct = ordered_qz(system)
    states, count = system.incidence.states, len(model.variables)
    state = linalg.solve_discrete_lyapunov(loading[states], direct[states] @ direct[states].T)
    return steady_state[:count], np.diag(loading @ state @ loading.T + direct @ direct.T)[:count]
