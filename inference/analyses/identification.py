"""Local identification: which parameters the observables' distribution cannot tell apart.

Gaussian data are described by their means and autocovariances, so the parameters are locally
identified where the Jacobian of those has full column rank (Iskrev, 2010). The Jacobian is exact,
and twice as many lags as there are states determine all later ones.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Bool, Float, Int
from scipy.sparse.csgraph import connected_components

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.inference.analyses.solutions import Solved, banded, model_of, solve_draws
from tinbergen.inference.runs.store import Run
from tinbergen.models.model import Model
from tinbergen.models.targets.state_space import measure
from tinbergen.numerics.moments import autocovariances
from tinbergen.numerics.status import Status

_NO_EFFECT = 1e-10  # the elasticity of the moments, relative to their standard deviations
_RANK = 1e-9  # a singular value of the Jacobian with columns of unit length
_INVOLVED = 1e-10  # an entry of the projector on the null space


def identification(
    subject: Model | Run,
    /,
    *,
    free: Sequence[str] | None = None,
    parameters: Mapping[str, float] | None = None,
    draws: int = 100,
    model: Model | None = None,
) -> xr.Dataset:
    """Find the parameters that no amount of data on the observables could tell apart, and warn.

    A model is taken at the starting values of its estimated parameters. The other arguments are
    those of ``moments``.

    Args:
        free: The parameters to examine. By default the estimated ones or, if none is, all.

    Returns:
        By ``parameter``: ``identified``, the share of draws (1 or 0 at a point) at which it is;
        ``group``, the parameters that can change together with no effect, itself among them, or
        "" if it is identified at most draws; and, with their ``_band``, ``sensitivity``, the
        length of the moments' elasticity to it, and ``distinctness``, the part of that effect, from
        0 to 1, that the other parameters cannot imitate. Also the Jacobian's ``rank``.
    """
    model = model_of(subject, model)
    if not model.observables:
        raise TinbergenError(f"{model.name} has no observables", "List them under varobs.")
    if isinstance(subject, Model):
        parameters = {**model.start, **(parameters or {})}
    sample = solve_draws(subject, parameters, draws, model)
    valued = [name for name, value in sample.model.parameters.items() if np.isfinite(value)]
    names = [free] if isinstance(free, str) else [*dict.fromkeys(free or model.priors or valued)]
    model.complete(dict.fromkeys(names, 0.0))  # refuses an unknown name
    unit_roots = sample.solved.stable is not sample.solved.law
    result, sample = sample.map(_jacobian, names=tuple(names), unit_roots=unit_roots)
    verdicts = [examine(triangle) for triangle in result.triangle]
    labels = np.array([[_listed(names, row) for row in v.together] for v in verdicts])
    groups = [Counter(column).most_common(1)[0][0] for column in labels.T.tolist()]
    _warn_of(groups, names, model.name)
    return sample.dataset(
        {"identified": ("parameter", (labels == "").mean(axis=0)), "group": ("parameter", groups)}
        | banded("sensitivity", ("parameter",), np.array([v.sensitivity for v in verdicts]))
        | banded("distinctness", ("parameter",), np.array([v.distinctness for v in verdicts]))
        | banded("rank", (), np.array([v.rank for v in verdicts])),
        {"parameter": names},
    )


class _Jacobian(NamedTuple):
    triangle: Float[Array, "row parameter"]
    """R of the scaled Jacobian's QR factorisation: as informative, and far smaller."""
    status: Int[Array, ""]


def _jacobian(
    model: Model, solved: Solved, *, names: tuple[str, ...], unit_roots: bool
) -> _Jacobian:
    values = model.complete(solved.parameters)
    point = jnp.stack([values[name] for name in names])
    lags = 2 * len(solved.law.transition)

    def observable_moments(free: Array) -> tuple[Array, tuple[Array, Array]]:
        mean, law, status = measure(model, values | dict(zip(names, free, strict=True)), unit_roots)
        covariances = autocovariances(law, lags)
        std = jax.lax.stop_gradient(jnp.sqrt(jnp.diagonal(covariances[0])))
        std = jnp.where(std == 0, 1.0, std)
        return jnp.append(mean / std, covariances / jnp.outer(std, std)), (status, std)

    jacobian, (status, std) = jax.jacfwd(observable_moments, has_aux=True)(point)
    jacobian = jacobian * jnp.where(point == 0, 1.0, jnp.abs(point))
    status = jnp.select(
        [status != Status.OK, jnp.isnan(std).any(), ~jnp.isfinite(jacobian).all()],
        [status, int(Status.UNIT_ROOT), int(Status.NOT_FINITE)],
        status,
    )
    return _Jacobian(jnp.linalg.qr(jacobian, mode="r"), status)


class Verdict(NamedTuple):
    """What one Jacobian says. ``together`` links parameters that share a flat direction."""

    rank: int
    together: Bool[np.ndarray, "parameter parameter"]
    sensitivity: Float[np.ndarray, " parameter"]
    distinctness: Float[np.ndarray, " parameter"]


def examine(jacobian: Float[np.ndarray, "moment parameter"]) -> Verdict:
    """The blocks of the projector on the null space are the smallest groups, whatever its basis."""
    sensitivity = np.linalg.norm(jacobian, axis=0)
    matters = sensitivity > _NO_EFFECT
    columns = jacobian * matters / np.where(matters, sensitivity, 1.0)
    _, singular_values, directions = np.linalg.svd(columns)
    rank = int(np.sum(singular_values > _RANK))
    flat = directions[rank:]
    linked = np.abs(flat.T @ flat) > _INVOLVED
    involved = np.diagonal(linked)
    group = connected_components(linked & np.outer(involved, involved), directed=False)[1]
    # The distance of a column from the span of the others is 1 / sqrt([(J'J)^+]_ii).
    inflation = np.sum((directions[:rank] / singular_values[:rank, None]) ** 2, axis=0)
    distinctness = np.where(involved, 0.0, np.where(involved, 1.0, inflation) ** -0.5)
    return Verdict(rank, (group[:, None] == group) & involved, sensitivity * matters, distinctness)


def _listed(names: Sequence[str], chosen: np.ndarray) -> str:
    return "; ".join(name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen)


def _warn_of(groups: Sequence[str], names: Sequence[str], model_name: str) -> None:
    idle = [group for group in groups if group in names]
    findings = [f"the observables do not depend on {', '.join(idle)}"] if idle else []
    shared = dict.fromkeys(group for group in groups if group and group not in idle)
    findings += [f"{group.replace('; ', ' and ')} cannot be told apart" for group in shared]
    if findings:
        fix = "Fix one parameter of each group at a time, or observe more series."
        warn(f"not identified: {'; '.join(findings)}. {fix}", Place(model_name))
