"""The text of a model, and pieces of it that remember which file and line they came from."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.base.limits import Limit
from tinbergen.data.files.encoding import decode

_NESTING = re.compile(r"""'[^'\n]*'|"[^"\n]*"|[][(){},]|&&|\|\|""")
_WORD = re.compile(r"\s*([A-Za-z_]\w*)", re.ASCII)


def read_lines(path: Path, cited: Place | None = None) -> list[Place]:
    """The lines of a file, each as a place with text."""
    try:
        with path.open("rb") as file:
            content = file.read(Limit.TEXT.value[0] + 1)
    except OSError as error:
        raise TinbergenError(f"cannot read '{path}': {error.strerror}", place=cited) from None
    Limit.TEXT.enforce(len(content), Place(str(path)))
    text = decode(content)
    if "\0" in text:
        raise TinbergenError("this is not a text file", "Give a .mod file.", Place(str(path)))
    return split_lines(text.removesuffix("\x1a"), str(path))


def split_lines(text: str, source: str) -> list[Place]:
    """Number the lines. Unlike ``str.splitlines``, no character in a comment can end one."""
    lines = re.split(r"\r\n|\r|\n", text)
    return [Place(source, number, text=line) for number, line in enumerate(lines, 1)]


class Listing:
    """Lines from any number of files, joined into one text."""

    def __init__(self, lines: Iterable[Place]) -> None:
        self.lines = list(lines)
        texts = [line.text or "" for line in self.lines]
        self.text = "\n".join(texts)
        self._starts = [0, *accumulate(len(text) + 1 for text in texts)][:-1]

    def place(self, offset: int) -> Place:
        """Where the character at this offset of the text was written."""
        index = bisect_right(self._starts, offset) - 1
        line = self.lines[index]
        return Place(line.source, line.line, offset - self._starts[index] + 1, line.text)


@dataclass(frozen=True)
class Fragment:
    """A stretch of a listing, with its comments blanked."""

    text: str
    offset: int
    listing: Listing

    def __getitem__(self, span: slice) -> Fragment:
        return Fragment(self.text[span], self.offset + (span.start or 0), self.listing)

    def __str__(self) -> str:
        return " ".join(self.text.split())

    @property
    def place(self) -> Place:
        """The line on which the fragment begins."""
        start = self.listing.place(self.offset + len(self.text) - len(self.text.lstrip()))
        return Place(start.source, start.line, text=start.text)

    @property
    def word(self) -> str:
        """The leading name, if there is one."""
        return match[1] if (match := _WORD.match(self.text)) else ""

    @property
    def rest(self) -> Fragment:
        """What follows the leading name."""
        return self[match.end() :] if (match := _WORD.match(self.text)) else self

    def split(self, separator: str = ",") -> list[Fragment]:
        """Cut at the commas, or at ``&&`` or ``||``, that stand outside all brackets and quotes."""
        parts, start, depth = [], 0, 0
        for match in _NESTING.finditer(self.text):
            depth += (match[0] in "([{") - (match[0] in ")]}")
            if match[0] == separator and depth == 0:
                parts.append(self[start : match.start()])
                start = match.end()
        return [*parts, self[start:]]

    def bracketed(self) -> tuple[Fragment, Fragment]:
        """The inside of the leading parentheses, empty if there are none, and what follows."""
        if not self.text.lstrip().startswith("("):
            return self[:0], self
        depth = 0
        for match in _NESTING.finditer(self.text):
            depth += (match[0] in "([{") - (match[0] in ")]}")
            if depth == 0:
                return self[self.text.index("(") + 1 : match.start()], self[match.end() :]
        raise TinbergenError("a parenthesis is never closed", "Add the ')'.", self.place)

    def options(self) -> dict[str, Fragment]:
        """The ``(name = value, flag)`` list after a command's name; a flag's value is empty."""
        parts = self.rest.bracketed()[0].split()
        return {
            part.word.lower(): part.rest[part.rest.text.find("=") + 1 :]
            for part in parts
            if part.word
        }
