"""Linear systems and laws of motion for the tests of the numerical core."""

from functools import cache

import jax
import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov

from tinbergen import load_model
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.solver.system import Incidence, LinearSystem

SIZE = 5


def system_of(lagged, current, led, shock):
    """The system whose incidence is where these matrices are not zero."""
    matrices = [np.atleast_2d(np.asarray(m, float)) for m in (lagged, current, led, shock)]
    return LinearSystem(*matrices, Incidence(*(matrix != 0 for matrix in matrices)))


def padded_system(lagged, current, led):
    """Static variables and a full incidence give small systems one shape, which compiles once."""
    extra = SIZE - len(current)
    lagged, led = (np.pad(np.asarray(matrix, float), (0, extra)) for matrix in (lagged, led))
    incidence = Incidence(*[np.ones((SIZE, SIZE), bool)] * 4)
    return LinearSystem(lagged, block_diag(current, np.eye(extra)), led, -np.eye(SIZE), incidence)


def stack(trees):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def unstack(tree):
    leaves, structure = jax.tree.flatten(jax.device_get(tree))
    return [structure.unflatten(row) for row in zip(*leaves, strict=True)]


@cache
def catalog(name):
    """A catalog model, and a jitted function from some of its parameters to its system."""
    model = load_model(name)
    linearise = jax.jit(lambda values: model.linearise(values).system)
    return model, lambda values: jax.device_get(linearise({**model.start, **values}))


def prior_draws(model, count, seed=0):
    rng = np.random.default_rng(seed)
    columns = {name: prior.sample(rng, count) for name, prior in model.priors.items()}
    return [{name: float(column[at]) for name, column in columns.items()} for at in range(count)]


def random_law(seed, states=4, shocks=3, outputs=2, radius=0.9):
    rng = np.random.default_rng(seed)
    transition = rng.normal(size=(states, states))
    transition *= radius / np.abs(np.linalg.eigvals(transition)).max(initial=1e-3)
    shapes = (states, shocks), (outputs, states), (outputs, shocks)
    return LawOfMotion(transition, *(rng.normal(size=shape) for shape in shapes))


def sample(law, quarters, seed=0):
    """Data from a stationary law."""
    rng = np.random.default_rng(seed)
    a, b, c, d = map(np.asarray, law)
    roots, vectors = np.linalg.eigh(solve_discrete_lyapunov(a, b @ b.T))
    state, rows = vectors @ (np.sqrt(np.abs(roots)) * rng.normal(size=len(a))), []
    for shock in rng.normal(size=(quarters, b.shape[1])):
        rows.append(c @ state + d @ shock)
        state = a @ state + b @ shock
    return np.array(rows)


def with_gaps(y, seed=0):
    """A tenth of the values missing, and the whole of one quarter."""
    y = np.where(np.random.default_rng(seed).random(y.shape) < 0.1, np.nan, y)
    y[len(y) // 2] = np.nan
    return y
