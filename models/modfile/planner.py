"""``planner_objective``: a declared loss if the problem is linear-quadratic, else Ramsey's FOCs."""

from collections import defaultdict

from tinbergen.data.errors import Place, TinbergenError, warn
from tinbergen.models.forms import Scope
from tinbergen.models.modfile.contents import Contents, Kind
from tinbergen.models.modfile.dynamics import Dynamics, Residual
from tinbergen.models.modfile.graph import DATED, ONE, Node, Role
from tinbergen.models.modfile.syntax import parse
from tinbergen.models.modfile.text import Fragment

_COMMANDS = ("ramsey_model", "ramsey_policy", "discretionary_policy")


def read_planner(dynamics: Dynamics, names_instrument: bool) -> list[tuple[str, Place]]:
    """The declarations that the planner's statements amount to.

    A Ramsey problem that a quadratic loss on the linearised model would get wrong, or that names
    no instrument, gives none: its first-order conditions join the equations, as in Dynare.
    """
    contents = dynamics.contents
    commands = [contents.commands[name] for name in _COMMANDS if name in contents.commands]
    options = {name: value for command in commands for name, value in command.options().items()}
    if "planner_objective" not in contents.commands:
        if commands:
            cause = f"{commands[0].word} has no planner_objective"
            raise TinbergenError(cause, "Add one.", commands[0].place)
        return []
    objective = contents.commands["planner_objective"].rest
    dynamics.node(parse(objective, "expression"))
    discount, instruments = options.get("planner_discount"), options.get("instruments")
    flaw = _not_quadratic(contents, objective)
    is_ramsey = any(command.word.lower().startswith("ramsey") for command in commands)
    if is_ramsey and (flaw or not (instruments or names_instrument) or not dynamics.is_linear()):
        _add_conditions(dynamics, objective, discount)
        return []
    if flaw:
        warn(f"the planner_objective cannot serve as the loss: {flaw.cause}", objective.place)
    found = [] if flaw else [(f"loss = {objective}", objective.place)]
    if commands:
        found.append((f"discount = {discount or 1}", commands[0].place))
    if instruments:
        found.append((f"instrument = {str(instruments).strip('()')}", instruments.place))
    return found


def _not_quadratic(contents: Contents, objective: Fragment) -> TinbergenError | None:
    scope = Scope(contents.named(Kind.VARIABLE), contents.named(Kind.PARAMETER), contents.locals)
    try:
        scope.quadratic(str(objective), objective.place)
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
    parts = [dynamics.node(parse(objective, "expression"))] + [
        graph.apply("*", graph.leaf(Role.VARIABLE, name), row.node)
        for name, row in zip(names, dynamics.dated, strict=True)
    ]
    terms: defaultdict[str, list[Node]] = defaultdict(list)
    for part in parts:
        for (_, name, shift), slope in graph.gradient(part, Role.VARIABLE).items():
            weight = graph.apply("^", factor, graph.constant(-shift))
            terms[name].append(graph.apply("*", weight, graph.shifted(slope, -shift)))
    for name in dynamics.variables:
        row = Residual(graph.total(terms[name]), f"the planner's condition for {name}", place)
        dynamics.dated.append(row)
        dynamics.static.append(row._replace(node=dynamics.at_rest([row.node])[0]))
    dynamics.variables += names
