"""Puts the parts of a file together as a ``Model``, with what the user changed on loading it."""

import math
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from immutabledict import immutabledict

from tinbergen.base.errors import Place, TinbergenError, TinbergenWarning, suggest, warn
from tinbergen.base.expression import Expression, Symbol, symbols
from tinbergen.models.declarations import read_declarations
from tinbergen.models.model import Model, ModelText, stderr_name
from tinbergen.models.modfile.contents import Contents, Kind
from tinbergen.models.modfile.dynamics import Dynamics
from tinbergen.models.modfile.estimation import read_dsge_var, read_estimation
from tinbergen.models.modfile.graph import Role
from tinbergen.models.modfile.limits import Limit
from tinbergen.models.modfile.linearise import FirstOrder
from tinbergen.models.modfile.planner import planner_commands, read_policy
from tinbergen.models.modfile.reader import Reader
from tinbergen.models.modfile.shock_block import size_name, subjects
from tinbergen.models.modfile.steady import SteadyState
from tinbergen.models.modfile.steady_file import steady_file_block
from tinbergen.models.modfile.text import Listing
from tinbergen.models.modfile.workspace import Entry, Known

_FILTERS = ("hp_filter", "one_sided_hp_filter", "bandpass_filter")


def assemble(listing: Listing, source: ModelText, name: str, path: Path | None) -> Model:
    """The model of a macro-expanded listing, which was read from ``path`` if that is given.

    It has the file's own declarations, and not yet those of ``source``.
    """
    reader, source = _read(listing, source, path)
    contents, estimated = reader.contents, reader.estimated
    dynamics = Dynamics(contents)
    texts = [*(text for text, _ in contents.declarations), *source.declarations]
    planner = read_policy(dynamics, texts)
    _warn_of_options(dynamics)
    steady = SteadyState(dynamics)
    first_order = FirstOrder(dynamics, steady)
    needed = {leaf.name for leaf in first_order.parameters}
    values, start, derived = _calibration(reader, source, steady, needed)
    _warn_of_stale(derived, needed, start)

    data_spec = read_estimation(contents, path and path.parent)
    files = (*source.files, *data_spec.datafiles()) if path else ()
    points = [values] if start.items() <= values.items() else [values, values | start]
    model = Model(
        name=name,
        values=np.array([*values.values()], float),
        start_values=np.array([*start.values()], float),
        equations=first_order.equations(points),
        variables=contents.named(Kind.VARIABLE),
        parameter_names=tuple(values),
        observables=tuple(contents.observables),
        priors=immutabledict({parameter: estimated.prior(parameter) for parameter in start}),
        data_spec=data_spec,
        labels=immutabledict(contents.labels),
        shorthands=immutabledict(_shorthands(dynamics, steady)),
        derived=immutabledict(derived),
        has_planner=bool(planner_commands(contents)),
        skipped=tuple(contents.skipped),
        obstacles=tuple((error.cause, error.fix, error.place) for error in contents.obstacles),
        source=replace(source, declarations=(), files=files),
    )
    estimation = contents.commands.get("estimation")
    model = reader.filter.applied(model, estimation.options() if estimation else {})
    return read_declarations(model, planner + contents.declarations)


class _Calibration(NamedTuple):
    values: dict[str, float]
    start: dict[str, float]  # of the estimated parameters
    derived: dict[str, frozenset[str]]  # as in ``Model``


def _calibration(
    reader: Reader, source: ModelText, steady: SteadyState, needed: Collection[str]
) -> _Calibration:
    """Apply the user's priors, and give a value to every parameter that needs one."""
    estimated, entries = reader.estimated, _entries(reader)

    def starting_values() -> dict[str, float]:
        return {name: estimated.start(name, _number(entries.get(name))) for name in estimated.lines}

    # A parameter that the user fixes may have no other value than its start in the file.
    start_in_file = starting_values()
    for name, prior in source.priors.items():
        estimated.override(name, prior)
    start = starting_values()
    _fill_gaps(reader, entries, start_in_file | start)
    _drop_overwritten(entries, steady, needed, start, source.values)
    _check_sizes(reader, entries, start)
    for name, entry in entries.items():
        if isinstance(entry, TinbergenError) and (name in needed or name in start):
            raise entry

    known = {name: entry for name, entry in entries.items() if isinstance(entry, Known)}
    values = {name: entry.value for name, entry in known.items()}
    for name, value in start.items():
        if not math.isfinite(value):
            cause, fix = f"'{name}' has no starting value", "Give one inside its bounds."
            place = estimated.lines[name].place
            reader.contents.obstacles.append(TinbergenError(cause, fix, place))
            start[name] = values.setdefault(name, 0.0)
    derived = {}
    for name, entry in known.items():
        if sources := entry.sources & (known.keys() - {name}):
            derived[name] = frozenset(sources)
    return _Calibration(values, start, derived)


