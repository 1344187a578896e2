"""The effect at each fixed misfit, above the misfit's prior and posterior on the same axis."""

from typing import TYPE_CHECKING

import numpy as np

from jointfx.core.estimands import ESTIMANDS
from jointfx.output import names
from jointfx.output.plots import MUTED, RULE, new_page
from jointfx.output.plots.marks import limits_around, style_of
from jointfx.results.analysis import AnalysisResults
from jointfx.results.posterior import MisfitCurve, PosteriorSummary, misfit_position

if TYPE_CHECKING:
    from jointfx.output.plots.page import Page

_WIDTH, _NARROW_WIDTH = 585, 285
_CURVE_HEIGHT, _SHARES_HEIGHT = 130, 45
_RIGHT_MARGIN = 24


def misfit_plot(curve: MisfitCurve, posterior: PosteriorSummary, results: AnalysisResults, narrow: bool) -> "Page":
    estimand, colour = ESTIMANDS[curve.estimand], style_of("bayes", ["bayes"])["color"]
    title = f"{names.contrast_title(curve.estimand, results)}, if the misfit were known"
    positions = [misfit_position(point.misfit) for point in curve.points]
    estimates, lows, highs = np.array([(p.estimate, p.conf_low, p.conf_high) for p in curve.points], float).T
    limits = limits_around([*lows, *highs, estimand.no_effect], estimand.is_ratio)
    with new_page(title, _NARROW_WIDTH if narrow else _WIDTH) as page:
        page.write(0, title, page.width, weight="bold")
        above = page.add_plot(xlim=(0, 1), yscale="log" if estimand.is_ratio else "linear", ylim=limits, xticks=[])
        left = page.set_ticks(above.yaxis, _CURVE_HEIGHT) + 10
        width = page.width - left - _RIGHT_MARGIN
        above.set_position((left, page.y + 8, width, _CURVE_HEIGHT))
        above.grid(axis="y", color=RULE, linewidth=0.5)
        above.fill_between(positions, lows, highs, color=colour, alpha=0.2, linewidth=0)
        above.plot(positions, estimates, color=colour, marker="o", markersize=3.5, clip_on=False, label="estimate")
        above.axhline(estimand.no_effect, color=MUTED, linewidth=0.75, dashes=(3, 3))
        if curve.tipping_misfit is not None:
            above.axvline(misfit_position(curve.tipping_misfit), color=MUTED, linewidth=0.75)
        page.y += 12 + _CURVE_HEIGHT

        page.add_key(
            {"Misfit, given the data": {"color": colour, "alpha": 0.5, "linewidth": 6}, "Its prior": {"color": MUTED}}
        )
        shares = posterior.misfit_posterior.shares, posterior.misfit_prior.shares
        below = page.add_plot(xlim=(0, 1), ylim=(0, 1.05 * np.max(shares)), yticks=[])
        below.set_position((left, page.y + 4, width, _SHARES_HEIGHT))
        edges = [*map(misfit_position, posterior.misfit_edges), 1.0]
        below.stairs(shares[0], edges, fill=True, color=colour, alpha=0.5)
        below.stairs(shares[1], edges, color=MUTED)
        labels = [f"{point.misfit:g}" for point in curve.points[1:-1]]
        below.set_xticks(positions, ["0\nSEM", *labels, "\N{INFINITY}\nSaturated"])
        page.y += 4 + _SHARES_HEIGHT + 16
        page.write(left + width / 2, "Misfit", width, "center", MUTED)
        page.y += 4
    return page
