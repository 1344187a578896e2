"""Excel and OpenDocument workbooks. A zipped one is first written again, so that calamine reads it rightly.

calamine takes an error such as #DIV/0!, and a formula with no saved value, for an empty cell. It allocates every cell
between a sheet's corners, stops at a duration that Python cannot hold, and refuses some zip files that Excel opens.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from itertools import chain, islice, product
from string import ascii_uppercase
from typing import IO, Any
from xml.etree import ElementTree

from jointfx.core.errors import InputError
from jointfx.core.wording import quoted
from jointfx.io.formats.containers import check_expansion, choose_table
from jointfx.io.formats.frames import cell_text
from jointfx.io.formats.grid import HEAD_ROWS, Row, collect, find_header, is_blank, named_width
from jointfx.io.table import UNSAVED_FORMULA, FileFormat, ReadOptions, Table

_SPARE_CELLS = 1_000_000  # empty ones, which calamine may allocate at 32 bytes each
_CELL = re.compile(rb"<((?:\w+:)?)c(\s[^>]*(?<!/)|)>(.*?)</\1c>", re.DOTALL)
_EMPTY_CELL = re.compile(rb"<(?:\w+:)?c(?:\s[^>]*)?/>")
_ADDRESS = re.compile(rb"""(<(?:\w+:)?c\s(?:[^>]*\s)?r=["'])([A-Z]{1,3})(\d+)(?=[^>]*(?<!/)>)""")
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_VALUE = re.compile(rb"<(?:\w+:)?[vt](?:\s[^>]*)?(?:/>|>([^<]*))")
_STYLE_OF_NO_DATE = re.compile(rb' s="\d+"(?=[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>-?(?:\d{8}|[\d.]+[eE]\+?\d))')

_UNSAVED = UNSAVED_FORMULA.encode()
_OPEN_DOCUMENT_EDITS = {
    # A formula with no saved value.
    rb"<table:table-cell(?=[^>]*table:formula=)(?![^>]*office:value-type=)": (
        rb'\g<0> office:value-type="string" office:string-value="%s"' % _UNSAVED
    ),
    # An error, whose text is then read.
    rb' office:string-value=""(?=[^>]*value-type="error")| calcext:value-type="error"': b"",
    # A thousand empty rows or more count as one, also in the numbers of the rows below them.
    rb' table:number-rows-repeated="\d{4,}"(?=[^>]*>(?:<table:table-cell(?![^>]*value)[^>]*/>)*</table:table-row)': b"",
}


def repacked(file: IO[bytes], source: str) -> tuple[IO[bytes], dict[str, list[int]]]:
    """The workbook, and for each sheet whose gaps were closed, the original numbers of its rows."""
    size, copy, lines = file.seek(0, 2), io.BytesIO(), {}
    with zipfile.ZipFile(file) as archive, zipfile.ZipFile(copy, "w") as new:
        entries = {entry.filename: entry for entry in archive.infolist()}
        if not {"[Content_Types].xml", "mimetype"} & set(entries):
            raise InputError(f"{source}: is a zip archive. Unpack it, and name the file inside.")
        if any(name.startswith(("word/", "ppt/")) for name in entries):
            raise InputError(f"{source}: is a Word or PowerPoint file. Copy its table to a workbook.")
        check_expansion(sum(entry.file_size for entry in entries.values()), size, source, "Save the sheet as CSV.")
        book = archive.read("xl/workbook.xml") if "xl/workbook.xml" in entries else b""
        sheets = _sheet_names(book, archive.read("xl/_rels/workbook.xml.rels")) if book else {}
        for name in entries:
            content = archive.read(name)
            if name in sheets:
                content = _faults_as_text(content, bool(re.search(rb'fullCalcOnLoad="(1|true)"', book)))
                content = _STYLE_OF_NO_DATE.sub(b"", content)  # too large a number stays one
                content, lines[sheets[name]] = _without_gaps(content)
            elif name == "content.xml":
                for pattern, replacement in _OPEN_DOCUMENT_EDITS.items():
                    content = re.sub(pattern, replacement, content)
            new.writestr(name, content)
    return copy, lines


def _sheet_names(book: bytes, links: bytes) -> dict[str, str]:
    """By their place in the zip file."""
    targets = {link.get("Id"): link.get("Target", "") for link in ElementTree.fromstring(links)}
    return {
        posixpath.join("/xl", targets.get(link, "")).lstrip("/"): sheet.get("name", "")
        for sheet in ElementTree.fromstring(book).iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id")
    }


def _faults_as_text(sheet: bytes, to_be_calculated: bool) -> bytes:
    if not (_FORMULA.search(sheet) or b't="e"' in sheet):
        return sheet
    # XlsxWriter saves 0 for every formula, and asks Excel to calculate them on opening.
    results = (_value(cell[3]) for cell in _CELL.finditer(sheet) if _FORMULA.search(cell[3]))
    placeholder = b"0" if to_be_calculated and all(result in (None, b"", b"0") for result in results) else None

    def as_text(cell: re.Match[bytes]) -> bytes:
        prefix, attributes, content = cell.groups()
        kind, value = (_TYPE.findall(attributes) or [b"n"])[0], _value(content)
        if _FORMULA.search(content) and (value in (None, placeholder) or (not value and kind != b"str")):
            value = _UNSAVED
        elif kind != b"e":
            return cell[0]
        return b'<%sc%s t="str"><%sv>%s</%sv></%sc>' % (
            *(prefix, _TYPE.sub(b"", attributes)),
            *(prefix, value or b"", prefix, prefix),
        )

    return _CELL.sub(as_text, sheet)


def _value(content: bytes) -> bytes | None:
    found = _VALUE.search(content)
    return (found[1] or b"") if found else None


def _without_gaps(sheet: bytes) -> tuple[bytes, list[int]]:
    """If a stray cell lies far from the table, take out the empty rows and columns between them."""
    if not _may_be_sparse(sheet):
        return sheet, []
    letters, numbers, count = set(), set(), 0
    for address in _ADDRESS.finditer(sheet):
        letters.add(address[2])
        numbers.add(address[3])
        count += 1
    columns, rows = sorted(letters, key=_column_number), sorted(numbers, key=int)
    if not count or _column_number(columns[-1]) * int(rows[-1]) <= 2 * count + _SPARE_CELLS:
        return sheet, []
    if count != sum(1 for _ in _CELL.finditer(sheet)):  # a cell without an address follows its neighbour
        return sheet, []
    names = ("".join(name).encode() for length in (1, 2, 3) for name in product(ascii_uppercase, repeat=length))
    new_column, new_row = dict(zip(columns, names, strict=False)), {row: b"%d" % n for n, row in enumerate(rows, 1)}
    sheet = _ADDRESS.sub(lambda old: old[1] + new_column[old[2]] + new_row[old[3]], _EMPTY_CELL.sub(b"", sheet))
    return sheet, [int(row) for row in rows]


def _may_be_sparse(sheet: bytes) -> bool:
    """A quick look, which spares most sheets a look at every cell."""
    rows = re.findall(rb"""row [^>]*?\br=["'](\d+)""", sheet)
    columns = set(re.findall(rb"""r=["']([A-Z]{1,3})\d""", sheet))
    height = max(map(int, rows), default=_SPARE_CELLS)
    return height * max(map(_column_number, columns), default=0) > 2 * sheet.count(b"c>") + _SPARE_CELLS


def _column_number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)


