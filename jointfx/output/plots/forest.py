"""Forest plots: of the estimators, by estimand and subgroup, and of the endpoints on a common scale."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from jointfx.core.estimands import ESTIMANDS
from jointfx.estimators import estimator_of
from jointfx.output import names
from jointfx.output.plots import INK, MUTED, RULE, new_page
from jointfx.output.plots.marks import draw_interval, limits_around, style_of
from jointfx.output.rows import by_estimator, effect_digits, grouped, with_interval
from jointfx.output.text import Digits, count, finite, p_is, printable
from jointfx.results.analysis import Analysis, AnalysisResults, EndpointEffect, Estimate, Interaction

if TYPE_CHECKING:
    from jointfx.output.plots.page import Page

_WIDTH, _NARROW_WIDTH = 585, 285
_MARGIN = "#b3261e"
_LINES_ON_A_PAGE = 34  # a longer panel is continued in another, so that no printed page cuts it


def forest_plot(results: AnalysisResults) -> "Page":
    with new_page(names.trial_title(results), _WIDTH, margin=12) as page:
        page.write(0, page.title, _WIDTH, size=10.5, weight="bold")
        for rows in _main_first(results.estimates, results).values():
            page.y += 12
            _panel(page, rows, results.analyses, results)
        key = [names.arm_key(results)]
        key += ["ESS: effective sample size."] * names.borrows(results)
        key += ["* Main estimator."] * bool(names.starred(results))
        key += ["The dotted line is the margin."] * (results.spec.get("margin") is not None)
        page.y += 6
        page.write(0, " ".join(key), _WIDTH, color=MUTED, size=8.25)
    return page


def _main_first(rows: Sequence[Estimate], results: AnalysisResults) -> dict[str, list[Estimate]]:
    """By estimand. Each has a panel and an axis of its own, so a conditional ratio never passes for a marginal one."""
    first = names.main_estimand(results)
    return grouped(sorted(rows, key=lambda row: row.estimand != first), lambda row: row.estimand)


def forest_panels(
    results: AnalysisResults, narrow: bool = False, estimands: Sequence[str] = (), with_subgroups: bool = True
) -> Iterator["Page"]:
    """For the report, of these estimands or else all. A narrow panel has no column of estimates and intervals."""
    analyses = [analysis for analysis in results.analyses if with_subgroups or analysis.subgroup == "all"]
    shown = [row for row in results.estimates if with_subgroups or row.subgroup == "all"]
    for estimand, rows in _main_first(shown, results).items():
        if estimands and estimand not in estimands:
            continue
        step = max(int(_LINES_ON_A_PAGE / (len({row.estimator for row in rows}) + 1.5)), 1)
        each_comparison = sum(analysis.comparison == analyses[0].comparison for analysis in analyses)
        step = step // each_comparison * each_comparison or step
        for start in range(0, len(analyses), step):
            with new_page(names.contrast_title(estimand, results), _NARROW_WIDTH if narrow else _WIDTH) as page:
                _panel(page, rows, analyses[start : start + step], results, narrow)
            yield page


def endpoints_plot(results: AnalysisResults, narrow: bool = False) -> "Page":
    """Of the whole trial, with a block for each comparison. A narrow one has no column of numbers."""
    rows, digits = [row for row in results.endpoints if row.subgroup == "all"], Digits(2)
    marks = {row: _standardized(row) for row in rows}
    labels = {row: printable(names.label_of(row.endpoint, results.design)) for row in rows}
    numbers = {row: with_interval(mark, digits) for row, mark in marks.items() if not narrow}
    heading = "" if narrow else f"SDs ({names.confidence_name(results.spec['confidence'])} interval)"
    limits = limits_around([0.0, *(x for mark in marks.values() for x in (mark.conf_low, mark.conf_high))])
    title = f"Standardized effects, {' against '.join(names.arms(results))}"
    with new_page(title, _NARROW_WIDTH if narrow else _WIDTH) as page:
        labels_width = min(page.measure(*labels.values(), weight="bold"), page.width / 2.6)
        left, right = labels_width + 16, page.width - page.measure(heading, *numbers.values(), weight="bold") - 8
        page.write(0, title, right, weight="bold")
        page.put(page.width, heading, "right", MUTED)
        page.y = top = page.y + 5
        page.rule(INK)
        axes = page.add_plot(xlim=limits)
        for comparison, own in grouped(rows, lambda row: row.comparison).items():
            if comparison:
                page.write(0, comparison, page.width, weight="bold")
            start = page.y + 4
            for row in own:
                weight = "normal" if row is not own[0] else "bold"
                page.y += 4.5
                page.write(9, labels[row], labels_width, weight=weight)
                page.put(page.width, numbers.get(row, ""), "right", weight=weight)
                draw_interval(axes, page.y - 3, marks[row], style_of(row.estimator, [row.estimator]))
            page.y += 7
            page.rule(RULE)
            axes.plot([0, 0], [start, page.y], color=MUTED, linewidth=0.75, dashes=(3, 3), zorder=1)
        page.place_behind_rows(axes, left, right, top)
    return page


def _standardized(row: EndpointEffect) -> Estimate:
    figures = {"estimate": row.standardized, "conf_low": row.standardized_low, "conf_high": row.standardized_high}
    return row.model_copy(update=figures | {"estimand": "mean_difference"})


def _panel(
    page: "Page", rows: Sequence[Estimate], analyses: Sequence[Analysis], results: AnalysisResults, narrow: bool = False
) -> None:
    """Draw these analyses, with the columns and the axis that suit all `rows` of the estimand."""
    estimand, estimators = ESTIMANDS[rows[0].estimand], names.in_order(row.estimator for row in rows)
    starred = names.starred(results)
    labels = {one: printable(names.marked_name(one, starred)) for one in estimators}
    subgroups = grouped(by_estimator(rows), lambda row: (row.comparison, row.subgroup))
    numbers = {
        row: with_interval(row, effect_digits(subgroups[row.comparison, row.subgroup])) for row in rows if not narrow
    }
    heading = "" if narrow else f"Estimate ({names.confidence_name(results.spec['confidence'])} interval)"
    labels_width = min(page.measure(*labels.values(), weight="bold"), page.width / 3.2)
    has_ess = any(estimator_of(one).borrows for one in estimators)
    numbers_end = page.width - has_ess * (
        12 + page.measure("ESS", *{count(row.ess_gained) for row in rows}, weight="bold")
    )
    margin = results.spec.get("margin") if estimand.shares_scale_with(results.spec["estimands"][0]) else None
    left, right = labels_width + 16, numbers_end - page.measure(heading, *numbers.values(), weight="bold") - 6

    page.write(0, names.contrast_title(estimand.name, results), right, weight="bold")
    page.put(numbers_end, heading, "right", MUTED)
    page.put(page.width, "ESS" * has_ess, "right", MUTED)
    page.y = top = page.y + 5
    page.rule(INK)
    axes = page.add_plot(xscale="log" if estimand.is_ratio else "linear", xlim=_limits(rows, margin))
    for analysis in analyses:
        name = f"{names.analysis_name(analysis)} (n\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{count(analysis.n)})"
        page.y += 2
        page.write(0, name + (": not fitted" if analysis.not_fitted else ""), page.width, weight="bold")
        start = page.y + 4
        for row in subgroups.get((analysis.comparison, analysis.subgroup), []):
            weight = "bold" if row.estimator == starred else "normal"
            page.y += 4.5
            page.write(9, labels[row.estimator], labels_width, weight=weight)
            page.put(numbers_end, numbers.get(row, ""), "right", weight=weight)
            page.put(page.width, count(row.ess_gained) * has_ess, "right", weight=weight)
            draw_interval(axes, page.y - 3, row, style_of(row.estimator, estimators))
        page.y += 7
        page.rule(RULE)
        axes.plot([estimand.no_effect] * 2, [start, page.y], color=MUTED, linewidth=0.75, dashes=(3, 3), zorder=1)
        if margin is not None:
            axes.plot(
                [margin] * 2, [start, page.y], color=_MARGIN, linewidth=1.2, dashes=(1, 1.5), label="margin", zorder=1
            )
        if tests := _interactions_after(analysis, estimand.name, results):
            page.y += 2
            page.write(0, _in_a_line(tests), page.width, color=MUTED)
            page.y += 5
            page.rule(RULE)
    page.place_behind_rows(axes, left, right, top)


def _interactions_after(analysis: Analysis, estimand: str, results: AnalysisResults) -> list[Interaction]:
    """A column's tests follow the last of its subgroups."""
    order = [each.subgroup for each in results.analyses if each.comparison == analysis.comparison]
    return [
        test
        for test in results.interactions
        if (test.comparison, test.estimand) == (analysis.comparison, estimand)
        and max([*test.subgroups, *test.subgroups_left_out], key=order.index) == analysis.subgroup
    ]


def _in_a_line(tests: Sequence[Interaction]) -> str:
    tested = [test for test in by_estimator(tests) if test.p_value is not None]
    found = ", ".join(f"{names.estimator_name(test.estimator)} {p_is(test.p_value or 0.0)}" for test in tested)
    return f"Interaction with {tests[0].column}: {found or 'not tested'}"


def _limits(rows: Sequence[Estimate], margin: float | None) -> tuple[float, float]:
    """A ratio's limit that is next to zero or infinity would squeeze every other interval to a dot."""
    estimand = ESTIMANDS[rows[0].estimand]
    values = [x for row in rows for x in (row.estimate, row.conf_low, row.conf_high) if finite(x)]
    if estimand.is_ratio:
        values = [min(max(x, 1e-3), 1e3) for x in values if x > 0]
    return limits_around([estimand.no_effect, margin, *values], estimand.is_ratio)
