"""Runs: making, saving and reopening them. docs/run-format.md describes the layout."""

import json
import warnings
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from immutabledict import immutabledict

from tinbergen.base.errors import TinbergenError, TinbergenWarning, warn
from tinbergen.base.files import PathLike, write_atomically
from tinbergen.data.observations import Observations
from tinbergen.inference.runs.arviz import accept_runs
from tinbergen.models.model import Model
from tinbergen.models.source import Source
from tinbergen.models.targets import target_of
from tinbergen.models.targets.target import Target

FORMAT_VERSION = 1
POINT_METHODS = ("mode", "ml")

Run: TypeAlias = xr.DataTree


def new_run(
    target: Target, groups: Mapping[str, xr.Dataset], *, method: str, settings: Mapping[str, Any]
) -> Run:
    """A run of these groups, with everything that it takes to rebuild ``target``."""
    run = xr.DataTree.from_dict({**groups, "observed_data": target.data.to_dataset()})
    run.attrs = {
        "format": "tinbergen run",
        "format_version": FORMAT_VERSION,
        "tinbergen_version": version("tinbergen"),
        "method": method,
        "model_name": target.model.name,
        "model": json.dumps(describe_model(target.model)),
        "target": json.dumps(target.settings),
        "parameters": json.dumps(list(target.priors)),
        "settings": json.dumps(dict(settings)),
        "warnings": "[]",
    }
    accept_runs()
    return run


def describe_model(model: Model) -> dict[str, Any]:
    """A model as JSON values. One written in Python has no ``source``."""
    source = model.source
    return {
        "calibration": {name: _finite(value) for name, value in model.parameters.items()},
        "source": source
        and {
            "text": source.text,
            "values": {name: float(value) for name, value in source.values.items()},
            "priors": dict(source.priors),
            "declarations": list(source.declarations),
        },
    }


def save_run(run: Run, path: PathLike) -> None:
    """Save a run as netCDF. A file already there is replaced only by a complete one."""
    check_run(run)
    write_atomically(path, bytes(run.to_netcdf(engine="h5netcdf")))


def load_run(path: PathLike) -> Run:
    """Read a saved run into memory. It needs none of the files that it was estimated from."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise TinbergenError(
            f"there is no saved run at {path}", "`tinbergen estimate MODEL --out FILE` saves one."
        )
    try:
        with xr.open_datatree(file, engine="h5netcdf") as opened:
            run = opened.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise TinbergenError(
            f"{path} cannot be read as a saved run ({error})",
            "Give a netCDF file that tinbergen wrote; if this is one, it is damaged or cut short.",
        ) from error
    check_run(run, str(path))
    accept_runs()
    return run


def check_run(run: object, name: str = "this") -> None:
    """Raise unless ``run`` is a run in a format that this release reads."""
    if not isinstance(run, xr.DataTree) or run.attrs.get("format") != "tinbergen run":
        raise TinbergenError(
            f"{name} is not a tinbergen run",
            "Give what `estimate` or `load_run` returned or saved.",
        )
    if run.attrs["format_version"] > FORMAT_VERSION:
        raise TinbergenError(
            f"{name} has run format {run.attrs['format_version']}, from tinbergen "
            f"{run.attrs['tinbergen_version']}; this release reads up to {FORMAT_VERSION}",
            "Upgrade tinbergen.",
        )


def distinct_names(names: list[str]) -> list[str]:
    """The names of several runs, all numbered if any is repeated."""
    if len(set(names)) == len(names):
        return names
    return [f"{number}: {name}" for number, name in enumerate(names, 1)]


def run_parameters(run: Run) -> list[str]:
    """The names of the estimated parameters, in the model's order."""
    return json.loads(run.attrs["parameters"])


def run_data(run: Run) -> Observations:
    """The observables that the run was estimated on."""
    return Observations.from_dataset(run["observed_data"].to_dataset())


def run_model(run: Run, model: Model | None = None) -> Model:
    """The run's model, read again from the stored text; or ``model``, checked against the run."""
    check_run(run)
    stored = json.loads(run.attrs["model"])
    if model is not None:
        _check_same_model(run, model, stored["calibration"])
        return model
    if (source := stored["source"]) is None:
        raise TinbergenError(
            f"the model '{run.attrs['model_name']}' was written in Python, so its run has no text "
            "to read it from",
            "Pass the model as `model=`.",
        )
    from tinbergen.models.load import model_from_source  # diagnostics never need the parser

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TinbergenWarning)
        return model_from_source(
            Source(
                source["text"],
                immutabledict(source["values"]),
                immutabledict(source["priors"]),
                tuple(source["declarations"]),
            ),
            run.attrs["model_name"],
        )


def run_target(run: Run, model: Model | None = None) -> Target:
    """The target that the run estimated. A model written in Python must be given as ``model``."""
    model, settings = run_model(run, model), json.loads(run.attrs["target"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TinbergenWarning)
        if settings["kind"] == "state-space":
            return target_of(model, run_data(run))
        if settings["kind"] == "dsge-var":
            from tinbergen.models.targets.dsge_var import target_from_settings

            return target_from_settings(model, run_data(run), settings)
    raise TinbergenError(f"a target of kind '{settings['kind']}' cannot be rebuilt from its run")


def run_draws(
    run: Run, count: int | None = None, *, group: str = "posterior"
) -> dict[str, np.ndarray]:
    """Each array of ``group`` with its draws along one leading axis, chain after chain.

    ``count`` thins them evenly to at most that many. A mode or ML run has one draw.
    """
    check_run(run)
    if count is not None and count < 1:
        raise TinbergenError(f"the number of draws must be at least 1, not {count}")
    if group not in run.children:
        raise TinbergenError(f"this {run.attrs['method']} run has no {group} draws")
    draws = run[group].to_dataset().transpose("chain", "draw", ...)
    total = draws.sizes["chain"] * draws.sizes["draw"]
    kept = min(count or total, total)
    chosen = np.arange(kept) * total // kept
    return {
        str(name): array.to_numpy().reshape(total, *array.shape[2:])[chosen]
        for name, array in draws.items()
    }


def _finite(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None


def _check_same_model(run: Run, model: Model, calibration: Mapping[str, float | None]) -> None:
    observables = run_data(run).names
    if set(calibration) != set(model.parameters) or set(observables) != set(model.observables):
        ours, theirs = {*calibration, *observables}, {*model.parameters, *model.observables}
        raise TinbergenError(
            f"'{model.name}' is not the model of this run: only one of them has "
            f"{', '.join(sorted(ours ^ theirs))}",
            f"Pass the model that was estimated, '{run.attrs['model_name']}'.",
        )
    estimated = run_parameters(run)
    changed = [
        f"{name} (was {value})"
        for name, value in calibration.items()
        if name not in estimated and value != _finite(model.parameters[name])
    ]
    if changed:
        warn(f"the run was estimated under another calibration of {', '.join(changed)}")
