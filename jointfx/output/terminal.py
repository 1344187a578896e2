"""Results and warnings on a terminal or in a log."""

from collections.abc import Iterable, Iterator, Sequence

import rich.table
from rich.box import Box
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from jointfx.core.errors import CodedWarning, to_act_on
from jointfx.output.blocks import Heading, Paragraph, Table, TextBlock
from jointfx.output.presenters import presenter
from jointfx.output.text import printable
from jointfx.results.base import Results

_WIDEST = 100  # longer lines of prose are hard to read
_GAP = 2
_RULED_HEADER = Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)
_SQUEEZED = 15  # names wrap down to this width before a table is split


def print_results(results: Results, console: Console, explain: bool = False) -> None:
    print_blocks(presenter(results).summary(results, explain), console)


def print_warnings(warnings: Iterable[CodedWarning], console: Console) -> None:
    page = _Page(console)
    for warning in to_act_on(warnings):
        label = f"Warning [{warning.code}]:"
        first, *rest = page.wrap(f"{label} {warning.message}", page.width - 2)
        opening = Text(first)
        opening.stylize("yellow", 0, len(label))
        page.print([opening, *(Text(f"  {line}") for line in rest)])


def print_blocks(blocks: Iterable[TextBlock], console: Console) -> None:
    page = _Page(console)
    previous = None
    for block in blocks:
        runs_on = isinstance(block, Paragraph) and (
            isinstance(previous, Heading) or (isinstance(previous, Paragraph) and previous.role == block.role)
        )
        if previous and not runs_on:
            page.print([Text()])
        page.print(page.lines(block))
        previous = block


class _Page:
    """Chooses the widths of a table's columns, because rich would shorten or fold numbers that do not fit."""

    def __init__(self, console: Console) -> None:
        self.console = console
        self.width = max(min(console.width, _WIDEST), 30)

    def print(self, lines: Iterable[Text]) -> None:
        for line in lines:
            self.console.print(line, soft_wrap=True)

    def safe(self, text: str) -> str:
        encoding = self.console.encoding
        return printable(text).encode(encoding, "backslashreplace").decode(encoding)

    def wrap(self, text: str, width: int) -> list[str]:
        return [line.plain.rstrip() for line in Text(self.safe(text)).wrap(self.console, width, overflow="fold")]

    def prose(self, text: str, style: str = "") -> list[Text]:
        return [Text(line, style) for line in self.wrap(text, self.width)] if text else []

    def lines(self, block: TextBlock) -> Iterator[Text]:
        if isinstance(block, Table):
            yield from self.table(block)
        elif isinstance(block, Paragraph):
            yield from self.prose(block.text, "bold" if block.role == "answer" else "")
        else:
            yield from (lines := self.prose(block.text, "bold"))
            if block.level < 3:
                yield Text("=" * max((line.cell_len for line in lines), default=0))

    def table(self, table: Table) -> Iterator[Text]:
        yield from self.prose(table.title, "bold")
        columns = [[self.safe(cell) for cell in column] for column in zip(table.header, *table.rows, strict=True)]
        for number, widths in enumerate(self.parts(columns, table.labels)):
            if number:
                yield Text()
            grid = rich.table.Table(
                box=_RULED_HEADER, show_edge=False, padding=(0, 1, 0, 0), header_style="", border_style="dim"
            )
            for index, width in widths.items():
                used = max([1, *(cell_len(line) for cell in columns[index] for line in self.wrap(cell, width))])
                grid.add_column(
                    Text(columns[index][0]),
                    justify="left" if index < table.labels else "right",
                    width=used,
                    overflow="fold",
                )
            for row in range(len(table.rows)):
                grid.add_row(
                    *(Text(columns[index][row + 1]) for index in widths), style="bold" * (row in table.stressed)
                )
            for segments in self.console.render_lines(grid, self.console.options.update_width(10_000), pad=False):
                line = Text.assemble(*((segment.text, segment.style or "") for segment in segments))
                yield line[: len(line.plain[:-1].rstrip())]  # without the last column's padding
        yield from self.prose(table.note)

    def parts(self, columns: Sequence[Sequence[str]], labels: int) -> Iterator[dict[int, int]]:
        """The width of each column, in as many side-by-side parts as the page needs. Each repeats the labels."""
        full = [max(map(cell_len, column)) for column in columns]
        least = [
            max(min(full[index], _SQUEEZED), 1) if index < labels else _unbroken_width(column)
            for index, column in enumerate(columns)
        ]
        part = dict(enumerate(least[:labels]))
        for index in range(labels, len(columns)):
            if len(part) > labels and self.room(part) < _GAP + least[index]:
                yield self.widened(part, full, labels)
                part = dict(enumerate(least[:labels]))
            part[index] = least[index]
        yield self.widened(part, full, labels)

    def room(self, widths: dict[int, int]) -> int:
        return self.width - sum(widths.values()) - _GAP * (len(widths) - 1)

    def widened(self, widths: dict[int, int], full: Sequence[int], labels: int) -> dict[int, int]:
        """Give the spare room to labels that would wrap, then to headers."""
        for indices in (range(labels), list(widths)):
            while self.room(widths) > 0 and (short := [index for index in indices if widths[index] < full[index]]):
                widths[min(short, key=lambda index: widths[index])] += 1
        return widths


def _unbroken_width(column: Sequence[str]) -> int:
    """The least width that breaks no number, nor any ordinary word of the column's header."""
    header, *numbers = column
    return max([1, *map(cell_len, numbers), *(min(cell_len(word), _SQUEEZED) for word in header.split())])
