"""Times to an event as they were observed: tables of follow-up, and Kaplan-Meier curves with the SEMs' over them."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from jointfx.core.estimands import ESTIMANDS, Estimand
from jointfx.core.wording import in_prose
from jointfx.output import names
from jointfx.output.blocks import Figure, Table
from jointfx.output.plots import INK, MUTED, RULE, new_page
from jointfx.output.text import ABSENT, count, p_is, time_text
from jointfx.results.analysis import Analysis, AnalysisResults, ArmTimes, Design, EventTimes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jointfx.output.plots.page import Page

_WIDTH, _NARROW_WIDTH = 585, 285
_HEIGHT, _NARROW_HEIGHT = 200, 160
_DASHES = ((4, 2), (1, 1.5), (7, 1.5, 1.5, 1.5))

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


def tables(
    analysis: Analysis, results: AnalysisResults, with_log_rank: bool = False, with_secondary: bool = True
) -> Iterator[Table]:
    design = results.design
    estimands = {row.estimand for row in results.estimates if row.subgroup == analysis.subgroup}
    has_hazard_ratio = not all(ESTIMANDS[name].needs_horizon for name in estimands)
    for times in (each for each in analysis.event_times if with_secondary or each.name == design.primary.name):
        more: Rows = {"Median time to the event": lambda arm: _median(arm.median_time)}
        if (horizon := names.column_of(times.name, design).horizon) is not None:
            label = f"Restricted mean up to {time_text(horizon, 15)}" + ", unadjusted" * bool(design.covariates)
            more[label] = lambda arm: ABSENT if arm.restricted_mean is None else time_text(arm.restricted_mean)
        is_shown_below = not with_log_rank and has_hazard_ratio and times.name == design.primary.name
        tests = [] if is_shown_below else [_log_rank(times, results), *_stratified_log_rank(times)]
        yield follow_up(times, design, names.arms(results), more, " ".join(tests))


def log_rank_beside(estimand: Estimand, analysis: Analysis, results: AnalysisResults) -> Iterator[str]:
    """The marginal hazard ratio has the plain test, and the conditional one the stratified. One alone has both."""
    shown = {row.estimand for row in results.estimates if not ESTIMANDS[row.estimand].needs_horizon}
    for times in (each for each in analysis.event_times if each.name == results.design.primary.name):
        if not estimand.is_of_regression or len(shown) == 1:
            yield _log_rank(times, results)
        if estimand.is_of_regression or len(shown) == 1:
            yield from _stratified_log_rank(times)


def _log_rank(times: EventTimes, results: AnalysisResults) -> str:
    if not results.randomization.has_independent_rows:
        return "There is no log-rank test: it would take a cluster's members to be independent."
    if (test := times.log_rank) is None:
        return "There is no log-rank test: no event tells the arms apart."
    return f"Log-rank test, unadjusted: chi-square {test.statistic:.2f} on 1 df, {p_is(test.p_value)}."


def _stratified_log_rank(times: EventTimes) -> Iterator[str]:
    if test := times.stratified_log_rank:
        yield f"Stratified log-rank test: chi-square {test.statistic:.2f} on 1 df, {p_is(test.p_value)}."


def curves(analysis: Analysis, results: AnalysisResults) -> Iterator[Figure]:
    for times in analysis.event_times:
        caption = "Kaplan-Meier estimates of the share that has not had the event, unadjusted."
        if sems := [names.estimator_name(row) for row in _sems(times, results)]:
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


_COLOURS = ("#e69f00", INK)  # treated and control; light and dark, to tell them apart in grey too
_FITTED = {"color": MUTED, "linewidth": 0.9}
MOST_SEMS = len(_DASHES)


def survival_plot(times: EventTimes, results: AnalysisResults, narrow: bool = False) -> "Page":
    column, arms = names.column_of(times.name, results.design), (times.treated, times.control)
    title, height = f"{names.column_name(column)}: share without the event", _NARROW_HEIGHT if narrow else _HEIGHT
    labels, sems = names.arms(results), _sems(times, results)[:MOST_SEMS]
    steps = [{"color": colour, "linewidth": 1.6} for colour in _COLOURS]
    fits = {row: _FITTED | {"dashes": dashes} for row, dashes in zip(sems, _DASHES, strict=False)}
    with new_page(title, _NARROW_WIDTH if narrow else _WIDTH) as page:
        page.write(0, title, page.width, weight="bold")
        page.add_key(dict(zip(labels, steps, strict=True)) | {names.estimator_name(row): fits[row] for row in sems})
        end = 1.02 * max(arm.longest_follow_up for arm in arms) or 1.0
        axes = page.add_plot(xlim=(0, end), ylim=_heights(arms))
        widest = page.measure(*(count(arm.at_risk[0]) for arm in arms), *map(time_text, times.risk_table_times))
        labels_width = min(page.measure("At risk", *labels, weight="bold"), page.width / 4)
        left = max(labels_width + widest / 2, page.set_ticks(axes.yaxis, height)) + 8
        width = page.width - left - widest / 2
        axes.set_position((left, page.y + 8, width, height))
        axes.grid(axis="y", color=RULE, linewidth=0.5)
        if column.horizon is not None:
            axes.axvline(column.horizon, color=MUTED, linewidth=0.75)
        for arm, label, style in zip(arms, labels, steps, strict=True):
            _draw_arm(axes, arm, label, style, fits)
        page.y += 8 + height + 16

        stride = math.ceil(len(times.risk_table_times) * (widest + 6) / (width + widest))
        shown = times.risk_table_times[::stride]
        axes.set_xticks(shown, map(time_text, shown))
        page.write(left + width / 2, "Time", width, "center", MUTED)
        page.write(0, "At risk", page.width, weight="bold")
        for arm, label in zip(arms, labels, strict=True):
            page.write(0, label, labels_width)
            for time, number in zip(shown, arm.at_risk[::stride], strict=True):
                page.put(left + width * time / end, count(number), "center")
        page.y += 4
    return page


def _sems(times: EventTimes, results: AnalysisResults) -> list[str]:
    return list(times.treated.sems) if names.has_sem(results) else []


def _heights(arms: tuple[ArmTimes, ArmTimes]) -> tuple[float, float]:
    """From 0, unless the events are so few that the curves would lie along the top."""
    drop = 1 - min(curve.survival[-1] for arm in arms for curve in (arm.kaplan_meier, *arm.sems.values()))
    span = next((span for span in (0.01, 0.02, 0.05, 0.1, 0.2, 0.5) if drop < 0.9 * span), 1.0)
    return 1 - span, 1 + 0.02 * span


def _draw_arm(axes: "Axes", arm: ArmTimes, label: str, style: dict[str, Any], fits: dict[str, Any]) -> None:
    lines = {label: (arm.kaplan_meier, style)}
    lines |= {f"{label}, {row}": (arm.sems[row], fit | {"color": style["color"]}) for row, fit in fits.items()}
    for name, (curve, own) in lines.items():
        axes.plot([0, *curve.times], [1, *curve.survival], drawstyle="steps-post", label=name, clip_on=False, **own)
