"""The formulas that ``steady_state_model`` or a steady-state file gives, as nodes of the graph."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.base.expression import Call, Expression, Symbol
from tinbergen.data.files.matlab.interpreter import RaisedError
from tinbergen.data.files.matlab.values import Term
from tinbergen.models.modfile.contents import Contents, Kind
from tinbergen.models.modfile.dynamics import Dynamics, translate
from tinbergen.models.modfile.graph import Graph, Node, Role
from tinbergen.models.modfile.matlab_state import beyond_subset
from tinbergen.models.modfile.steady_file import follow_steady_file
from tinbergen.models.modfile.tracer import Tracer
from tinbergen.models.modfile.workspace import MATLAB_CONSTANTS, Entry, Known


class UnknownNameError(TinbergenError):
    """Unlike a call of MATLAB, it is a mistake in the file."""


class Formulas(NamedTuple):
    """What is assigned, and where. What cannot be followed is a stand-in of the tracer's.

    Attributes:
        handed_over: Why it is left out instead, in favour of a results file.
    """

    tracer: Tracer
    nodes: Mapping[str, Node]
    places: Mapping[str, Place | None]
    handed_over: TinbergenError | None = None


def read_formulas(
    dynamics: Dynamics, guesses: Mapping[str, Node], points: Sequence[Mapping[str, float]]
) -> Formulas:
    """The formulas, with MATLAB code followed at the first of the points that it accepts."""
    graph, contents = dynamics.graph, dynamics.contents
    given = {name: graph.leaf(Role.PARAMETER, name) for name in contents.named(Kind.PARAMETER)}
    given |= guesses
    tracer = Tracer(graph, points[0])
    try:
        if contents.steady_file:
            given |= {name: dynamics.resting_value(name) for name in contents.named(Kind.SHOCK)}
            nodes = follow_steady_file(contents, tracer, given)
            place = Place(contents.folder.source(contents.steady_file))
            formulas = Formulas(tracer, nodes, dict.fromkeys(nodes, place))
        else:
            formulas = _Block(dynamics, tracer, given).formulas
    except RaisedError:
        if len(points) == 1:
            raise
        return read_formulas(dynamics, guesses, points[1:])
    except TinbergenError as error:
        if not (contents.has_results and contents.steady_file):
            raise
        return Formulas(Tracer(graph, points[0]), {}, {}, error)
    return _with_results(formulas, graph, contents) if contents.has_results else formulas


def _with_results(formulas: Formulas, graph: Graph, contents: Contents) -> Formulas:
    """Leave to a run of Dynare what cannot be followed.

    If that includes a parameter, no formula holds once the other parameters move.
    """
    declared = {name: node for name, node in formulas.nodes.items() if name in contents.kinds}
    if not (unread := graph.inputs(declared.values(), Role.STAND_IN)):
        return formulas
    doubt = formulas.tracer.doubts[unread[0]]
    read = {name: node for name, node in declared.items() if not graph.roles[node] & Role.STAND_IN}
    if declared.keys() - read.keys() <= set(contents.named(Kind.VARIABLE)):
        return formulas._replace(nodes=read, handed_over=doubt)
    return Formulas(Tracer(graph, {}), {}, {}, doubt)


def after_steady_file(
    contents: Contents, entries: Mapping[str, Entry]
) -> dict[str, Callable[[], Entry]]:
    """What a later statement finds under each name. The file is followed only if one looks."""
    names = contents.named(Kind.VARIABLE, Kind.PARAMETER)

    @cache
    def follow() -> Callable[[str], Entry]:
        graph = Graph()
        tracer = Tracer(graph, {})
        given = {
            name: graph.constant(entry.value)
            if isinstance(entry := entries[name], Known)
            else tracer.node(tracer.unknown(entry).item())
            for name in (*names, *contents.named(Kind.SHOCK))
        }
        nodes = follow_steady_file(contents, tracer, given)
        return lambda name: (
            entries[name] if nodes[name] == given[name] else Known(tracer.number(Term(nodes[name])))
        )

    def entry(name: str) -> Entry:
        try:
            return follow()(name)
        except TinbergenError as error:
            return beyond_subset(error)

    return {name: partial(entry, name) for name in names}


class _Block:
    """Reads ``steady_state_model``, which may call MATLAB functions beside the model."""

    def __init__(self, dynamics: Dynamics, tracer: Tracer, given: Mapping[str, Node]) -> None:
        self._dynamics, self._tracer, self._given = dynamics, tracer, given
        contents = dynamics.contents
        self._nodes: dict[str, Node] = {}
        places = {}
        for targets, formula in contents.steady_block or ():
            for target, node in zip(targets, self._results(formula, len(targets)), strict=True):
                if contents.kinds.get(target.name) in (Kind.SHOCK, Kind.DETERMINISTIC):
                    cause = f"steady_state_model cannot set the exogenous '{target.name}'"
                    raise TinbergenError(cause, "Set it in an initval block.", target.place)
                self._nodes[target.name], places[target.name] = node, target.place
        self.formulas = Formulas(tracer, self._nodes, places)

    def _results(self, formula: Expression, count: int) -> list[Node]:
        if count > 1 and isinstance(formula, Call):
            return self._call(formula, [*map(self._node, formula.arguments)], count)
        if count > 1 and isinstance(formula, Symbol):
            return self._call_with_shift(formula, count)
        return [self._node(formula)] * count

    def _node(self, formula: Expression) -> Node:
        graph = self._dynamics.graph
        return translate(graph, formula, self._resolve, lambda *call: self._call(*call)[0])

    def _resolve(self, symbol: Symbol) -> Node:
        name, is_declared = symbol.name, symbol.name in self._dynamics.contents.kinds
        if symbol.shift and not is_declared:
            return self._call_with_shift(symbol, 1)[0]
        for known in (self._nodes, self._given):
            if name in known:
                return known[name]
        if is_declared:
            return self._dynamics.resting_value(name)
        if name in MATLAB_CONSTANTS:
            return self._tracer.node(MATLAB_CONSTANTS[name])
        fix = "Assign it earlier in the block, or declare it under 'parameters'."
        return self._stand_in(UnknownNameError(f"unknown name '{name}'", fix, symbol.place))

    def _call_with_shift(self, symbol: Symbol, count: int) -> list[Node]:
        """The grammar takes ``f(2)`` for a lead."""
        arguments = [self._tracer.node(symbol.shift)] if symbol.shift else []
        return self._call(Call(symbol.name, (), symbol.place), arguments, count)

    def _call(self, call: Call, arguments: Sequence[Node], count: int = 1) -> list[Node]:
        try:
            return self._tracer.call(self._dynamics.contents.folder, call, arguments, count)
        except TinbergenError as error:
            return [self._stand_in(error) for _ in range(count)]

    def _stand_in(self, error: TinbergenError) -> Node:
        return self._tracer.node(self._tracer.unknown(error).item())
