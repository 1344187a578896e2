"""R's .rds and .rda files. rdata parses them to a tree, of which only data frames are looked at: nothing is run."""

import codecs
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import IO, Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from jointfx.core.errors import InputError
from jointfx.core.wording import quoted
from jointfx.io.formats.containers import check_expansion, choose_table, read_whole
from jointfx.io.formats.frames import DECLARED_MISSING, cell_text, typed_table
from jointfx.io.table import TEXT, FileFormat, RawColumn, ReadOptions, Table
from jointfx.spec.encoding import ELSE_WESTERN

_LATIN1, _UTF8 = 1 << 2, 1 << 3  # the flags by which R marks a string's encoding
_TIME_UNITS = {"Date": "D", "POSIXct": "s"}  # since 1970
_CALENDAR = (-62e9, 253e9)  # the seconds that Python can place in a time zone: about the years 1 to 9999
_WRAPPED_TYPES = ("logical", "integer", "real", "complex", "string", "raw", "list")
_ARROW_TYPES = ("dbl_vector", "int_vector", "string_vector", "large_string_vector", "factor")


class _Unreadable(Exception):
    """Why one column cannot be read, and the cure."""


def _read_r(file: IO[bytes], source: str, options: ReadOptions) -> Table:
    parsed = _parse(read_whole(file, source, "Save the data frame alone, or as Parquet."), source)
    objects = _Objects(options.file.encoding or parsed.extra.encoding or "utf-8")
    frames, chosen = list(objects.data_frames(parsed.object, "")), 0
    if not frames:
        raise InputError(f"{source}: holds no data frame. Save one with saveRDS(as.data.frame(x), ...).")
    headers = [objects.attribute(frame, "names") for _, frame in frames]
    if len(frames) > 1:
        names = [name for name, _ in frames]
        chosen = choose_table(names, lambda at: options.matches(headers[at]), "data frame", source, options)
        source = f"{source}, data frame {quoted(names[chosen])}"
    frame, header = frames[chosen][1], headers[chosen]
    row_names = _attributes(frame)["row.names"].value
    is_count = np.ma.is_masked(row_names)  # R writes c(NA, -n) for 1:n
    rows = abs(int(row_names[1])) if is_count else len(row_names)
    options.check_size(rows, source)
    columns = {}
    for position in options.positions(header):
        try:
            columns[position] = objects.column(frame.value[position], rows, options.max_rows)
        except _Unreadable as cause:
            if options.matches([header[position]]):
                raise InputError(f"{source}, column {quoted(header[position])}: {cause}") from None
    return replace(typed_table(source, "R data frame", header, columns, rows, options), part=str(chosen))


def _parse(content: bytes, source: str) -> Any:
    from jointfx.io.formats.r_parser import parse

    constructors = _Altrep(source, len(content)).constructors()
    try:
        with warnings.catch_warnings(action="ignore"):
            return parse(content, constructors)
    except (LookupError, AssertionError, ValueError, OverflowError, NotImplementedError, RecursionError):
        raise InputError(
            f"{source}: is damaged or cut short, or holds R objects that jointfx cannot pass over. "
            "Save the data frame alone, with saveRDS()."
        ) from None


class _Altrep:
    """Expands the vectors that R saves in an alternative representation: each gives an object's type and its values."""

    def __init__(self, source: str, stored: int) -> None:
        self.source, self.stored = source, stored
        self.expanded = 0  # bytes, of all the file's sequences

    def constructors(self) -> dict[bytes, Any]:
        known = {
            "compact_intseq": lambda state: self._sequence(state, "INT"),
            "compact_realseq": lambda state: self._sequence(state, "REAL"),
            "deferred_string": self._deferred_string,
            **{f"wrap_{kind}": lambda state: self._as_saved(state.value[0]) for kind in _WRAPPED_TYPES},
            **{f"arrow::array_{kind}": self._as_saved for kind in _ARROW_TYPES},
        }
        return defaultdict(lambda: self._unknown, {name.encode(): expand for name, expand in known.items()})

    def _sequence(self, state: Any, kind: str) -> tuple[Any, Any]:
        """Such as 1:n or n:1, which take a few bytes in the file."""
        length, first, step = map(int, state.value)
        self.expanded += 8 * abs(length)
        check_expansion(self.expanded, self.stored, self.source, "Save only the rows and columns that you need.")
        return _typed(state, kind), first + step * np.arange(length, dtype=np.int32 if kind == "INT" else float)

    def _deferred_string(self, state: Any) -> tuple[Any, Any]:
        """as.character() of numbers that R has yet to convert. They are as good as their text, and keep their NA."""
        info, numbers = self._as_saved(state.value[0])
        if info.type.name == "REAL":
            distinct, codes = np.unique(numbers, return_inverse=True)
            numbers = np.array([float(f"{number:.15g}") for number in distinct])[codes]  # R's digits
        return info, numbers

    @staticmethod
    def _as_saved(vector: Any) -> tuple[Any, Any]:
        return replace(vector.info, attributes=False), vector.value

    @staticmethod
    def _unknown(state: Any) -> tuple[Any, Any]:
        """A package's own form, which matters only in a column that is used."""
        return _typed(state, "ALTREP"), None


def _typed(node: Any, kind: str) -> Any:
    return replace(node.info, type=type(node.info.type)[kind], attributes=False)


def _pairs(pairlist: Any) -> Iterator[tuple[str, Any]]:
    while pairlist is not None and pairlist.info.type.name == "LIST":
        symbol = pairlist.tag and (pairlist.tag.referenced_object or pairlist.tag)
        item, pairlist = pairlist.value
        yield symbol.value.value.decode("utf-8", ELSE_WESTERN) if symbol else "", item


