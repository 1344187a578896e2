"""Results as plain data, tables, JSON and CSV; and the JSON Schemas of results and specs."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from jointfx.core.sections import spec_schema
from jointfx.output.text import printable
from jointfx.results.analysis import AnalysisResults
from jointfx.results.base import Record, Results
from jointfx.results.simulation import SimulatedResults, SimulationResults, StressResults
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.simulation import SimulationSpec

if TYPE_CHECKING:
    from pandas import DataFrame

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_ROWS_AT_ONCE = 10_000
_ADDED_TO_ESTIMATES = ("degrees_of_freedom", "p_value_margin")

Rows = list[dict[str, Any]]


def plain_data(record: Record) -> dict[str, Any]:
    """A record as JSON has it: a number that is undefined or infinite is None."""
    return _strict(record.model_dump(mode="json"))


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def named_tables(results: Results) -> dict[str, Rows]:
    """The tables that have rows, by file stem, the main one first."""
    if isinstance(results, AnalysisResults):
        sensitivities = [analysis.sensitivity for analysis in results.analyses if analysis.sensitivity]
        tables = {
            "estimates": [plain_data(row) for row in results.estimates],
            "sensitivity": [
                {"subgroup": row.subgroup, "arm": sensitivity.arm, "delta": row.delta, **_in_released_order(row)}
                for sensitivity in sensitivities
                for row in sensitivity.estimates
            ],
            "interactions": [_flat(plain_data(test)) for test in results.interactions],
            "endpoints": [{"endpoint": row.endpoint, **_in_released_order(row)} for row in results.endpoints],
            "visits": [{"visit": row.visit, **plain_data(row)} for row in results.visits],
        }
    else:
        assert isinstance(results, SimulatedResults)
        tables = {
            "summary": [plain_data(row) for row in results.summary],
            "planning": [plain_data(row) for row in results.planning],
        }
    return {stem: rows for stem, rows in tables.items() if rows}


def _in_released_order(row: Record) -> dict[str, Any]:
    """A new field of an estimate would otherwise come before the columns that a kind of estimate already had."""
    data = plain_data(row)
    return {key: data[key] for key in sorted(data, key=lambda key: key in _ADDED_TO_ESTIMATES)}


def _flat(row: dict[str, Any]) -> dict[str, Any]:
    return {key: "; ".join(value) if isinstance(value, list) else value for key, value in row.items()}


def main_rows(results: Results) -> Rows:
    return next(iter(named_tables(results).values()))


def main_table(results: Results) -> "DataFrame":
    """The estimates of an analysis, or the summary of a simulation."""
    from pandas import DataFrame

    table = DataFrame(main_rows(results))
    # A column of nothing but None would otherwise refuse arithmetic.
    blank = [name for name in table if name not in ("interval", "parameter") and table[name].isna().all()]
    return table.astype(dict.fromkeys(blank, float))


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


def schema_text(name: str) -> str:
    if name == "results":
        schema = TypeAdapter(AnalysisResults | SimulationResults | StressResults).json_schema(mode="serialization")
    else:
        schema = spec_schema(AnalysisSpec if name == "analysis" else SimulationSpec)
    return json.dumps({"$schema": GenerateJsonSchema.schema_dialect, **schema}, indent=2) + "\n"
