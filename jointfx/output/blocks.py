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
    anchor: str = ""  # for links within a report


@dataclass(frozen=True)
class Paragraph:
    text: str
    role: Literal["body", "answer", "verdict", "note", "warning"] = "body"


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


@dataclass(frozen=True)
class Answer:
    """What a report opens with."""

    lead: str
    points: Sequence[str] = ()
    note: str = ""

    @property
    def text(self) -> str:
        return " ".join(filter(None, [self.lead, *self.points, self.note]))


@dataclass(frozen=True)
class Alerts:
    """Warnings in a line each, with a link to the heading over their full text."""

    title: str
    lines: Sequence[str]
    anchor: str


@dataclass(frozen=True)
class Fold:
    """Closed on a screen until it is clicked, and always open in print."""

    title: str
    blocks: Sequence["Block"]


TextBlock = Heading | Paragraph | Table
Block = TextBlock | Figure | Listing | Answer | Alerts | Fold
