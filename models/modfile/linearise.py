"""From the graph of a file's equations to ``Equations``: one lead, one lag, and JAX functions."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tinbergen.data.errors import TinbergenError, warn
from tinbergen.models.equations import Equations, Linearisation, Parameters
from tinbergen.models.modfile.contents import Kind
from tinbergen.models.modfile.dynamics import Dynamics, Residual
from tinbergen.models.modfile.graph import DATED, MINUS_ONE, ONE, ZERO, Leaf, Node, Role
from tinbergen.models.modfile.limits import Limit
from tinbergen.models.modfile.steady import SteadyState
from tinbergen.models.modfile.steady_solver import Solver
from tinbergen.models.modfile.tape import Pattern, Tape
from tinbergen.models.steady_state import TOLERANCE
from tinbergen.numerics.system import Incidence, LinearSystem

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
        self._blocks: list[dict[tuple[int, int], Node]] = [{}, {}, {}, {}]
        self._levels = self._settled([graph.leaf(Role.VARIABLE, name) for name in self._columns])
        slopes = [
            (row, leaf, slope)
            for row, residual in enumerate(dynamics.dated)
            for leaf, slope in graph.gradient(residual.node, DATED).items()
        ]
        self._require_all_appear({leaf.name for _, leaf, _ in slopes})
        values = self._settled([slope for _, _, slope in slopes])
        logged = set(contents.named(Kind.VARIABLE) if contents.in_logs else ())
        units = {name: self._levels[self._columns[name]] for name in logged}
        for name, level in units.items():
            self._levels[self._columns[name]] = graph.apply("log", level)
        for (row, leaf, _), value in zip(slopes, values, strict=True):
            self._enter(row, leaf, graph.apply("*", value, units.get(leaf.name, ONE)))
        nodes = [*self._levels, *(n for block in self._blocks for n in block.values())]
        nodes += [row.node for row in steady.remaining]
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
        self._verified = [] if steady.unknowns else steady.remaining
        vectors = [self._levels, [row.node for row in self._verified]]
        patterns = [*map(Pattern.vector, vectors), *matrices]
        self._tape = Tape(dynamics.graph, [*steady.unknowns, *self.parameters], patterns)
        self._solver = (
            Solver(dynamics, steady, self.parameters, points) if steady.unknowns else None
        )
        masks = [np.zeros(pattern.shape, bool) for pattern in matrices]
        for mask, pattern in zip(masks, matrices, strict=True):
            mask.flat[list(pattern.positions)] = True
        self._incidence = Incidence(*masks)
        self._traced = jax.jit(self._linearise)
        return Equations(
            variables=tuple(self._columns),
            shocks=self._shocks,
            names=tuple(row.name for row in self._rows),
            incidence=self._incidence,
            key=(self._tape.key, self._solver and self._solver.key, steady.tolerance),
            linearise=self.linearise,
            check=self.check,
        )

    def linearise(self, parameters: Parameters) -> Linearisation:
        """See ``Equations``."""
        return self._traced([parameters[leaf.name] for leaf in self.parameters])

    def check(self, parameters: Mapping[str, float]) -> None:
        """See ``Equations``."""
        vector = np.array([parameters[leaf.name] for leaf in self.parameters], float)
        for position in np.flatnonzero(np.isnan(vector)):
            name = self.parameters[position].name
            place = self._dynamics.contents.places[name]
            raise TinbergenError(f"the parameter '{name}' has no value", "Give it one.", place)
        unknowns = self._solver(vector, np) if self._solver else np.zeros(0)
        if self._solver and not np.isfinite(unknowns).all():
            raise self._solver.failure(vector)
        levels, residuals, *blocks = self._tape(np.concatenate([unknowns, vector]), np)
        fix = "Look for a division by zero, or the log or root of a negative number."
        names = [*self._columns]
        for column in np.flatnonzero(~np.isfinite(levels)):
            logs = " in logs, as loglinear asks," if self._dynamics.contents.in_logs else ""
            cause = f"the steady state of '{names[column]}'{logs} is {levels[column]}"
            raise TinbergenError(cause, fix, self._steady.place_of(names[column]))
        for block, matrix in enumerate(blocks):
            for row, column in np.argwhere(~np.isfinite(matrix)):
                name = (self._shocks if block == _SHOCK else names)[column]
                dated = name + ("(-1)", "", "(+1)", "")[block]
                cause = f"the coefficient on {dated} in {self._rows[row]} is {matrix[row, column]}"
                raise TinbergenError(cause, fix, self._rows[row].place)
        self._check_residuals(residuals)

    def _check_residuals(self, residuals: np.ndarray) -> None:
        errors = np.nan_to_num(np.abs(residuals), nan=math.inf, posinf=math.inf)
        if not (errors > TOLERANCE).any():
            return
        worst = int(np.argmax(errors))
        row = self._verified[worst]
        cause = f"the steady state does not solve {row}: it is off by {residuals[worst]:.3g}"
        if errors[worst] <= self._steady.tolerance:
            warn(f"{cause}, which the file's options allow", row.place)
            return
        fix = "Correct steady_state_model, in which a variable left out counts as its initval."
        if not self._steady.is_given:
            fix = "Look for a constant that makes a unit root drift."
        raise TinbergenError(cause, fix, row.place)

    def _linearise(self, parameters: Sequence[Any]) -> Linearisation:
        inputs: Any = [jnp.asarray(value, float) for value in parameters]
        if self._solver:
            vector = jnp.array(inputs, float)
            inputs = jnp.concatenate([self._solver(vector, jnp), vector])
        levels, residuals, *blocks = self._tape(inputs, jnp)
        verifies = len(residuals) and self._steady.tolerance < math.inf
        if self._solver or verifies:
            valid = (
                jnp.all(jnp.abs(residuals) <= self._steady.tolerance) & jnp.isfinite(levels).all()
            )
            levels, *blocks = (jnp.where(valid, array, jnp.nan) for array in (levels, *blocks))
        lagged, current, led, shock = blocks
        return Linearisation(levels, LinearSystem(lagged, current, led, shock, self._incidence))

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
            carrier = self._helper(f"{name}(0)", row, level, _SHOCK, self._shocks.index(name))
        step = 1 if shift > 0 else -1
        for periods in range(step, shift, step):
            column = self._columns[carrier]
            helper = f"{name}({periods:+d})"
            carrier = self._helper(helper, row, self._levels[column], _CURRENT + step, column)
        self._blocks[_CURRENT + (step if shift else 0)][row, self._columns[carrier]] = value

    def _helper(self, name: str, needed_by: int, level: Node, block: int, source: int) -> str:
        if name not in self._columns:
            row, column, place = len(self._rows), len(self._columns), self._rows[needed_by].place
            Limit.VARIABLES.enforce(column + 1, place)
            self._columns[name] = column
            self._levels.append(level)
            self._rows.append(Residual(ZERO, name, place))
            self._blocks[_CURRENT][row, column] = ONE
            self._blocks[block][row, source] = MINUS_ONE
        return name
