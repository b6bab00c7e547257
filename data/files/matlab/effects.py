"""What a statement could do, judged without evaluating it."""

from collections.abc import Callable
from dataclasses import dataclass, field

from tinbergen.base.errors import TinbergenError
from tinbergen.data.files.matlab import tree
from tinbergen.data.files.matlab.algebra import Fork
from tinbergen.data.files.matlab.tree import Block, Reference

SILENT = frozenset(
    """area axes axis bar barh beep box cla clc clf close collect_latex_files colorbar colormap
    contour datatomfile datetick dbstop delete diary disp display dlmwrite csvwrite drawnow
    dynare_version dyntable echo fclose fflush figure fill format fprintf gca gcf grid hist
    histogram hold legend line loglog mesh mkdir more orient patch path pause pkg plot plot3 print
    printf puts rand randn rmpath rng save saveas savefig scatter semilogx semilogy set
    set_dynare_seed sgtitle shg skipline sprintf stairs stem subplot suptitle surf text tic title
    toc warning who whos write_latex_definitions write_latex_parameter_table
    write_latex_prior_table xlabel xlim xline xlswrite xticklabels xticks ylabel ylim yline
    yticklabels yticks yyaxis zlabel""".split()  # noqa: SIM905
)
"""As statements these draw, print or write. They change no variable, and are passed over."""

_UNBOUNDED = frozenset(
    """eval evalc evalin assignin feval run source set_param_value set_shock_stderr_value
    set_all_parameters set_parameters""".split()  # noqa: SIM905
)


@dataclass
class Effects:
    """What may have changed after a statement.

    Attributes:
        assigned: Variables, with their leading fields.
        loads: Whether any variable at all may have been loaded from a file.
        is_unbounded: Whether it could do anything else: set a parameter, run unknown code, or
            decide which statements follow.
    """

    assigned: set[str] = field(default_factory=set)
    loads: bool = False
    is_unbounded: bool = False


def effects(
    statement: tree.Statement,
    is_variable: Callable[[str], bool],
    definition: Callable[[str], Block | None],
    is_provided: Callable[[str], bool],
) -> Effects:
    """The effects of a statement, and of the functions and scripts that it names."""
    found, nodes = Effects(), [*tree.walk(statement)]
    for node in nodes:
        if isinstance(node, tree.Assign):
            found.assigned |= {target.path for target in node.targets} - {"~"}
        elif isinstance(node, tree.Loop) and node.counter:
            found.assigned.add(node.counter)
    local = {path.partition(".")[0] for path in found.assigned}
    for name in filter(None, map(_called, nodes)):
        is_known = name in SILENT or name in local or is_variable(name) or is_provided(name)
        found.loads |= name == "load"
        found.is_unbounded |= not is_known
    names = {name for name in _names(nodes) if not is_variable(name)}
    found.is_unbounded |= bool(names & _UNBOUNDED) or _reaches_out(names, definition)
    jumps = {node.word for node in nodes if isinstance(node, tree.Jump)}
    if "return" in jumps or (jumps and not isinstance(statement, tree.Loop)):
        blocks = [body for _, body in statement.branches] if isinstance(statement, tree.If) else []
        jumping = [b for b in blocks if any(isinstance(node, tree.Jump) for node in tree.walk(b))]
        found.is_unbounded |= not (jumping and all(map(_rejects, jumping)))
    return found


def fork(taken: tuple[Block, ...], passed: tuple[Block, ...]) -> Fork:
    """What lies on the branches that are passed over."""
    if _only_reports((*taken, *passed)):
        return Fork.NOTHING
    return Fork.REJECTION if passed and all(map(_rejects, passed)) else Fork.FORMULAS


def _called(node: tree.Node) -> str | None:
    """The name with which a statement begins, if it is no assignment."""
    if not isinstance(node, tree.Assign) or node.targets:
        return None
    if isinstance(node.value, tree.Unreadable):
        return node.value.names[0].name if node.value.names else None
    return node.value.name if isinstance(node.value, Reference) else None


def _names(nodes: list[tree.Node]) -> set[str]:
    return {node.name for node in nodes if isinstance(node, Reference)}


def _reaches_out(names: set[str], definition: Callable[[str], Block | None]) -> bool:
    """Whether any of these functions, or one that they call, can write outside its own frame."""
    waiting, seen = list(names), set(names)
    while waiting:
        try:
            code = definition(waiting.pop())
        except TinbergenError:
            return True
        if code and not isinstance(code[0], tree.Function):
            return True
        inner = _names([*tree.walk(code or ())])
        if inner & {"global", *_UNBOUNDED} - {"eval", "feval"}:
            return True
        waiting += inner - seen
        seen |= inner
    return False


def _only_reports(blocks: tuple[Block, ...]) -> bool:
    statements = (node for node in tree.walk(blocks) if isinstance(node, tree.Statement))
    return all(isinstance(node, tree.If) or _called(node) in SILENT for node in statements)


def _rejects(block: Block) -> bool:
    """Whether it calls ``error``, or sets a steady-state file's flag of failure."""
    for statement in block:
        match statement:
            case tree.Assign(targets=(Reference(name),), value=tree.Constant(flag)):
                if (
                    name.strip("_") in ("check", "info")
                    and not isinstance(flag, str)
                    and flag.any()
                ):
                    return True
    return "error" in map(_called, block)
