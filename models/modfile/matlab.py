"""Decides what a MATLAB statement in a model file means for the calibration. None is ever run.

Scalar arithmetic, ``set_param_value`` and ``if`` on known numbers are followed. A name that any
other statement assigns has no value. A statement that could reach Dynare's own state is refused.
"""

import re
from collections.abc import Container
from enum import Enum, auto
from pathlib import Path

from tinbergen.base.errors import TinbergenError
from tinbergen.base.expression import Expression
from tinbergen.models.modfile.keywords import words
from tinbergen.models.modfile.syntax import parse
from tinbergen.models.modfile.text import Fragment, read_lines
from tinbergen.models.modfile.workspace import Entry, Known, Workspace, from_matlab

_ASSIGNMENT = re.compile(r"(\[[^=]*\]|[A-Za-z_][\w.]*(?:\s*[({].*?[)}][\w.]*)*)\s*[-+*/^]?=(?!=)")
_STRING = re.compile(r"""(?<![\w)\]}.'])'[^']*'|"[^"]*\"""")
_CALL = re.compile(r"(?<![\w.])[A-Za-z_]\w*")
_STATE = re.compile(
    r"M_(?!\.(\w*names\w*|\w+_tex|dname|fname|irfs?)\b)\b|Sigma_e\b|estim_params_\b|"
    r"oo_(\s*$|\.(exo_)?steady_state\b)|"
    r"options_(\s*$|\.(loglinear|logged_steady_state|partial_information)\b)"
)
_LIKELIHOOD = re.compile(
    r"options_\.(datafile|first_obs|nobs|presample|prefilter|logdata|lik_init|varobs|dsge_var|"
    r"xls_sheet|xls_range|endogenous_prior|trend_coeffs)\b"
)
_REACHING = words(
    """eval evalc evalin assignin feval run source set_param_value set_shock_stderr_value
    set_all_parameters set_parameters"""
)
HARMLESS = words(
    """addpath axis bar box break cd clc clear clearvars clf close colormap continue datatomfile
    dbstop delete diary disp display drawnow dynare_version dyntable echo error assert fclose
    figure format fprintf global grid hold legend line mkdir more orient path pause pkg plot
    print printf rand randn rmpath rng save saveas set set_dynare_seed skipline sprintf subplot
    tic title toc warning who whos xlabel xlim ylabel ylim collect_latex_files
    write_latex_definitions write_latex_parameter_table write_latex_prior_table options_ oo_
    M_"""
)
OPENERS = ("if", "for", "parfor", "while", "switch", "try", "function")
CLOSERS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
BRANCHING = (*OPENERS, *CLOSERS, "elseif", "else", "case", "otherwise", "catch")


def arithmetic(formula: Fragment) -> Expression | None:
    """The tree of a formula, if it is no more than scalar arithmetic."""
    text = re.sub(r"(?<!\d)\.(?=[*/^])", " ", formula.text).replace("~=", "!=")
    try:
        return parse(Fragment(text, formula.offset, formula.listing), "expression")
    except TinbergenError:
        return None


def assigned(statement: Fragment) -> list[str]:
    """What a statement assigns to, with fields but without indices."""
    if not (match := _ASSIGNMENT.match(_STRING.sub("''", str(statement)))):
        return []
    target, count = match[1], 1
    while count:
        target, count = re.subn(r"\([^()]*\)|\{[^{}]*\}", "", target)
    return re.findall(r"(?<![\w.])[A-Za-z_][\w.]*", target)


def parameter_setting(statement: Fragment) -> tuple[str, Fragment] | None:
    """The name and the formula in ``set_param_value('name', formula)``."""
    first, *others = statement.rest.bracketed()[0].split()
    name = re.fullmatch(r"""['"](\w+)['"]""", str(first))
    return (name[1], others[0]) if name and len(others) == 1 else None


class Flow(Enum):
    """Whether the statements at some point of the file are carried out."""

    RUNS = auto()
    UNKNOWN = auto()
    """In a loop, or under a condition whose value only MATLAB knows."""
    NOT_YET = auto()
    """In a false branch; a later one may be true."""
    PASSED = auto()
    """In a branch after the true one."""


class Effect(Enum):
    """What a statement does to the result."""

    FOLLOWED = auto()
    NONE = auto()
    LIKELIHOOD = auto()
    CALIBRATION = auto()
    """It could change the calibration in a way that cannot be followed."""


