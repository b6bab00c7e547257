"""Lets MATLAB code compute on the expression graph, so that its results have derivatives.

The code is followed once, along the path that it takes at the calibration. Each choice on the way
becomes a condition, and each call of a root finder a set of unknowns with their equations.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.base.expression import Call, function_table
from tinbergen.base.limits import Limit, LimitError
from tinbergen.data.files.matlab.algebra import SOLVED, Algebra, Fork, Residuals, nearby_roots
from tinbergen.data.files.matlab.folder import Folder
from tinbergen.data.files.matlab.interpreter import Interpreter
from tinbergen.data.files.matlab.values import Term, Value, cell, matrix, wrap
from tinbergen.models.modfile.graph import Graph, Leaf, Node, Residual, Role
from tinbergen.models.modfile.matlab_state import COMMANDS
from tinbergen.models.modfile.tape import Pattern, Tape


class Root(NamedTuple):
    """One call of a root finder: its unknowns with their numbers, and its equations."""

    unknowns: dict[Leaf, float]
    equations: Sequence[Residual]


class Tracer(Algebra):
    """Arithmetic on the nodes of a graph, whose parameters have the numbers of ``point``.

    Attributes:
        conditions: Nodes that are zero where the code makes the same choices.
        branches: Those of them whose failure means other formulas, and not no steady state.
        doubts: What each stand-in stands for.
    """

    def __init__(self, graph: Graph, point: Mapping[str, float]) -> None:
        super().__init__()
        self.conditions: dict[Node, Residual] = {}
        self.branches: list[Residual] = []
        self.doubts: dict[Leaf, TinbergenError] = {}
        self._graph, self._point = graph, point
        self._roots: list[Root] = []
        self._numbers: dict[Node, float] = {}
        self._unknown_count = 0

    def node(self, entry: Term | float) -> Node:
        """The node of an element of an array."""
        return entry.node if isinstance(entry, Term) else self._graph.constant(entry)

    def column(self, nodes: Iterable[Node]) -> np.ndarray:
        """The nodes as a MATLAB vector."""
        return wrap(cell([*map(self._entry, nodes)]).items)

    def call(self, folder: Folder, call: Call, arguments: Sequence[Node], count: int) -> list[Node]:
        """The results of a MATLAB function that takes and gives single numbers."""
        code = Interpreter(folder, COMMANDS, self)
        with code.located(call.place), np.errstate(all="ignore"):
            results = code.call(call.function, [self.column([a]) for a in arguments], count)
            return [self.node(matrix(results[i]).item()) for i in range(count)]

    def roots_behind(self, nodes: Sequence[Node]) -> list[Root]:
        """The roots that these nodes depend on, if only through other roots."""
        found: list[Root] = []
        while True:
            equations = [row.node for root in found for row in root.equations]
            leaves = set(self._graph.inputs([*nodes, *equations], Role.STEADY))
            needed = [root for root in self._roots if leaves & root.unknowns.keys()]
            if len(needed) == len(found):
                return found
            found = needed

    def combine(self, function: str, *operands: Term | float) -> Term | float:
        return self._entry(self._graph.apply(function, *map(self.node, operands)))

    def number(self, term: Term) -> float:
        graph, numbers, stack = self._graph, self._numbers, [term.node]
        while stack:
            if (node := stack.pop()) in numbers:
                continue
            arguments = graph.arguments[node]
            if missing := [argument for argument in arguments if argument not in numbers]:
                stack += [node, *missing]
            elif node in graph.constants:
                numbers[node] = graph.constants[node]
            elif arguments:
                with np.errstate(all="ignore"):
                    function = function_table(np)[graph.functions[node]]
                    numbers[node] = float(function(*(numbers[a] for a in arguments)))
            elif (leaf := graph.leaves[node]) in self.doubts:
                raise self.doubts[leaf]
            else:
                numbers[node] = self._point.get(leaf.name, math.nan)
        return numbers[term.node]

    def assume(self, term: Term, fork: Fork) -> None:
        graph, number = self._graph, self.number(term)
        node = graph.apply("!=", term.node, graph.constant(number))
        row = Residual(node, "the condition", self.place or Place("MATLAB code"))
        self.conditions.setdefault(node, row)
        # Two different numbers stay different, but for single values of the parameters.
        is_generic = (graph.functions[term.node], number) in (("==", 0), ("!=", 1))
        if fork is Fork.FORMULAS and not is_generic:
            self.branches.append(row)

    def root(self, residuals: Residuals, start: np.ndarray, is_bracketed: bool) -> np.ndarray:
        """Follow the function once and search on its graph, if it takes one path throughout."""
        if not (is_bracketed or self.is_searching):
            Limit.UNKNOWNS.enforce(start.size)
            before = dict(self.conditions), list(self.branches), list(self._roots)
            try:
                terms = self.implicit(residuals, self.numbers(start, Fork.NOTHING) * 1.0)
                is_solved = self._solve(self._roots[len(before[2]) :])
                if is_solved and not any(self.number(Term(node)) for node in self.conditions):
                    return terms
            except LimitError:
                raise
            except TinbergenError:
                pass  # The search on numbers finds a way around it, or fails likewise.
            self.conditions, self.branches, self._roots = before
        return super().root(residuals, start, is_bracketed)

    def _solve(self, roots: Sequence[Root]) -> bool:
        """Move the numbers of these roots, which need each other, to a solution."""
        graph = self._graph
        column = {leaf: j for j, leaf in enumerate(x for root in roots for x in root.unknowns)}
        rows = [row.node for root in roots for row in root.equations]
        cells = {
            (i, column[leaf]): derivative
            for i, row in enumerate(rows)
            for leaf, derivative in graph.gradient(row, Role.STEADY).items()
            if leaf in column
        }
        others = [leaf for leaf in graph.inputs(rows, sum(Role)) if leaf not in column]
        inputs = [*column, *others]
        numbers = np.array([self.number(Term(graph.leaf(*leaf))) for leaf in inputs])
        patterns = [Pattern.vector(rows), Pattern.matrix(len(rows), len(column), cells)]
        tape, work = Tape(graph, inputs, patterns), len(graph.below([*rows, *cells.values()]))
        self.spend(work)

        def evaluate(output: int, x: np.ndarray) -> np.ndarray:
            self.spend(20, work)
            return tape(np.append(x, numbers[len(column) :]), np)[output]

        residuals, jacobian = partial(evaluate, 0), partial(evaluate, 1)
        for solution in nearby_roots(residuals, numbers[: len(column)], jacobian):
            if np.abs(residuals(solution)).max() <= SOLVED:
                for root in roots:
                    root.unknowns.update({x: float(solution[column[x]]) for x in root.unknowns})
                self._numbers = {n: x for n, x in self._numbers.items() if n in graph.leaves}
                self._numbers |= {graph.leaf(*x): float(solution[j]) for x, j in column.items()}
                return True
        return False

    def implicit(self, residuals: Residuals, root: np.ndarray) -> np.ndarray:
        first, self._unknown_count = self._unknown_count, self._unknown_count + root.size
        leaves = [Leaf(Role.STEADY, f"root {first + i}") for i in range(root.size)]
        unknowns = dict(zip(leaves, root.ravel().tolist(), strict=True))
        self._numbers |= {self._graph.leaf(*leaf): value for leaf, value in unknowns.items()}
        terms = self.column(self._graph.leaf(*leaf) for leaf in leaves).reshape(root.shape)
        nodes = map(self.node, matrix(residuals(terms)).flat)
        place = self.place or Place("MATLAB code")
        equations = [Residual(node, "the root finder's equation", place) for node in nodes]
        self._roots.append(Root(unknowns, equations))
        return terms

    def unknown(self, error: TinbergenError) -> Value:
        leaf = Leaf(Role.STAND_IN, "", len(self.doubts))
        self.doubts[leaf] = error
        return wrap(Term(self._graph.leaf(*leaf)))

    def require_known(self, value: Value) -> None:
        """A stand-in is one number, although what it stands for may be a matrix."""
        if isinstance(value, np.ndarray) and value.dtype == object and value.size == 1:
            for leaf in self._graph.inputs([self.node(value.item())], Role.STAND_IN):
                raise self.doubts[leaf]

    def _entry(self, node: Node) -> Term | float:
        return self._graph.constants.get(node, Term(node))
