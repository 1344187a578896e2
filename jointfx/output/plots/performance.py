"""Bias, RMSE, coverage and rejection rate of each estimator, against whatever a simulation varied."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from jointfx.core.estimands import ESTIMANDS
from jointfx.output import names
from jointfx.output.plots import MUTED, RULE, new_page
from jointfx.output.plots.marks import limits_around, style_of
from jointfx.output.rows import grouped
from jointfx.output.text import count, finite
from jointfx.results.simulation import LANDMARK_TITLES, Performance, SimulatedResults, StressResults

if TYPE_CHECKING:
    from jointfx.output.plots.page import Page

_PANEL_WIDTH, _PLOT_HEIGHT = 158, 112


class _Sweep(NamedTuple):
    """Rows that differ in their estimator and in one thing more, their position."""

    title: str
    positions: dict[Performance, float]
    varied: str  # empty if nothing is: the estimators then stand side by side


def performance_plot(results: SimulatedResults) -> "Page":
    with new_page("Performance of the estimators", 4 * _PANEL_WIDTH, margin=12) as page:
        for sweep in _sweeps(results.summary):
            _draw_sweep(page, sweep, results, 4)
    return page


def performance_panels(results: SimulatedResults) -> Iterator["Page"]:
    """For the report: two by two, which fits a phone, and half a wider page."""
    for sweep in _sweeps(results.summary):
        with new_page(sweep.title, 2 * _PANEL_WIDTH) as page:
            _draw_sweep(page, sweep, results, 2)
        yield page


def _sweeps(summary: Sequence[Performance]) -> Iterator[_Sweep]:
    for (family, estimand), rows in grouped(summary, lambda row: (row.family, row.estimand)).items():
        title, sizes = f"{family}: {ESTIMANDS[estimand].label}", grouped(rows, lambda row: row.n)
        if len({row.value for row in rows}) > 1:
            for n, same in sizes.items():
                yield _Sweep(f"{title}, n = {count(n)}", {row: row.value or 0 for row in same}, rows[0].parameter or "")
        elif len(sizes) > 1:
            yield _Sweep(title, {row: row.n for row in rows}, "total sample size")
        else:
            order = names.in_order(row.estimator for row in rows)
            yield _Sweep(f"{title}, n = {count(rows[0].n)}", {row: order.index(row.estimator) for row in rows}, "")


def _measures(rows: Sequence[Performance], results: SimulatedResults) -> Iterator[tuple[str, str, list, list]]:
    """Each panel's title and field, the values that get a dotted line, and others that its axis must reach."""
    of_log = " of log ratio" if rows[0].scale == "log" else ""
    # Without this reach, noise around zero would fill the panel and pass for bias.
    yield f"Bias{of_log}", "bias", [0], [sign * row.rmse / 4 for row in rows if finite(row.rmse) for sign in (-1, 1)]
    yield f"RMSE{of_log}", "rmse", [], [0]
    yield "Coverage", "coverage", [results.confidence], [results.confidence - 0.1, 1]
    is_null = [row.truth == ESTIMANDS[row.estimand].no_effect for row in rows]
    if results.planning and not any(is_null):
        yield "Power", "power", [results.planning[0].target_power], [0, 1]
    else:
        yield (
            "Type I error" if all(is_null) else "Rejection rate",
            "rejection_rate",
            [1 - results.confidence],
            [0, 0.15],
        )


def _draw_sweep(page: "Page", sweep: _Sweep, results: SimulatedResults, columns: int) -> None:
    rows = sorted(sweep.positions, key=sweep.positions.__getitem__)
    estimators, x = names.in_order(row.estimator for row in sweep.positions), sweep.positions.values()
    x_limits = limits_around(x if sweep.varied else [-0.5, max(x) + 0.5])
    styles = {estimator: style_of(estimator, estimators) for estimator in estimators}
    marked = results.landmarks if isinstance(results, StressResults) and sweep.varied == rows[0].parameter else []
    landmarks = sorted((landmark.value, LANDMARK_TITLES[landmark.name]) for landmark in marked)
    page.write(0, sweep.title, page.width, size=10, weight="bold")
    page.add_key({names.estimator_name(estimator): style for estimator, style in styles.items()})
    for place, (title, field, guides, reach) in enumerate(_measures(rows, results)):
        start, top = place % columns * _PANEL_WIDTH, page.y + 20
        values = {row: value if finite(value := getattr(row, field)) else math.nan for row in rows}
        axes = page.add_plot(xlim=x_limits, ylim=limits_around([*values.values(), *guides, *reach]))
        indent = 6 + page.set_ticks(axes.yaxis, _PLOT_HEIGHT)
        axes.set_position((start + indent, top, width := _PANEL_WIDTH - 10 - indent, _PLOT_HEIGHT))
        page.set_ticks(axes.xaxis, width)
        axes.xaxis.set_visible(bool(sweep.varied))
        axes.set_title(title, loc="left", size=9, weight="bold")
        axes.grid(axis="y", color=RULE, linewidth=0.5)
        for draw, value in [*((axes.axhline, y) for y in guides), *((axes.axvline, at) for at, _ in landmarks)]:
            draw(value, color=MUTED, linewidth=0.75, dashes=(1, 2))
        for estimator in reversed(estimators):
            own = [row for row in rows if row.estimator == estimator]
            points = [sweep.positions[row] for row in own], [values[row] for row in own]
            axes.plot(*points, label=estimator, **styles[estimator])
        if place % columns == columns - 1:
            page.y = top + _PLOT_HEIGHT + 14
    key = ", ".join(f"{name} ({value:.2f})" for value, name in landmarks)
    for words in filter(None, [sweep.varied, key and f"Vertical lines, from the left: {key}"]):
        page.write(page.width / 2, words, page.width, "center", MUTED)
    page.y += 12
