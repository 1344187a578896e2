"""Excel and OpenDocument workbooks."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import IO, Any

from jointfx.core.errors import InputError
from jointfx.core.wording import quoted
from jointfx.io.formats.containers import choose_table
from jointfx.io.formats.frames import cell_text
from jointfx.io.formats.grid import HEAD_ROWS, Row, collect, find_header, is_blank, named_width
from jointfx.io.formats.workbook_xml import repacked
from jointfx.io.table import UNSAVED_FORMULA, FileFormat, ReadOptions, Table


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
