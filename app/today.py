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


def rule_now(run: Run, rule: Mapping[str, float], *, model: Model, draws: int) -> xr.Dataset:
    """Two years under the estimated rule and under another, which begins after the data.

    If those are the bundled series, they are first brought up to date under the run's estimates.

    Returns:
        ``path`` by ``policy``, ``date`` and ``variable``, and the data as ``observed``.
    """
    centre, data = Draws.of(run, model=model).centre, run_data(run)
    CommonUnits.of(centre, data).require(*TERMS, levels=False)
    estimated_to = data.labels[-1]
    if data.source == BUNDLED:
        with silenced():  # of gaps
            data = read_newer(run, None, model=model)

    shared: dict = {"horizon": 2 * model.frequency.per_year, "units": "common", "paths": 0}
    shared |= {"lower_bound": usual_bound(centre, data), "draws": draws, "model": model}
    policies = {ESTIMATED: None, RECOMMENDED: rule}
    with without_critical_length():
        results = [project(run, data, policy=policy, **shared) for policy in policies.values()]
    paths = xr.concat([result["path"] for result in results], "policy")
    observed = observed_terms(centre, Draws.of(run, model=model).data(data))
    return xr.Dataset(
        {
            "path": paths.assign_coords(policy=list(policies)),
            "observed": observed,
            "lower_bound": results[0]["lower_bound"],
        },
        attrs=results[0].attrs | {"estimated_to": estimated_to},
    )
