"""Rows of text to a Table: find the header, skip empty rows, and keep the wanted columns."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from jointfx.io.cells.numbers import Notation, parse_numbers
from jointfx.io.table import TEXT, RawColumn, ReadOptions

Row = tuple[int, Sequence[str]]  # its line, and its fields

HEAD_ROWS = 200  # the header is looked for among these
_CELLS_AT_A_TIME = 20_000


def is_blank(fields: Sequence[str]) -> bool:
    return not "".join(fields).strip(" \t\r\n\0\x1a\u00a0")


def named_width(fields: Sequence[str]) -> int:
    """The number of fields, without the empty ones at the end."""
    return max((position + 1 for position, text in enumerate(fields) if text.strip()), default=0)


def usual_width(rows: Sequence[Row]) -> tuple[int, int]:
    """The commonest number of fields, and how many rows have it."""
    widths = Counter(len(fields) for _, fields in rows)
    return max(widths.items(), key=lambda item: (item[1], item[0]), default=(0, 0))


def find_header(head: Sequence[Row], options: ReadOptions) -> int:
    """The row that names most of the wanted columns; failing that, the first that is about as full as the table."""
    matches = [options.matches(fields) for _, fields in head]
    if max(matches) > 1:
        return matches.index(max(matches))
    filled = [sum(bool(text.strip()) for text in fields) for _, fields in head]
    usual = sorted(filled)[len(filled) // 2]
    first = next(index for index, count in enumerate(filled) if count >= min(usual, max(2, 0.7 * usual)))
    below = list(head[first + 1][1]) if first + 1 < len(head) and filled[first + 1] > filled[first] else []
    return first + 1 if below and np.isnan(parse_numbers(below, Notation()).values).all() else first


def collect(
    rows: Iterable[Row], header: Sequence[str], options: ReadOptions, source: str
) -> tuple[dict[int, RawColumn], np.ndarray]:
    """The wanted columns and each row's line. Only a few rows are Python objects at any time."""
    pieces: dict[int, list[np.ndarray]] = {position: [np.empty(0, TEXT)] for position in options.positions(header)}
    lines, count = [np.empty(0, np.int64)], 0
    rows = islice(rows, options.max_rows + (not options.sample))
    while batch := list(islice(rows, 1 + _CELLS_AT_A_TIME // len(header))):
        options.check_size(count := count + len(batch), source)
        lines.append(np.array([line for line, _ in batch]))
        for position, column in pieces.items():
            column.append(np.array([fields[position] for _, fields in batch], TEXT))
    return {position: RawColumn(np.concatenate(pieces.pop(position))) for position in list(pieces)}, np.concatenate(
        lines
    )