def _attributes(vector: Any) -> dict[str, Any]:
    return dict(_pairs(vector.attributes))


def _time_zone(tzone: list[str]) -> tzinfo | None:
    """None is this computer's, in which R shows a time that names no zone."""
    if not (tzone and tzone[0]):
        return None
    try:
        return UTC if tzone[0] in ("UTC", "GMT") else ZoneInfo(tzone[0])
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise _Unreadable(
            f"has the time zone {quoted(tzone[0])}, which is not known here. Make the column text, with format()."
        ) from None


def _utc_offsets(seconds: np.ndarray, zone: tzinfo | None) -> np.ndarray:
    """How many seconds the zone's clocks were ahead at each of these moments."""
    moments, codes = np.unique(np.clip(seconds, *_CALENDAR), return_inverse=True)
    if zone is None and sys.platform == "win32":  # which knows no local time before 1970, or after 3000
        moments = np.clip(moments, 2e5, 32e9)
    times = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=moment) for moment in moments.tolist())
    offsets = [time.astimezone(zone).utcoffset() or timedelta() for time in times]
    return np.array([offset.total_seconds() for offset in offsets], np.int64)[codes]


class _Objects:
    """Reads the objects of one file, whose unmarked strings are in `encoding`."""

    def __init__(self, encoding: str) -> None:
        try:
            self.encoding = codecs.lookup(encoding).name
        except LookupError:
            self.encoding = "utf-8"

    def data_frames(self, node: Any, name: str) -> Iterator[tuple[str, Any]]:
        """The object itself, those of a workspace, or those in a plain list."""
        kind, classes = node.info.type.name, self.attribute(node, "class")
        if kind == "VEC" and "data.frame" in classes:
            yield name, node
        elif kind == "LIST":
            for own_name, item in _pairs(node):
                yield from self.data_frames(item, own_name)
        elif kind == "VEC" and not classes:
            names = self.attribute(node, "names") or [str(number + 1) for number in range(len(node.value))]
            for own_name, item in zip(names, node.value, strict=True):
                yield from self.data_frames(item, f"{name}${own_name}" if name else own_name)

    def attribute(self, vector: Any, name: str) -> list[str]:
        found = _attributes(vector).get(name)
        column = found and self._plain(found)
        return [text.removesuffix(".0") if column.numeric else text for text in column.text.tolist()] if column else []

    @np.errstate(invalid="ignore")  # R's NA is a signalling NaN
    def column(self, vector: Any, rows: int, max_rows: int) -> RawColumn:
        if vector.info.type.name == "ALTREP":
            raise _Unreadable("is in a form that only an R package reads. Save it with saveRDS(..., version = 2).")
        if vector.info.type.name not in ("LGL", "INT", "REAL", "STR") or len(vector.value) != rows:
            raise _Unreadable("is a list or a matrix. Make it a vector.")
        vector = replace(vector, value=vector.value[:max_rows])
        classes, attributes = self.attribute(vector, "class"), _attributes(vector)
        if "factor" in classes:
            levels = self.attribute(vector, "levels")
            text = np.array(["", *levels], TEXT)[np.ma.filled(vector.value, 0)]
            return RawColumn(text, order=tuple(filter(None, levels)) if "ordered" in classes else ())
        if "integer64" in classes:  # bit64 keeps its integers in the bits of doubles
            whole = vector.value.view(np.int64)
            return RawColumn(np.where(whole == np.iinfo(np.int64).min, "", whole.astype(TEXT)), numeric=True)
        column = self._plain(vector)
        assert column is not None
        if column.numeric and (unit := next((_TIME_UNITS[name] for name in classes if name in _TIME_UNITS), None)):
            numbers = np.ma.filled(vector.value.astype(float), np.nan)
            known = np.abs(numbers) < 1e15
            whole = np.floor(np.where(known, numbers, 0)).astype(np.int64)
            if unit == "s":
                whole += _utc_offsets(whole, _time_zone(self.attribute(vector, "tzone")))
            dates = whole.astype(f"datetime64[{unit}]").astype(str).astype(TEXT)
            return RawColumn(np.where(known, np.strings.replace(dates, "T", " "), column.text))
        # What haven keeps of a file from SPSS, Stata or SAS.
        if (codes := attributes.get("na_values")) is not None and (missing := self._plain(codes)):
            same = np.isin(vector.value, codes.value) if column.numeric else np.isin(column.text, missing.text)
            column.text[same] = DECLARED_MISSING
        if (span := attributes.get("na_range")) is not None and column.numeric:
            inside = (vector.value >= span.value[0]) & (vector.value <= span.value[1])
            column.text[np.ma.filled(inside, False)] = DECLARED_MISSING
        names = self.attribute(attributes["labels"], "names") if "labels" in attributes else []
        return replace(column, value_labels=dict(zip(self.attribute(vector, "labels"), names, strict=False)))

    @np.errstate(invalid="ignore")
    def _plain(self, vector: Any) -> RawColumn | None:
        kind, values = vector.info.type.name, vector.value
        if kind == "STR":
            return RawColumn(np.array([self._string(one) for one in values], TEXT))
        if kind not in ("LGL", "INT", "REAL"):
            return None
        stored = np.ma.getdata(values)
        text = np.array([cell_text(one) for one in stored], TEXT) if kind == "LGL" else stored.astype(TEXT)
        text[np.ma.getmaskarray(values) | np.isnan(stored)] = ""
        return RawColumn(text, numeric=kind != "LGL")

    def _string(self, string: Any) -> str:
        flags = string.info.gp
        encoding = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.encoding
        return (string.value or b"").decode(encoding, ELSE_WESTERN)


R_DATA = FileFormat("R", rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n", _read_r)