def _read_workbook(file: IO[bytes], source: str, options: ReadOptions) -> Table:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    file, original_lines = repacked(file, source) if file.read(2) == b"PK" else (file, {})
    file.seek(0)
    with CalamineWorkbook.from_filelike(file) as book:
        names = book.sheet_names

        def rows_of(position: int) -> Iterator[Row]:
            if book.sheets_metadata[position].typ == SheetTypeEnum.WorkSheet:  # and not a chart
                yield from _rows(book.get_sheet_by_index(position), original_lines.get(names[position]), options)

        def matches(position: int) -> int:
            head = [row for _, row in islice(rows_of(position), HEAD_ROWS)]
            is_table = sum(sum(map(bool, row)) > 1 for row in head) > 1  # and not a note
            return max((2 * options.matches(row) + is_table for row in head), default=-1)

        chosen = choose_table(names, matches, "sheet", source, options)
        source, rows = f"{source}, sheet {quoted(names[chosen])}", rows_of(chosen)
        head = list(islice(rows, HEAD_ROWS))
        if not head:
            raise InputError(f"{source}: has no cells. Name the sheet that holds the data in `data.sheet`.")
        index = find_header(head, options)
        line, header = head[index]
        width = named_width(header)
        body = (row for row in chain(head[index + 1 :], rows) if not is_blank(row[1][:width]))  # not a stray cell
        columns, lines = collect(body, header, options, source)
    columns = {at: replace(one, unsaved=bool((one.text == UNSAVED_FORMULA).any())) for at, one in columns.items()}
    form = f"workbook, header in row {line}"
    return Table(source, form, tuple(header), columns, lines, "row", options.file.decimal, part=str(chosen))


def _rows(sheet: Any, original_lines: list[int] | None, options: ReadOptions) -> Iterator[Row]:
    for index, cells in enumerate(sheet.iter_rows() if sheet.start else ()):
        if not is_blank(fields := [cell_text(cell, options.file.decimal) for cell in cells]):
            yield original_lines[index] if original_lines else index + 1, fields


EXCEL = FileFormat("Excel", rb"PK\x03\x04|\xd0\xcf\x11\xe0", _read_workbook)
