"""Cuts the text into statements, and tells Dynare's from MATLAB's the way Dynare does.

A statement that begins with a keyword or a declared name is Dynare's and runs to its semicolon.
Any other is MATLAB, and ends with its line at the latest.
"""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass
from enum import Enum, auto

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.models.declarations import is_declaration
from tinbergen.models.modfile.keywords import BLOCKS, COMMANDS, DECLARATIONS
from tinbergen.models.modfile.text import Fragment, Listing

_COMMENT = r"(?P<comment>//[^\n]*|%[^\n]*|/\*.*?(?:\*/|\Z))"
_BETWEEN = re.compile(rf"{_COMMENT}|[\s;,]+", re.DOTALL)
_DYNARE = re.compile(rf"""{_COMMENT}|'[^'\n]*'|"[^"\n]*"|\$[^$]*\$|;""", re.DOTALL)
_MATLAB = re.compile(
    rf"""{_COMMENT}|(?P<continued>\.\.\.[^\n]*\n)|(?<![\w)\]}}.'])'(?:[^'\n]|'')*'|"[^"\n]*"|"""
    r"[][(){};,\n]",
    re.DOTALL,
)
_START = re.compile(r"([A-Za-z_]\w*)[ \t]*(=(?!=)|\.|)", re.ASCII)
_NEXT_LINE = re.compile(r"\n[ \t]*([A-Za-z_]\w*)[ \t]*(=(?!=))?", re.ASCII)
_VERBATIM_END = re.compile(r"end[ \t]*;", re.IGNORECASE)
_DECLARATION = re.compile(r"//%\s*([A-Za-z_].*)")
_QUOTED = r"""(?<!\w)(?P<quoted>'[^']*'|"[^"]*")"""
_REMARK = re.compile(rf"{_QUOTED}|//.*|/\*.*?\*/|(?<=[\s;])%+\s*[^\W\d].*")
_REMARK_ON_LABEL = re.compile(rf"{_QUOTED}|(?<=[\s;])//.*")  # It may hold a % or an address.
_NEAR_DECLARATION = re.compile(r"(/{2,}\s+%+|/{3,}%+|//%{2,}|%+\s*//+|/\*\s*%)\s*([A-Za-z_].*)")


class Language(Enum):
    """How a statement is to be read."""

    COMMAND = auto()
    ASSIGNMENT = auto()
    """To a declared name."""
    MATLAB = auto()


@dataclass(frozen=True)
class Statement:
    """A statement without its semicolon. A block also has its entries."""

    language: Language
    head: Fragment
    entries: tuple[Fragment, ...] = ()
    follows_matlab: bool = False
    """Whether it stands on a line that Dynare hands to MATLAB whole."""

    @property
    def keyword(self) -> str:
        """Dynare's keywords ignore case."""
        return self.head.word.lower()


