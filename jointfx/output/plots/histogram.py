"""Bootstrap distributions, on one axis so that their spreads can be compared."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from jointfx.core.estimands import ESTIMANDS
from jointfx.output import names
from jointfx.output.plots import MUTED, RULE, new_page
from jointfx.output.plots.marks import draw_interval, limits_around, style_of
from jointfx.results.analysis import Estimate
from jointfx.results.diagnostics import Distribution

if TYPE_CHECKING:
    from jointfx.output.plots.page import Page

_BARS = 36  # the height of the tallest


def histograms(distributions: Sequence[Distribution], rows: Sequence[Estimate]) -> list["Page"]:
    """Those of one estimand, whose estimates are `rows`, one below the other."""
    estimand, estimates = ESTIMANDS[rows[0].estimand], {row.estimator: row for row in rows}
    limits = limits_around((edge for one in distributions for edge in one.bin_edges), estimand.is_ratio)
    with new_page(f"Bootstrap draws of the {estimand.label}", 316) as page:
        axes = page.add_plot(xscale="log" if estimand.is_ratio else "linear", xlim=limits)
        for one in distributions:
            style = style_of(one.estimator, list(estimates))
            page.write(0, names.estimator_name(one.estimator), page.width, weight="bold")
            draw_interval(axes, page.y + 8, estimates[one.estimator], style)
            top, page.y = page.y + 3, page.y + 15 + _BARS
            if any(one.counts):
                bars = [page.y - _BARS * count / max(one.counts) for count in one.counts]
                axes.stairs(bars, one.bin_edges, baseline=page.y, fill=True, color=style["color"], alpha=0.4)
            axes.plot([estimand.no_effect] * 2, [top, page.y], color=MUTED, linewidth=0.75, dashes=(3, 3))
            page.rule(RULE)
        page.place_behind_rows(axes, 12, page.width - 12, 0)
    return [page]
