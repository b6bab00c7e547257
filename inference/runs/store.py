"""Runs: making, saving and reopening them. docs/run-format.md describes the layout."""

import json
from base64 import b64decode, b64encode
from collections.abc import Mapping
from contextlib import nullcontext
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr
from immutabledict import immutabledict

from tinbergen.base.errors import Place, TinbergenError, silenced, warn
from tinbergen.base.files import FileKind, PathLike
from tinbergen.data.observations import Observations
from tinbergen.inference.methods import POINT_METHODS
from tinbergen.inference.runs.arviz import accept_runs
from tinbergen.inference.runs.netcdf import netcdf_attributes, read_netcdf, write_netcdf
from tinbergen.models.common_units import with_means
from tinbergen.models.declarations import for_estimation
from tinbergen.models.filter_spec import Treatment
from tinbergen.models.free_shocks import TIGHTNESS, ShockVar, freed
from tinbergen.models.model import Model, ModelText
from tinbergen.models.targets import target_of
from tinbergen.models.targets.dsge_var import target_from_settings
from tinbergen.models.targets.target import Target
from tinbergen.models.treatment import with_treatment

FORMAT, FORMAT_VERSION = "tinbergen run", 1
RUN_FILE = FileKind("a saved run", lambda path: netcdf_attributes(path).get("format") == FORMAT)

# How the warnings about a run's chains begin. Saved runs hold these words, so they cannot change.
NOT_CONVERGED = "THE CHAINS HAVE NOT CONVERGED"
TOO_FEW_DRAWS = "TOO FEW EFFECTIVE DRAWS"

Run: TypeAlias = xr.DataTree


def new_run(
    target: Target, groups: Mapping[str, xr.Dataset], *, method: str, settings: Mapping[str, Any]
) -> Run:
    """A run of these groups, with everything that it takes to rebuild ``target``."""
    source = target.model.source
    run = xr.DataTree.from_dict({**groups, "observed_data": target.data.to_dataset()})
    run.attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "tinbergen_version": version("tinbergen"),
        "method": method,
        "model_name": target.model.name,
        "model": json.dumps(describe_model(target.model)),
        "model_warnings": json.dumps(source.warnings if source else []),
        "target": json.dumps(target.settings),
        "parameters": json.dumps(list(target.priors)),
        "settings": json.dumps(dict(settings)),
        "warnings": "[]",
    }
    accept_runs()
    return run


def describe_model(model: Model) -> dict[str, Any]:
    """A model as JSON values. One written in Python has no ``source``."""
    calibration = {name: _finite(value) for name, value in model.parameters.items()}
    if model.source is None:
        return {"calibration": calibration, "source": None}
    source: dict[str, Any] = {
        "text": model.source.text,
        "values": {name: float(value) for name, value in model.source.values.items()},
        "priors": dict(model.source.priors),
        "declarations": list(model.source.declarations),
    }
    if model.source.at_estimation:
        source["at_estimation"] = True
    if side_files := model.source.side_files:
        source["side_files"] = {name: b64encode(kept).decode() for name, kept in side_files.items()}
    return {"calibration": calibration, "source": source}


def save_run(run: Run, path: PathLike) -> None:
    """Save a run as netCDF. It replaces only another run, and only once it is complete.

    Args:
        run: What ``estimate``, ``update`` or ``load_run`` returned.
        path: The file to write.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> data = tb.load_data(model)
        >>> run = tb.estimate(model, data, method="mode")
        >>> _ = tb.save_run(run, "mode.nc")
        >>> tb.load_run("mode.nc")["optimum"].equals(run["optimum"])
        True
    """
    check_run(run)
    write_netcdf(path, run, RUN_FILE)


def load_run(path: PathLike) -> Run:
    """Read a saved run into memory. It needs none of the files that it was estimated from.

    Args:
        path: A file from ``save_run``, or from ``out=`` of a function or command that estimates.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> _ = tb.estimate(model, tb.load_data(model), method="mode", out="mode.nc")
        >>> round(float(tb.load_run("mode.nc")["evidence/log_evidence"]), 1)
        -285.4
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise TinbergenError(
            f"there is no saved run at {path}", "`tinbergen estimate MODEL --out FILE` saves one."
        )
    try:
        run = read_netcdf(file)
    except (OSError, ValueError) as error:
        raise TinbergenError(
            f"{path} cannot be read as a saved run ({error})",
            "Give a netCDF file that tinbergen wrote; if this is one, it is damaged or cut short.",
        ) from error
    check_run(run, str(path))
    for message in json.loads(run.attrs.get("model_warnings", "[]")):
        warn(message)
    accept_runs()
    return run


def check_run(run: object, name: str = "this") -> None:
    """Raise unless ``run`` is a run in a format that this release reads."""
    if not isinstance(run, xr.DataTree) or run.attrs.get("format") != FORMAT:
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


class VarSettings(NamedTuple):
    """The DSGE-VAR that a run estimated.

    Attributes:
        fixed_lambda: Possibly infinite; None if lambda was estimated, as the last parameter.
        lambda_prior: The user's prior on lambda, as text; None for the default or a fixed lambda.
    """

    lags: int
    restricted: bool
    fixed_lambda: float | None
    lambda_prior: str | None


class Lambda(NamedTuple):
    """Lambda's posterior median and 90% interval; its mean need not exist. A point is all three."""

    median: float
    lower: float
    upper: float


