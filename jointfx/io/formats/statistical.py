"""The files of SAS, SPSS and Stata, through pyreadstat.

Transport files are checked first: it would read a second data set as rows of the first, and a cut file to its end.
"""

import datetime
import io
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from jointfx.core.wording import quoted
from jointfx.io.formats.containers import choose_table
from jointfx.io.formats.delimited import ENCODING_ASSUMED, wrong_encoding
from jointfx.io.formats.frames import DECLARED_MISSING, cell_text, raw_column, typed_table, with_clock_times
from jointfx.io.table import TEXT, FileFormat, RawColumn, ReadOptions, Table, factorize
from jointfx.spec.encoding import ELSE_WESTERN

if TYPE_CHECKING:
    import pandas as pd

_RECORD = 80  # bytes; the file is made of such records, and each data set is padded to fill its last
_HEADER = re.compile(rb"HEADER RECORD\*{7}(LIB|MEM|OBS)[A-Z8 ]{5}HEADER RECORD!{7}(.{15})", re.DOTALL)
BYTES = "ISO-8859-1"  # gives each byte a character, so that Python can do the decoding
_MAY_BE_A_DATE = re.compile(r"DA|DT|YY|YMD|TIME|TM|HHMM|TOD|%t|%d")  # of a display format; pyreadstat decides

_LIBRARY_HEADER = 3 * _RECORD


@dataclass
class _Member:
    """Where a data set lies in the file."""

    start: int
    end: int
    first_row: int = 0
    rows: int = 0  # as version 8 may record them


class _OneMember(io.RawIOBase):
    """The file as it would be with only this data set."""

    def __init__(self, file: IO[bytes], member: _Member) -> None:
        self.file, self.skipped, self.position = file, member.start - _LIBRARY_HEADER, 0
        self.size = member.end - self.skipped

    def seek(self, offset: int, whence: int = 0) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def readinto(self, buffer: Any) -> int:
        in_header = self.position < _LIBRARY_HEADER
        self.file.seek(self.position if in_header else self.position + self.skipped)
        left = (_LIBRARY_HEADER if in_header else self.size) - self.position
        content = self.file.read(max(min(len(buffer), left), 0))
        buffer[: len(content)] = content
        self.position += len(content)
        return len(content)

    def readable(self) -> bool:
        return True

    seekable = readable


def _read_transport(file: IO[bytes], source: str, options: ReadOptions) -> Table:
    import pyreadstat

    members = _members(file)
    views = [io.BufferedReader(_OneMember(file, member)) for member in members]
    abouts = [pyreadstat.read_xport(view, metadataonly=True, encoding=BYTES)[1] for view in views]
    names, chosen = [about.table_name or "" for about in abouts], 0
    if len(members) > 1:
        chosen = choose_table(names, lambda at: options.matches(abouts[at].column_names), "data set", source, options)
        source = f"{source}, data set {quoted(names[chosen])}"
    _check_complete(file, members[chosen], sum(abouts[chosen].variable_storage_width.values()))
    return replace(read_statistical("read_xport", "SAS transport", views[chosen], source, options), part=str(chosen))


def _members(file: IO[bytes]) -> list[_Member]:
    members: list[_Member] = []
    size = file.seek(0, 2)
    offset = file.seek(0)
    for block in iter(partial(file.read, _RECORD << 14), b""):
        for header in (header for header in _HEADER.finditer(block) if header.start() % _RECORD == 0):
            at = offset + header.start()
            if members and header[1] == b"OBS":
                members[-1].first_row = at + _RECORD
                members[-1].rows = int(header[2]) if header[2].strip().isdigit() else 0
            elif members:
                members[-1].end = min(members[-1].end, at)
            if header[1] == b"MEM":
                members.append(_Member(at, size))
        offset += len(block)
    if size % _RECORD or not members or not members[-1].first_row:
        raise EOFError("it ends in the middle of a record")
    return members


def _check_complete(file: IO[bytes], member: _Member, row_length: int) -> None:
    rows, spare = divmod(member.end - member.first_row, max(row_length, 1))
    file.seek(member.end - spare)
    if spare >= _RECORD or file.read(spare).strip(b" \0") or rows < member.rows:
        raise EOFError(f"it ends in the middle of row {rows + 1:,}")


SAS_TRANSPORT = FileFormat("SAS transport", rb"HEADER RECORD\*{7}LIB", _read_transport)


