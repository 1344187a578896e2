"""Results as plain data and as tables."""

import math
from typing import TYPE_CHECKING, Any

from jointfx.results.analysis import AnalysisResults
from jointfx.results.base import Record, Results
from jointfx.results.simulation import SimulatedResults

if TYPE_CHECKING:
    from pandas import DataFrame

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
                {"subgroup": row.subgroup, "arm": sensitivity.arm, "delta": row.delta, **plain_data(row)}
                for sensitivity in sensitivities
                for row in sensitivity.estimates
            ],
            "interactions": [_flat(plain_data(test)) for test in results.interactions],
        }
    else:
        assert isinstance(results, SimulatedResults)
        tables = {
            "summary": [plain_data(row) for row in results.summary],
            "planning": [plain_data(row) for row in results.planning],
        }
    return {stem: rows for stem, rows in tables.items() if rows}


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
