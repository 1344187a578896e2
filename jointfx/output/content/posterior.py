"""What `bayes` says beyond its row, in words and a plot: how wrong the SEM may be, and whether that matters."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from jointfx.core.estimands import ESTIMANDS
from jointfx.core.wording import counted
from jointfx.output import names
from jointfx.output.blocks import Block, Figure, Paragraph, Table, TextBlock
from jointfx.output.plots import MUTED, RULE, new_page
from jointfx.output.plots.marks import limits_around, style_of
from jointfx.output.rows import effect_digits
from jointfx.output.text import Digits, count, percent, significant
from jointfx.results.analysis import Analysis, AnalysisResults
from jointfx.results.diagnostics import MisfitCurve, MisfitDistribution, PosteriorSummary, misfit_position

if TYPE_CHECKING:
    from jointfx.output.plots.page import Page

_MISFIT = "The misfit is how far the correlations typically lie from the SEM's: 0 if it holds exactly."
_CAPTION = (
    "Above, the estimate and its credible interval at each fixed misfit; the dashed line is no difference, and a "
    "solid one marks where the conclusion changes. Below, how likely each misfit is. Even at the saturated end the "
    "endpoints are taken to be jointly normal, so it can differ from the Saturated row."
)
_WIDTH, _NARROW_WIDTH = 585, 285
_CURVE_HEIGHT, _SHARES_HEIGHT = 130, 45
_RIGHT_MARGIN = 24


def brief(analysis: Analysis, results: AnalysisResults) -> Iterator[TextBlock]:
    if posterior := analysis.posterior:
        yield Paragraph(" ".join([*_findings(posterior, analysis, results), _mixing_in_brief(posterior)]))


def section(analysis: Analysis, results: AnalysisResults) -> Iterator[Block]:
    if posterior := analysis.posterior:
        yield Paragraph(" ".join(_findings(posterior, analysis, results)))
        wide, narrow = ([misfit_plot(posterior.curves[0], posterior, results, narrow)] for narrow in (False, True))
        yield Figure(wide, _CAPTION, narrow=narrow)


def details(analysis: Analysis, results: AnalysisResults) -> Iterator[Block]:
    if not (posterior := analysis.posterior):
        return
    yield Table(
        "Convergence of the chains",
        ["", "R-hat", "Effective draws, bulk", "Effective draws, tails"],
        [
            [
                _name(row.quantity),
                Digits(3)(row.r_hat),
                count(row.effective_draws_bulk),
                count(row.effective_draws_tail),
            ]
            for row in posterior.mixing
        ],
        note=f"{count(posterior.draws)} draws were kept from {count(posterior.iterations)} iterations of "
        f"{counted(posterior.chains, 'chain')}, after their warm-up.",
    )
    for curve in posterior.curves:
        digits = effect_digits([row for row in results.estimates if row.estimand == curve.estimand])
        yield Table(
            f"{_name(curve.estimand)} at a fixed misfit",
            ["Misfit", "Estimate", f"{names.confidence_name(results.spec['confidence'])} interval", "Effective draws"],
            [
                [
                    "Saturated" if point.misfit is None else f"{point.misfit:g}" if point.misfit else "0 (SEM)",
                    digits(point.estimate),
                    digits.span(point.conf_low, point.conf_high, ESTIMANDS[curve.estimand].no_effect),
                    count(point.effective_draws),
                ]
                for point in curve.points
            ],
            note=tipping(curve),
        )


def _name(quantity: str) -> str:
    return (names.estimand_name(quantity) if quantity in ESTIMANDS else quantity).capitalize()


def _findings(posterior: PosteriorSummary, analysis: Analysis, results: AnalysisResults) -> Iterator[str]:
    curve, null = posterior.curves[0], ESTIMANDS[posterior.curves[0].estimand].no_effect
    key = (analysis.subgroup, curve.estimand, "bayes")
    row = next(row for row in results.estimates if (row.subgroup, row.estimand, row.estimator) == key)
    if row.probability_positive is None:
        yield "Bayes gives no estimate: see the warnings."
        return
    above = row.probability_positive
    side, share = ("above", above) if above >= 0.5 else ("below", 1 - above)
    probability = "over 99.9%" if share > 0.999 else percent(share, 1 if share > 0.95 else 0)
    estimand = names.estimand_name(curve.estimand)
    yield f"By Bayes, the probability that the {estimand} is {side} {null:g} is {probability}."
    yield _MISFIT
    level = names.confidence_name(results.spec["confidence"])
    yield (
        f"The data put it at {_spread(posterior.misfit_posterior, f'{level} credible interval ')}, against "
        f"{_spread(posterior.misfit_prior)} beforehand."
    )
    yield tipping(curve)


def _spread(misfit: MisfitDistribution, name: str = "") -> str:
    digits = Digits.showing([misfit.median], 2)
    return f"{digits(misfit.median)} ({name}{digits.span(misfit.low, misfit.high)})"


def tipping(curve: MisfitCurve) -> str:
    """One sentence on the misfit at which the conclusion changes."""
    known, null = [point for point in curve.points if point.conclusion is not None], ESTIMANDS[curve.estimand].no_effect
    if len(known) < 2:
        return "The chains do not tell how the conclusion depends on the misfit."
    first, last = (
        {1: f"lies above {null:g}", -1: f"lies below {null:g}", 0: f"includes {null:g}"}[point.conclusion or 0]
        for point in (known[0], known[-1])
    )
    if curve.tipping_misfit is None:
        where = "from the SEM to the saturated model" if len(known) == len(curve.points) else "that could be computed"
        return f"The interval {first} at every misfit {where}."
    opening = f"The interval {first} up to a misfit of about {significant(curve.tipping_misfit, 2)}"
    if curve.changes == 1:
        return f"{opening}, and {last} beyond it."
    return f"{opening}, and its conclusion changes {curve.changes} times in all; at the largest misfit it {last}."


def _mixing_in_brief(posterior: PosteriorSummary) -> str:
    effect, *_, misfit = posterior.mixing
    first, second = (
        f"{Digits(3)(row.r_hat)} and {count(min(row.effective_draws_bulk, row.effective_draws_tail))}"
        for row in (effect, misfit)
    )
    return f"R-hat and effective draws are {first} for the effect, {second} for the misfit."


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
