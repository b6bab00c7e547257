"""The options in force as a file is read from the top: what Dynare keeps in ``options_``.

An option stays in force for every later command, whether a command or an assignment has set it.
"""

import re
from collections.abc import Mapping
from difflib import get_close_matches

from tinbergen.base.errors import TinbergenError, suggest, warn
from tinbergen.models.modfile import keywords
from tinbergen.models.modfile import option_names as names
from tinbergen.models.modfile.syntax import parse
from tinbergen.models.modfile.text import Fragment
from tinbergen.models.modfile.workspace import Known, Workspace

Options = Mapping[str, Fragment]
"""Values by lower-case name. That of a flag is empty."""

_FIELD = re.compile(r"\s*(options_|M_)\.([\w.]+)\s*(\(.*?\)|\{.*?\})?\s*([-+*/]?)=(?!=)", re.DOTALL)
_LITERAL = re.compile(r"""'[^']*'|"[^"]*"|\[[\d\s,.:]*\]""")
_OFF = ("0", "false", "''", '""', "[]")
_KNOWN = names.HONOURED | names.HARMLESS | names.REFUSED.keys()


def is_on(options: Options, name: str) -> bool:
    """Whether an option is given, and not as zero or as nothing."""
    return name in options and str(options[name]) not in _OFF


def unquoted(value: Fragment) -> str:
    """A value that Dynare takes with or without quotes."""
    return str(value).strip("'\"")


def check_spelling(head: Fragment) -> None:
    """Raise if a statement has an option that Dynare refuses too."""
    statement = head.word.lower()
    if statement not in names.OPTIONS:
        return
    allowed, seen = names.OPTIONS[statement], dict[str, str]()
    for part in head.rest.bracketed()[0].split():
        name = part.word.lower()
        is_count = statement == "resid" and str(part).isdecimal()  # as Dynare 4 took it
        if str(part) and name not in allowed and not is_count:
            others = sorted(other for other, options in names.OPTIONS.items() if name in options)
            if others and not get_close_matches(name, allowed, cutoff=0.9):
                fix = f"It is an option of {', '.join(others[:4])}."
            else:
                fix = suggest(name, sorted(allowed)) if allowed else "It takes none."
            raise TinbergenError(
                f"{head.word} has no option '{part.word or part}'", fix, part.place
            )
        if seen.setdefault(name, str(part)) != str(part) and name in names.HONOURED:
            raise TinbergenError(f"the option {name} is given twice", "Keep one.", part.place)


class OptionsInForce:
    """Follows the commands and assignments that set options.

    Attributes:
        obstacles: Options of the likelihood whose values only MATLAB knows.
    """

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._values: dict[str, Fragment] = {}
        self._unheeded: dict[str, Fragment] = {}
        self.obstacles: dict[str, TinbergenError] = {}

    @property
    def now(self) -> Options:
        """Those in force at this point."""
        return dict(self._values)

    def read_command(self, head: Fragment) -> None:
        """Take in the options of a statement."""
        keyword = head.word.lower()
        if keyword == "unit_root_vars":
            self._values["diffuse_filter"] = head[:0]
        elif keyword in keywords.SHARING_OPTIONS:
            for name, value in head.options().items():
                if name in names.LASTING:
                    self._set(name, value)
        elif keyword in keywords.SETTING_OPTIONS:
            self._values.pop("order", None)  # Each command starts from its own default.
            options = head.options()
            if keyword == "osr":  # Its tolerance is that of the optimiser.
                options.pop("tolf", None)
            for name, value in options.items():
                self._set(name, value)

    def read_field(self, statement: Fragment, is_certain: bool) -> bool:
        """Take in an assignment to ``options_`` or a harmless field of ``M_``, if this is one."""
        if not (match := _FIELD.match(statement.text)):
            return False
        structure, field, index, operator = match.groups()
        if structure == "M_":
            return field.partition(".")[0] in names.HARMLESS_MODEL_FIELDS
        name = names.FIELD_OPTIONS.get(field, field)
        is_misspelt = field in names.FIELD_OPTIONS.values()  # MATLAB just makes a new field.
        if name in names.LASTING | names.REFUSED.keys() and not is_misspelt:
            value = self._value(statement[match.end() :])
            if value is not None and is_certain and not (index or operator):
                # The field dsge_var is a switch, and the option of that name a weight.
                self._set(name, value[:0] if name == "dsge_var" and str(value) == "1" else value)
                return True
            if name in names.OF_THE_LIKELIHOOD | names.REFUSED.keys():
                cause = f"the value of options_.{field} depends on MATLAB code, which is never run"
                self.obstacles[name] = TinbergenError(cause, "Write a number.", statement.place)
        elif field.partition(".")[0].lower() in names.HARMLESS:
            return True
        self._unheeded[f"options_.{field}"] = statement
        return True

    def warn_of_unheeded(self) -> None:
        """Name, once, each option so far that is neither honoured nor known to be harmless."""
        for name, where in self._unheeded.items():
            usual = "so Dynare's results may differ"
            consequence = names.CONSEQUENCES.get(name.removeprefix("options_."), usual)
            warn(f"{name} is not applied: {consequence}", where.place)
        self._unheeded.clear()

    def _set(self, name: str, value: Fragment) -> None:
        self._values[name] = value
        self.obstacles.pop(name, None)
        if name == "bandpass_filter" and str(value).startswith("["):
            self._values["passband"] = value
        if name not in _KNOWN and is_on(self._values, name):
            self._unheeded[name] = value

    def _value(self, formula: Fragment) -> Fragment | None:
        """A field's value as it would be written in a command; None if only MATLAB knows it."""
        if _LITERAL.fullmatch(str(formula)):
            return formula
        try:
            entry = self._workspace.entry(parse(formula, "expression"))
        except TinbergenError:
            return None
        if not isinstance(entry, Known):
            return None
        return Fragment(repr(entry.value).removesuffix(".0"), formula.offset, formula.listing)
