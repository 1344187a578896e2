"""The MMRM's effect at each visit, in a table and a plot."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jointfx.output import names
from jointfx.output.blocks import Block, Figure, Table
from jointfx.output.plots import INK, MUTED, RULE, new_page
from jointfx.output.plots.marks import limits_around
from jointfx.output.rows import effect_digits, grouped
from jointfx.output.text import count, p_value, printable
from jointfx.results.analysis import Analysis, AnalysisResults, VisitEffect

if TYPE_CHECKING:
    from jointfx.output.plots.page import Page

_WIDTH, _NARROW_WIDTH, _HEIGHT = 585, 285, 150
_CAPTION = (
    "The difference between the arms at each visit, with the range compatible with the data. The dashed line is no "
    "difference. The last visit is the endpoint; no allowance is made for the number of visits."
)


def table(analysis: Analysis, results: AnalysisResults) -> Iterator[Table]:
    if not (rows := [row for row in results.visits if row.subgroup == analysis.subgroup]):
        return
    confidence, digits = results.spec["confidence"], effect_digits(rows)
    yield Table(
        f"{names.contrast_title(rows[0].estimand, results)}, at each visit (MMRM)",
        ["", "Seen", "Estimate", f"{names.confidence_name(confidence)} interval", "SE", "df", "p"],
        [
            [
                row.visit,
                count(row.n),
                digits(row.estimate),
                digits.span(row.conf_low, row.conf_high, 0),
                digits(row.std_error),
                count(row.degrees_of_freedom),
                p_value(row.p_value, 1 - confidence),
            ]
            for row in rows
        ],
    )


def figure(results: AnalysisResults) -> Iterator[Block]:
    if results.visits:
        yield Figure([visits_plot(results)], _CAPTION, narrow=[visits_plot(results, narrow=True)])


def visits_plot(results: AnalysisResults, narrow: bool = False) -> "Page":
    """Of the whole trial, with a panel for each comparison."""
    rows = [row for row in results.visits if row.subgroup == "all"]
    limits = limits_around([0.0, *(x for row in rows for x in (row.conf_low, row.conf_high))])
    level = names.confidence_name(results.spec["confidence"])
    title = f"{names.contrast_title(results.visits[0].estimand, results)}, at each visit ({level} intervals)"
    with new_page(title, _NARROW_WIDTH if narrow else _WIDTH, margin=4) as page:
        page.write(0, title, page.width, weight="bold")
        for comparison, own in grouped(rows, lambda row: row.comparison).items():
            if comparison:
                page.write(0, comparison, page.width)
            _panel(page, own, limits)
    return page


def _panel(page: "Page", rows: Sequence[VisitEffect], limits: tuple[float, float]) -> None:
    axes = page.add_plot(xlim=(-0.5, len(rows) - 0.5), ylim=limits)
    left = page.set_ticks(axes.yaxis, _HEIGHT) + 8
    axes.set_position((left, page.y + 8, page.width - left, _HEIGHT))
    axes.grid(axis="y", color=RULE, linewidth=0.5)
    axes.axhline(0, color=MUTED, linewidth=0.75, dashes=(3, 3))
    estimates, lows, highs = np.array([(row.estimate, row.conf_low, row.conf_high) for row in rows], float).T
    axes.vlines(range(len(rows)), lows, highs, color=INK, linewidth=1.4)
    axes.plot(estimates, color=INK, linewidth=0.75, marker="s", markersize=4.5)

    # Every label that fits, counting back from the endpoint's.
    labels = [printable(row.visit)[:30] for row in rows]
    stride = int(np.ceil(len(rows) * (page.measure(*labels) + 6) / (page.width - left)))
    shown = range(len(rows) - 1, -1, -stride)
    axes.set_xticks(shown, [labels[place] for place in shown])
    page.y += 8 + _HEIGHT + 18
