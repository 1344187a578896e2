"""Text tables. A row whose fields cannot be matched to the header with certainty is refused."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import IO

from jointfx.core.errors import CodedWarning, InputError
from jointfx.core.wording import counted, quoted
from jointfx.io.formats.grid import (
    HEAD_ROWS,
    Row,
    collect,
    find_header,
    is_blank,
    named_width,
    usual_width,
    without_blanks,
)
from jointfx.io.formats.text import ENCODING_ASSUMED, LONGEST_LINE, Encoding, find_encoding, text_lines
from jointfx.io.table import FileFormat, ReadOptions, Table

DELIMITERS = {"\t": "tabs", "|": "pipes", ";": "semicolons", ",": "commas", " ": "spaces"}  # ties go to the first

_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)


class NotText(Exception):
    """The bytes are of some binary format."""


def _read_delimited(file: IO[bytes], source: str, options: ReadOptions) -> Table:
    encoding = find_encoding(file, options)
    with text_lines(file, encoding, source) as lines:
        return _read(lines, source, options, encoding)


def _read(lines: Iterator[str], source: str, options: ReadOptions, encoding: Encoding) -> Table:
    first_lines = _first_lines(lines, source)
    marked = _SEP_LINE.fullmatch(first_lines[0].rstrip("\n"))
    if marked:
        first_lines[0] = "\n"
    delimiter = options.file.delimiter or (marked and marked[1]) or _find_delimiter(first_lines, options)
    head = _trial_rows(first_lines, delimiter)
    if not head:
        raise InputError(f"{source}: holds no table in its first {len(first_lines):,} lines. Export the data again.")
    index = find_header(head, options)
    (header_line, header), body = head[index], head[index + 1 :]
    warnings = []
    if _has_row_names(header, body):
        header = ["", *header]
        if not first_lines[body[0][0] - 1].startswith('"'):  # R quotes them unless told not to
            warnings.append(_ROW_NAMES)
    rows = without_blanks(_rows(chain(first_lines, lines), delimiter, source, header_line), source)
    columns, numbers = collect(_aligned(rows, header, usual_width(body)[0], source), header, options, source)
    if encoding.assumed and not all("".join(column.text.tolist()).isascii() for column in columns.values()):
        warnings.append(ENCODING_ASSUMED)
    separated = DELIMITERS.get(delimiter, quoted(delimiter))
    form = f"{encoding} text separated by {separated}, header in line {header_line}"
    decimal = options.file.decimal
    return Table(source, form, tuple(header), columns, numbers, "line", decimal, delimiter, tuple(warnings))


def _first_lines(lines: Iterator[str], source: str) -> list[str]:
    first, size = [], 0
    for line in islice(lines, 2 * HEAD_ROWS):
        first.append(line)
        if (size := size + len(line)) > LONGEST_LINE:
            break
    if not first:
        raise InputError(f"{source}: the file is empty. Export the data again.")
    sample = "".join(first)[:4000]
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", sample)) > len(sample) / 50:
        raise NotText
    return first


def _trial_rows(lines: list[str], delimiter: str) -> list[Row]:
    """The first rows, leniently: a title need not be valid CSV, and the delimiter may be the wrong one."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    with suppress(csv.Error):
        for fields in reader:
            if not is_blank(fields):
                rows.append((reader.line_num, fields))
    return rows[:HEAD_ROWS]


def _find_delimiter(lines: list[str], options: ReadOptions) -> str:
    def evidence(delimiter: str) -> tuple[int, bool, int]:
        rows = _trial_rows(lines, delimiter)
        matches = max((options.matches(fields) for _, fields in rows), default=0)
        width, rows_that_agree = usual_width(rows)
        splits = width > 1 and delimiter != " "
        return matches if matches > 1 else 0, splits, rows_that_agree if width > 1 else -(delimiter != ",")

    return max(DELIMITERS, key=evidence)


def _has_row_names(header: Sequence[str], body: Sequence[Row]) -> bool:
    """R's write.table gives the first column no field in the header."""
    return (
        bool(body)
        and all(len(fields) == len(header) + 1 for _, fields in body[:-1] or body)  # the last may be cut short
        and any(fields[-1].strip() for _, fields in body)
        and len({fields[0] for _, fields in body}) == len(body)
    )


def _rows(lines: Iterable[str], delimiter: str, source: str, header_line: int) -> Iterator[Row]:
    reader = csv.reader(islice(lines, header_line, None), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = header_line + 1
    try:
        for fields in reader:
            yield line, fields
            line = header_line + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}, line {line}: a quotation mark is out of place or never closed, or a field is past the limit "
            f"of {csv.field_size_limit():,} characters.\n"
            'A field in quotes ends with its closing mark, and a mark inside it is doubled: "5"" tall".'
        ) from None


def _aligned(rows: Iterator[Row], header: Sequence[str], usual: int, source: str) -> Iterator[Row]:
    named, widest = named_width(header), max(len(header), usual)
    for row in rows:
        line, fields = row
        width = len(fields)
        spare = fields[len(header) if width == usual else named :]  # in an odd row, unnamed columns may hide a shift
        if not named <= width <= widest or (spare and not is_blank(spare)):
            cure = (
                "Put a value that holds the separator in quotes, and give every column a name."
                if width > named
                else "Complete the row, or remove it if it is a note. The file may have been cut short."
            )
            raise InputError(f"{source}, line {line}: {counted(width, 'field')}, but the header has {named}.\n{cure}")
        yield row


_ROW_NAMES = CodedWarning(
    "row_names",
    "Every row of the data has one field more than the header, so the first was taken for R's row names. "
    "`jointfx check` shows how each column was read.",
)
TEXT_TABLE = FileFormat("text", b"", _read_delimited)
