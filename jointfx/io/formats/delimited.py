"""Text tables, in any encoding. A row whose fields cannot be matched to the header with certainty is refused."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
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
from jointfx.io.table import FileFormat, ReadOptions, Table, fold
from jointfx.spec.encoding import ELSE_WESTERN, marked_encoding

LONGEST_LINE = 4_000_000  # characters
_SAMPLED_BYTES = 1 << 20
DELIMITERS = {"\t": "tabs", "|": "pipes", ";": "semicolons", ",": "commas", " ": "spaces"}  # ties go to the first
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)

ENCODING_ASSUMED = CodedWarning(
    "encoding_assumed",
    "The data are not UTF-8 and were read as Windows-1252. If labels look wrong, set `data.encoding`.",
)
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 936, 949, 950, 850)),
    "mac_roman",
)


@dataclass(frozen=True)
class Encoding:
    name: str
    errors: str = "strict"
    assumed: bool = False  # some bytes are not UTF-8, and nothing says what they are

    def __str__(self) -> str:
        return "Windows-1252 (assumed)" if self.assumed else self.name.removesuffix("-sig").upper()


def find_encoding(file: IO[bytes], options: ReadOptions) -> Encoding:
    """From a file's first bytes. A code page is recognized by the spec's accented or non-Latin words."""
    start, declared, words = (
        file.read(_SAMPLED_BYTES),
        options.file.encoding,
        (*(options.columns or ()), *options.levels),
    )
    file.seek(0)
    marked = marked_encoding(start)
    if marked and marked != "utf-8-sig":
        return Encoding(marked)
    if declared and not marked:
        return Encoding(declared)
    even, odd = start[0:2000:2].count(0), start[1:2000:2].count(0)
    if max(even, odd) > max(min(len(start), 2000) / 8, 4 * min(even, odd)):
        return Encoding("utf-16-be" if even > odd else "utf-16-le")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return _code_page(start, {fold(word) for word in words if not word.isascii()})
    return Encoding("utf-8-sig", ELSE_WESTERN)


def _code_page(start: bytes, words: set[str]) -> Encoding:
    def revealed(encoding: Encoding) -> int:
        text = fold(start.decode(encoding.name, "replace")) if words else ""
        return sum(word in text for word in words)

    return max([Encoding("utf-8-sig", ELSE_WESTERN, assumed=True), *map(Encoding, _CODE_PAGES)], key=revealed)


@contextmanager
def text_lines(file: IO[bytes], encoding: Encoding, source: str) -> Iterator[Iterator[str]]:
    def lines() -> Iterator[str]:
        for number, line in enumerate(iter(partial(text.readline, LONGEST_LINE + 1), ""), 1):
            if len(line) > LONGEST_LINE:
                raise InputError(
                    f"{source}, line {number}: past the limit of {LONGEST_LINE:,} characters in a line. "
                    "Check that the file is a table, with a row on each line."
                )
            yield line

    file.seek(0)
    text = io.TextIOWrapper(file, encoding.name, encoding.errors)
    try:
        yield lines()
    except UnicodeError:
        raise wrong_encoding(source, str(encoding)) from None
    finally:
        text.detach()


def wrong_encoding(source: str, encoding: str) -> InputError:
    return InputError(
        f"{source}: is not valid {encoding} text. Save it as UTF-8, or name its encoding: "
        "`data: {path: ..., encoding: cp1250}`."
    )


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

    text = "".join(lines)
    return max((each for each in DELIMITERS if each == "," or each in text), key=evidence)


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
