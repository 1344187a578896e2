"""Tables whose columns have types: SAS, SPSS, Stata, Parquet and pandas."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from jointfx.io.table import TEXT, FileFormat, RawColumn, ReadOptions, Table

if TYPE_CHECKING:
    import pandas as pd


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


def read_frame(frame: "pd.DataFrame", source: str, options: ReadOptions) -> Table:
    options.check_size(len(frame), source)
    names = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(names) if names else frame
    return _table(frame, [str(name) for name in frame.columns], source, options, "DataFrame")


def _read_parquet(file: IO[bytes], source: str, options: ReadOptions) -> Table:
    from pyarrow import parquet

    stored = parquet.ParquetFile(file)
    options.check_size(stored.metadata.num_rows, source)
    header = stored.schema_arrow.names
    wanted = list(dict.fromkeys(header[position] for position in options.positions(header)))
    columns = stored.read(wanted, use_threads=False).slice(0, options.max_rows)
    frame = columns.to_pandas(ignore_metadata=True, integer_object_nulls=True, use_threads=False)
    return _table(frame, header, source, options, "Parquet")


def _read_statistical(function: str, form: str, file: IO[bytes], source: str, options: ReadOptions) -> Table:
    """pyreadstat turns the missing codes that a file declares into NaN."""
    import pyreadstat

    def read(**keywords: Any) -> Any:
        reader = getattr(pyreadstat, function)
        try:
            file.seek(0)
            return reader(file, encoding=options.file.encoding, **keywords)
        except UnicodeDecodeError:  # old formats do not record their encoding
            file.seek(0)
            return reader(file, encoding="WINDOWS-1252", **keywords)

    if form == "SAS transport" and file.seek(0, os.SEEK_END) % 80:  # it records no count of rows to check
        raise EOFError("it ends in the middle of a record")
    _, about = read(metadataonly=True)
    options.check_size(about.number_rows or 0, source)
    header = about.column_names
    wanted = [header[position] for position in options.positions(header)]
    frame, about = read(usecols=wanted or header[:1], row_limit=options.max_rows + 1)
    options.check_size(len(frame), source)
    # In double precision, a single precision 0.1 would be above a threshold of 0.1.
    singles = [name for name in wanted if about.readstat_variable_types[name] == "float"]
    frame = frame.astype(dict.fromkeys(singles, np.float32))
    return _table(frame, header, source, options, form, about.variable_value_labels)


def _table(
    frame: "pd.DataFrame",
    header: Sequence[str],
    source: str,
    options: ReadOptions,
    form: str,
    value_labels: Mapping[str, Mapping[Any, str]] | None = None,
) -> Table:
    """`frame` holds at least the wanted columns of `header`."""
    frame, columns = frame.iloc[: options.max_rows], {}
    held = {str(name): position for position, name in enumerate(frame.columns)}
    for position in options.positions(header):
        labels = (value_labels or {}).get(header[position], {})
        stored = _stored(frame.iloc[:, held[header[position]]], options.file.decimal)
        columns[position] = replace(stored, value_labels={cell_text(code): text for code, text in labels.items()})
    return Table(source, form, tuple(header), columns, np.arange(1, len(frame) + 1), "row", options.file.decimal)


def _stored(column: "pd.Series", decimal: str | None) -> RawColumn:
    absent, numeric = column.isna().to_numpy(), column.dtype.kind in "iuf"
    text, present = np.zeros(len(column), TEXT), column[~absent]
    text[~absent] = present.to_numpy().astype(TEXT) if numeric else [cell_text(cell, decimal) for cell in present]
    ordered = getattr(column.dtype, "ordered", False)
    order = tuple(cell_text(level, decimal) for level in column.cat.categories) if ordered else ()
    return RawColumn(text, numeric, order=order)


PARQUET = FileFormat("Parquet", rb"PAR1[^ -~]", _read_parquet)
SAS = FileFormat("SAS", rb"\x00{12}\xc2\xea\x81\x60", partial(_read_statistical, "read_sas7bdat", "SAS"))
SAS_TRANSPORT = FileFormat(
    "SAS transport", rb"HEADER RECORD\*{7}LIB", partial(_read_statistical, "read_xport", "SAS transport")
)
SPSS = FileFormat("SPSS", rb"\$FL[23]", partial(_read_statistical, "read_sav", "SPSS"))
STATA = FileFormat("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", partial(_read_statistical, "read_dta", "Stata"))
