"""Puts the parts of a file together as a ``Model``, with what the user changed on loading it."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from immutabledict import immutabledict

from tinbergen.base.errors import Place, TinbergenError, held_back, silenced, suggest, warn
from tinbergen.base.expression import Expression, Symbol, symbols
from tinbergen.base.limits import Limit
from tinbergen.data.files.matlab.folder import Folder
from tinbergen.models.declarations import read_declarations
from tinbergen.models.model import Model, ModelText, stderr_name, subjects
from tinbergen.models.modfile.contents import Contents, Kind
from tinbergen.models.modfile.dynamics import Dynamics
from tinbergen.models.modfile.estimation import (
    read_dsge_var,
    read_estimation,
    restrictions_in_force,
)
from tinbergen.models.modfile.graph import Role
from tinbergen.models.modfile.linearise import FirstOrder
from tinbergen.models.modfile.mode_file import read_mode
from tinbergen.models.modfile.options import is_on
from tinbergen.models.modfile.planner import planner_commands, read_policy, settle_discount
from tinbergen.models.modfile.reader import Reader
from tinbergen.models.modfile.report import read_report
from tinbergen.models.modfile.shock_block import size_name
from tinbergen.models.modfile.steady import SteadyState
from tinbergen.models.modfile.text import Listing
from tinbergen.models.modfile.workspace import Entry, Known


def assemble(listing: Listing, source: ModelText, name: str, path: Path | None) -> Model:
    """The model of a macro-expanded listing, which was read from ``path`` if that is given.

    It has the file's own declarations, and not yet those of ``source``.
    """
    with _recording_warnings() as said:
        model, contents = _assemble(listing, source, name, path)
        if path and _is_simulated(contents) and "estimation" in contents.commands:
            model = _with_later_reading(model, listing, source, path)
    assert model.source is not None
    return replace(model, source=replace(model.source, warnings=tuple(said)))


@contextmanager
def _recording_warnings() -> Iterator[list[str]]:
    """Give each warning once, and list it."""
    try:
        with held_back() as said:
            yield said
    finally:
        for text in said:
            warn(text)


def _with_later_reading(model: Model, listing: Listing, source: ModelText, path: Path) -> Model:
    """Read on to ``estimation``, since values and options may change on the way there."""
    assert model.source is not None
    try:
        later, _ = _assemble(listing, replace(source, at_estimation=True), model.name, path)
    except TinbergenError as error:
        warn(f"{error.cause}; the model can be solved but not estimated", error.place)
        return replace(model, obstacles=((error.cause, error.fix, error.place),))
    assert later.source is not None
    files = tuple(dict.fromkeys([*model.source.files, *later.source.files]))
    source = replace(model.source, files=files, later=(model.parameters, later))
    return replace(model, source=source, data_spec=later.data_spec, obstacles=later.obstacles)


def _assemble(
    listing: Listing, source: ModelText, name: str, path: Path | None
) -> tuple[Model, Contents]:
    reader, source = _read(listing, source, path)
    contents, estimated = reader.contents, reader.estimated
    settle_discount(contents, reader.workspace, [*estimated.lines, *source.priors])
    dynamics = Dynamics(contents)
    texts = [*(text for text, _ in contents.declarations), *source.declarations]
    planner = read_policy(dynamics, texts)
    _warn_of_options(dynamics)
    steady = SteadyState(dynamics, _rough_points(reader))
    first_order = FirstOrder(dynamics, steady)
    needed = {leaf.name for leaf in first_order.parameters}
    values, start, derived, covariances = _calibration(reader, source, steady, needed)
    _warn_of_stale(derived, needed, start)
    _check_branches(contents, steady, start)

    data_spec = read_estimation(contents, path and path.parent)
    files = (*source.files, *contents.folder.paths, *data_spec.datafiles()) if path else ()
    side_files = immutabledict(contents.folder.contents)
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
        restrictions=restrictions_in_force(contents),
        report=read_report(contents.report_options, reader.workspace),
        labels=immutabledict(contents.labels),
        shorthands=immutabledict(_shorthands(dynamics, steady)),
        derived=immutabledict(derived),
        covariances=covariances,
        has_planner=bool(planner_commands(contents)),
        skipped=tuple(contents.skipped),
        obstacles=tuple((error.cause, error.fix, error.place) for error in contents.obstacles),
        source=replace(source, declarations=(), files=files, side_files=side_files),
    )
    model = reader.filter.applied(model, contents.estimation_options)
    return read_declarations(model, planner + contents.declarations), contents


class _Calibration(NamedTuple):
    values: dict[str, float]
    start: dict[str, float]  # of the estimated parameters
    derived: dict[str, frozenset[str]]  # as in ``Model``
    covariances: tuple[str, ...]  # likewise


def _calibration(
    reader: Reader, source: ModelText, steady: SteadyState, needed: Collection[str]
) -> _Calibration:
    """Apply the user's priors, and give a value to every parameter that needs one."""
    estimated, entries = reader.estimated, _entries(reader)

    def calibrated() -> dict[str, float]:
        """Dynare starts a correlation from one that was given as such, or else from zero."""
        correlations = {name: Known(0.0) for name in estimated.lines if len(subjects(name)) == 2}
        given = entries | correlations | reader.sizes.correlations
        return {name: _number(given.get(name)) for name in estimated.lines}

    def starting_values() -> dict[str, float]:
        return {name: estimated.start(name, value) for name, value in calibrated().items()}

    # A parameter that the user fixes may have no other value than its start in the file.
    start_in_file, mode = starting_values(), read_mode(reader)
    for name, prior in source.priors.items():
        estimated.override(name, prior)
    calibration, start = calibrated(), starting_values()
    _fill_gaps(reader, entries, start_in_file | start)
    start |= {name: mode[name] for name in start if name in mode.keys() - source.values.keys()}
    if not _is_simulated(reader.contents):
        estimated.check_starts(start, calibration)
    _drop_overwritten(entries, steady, needed, start, source.values)
    _check_sizes(reader, entries, start)
    covariances = reader.sizes.held_in_estimation(entries, start, _is_simulated(reader.contents))
    for name, entry in entries.items():
        if isinstance(entry, TinbergenError) and (
            name in needed or name in start or subjects(name)
        ):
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
    return _Calibration(values, start, derived, tuple(covariances))


