"""Local identification: which parameters the observables' distribution cannot tell apart.

Gaussian data are described by their means and autocovariances, so the parameters are locally
identified where the Jacobian of those has full column rank (Iskrev, 2010). The Jacobian is exact,
and twice as many lags as there are states determine all later ones.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Bool, Float, Int
from scipy.sparse.csgraph import connected_components

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.inference.analyses.solutions import banded, draws_for_data, require_room, solve_draws
from tinbergen.inference.draws import Source
from tinbergen.models import pandemic
from tinbergen.models.model import Model
from tinbergen.models.solved import Solved, solve_model
from tinbergen.models.targets.measurement import Measurement, Schedule
from tinbergen.numerics.law import autocovariances
from tinbergen.numerics.status import Status

_NO_EFFECT = 1e-10  # the elasticity of the moments, relative to their standard deviations
_RANK = 1e-9  # a singular value of the Jacobian with columns of unit length
_INVOLVED = 1e-10  # an entry of the projector on the null space


def identification(
    source: Source,
    /,
    *,
    free: Sequence[str] | None = None,
    parameters: Mapping[str, float] | None = None,
    draws: int = 100,
    model: Model | None = None,
) -> xr.Dataset:
    """Find the parameters that no amount of data on the observables could tell apart, and warn.

    Args:
        source: A model, taken at the starting values of its estimated parameters, or a run, taken
            over its posterior.
        free: The parameters to examine. By default the estimated ones or, if none is, all.
        parameters: Values to fix, in the calibration or in every draw.
        draws: The most draws of a run to use, evenly spaced.
        model: The model of a run, if it was written in Python.

    Returns:
        By ``parameter``: ``identified``, the share of draws (1 or 0 at a point) at which it is;
        ``group``, the parameters that can change together with no effect, itself among them, or
        "" if it is identified at most draws; and, with their ``_band``, ``sensitivity``, the
        length of the moments' elasticity to it, and ``distinctness``, the part of that effect, from
        0 to 1, that the other parameters cannot imitate. Also the Jacobian's ``rank``.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> result = tb.identification(model)
        >>> bool(result["identified"].all()), int(result["rank"])
        (True, 7)
    """
    points = draws_for_data(source, model, draws)
    model = points.model
    if not model.observables:
        raise TinbergenError(f"{model.name} has no observables", "List them under varobs.")
    estimated = points.estimate if points.is_run else model.start
    if not points.is_run:
        points = points.fixing(model.start)
    points = points.fixing(parameters)

    valued = [name for name, value in points.model.parameters.items() if np.isfinite(value)]
    names = [free] if isinstance(free, str) else list(dict.fromkeys(free or estimated or valued))
    if model.treatment.pandemic and not free:  # Its scales leave the stationary moments alone.
        names = [name for name in names if name not in pandemic.PRIORS]
    model.complete(dict.fromkeys(names, 0.0))  # refuses an unknown name
    require_room("this check", len(points), len(names) ** 2)

    result = solve_draws(points).map(_jacobian, names=tuple(names))
    verdicts = [examine(triangle) for triangle in result.values.triangle]
    groups_by_draw = np.array([verdict.groups(names) for verdict in verdicts])
    usual_groups = [Counter(column).most_common(1)[0][0] for column in groups_by_draw.T.tolist()]
    _warn_of(usual_groups, names, model.name)

    identified = (groups_by_draw == "").mean(axis=0)
    rank, _, sensitivity, distinctness = map(np.array, zip(*verdicts, strict=True))
    return result.dataset(
        {"identified": ("parameter", identified), "group": ("parameter", usual_groups)}
        | banded("sensitivity", ("parameter",), sensitivity)
        | banded("distinctness", ("parameter",), distinctness)
        | banded("rank", (), rank),
        {"parameter": names},
    )


class _Jacobian(NamedTuple):
    triangle: Float[Array, "row parameter"]
    """R of the scaled Jacobian's QR factorisation: as informative, and far smaller."""
    status: Int[Array, ""]


def _jacobian(model: Model, solved: Solved, *, names: tuple[str, ...]) -> _Jacobian:
    """The elasticity of the observables' moments, which are measured in standard deviations."""
    values = model.complete(solved.values)
    point = jnp.stack([values[name] for name in names])
    lags = 2 * len(solved.law.transition)
    unit_roots = solved.projector is not None

    def observable_moments(free: Array) -> tuple[Array, tuple[Array, Array]]:
        varied = values | dict(zip(names, free, strict=True))
        moved = solve_model(model, varied, unit_roots=unit_roots)
        space = moved.observed(model)
        slopes = Measurement(model, moved, Schedule()).slopes[model.positions(model.observables)]
        covariances = autocovariances(space.law, lags)
        std = jax.lax.stop_gradient(jnp.sqrt(jnp.diagonal(covariances[0])))
        std = jnp.where(std == 0, 1.0, std)
        scaled = jnp.append(
            jnp.stack([space.mean, slopes]) / std, covariances / jnp.outer(std, std)
        )
        return scaled, (space.status, std)

    jacobian, (status, std) = jax.jacfwd(observable_moments, has_aux=True)(point)
    # A parameter at zero has no elasticity, so its plain derivative stands in.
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

    def groups(self, names: Sequence[str]) -> list[str]:
        """For each parameter, those that can change with it to no effect; "" if there is none."""
        return ["; ".join(compress(names, linked)) for linked in self.together]


def examine(jacobian: Float[np.ndarray, "moment parameter"]) -> Verdict:
    """The rank of J, with its columns scaled to length one, and the parameters in its null space.

    With an orthonormal basis N of that space, the blocks of the projector ``N N'`` are the smallest
    groups, whichever basis it is. A column's distance from the span of the others is
    ``1 / sqrt([(J'J)^+]_ii)``, and ``[(J'J)^+]_ii`` is its variance inflation factor.
    """
    lengths = np.linalg.norm(jacobian, axis=0)
    has_effect = lengths > _NO_EFFECT
    columns = jacobian * has_effect / np.where(has_effect, lengths, 1.0)
    _, singular_values, directions = np.linalg.svd(columns)
    rank = int(np.sum(singular_values > _RANK))

    null_space = directions[rank:]
    linked = np.abs(null_space.T @ null_space) > _INVOLVED
    involved = np.diagonal(linked)
    _, group = connected_components(linked & np.outer(involved, involved), directed=False)
    together = (group[:, None] == group) & involved

    inflation = np.sum((directions[:rank] / singular_values[:rank, None]) ** 2, axis=0)
    distinctness = np.where(involved, np.inf, inflation) ** -0.5
    return Verdict(rank, together, lengths * has_effect, distinctness)


def _warn_of(groups: Sequence[str], names: Sequence[str], model_name: str) -> None:
    findings = []
    idle = [group for group in groups if group in names]  # a group of one
    if idle:
        findings.append(f"the observables do not depend on {', '.join(idle)}")
    for group in dict.fromkeys(groups):
        if group and group not in idle:
            findings.append(f"{group.replace('; ', ' and ')} cannot be told apart")
    if findings:
        fix = "Fix one parameter of each group at a time, or observe more series."
        warn(f"not identified: {'; '.join(findings)}. {fix}", Place(model_name))
