"""The expressions and statements of the subset."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, Literal

from tinbergen.base.errors import Place, TinbergenError


@dataclass(frozen=True, eq=False)
class Node:
    """Any part of a tree."""


@dataclass(frozen=True, eq=False)
class Constant(Node):
    """A number, a matrix of plain numbers, or a text."""

    value: Any


@dataclass(frozen=True, eq=False)
class Subscript(Node):
    """``(i, j)``, ``{i}`` or ``.field``, whose one argument is the field's name."""

    kind: Literal["(", "{", "."]
    arguments: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Reference(Node):
    """A variable or a call, which look alike. In a subscript, ``end`` and ``:`` are names too."""

    name: str
    subscripts: tuple[Subscript, ...] = ()

    @property
    def path(self) -> str:
        """The name with its leading fields, as in ``M_.params``."""
        parts = [self.name]
        for subscript in self.subscripts:
            if subscript.kind != "." or not isinstance(subscript.arguments[0], Constant):
                break
            parts.append(str(subscript.arguments[0].value))
        return ".".join(parts)


@dataclass(frozen=True, eq=False)
class Unary(Node):
    """A sign, a negation or a transposition."""

    operator: str
    operand: Node


@dataclass(frozen=True, eq=False)
class Chain(Node):
    """Operations from left to right. It is flat, so that a long sum is not a deep tree."""

    first: Node
    rest: tuple[tuple[str, Node], ...]


@dataclass(frozen=True, eq=False)
class Brackets(Node):
    """``[a b; c d]``, or with braces a cell array."""

    rows: tuple[tuple[Node, ...], ...]
    is_cell: bool


@dataclass(frozen=True, eq=False)
class Anonymous(Node):
    """``@(x) body``; without inputs, ``@name``."""

    inputs: tuple[str, ...] | None
    body: Node


@dataclass(frozen=True, eq=False)
class Statement(Node):
    """Any statement."""

    place: Place


Block = tuple[Statement, ...]


@dataclass(frozen=True, eq=False)
class Assign(Statement):
    """``[a, b] = value``. A statement that is only an expression has no targets."""

    targets: tuple[Reference, ...]
    value: Node


@dataclass(frozen=True, eq=False)
class If(Statement):
    """Conditions with their blocks; that of ``else`` is None. A ``switch`` has a subject."""

    branches: tuple[tuple[Node | None, Block], ...]
    subject: Node | None = None


@dataclass(frozen=True, eq=False)
class Loop(Statement):
    """``for counter = over``, or without a counter ``while over``."""

    counter: str | None
    over: Node
    body: Block


@dataclass(frozen=True, eq=False)
class Try(Statement):
    """``try body catch handler end``."""

    body: Block
    handler: Block


@dataclass(frozen=True, eq=False)
class Jump(Statement):
    """``break``, ``continue`` or ``return``."""

    word: str


@dataclass(frozen=True, eq=False)
class Function(Statement):
    """A definition."""

    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    body: Block


@dataclass(frozen=True, eq=False)
class Unreadable(Node):
    """Text that is beyond the grammar, with the names that occur in it."""

    error: TinbergenError
    names: tuple[Reference, ...]


def walk(root: Node | tuple[Any, ...]) -> Iterator[Node]:
    """Every node of a tree or a block."""
    stack: list[Any] = [root]
    while stack:
        item = stack.pop()
        if isinstance(item, tuple):
            stack.extend(item)
        elif isinstance(item, Node):
            yield item
            stack.extend(getattr(item, field.name) for field in fields(item))