def _read(listing: Listing, source: ModelText, path: Path | None) -> tuple[Reader, ModelText]:
    """Read the file. Overrides need a first pass, to learn its names."""
    last: Mapping[str, int] = {}
    folder = Folder(path and path.parent, source.side_files)
    if source.values or source.priors:
        with silenced():
            first = Reader(listing, path, folder, source.values, {}, source.at_estimation)
        contents, last = first.contents, first.assignments
        constants = sorted(contents.values.keys() - contents.kinds.keys() - contents.locals.keys())
        values = {_spelt(contents, name, constants): v for name, v in source.values.items()}
        priors = {_spelt(contents, name, []): text for name, text in source.priors.items()}
        source = replace(source, values=immutabledict(values), priors=immutabledict(priors))
    reader = Reader(listing, path, folder, source.values, last, source.at_estimation)
    contents = reader.contents
    if not contents.equations:
        fix = "Write the equations between 'model;' and 'end;'."
        raise TinbergenError("there is no model block", fix, Place(contents.source))
    Limit.VARIABLES.enforce(len(contents.named(Kind.VARIABLE)), Place(contents.source))
    if contents.steady_file and contents.steady_block is not None:
        cause, fix = "the model also has a steady_state_model block", "Keep only one of the two."
        raise TinbergenError(cause, fix, Place(folder.source(contents.steady_file)))
    if restrictions := path and folder.find(f"{path.stem}_prior_restrictions.m"):
        cause = "this file restricts the prior, and MATLAB code is never run"
        fix = "Remove it, and give bounds in estimated_params."
        contents.obstacles.append(TinbergenError(cause, fix, Place(folder.source(restrictions))))
    text = listing.text
    for statement, replacement in reversed(reader.inlined):
        end = statement.offset + len(statement.text)
        text = text[: statement.offset] + replacement + text[end:]
    return reader, replace(source, text=text, files=(*source.files, *reader.files))


def _rough_points(reader: Reader) -> list[dict[str, float]]:
    """The calibration and the starting values, as far as the file alone settles them."""
    estimated, entries = reader.estimated, _entries(reader)
    values = {name: entry.value for name, entry in entries.items() if isinstance(entry, Known)}
    start = {name: estimated.start(name, values.get(name, math.nan)) for name in estimated.lines}
    return [start | values, values | start] if start else [values]


def _check_branches(contents: Contents, steady: SteadyState, estimated: Collection[str]) -> None:
    """MATLAB code is followed along one path, which would cut off the rest of the posterior."""
    for branch in steady.branches if estimated else ():
        if names := sorted(steady.inputs([branch.node]).intersection(estimated)):
            cause = f"what this MATLAB code does depends on the estimated {', '.join(names)}"
            fix = "Keep the one branch that applies, or write the choice with max or min."
            contents.obstacles.append(TinbergenError(cause, fix, branch.place))
            return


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


def _is_simulated(contents: Contents) -> bool:
    return contents.fixing is not None and contents.fixing.word.lower() != "estimation"


def _fill_gaps(reader: Reader, entries: dict[str, Entry], start: Mapping[str, float]) -> None:
    """What is estimated but never calibrated takes its starting value.

    A shock left without a size is off in a ``stoch_simul``, and stays so.
    """
    is_simulated = _is_simulated(reader.contents)
    for name, value in start.items():
        if subjects(name):
            is_given = name in reader.sizes.places or name in reader.workspace.overrides
            is_given &= not isinstance(entries.get(name), TinbergenError)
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
    if is_on(dynamics.contents.report_options, "partial_information"):
        fix = "Remove it, or state the information sets with EXPECTATION."
        place = dynamics.contents.report_options["partial_information"].place
        raise TinbergenError("partial_information is not supported", fix, place)
    is_default = command.word.lower() == "stoch_simul" and "order" not in options
    order = "2" if is_default and not dynamics.is_linear() else options.get("order", "1")
    if order != "1":
        asked = "Dynare's default order=2" if is_default else f"order={order}"
        warn(f"the model is solved at first order, not at {asked}", command.place)


def _drop_overwritten(
    entries: dict[str, Entry],
    steady: SteadyState,
    needed: Collection[str],
    estimated: Collection[str],
    overridden: Collection[str],
) -> None:
    """What ``steady_state_model`` computes is a function of the parameters, not one of them."""
    for name in (name for name in steady.parameters if name not in needed):
        cause, place = f"{steady.origin} computes '{name}'", steady.places[name]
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
                error = TinbergenError(
                    cause, "List it under varobs, or declare it as varexo.", place
                )
                if place or name in reader.workspace.overrides:
                    raise error
                contents.obstacles.append(error)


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
        name: node
        for name, node in steady.parameters.items()
        if not graph.roles[node] & (Role.STAND_IN | Role.STEADY)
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
