"""R's .rds and .rda files. rdata parses them to a tree, of which only data frames are looked at: nothing is run."""

import codecs
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np

from jointfx.core.errors import InputError
from jointfx.core.wording import quoted
from jointfx.io.formats.containers import choose_table, read_whole
from jointfx.io.formats.frames import DECLARED_MISSING, cell_text, typed_table
from jointfx.io.table import MAX_ROWS, TEXT, FileFormat, RawColumn, ReadOptions, Table, too_large
from jointfx.spec.encoding import ELSE_WESTERN

_LATIN1, _UTF8 = 1 << 2, 1 << 3  # the flags by which R marks a string's encoding
_TIME_UNITS = {"Date": "D", "POSIXct": "s"}  # since 1970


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
        column = objects.column(frame.value[position])
        if column and len(column.text) == rows:
            columns[position] = column
        elif options.columns is not None:
            raise InputError(f"{source}, column {quoted(header[position])}: is a list or a matrix. Make it a vector.")
    return replace(typed_table(source, "R data frame", header, columns, rows, options), part=str(chosen))


def _parse(content: bytes, source: str) -> Any:
    from rdata import parser

    def sequence(name: bytes) -> Any:
        def expand(state: Any) -> Any:
            if state.value[0] > MAX_ROWS:  # 1:n takes a few bytes in the file
                raise too_large(source, MAX_ROWS, "rows")
            return parser.DEFAULT_ALTREP_MAP[name](state)

        return expand

    compact = {name: sequence(name) for name in (b"compact_intseq", b"compact_realseq")}
    constructors = {**parser.DEFAULT_ALTREP_MAP, **compact, b"deferred_string": _deferred_string}
    try:
        with warnings.catch_warnings(action="ignore"):
            return parser.parse_data(content, altrep_constructor_dict=constructors)
    except (LookupError, AssertionError, ValueError, NotImplementedError, RecursionError):
        raise InputError(
            f"{source}: is damaged or cut short, or holds R objects that jointfx cannot pass over. "
            "Save the data frame alone, with saveRDS()."
        ) from None


def _deferred_string(state: Any) -> Any:
    """as.character() of numbers that R has yet to convert. They are as good as their text, and keep their NA."""
    numbers = state.value[0]
    return replace(numbers.info, attributes=False), numbers.value


def _pairs(pairlist: Any) -> Iterator[tuple[str, Any]]:
    while pairlist is not None and pairlist.info.type.name == "LIST":
        symbol = pairlist.tag and (pairlist.tag.referenced_object or pairlist.tag)
        item, pairlist = pairlist.value
        yield symbol.value.value.decode("utf-8", ELSE_WESTERN) if symbol else "", item


def _attributes(vector: Any) -> dict[str, Any]:
    return dict(_pairs(vector.attributes))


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
    def column(self, vector: Any) -> RawColumn | None:
        classes, attributes = self.attribute(vector, "class"), _attributes(vector)
        if "factor" in classes:
            levels = self.attribute(vector, "levels")
            text = np.array(["", *levels], TEXT)[np.ma.filled(vector.value, 0)]
            return RawColumn(text, order=tuple(filter(None, levels)) if "ordered" in classes else ())
        if "integer64" in classes:  # bit64 keeps its integers in the bits of doubles
            whole = vector.value.view(np.int64)
            return RawColumn(np.where(whole == np.iinfo(np.int64).min, "", whole.astype(TEXT)), numeric=True)
        if (column := self._plain(vector)) is None:
            return None
        if column.numeric and (unit := next((_TIME_UNITS[name] for name in classes if name in _TIME_UNITS), None)):
            numbers = np.ma.filled(vector.value.astype(float), np.nan)
            known = np.abs(numbers) < 1e15
            dates = np.where(known, numbers, 0).astype(np.int64).astype(f"datetime64[{unit}]").astype(str).astype(TEXT)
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
