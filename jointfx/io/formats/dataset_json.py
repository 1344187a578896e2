"""CDISC Dataset-JSON: version 1.1, as one document or with a row on each line (NDJSON), and version 1.0."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

import numpy as np

from jointfx.core.errors import InputError
from jointfx.core.wording import counted, quoted
from jointfx.io.formats.containers import choose_table, read_whole
from jointfx.io.formats.delimited import LONGEST_LINE, Encoding, find_encoding, text_lines
from jointfx.io.formats.frames import cell_text, with_clock_times
from jointfx.io.formats.grid import Row, collect, without_blanks
from jointfx.io.table import TEXT, FileFormat, RawColumn, ReadOptions, Table, factorize, too_large

_MAX_VALUES = 20_000_000  # of one document, each of which takes some 60 bytes of memory
_NUMBER_TYPES = ("integer", "decimal", "float", "double")
_CLOCK_TIME = re.compile(r"T?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?")
_parse = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode  # numbers stay as written


def _read_dataset_json(file: IO[bytes], source: str, options: ReadOptions) -> Table:
    encoding, about = find_encoding(file, options), {}
    first_line = file.read(LONGEST_LINE).decode(encoding.name, "replace").lstrip().partition("\n")[0]
    with suppress(ValueError, RecursionError):
        about = _parse(first_line)
    if "columns" in about and "rows" not in about:
        with text_lines(file, encoding, source) as lines:
            rows = without_blanks(((number, [line]) for number, line in enumerate(lines, 1)), source)
            about = _parsed(*next(rows), source)
            return _table(about, ((n, _parsed(n, line, source)) for n, line in rows), "line", source, options)
    sets, chosen = _data_sets(_document(file, encoding, source), source), 0
    if len(sets) > 1:
        names = [str(one.get("name")) for one in sets]
        chosen = choose_table(names, lambda at: options.matches(_header(sets[at], source)), "data set", source, options)
        source = f"{source}, data set {quoted(names[chosen])}"
    table = _table(sets[chosen], enumerate(sets[chosen].get("rows") or (), 1), "row", source, options)
    return replace(table, part=str(chosen))


def _parsed(line: int, text: Iterable[str], source: str) -> Any:
    try:
        return _parse("".join(text).rstrip())
    except json.JSONDecodeError as error:
        place = f"{source}, line {line + error.lineno - 1}, character {error.colno:,}"
        raise InputError(f"{place}: is not valid JSON ({error.msg}). It may be cut short; copy it again.") from None


def _document(file: IO[bytes], encoding: Encoding, source: str) -> dict[str, Any]:
    content = read_whole(file, source, "Save it as NDJSON, which is read a row at a time.")
    if content.count(b",") + content.count(b"[") > _MAX_VALUES:
        raise too_large(source, _MAX_VALUES, "values in one JSON document (NDJSON has no such limit)")
    text = content.decode(encoding.name, encoding.errors)
    if not re.search(r'"(columns|itemGroupData)"', text):
        raise _other_json(source)
    return _parsed(1, [text], source)


def _other_json(source: str) -> InputError:
    return InputError(f"{source}: is JSON, but not CDISC Dataset-JSON. Save it as CSV.")


def _data_sets(document: dict[str, Any], source: str) -> list[dict[str, Any]]:
    """With the keys of version 1.1."""
    if "columns" in document:
        return [document]
    parts = [document.get(key) or {} for key in ("clinicalData", "referenceData")]
    if not (groups := [group for part in parts for group in part.get("itemGroupData", {}).values()]):
        raise _other_json(source)
    return [group | {"columns": group.get("items"), "rows": group.get("itemData")} for group in groups]


def _header(about: dict[str, Any], source: str) -> list[str]:
    columns = about["columns"]
    if not (columns and isinstance(columns, list) and all(isinstance(one, dict) and "name" in one for one in columns)):
        raise _other_json(source)
    return [str(column["name"]) for column in columns]


def _table(
    about: dict[str, Any], rows: Iterable[tuple[int, Any]], unit: str, source: str, options: ReadOptions
) -> Table:
    header = _header(about, source)

    def as_text() -> Iterator[Row]:
        wanted = options.positions(header)
        for line, record in rows:
            # The standard for compressed files allows a record to be an object.
            is_named = isinstance(record, dict) and record.keys() == set(header)
            row = [record[name] for name in header] if is_named else record
            if not isinstance(row, list) or len(row) != len(header):
                cause = f"is not a list of {counted(len(header), 'value')}, one for each column"
                raise InputError(f"{source}, {unit} {line}: {cause}. Export the data again.")
            for position in wanted:
                row[position] = cell_text(row[position])
            yield line, row

    columns, lines = collect(as_text(), header, options, source)
    if (records := str(about.get("records"))).isdigit() and len(lines) not in (int(records), options.max_rows):
        raise InputError(
            f"{source}: declares {counted(int(records), 'record')} but holds {len(lines):,}. "
            "It may be cut short; copy it again."
        )
    columns = {position: _typed(column, about["columns"][position], options) for position, column in columns.items()}
    return Table(source, "Dataset-JSON", tuple(header), columns, lines, unit, options.file.decimal)


def _typed(column: RawColumn, about: dict[str, Any], options: ReadOptions) -> RawColumn:
    kind = about.get("dataType", about.get("type"))
    if kind != "time" or about.get("targetDataType") != "integer":
        return replace(column, numeric=kind in _NUMBER_TYPES)
    times, codes = factorize(column.text.tolist())
    seconds = [_seconds(time) for time in times]
    shown = {number: time for number, time in zip(seconds, times, strict=True) if time}
    return with_clock_times(RawColumn(np.array(seconds, TEXT)[codes], numeric=True), shown, options)


def _seconds(time: str) -> str:
    if not (parts := _CLOCK_TIME.fullmatch(time)):
        return time
    return cell_text(3600 * int(parts[1]) + 60 * int(parts[2]) + float(parts[3] or 0))


DATASET_JSON = FileFormat("Dataset-JSON", rb'(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*\{[\s\0]*"', _read_dataset_json)