def _read(listing: Listing, source: ModelText, path: Path | None) -> tuple[Reader, ModelText]:
    """Read the file. Overrides and a steady-state file need a first pass, to learn its names."""
    last: Mapping[str, int] = {}
    steady_file = _beside(path, "steadystate")
    if source.values or source.priors or steady_file:
        with warnings.catch_warnings(action="ignore", category=TinbergenWarning):
            first = Reader(listing, path, source.values, {})
        contents, last = first.contents, first.assignments
        constants = sorted(contents.values.keys() - contents.kinds.keys() - contents.locals.keys())
        values = {_spelt(contents, name, constants): v for name, v in source.values.items()}
        priors = {_spelt(contents, name, []): text for name, text in source.priors.items()}
        source = replace(source, values=immutabledict(values), priors=immutabledict(priors))
        if steady_file:
            listing = Listing(steady_file_block(steady_file, contents) + listing.lines)
    reader = Reader(listing, path, source.values, last)
    contents = reader.contents
    if not contents.equations:
        fix = "Write the equations between 'model;' and 'end;'."
        raise TinbergenError("there is no model block", fix, Place(contents.source))
    Limit.VARIABLES.enforce(len(contents.named(Kind.VARIABLE)), Place(contents.source))
    if restrictions := _beside(path, "prior_restrictions"):
        cause = "this file restricts the prior, and MATLAB code is never run"
        fix = "Remove it, and give bounds in estimated_params."
        contents.obstacles.append(TinbergenError(cause, fix, Place(str(restrictions))))
    text = listing.text
    for statement, replacement in reversed(reader.inlined):
        end = statement.offset + len(statement.text)
        text = text[: statement.offset] + replacement + text[end:]
    companions = [file for file in (steady_file, restrictions) if file]
    return reader, replace(source, text=text, files=(*source.files, *companions, *reader.files))


def _beside(path: Path | None, role: str) -> Path | None:
    """A MATLAB file that Dynare would find by the model's name."""
    companion = path and path.with_name(f"{path.stem}_{role}.m")
    return companion if companion and companion.is_file() else None


def _spelt(contents: Contents, name: str, constants: Collection[str]) -> str:
    """A parameter that the user named, in its one spelling."""
    word, *names = name.replace(",", " ").split() or [""]
    if (word, len(names)) in (("stderr", 1), ("corr", 2)):
        return size_name(contents, [Symbol(n, 0, Place(f"'{name}'")) for n in names])
    if not names and (contents.kinds.get(word) is Kind.PARAMETER or word in constants):
        return word
    sizes = map(stderr_name, contents.named(Kind.SHOCK))
    fix = suggest(name, [*contents.named(Kind.PARAMETER), *sizes, *constants])
    if name in contents.locals:
        fix = "It is a '#' definition: change the parameters that it is computed from."
    elif contents.kinds.get(name) is Kind.SHOCK:
        fix = f"The size of this shock is called '{stderr_name(name)}'."
    raise TinbergenError(f"there is no parameter '{name}'", fix, Place(contents.source))


def _number(entry: Entry | None) -> float:
    return entry.value if isinstance(entry, Known) else math.nan


def _entries(reader: Reader) -> dict[str, Entry]:
    contents = reader.contents
    names = contents.named(Kind.PARAMETER)
    entries = {name: contents.values.get(name, reader.workspace.entries[name]) for name in names}
    return entries | reader.sizes.parameters() | read_dsge_var(contents, reader.workspace)


def _fill_gaps(reader: Reader, entries: dict[str, Entry], start: Mapping[str, float]) -> None:
    """What is estimated but never calibrated takes its starting value.

    A shock left without a size is off in a ``stoch_simul``, and stays so.
    """
    fixing = reader.contents.fixing
    is_simulated = fixing is not None and fixing.word.lower() != "estimation"
    for name, value in start.items():
        if subjects(name):
            is_given = name in reader.sizes.places or name in reader.workspace.overrides
            is_missing = not (is_given or is_simulated)
        else:
            is_missing = not isinstance(entries.get(name), Known)
        if is_missing and math.isfinite(value):
            entries[name] = Known(value)


