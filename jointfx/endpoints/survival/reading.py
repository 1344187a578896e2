"""Reading the two columns of a time to an event."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.trial import Variable
from jointfx.core.wording import counted, listed, quoted
from jointfx.io.cells.levels import Levels, read_levels
from jointfx.io.cells.missing import undeclared_codes
from jointfx.io.cells.numbers import number_text
from jointfx.io.cells.quantities import read_quantities
from jointfx.io.measurements import (
    Measured,
    is_cnsr_column,
    measure_events,
    reversed_status_warnings,
)
from jointfx.io.table import Cells, fold, in_words
from jointfx.spec.columns import Endpoint, Measurement

# Times closer than this share of their size are one, as in R's survival package: 75.3 - 74.4 is not quite 0.9.
_ROUNDING = 1.5e-8
_EARLIEST_YEAR = 1900  # as a year, or as days from 1900, 1960 or 1970, a trial's date is a larger number
_DATE_NAME = re.compile(r"(dtm?|date( ?time)?)$|^date\b")


def measure_times(cells: Cells, spec: Measurement, missing_codes: Sequence[str]) -> Measured:
    quantities = read_quantities(cells, missing_codes, spec)
    cure = "Write the time alone. That the event had not come by then is for the `status` column to say."
    cells.refuse(quantities.side != 0, "is not a number", "are not numbers", cure)
    cure = "Times count from randomization. Correct the file, or if it is a code, list it in `missing_values`."
    horizon = spec.horizon if isinstance(spec, Endpoint) else None
    times = _with_exact_ties(quantities.values, horizon)
    cells.refuse(times < 0, "is a negative time", "are negative times", cure)
    variable = Variable(str(spec.name), str(spec.type), label=spec.label, horizon=horizon)
    warnings = [*undeclared_codes(variable.name, times, cells), *_probable_dates(variable.name, times, cells)]
    return Measured(variable, times, warnings=warnings, unit=quantities.unit)


def _with_exact_ties(times: np.ndarray, horizon: float | None) -> np.ndarray:
    """Times that differ only by rounding become one: zero or the horizon if they are next to it, else the least."""
    if not (times > 0).any():
        return times
    landmarks = [0.0, horizon] if horizon else [0.0]
    if horizon and horizon != round(horizon):  # as a file of single precision would hold it
        with np.errstate(over="ignore"):
            times = np.where(np.isclose(times, float(np.float32(horizon)), rtol=1e-14, atol=0), horizon, times)
    distinct = np.unique(np.append(times[~np.isnan(times)], landmarks))
    sizes = np.maximum(distinct[1:], np.median(times[times > 0]))
    is_first = np.append(True, np.diff(distinct) > _ROUNDING * sizes)
    group, tied = is_first.cumsum() - 1, distinct[is_first]
    tied[group[np.searchsorted(distinct, landmarks)]] = landmarks
    indices = np.searchsorted(distinct, np.nan_to_num(times))
    return np.where(np.isnan(times), np.nan, tied[group[indices]])


def _probable_dates(name: str, times: np.ndarray, cells: Cells) -> Iterator[CodedWarning]:
    """Some durations are short. Dates are all far from their origin."""
    times = times[times > 0]  # 0 may stand for no date
    if len(np.unique(times)) < 3:
        return
    low, high = np.quantile(times, [0.05, 0.95], method="nearest")  # without a stray code
    if low >= _EARLIEST_YEAR and (low > high / 2 or _DATE_NAME.search(in_words(cells.name))):
        yield CodedWarning(
            "probable_dates",
            f"The times of {quoted(name)} run from {number_text(times.min())} to {number_text(times.max())}, like "
            "dates that are stored as numbers. If they are, every result is wrong: subtract the date of randomization "
            "in a new column, and name that.",
        )


def measure_status(cells: Cells, spec: Endpoint, missing_codes: Sequence[str], name: str) -> Measured:
    """1 for the event. `spec` is the status as a binary endpoint, and `name` that of the time."""
    measured = measure_events(cells, spec, missing_codes)
    warnings = [warning for warning in measured.warnings if warning.code != "several_non_events"]
    warnings += reversed_status_warnings(measured, cells) if measured.quantities else []
    declared = spec.event if isinstance(spec.event, tuple) else ()
    others = read_levels(cells.take(np.flatnonzero(measured.values == 0)), declared, missing_codes)
    if len(others.names) > 1 and not _are_reasons(others):
        message = (
            f"In {quoted(cells.name)}, the status of {quoted(name)}, {listed(others.names)} all count as censored. "
            "If any is a competing event, such as death from another cause, the Kaplan-Meier risks overstate the "
            "cumulative incidence, and the hazard ratio is the cause-specific one. For the first of any, list them in "
            "`event`."
        )
        warnings.append(CodedWarning("competing_events", message))
    return replace(measured, warnings=warnings)


def _are_reasons(censored: Levels) -> bool:
    names_death = any(re.search("death|died|dead", fold(name)) for name in censored.names)  # by a value label
    return is_cnsr_column(censored.cells) and all(level.number > 0 for level in censored.levels) and not names_death


def with_status(times: Measured, status: Measured, time_cells: Cells, status_cells: Cells) -> Measured:
    """Row for row. A time without a status is missing."""
    timed, censored = ~np.isnan(times.values), status.values == 0
    if (unknown := int((timed & np.isnan(status.values)).sum())) and len(set(status.values[status.values >= 0])) == 1:
        raise status_cells.error(
            f"says that {'no one' if censored.any() else 'everyone'} had the event, but is missing for "
            f"{counted(unknown, 'participant')} with a time.\n"
            "If an empty cell stands for a value, say which: `status: {column: ..., event: ..., blank: N}`."
        )
    if censored.sum() > 1 and not timed[censored].any():
        raise time_cells.error(
            f"is missing for all {int(censored.sum()):,} participants without the event.\n"
            "Give each the time of their last follow-up. If that is the same for all, say so, as in `blank: 365`."
        )
    return replace(
        times,
        values=np.where(np.isnan(status.values), np.nan, times.values),
        companions=1.0 * (censored & timed),
        companion=status.variable,
        warnings=[*times.warnings, *status.warnings],
        replaced=[*times.replaced, *status.replaced],
    )
