"""The steady state of a file, by the cheapest way that applies.

In order: the formulas of ``steady_state_model``; the guesses, if they solve the equations whatever
the parameters; one linear solve; Newton's method. Equations that only define a variable are set
aside first, so a linear model with constants in its measurement equations needs no solve.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.base.expression import Call, Symbol
from tinbergen.models.modfile.contents import Kind
from tinbergen.models.modfile.dynamics import Dynamics, Residual, translate
from tinbergen.models.modfile.graph import ONE, ZERO, Leaf, Node, Role
from tinbergen.models.modfile.workspace import MATLAB_CONSTANTS, Known
from tinbergen.models.steady_state import TOLERANCE


class SteadyState:
    """The steady state in terms of the parameters and of ``unknowns`` that must be solved for.

    Attributes:
        parameters: The parameters that ``steady_state_model`` sets, in terms of the others.
        values: Each variable, in terms of the parameters and the unknowns.
        unknowns: Empty if there is a closed form.
        remaining: The equations that determine the unknowns, or that verify the closed form.
        places: Where each name is assigned in the block, or else where it is declared.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, self._graph, self._contents = dynamics, dynamics.graph, dynamics.contents
        self.parameters: dict[str, Node] = {}
        self.values: dict[str, Node] = {}
        self.unknowns: list[Leaf] = []
        self.tolerance = TOLERANCE
        self.places: dict[str, Place | None] = dict(self._contents.places)
        self._stand_ins: dict[Leaf, Symbol | Call] = {}
        names = [name for name in dynamics.variables if name not in dynamics.implied]
        self.guesses = {name: self._guess(name) for name in names}
        self._read_block()
        calls = self._calls_in([*self.guesses.values()])
        has_block = self._contents.steady_block is not None
        is_given = has_block and not calls and not dynamics.multipliers
        if is_given:
            self.values, self.tolerance = dict(self.guesses), self._contents.tolerance
        self.remaining = self._settled(dynamics.static)
        self.refuse_stand_ins([row.node for row in self.remaining])
        if not is_given:
            self._reduce(is_rough=bool(calls))
        self.remaining = [row for row in self.remaining if row.node != ZERO]
        for call in calls[:1]:
            warn(
                f"'{call.function}' is MATLAB code and is not run; the steady state is solved "
                "numerically, with the other formulas as the guess",
                call.place,
            )

    def settle(self, nodes: Sequence[Node]) -> list[Node]:
        """Put what is known in place of steady states and of parameters that the block sets."""

        def replace(leaf: Leaf) -> Node | None:
            return (self.values if leaf.role is Role.STEADY else self.parameters).get(leaf.name)

        return self._graph.substitute(nodes, Role.STEADY | Role.PARAMETER, replace)

    def refuse_stand_ins(self, nodes: Sequence[Node]) -> None:
        """Raise if these nodes need a parameter that only MATLAB could compute."""
        for call in self._calls_in(nodes):
            raise TinbergenError(
                f"a parameter depends on '{call.function}', and MATLAB code is never run",
                "Write a formula for it in steady_state_model, or assign its value in the file.",
                call.place,
            )

    def _settled(self, rows: Sequence[Residual]) -> list[Residual]:
        nodes = self.settle([row.node for row in rows])
        return [row._replace(node=node) for row, node in zip(rows, nodes, strict=True)]

    def _guess(self, name: str) -> Node:
        entry = self._contents.values.get(name, Known(0.0))
        if isinstance(entry, Known) and math.isfinite(entry.value):
            return self._graph.constant(entry.value)
        if isinstance(entry, TinbergenError):
            warn(f"{entry.cause}, so '{name}' has no starting guess", entry.place)
        return ZERO

    def _read_block(self) -> None:
        """A call to MATLAB leaves a stand-in, so the block then gives only a guess."""
        graph, kinds = self._graph, self._contents.kinds
        assigned: dict[str, Node] = {}

        def resolve(symbol: Symbol) -> Node:
            name, kind = symbol.name, kinds.get(symbol.name)
            if symbol.shift and not kind:
                return stand_in(Call(name, (), symbol.place))
            if name in assigned:
                return assigned[name]
            if kind is Kind.PARAMETER:
                return graph.leaf(Role.PARAMETER, name)
            if kind is Kind.VARIABLE:
                return self.guesses[name]
            if kind:
                return self._dynamics.resting_value(name)
            if name in MATLAB_CONSTANTS:
                return graph.constant(MATLAB_CONSTANTS[name])
            return stand_in(symbol)

        def stand_in(origin: Symbol | Call, _: Sequence[Node] = ()) -> Node:
            leaf = Leaf(Role.STAND_IN, "", len(self._stand_ins))
            self._stand_ins[leaf] = origin
            return graph.leaf(*leaf)

        for targets, formula in self._contents.steady_block or ():
            node = translate(graph, formula, resolve, stand_in)
            for target in targets:
                if kinds.get(target.name) in (Kind.SHOCK, Kind.DETERMINISTIC):
                    cause = f"steady_state_model cannot set the exogenous '{target.name}'"
                    raise TinbergenError(cause, "Set it in an initval block.", target.place)
                assigned[target.name], self.places[target.name] = node, target.place
        self.parameters = {
            n: node for n, node in assigned.items() if kinds.get(n) is Kind.PARAMETER
        }
        self.guesses |= {name: node for name, node in assigned.items() if name in self.guesses}

    def _calls_in(self, nodes: Sequence[Node]) -> list[Call]:
        """The MATLAB calls that these nodes depend on. An unknown name among them is refused."""
        calls = []
        for leaf in self._graph.inputs(nodes, Role.STAND_IN):
            if isinstance(origin := self._stand_ins[leaf], Symbol):
                fix = "Assign it earlier in the block, or declare it under 'parameters'."
                raise TinbergenError(f"unknown name '{origin.name}'", fix, origin.place)
            calls.append(origin)
        return calls

    def _reduce(self, is_rough: bool) -> None:
        """Leave as unknowns only what neither a definition nor an exact guess settles."""
        graph = self._graph
        defined, undefined = self._set_aside_definitions()
        self.values = {
            name: ONE if graph.roles[guess] & Role.STAND_IN else guess
            for name, guess in self.guesses.items()
        }
        is_exact = not is_rough and all(row.node == ZERO for row in self._settled(self.remaining))
        if not is_exact:
            self.unknowns = undefined
        self.values |= {leaf.name: graph.leaf(*leaf) for leaf in self.unknowns}

        def with_values(nodes: Sequence[Node]) -> list[Node]:
            return graph.substitute(nodes, Role.STEADY, lambda leaf: self.values[leaf.name])

        nodes = with_values([row.node for row in self.remaining])
        self.remaining = [r._replace(node=n) for r, n in zip(self.remaining, nodes, strict=True)]
        # A definition reads c x + rest = 0. At x = 0 it is the rest, and then x = -rest / c.
        self.values |= {leaf.name: ZERO for leaf, _, _ in defined}
        for leaf, residual, coefficient in reversed(defined):
            (rest,) = with_values([residual])
            self.values[leaf.name] = graph.apply("neg", graph.apply("/", rest, coefficient))

    def _set_aside_definitions(self) -> tuple[list[tuple[Leaf, Node, Node]], list[Leaf]]:
        """Remove from ``remaining`` each equation that alone holds some variable, linearly.

        Returns each such variable with its equation and coefficient, and the variables left.
        """
        graph = self._graph
        rows = dict(enumerate(self.remaining))
        gradients = {i: graph.gradient(row.node, Role.STEADY) for i, row in rows.items()}
        holders: defaultdict[Leaf, set[int]] = defaultdict(set)
        for i, row in rows.items():
            is_linear = not any(graph.roles[node] & Role.STEADY for node in gradients[i].values())
            held = gradients[i] if is_linear else graph.inputs([row.node], Role.STEADY)
            for leaf in held:
                holders[leaf].add(i)

        defined = []
        waiting = list(holders)
        while waiting:
            leaf = waiting.pop()
            if len(holders[leaf]) != 1:
                continue
            (i,) = holders[leaf]
            if gradients[i].get(leaf) in graph.constants:
                defined.append((leaf, rows.pop(i).node, gradients[i][leaf]))
                # Without this equation, its other variables may have a single holder too.
                for other, indices in holders.items():
                    if i in indices:
                        indices.remove(i)
                        waiting.append(other)
        self.remaining = list(rows.values())
        return defined, [leaf for leaf, indices in holders.items() if indices]
