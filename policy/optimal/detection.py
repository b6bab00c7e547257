"""How often a likelihood-ratio test would confuse the worst-case and approximating equilibria.

The log likelihood ratio is a constant plus a quadratic form in the sample's shocks, so that its
distribution follows from the form's eigenvalues, with no simulation. Both economies start from the
steady state, and they may differ in their variances as well as their means.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from tinbergen.base.errors import Place, TinbergenError, suggest
from tinbergen.numerics.kernels import linalg
from tinbergen.numerics.kernels.in_turn import in_turn
from tinbergen.numerics.kernels.kernel import Arrays
from tinbergen.numerics.kernels.linalg import Square
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.moments import impulse_responses
from tinbergen.numerics.status import Status
from tinbergen.policy.optimal.equilibria import Equilibria
from tinbergen.policy.optimal.problem import PolicyProblem

Likelihood = Literal["conditional", "observed"]

_QUARTERS = range(10, 1001)
_WORST_CONDITION = 1e6
_COLLINEAR = 1e-6
_IDENTICAL = 1e-10
_LOG_STEP = 0.015
_FREQUENCIES = np.exp(np.arange(-20, 22, _LOG_STEP))


@dataclass(frozen=True)
class Detector:
    """An econometrician who sees ``variables`` for so many quarters.

    The ``conditional`` likelihood scores each quarter given the economy's true state a quarter
    before. The ``observed`` one is the exact likelihood of the series alone.
    """

    variables: tuple[str, ...]
    quarters: int
    likelihood: Likelihood

    @classmethod
    def of(
        cls, problem: PolicyProblem, impact: np.ndarray, quarters: int, likelihood: Likelihood
    ) -> "Detector":
        """Watch the declared variables, or else the first that ``impact`` moves independently."""
        check_sample(quarters, likelihood)
        model = problem.model
        declared = tuple(model.policy.detection)
        chosen: list[str] = []
        for name in declared or _by_relevance(problem):
            rows = impact[model.positions((*chosen, name))]
            sizes = np.linalg.norm(rows, axis=1, keepdims=True)
            moves = sizes[-1] > _IDENTICAL * np.abs(impact).max(initial=0)
            if moves and np.linalg.matrix_rank(rows / sizes, _COLLINEAR) > len(chosen):
                chosen.append(name)
            elif declared:
                raise TinbergenError(
                    f"under this policy the shocks give the detection variable '{name}' no "
                    f"surprise of its own{' beyond ' if chosen else ''}{', '.join(chosen)}",
                    "Declare other detection variables, no more than there are shocks.",
                    Place(model.name),
                )
        return cls(tuple(chosen), int(quarters), likelihood)


def check_sample(quarters: int, likelihood: Likelihood) -> None:
    """Raise unless a detector can have this sample and likelihood."""
    if likelihood not in (choices := get_args(Likelihood)):
        raise TinbergenError(f"unknown likelihood '{likelihood}'", suggest(likelihood, choices))
    if quarters not in _QUARTERS:
        fix = f"Give a whole number from {_QUARTERS[0]} to {_QUARTERS[-1]:,}."
        raise TinbergenError(f"cannot detect distortions in {quarters} quarters", fix)


@partial(jax.jit, static_argnames="detector")
def detection_error(
    problem: PolicyProblem, solved: Equilibria, detector: Detector
) -> Float[Array, ""]:
    """The mean of the two probabilities of choosing the wrong equilibrium; NaN if undefined."""
    if not detector.variables:
        return jnp.where(solved.status[2] == Status.OK, 0.5, jnp.nan)
    rows = problem.model.positions(detector.variables)
    columns = np.array([problem.model.shocks.index(name) for name in problem.shocks], int)
    transition, impact, loading, direct = (leaf[1:] for leaf in solved.laws)
    pair = LawOfMotion(
        transition, impact[..., columns], loading[:, rows], direct[:, rows][..., columns]
    )
    ratio = _conditional_ratio if detector.likelihood == "conditional" else _observed_ratio

    def error(laws: tuple[LawOfMotion, LawOfMotion]) -> Array:
        true, rival = laws
        return probability_below_zero(*ratio(true, rival, detector.quarters))

    errors = lax.map(error, (pair, jax.tree.map(lambda leaf: leaf[::-1], pair)))
    return jnp.where(solved.status[2] == Status.OK, errors.mean(), jnp.nan)


def probability_below_zero(constant: Float[Array, ""], form: Square) -> Float[Array, ""]:
    """The probability of ``constant + e' form e < 0`` for standard normal e, by Imhof's inversion.

    A statistic that is zero throughout is a tie, and counts as one half.
    """
    weights = _eigenvalues(linalg.symmetrise(form))
    scale = lax.stop_gradient(jnp.linalg.norm(weights))
    tied = scale < _IDENTICAL
    frequencies = _FREQUENCIES / jnp.where(tied, 1.0, scale)
    terms = frequencies[:, None] * weights
    phase = (jnp.arctan(terms).sum(axis=1) + constant * frequencies) / 2
    integral = _LOG_STEP * jnp.sum(jnp.sin(phase) * jnp.exp(-jnp.log1p(terms**2).sum(axis=1) / 4))
    return jnp.where(tied, 0.5, jnp.clip(0.5 - integral / np.pi, 0, 1))


def _conditional_ratio(
    true: LawOfMotion, rival: LawOfMotion, quarters: int
) -> tuple[Array, Square]:
    """The log ratio's constant and form when each law predicts from the true lagged state."""
    own, other = (linalg.factorise(law.direct @ law.direct.T) for law in (true, rival))
    surprises = true._replace(
        loading=other.inverse @ (true.loading - rival.loading), direct=other.inverse @ true.direct
    )
    mistaken, correct = _stacked(surprises, quarters), own.inverse @ true.direct
    form = mistaken.T @ mistaken - jnp.kron(np.eye(quarters), correct.T @ correct)
    return quarters * jnp.log(other.lower.diagonal() / own.lower.diagonal()).sum(), form / 2


