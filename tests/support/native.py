"""Random problems of any size for the native kernels, and calls of those that compile nothing."""

from functools import cache

import numpy as np

from tinbergen.numerics.native.calls import Native, real
from tinbergen.numerics.solver.solve import solver_constants
from tinbergen.numerics.solver.system import Effort, Incidence, LinearSystem


def contraction(rng, size, radius=0.9):
    matrix = rng.normal(size=(size, size))
    return matrix * radius / np.abs(np.linalg.eigvals(matrix)).max(initial=1e-3)


@cache
def planted_system(size, states, forward, shocks=3, motion=0.9, feedback=0.9):
    """A dense system, and the loading and the direct effect that were planted in it.

    The states' roots reach ``motion`` in modulus, and the others come down to ``1 / feedback``.
    """
    rng = np.random.default_rng([size, states, forward])
    has_lag, has_lead = (rng.permutation(size) < count for count in (states, forward))
    loading, response = (rng.normal(size=(size, n)) / max(n, 1) ** 0.5 for n in (states, forward))
    loading[has_lag] = contraction(rng, states, motion)
    response[has_lead] = contraction(rng, forward, feedback)
    direct = rng.normal(size=(size, shocks))

    m = np.linalg.qr(rng.normal(size=(size, size)))[0]
    lagged, current, led = np.zeros((size, size)), m.copy(), np.zeros((size, size))
    lagged[:, has_lag], led[:, has_lead] = -m @ loading, -m @ response
    current[:, has_lag] -= led[:, has_lead] @ loading[has_lead]
    everywhere = np.ones((size, size), bool)
    masks = everywhere & has_lag, everywhere, everywhere & has_lead, np.ones((size, shocks), bool)
    return LinearSystem(lagged, current, led, -m @ direct, Incidence(*masks)), loading, direct


def likelihood_constants(system, observed, presample=0, complete=True):
    return *solver_constants(system.incidence, Effort.SURE), observed, presample, complete


def value(library, name, operands, constants):
    return Native(name, lambda *_: real(), *constants).run(library, *operands)


def value_and_gradient(library, name, operands, constants):
    def shapes(*operands):
        return real(), [real(*shape) for shape in operands]

    return Native(name, shapes, *constants).run(library, *operands)
