"""Reads the formulas in ``NAME_steadystate.m`` as a ``steady_state_model`` block.

The file is never run. What only MATLAB could compute becomes a call to an unknown function: the
steady state is then solved numerically, and a parameter that depends on it is refused.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.base.expression import unparse
from tinbergen.models.modfile import matlab
from tinbergen.models.modfile.contents import Contents, Kind
from tinbergen.models.modfile.scanner import Scanner
from tinbergen.models.modfile.text import Fragment, Listing, read_lines

# The loops with which such files customarily pass values in and out by name.
_READS_PARAMETERS = re.compile(r"=\s*M_\.params\s*\(")
_READS_VARIABLES = re.compile(r"=\s*(ys|exo)\s*\(")
_WRITES_PARAMETERS = re.compile(r"'\s*(M_\.)?params\s*\(")
_WRITES_VARIABLES = re.compile(r"'\s*ys_?\s*\(")
_WRITES_ZEROS = re.compile(r"'\s*ys_?\s*\(.*=\s*0\s*;?\s*'|^ys\s*=\s*zeros\b")


def steady_file_block(path: Path, contents: Contents) -> list[Place]:
    """The lines of the block, each placed at the statement that it stands for."""
    start = Place(str(path), 1)
    if contents.steady_block is not None:
        fix = "Keep only one of the two."
        raise TinbergenError("the model also has a steady_state_model block", fix, start)
    statements = list(_main_function(Listing(read_lines(path))))
    translation = _Translation(contents, [s.text for s, _ in statements if s.word == "eval"])
    lines = [
        replace(statement.place, text=f"{name} = {formula};")
        for statement, is_certain in statements
        for name, formula in translation.read(statement, is_certain)
    ]
    warn(
        "this file is not run: its formulas are read as a steady_state_model block, without any "
        "restrictions that it puts on the parameters, and checked against the equations",
        Place(str(path)),
    )
    return [replace(start, text="steady_state_model;"), *lines, replace(start, text="end;")]


def _main_function(listing: Listing) -> Iterator[tuple[Fragment, bool]]:
    """Its statements, and whether each stands outside every branch and loop."""
    depth = 0
    for number, statement in enumerate(Scanner(listing, ()).matlab_statements()):
        word = statement.word
        if word == "function" and number == 0:
            continue
        if depth == 0 and word in ("function", "return", *matlab.CLOSERS):
            return
        depth += (word in matlab.OPENERS) - (word in matlab.CLOSERS)
        if word in ("else", "try", "otherwise"):
            statement = statement.rest
        if word == "for" or statement.word not in (*matlab.BRANCHING, "return"):
            yield statement, depth == 0


class _Translation:
    def __init__(self, contents: Contents, evals: list[str]) -> None:
        self._kinds = contents.kinds
        self._writes_back = any(map(_WRITES_PARAMETERS.search, evals))
        self._is_ahead_of_reading = any(map(_READS_PARAMETERS.search, evals))
        self._variables = contents.named(Kind.VARIABLE)
        self._renamed: dict[str, str] = {}

    def read(self, statement: Fragment, is_certain: bool) -> list[tuple[str, str]]:
        """The assignments that one statement amounts to."""
        word, text = statement.word, str(statement)
        if _WRITES_ZEROS.search(text):
            return [(name, "0") for name in self._variables] if word == "eval" else []
        if word == "eval" and _READS_PARAMETERS.search(text):
            self._renamed.clear()
            self._is_ahead_of_reading = False
            return []
        if word == "eval" and any(
            pattern.search(text)
            for pattern in (_READS_VARIABLES, _WRITES_PARAMETERS, _WRITES_VARIABLES)
        ):
            return []
        if word == "set_param_value" and (setting := matlab.parameter_setting(statement)):
            if self._kinds.get(setting[0]) is Kind.PARAMETER:
                return [(setting[0], self._formula(setting[1], is_certain))]
        elif targets := matlab.assigned(statement.rest if word == "for" else statement):
            if not re.match(r"M_\b|params\s*\(", text):
                return self._assign(statement, targets, is_certain)
        elif not word or word in self._kinds or word in matlab.HARMLESS:
            return []
        raise TinbergenError(
            "this statement could change the parameters, and MATLAB code is never run",
            "Write the steady state in a steady_state_model block, and remove this file.",
            statement.place,
        )

    def _assign(
        self, statement: Fragment, targets: list[str], is_certain: bool
    ) -> list[tuple[str, str]]:
        left, _, right = statement.text.partition("=")
        value = statement[len(left) + 1 :]
        if statement.word == "ys" and is_certain:
            return self._assign_vector(left, right, value)
        formula = self._formula(value, is_certain and left.strip().isidentifier())
        return [(self._local(target.partition(".")[0]), formula) for target in targets]

    def _assign_vector(self, left: str, right: str, value: Fragment) -> list[tuple[str, str]]:
        """``ys = [c; k]`` and ``ys(2) = k`` name the variables by their order."""
        element = re.fullmatch(r"\s*ys\s*\(\s*(\d+)\s*(,\s*1\s*)?\)\s*", left)
        if element and 1 <= int(element[1]) <= len(self._variables):
            return [(self._variables[int(element[1]) - 1], self._formula(value, True))]
        names = re.findall(r"[\w.]+", right)
        if not re.fullmatch(r"\s*\[[\w\s.,;]*\]'?\s*", right) or len(names) != len(self._variables):
            return []
        held = [(f"ys_{i}_", self._renamed.get(name, name)) for i, name in enumerate(names)]
        return held + [(name, f"ys_{i}_") for i, name in enumerate(self._variables)]

    def _formula(self, value: Fragment, is_readable: bool) -> str:
        expression = matlab.arithmetic(value) if is_readable else None
        if expression is None:
            solver = re.match(r"\s*(fzero|fsolve|csolve|fmin\w+)\b", value.text)
            return f"{solver[1] if solver else 'matlab_code'}(0.5)"
        return re.sub(
            r"\b[A-Za-z_]\w*", lambda m: self._renamed.get(m[0], m[0]), unparse(expression)
        )

    def _local(self, name: str) -> str:
        """A name that the file assigns but does not hand back is its own business."""
        kind = self._kinds.get(name, Kind.VARIABLE)
        is_kept = self._writes_back and not self._is_ahead_of_reading
        if kind is not Kind.VARIABLE and not (kind is Kind.PARAMETER and is_kept):
            self._renamed[name] = f"{name}_local_"
        return self._renamed.get(name, name)
