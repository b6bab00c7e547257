"""The blocks ``irf_calibration`` and ``moment_calibration``."""

import math
import re

from tinbergen.base.errors import TinbergenError
from tinbergen.base.expression import Symbol
from tinbergen.base.limits import Limit
from tinbergen.models.modfile.contents import Contents, Kind
from tinbergen.models.modfile.scanner import Statement
from tinbergen.models.modfile.syntax import parse
from tinbergen.models.modfile.text import Fragment
from tinbergen.models.modfile.workspace import Workspace
from tinbergen.models.specs import Restriction

_SIGNS = {"+": (0.0, math.inf), "-": (-math.inf, 0.0)}
_NUMBER = r"([-+]?\d{1,9})"
_PERIODS = re.compile(rf"\((?:([-+]?)\({_NUMBER}:{_NUMBER}\)|{_NUMBER}(?::{_NUMBER})?)\)", re.ASCII)
_FORMS = {
    "irf_calibration": "Write it as 'y(1:4), e, +;' or 'y, e, [0, 2];'. The impact is period 1.",
    "moment_calibration": "Write it as 'y, x(-1), +;' or 'y, y, [0.5, 2];'.",
}


def read_restrictions(
    block: Statement, contents: Contents, workspace: Workspace
) -> list[Restriction]:
    """One for each line. As in Dynare, the ends of an interval are computed once, here."""
    is_response = block.keyword == "irf_calibration"
    restrictions = []
    for entry in block.entries:
        unreadable = TinbergenError(
            f"cannot read this line of {block.keyword}", _FORMS[block.keyword], entry.place
        )
        if len(parts := entry.split()) != 3:
            raise unreadable
        first, second, interval = parts
        dated, plain = (first, second) if is_response else (second, first)
        periods = _periods(dated.rest, default=int(is_response))
        ends = _ends(interval, workspace)
        if not periods or not ends or str(plain.rest) or (is_response and periods.start < 1):
            raise unreadable
        Limit.SHIFT.enforce(max(-periods[0], periods[-1]), entry.place)
        variable = contents.require(Symbol(first.word, 0, entry.place), Kind.VARIABLE)
        kind = Kind.SHOCK if is_response else Kind.VARIABLE
        other = contents.require(Symbol(second.word, 0, entry.place), kind)
        restrictions.append(Restriction(is_response, variable, other, periods, *ends, str(entry)))
    return restrictions


def _periods(text: Fragment, default: int) -> range | None:
    """Read ``(2)``, ``(-1:3)`` or ``(-(1:4))``."""
    if not str(text):
        return range(default, default + 1)
    if not (match := _PERIODS.fullmatch("".join(text.text.split()))):
        return None
    sign, *numbers = match.groups()
    ends = [int(number) for number in numbers if number]
    return range(-ends[-1], 1 - ends[0]) if sign == "-" else range(ends[0], ends[-1] + 1)


def _ends(interval: Fragment, workspace: Workspace) -> tuple[float, float] | None:
    text = str(interval)
    if not (text.startswith("[") and text.endswith("]")):
        return _SIGNS.get(text)
    inside = interval[interval.text.index("[") + 1 : interval.text.rindex("]")]
    ends = [workspace.known(parse(end, "expression")).value for end in inside.split()]
    return (ends[0], ends[1]) if len(ends) == 2 and ends[0] < ends[1] else None
