"""The model block as a graph: names resolved, timing conventions applied, trends removed."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from tinbergen.base.errors import Place, TinbergenError, suggest, warn
from tinbergen.base.expression import ARITY, Call, Expression, Number, Symbol, fold, whole_number
from tinbergen.base.limits import Limit
from tinbergen.models.modfile.contents import Contents, Kind
from tinbergen.models.modfile.graph import DATED, ONE, ZERO, Graph, Leaf, Node, Residual, Role
from tinbergen.models.modfile.syntax import Equation
from tinbergen.models.modfile.tracer import Tracer
from tinbergen.models.modfile.workspace import CONSTANTS

_WRITE_OUT = "Write its formula in the model block: external functions are never run."


class _Terms(NamedTuple):
    """A sum that is still open, so that a long one can be added in pairs."""

    last: Node
    earlier: "_Terms | None" = None


def translate(
    graph: Graph,
    expression: Expression,
    resolve: Callable[[Symbol], Node],
    special: Callable[[Call, Sequence[Node]], Node],
) -> Node:
    """Enter a tree in the graph. ``special`` gets the calls that are not plain mathematics."""

    def close(terms: _Terms | None) -> Node:
        nodes = []
        while terms:
            nodes.append(terms.last)
            terms = terms.earlier
        return graph.total(nodes[::-1])

    def visit(node: Expression, parts: Sequence[_Terms]) -> _Terms:
        if isinstance(node, Number):
            return _Terms(graph.constant(node.value))
        if isinstance(node, Symbol):
            return _Terms(resolve(node))
        if node.function in ("+", "-"):
            last = close(parts[1])
            return _Terms(last if node.function == "+" else graph.apply("neg", last), parts[0])
        arguments = [close(part) for part in parts]
        if node.function in (*ARITY, "neg") or not node.function.isidentifier():
            return _Terms(graph.apply(node.function, *arguments))
        return _Terms(special(node, arguments))

    return close(fold(expression, visit))


class Dynamics:
    """The equations of a file.

    Attributes:
        variables: The declared variables, then any that ``EXPECTATION`` or a planner adds.
        multipliers: Those that a planner adds.
        dated: One residual for each equation, in dated variables and shocks.
        static: The equations of the steady state.
        implied: The steady state of each ``EXPECTATION``, which needs no equation of its own.
    """

    def __init__(self, contents: Contents) -> None:
        self.graph, self.contents = Graph(), contents
        self.variables = list(contents.named(Kind.VARIABLE))
        self.multipliers: list[str] = []
        self.dated: list[Residual] = []
        self.static: list[Residual] = []
        self.implied: dict[str, Node] = {}
        self._expectations: list[Residual] = []
        self._locals: dict[str, Node] = {}
        self._dating: list[str] = []
        for name, definition in contents.locals.items():
            self._locals[name] = self.node(definition)
        for equation in contents.equations:
            self._add(equation)
        self.dated += self._expectations
        if len(self.static) != len(self.dated) - len(self._expectations):
            fix = "Give each [static] equation a [dynamic] one."
            raise TinbergenError(
                "the static and dynamic equations differ in number", fix, self.place
            )

    @property
    def place(self) -> Place:
        """The line that opens the model block."""
        return self.contents.commands["model"].place

    def node(self, expression: Expression) -> Node:
        """An expression in the language of the model block."""
        return translate(self.graph, expression, self._resolve, self._special)

    def at_rest(self, nodes: Sequence[Node]) -> list[Node]:
        """The same expressions in the steady state."""

        def replace(leaf: Leaf) -> Node:
            if leaf.role is Role.SHOCK:
                return self.resting_value(leaf.name)
            return self.implied.get(leaf.name, self.graph.leaf(Role.STEADY, leaf.name))

        return self.graph.substitute(nodes, DATED, replace)

    def resting_value(self, name: str) -> Node:
        """An exogenous variable stays at its ``initval``, which is usually zero."""
        entry = self.contents.values.get(name)
        if isinstance(entry, TinbergenError):
            raise entry
        return self.graph.constant(entry.value if entry else 0.0)

    def is_linear(self) -> bool:
        """Whether no coefficient depends on a variable or shock."""
        for row in self.dated:
            coefficients = self.graph.gradient(row.node, DATED).values()
            if any(self.graph.roles[node] & DATED for node in coefficients):
                return False
        return True

    def _add(self, equation: Equation) -> None:
        tags, place = equation.tags, equation.place
        if "bind" in tags:
            warn("the constraint is taken never to bind, so this equation is left out", place)
            return
        node = self.node(equation.residual)
        if not self.graph.roles[node] & (Role.VARIABLE | Role.STEADY):
            fix = "Remove it, or check that its names are declared with 'var'."
            raise TinbergenError("the equation holds no variable", fix, place)
        name = tags.get("name") or f"equation {len(self.dated) + 1}"
        if "static" not in tags:
            self.dated.append(Residual(node, name, place))
        if "dynamic" not in tags:
            self.static.append(Residual(self.at_rest([node])[0], name, place))

    def _resolve(self, symbol: Symbol) -> Node:
        graph, name, shift = self.graph, symbol.name, symbol.shift
        Limit.SHIFT.enforce(abs(shift), symbol.place)
        if name in self._locals:
            return graph.shifted(self._locals[name], shift)
        match self.contents.kinds.get(name):
            case Kind.PARAMETER:
                return graph.leaf(Role.PARAMETER, name)
            case Kind.SHOCK:
                return graph.leaf(Role.SHOCK, name, shift)
            case Kind.DETERMINISTIC:
                return self.resting_value(name)
            case Kind.TREND:
                return self._trend(symbol)
            case Kind.VARIABLE:
                shift -= name in self.contents.predetermined
                return self._with_trend(name, shift, graph.leaf(Role.VARIABLE, name, shift))
        if name in CONSTANTS:
            return graph.constant(CONSTANTS[name])
        raise self._unknown(name, symbol.place)

    def _unknown(self, name: str, place: Place | None) -> TinbergenError:
        fix = suggest(name, [*self.contents.kinds, *self._locals])
        if name in self.contents.locals:
            fix = "Move its '#' definition above its first use."
        elif name in self.contents.values:
            fix = "It has a value but is not declared: add it to 'parameters'."
        return TinbergenError(f"unknown name '{name}'", fix, place)

    def _special(self, call: Call, arguments: Sequence[Node]) -> Node:
        graph, function = self.graph, call.function.lower()
        if function == "steady_state" and len(arguments) == 1:
            return self.at_rest(arguments)[0]
        if function == "diff" and len(arguments) == 1:
            return graph.apply("-", arguments[0], graph.shifted(arguments[0], -1))
        if function == "expectation" and len(arguments) == 2:
            return self._expectation(whole_number(call.arguments[0]) or 0, arguments[1], call)
        if call.function in self.contents.kinds or call.function in self._locals:
            shift = graph.constants.get(arguments[0], 0.5)
            if len(arguments) == 1 and shift.is_integer():
                return self._resolve(Symbol(call.function, int(shift), call.place))
            cause = f"the lead or lag of '{call.function}' is not a whole number"
            raise TinbergenError(cause, "For a product, write the '*'.", call.place)
        if "external_function" in self.contents.commands:
            return self._external(call, arguments)
        raise TinbergenError(f"unknown function '{call.function}'", _WRITE_OUT, call.place)

    def _external(self, call: Call, arguments: Sequence[Node]) -> Node:
        """A MATLAB function that is one formula, whatever its arguments."""
        tracer = Tracer(self.graph, {})
        try:
            (node,) = tracer.call(self.contents.folder, call, arguments, 1)
            if tracer.conditions:
                raise TinbergenError("what it does depends on its arguments")
        except TinbergenError as error:
            cause = f"the external function '{call.function}' cannot be followed: {error.cause}"
            raise TinbergenError(cause, _WRITE_OUT, call.place) from None
        return node

    def _expectation(self, when: int, what: Node, call: Call) -> Node:
        """A new variable holds today's forecast of what happens ``-when`` periods from now."""
        Limit.SHIFT.enforce(abs(when), call.place)
        graph, name = self.graph, f"EXPECTATION[{len(self._expectations) + 1}]"
        self.variables.append(name)
        self.implied[name] = self.at_rest([what])[0]
        node = graph.apply("-", graph.leaf(Role.VARIABLE, name), graph.shifted(what, -when))
        self._expectations.append(Residual(node, name, call.place or self.place))
        return graph.leaf(Role.VARIABLE, name, when)

    def _trend(self, symbol: Symbol) -> Node:
        """A trend relative to its level today, which cancels along a balanced growth path."""
        graph, trend = self.graph, self.contents.trends[symbol.name]
        up, down, level = ("+", "-", ZERO) if trend.in_logs else ("*", "/", ONE)
        for period in range(1, symbol.shift + 1):
            level = graph.apply(up, level, self._dated(symbol.name, period))
        for period in range(0, symbol.shift, -1):
            level = graph.apply(down, level, self._dated(symbol.name, period))
        return level

    def _with_trend(self, name: str, shift: int, node: Node) -> Node:
        if (deflator := self.contents.trends.get(name)) is None:
            return node
        return self.graph.apply("+" if deflator.in_logs else "*", node, self._dated(name, shift))

    def _dated(self, name: str, periods: int) -> Node:
        """The growth factor or deflator of a name, so many periods from now."""
        expression = self.contents.trends[name].expression
        if name in self._dating:
            raise TinbergenError(f"the trend of '{name}' depends on itself", place=expression.place)
        self._dating.append(name)
        node = translate(
            self.graph,
            expression,
            lambda s: self._resolve(Symbol(s.name, s.shift + periods, s.place)),
            self._special,
        )
        self._dating.pop()
        return node