def _warn_of_options(dynamics: Dynamics) -> None:
    """Say where the command that fixes the calibration would report something else in Dynare."""
    command = dynamics.contents.fixing
    if command is None or command.word.lower() == "estimation":
        return
    options = {name: str(value) for name, value in command.options().items()}
    if "partial_information" in options:
        fix = "Remove it, or state the information sets with EXPECTATION."
        raise TinbergenError("partial_information is not supported", fix, command.place)
    is_default = command.word.lower() == "stoch_simul" and "order" not in options
    order = "2" if is_default and not dynamics.is_linear() else options.get("order", "1")
    if order != "1":
        asked = "Dynare's default order=2" if is_default else f"order={order}"
        warn(f"the model is solved at first order, not at {asked}", command.place)
    for name in (name for name in _FILTERS if options.get(name, "0") != "0"):
        warn(f"{name} is not applied: moments are those of the unfiltered series", command.place)
    if "qz_criterium" in options:
        warn("qz_criterium is not applied: unit roots count as stable", command.place)
    if command.word.lower() == "osr":
        warn("osr is not run: the rule keeps its calibrated coefficients", command.place)


def _drop_overwritten(
    entries: dict[str, Entry],
    steady: SteadyState,
    needed: Collection[str],
    estimated: Collection[str],
    overridden: Collection[str],
) -> None:
    """What ``steady_state_model`` computes is a function of the parameters, not one of them."""
    for name in (name for name in steady.parameters if name not in needed):
        cause, place = f"steady_state_model computes '{name}'", steady.places[name]
        if name in overridden:
            fix = "Set the parameters that it is computed from."
            raise TinbergenError(f"{cause}, so setting it has no effect", fix, place)
        if name in estimated:
            warn(f"{cause}, so estimating it has no effect", place)
        else:
            del entries[name]


def _check_sizes(reader: Reader, entries: dict[str, Entry], estimated: Collection[str]) -> None:
    contents, sizes = reader.contents, reader.sizes
    for name in [name for name in dict.fromkeys([*entries, *estimated]) if subjects(name)]:
        about, place = subjects(name), sizes.places.get(name)
        entries.setdefault(name, Known(0.0))
        for subject in about:
            entries.setdefault(stderr_name(subject), Known(0.0))
            if contents.kinds[subject] is not Kind.SHOCK and subject not in contents.observables:
                cause = f"'{subject}' has a measurement error but is not observed"
                raise TinbergenError(cause, "List it under varobs, or declare it as varexo.", place)
        moves = any(stderr_name(subject) in estimated for subject in about)
        if name in sizes.covariances and moves and name not in estimated and _number(entries[name]):
            cause = f"the covariance of {' and '.join(about)} is fixed, but a variance is estimated"
            fix = f"Give their correlation in its place: {name} = {_number(entries[name]):.6g};"
            contents.obstacles.append(TinbergenError(cause, fix, place))


def _warn_of_stale(
    derived: Mapping[str, frozenset[str]], needed: Collection[str], estimated: Collection[str]
) -> None:
    stale = []
    for name, sources in derived.items():
        moving = sorted(sources.intersection(estimated))
        matters = name in needed or subjects(name)
        if moving and matters and name not in estimated:
            stale.append(f"{name} (from {', '.join(moving)})")
    if stale:
        warn(
            f"computed once from the calibration, and as in Dynare not updated when the estimated "
            f"parameters move: {'; '.join(stale)}. To make a value follow, define it with '#' in "
            "the model block."
        )


def _shorthands(dynamics: Dynamics, steady: SteadyState) -> dict[str, Expression]:
    """The ``#`` definitions, and the parameters that follow others through the steady state."""
    graph = dynamics.graph
    nodes = {
        n: node for n, node in steady.parameters.items() if not graph.roles[node] & Role.STAND_IN
    }
    inputs = {leaf.name for leaf in graph.inputs(nodes.values(), Role.PARAMETER)}
    nodes = {name: node for name, node in nodes.items() if name not in inputs}
    trees = dict(zip(nodes, graph.expressions([*nodes.values()]), strict=True))
    retimed = dynamics.contents.predetermined | dynamics.contents.trends.keys()
    return trees | {
        name: tree
        for name, tree in dynamics.contents.locals.items()
        if not any(symbol.name in retimed for symbol in symbols(tree))
    }