def read_statistical(function: str, form: str, file: IO[bytes], source: str, options: ReadOptions) -> Table:
    import pyreadstat

    def read(**keywords: Any) -> Any:
        file.seek(0)
        if function not in ("read_xport", "read_por"):
            keywords["user_missing"] = True
        return getattr(pyreadstat, function)(file, **keywords)

    declared = options.file.encoding
    if declared is None or function == "read_por":  # a portable file carries its own alphabet
        try:
            return _table(read, lambda text, _: text, form, source, options)
        except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
            if function == "read_por" or not re.search("(?i)codec|character set|encoding|byte sequence", str(error)):
                raise
    assumed = []

    def decode(text: str, is_cell: bool) -> str:
        """A stray byte in a name or label is no reason to stop."""
        stored = text.encode(BYTES)
        try:
            return stored.decode(declared or "utf-8")
        except UnicodeDecodeError:
            if declared and is_cell:
                raise wrong_encoding(source, declared) from None
            assumed.append(is_cell)
            return stored.decode(declared or "utf-8", ELSE_WESTERN)

    table = _table(partial(read, encoding=BYTES), decode, form, source, options)
    return replace(table, warnings=(ENCODING_ASSUMED,) * any(assumed))


def _table(
    read: Callable[..., Any], decode: Callable[[str, bool], str], form: str, source: str, options: ReadOptions
) -> Table:
    _, about = read(metadataonly=True)
    options.check_size(about.number_rows or 0, source)
    names = about.column_names
    header = [decode(name, False) for name in names]
    wanted = {position: names[position] for position in options.positions(header)}
    read = partial(read, row_limit=options.max_rows + 1)
    frame, about = read(usecols=list(wanted.values()) or names[:1], disable_datetime_conversion=True)
    options.check_size(len(frame), source)
    dates = _dates(read, [n for n in wanted.values() if _MAY_BE_A_DATE.search(about.original_variable_types[n] or "")])
    columns = {}
    for position, name in wanted.items():
        column = _column(frame[name], about, decode)
        columns[position] = _dated(column, dates[name], options) if name in dates else column
    return typed_table(source, form, header, columns, len(frame), options)


def _column(values: "pd.Series", about: Any, decode: Callable[[str, bool], str]) -> RawColumn:
    name, declared_missing = values.name, np.zeros(len(values), bool)
    for span in about.missing_ranges.get(name, ()):  # SPSS
        declared_missing |= values.between(span["lo"], span["hi"]).to_numpy()
    if (kind := about.readstat_variable_types[name]) == "string":
        texts, codes = factorize(raw_column(values).text.tolist())
        column = RawColumn(np.array([decode(text, True) for text in texts], TEXT)[codes])
    else:
        if values.dtype.kind not in "iuf":  # whole numbers with gaps, or the letters of Stata's .a and SAS's .A
            letters = np.array([isinstance(value, str) for value in values], bool)
            values, declared_missing = values.astype(object).mask(letters).astype(float), declared_missing | letters
        # In double precision, a single precision 0.1 would be above a threshold of 0.1.
        column = raw_column(values.astype(np.float32) if kind == "float" else values)
    column.text[declared_missing] = DECLARED_MISSING
    labels = about.variable_value_labels.get(name, {}).items()
    return replace(column, value_labels={decode(cell_text(code), False): decode(text, False) for code, text in labels})


def _dates(read: Callable[..., Any], names: list[str]) -> dict[str, "pd.Series"]:
    """These columns as dates and times. One that holds a date beyond the calendar is left out, and stays numbers."""
    with suppress(OverflowError, ValueError, TypeError):
        return dict(read(usecols=names)[0].items()) if names else {}
    return {name: dates for one in names if len(names) > 1 for name, dates in _dates(read, [one]).items()}


def _dated(numbers: RawColumn, dates: "pd.Series", options: ReadOptions) -> RawColumn:
    text = np.where(numbers.text == DECLARED_MISSING, numbers.text, raw_column(dates).text)
    if any(isinstance(value, datetime.date) for value in dates.dropna()):
        return RawColumn(text)
    times = zip(numbers.text.tolist(), dates, strict=True)
    shown = {number.removesuffix(".0"): str(time) for number, time in times if isinstance(time, datetime.time)}
    return with_clock_times(numbers, shown, options) if shown else numbers


def _read_portable(file: IO[bytes], source: str, options: ReadOptions) -> Table:
    file.seek(max(file.seek(0, 2) - 200, 0))
    if not file.read().rstrip(b" \r\n\x1a\0").endswith(b"Z"):  # it records no count of rows to check
        raise EOFError("the mark of its end is missing")
    return read_statistical("read_por", "SPSS portable", file, source, options)


SAS = FileFormat("SAS", rb"\x00{12}\xc2\xea\x81\x60", partial(read_statistical, "read_sas7bdat", "SAS"))
SPSS = FileFormat("SPSS", rb"\$FL[23]", partial(read_statistical, "read_sav", "SPSS"))
SPSS_PORTABLE = FileFormat("SPSS portable", rb"(?s).{456,480}SPSSPORT|.{40}ASCII SPSS PORT FILE", _read_portable)
STATA = FileFormat("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", partial(read_statistical, "read_dta", "Stata"))
