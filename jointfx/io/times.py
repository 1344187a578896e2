"""The two columns of a time to an event, and what becomes of those who lack either."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.trial import NEVER_AT_RISK, Trial, Variable
from jointfx.core.wording import counted, listed, quoted
from jointfx.io.arms import count_by_arm
from jointfx.io.cells.levels import read_levels
from jointfx.io.cells.missing import undeclared_codes
from jointfx.io.cells.quantities import read_quantities
from jointfx.io.measurements import Measured, measure
from jointfx.io.table import Cells
from jointfx.spec.columns import Endpoint, Measurement


def measure_times(cells: Cells, spec: Measurement, missing_codes: Sequence[str]) -> Measured:
    quantities = read_quantities(cells, missing_codes, spec)
    cure = "Write the time alone. That the event had not come by then is for the `status` column to say."
    cells.refuse(quantities.side != 0, "is not a number", "are not numbers", cure)
    cure = "Times count from randomization. Correct the file, or if it is a code, list it in `missing_values`."
    cells.refuse(quantities.values < 0, "is a negative time", "are negative times", cure)
    horizon = spec.horizon if isinstance(spec, Endpoint) else None
    variable = Variable(str(spec.name), str(spec.type), label=spec.label, horizon=horizon)
    return Measured(variable, quantities.values, warnings=undeclared_codes(variable.name, quantities.values, cells))


def measure_status(cells: Cells, spec: Endpoint, missing_codes: Sequence[str], name: str) -> Measured:
    """1 for the event. `spec` is the status as a binary endpoint, and `name` that of the time."""
    measured = measure(cells, spec, missing_codes)
    warnings = [warning for warning in measured.warnings if warning.code != "several_non_events"]
    declared = spec.event if isinstance(spec.event, tuple) else ()
    others = read_levels(cells.take(np.flatnonzero(measured.values == 0)), declared, missing_codes).names
    if len(others) > 1:
        message = (
            f"In {quoted(cells.name)}, the status of {quoted(name)}, {listed(others)} all count as censored. If any "
            "is a competing event, such as death from another cause, the Kaplan-Meier risks overstate the cumulative "
            "incidence, and the hazard ratio is the cause-specific one. For the first of any, list them in `event`."
        )
        warnings.append(CodedWarning("competing_events", message))
    return replace(measured, warnings=warnings)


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
