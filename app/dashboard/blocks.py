"""What the page is made of. The template shows each block by the name of its class."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from tinbergen.views.table import Table

_PIXELS_PER_INCH = 100
_SAVING: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "",
    "savefig.bbox": "standard",
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}


@dataclass(frozen=True)
class Text:
    """A paragraph, which may answer a question. A ``tone`` of "good" or "warning" sets it off.

    ``see`` is the title of the section that holds its figures.
    """

    text: str
    question: str = ""
    tone: str = ""
    see: str = ""


@dataclass(frozen=True)
class Headline:
    """A rule's coefficients in large type, each with its label, and its equation if known."""

    title: str
    numbers: Mapping[str, str]
    equation: str


@dataclass(frozen=True)
class Bars:
    """A table's numbers as bars, with a colour for each column. As text, they fit any screen."""

    table: Table

    @property
    def rows(self) -> list[tuple[str, list[tuple[str, float]]]]:
        """Each row's label, and for each bar its figure and its share of the longest."""
        values = self.table.frame.iloc[:, 1:].to_numpy(float)
        longest = values[np.isfinite(values)].max(initial=0) or 1
        lengths = np.nan_to_num(values / longest).clip(0, 1).tolist()
        return [
            (label, list(zip(figures, row, strict=True)))
            for (label, *figures), row in zip(self.table.cells[1:], lengths, strict=True)
        ]


@dataclass(frozen=True)
class Lead:
    """The first screen: a rule, a few sentences, and beside them one picture."""

    headline: Headline
    sentences: Sequence[str]
    bars: Bars
    see: str


@dataclass(frozen=True)
class Picture:
    """A figure, as the address of an image. In an image, its text can never become markup."""

    title: str
    note: str
    address: str
    width: int

    @classmethod
    def of(cls, figure: Figure, title: str, note: str = "") -> "Picture":
        """As an SVG drawing."""
        buffer = io.BytesIO()
        with mpl.rc_context(_SAVING), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
            _lay_out(figure)
            figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
        address = data_address(buffer.getvalue(), "image/svg+xml")
        return cls(title, note, address, round(_PIXELS_PER_INCH * figure.get_figwidth()))


def _lay_out(figure: Figure) -> None:
    """Fix the places now, or saving would draw it all twice and place even the empty labels."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0, 0)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)


@dataclass(frozen=True)
class Slides:
    """Small drawings side by side, each of which can be downloaded, above one note."""

    pictures: Sequence[Picture]
    note: str = ""


class Shape(NamedTuple):
    """A line through SVG's ``points``. The style sheet gives each ``kind`` its look."""

    kind: str
    points: str


class Thumbnail(NamedTuple):
    """A small drawing. Each axis maps its labels to how far along it they stand, in per cent."""

    title: str
    shapes: Sequence[Shape]
    across: Mapping[str, float] = {}
    up: Mapping[str, float] = {}


@dataclass(frozen=True)
class Thumbnails:
    """Small drawings that wrap to the screen, under one ``key`` to their kinds of shape."""

    title: str
    note: str
    key: Mapping[str, str]
    drawings: Sequence[Thumbnail]


@dataclass(frozen=True)
class Code:
    """Text to be copied, which can also be downloaded if it has a file name."""

    text: str
    file: str = ""


@dataclass(frozen=True)
class Explorer:
    """The loss surface with its controls. ``content`` is for explorer.js."""

    content: Mapping[str, Any]
    note: str


@dataclass(frozen=True)
class Chart:
    """A test bed's regrets and responses, each with a note. ``content`` is for testbed.js."""

    content: Mapping[str, Any]
    on_regret: str
    on_responses: str


@dataclass(frozen=True)
class Sortable:
    """A table that a reader can sort and filter, with the rank of each cell in its column."""

    table: Table
    ranks: Sequence[Sequence[int | None]]

    @classmethod
    def of(cls, table: Table) -> "Sortable":
        """What is undefined has no rank, and stays last."""
        columns = table.frame.iloc[table.shown_rows].rank(method="min").to_numpy().T
        return cls(table, [[int(x) if x > 0 else None for x in column] for column in columns])


@dataclass(frozen=True)
class Fold:
    """Detail that a reader opens. It is printed unless it is ``only_on_screen``."""

    title: str
    blocks: Sequence["Block"]
    is_open: bool = False
    only_on_screen: bool = False


@dataclass(frozen=True)
class Heading:
    """A heading within a section."""

    text: str


Block: TypeAlias = (
    Text
    | Headline
    | Lead
    | Picture
    | Slides
    | Thumbnails
    | Table
    | Code
    | Explorer
    | Chart
    | Sortable
    | Fold
    | Heading
)


class Section(NamedTuple):
    """An entry of the contents."""

    title: str
    blocks: Sequence[Block]


class Chapter(NamedTuple):
    """The sections about one model, or about all; the only chapter needs no title."""

    title: str
    sections: Sequence[Section]


def tables_in(blocks: Iterable[Block]) -> Iterator[Table]:
    """Every table among these blocks, folded away or not."""
    for block in blocks:
        match block:
            case Table():
                yield block
            case Sortable():
                yield block.table
            case Fold():
                yield from tables_in(block.blocks)


def about(subject: str, blocks: Iterable[Block]) -> Iterator[Block]:
    """With the subject in each caption, and so in each file's name, to tell them from another's."""
    for block in blocks:
        match block:
            case Table() | Picture() | Thumbnails() if subject:
                yield replace(block, title=f"{block.title} ({subject})")
            case Slides() if subject:
                pictures = [replace(x, title=f"{x.title} ({subject})") for x in block.pictures]
                yield replace(block, pictures=pictures)
            case Sortable():
                yield replace(block, table=next(tables_in(about(subject, [block.table]))))
            case Fold() if subject:
                inside = list(about(subject, block.blocks))
                yield replace(block, title=f"{block.title} ({subject})", blocks=inside)
            case _:
                yield block


def data_address(content: bytes | str, media_type: str) -> str:
    """An address that holds its own content."""
    encoded = base64.b64encode(content.encode() if isinstance(content, str) else content)
    return f"data:{media_type};base64,{encoded.decode()}"


def cautions(remarks: Iterable[str]) -> Iterator[Text]:
    """Warnings as paragraphs. Their first word may be a name, so its case is left alone."""
    return (Text(f"{remark.rstrip('.')}.", "Note:", "warning") for remark in remarks)
