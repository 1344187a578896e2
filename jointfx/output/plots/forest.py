"""The forest plot: a panel for each estimand, a block of rows for each subgroup."""

import math
from collections.abc import Iterable, Iterator, Sequence

from jointfx.core.estimands import no_effect
from jointfx.output import names
from jointfx.output.plots.axis import Axis
from jointfx.output.plots.marks import bottom_axis, interval, style_of
from jointfx.output.plots.svg import INK, MUTED, RULE, Drawing, stacked, text_width
from jointfx.output.rows import by_estimator, effect_digits, grouped, with_interval
from jointfx.output.text import count
from jointfx.results.analysis import Analysis, AnalysisResults, Estimate

_WIDTH = 780
_NARROW_WIDTH = 380
_ROW = 21
_PAGE = 760  # a panel that has grown this tall is continued in another, so that no printed page cuts it
_BOLD = {"font_weight": "bold"}


def forest_plot(results: AnalysisResults) -> Drawing:
    title = names.trial_title(results)
    heading = Drawing(title, _WIDTH)
    heading.height = 14 + heading.paragraph(0, 12, title, _WIDTH, font_size=14, **_BOLD)
    key = Drawing("Key", _WIDTH)
    recommended = any(row.estimator == names.RECOMMENDED for row in results.estimates)
    words = "ESS: effective sample size." + (" * Recommended borrowing estimator." if recommended else "")
    key.height = 10 + key.paragraph(0, 8, f"{names.arm_key(results)} {words}", _WIDTH, fill=MUTED, font_size=11)
    return stacked(title, [heading, *forest_panels(results, page=math.inf), key])


def forest_panels(results: AnalysisResults, page: float = _PAGE, narrow: bool = False) -> Iterator[Drawing]:
    """A narrow panel leaves out the column of estimates and intervals."""
    for estimand, rows in grouped(results.estimates, lambda row: row.estimand).items():
        forest = _Forest(estimand, rows, results, narrow)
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

    def __init__(self, estimand: str, rows: Sequence[Estimate], results: AnalysisResults, narrow: bool) -> None:
        self.narrow, self.width = narrow, _NARROW_WIDTH if narrow else _WIDTH
        self.title = names.contrast_title(estimand, results)
        self.heading = "" if narrow else f"Estimate ({names.confidence_name(results.spec['confidence'])} interval)"
        self.null = no_effect(estimand)
        self.subgroups = grouped(by_estimator(rows), lambda row: row.subgroup)
        self.names_width = min(_column_width(names.marked_name(row.estimator) for row in rows), self.width / 3.2)
        self.figures_end = self.width - 16 - _column_width(["ESS", *(count(row.ess) for row in rows)])
        end = self.figures_end - _column_width([self.heading, *map(self._figures, rows)]) - 8
        self.axis = Axis.around(_axis_values(rows), self.names_width + 20, end, names.is_ratio(estimand))

    def _figures(self, row: Estimate) -> str:
        return "" if self.narrow else with_interval(row, effect_digits(self.subgroups[row.subgroup]))

    def opened(self) -> Drawing:
        panel = Drawing(self.title, self.width)
        y = 14 + panel.paragraph(0, 14, self.title, self.axis.end, **_BOLD)
        panel.text(self.figures_end, y, self.heading, text_anchor="end", fill=MUTED)
        panel.text(self.width, y, "ESS", text_anchor="end", fill=MUTED)
        panel.height = y + 8
        panel.line([(0, y + 7), (self.width, y + 7)], INK)
        return panel

    def closed(self, panel: Drawing) -> Drawing:
        bottom_axis(panel, self.axis, panel.height, most=8)
        panel.height += 22
        return panel

    def block(self, analysis: Analysis) -> Drawing:
        block = Drawing(analysis.subgroup, self.width)
        name = f"{names.subgroup_name(analysis.subgroup)} (n\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{count(analysis.n)})"
        top = 24 + block.paragraph(0, 18, name + (": not fitted" if analysis.not_fitted else ""), self.width, **_BOLD)
        y = top
        rows = [] if analysis.not_fitted else self.subgroups.get(analysis.subgroup, [])
        for row in rows:
            y += _ROW + self._row(block, row, y + _ROW / 2)
        block.height = y + 4
        if rows:
            x = self.axis(self.null)
            block.line([(x, top), (x, block.height)], MUTED, stroke_dasharray="3 3")
        block.line([(0, block.height), (self.width, block.height)], RULE)
        return block

    def _row(self, block: Drawing, row: Estimate, y: float) -> float:
        weight = _BOLD if row.estimator == names.RECOMMENDED else {}
        interval(block, self.axis, y, row, style_of(row.estimator))
        block.text(self.figures_end, y + 4, self._figures(row), text_anchor="end", **weight)
        block.text(self.width, y + 4, count(row.ess), text_anchor="end", **weight)
        return block.paragraph(12, y + 4, names.marked_name(row.estimator), self.names_width, **weight)


def _column_width(cells: Iterable[str]) -> float:
    return 1.1 * max(map(text_width, cells)) + 2  # with room for bold


def _axis_values(rows: Sequence[Estimate]) -> list[float | None]:
    """A ratio's limit that is next to zero or infinity would squeeze every other interval to a dot."""
    limits = [limit for row in rows for limit in (row.conf_low, row.conf_high)]
    values = [*(row.estimate for row in rows), *limits]
    if names.is_ratio(rows[0].estimand):
        values = [min(max(x, 1e-3), 1e3) if x is not None and 0 < x < math.inf else None for x in values]
    return [no_effect(rows[0].estimand), *values]
