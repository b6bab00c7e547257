"""How often a likelihood-ratio test would confuse the worst-case and approximating equilibria.

The probability is equation 54 of Dennis, Leitemo and Söderström (2006), who simulate it. Here it is
exact: the log likelihood ratio is ``constant + e' form e`` in the sample's shocks ``e``, so its
distribution follows from the form's eigenvalues. Both economies start from the steady state, and
they may differ in their variances as well as their means.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from tinbergen.base.errors import Place, TinbergenError, check_choice, require_memory
from tinbergen.numerics.kernels import linalg
from tinbergen.numerics.kernels.kernel import Arrays, in_turn
from tinbergen.numerics.kernels.linalg import Square
from tinbergen.numerics.law import LawOfMotion, impulse_responses
from tinbergen.numerics.status import Status
from tinbergen.policy.optimal.equilibria import APPROXIMATING, WORST_CASE, Equilibria
from tinbergen.policy.optimal.planner import Planner

Likelihood = Literal["conditional", "observed"]

_QUARTERS = range(10, 1001)
_COPIES = 6  # of the quadratic form, while it is built and diagonalised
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
        cls, planner: Planner, impact: np.ndarray, quarters: int, likelihood: Likelihood
    ) -> "Detector":
        """Watch the declared variables, or else the first that ``impact`` moves independently."""
        sample_shocks = int(quarters) * len(planner.shocks)
        periods = planner.model.frequency.periods
        what = f"the detection error of {len(planner.shocks)} shocks in {quarters:,} {periods}"
        require_memory(8 * _COPIES * sample_shocks**2, what, f"Give fewer {periods}.")

        model = planner.model
        declared = tuple(model.policy.detection)
        negligible = _IDENTICAL * np.abs(impact).max(initial=0)
        chosen: list[str] = []
        for name in declared or _by_relevance(planner):
            rows = impact[model.positions((*chosen, name))]
            sizes = np.linalg.norm(rows, axis=1, keepdims=True)
            moves = sizes[-1] > negligible
            if moves and np.linalg.matrix_rank(rows / sizes, _COLLINEAR) > len(chosen):
                chosen.append(name)
            elif declared:
                others = f" beyond {', '.join(chosen)}" if chosen else ""
                raise TinbergenError(
                    f"under this policy the shocks give the detection variable '{name}' no "
                    f"innovation of its own{others}",
                    "Declare other detection variables, no more than there are shocks.",
                    Place(model.name),
                )
        return cls(tuple(chosen), int(quarters), likelihood)

    def attributes(self) -> dict[str, str | int]:
        """Those of a result, which say what its detection-error probability means."""
        return {
            "detection_variables": " ".join(self.variables),
            "quarters": self.quarters,
            "likelihood": self.likelihood,
        }


def check_sample(quarters: int, likelihood: Likelihood) -> None:
    """Raise unless a detector can have this sample and likelihood."""
    check_choice("likelihood", likelihood, Likelihood)
    if quarters not in _QUARTERS:
        fix = f"Give a whole number from {_QUARTERS[0]} to {_QUARTERS[-1]:,}."
        raise TinbergenError(f"cannot detect distortions in {quarters} periods", fix)


@partial(jax.jit, static_argnames="detector")
def detection_error(planner: Planner, solved: Equilibria, detector: Detector) -> Float[Array, ""]:
    """The mean of the two probabilities of choosing the wrong equilibrium; NaN if undefined."""
    exists = solved.status[APPROXIMATING] == Status.OK
    if not detector.variables:
        return jnp.where(exists, 0.5, jnp.nan)
    rows = planner.model.positions(detector.variables)
    columns = np.array([planner.model.shocks.index(name) for name in planner.shocks], int)
    transition, impact, loading, direct = (leaf[WORST_CASE:] for leaf in solved.laws)
    pair = LawOfMotion(
        transition, impact[..., columns], loading[:, rows], direct[:, rows][..., columns]
    )
    swapped = jax.tree.map(lambda leaf: leaf[::-1], pair)
    ratio = _conditional_ratio if detector.likelihood == "conditional" else _observed_ratio

    def error(laws: tuple[LawOfMotion, LawOfMotion]) -> Array:
        true, rival = laws
        return probability_below_zero(*ratio(true, rival, detector.quarters))

    return jnp.where(exists, lax.map(error, (pair, swapped)).mean(), jnp.nan)


def probability_below_zero(constant: Float[Array, ""], form: Square) -> Float[Array, ""]:
    """The probability of ``constant + e' form e < 0`` for standard normal e (Imhof, 1961).

    With the form's eigenvalues ``l``, it is ``1/2 - integral(sin(phase) modulus d log u) / pi``:

        phase = (sum(arctan(l u)) + constant u) / 2,    modulus = prod(1 + (l u)^2)^(-1/4).

    A statistic that is zero throughout is a tie, and counts as one half.
    """
    eigenvalues = _eigenvalues(linalg.symmetrise(form))
    scale = lax.stop_gradient(jnp.linalg.norm(eigenvalues))
    tied = scale < _IDENTICAL
    frequencies = _FREQUENCIES / jnp.where(tied, 1.0, scale)
    terms = frequencies[:, None] * eigenvalues
    phase = (jnp.arctan(terms).sum(axis=1) + constant * frequencies) / 2
    modulus = jnp.exp(-jnp.log1p(terms**2).sum(axis=1) / 4)
    integral = _LOG_STEP * jnp.sum(jnp.sin(phase) * modulus)
    return jnp.where(tied, 0.5, jnp.clip(0.5 - integral / np.pi, 0, 1))


def _conditional_ratio(
    true: LawOfMotion, rival: LawOfMotion, quarters: int
) -> tuple[Array, Square]:
    """The log ratio's constant and form when each law predicts from the true lagged state.

    With ``L L'`` the covariance of a law's innovations ``n``, each quarter adds
    ``log(det L_rival / det L_true) + (|L_rival^-1 n_rival|^2 - |L_true^-1 n_true|^2) / 2``.
    """
    own = linalg.factorise(true.direct @ true.direct.T)
    other = linalg.factorise(rival.direct @ rival.direct.T)
    rival_innovations = true._replace(
        loading=other.inverse @ (true.loading - rival.loading), direct=other.inverse @ true.direct
    )
    mistaken = _stacked(rival_innovations, quarters)
    correct = own.inverse @ true.direct
    form = mistaken.T @ mistaken - jnp.kron(np.eye(quarters), correct.T @ correct)
    constant = quarters * jnp.log(other.lower.diagonal() / own.lower.diagonal()).sum()
    return constant, form / 2


def _observed_ratio(true: LawOfMotion, rival: LawOfMotion, quarters: int) -> tuple[Array, Square]:
    """The same with ``L L'`` the covariance of the whole sample; NaN if it is all but singular."""
    sizes = lax.stop_gradient(jnp.linalg.norm(true.direct, axis=1))
    units = jnp.tile(sizes, quarters)[:, None]
    true_sample = _stacked(true, quarters) / units
    rival_sample = _stacked(rival, quarters) / units
    own = linalg.factorise(true_sample @ true_sample.T)
    other = linalg.factorise(rival_sample @ rival_sample.T)
    mistaken = other.inverse @ own.lower
    form = mistaken.T @ mistaken - np.eye(len(units))
    constant = jnp.log(other.lower.diagonal() / own.lower.diagonal()).sum()
    regular = jnp.all(jnp.abs(other.inverse) < _WORST_CONDITION)
    return jnp.where(regular, constant, jnp.nan), form / 2


