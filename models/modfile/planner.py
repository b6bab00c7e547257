"""Dynare's policy statements: declarations where they fit, else Ramsey's conditions."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.base.expression import symbols
from tinbergen.models.forms import Scope
from tinbergen.models.modfile.contents import Contents, Kind
from tinbergen.models.modfile.dynamics import Dynamics
from tinbergen.models.modfile.graph import DATED, ONE, Leaf, Node, Residual, Role
from tinbergen.models.modfile.syntax import parse
from tinbergen.models.modfile.text import Fragment
from tinbergen.models.modfile.workspace import Known, Workspace

_COMMANDS = ("ramsey_model", "ramsey_policy", "discretionary_policy")
DISCOUNT = "optimal_policy_discount_factor"

Declarations = list[tuple[str, Place]]


def read_policy(dynamics: Dynamics, declarations: Sequence[str]) -> Declarations:
    """What the file's policy statements declare, given the user's own ``declarations``.

    There must be an equation for every variable but the instruments.
    """
    stated = _by_key(declarations)
    found = _read_osr(dynamics.contents)
    found += _read_planner(dynamics, "instrument" in stated or "regime" in stated)
    stated = _by_key([*(text for text, _ in found), *declarations])
    missing = len(dynamics.variables) - len(dynamics.dated)
    instruments = re.findall(r"\w+", stated.get("instrument", ""))
    unnamed = missing > 0 and not instruments and "regime" in stated
    if missing not in (0, len(instruments)) and not unnamed:
        count = len(dynamics.contents.named(Kind.VARIABLE))
        raise TinbergenError(
            f"there are {count - missing} equations for {count} variables",
            "Give each variable an equation. To leave the policy rule out, declare the variable "
            "that it would set: //% instrument = NAME",
            dynamics.place,
        )
    return found


def planner_commands(contents: Contents) -> list[Fragment]:
    """The commands of the file that ask for optimal policy."""
    return [contents.commands[name] for name in _COMMANDS if name in contents.commands]


def settle_discount(contents: Contents, workspace: Workspace, estimated: Collection[str]) -> None:
    """Drop Dynare's parameter for the planner's discount, where its formula will do as well.

    It will if the file never names the parameter, and nothing changes what the formula reads. One
    that reads an estimated parameter, which Dynare refuses, then follows it.
    """
    commands = planner_commands(contents)
    if not commands or DISCOUNT in (*workspace.overrides, *estimated):
        return
    if DISCOUNT in commands[0].listing.text:
        return
    fixed = contents.values.get(DISCOUNT, workspace.entries[DISCOUNT])
    if isinstance(fixed, Known) and (text := _options(commands).get("planner_discount")):
        formula = parse(text, "expression")
        computed = [target.name for line in contents.steady_block or () for target in line.targets]
        names = {symbol.name for symbol in symbols(formula)}
        fixed_names = set(contents.named(Kind.PARAMETER)).difference(computed)
        now = workspace.entry(formula, contents.values)
        if not (names <= fixed_names and isinstance(now, Known) and now.value == fixed.value):
            return
    del contents.kinds[DISCOUNT]


def _options(commands: Sequence[Fragment]) -> dict[str, Fragment]:
    return {name: value for command in commands for name, value in command.options().items()}


def _by_key(declarations: Sequence[str]) -> dict[str, str]:
    parts = (text.partition("=") for text in declarations)
    return {key.strip(): value for key, equals, value in parts if equals}


def _read_osr(contents: Contents) -> Declarations:
    """The statements of Dynare's optimal simple rules."""
    found = []
    if command := contents.commands.get("osr_params"):
        found.append((f"rule_parameters = {command.rest}", command.place))
    for entry in contents.blocks.get("osr_params_bounds", ()):
        ends = ", ".join(map(str, entry.split()[1:]))
        found.append((f"bounds {entry.word} = {ends}", entry.place))
    terms = []
    for entry in contents.blocks.get("optim_weights", ()):
        other = entry.split()[-1]
        terms.append(f"({other.rest})*{entry.word}*{other.word}")
    if terms:
        loss, place = " + ".join(terms), contents.commands["optim_weights"].place
        if flaw := _not_quadratic(contents, loss, place):
            warn(f"optim_weights cannot serve as the loss: {flaw.cause}", place)
        else:
            found.append((f"loss = {loss}", place))
    return found