class Scanner:
    """Iterates over statements. ``declared`` may grow meanwhile.

    Attributes:
        declarations: The ``//% key = value`` comments passed so far.
    """

    def __init__(self, listing: Listing, declared: Container[str]) -> None:
        self.declarations: list[tuple[str, Place]] = []
        self._listing, self._text, self._declared = listing, listing.text, declared
        self._position = 0
        self._matlab_until = -1

    def __iter__(self) -> Iterator[Statement]:
        while self._skip_blank():
            start = _START.match(self._text, self._position)
            word, after = start.groups() if start else ("", "")
            keyword = "" if after else word.lower()
            if word in self._declared and after == "=":
                follows = self._position < self._matlab_until
                yield Statement(Language.ASSIGNMENT, self._dynare(), follows_matlab=follows)
            elif keyword == "verbatim":
                yield from self._verbatim()
            elif keyword in BLOCKS:
                head = self._dynare()
                yield Statement(Language.COMMAND, head, tuple(self._entries(head)))
            elif keyword in COMMANDS:
                yield Statement(Language.COMMAND, self._command())
            elif word in self._declared and not after:
                yield Statement(Language.ASSIGNMENT, self._dynare())
            else:
                yield Statement(Language.MATLAB, self._matlab())

    def matlab_statements(self) -> Iterator[Fragment]:
        """Read the whole text as MATLAB."""
        while self._skip_blank():
            yield self._matlab()

    def _matlab(self) -> Fragment:
        """Up to a semicolon, comma or line end that stands outside all brackets."""
        blanks, brackets = [], []
        for match in _MATLAB.finditer(self._text, self._position):
            if match.lastgroup:
                blanks.append(match)
            elif match[0] in "([{":
                brackets.append(match)
            elif match[0] in ")]}":
                del brackets[-1:]
            elif match[0] in ";,\n" and not (brackets and _holds_open(brackets[-1][0], match[0])):
                line_end = self._text.find("\n", match.start())
                self._matlab_until = line_end if line_end >= 0 else len(self._text)
                return self._cut(match.start(), blanks)
        if brackets and brackets[0][0] != "(":
            place = self._listing.place(brackets[0].start())
            raise TinbergenError(f"the '{brackets[0][0]}' is never closed", place=place)
        return self._cut(len(self._text), blanks)

    def _dynare(self) -> Fragment:
        blanks = []
        for match in _DYNARE.finditer(self._text, self._position):
            if match.lastgroup:
                blanks.append(match)
            elif match[0] == ";":
                return self._cut(match.start(), blanks)
        fragment = self._cut(len(self._text), blanks)
        if str(fragment).lower() == "end":
            return fragment
        raise TinbergenError("the statement has no closing semicolon", "Add ';'.", fragment.place)

    def _command(self) -> Fragment:
        """Without its semicolon, a command that is only skipped would take the next one along."""
        command = self._dynare()
        if command.word.lower() in DECLARATIONS:
            return command
        for word, equals in _NEXT_LINE.findall(command.rest.bracketed()[1].text):
            if equals if word in self._declared else word.lower() in COMMANDS | BLOCKS:
                cause = f"missing semicolon before '{word}'"
                raise TinbergenError(cause, "End this statement with ';'.", command.place)
        return command

    def _entries(self, head: Fragment) -> Iterator[Fragment]:
        if str(head.rest.bracketed()[1]):
            raise TinbergenError(f"missing semicolon after '{head.word}'", "Add ';'.", head.place)
        while self._skip_blank():
            entry = self._dynare()
            word = entry.word.lower()
            if word == "end" and str(entry.rest):
                raise TinbergenError("missing semicolon after 'end'", "Add ';'.", entry.place)
            if word == "end":
                return
            if last := re.search(r"\send\s*$", entry.text, re.IGNORECASE):
                place = entry[len(entry.text[: last.start()].rstrip()) - 1 :].place
                raise TinbergenError("missing semicolon before 'end'", "Add ';'.", place)
            if word in BLOCKS and entry.word not in self._declared and not str(entry.rest):
                break
            yield entry
        raise TinbergenError(f"the {head.word} block is never closed", "Add 'end;'.", head.place)

    def _verbatim(self) -> Iterator[Statement]:
        head = self._dynare()
        while self._skip_blank():
            if end := _VERBATIM_END.match(self._text, self._position):
                self._position = end.end()
                return
            yield Statement(Language.MATLAB, self._matlab())
        raise TinbergenError("the verbatim block is never closed", "Add 'end;'.", head.place)

    def _skip_blank(self) -> bool:
        """Move to the next statement, if there is one."""
        while match := _BETWEEN.match(self._text, self._position):
            self._note(match)
            self._position = match.end()
        return self._position < len(self._text)

    def _cut(self, end: int, blanks: list[re.Match[str]]) -> Fragment:
        start = position = self._position
        parts = []
        for match in blanks:
            self._note(match)
            parts += [self._text[position : match.start()], " " * len(match[0])]
            position = match.end()
        self._position = end + 1
        return Fragment("".join([*parts, self._text[position:end]]), start, self._listing)

    def _note(self, comment: re.Match[str]) -> None:
        if comment[0].startswith("/*") and not comment[0][2:].endswith("*/"):
            place = self._listing.place(comment.start())
            raise TinbergenError("the comment is never closed", "Add '*/'.", place)
        if declaration := _DECLARATION.match(comment[0]):
            line = Fragment("", comment.start(), self._listing).place
            self.declarations.append((_without_remark(declaration[1]), line))
        elif (near := _NEAR_DECLARATION.match(comment[0])) and is_declaration(near[2]):
            line = Fragment("", comment.start(), self._listing).place
            cause = f"'{comment[0].strip()}' is read as a comment"
            warn(f"{cause}; a declaration begins with //%, with no space", line)


def _without_remark(declaration: str) -> str:
    """A declaration may end in a comment of its own."""
    remark = _REMARK_ON_LABEL if declaration.split()[0] == "label" else _REMARK
    return remark.sub(lambda match: match["quoted"] or " ", declaration).strip()


def _holds_open(bracket: str, separator: str) -> bool:
    """In MATLAB only a matrix or a cell array goes on over the end of a line."""
    return bracket != "(" or separator != "\n"
