"""From the graph of a file's equations to ``Equations``: one lead, one lag, and JAX functions."""

from collections.abc import Mapping, Sequence

from immutabledict import immutabledict

from tinbergen.base.errors import TinbergenError
from tinbergen.base.limits import Limit
from tinbergen.models.equations import Dated, Equations, helper_chain
from tinbergen.models.modfile.contents import Kind
from tinbergen.models.modfile.dynamics import Dynamics
from tinbergen.models.modfile.evaluator import Evaluator
from tinbergen.models.modfile.graph import DATED, MINUS_ONE, ONE, ZERO, Leaf, Node, Residual, Role
from tinbergen.models.modfile.steady import SteadyState
from tinbergen.models.modfile.steady_solver import Solver
from tinbergen.models.modfile.tape import Pattern, Tape
from tinbergen.models.units import with_units
from tinbergen.numerics.solver.system import Incidence

_LAGGED, _CURRENT, _LED, _SHOCK = range(4)


class FirstOrder:
    """The coefficients and the steady state as nodes, with helpers for longer leads and lags.

    At first order a helper is a linear link: the variable named ``x(-1)`` equals last period's
    x, ``x(+1)`` is the forecast of x, and ``e(0)`` holds a shock. A future shock is expected to be
    zero, so it drops out.

    Attributes:
        parameters: The parameters that anything depends on.
    """

    def __init__(self, dynamics: Dynamics, steady: SteadyState) -> None:
        graph, contents = dynamics.graph, dynamics.contents
        self._dynamics, self._steady = dynamics, steady
        self._shocks = contents.named(Kind.SHOCK)
        self._columns = {name: j for j, name in enumerate(dynamics.variables)}
        self._rows = list(dynamics.dated)
        self._helpers: dict[str, Dated] = {}
        self._blocks: list[dict[tuple[int, int], Node]] = [{}, {}, {}, {}]
        self._levels = self._settled([graph.leaf(Role.VARIABLE, name) for name in self._columns])
        derivatives: dict[tuple[int, Leaf], Node] = {}
        for row, residual in enumerate(dynamics.dated):
            for leaf, derivative in graph.gradient(residual.node, DATED).items():
                derivatives[row, leaf] = derivative
        self._require_all_appear({leaf.name for _, leaf in derivatives})
        values = self._settled(list(derivatives.values()))

        # Under loglinear, df/d(log x) = x df/dx at the steady state.
        logged = set(contents.named(Kind.VARIABLE) if contents.in_logs else ())
        units = {name: self._levels[self._columns[name]] for name in logged}
        for name, level in units.items():
            self._levels[self._columns[name]] = graph.apply("log", level)
        for (row, leaf), value in zip(derivatives, values, strict=True):
            self._enter(row, leaf, graph.apply("*", value, units.get(leaf.name, ONE)))

        nodes = [*self._levels, *(n for block in self._blocks for n in block.values())]
        nodes += [row.node for row in (*steady.remaining, *steady.verified, *steady.conditions)]
        steady.refuse_stand_ins(nodes)
        self.parameters = sorted(graph.inputs(nodes, Role.PARAMETER))

    def equations(self, points: Sequence[Mapping[str, float]]) -> Equations:
        """Compile nothing yet. A numerical steady state is anchored at the first point with one."""
        dynamics, steady = self._dynamics, self._steady
        widths = (*[len(self._columns)] * 3, len(self._shocks))
        matrices = [
            Pattern.matrix(len(self._rows), width, block)
            for width, block in zip(widths, self._blocks, strict=True)
        ]
        vectors = [self._levels, [row.node for row in (*steady.verified, *steady.conditions)]]
        solver = Solver(dynamics, steady, self.parameters, points) if steady.unknowns else None
        steady.warn_of_open(solver.free if solver else ())
        inputs, contents = [*steady.unknowns, *self.parameters], dynamics.contents
        evaluator = Evaluator(
            tape=Tape(dynamics.graph, inputs, [*map(Pattern.vector, vectors), *matrices]),
            solver=solver,
            incidence=Incidence(*(pattern.mask for pattern in matrices)),
            parameters={leaf.name: contents.places.get(leaf.name) for leaf in self.parameters},
            variables={name: steady.places.get(name) for name in self._columns},
            shocks=self._shocks,
            rows=self._rows,
            verified=steady.verified,
            conditions=steady.conditions,
            tolerance=steady.tolerance,
            in_logs=contents.in_logs,
        )
        equations = Equations(
            variables=tuple(self._columns),
            shocks=self._shocks,
            names=tuple(row.name for row in self._rows),
            incidence=evaluator.incidence,
            key=evaluator.key,
            linearise=evaluator.linearise,
            check=evaluator.check,
            on_host=evaluator.on_host,
            helpers=immutabledict(self._helpers),
            multipliers=tuple(dynamics.multipliers),
        )
        return with_units(equations, points[0])

    def _settled(self, nodes: Sequence[Node]) -> list[Node]:
        return self._steady.settle(self._dynamics.at_rest(nodes))

    def _require_all_appear(self, present: set[str]) -> None:
        contents = self._dynamics.contents
        for name in contents.named(Kind.VARIABLE):
            if name not in present and len(self._rows) >= len(self._columns):
                fix = "Add it to an equation, or remove it from 'var'."
                cause = f"the variable '{name}' appears in none of the equations"
                raise TinbergenError(cause, fix, contents.places[name])

    def _enter(self, row: int, leaf: Leaf, value: Node) -> None:
        role, name, shift = leaf
        if value == ZERO or (role is Role.SHOCK and shift > 0):
            return
        if role is Role.SHOCK and shift == 0:
            self._blocks[_SHOCK][row, self._shocks.index(name)] = value
            return
        carrier = name
        if role is Role.SHOCK:
            level = self._dynamics.resting_value(name)
            carrier = self._helper(Dated(name, 0), row, level, _SHOCK, self._shocks.index(name))
        chain, step = helper_chain(Dated(name, shift))
        for held in chain:
            column = self._columns[carrier]
            carrier = self._helper(held, row, self._levels[column], _CURRENT + step, column)
        self._blocks[_CURRENT + step][row, self._columns[carrier]] = value

    def _helper(self, held: Dated, needed_by: int, level: Node, block: int, source: int) -> str:
        """The variable that holds ``held``. A new one equals the column ``source`` of ``block``."""
        name = f"{held.name}({held.shift:+d})" if held.shift else f"{held.name}(0)"
        if name in self._columns:
            return name
        row, column = len(self._rows), len(self._columns)
        place = self._rows[needed_by].place
        Limit.VARIABLES.enforce(column + 1, place)
        self._helpers[name] = held
        self._columns[name] = column
        self._levels.append(level)
        self._rows.append(Residual(ZERO, name, place))
        self._blocks[_CURRENT][row, column] = ONE
        self._blocks[block][row, source] = MINUS_ONE
        return name
