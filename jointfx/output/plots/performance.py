"""Bias, RMSE, coverage and rejection rate of each estimator, against whatever a simulation varied."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from jointfx.core.estimands import no_effect
from jointfx.output import names
from jointfx.output.plots.axis import Axis
from jointfx.output.plots.marks import bottom_axis, legend, style_of
from jointfx.output.plots.svg import MUTED, RULE, Drawing, stacked, text_width
from jointfx.output.rows import grouped
from jointfx.output.text import count, finite
from jointfx.results.simulation import Performance, SimulatedResults, StressResults

_PANEL_WIDTH = 210
_PLOT_HEIGHT = 150
_LANDMARKS = {"none": "no effect", "observed": "as observed", "sem_implied": "as the SEM implies"}


@dataclass(frozen=True)
class _Sweep:
    """Rows that differ in their estimator and in one thing more, their `position`."""

    title: str
    rows: Sequence[Performance]
    position: Callable[[Performance], float]
    varied: str  # empty if nothing is: the estimators then stand side by side


def performance_plot(results: SimulatedResults) -> Drawing:
    return stacked("Performance of the estimators", list(performance_panels(results)))


def performance_panels(results: SimulatedResults, columns: int = 4) -> Iterator[Drawing]:
    width = columns * _PANEL_WIDTH
    for sweep in _sweeps(results.summary):
        drawing = Drawing(sweep.title, width)
        y = 18 + drawing.paragraph(0, 18, sweep.title, width, font_size=13, font_weight="bold")
        y = legend(drawing, y + 20, names.in_order(row.estimator for row in sweep.rows))
        for place, panel in enumerate(_panels(sweep, results)):
            drawing.place(panel, place % columns * _PANEL_WIDTH, y + 12 + place // columns * panel.height)
        for words in filter(None, [sweep.varied, _landmark_key(sweep, results)]):
            y = drawing.height + 10
            drawing.height += 16 + drawing.paragraph(width / 2, y, words, width, text_anchor="middle", fill=MUTED)
        yield drawing


def _sweeps(summary: Sequence[Performance]) -> Iterator[_Sweep]:
    for (family, estimand), rows in grouped(summary, lambda row: (row.family, row.estimand)).items():
        title = f"{family}: {names.estimand_name(estimand)}"
        sizes = grouped(rows, lambda row: row.n)
        if len({row.value for row in rows}) > 1:
            for n, same in sizes.items():
                yield _Sweep(f"{title}, n = {count(n)}", same, lambda row: row.value or 0, rows[0].parameter or "")
        elif len(sizes) > 1:
            yield _Sweep(title, rows, lambda row: row.n, "total sample size")
        else:
            order = names.in_order(row.estimator for row in rows)
            place = {row.estimator: order.index(row.estimator) for row in rows}
            yield _Sweep(f"{title}, n = {count(rows[0].n)}", rows, _place_of(place), "")


def _place_of(places: dict[str, int]) -> Callable[[Performance], float]:
    return lambda row: places[row.estimator]


def _panels(sweep: _Sweep, results: SimulatedResults) -> Iterator[Drawing]:
    of_log = " of log ratio" if sweep.rows[0].scale == "log" else ""
    marks = [value for value, _ in _landmarks(sweep, results)]
    yield _panel(sweep, f"Bias{of_log}", "bias", [0], [], marks)
    yield _panel(sweep, f"RMSE{of_log}", "rmse", [], [0], marks)
    yield _panel(sweep, "Coverage", "coverage", [results.confidence], [results.confidence - 0.1, 1], marks)
    is_null = [row.truth == no_effect(row.estimand) for row in sweep.rows]
    if results.planning and not any(is_null):
        yield _panel(sweep, "Power", "power", [results.planning[0].target_power], [0, 1], marks)
    else:
        title = "Type I error" if all(is_null) else "Rejection rate"
        yield _panel(sweep, title, "rejection_rate", [1 - results.confidence], [0, 0.15], marks)


def _panel(
    sweep: _Sweep, title: str, measure: str, guides: Sequence[float], reach: Sequence[float], marks: Sequence[float]
) -> Drawing:
    """`guides` get a horizontal line and `marks` a vertical one; the axis also covers `reach`."""
    base = 22 + _PLOT_HEIGHT
    panel = Drawing(title, _PANEL_WIDTH, base + 24)
    values = [getattr(row, measure) for row in sweep.rows]
    if measure == "bias":  # or noise around zero would fill the panel and pass for bias
        reach = [sign * row.rmse / 4 for row in sweep.rows if finite(row.rmse) for sign in (-1, 1)]
    y_axis = Axis.around([*values, *guides, *reach], base, 22)
    left = 8 + max((text_width(label) for _, label in y_axis.ticks()), default=0)
    positions = [sweep.position(row) for row in sweep.rows]
    x_axis = Axis.around(positions if sweep.varied else [-0.5, max(positions) + 0.5], left, _PANEL_WIDTH - 14)
    panel.text(left, 12, title, font_weight="bold")
    for y, label in y_axis.ticks():
        panel.line([(left, y), (x_axis.end, y)], RULE, stroke_width=0.6)
        panel.text(left - 5, y + 4, label, text_anchor="end", fill=MUTED, font_size=11)
    for guide in guides:
        panel.line([(left, y_axis(guide)), (x_axis.end, y_axis(guide))], MUTED, stroke_dasharray="1 2")
    for mark in marks:
        panel.line([(x_axis(mark), 22), (x_axis(mark), base)], MUTED, stroke_dasharray="1 2")
    if sweep.varied:
        bottom_axis(panel, x_axis, base, most=5)
    _curves(panel, sweep, measure, x_axis, y_axis)
    return panel


def _curves(panel: Drawing, sweep: _Sweep, measure: str, x_axis: Axis, y_axis: Axis) -> None:
    estimators = names.in_order(row.estimator for row in sweep.rows)
    for estimator in reversed(estimators):
        values = {sweep.position(row): getattr(row, measure) for row in sweep.rows if row.estimator == estimator}
        if points := [(x_axis(x), y_axis(values[x])) for x in sorted(values) if finite(values[x])]:
            style = style_of(estimator, estimators)
            style.curve(panel, points)
            style.mark(panel, points)


def _landmarks(sweep: _Sweep, results: SimulatedResults) -> list[tuple[float, str]]:
    if not isinstance(results, StressResults) or sweep.varied != sweep.rows[0].parameter:
        return []
    return sorted((landmark.value, _LANDMARKS[landmark.name]) for landmark in results.landmarks)


def _landmark_key(sweep: _Sweep, results: SimulatedResults) -> str:
    landmarks = [f"{name} ({value:.2f})" for value, name in _landmarks(sweep, results)]
    return f"Vertical lines, from the left: {', '.join(landmarks)}" if landmarks else ""
