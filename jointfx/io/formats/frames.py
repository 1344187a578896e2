"""Tables whose columns have types: pandas and Parquet, and what other typed formats share with them."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.wording import listed
from jointfx.io.formats.containers import check_expansion
from jointfx.io.table import TEXT, FileFormat, RawColumn, ReadOptions, Table

if TYPE_CHECKING:
    import pandas as pd

DECLARED_MISSING = ".m"  # for a value that its file declares missing, which is not an empty cell
_FEW_TIMES = 12
_R_MISSING_INTEGER = -(2**31)  # how R stores NA, which reticulate passes on as a number


def cell_text(cell: Any, decimal: str | None = None) -> str:
    """A cell of any type as text. Numbers take the decimal mark declared for the text beside them."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, bytes):
        return cell.decode("utf-8", "replace")
    if isinstance(cell, bool | np.bool_):
        return str(cell).lower()
    if isinstance(cell, float | np.floating):
        return "" if math.isnan(cell) else str(cell).removesuffix(".0").replace(".", decimal or ".")
    return "" if cell is None else str(cell)


def raw_column(column: "pd.Series", decimal: str | None = None) -> RawColumn:
    absent, numeric = column.isna().to_numpy(), column.dtype.kind in "iuf"
    if column.dtype.kind == "i":
        absent = absent | column.isin([_R_MISSING_INTEGER]).to_numpy(bool)
    text, present = np.zeros(len(column), TEXT), column[~absent]
    text[~absent] = present.to_numpy().astype(TEXT) if numeric else [cell_text(cell, decimal) for cell in present]
    ordered = getattr(column.dtype, "ordered", False)
    order = tuple(cell_text(level, decimal) for level in column.cat.categories) if ordered else ()
    return RawColumn(text, numeric, order=order)


def with_clock_times(numbers: RawColumn, shown: Mapping[str, str], options: ReadOptions) -> RawColumn:
    """A time is the number that was stored. If times are few or the spec names one, they are levels too."""
    are_levels = len(shown) <= _FEW_TIMES or not set(options.levels).isdisjoint(shown.values())
    return replace(numbers, value_labels=shown) if are_levels else numbers


def typed_table(
    source: str, form: str, header: Sequence[str], columns: dict[int, RawColumn], rows: int, options: ReadOptions
) -> Table:
    options.check_size(rows, source)
    lines = np.arange(1, min(rows, options.max_rows) + 1)
    columns = {
        position: replace(one, text=options.checked(one.text[: len(lines)], header[position], source))
        for position, one in columns.items()
    }
    return Table(source, form, tuple(header), columns, lines, "row", options.file.decimal)


def read_frame(frame: "pd.DataFrame", source: str, options: ReadOptions) -> Table:
    options.check_size(len(frame), source)
    names = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(names) if names else frame
    header = [str(name) for name in frame.columns]
    columns = {at: raw_column(frame.iloc[:, at], options.file.decimal) for at in options.positions(header)}
    table = typed_table(source, "DataFrame", header, columns, len(frame), options)
    logical = [header[at] for at in columns if frame.dtypes.iloc[at] == np.dtype(bool)]
    is_inside_r = "rpycall" in sys.modules  # reticulate's own module
    return replace(table, warnings=(_logical_from_r(logical),)) if logical and is_inside_r else table


def _logical_from_r(names: Sequence[str]) -> CodedWarning:
    return CodedWarning(
        "logical_from_r",
        f"reticulate turns NA into TRUE in a logical column, so any NA in {listed(names)} was analysed as TRUE. "
        "Make such columns factors, or save the data frame with saveRDS() and pass that file's path.",
    )


def _read_parquet(file: IO[bytes], source: str, options: ReadOptions) -> Table:
    from pyarrow import parquet

    stored = parquet.ParquetFile(file)
    about, header, columns = stored.metadata, stored.schema_arrow.names, {}
    options.check_size(about.num_rows, source)
    expanded = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    check_expansion(expanded, file.seek(0, 2), source, "Save the columns you need.")
    for position in options.positions(header):
        column = stored.read([header[position]], use_threads=False).slice(0, options.max_rows)
        try:
            frame = column.to_pandas(ignore_metadata=True, integer_object_nulls=True, use_threads=False)
            columns[position] = raw_column(frame.iloc[:, 0], options.file.decimal)
        except (ValueError, OverflowError, NotImplementedError):  # a date beyond Python's calendar
            columns[position] = raw_column(column.column(0).cast("string").to_pandas())
    return typed_table(source, "Parquet", header, columns, about.num_rows, options)


PARQUET = FileFormat("Parquet", rb"PAR1[^ -~]", _read_parquet)