def run_name(run: Run) -> str:
    """The name of the run's model."""
    return run.attrs["model_name"]


def run_method(run: Run) -> str:
    """The name of the method that made the run."""
    return run.attrs["method"]


def is_point(run: Run) -> bool:
    """Whether the run holds a single estimate, and not draws from a posterior."""
    return run_method(run) in POINT_METHODS


def is_dsge_var(run: Run) -> bool:
    """Whether the run estimated a DSGE-VAR, and not the model itself."""
    return run_target_settings(run)["kind"] == "dsge-var"


def has_free_shocks(run: Run) -> bool:
    """Whether the run estimated a model whose shocks were freed."""
    return TIGHTNESS in run_parameters(run)


def run_settings(run: Run) -> dict[str, Any]:
    """The method, the seed, and the other settings that the method used."""
    return json.loads(run.attrs["settings"])


def run_seed(run: Run) -> int:
    """The seed that the run was made with."""
    return run_settings(run).get("seed", 0)


def run_target_settings(run: Run) -> dict[str, Any]:
    """The ``settings`` of the run's target, as they are stored."""
    return json.loads(run.attrs["target"])


def run_treatment(run: Run) -> Treatment:
    """What the estimation did about the lower bound, the pandemic and other quarters."""
    return Treatment.from_json(run_target_settings(run).get("treatment", {}))


def run_left_out(run: Run) -> tuple[set[str], set[str]]:
    """The scored quarters that were excluded, and those in which only the rate at its bound was."""
    data, excluded = run_data(run), set(run_treatment(run).excluded)
    at_bound = () if data.durations is None else np.array(data.labels)[data.durations > 0]
    scored = set(data.scored_labels)
    return scored & excluded, scored.intersection(at_bound) - excluded


def run_var(run: Run) -> VarSettings:
    """The settings of a DSGE-VAR's run."""
    if not is_dsge_var(run):
        raise TinbergenError("this is not the run of a DSGE-VAR", place=Place(run_name(run)))
    stored = run_target_settings(run)
    fixed = None if stored["lambda"] is None else float(stored["lambda"])
    return VarSettings(stored["lags"], stored["restricted"], fixed, stored["lambda_prior"])


def posterior_lambda(run: Run) -> Lambda:
    """The lambda of a DSGE-VAR's run, estimated or fixed."""
    fixed = run_var(run).fixed_lambda
    if fixed is not None:
        return Lambda(fixed, fixed, fixed)
    draws = run["posterior"][run_parameters(run)[-1]]
    return Lambda(*np.quantile(draws, [0.5, 0.05, 0.95]).tolist())


def run_evidence(run: Run, variable: str = "log_evidence") -> float:
    """A number of the ``evidence`` group; NaN if the run's method does not give it."""
    if "evidence" in run.children and variable in run["evidence"]:
        return float(run["evidence"][variable].item())
    return np.nan


def run_evidence_se(run: Run) -> float:
    """The standard error of the log evidence; NaN unless the run was sampled."""
    if "evidence" not in run.children:
        return np.nan
    return run_evidence(run, f"{run['evidence'].attrs['estimator']}_se")


def run_parameters(run: Run) -> list[str]:
    """The names of the estimated parameters, in the model's order."""
    return json.loads(run.attrs["parameters"])


def run_warnings(run: Run) -> list[str]:
    """What ``estimate`` warned of about the result."""
    return json.loads(run.attrs["warnings"])


def run_data(run: Run) -> Observations:
    """The observables that the run was estimated on."""
    return Observations.from_dataset(run["observed_data"].to_dataset())


def run_dates(run: Run) -> tuple[str, str]:
    """The first and the last quarter that were scored."""
    labels = run_data(run).scored_labels
    return labels[0], labels[-1]


def run_source(run: Run) -> ModelText | None:
    """The text of the run's model and the user's changes; None if it was written in Python."""
    stored = json.loads(run.attrs["model"])["source"]
    if stored is None:
        return None
    values, priors = immutabledict(stored["values"]), immutabledict(stored["priors"])
    declarations, at_estimation = tuple(stored["declarations"]), "at_estimation" in stored
    kept = immutabledict({name: b64decode(x) for name, x in stored.get("side_files", {}).items()})
    return ModelText(
        stored["text"], values, priors, declarations, side_files=kept, at_estimation=at_estimation
    )


