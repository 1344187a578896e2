"""The forest plot: a panel for each estimand, a block of rows for each subgroup."""

import math
from collections.abc import Iterator, Sequence

from jointfx.output import names
from jointfx.output.plots.axis import Axis
from jointfx.output.plots.marks import bottom_axis, interval, style_of
from jointfx.output.plots.svg import INK, MUTED, RULE, Drawing, stacked, text_width
from jointfx.output.rows import by_estimator, effect_digits, grouped, with_interval
from jointfx.output.text import count
from jointfx.records import Analysis, AnalysisResults, Estimate

_WIDTH = 780
_ROW = 21
_PAGE = 760  # a panel that has grown this tall is continued in another, so that no printed page cuts it
_BOLD = {"font_weight": "bold"}


def forest_plot(results: AnalysisResults) -> Drawing:
    title = names.trial_title(results.design)
    heading = Drawing(title, _WIDTH)
    heading.height = 14 + heading.paragraph(0, 12, title, _WIDTH, font_size=14, **_BOLD)
    key = Drawing("Key", _WIDTH, 10)
    recommended = any(row.estimator == names.RECOMMENDED for row in results.estimates)
    words = "ESS: effective sample size." + (" * Recommended borrowing estimator." if recommended else "")
    key.text(0, 8, words, fill=MUTED, font_size=11)
    return stacked(title, [heading, *forest_panels(results, page=math.inf), key])


def forest_panels(results: AnalysisResults, page: float = _PAGE) -> Iterator[Drawing]:
    for estimand, rows in grouped(results.estimates, lambda row: row.estimand).items():
        forest = _Forest(estimand, rows, results)
        panel = forest.opened()
        for number, analysis in enumerate(results.analyses):
            block = forest.block(analysis)
            if number and panel.height + block.height > page:
                yield forest.closed(panel)
                panel = forest.opened()
            panel.place(block, 0, panel.height)
        yield forest.closed(panel)


class _Forest:
    """The columns and the axis that all rows of one estimand share."""

    def __init__(self, estimand: str, rows: Sequence[Estimate], results: AnalysisResults) -> None:
        self.title = names.contrast_title(estimand, results.design)
        self.heading = f"Estimate ({names.confidence_name(results.spec['confidence'])} interval)"
        self.null = names.no_effect(estimand)
        self.subgroups = grouped(by_estimator(rows), lambda row: row.subgroup)
        self.digits = {subgroup: effect_digits(group) for subgroup, group in self.subgroups.items()}
        figures = [self.heading, *(with_interval(row, self.digits[row.subgroup]) for row in rows)]
        self.names_width = min(max(1.1 * text_width(names.marked_name(row.estimator)) for row in rows) + 4, 190)
        self.figures_end = _WIDTH - 20 - max(1.1 * text_width(text) for text in ["ESS", *(count(r.ess) for r in rows)])
        end = self.figures_end - 1.05 * max(map(text_width, figures)) - 16
        self.axis = Axis.around(_axis_values(rows), max(self.names_width + 28, 120), end, names.is_ratio(estimand))

    def opened(self) -> Drawing:
        panel = Drawing(self.title, _WIDTH)
        y = 14 + panel.paragraph(0, 14, self.title, self.axis.end, **_BOLD)
        panel.text(self.figures_end, y, self.heading, text_anchor="end", fill=MUTED)
        panel.text(_WIDTH, y, "ESS", text_anchor="end", fill=MUTED)
        panel.height = y + 8
        panel.line([(0, y + 7), (_WIDTH, y + 7)], INK)
        return panel

    def closed(self, panel: Drawing) -> Drawing:
        bottom_axis(panel, self.axis, panel.height, most=8)
        panel.height += 22
        return panel

    def block(self, analysis: Analysis) -> Drawing:
        block = Drawing(analysis.subgroup, _WIDTH)
        name = f"{names.subgroup_name(analysis.subgroup)} (n = {count(analysis.n)})"
        top = 24 + block.paragraph(0, 18, name + (": not fitted" if analysis.not_fitted else ""), _WIDTH, **_BOLD)
        y = top
        rows = [] if analysis.not_fitted else self.subgroups.get(analysis.subgroup, [])
        for row in rows:
            y += _ROW + self._row(block, row, y + _ROW / 2)
        block.height = y + 4
        if rows:
            x = self.axis(self.null)
            block.line([(x, top), (x, block.height)], MUTED, stroke_dasharray="3 3")
        block.line([(0, block.height), (_WIDTH, block.height)], RULE)
        return block

    def _row(self, block: Drawing, row: Estimate, y: float) -> float:
        weight = _BOLD if row.estimator == names.RECOMMENDED else {}
        interval(block, self.axis, y, row, style_of(row.estimator))
        block.text(self.figures_end, y + 4, with_interval(row, self.digits[row.subgroup]), text_anchor="end", **weight)
        block.text(_WIDTH, y + 4, count(row.ess), text_anchor="end", **weight)
        return block.paragraph(12, y + 4, names.marked_name(row.estimator), self.names_width, **weight)


def _axis_values(rows: Sequence[Estimate]) -> list[float | None]:
    """A ratio's limit that is next to zero or infinity would squeeze every other interval to a dot."""
    limits = [limit for row in rows for limit in (row.conf_low, row.conf_high)]
    values = [*(row.estimate for row in rows), *limits]
    if names.is_ratio(rows[0].estimand):
        values = [min(max(x, 1e-3), 1e3) if x is not None and 0 < x < math.inf else None for x in values]
    return [names.no_effect(rows[0].estimand), *values]