class Matlab:
    """Follows the MATLAB statements of one file, in order."""

    def __init__(self, workspace: Workspace, declared: Container[str], folder: Path | None) -> None:
        self._workspace, self._declared, self._folder = workspace, declared, folder
        self._open: list[Flow] = []

    @property
    def is_dead(self) -> bool:
        """Whether the current statement is certainly not carried out."""
        return Flow.NOT_YET in self._open or Flow.PASSED in self._open

    @property
    def is_uncertain(self) -> bool:
        """Whether it is unknown how often the current statement is carried out."""
        return Flow.UNKNOWN in self._open

    def read(self, statement: Fragment) -> Effect:
        """Take in one statement."""
        word = statement.word
        if word in BRANCHING:
            return self._branch(word, statement.rest)
        if self.is_dead:
            return Effect.NONE
        if word == "set_param_value":
            return self._set_parameter(statement)
        code = _STRING.sub("''", str(statement))
        if any(name in _REACHING or self._file_reaches(name) for name in _CALL.findall(code)):
            return Effect.CALIBRATION
        if targets := assigned(statement):
            return self._assign(targets, statement)
        if word == "load":
            self._workspace.loaded = statement.place
            for name in list(self._workspace.entries):
                self._forget(name, statement)
            return Effect.NONE
        shown = word in self._workspace.entries if word else "=" not in code
        return Effect.NONE if shown or word in HARMLESS else Effect.CALIBRATION

    def _entry(self, name: str, formula: Fragment) -> Entry:
        if (expression := arithmetic(formula)) is None:
            return from_matlab(name, formula.place)
        return self._workspace.entry(expression)

    def _holds(self, condition: Fragment) -> bool | None:
        """Whether comparisons joined by ``&&`` and ``||`` hold; None if only MATLAB knows."""
        if "&&" in condition.text or "||" in condition.text:
            inside, after = condition.bracketed()
            condition = condition if str(after) else inside
        for operator, combine in (("||", any), ("&&", all)):
            if len(parts := condition.split(operator)) > 1:
                values = [self._holds(part) for part in parts]
                return None if None in values else combine(values)
        entry = self._entry("if", condition)
        return bool(entry.value) if isinstance(entry, Known) else None

    def _branch(self, word: str, rest: Fragment) -> Effect:
        if word in CLOSERS:
            self._open = self._open[:-1]
            return Effect.FOLLOWED
        if word in OPENERS:
            self._open.append(Flow.NOT_YET if word == "if" else Flow.UNKNOWN)
        if word in ("for", "parfor") and (counter := rest.bracketed()[0].word or rest.word):
            self._forget(counter, rest)
        if not self._open or self._open[-1] is Flow.UNKNOWN:
            return Effect.NONE
        if self._open[-1] is not Flow.NOT_YET:
            self._open[-1] = Flow.PASSED
        elif word == "else":
            self._open[-1] = Flow.RUNS
        elif (holds := self._holds(rest)) is not None:
            self._open[-1] = Flow.RUNS if holds else Flow.NOT_YET
        else:
            self._open[-1] = Flow.UNKNOWN
            # 'if a b = 1' is a condition and a statement, which nothing separates.
            return Effect.CALIBRATION if re.search(r"[^=~!<>]=[^=]", rest.text) else Effect.NONE
        return self.read(rest) if word == "else" and str(rest) else Effect.FOLLOWED

    def _set_parameter(self, statement: Fragment) -> Effect:
        setting = parameter_setting(statement)
        if self.is_uncertain or setting is None or setting[0] not in self._declared:
            return Effect.CALIBRATION
        self._workspace.assign(setting[0], self._entry(*setting))
        return Effect.FOLLOWED

    def _assign(self, targets: list[str], statement: Fragment) -> Effect:
        if any(_STATE.match(target) or target in self._declared for target in targets):
            return Effect.CALIBRATION
        left = statement.text.partition("=")[0]
        if left.strip().isidentifier() and not self.is_uncertain:
            entry = self._entry(targets[0], statement[len(left) + 1 :])
            self._workspace.assign(targets[0], entry)
            return Effect.FOLLOWED if isinstance(entry, Known) else Effect.NONE
        for target in targets:
            self._forget(target.partition(".")[0], statement)
        return Effect.LIKELIHOOD if any(map(_LIKELIHOOD.match, targets)) else Effect.NONE

    def _forget(self, name: str, statement: Fragment) -> None:
        if name not in self._declared and not self.is_dead:
            self._workspace.assign(name, from_matlab(name, statement.place))

    def _file_reaches(self, name: str) -> bool:
        """Whether a function beside the model could write to Dynare's state."""
        if self._folder is None or len(name) > 63 or not (self._folder / f"{name}.m").is_file():
            return False
        text = "\n".join(line.text or "" for line in read_lines(self._folder / f"{name}.m"))
        return bool(re.search(r"\b(global|assignin|evalin|set_param_value)\b", text))
