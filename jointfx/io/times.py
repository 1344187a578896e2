"""The two columns of a time to an event, and what becomes of those who lack either."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.trial import NEVER_AT_RISK, Trial, Variable
from jointfx.core.wording import counted, listed, quoted
from jointfx.io.arms import count_by_arm
from jointfx.io.cells.levels import Levels, read_levels
from jointfx.io.cells.missing import undeclared_codes
from jointfx.io.cells.numbers import number_text
from jointfx.io.cells.quantities import read_quantities
from jointfx.io.measurements import Measured, measure
from jointfx.io.table import Cells, fold, in_words
from jointfx.spec.columns import Endpoint, Measurement

# Times closer than this share of their size are one, as in R's survival package: 75.3 - 74.4 is not quite 0.9.
_ROUNDING = 1.5e-8
_EARLIEST_YEAR = 1900  # as a year, or as days from 1900, 1960 or 1970, a trial's date is a larger number
_DATE_NAME = re.compile(r"(dtm?|date( ?time)?)$|^date\b")
_CENSORING_NAME = re.compile(r"\bcensor(ed|ing)?\b")  # not `cens`, in which 1 is as often the event
_NO, _YES = ("0", "n", "no", "false"), ("1", "y", "yes", "true")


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
    places = np.searchsorted(distinct, np.nan_to_num(times))
    return np.where(np.isnan(times), np.nan, tied[group[places]])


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
    measured = measure(cells, spec, missing_codes)
    warnings = [warning for warning in measured.warnings if warning.code != "several_non_events"]
    warnings += reversed_status_warnings(measured, cells)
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


def _is_cnsr(cells: Cells) -> bool:
    """ADaM's status: 0 for the event, and a positive number for each reason for censoring."""
    return "cnsr" in fold(cells.name)


def _are_reasons(censored: Levels) -> bool:
    names_death = any(re.search("death|died|dead", fold(name)) for name in censored.names)  # by a value label
    return _is_cnsr(censored.cells) and all(level.number > 0 for level in censored.levels) and not names_death


def reversed_status_warnings(measured: Measured, cells: Cells) -> Iterator[CodedWarning]:
    """`measured` is 1 for the event, in a column whose name or levels may say that those were censored."""
    events, rest = (read_levels(cells.take(np.flatnonzero(measured.values == value)), (), ()) for value in (1, 0))
    said_so = [name for name in events.names if fold(name) in ("censored", "censor", "censoring")]
    is_named = any(level.label and fold(level.label) not in _YES for level in events.levels)  # as in 1 = Dead
    is_cnsr = _is_cnsr(cells) and all(level.number > 0 or fold(level.name) in _YES for level in events.levels)
    is_flag = is_cnsr or (_CENSORING_NAME.search(in_words(cells.name)) and _has_a_no(rest) and not is_named)
    if said_so or (is_flag and events.names and not _has_a_no(events)):
        cure = f"write `event: {rest.names[0]}`" if len(rest.names) == 1 else "correct `event`"
        usual = "" if said_so else " In a censoring flag such as ADaM's CNSR, that marks a censored time."
        yield CodedWarning(
            "event_is_censoring",
            f"In column {quoted(cells.name)}, {listed(said_so or events.names)} counts as the event.{usual} Unless "
            f"censoring is the event that you mean, every result is wrong: {cure}.",
        )


def _has_a_no(levels: Levels) -> bool:
    return any(fold(alias) in _NO for level in levels.levels for alias in level.aliases)


def ignored_censoring_warnings(measured: Measured, status: Cells) -> Iterator[CodedWarning]:
    """`measured` is no time to an event, but `status`, in the same rows, is named like the status of one."""
    levels = read_levels(status, (), ())
    if len(levels.names) == 2 or (_is_cnsr(status) and any(level.number > 0 for level in levels.levels)):
        event = "0" if _is_cnsr(status) else "..."
        yield CodedWarning(
            "censoring_ignored",
            f"{quoted(measured.variable.name)} is analysed as {measured.variable.type}, but column "
            f"{quoted(status.name)} suggests that it is a time, censored for some. Those would count as events. If so, "
            f"write `type: time_to_event, status: {{column: {status.name}, event: {event}}}`.",
        )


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
        censored=censored & timed,
        status=status.variable,
        warnings=[*times.warnings, *status.warnings],
        replaced=[*times.replaced, *status.replaced],
    )


def _unknown_times(trial: Trial) -> np.ndarray:
    return np.isnan(trial.outcomes) & [endpoint.family.is_censored for endpoint in trial.endpoints]


def censor_unknown_times(trial: Trial) -> Trial:
    """A time is never imputed: whoever lacks one has had no follow-up."""
    if not (unknown := _unknown_times(trial)).any():
        return trial
    return replace(trial, outcomes=np.where(unknown, NEVER_AT_RISK, trial.outcomes), censored=trial.censored | unknown)


def never_at_risk(trial: Trial) -> np.ndarray:
    """(n, endpoints)"""
    return trial.censored & (trial.outcomes == NEVER_AT_RISK)


def follow_up_warnings(trial: Trial) -> Iterator[CodedWarning]:
    for endpoint, who in zip(trial.endpoints, never_at_risk(trial).T, strict=True):
        if who.any():
            count = count_by_arm("", trial.arm[who])
            yield CodedWarning(
                "no_follow_up",
                f"{quoted(endpoint.name)} lacks a time or a status for {counted(int(who.sum()), 'participant')} "
                f"({count.treated} treated, {count.control} control). Neither is imputed: they count as censored "
                "before follow-up began, and their other endpoints are used. That is unbiased only if the lack has "
                "nothing to do with the event. Give any time up to which they are known to have been free of it.",
            )