def _read_planner(dynamics: Dynamics, leave_open: bool) -> Declarations:
    """As in Dynare, a Ramsey planner's first-order conditions join the equations.

    With ``leave_open`` those of a linear-quadratic problem do not, so that a policy can be chosen.
    """
    contents = dynamics.contents
    commands = planner_commands(contents)
    options = _options(commands)
    if "planner_objective" not in contents.commands:
        if commands:
            cause = f"{commands[0].word} has no planner_objective"
            raise TinbergenError(cause, "Add one.", commands[0].place)
        return []
    objective = contents.commands["planner_objective"].rest
    dynamics.node(parse(objective, "expression"))
    discount, instruments = options.get("planner_discount"), options.get("instruments")
    if commands and DISCOUNT in contents.kinds:
        discount = replace(commands[0], text=DISCOUNT)
    flaw = _not_quadratic(contents, str(objective), objective.place)
    is_ramsey = any(command.word.lower().startswith("ramsey") for command in commands)
    if is_ramsey and (flaw or not dynamics.is_linear()):
        # A quadratic loss on the linearised equations would be another problem.
        _add_conditions(dynamics, objective, discount)
        return []
    if is_ramsey and not leave_open:
        _add_conditions(dynamics, objective, discount)
    if flaw:
        warn(f"the planner_objective cannot serve as the loss: {flaw.cause}", objective.place)
    found = [] if flaw else [(f"loss = {objective}", objective.place)]
    if commands:
        found.append((f"discount = {discount or 1}", commands[0].place))
        found.append((f"regime = {'commitment' if is_ramsey else 'discretion'}", commands[0].place))
    if instruments:
        found.append((f"instrument = {str(instruments).strip('()')}", instruments.place))
    return found


def _not_quadratic(contents: Contents, loss: str, place: Place) -> TinbergenError | None:
    scope = Scope(contents.named(Kind.VARIABLE), contents.named(Kind.PARAMETER), contents.locals)
    try:
        scope.quadratic(loss, place)
    except TinbergenError as error:
        return error
    return None


def _add_conditions(dynamics: Dynamics, objective: Fragment, discount: Fragment | None) -> None:
    """For each x: the sum over k of b^-k dL/dx(k), dated k periods earlier, is zero.

    Here b is the discount factor and L the objective plus multipliers times the equations.
    """
    graph, place = dynamics.graph, objective.place
    factor = dynamics.node(parse(discount, "expression")) if discount else ONE
    if graph.roles[factor] & DATED:
        raise TinbergenError("the planner_discount holds a variable", "Use parameters.", place)
    names = [f"multiplier[{row + 1}]" for row in range(len(dynamics.dated))]
    parts = [_objective(dynamics, objective)] + [
        graph.apply("*", graph.leaf(Role.VARIABLE, name), row.node)
        for name, row in zip(names, dynamics.dated, strict=True)
    ]
    terms: defaultdict[str, list[Node]] = defaultdict(list)
    for part in parts:
        for (_, name, shift), derivative in graph.gradient(part, Role.VARIABLE).items():
            weight = graph.apply("^", factor, graph.constant(-shift))
            terms[name].append(graph.apply("*", weight, graph.shifted(derivative, -shift)))
    for name in dynamics.variables:
        row = Residual(graph.total(terms[name]), f"the planner's condition for {name}", place)
        dynamics.dated.append(row)
        dynamics.static.append(row._replace(node=dynamics.at_rest([row.node])[0]))
    dynamics.variables += names
    dynamics.multipliers = names


def _objective(dynamics: Dynamics, objective: Fragment) -> Node:
    """Dynare shifts ``predetermined_variables`` in the equations, and not in the objective."""
    graph, predetermined = dynamics.graph, dynamics.contents.predetermined

    def unshifted(leaf: Leaf) -> Node | None:
        is_shifted = leaf.name in predetermined
        return graph.leaf(leaf.role, leaf.name, leaf.shift + 1) if is_shifted else None

    node = dynamics.node(parse(objective, "expression"))
    return graph.substitute([node], Role.VARIABLE, unshifted)[0]
