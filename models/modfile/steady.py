"""The steady state of a file, by the cheapest way that applies.

In order: the formulas of a block or a file; the guesses, if they solve the equations whatever
the parameters; one linear solve; Newton's method. Equations that only define a variable are set
aside first, so a linear model with constants in its measurement equations needs no solve.
"""

import math
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.data.files.matlab.values import Term
from tinbergen.models.modfile.contents import Kind
from tinbergen.models.modfile.dynamics import Dynamics
from tinbergen.models.modfile.graph import ONE, ZERO, Leaf, Node, Residual, Role
from tinbergen.models.modfile.matlab_state import HAND_OVER, beyond_subset
from tinbergen.models.modfile.steady_formulas import UnknownNameError, read_formulas
from tinbergen.models.modfile.workspace import Known
from tinbergen.models.steady_state import TOLERANCE

_IN_PART = "the variables that depend on it are solved for, and the others keep their formulas"
_FROM_RESULTS = (
    "the steady state starts from the results file. Where parameters move it is solved for anew, "
    "but any parameter that this code would set keeps the value of the run"
)


class SteadyState:
    """The steady state in terms of the parameters and of ``unknowns`` that must be solved for.

    Args:
        points: Values of the parameters. MATLAB code is followed at the first that it accepts.

    Attributes:
        parameters: The parameters that the block or the file sets, in terms of the others.
        values: Each variable, in terms of the parameters and the unknowns.
        unknowns: Variables without a formula, and the roots that MATLAB code asks for.
        remaining: The equations that determine the unknowns.
        verified: The equations that the formulas must be checked against.
        conditions: Zero where MATLAB code takes the path that it was followed along.
        branches: Those conditions beyond which it has other formulas.
        origin: What messages call the block or the file.
        places: Where each name is assigned in the block, or else where it is declared.
    """

    def __init__(self, dynamics: Dynamics, points: Sequence[Mapping[str, float]]) -> None:
        self._dynamics, self._graph, self._contents = dynamics, dynamics.graph, dynamics.contents
        graph, contents = self._graph, self._contents
        names = [name for name in dynamics.variables if name not in dynamics.implied]
        self.origin = "the steady-state file" if contents.steady_file else "steady_state_model"
        self.guesses = {name: self._guess(name) for name in names}
        self._tracer, assigned, places, handed_over = read_formulas(dynamics, self.guesses, points)
        self.places: Mapping[str, Place | None] = {**contents.places, **places}
        self.parameters = {
            name: assigned[name]
            for name in contents.named(Kind.PARAMETER)
            if name in assigned and assigned[name] != graph.leaf(Role.PARAMETER, name)
        }
        self.guesses |= {name: assigned[name] for name in names if name in assigned}
        self.conditions = list(self._tracer.conditions.values())
        self.branches = self._tracer.branches
        self._doubts = [handed_over] if handed_over else self._doubts_in([*self.guesses.values()])

        # What has a formula keeps it, for the equations alone may leave it open. Only a planner's
        # steady state is solved for whole, since the formulas take the instrument as given.
        has_formulas = bool(assigned) or contents.steady_block is not None
        is_given = has_formulas and not dynamics.multipliers
        self.values = {
            name: node
            for name, node in self.guesses.items()
            if is_given and not graph.roles[node] & Role.STAND_IN
            if name in assigned or not self._doubts
        }
        self.tolerance = contents.tolerance if is_given else TOLERANCE
        self.unknowns: list[Leaf] = []
        self.remaining = self._settled(dynamics.static)
        self.refuse_stand_ins([row.node for row in self.remaining])
        if len(self.values) < len(names):
            self._reduce()
        else:
            self.remaining = []
        self.verified = self._settled(dynamics.static) if is_given else []
        if not self.unknowns:
            self.verified, self.remaining = self.verified or self.remaining, []
        self._add_roots()
        self.remaining = [row for row in self.remaining if row.node != ZERO]
        self.verified = [row for row in self.verified if row.node != ZERO]
        self._warn_of_feedback()
        for doubt in self._doubts[:1]:
            warn(f"{doubt.cause}; {_FROM_RESULTS if handed_over else _IN_PART}", doubt.place)

    def settle(self, nodes: Sequence[Node]) -> list[Node]:
        """Put what is known in place of steady states and of parameters that the block sets."""

        def replace(leaf: Leaf) -> Node | None:
            return (self.values if leaf.role is Role.STEADY else self.parameters).get(leaf.name)

        return self._graph.substitute(nodes, Role.STEADY | Role.PARAMETER, replace)

    def refuse_stand_ins(self, nodes: Sequence[Node]) -> None:
        """Raise if these nodes need a parameter that only MATLAB could compute."""
        for doubt in self._doubts_in(nodes):
            error = TinbergenError(f"{doubt.cause}, and a parameter depends on it", *doubt.args[1:])
            raise beyond_subset(error)

    def inputs(self, nodes: Sequence[Node]) -> set[str]:
        """The parameters that these nodes depend on, if only through a root."""
        equations = [
            row.node for root in self._tracer.roots_behind(nodes) for row in root.equations
        ]
        return {leaf.name for leaf in self._graph.inputs([*nodes, *equations], Role.PARAMETER)}

    def warn_of_open(self, free: Sequence[Leaf]) -> None:
        """Say where the equations do not settle what only MATLAB code could."""
        names = [leaf.name for leaf in free if leaf.name in self._contents.kinds]
        if not (names and self._doubts):
            return
        cause = (
            f"the equations leave the steady state of {', '.join(names)} open, and the MATLAB code "
            "that settles it is not followed, so results may not be Dynare's"
        )
        end = (
            " at other parameters than the run's"
            if self._contents.has_results
            else f". {HAND_OVER}"
        )
        warn(cause + end, self._doubts[0].place)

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

    def _doubts_in(self, nodes: Sequence[Node]) -> list[TinbergenError]:
        """Why MATLAB code behind these nodes was not followed. An unknown name is refused."""
        doubts = [self._tracer.doubts[leaf] for leaf in self._graph.inputs(nodes, Role.STAND_IN)]
        for doubt in doubts:
            if isinstance(doubt, UnknownNameError):
                raise TinbergenError(*doubt.args)
        return doubts

    def _add_roots(self) -> None:
        """Join to the unknowns those of the root finders, which start from their solutions."""
        graph = self._graph
        nodes = [*self.values.values(), *self.parameters.values()]
        roots = self._tracer.roots_behind([*nodes, *(row.node for row in self.conditions)])
        self.remaining += [row for root in roots for row in root.equations]
        self.unknowns += [leaf for root in roots for leaf in root.unknowns]
        numbers = {
            leaf.name: graph.constant(number)
            for root in self._tracer.roots_behind([*nodes, *self.guesses.values()]) + roots
            for leaf, number in root.unknowns.items()
        }
        guesses = graph.substitute([*self.guesses.values()], Role.STEADY, lambda x: numbers[x.name])
        self.guesses = dict(zip(self.guesses, guesses, strict=True)) | numbers

    def _warn_of_feedback(self) -> None:
        """Dynare keeps a parameter that the formulas set, and uses it when it runs them again."""
        graph, number = self._graph, self._tracer.number
        read = self.inputs([*self.parameters.values(), *self.values.values()])
        for name in (name for name in self.parameters if name in read):
            if graph.roles[self.parameters[name]] & Role.STAND_IN:
                continue
            before, after = graph.leaf(Role.PARAMETER, name), self.parameters[name]
            if not math.isclose(number(Term(before)), number(Term(after)), rel_tol=1e-8):
                warn(
                    f"{self.origin} both uses and changes '{name}'. It is applied once here; "
                    "Dynare applies it again at each command, and may get another result each time",
                    self.places[name],
                )

    def _reduce(self) -> None:
        """Leave as unknowns only what no formula, definition or exact guess settles."""
        graph, held = self._graph, self.values
        defined, undefined = self._set_aside_definitions(self.guesses.keys() - held.keys())
        self.values = {
            name: ONE if graph.roles[guess] & Role.STAND_IN else guess
            for name, guess in self.guesses.items()
        }

        def with_values(nodes: Sequence[Node]) -> list[Node]:
            return graph.substitute(nodes, Role.STEADY, lambda leaf: self.values.get(leaf.name))

        rests = with_values([row.node for row in self.remaining])
        if self._doubts or any(rest != ZERO for rest in rests):
            self.unknowns = undefined
        self.values |= {leaf.name: graph.leaf(*leaf) for leaf in self.unknowns}
        nodes = with_values([row.node for row in self.remaining])
        self.remaining = [r._replace(node=n) for r, n in zip(self.remaining, nodes, strict=True)]
        # A definition reads c x + rest = 0. At x = 0 it is the rest, and then x = -rest / c.
        self.values |= {leaf.name: ZERO for leaf, _, _ in defined}
        for leaf, residual, coefficient in reversed(defined):
            (rest,) = with_values([residual])
            self.values[leaf.name] = graph.apply("neg", graph.apply("/", rest, coefficient))

    def _set_aside_definitions(
        self, names: Container[str]
    ) -> tuple[list[tuple[Leaf, Node, Node]], list[Leaf]]:
        """Remove from ``remaining`` each equation that alone holds one of these, linearly.

        Returns each such variable with its equation and coefficient, and the variables left.
        """
        graph = self._graph
        rows = dict(enumerate(self.remaining))
        gradients = {i: graph.gradient(row.node, Role.STEADY) for i, row in rows.items()}
        holders: defaultdict[Leaf, set[int]] = defaultdict(set)
        for i, row in rows.items():
            is_linear = not any(graph.roles[node] & Role.STEADY for node in gradients[i].values())
            held = gradients[i] if is_linear else graph.inputs([row.node], Role.STEADY)
            for leaf in (leaf for leaf in held if leaf.name in names):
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
