"""The parts of a summary or report. They hold plain text; the terminal and the report each make it safe to show."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from jointfx.output.plots.page import Page


@dataclass(frozen=True)
class Heading:
    text: str
    level: Literal[1, 2, 3] = 2


@dataclass(frozen=True)
class Paragraph:
    text: str
    role: Literal["body", "answer", "note", "warning"] = "body"


@dataclass(frozen=True)
class Table:
    """The first `labels` columns name the row and may wrap. The others hold numbers, which are never cut."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    stressed: Sequence[int] = ()  # rows to show in bold
    note: str = ""


@dataclass(frozen=True)
class Figure:
    drawings: Sequence["Page"]
    caption: str = ""
    narrow: Sequence["Page"] = ()  # shown in their place on a phone
    tiled: bool = False  # small drawings, side by side where there is room


@dataclass(frozen=True)
class Listing:
    text: str


TextBlock = Heading | Paragraph | Table
Block = TextBlock | Figure | Listing
