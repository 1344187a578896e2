"""Times to an event, as they were observed."""

from collections.abc import Callable, Iterator, Sequence

from jointfx.core.estimands import ESTIMANDS
from jointfx.core.wording import in_prose
from jointfx.output import names
from jointfx.output.blocks import Figure, Table
from jointfx.output.plots.survival import MOST_SEMS, survival_plot
from jointfx.output.text import ABSENT, count, p_is, time_text
from jointfx.results.analysis import Analysis, AnalysisResults, Design
from jointfx.results.event_times import ArmTimes, EventTimes

Rows = dict[str, Callable[[ArmTimes], str]]

_FOLLOW_UP: Rows = {
    "Events": lambda arm: count(arm.events),
    "Censored": lambda arm: count(arm.censored),
    "Median follow-up": lambda arm: _median(arm.median_follow_up),
    "Longest follow-up": lambda arm: time_text(arm.longest_follow_up),
}


def _median(time: float | None) -> str:
    return "not reached" if time is None else time_text(time)


def follow_up(
    times: EventTimes, design: Design, arms: Sequence[str], more: Rows | None = None, note: str = ""
) -> Table:
    """`arms` are their names, the treated first."""
    return Table(
        f"Events and follow-up, by arm: {names.label_of(times.name, design)}",
        ["", *arms],
        [[label, cell(times.treated), cell(times.control)] for label, cell in (_FOLLOW_UP | (more or {})).items()],
        note=note,
    )


def tables(analysis: Analysis, results: AnalysisResults, with_log_rank: bool = False) -> Iterator[Table]:
    design = results.design
    estimands = {row.estimand for row in results.estimates if row.subgroup == analysis.subgroup}
    has_hazard_ratio = not all(ESTIMANDS[name].needs_horizon for name in estimands)
    for times in analysis.event_times:
        more: Rows = {"Median time to the event": lambda arm: _median(arm.median_time)}
        if (horizon := names.column_of(times.name, design).horizon) is not None:
            label = f"Restricted mean up to {time_text(horizon, 15)}" + ", unadjusted" * bool(design.covariates)
            more[label] = lambda arm: ABSENT if arm.restricted_mean is None else time_text(arm.restricted_mean)
        is_shown_below = not with_log_rank and has_hazard_ratio and times.name == design.primary.name
        yield follow_up(times, design, names.arms(results), more, "" if is_shown_below else log_rank(times, analysis))


def log_rank(times: EventTimes, analysis: Analysis) -> str:
    if analysis.clusters and times.log_rank is None:
        return "There is no log-rank test: it would take a cluster's members to be independent."
    if (test := times.log_rank) is None:
        return "There is no log-rank test: no event tells the arms apart."
    return f"Log-rank test, unadjusted: chi-square {test.statistic:.2f} on 1 df, {p_is(test.p_value)}."


def curves(analysis: Analysis, results: AnalysisResults) -> Iterator[Figure]:
    for times in analysis.event_times:
        caption = "Kaplan-Meier estimates of the share that has not had the event, unadjusted."
        if sems := [names.estimator_name(row) for row in times.treated.sems]:
            which = in_prose(sems[:MOST_SEMS]) if sems != ["SEM"] else "the borrowing model (SEM)"
            adjusted = ", averaged over the covariates" * bool(results.design.covariates)
            caption += (
                f" The broken lines are fitted by {which}{adjusted}. Where they stray from the solid ones, "
                "the secondary endpoints pull the effect, or the model cannot follow how it changes over time."
            )
        if names.column_of(times.name, results.design).horizon is not None:
            caption += " The vertical line marks the horizon."
        wide, narrow = (survival_plot(times, results, narrow) for narrow in (False, True))
        yield Figure([wide], caption, narrow=[narrow])
