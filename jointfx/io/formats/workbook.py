"""Excel and OpenDocument workbooks."""

from collections.abc import Iterator, Mapping
from itertools import chain, islice
from typing import IO, Any

from jointfx.core.errors import InputError
from jointfx.core.wording import listed, quoted, suggestion
from jointfx.io.formats.formula_errors import formula_errors
from jointfx.io.formats.grid import HEAD_ROWS, Row, collect, find_header, is_blank
from jointfx.io.formats.typed import cell_text
from jointfx.io.table import Request, Table, fold


def read_workbook(file: IO[bytes], source: str, request: Request) -> Table:
    from python_calamine import CalamineWorkbook

    with CalamineWorkbook.from_filelike(file) as book:
        name = _choose_sheet(book, source, request)
        source, rows = f"{source}, sheet {quoted(name)}", _rows(book, name, request, formula_errors(file, name))
        head = list(islice(rows, HEAD_ROWS))
        if not head:
            raise InputError(f"{source}: is empty. Name the sheet that holds the data in `data.sheet`.")
        index = find_header(head, request)
        line, header = head[index]
        columns, lines = collect(chain(head[index + 1 :], rows), header, request, source)
    return Table(
        source, f"workbook, header in row {line}", tuple(header), columns, lines, "row", request.options.decimal
    )


def _rows(book: Any, name: str, request: Request, errors: Mapping[int, Mapping[int, str]]) -> Iterator[Row]:
    sheet = book.get_sheet_by_name(name)
    if sheet.start is None:
        return
    first_column = sheet.start[1]
    for line, cells in enumerate(sheet.iter_rows(), 1):
        fields = [cell_text(cell, request.options.decimal) for cell in cells]
        for column, error in errors.get(line, {}).items():
            fields[column - first_column] = error
        if not is_blank(fields):
            yield line, fields


def _choose_sheet(book: Any, source: str, request: Request) -> str:
    """The sheet named; else the only one that has the wanted columns."""
    names: list[str] = book.sheet_names
    if (wanted := request.options.sheet) is not None:
        choices = {str(number): name for number, name in enumerate(names, 1)} | {fold(name): name for name in names}
        if fold(wanted) not in choices:
            raise InputError(f"{source} has no sheet {quoted(wanted)}. {suggestion(wanted, names)}")
        return choices[fold(wanted)]
    if len(names) == 1:
        return names[0]
    heads = {name: islice(_rows(book, name, request, {}), HEAD_ROWS) for name in names}
    matches = {name: max((request.matches(row) for _, row in head), default=-1) for name, head in heads.items()}
    best = [name for name in names if matches[name] == max(matches.values())]
    if len(best) > 1:
        cure = "--sheet" if request.columns is None else "`data: {path: ..., sheet: ...}`"
        raise InputError(f"{source}: the data could be in any of the sheets {listed(best)}. Choose one with {cure}.")
    return best[0]
