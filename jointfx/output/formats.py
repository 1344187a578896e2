"""Results as JSON and CSV."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from jointfx.output.tables import Rows, main_rows, plain_data
from jointfx.output.text import printable
from jointfx.results.base import Results

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_ROWS_AT_ONCE = 10_000


def to_json(results: Results) -> str:
    """Strict JSON in ASCII, so that it passes through any encoding unchanged."""
    return json.dumps(plain_data(results), indent=2, allow_nan=False) + "\n"


def to_csv(results: Results) -> str:
    """The estimates of an analysis, or the summary of a simulation."""
    return rows_csv(main_rows(results))


def rows_csv(rows: Rows) -> str:
    return _lines([list(rows[0]), *(row.values() for row in rows)])


def columns_csv(columns: Mapping[str, Sequence[Any]]) -> Iterator[str]:
    """A bulk table, piece by piece so that its text is never all in memory."""
    yield _lines([columns])
    for start in range(0, max(map(len, columns.values()), default=0), _ROWS_AT_ONCE):
        yield _lines(zip(*(column[start : start + _ROWS_AT_ONCE] for column in columns.values()), strict=True))


def _lines(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value)).replace("inf", "Inf")
    if not isinstance(value, str):
        return value
    text = printable(value)
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return "'" + text if is_formula else text
