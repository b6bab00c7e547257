"""What "today" means for a model, and what a study's rule would do from there."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import xarray as xr

from tinbergen.base.errors import silenced
from tinbergen.data.files.read import BUNDLED
from tinbergen.data.observations import Observations
from tinbergen.inference.analyses.forecast import observed_terms
from tinbergen.inference.draws import Draws
from tinbergen.inference.newer import read_newer
from tinbergen.inference.runs.store import Run, run_data
from tinbergen.models.common_units import CommonUnits
from tinbergen.models.identities import with_all_values
from tinbergen.models.model import Model
from tinbergen.models.specs import TERMS
from tinbergen.outlook import ESTIMATED, RECOMMENDED
from tinbergen.policy.projection.api import project

USUAL_BOUND = 0.125
"""Per cent a year: the middle of the Federal Reserve's lowest target range."""


def sample_to_date(model: Model) -> str | None:
    """A sample of the bundled series that begins where the model's own does, and has no end."""
    spec = model.data_spec
    declared = spec.sample or spec.paper_sample
    return f"{declared.partition(':')[0]}:" if declared and not spec.datafile else None


def usual_bound(model: Model, data: Observations) -> str | None:
    """``USUAL_BOUND``, or the lowest rate of data that go below zero, in per cent a year.

    None if the model declares its own bound, or if the level of its rate is unknown.
    """
    if model.policy.lower_bound is not None:
        return None
    if not CommonUnits.of(model, data).terms["rate"].has_level:
        return None
    lowest = observed_terms(with_all_values(model), data).sel(variable="rate").fillna(0.0).min()
    return f"{lowest.item() if lowest < 0 else USUAL_BOUND:.4g}%"


@contextmanager
def without_critical_length() -> Iterator[None]:
    """Silence a warning that nearly every model gives, and that a brief puts in its own words."""
    with silenced("the critical length is"):
        yield


def path_now(run: Run, rule: Mapping[str, float] | None, *, model: Model, draws: int) -> xr.Dataset:
    """Two years under a rule that begins after the data, or else under the estimated one.

    If those are the bundled series, they are first brought up to date under the run's estimates.

    Returns:
        ``path`` by ``date`` and ``variable``, and the data as ``observed``.
    """
    centre, data = Draws.of(run, model=model).centre, run_data(run)
    CommonUnits.of(centre, data).require(*TERMS, levels=False)
    estimated_to = data.labels[-1]
    if data.source == BUNDLED:
        with silenced():  # of gaps
            data = read_newer(run, None, model=model)

    options: dict = {"horizon": 2 * model.frequency.per_year, "units": "common", "paths": 0}
    options |= {"lower_bound": usual_bound(centre, data), "draws": draws, "model": model}
    with without_critical_length():
        result = project(run, data, policy=rule, **options)
    observed = observed_terms(centre, Draws.of(run, model=model).data(data))
    return xr.Dataset(
        {"path": result["path"], "observed": observed, "lower_bound": result["lower_bound"]},
        attrs=result.attrs | {"estimated_to": estimated_to},
    )


def side_by_side(estimated: xr.Dataset, recommended: xr.Dataset) -> xr.Dataset:
    """Two results of ``path_now`` as one, whose ``path`` is also by ``policy``."""
    paths = xr.concat([estimated["path"], recommended["path"]], "policy")
    return estimated.assign(path=paths.assign_coords(policy=[ESTIMATED, RECOMMENDED]))