def run_model(run: Run, model: Model | None = None) -> Model:
    """The run's model, read again from the stored text; or ``model``, checked against the run."""
    check_run(run)
    if model is not None:
        model = for_estimation(model)
        if var := ShockVar.among(run_parameters(run), model.shocks):
            model = freed(model, var.lags)  # so that one `model` serves all of its runs
        model = with_treatment(model, run_treatment(run))
        _check_same_model(run, model)
        return with_means(model, run_data(run))
    source = run_source(run)
    if source is None:
        raise TinbergenError(
            f"the model '{run_name(run)}' was written in Python, so its run has no text "
            "to read it from",
            "Pass the model as `model=`.",
        )
    from tinbergen.models.load import model_from_source  # diagnostics never need the parser

    has_warned = "model_warnings" in run.attrs  # when it was estimated or loaded
    with silenced() if has_warned else nullcontext():
        model = model_from_source(source, run_name(run))
    return with_means(with_treatment(model, run_treatment(run)), run_data(run))


def with_model(run: Run, model: Model) -> Run:
    """A copy of the run that stores this model in place of its own."""
    copy = run.copy()
    copy.attrs = {**run.attrs, "model": json.dumps(describe_model(model))}
    return copy


def run_target(run: Run, model: Model | None = None) -> Target:
    """The target that the run estimated. A model written in Python must be given as ``model``."""
    model, settings = run_model(run, model), run_target_settings(run)
    with silenced():
        if settings["kind"] == "state-space":
            return target_of(model, run_data(run))
        if settings["kind"] == "dsge-var":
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
        raise TinbergenError(f"this {run_method(run)} run has no {group} draws")
    draws = run[group].to_dataset().transpose("chain", "draw", ...)
    total = draws.sizes["chain"] * draws.sizes["draw"]
    kept = min(count or total, total)
    chosen = np.arange(kept) * total // kept
    return {
        str(name): array.to_numpy().reshape(total, *array.shape[2:])[chosen]
        for name, array in draws.items()
    }


def warn_if_unconverged(run: Run) -> None:
    """Repeat the run's warnings that its chains disagree or hold too few effective draws."""
    for problem in run_warnings(run):
        if problem.startswith((NOT_CONVERGED, TOO_FEW_DRAWS)):
            warn(problem, Place(_title(run)))


def warn_if_mismatched(first: Run, second: Run) -> None:
    """Warn if two runs of one model, used together, were estimated on other dates or data."""
    if difference := mismatch(first, second):
        warn(difference)


def mismatch(first: Run, second: Run) -> str | None:
    """How the dates or data of two runs of one model differ, in words; None if they do not.

    Only scored quarters count: those before are one run's presample and another's initial lags.
    """
    ours, theirs = run_data(first), run_data(second)
    pair = f"{_title(first)} and {_title(second)} were estimated on different"
    advice = "Estimate both on the same data, or their results differ for that reason too."

    both_dated = ours.is_dated and theirs.is_dated
    same_length = len(ours.scored_labels) == len(theirs.scored_labels)
    if not same_length or (both_dated and ours.scored_labels != theirs.scored_labels):
        spans = [":".join(run_dates(run)) for run in (first, second)]
        return f"{pair} dates ({' and '.join(spans)}). {advice}"

    our_series, their_series = scored_series(ours), scored_series(theirs)
    differing = our_series.keys() ^ their_series.keys()
    for name in our_series.keys() & their_series.keys():
        if not same_values(our_series[name], their_series[name]):
            differing.add(name)
    if differing:
        return f"{pair} data ({', '.join(sorted(differing))}). {advice}"
    if run_left_out(first) != run_left_out(second):
        return f"{pair} data (periods that are excluded or at the lower bound). {advice}"
    return None


def scored_series(data: Observations) -> dict[str, np.ndarray]:
    """Each observable over the scored quarters."""
    return dict(zip(data.names, data.values[data.presample :].T, strict=True))


def same_values(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two series agree to rounding, and are missing in the same quarters."""
    return np.allclose(first, second, rtol=1e-9, atol=1e-12, equal_nan=True)


def _title(run: Run) -> str:
    kind = "DSGE-VAR run" if is_dsge_var(run) else "run"
    kind += " with free shocks" * has_free_shocks(run)
    return f"the {kind} of {run_name(run)}"


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _check_same_model(run: Run, model: Model) -> None:
    calibration = json.loads(run.attrs["model"])["calibration"]
    observables = run_data(run).names
    if set(calibration) != set(model.parameters) or set(observables) != set(model.observables):
        ours, theirs = {*calibration, *observables}, {*model.parameters, *model.observables}
        raise TinbergenError(
            f"'{model.name}' is not the model of this run: only one of them has "
            f"{', '.join(sorted(ours ^ theirs))}",
            f"Pass the model that was estimated, '{run_name(run)}'.",
        )
    estimated = run_parameters(run)
    changed = [
        f"{name} (was {value})"
        for name, value in calibration.items()
        if name not in estimated and value != _finite(model.parameters[name])
    ]
    if changed:
        warn(f"the run was estimated under another calibration of {', '.join(changed)}")
