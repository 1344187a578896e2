"""Rows of text to a Table: find the header, skip empty rows, and keep the wanted columns."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from operator import itemgetter

import numpy as np

from jointfx.io.cells.numbers import Notation, parse_numbers
from jointfx.io.table import TEXT, RawColumn, ReadOptions, too_large

Row = tuple[int, Sequence[str]]  # its line, and its fields

HEAD_ROWS = 200  # the header is looked for among these
_ROWS_AT_A_TIME = 256
_MAX_EMPTY_ROWS = 2_000_000  # besides two after each row; a spreadsheet may export a million


def is_blank(fields: Sequence[str]) -> bool:
    return not "".join(fields).strip(" \t\r\n\0\x1a\u00a0")


def without_blanks(rows: Iterable[Row], source: str) -> Iterator[Row]:
    allowed = _MAX_EMPTY_ROWS
    for row in rows:
        fields = row[1]
        if fields and (fields[0].isalnum() or not is_blank(fields)):
            allowed += 2
            yield row
        elif (allowed := allowed - 1) < 0:
            raise too_large(source, _MAX_EMPTY_ROWS, "empty lines")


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
    positions = options.positions(header)
    pieces: list[list[np.ndarray]] = [[np.empty(0, TEXT)] for _ in positions]
    lines, count = [np.empty(0, np.int64)], 0
    wanted = itemgetter(*positions, 0, 0)  # the spare items make it a tuple however few are wanted
    kept = ((line, wanted(fields)) for line, fields in islice(rows, options.max_rows + (not options.sample)))
    while batch := list(islice(kept, _ROWS_AT_A_TIME)):
        options.check_size(count := count + len(batch), source)
        numbers, fields = zip(*batch, strict=True)
        lines.append(np.array(numbers))
        for position, column, texts in zip(positions, pieces, zip(*fields, strict=True), strict=False):
            column.append(options.checked(np.array(texts, TEXT), header[position], source))
    return {position: RawColumn(np.concatenate(pieces.pop(0))) for position in positions}, np.concatenate(lines)
