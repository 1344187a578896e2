"""Excel and OpenDocument workbooks."""

import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import reduce
from itertools import chain, islice
from typing import IO, Any
from xml.etree import ElementTree

from jointfx.core.errors import InputError
from jointfx.core.wording import listed, quoted, suggestion
from jointfx.io.formats.grid import HEAD_ROWS, Row, collect, find_header, is_blank
from jointfx.io.formats.typed import cell_text
from jointfx.io.table import FileFormat, ReadOptions, Table, fold

_ERROR_CELL = re.compile(
    rb'<(?:\w+:)?c (?=[^>]*\bt="e")[^>]*\br="([A-Z]+)(\d+)"[^>]*(?<!/)>.*?<(?:\w+:)?v>([^<]*)', re.S
)


def _read_workbook(file: IO[bytes], source: str, options: ReadOptions) -> Table:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(file) and not {"[Content_Types].xml", "mimetype"} & set(zipfile.ZipFile(file).namelist()):
        raise InputError(f"{source}: is a zip archive. Unpack it, and name the file inside.")
    file.seek(0)
    with CalamineWorkbook.from_filelike(file) as book:
        name = _choose_sheet(book, source, options)
        source, rows = f"{source}, sheet {quoted(name)}", _rows(book, name, options, _formula_errors(file, name))
        head = list(islice(rows, HEAD_ROWS))
        if not head:
            raise InputError(f"{source}: is empty. Name the sheet that holds the data in `data.sheet`.")
        index = find_header(head, options)
        line, header = head[index]
        columns, lines = collect(chain(head[index + 1 :], rows), header, options, source)
    form = f"workbook, header in row {line}"
    return Table(source, form, tuple(header), columns, lines, "row", options.file.decimal)


def _rows(book: Any, name: str, options: ReadOptions, errors: Mapping[int, Mapping[int, str]]) -> Iterator[Row]:
    sheet = book.get_sheet_by_name(name)
    if sheet.start is None:
        return
    first_column = sheet.start[1]
    for line, cells in enumerate(sheet.iter_rows(), 1):
        fields = [cell_text(cell, options.file.decimal) for cell in cells]
        for column, error in errors.get(line, {}).items():
            fields[column - first_column] = error
        if not is_blank(fields):
            yield line, fields


def _choose_sheet(book: Any, source: str, options: ReadOptions) -> str:
    """The sheet named; else the only one that has the wanted columns."""
    names: list[str] = book.sheet_names
    if (wanted := options.file.sheet) is not None:
        choices = {str(number): name for number, name in enumerate(names, 1)} | {fold(name): name for name in names}
        if fold(wanted) not in choices:
            raise InputError(f"{source} has no sheet {quoted(wanted)}. {suggestion(wanted, names)}")
        return choices[fold(wanted)]
    if len(names) == 1:
        return names[0]
    heads = {name: islice(_rows(book, name, options, {}), HEAD_ROWS) for name in names}
    matches = {name: max((options.matches(row) for _, row in head), default=-1) for name, head in heads.items()}
    best = [name for name in names if matches[name] == max(matches.values())]
    if len(best) > 1:
        cure = "--sheet" if options.columns is None else "`data: {path: ..., sheet: ...}`"
        raise InputError(f"{source}: the data could be in any of the sheets {listed(best)}. Choose one with {cure}.")
    return best[0]


def _formula_errors(file: IO[bytes], sheet: str) -> dict[int, dict[int, str]]:
    """Errors such as #DIV/0! in an .xlsx sheet, which calamine reports as empty: by row from 1, then column from 0."""
    errors: defaultdict[int, dict[int, str]] = defaultdict(dict)
    for letters, row, text in _ERROR_CELL.findall(xml) if b't="e"' in (xml := _sheet_xml(file, sheet)) else ():
        column = reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)
        errors[int(row)][column - 1] = text.decode()
    return errors


def _sheet_xml(file: IO[bytes], sheet: str) -> bytes:
    if not zipfile.is_zipfile(file):
        return b""
    with zipfile.ZipFile(file) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return b""
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        [link] = (link for one in sheets if one.get("name") == sheet for key, link in one.items() if key[-3:] == "}id")
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        [target] = (one.attrib["Target"] for one in links if one.get("Id") == link)
        return archive.read(posixpath.join("/xl", target).lstrip("/"))


EXCEL = FileFormat("Excel", rb"PK\x03\x04|\xd0\xcf\x11\xe0", _read_workbook)