def _observed_ratio(true: LawOfMotion, rival: LawOfMotion, quarters: int) -> tuple[Array, Square]:
    """The same for the joint densities of the series; NaN if one of these is all but singular."""
    units = jnp.tile(lax.stop_gradient(jnp.linalg.norm(true.direct, axis=1)), quarters)[:, None]
    paths = [_stacked(law, quarters) / units for law in (true, rival)]
    own, other = (linalg.factorise(path @ path.T) for path in paths)
    mistaken = other.inverse @ own.lower
    constant = jnp.log(other.lower.diagonal() / own.lower.diagonal()).sum()
    regular = jnp.all(jnp.abs(other.inverse) < _WORST_CONDITION)
    return jnp.where(regular, constant, jnp.nan), (mistaken.T @ mistaken - np.eye(len(units))) / 2


def _stacked(law: LawOfMotion, quarters: int) -> Float[Array, "quarter_output quarter_shock"]:
    """The matrix that takes all of a sample's shocks to all of its outputs."""
    responses = jnp.pad(impulse_responses(law, quarters), ((0, 1), (0, 0), (0, 0)))
    ages = np.subtract.outer(np.arange(quarters), np.arange(quarters))
    blocks = responses[np.where(ages < 0, quarters, ages)]
    return blocks.swapaxes(1, 2).reshape(quarters * len(law.direct), -1)


def _by_relevance(problem: PolicyProblem) -> tuple[str, ...]:
    """The variables in inflation and the gap, then the loss's, then all; instruments come last."""
    model = problem.model
    terms = [text for term, text in model.policy.terms.items() if term != "rate"]
    dated = [dated for text in terms for dated in model.scope.linear(text).dated]
    names = dict.fromkeys(
        [*(each.name for each in (*dated, *problem.loss.dated)), *model.variables]
    )
    return tuple(sorted(names, key=lambda name: name in model.policy.instruments))


_eigenvalues = in_turn(jnp.linalg.eigvalsh)
_eigenvectors = in_turn(lambda matrix: jnp.linalg.eigh(matrix)[1])


@_eigenvalues.defjvp
def _eigenvalues_jvp(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
    vectors = _eigenvectors(*primals)
    values, change = (jnp.sum(vectors * (m @ vectors), axis=0) for m in (*primals, *tangents))
    return values, change