def _stacked(law: LawOfMotion, quarters: int) -> Float[Array, "quarter_output quarter_shock"]:
    """The matrix that takes all of a sample's shocks to all of its outputs."""
    responses = jnp.pad(impulse_responses(law, quarters), ((0, 1), (0, 0), (0, 0)))
    ages = np.subtract.outer(np.arange(quarters), np.arange(quarters))
    blocks = responses[np.where(ages < 0, quarters, ages)]  # a later shock meets the padding
    return blocks.swapaxes(1, 2).reshape(quarters * len(law.direct), -1)


def _by_relevance(planner: Planner) -> tuple[str, ...]:
    """The variables in inflation and the gap, then the loss's, then all; instruments come last."""
    model = planner.model
    forms = [
        model.scope.linear(text) for term, text in model.policy.terms.items() if term != "rate"
    ]
    mentioned = [dated.name for form in forms for dated in form.dated]
    mentioned += [dated.name for dated in planner.policy.loss.dated]
    names = dict.fromkeys([*mentioned, *model.variables])
    return tuple(sorted(names, key=lambda name: name in model.policy.instruments))


_eigenvalues = in_turn(jnp.linalg.eigvalsh)
_eigenvectors = in_turn(lambda matrix: jnp.linalg.eigh(matrix)[1])


@_eigenvalues.defjvp
def _eigenvalues_jvp(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
    """``dl = u' dM u`` for each eigenvector ``u``, which stays finite if eigenvalues repeat."""
    (matrix,), (change,) = primals, tangents
    vectors = _eigenvectors(matrix)
    eigenvalues = jnp.sum(vectors * (matrix @ vectors), axis=0)
    return eigenvalues, jnp.sum(vectors * (change @ vectors), axis=0)
