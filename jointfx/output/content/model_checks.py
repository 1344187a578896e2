"""The figures behind the borrowing: the SEM's fit, and the bootstrap's distributions."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from jointfx.core.estimands import ESTIMANDS
from jointfx.core.wording import counted
from jointfx.output import names
from jointfx.output.blocks import Block, Figure, Heading, Paragraph, Table, TextBlock
from jointfx.output.content.estimates import by_estimand
from jointfx.output.plots import MUTED, RULE, new_page
from jointfx.output.plots.marks import draw_interval, limits_around, style_of
from jointfx.output.rows import by_estimator, effect_digits, grouped
from jointfx.output.text import ABSENT, Digits, count, p_is, significant
from jointfx.results.analysis import Analysis, AnalysisResults, Design, Estimate
from jointfx.results.diagnostics import Distribution, Gap, Models, SemDiagnostics

if TYPE_CHECKING:
    from jointfx.output.plots.page import Page

CAUTION = (
    "A fit test can show the SEM to be wrong, never that it is right: with few endpoints it has little power. "
    "`jointfx stress` shows what a wrong SEM would do in a trial like this one."
)
_BARS = 36  # the height of the tallest


def brief(analysis: Analysis, results: AnalysisResults) -> Iterator[TextBlock]:
    assert analysis.diagnostics
    groups = by_estimand(results, analysis.subgroup)
    yield Heading("Diagnostics", 3)
    yield from _draws(analysis)
    for sem in analysis.diagnostics.sems:
        yield from _findings(sem, analysis, groups[:1], results)
        yield _endpoints(sem, results.design)


def full(analysis: Analysis, results: AnalysisResults) -> Iterator[Block]:
    assert analysis.diagnostics and analysis.models
    groups = by_estimand(results, analysis.subgroup)
    for sem in analysis.diagnostics.sems:
        yield from _findings(sem, analysis, groups, results)
        yield _endpoints(sem, results.design)
        yield _correlations(sem, results.design)
        if any(omission.without for omission in sem.omissions):
            yield _omissions(sem, groups[0], results.design)
    yield _models(analysis.models)


def bootstrap(analysis: Analysis, results: AnalysisResults) -> Iterator[Block]:
    assert analysis.diagnostics
    yield from _draws(analysis)
    distributions = grouped(analysis.diagnostics.distributions, lambda distribution: distribution.estimand)
    for rows in by_estimand(results, analysis.subgroup):
        if shown := by_estimator(distributions.get(rows[0].estimand, [])):
            caption = (
                f"Bootstrap draws of the {names.estimand_name(rows[0].estimand)}. "
                "Above each histogram are the estimate and its interval (Saturated's comes from a formula, "
                "not from the draws); a dashed line marks no effect."
            )
            yield Figure(histograms(shown, rows), caption, tiled=True)
            yield _monte_carlo_error(shown)


def _findings(
    sem: SemDiagnostics, analysis: Analysis, groups: Sequence[Sequence[Estimate]], results: AnalysisResults
) -> Iterator[Paragraph]:
    name, design = names.estimator_name(sem.estimator), results.randomization
    if test := sem.fit_test:
        pooled = ", pooled over imputations" if analysis.imputations else ""
        pooled += "" if design.has_independent_rows else f", scaled for {design.unit_name}"
        yield Paragraph(f"Likelihood ratio test of {name} fit{pooled}: {test.in_words}, {p_is(test.p_value)}.")
    elif not design.has_independent_rows:
        yield Paragraph(f"There is no fit test of {name}: it needs enough {design.unit_name}, and no imputations.")
    else:
        yield Paragraph(f"There is no fit test of {name}: the two likelihoods are not both available.")
    gaps = {gap.estimand: gap for gap in sem.gaps}
    for rows in groups:
        if gap := gaps.get(rows[0].estimand):
            yield Paragraph(_gap(name, gap, effect_digits(rows), results.spec["confidence"]))
    if sem.estimator != "sem" and sem.weights:
        weights = [f"{names.estimator_name(key)} {Digits(2)(sem.weights[key])}" for key in names.in_order(sem.weights)]
        yield Paragraph(f"Weight on {name}: {', '.join(weights)}.")


def _gap(name: str, gap: Gap, digits: Digits, confidence: float) -> str:
    ratio = names.is_ratio(gap.estimand)
    span = digits.span(gap.conf_low, gap.conf_high, 1 if ratio else 0)
    interval = "" if span == ABSENT else f" ({names.confidence_name(confidence)} interval {span})"
    words = f"{name} {'over' if ratio else 'minus'} saturated {names.estimand_name(gap.estimand)}"
    return f"{words}: {digits(gap.estimate)}{interval}."


def _endpoints(sem: SemDiagnostics, design: Design) -> Table:
    rows = []
    for endpoint in sem.endpoints:
        effects = (endpoint.observed_effect, endpoint.sem_effect)
        name = names.label_of(endpoint.name, design) + (" (probit)" if endpoint.scale == "probit_coefficient" else "")
        rows.append([name, Digits(2)(endpoint.standardized_loading), *map(Digits.showing(effects), effects)])
    name = names.estimator_name(sem.estimator)
    is_timed = any(column.family.has_status for column in (design.primary, *design.secondary))
    return Table(
        f"Endpoints under {name}",
        ["", "Standardized loading", "Observed effect", "Implied effect"],
        rows,
        note="For a time to an event, higher on the probit scale is sooner." * is_timed,
    )


def _correlations(sem: SemDiagnostics, design: Design) -> Table:
    rows = [
        [
            names.label_of(pair.first, design),
            names.label_of(pair.second, design),
            *map(Digits(2), (pair.observed, pair.fitted)),
        ]
        for pair in sem.correlations
    ]
    return Table(
        f"Correlations within arm, under {names.estimator_name(sem.estimator)}",
        ["Between", "and", "Observed", "Fitted"],
        rows,
        labels=2,
    )


def _omissions(sem: SemDiagnostics, rows: Sequence[Estimate], design: Design) -> Table:
    digits, only_shrinks = effect_digits(rows), any(row.only_shrinks for row in rows)
    cells = [
        [
            names.label_of(row.without, design) if row.without else "(none)",
            digits(row.estimate),
            ABSENT if only_shrinks else count(row.ess),
        ]
        for row in sem.omissions
    ]
    return Table(
        f"{names.estimator_name(sem.estimator)} without each secondary endpoint in turn",
        ["Left out", names.estimand_name(rows[0].estimand).capitalize(), "ESS"],
        cells,
        note="This ESS comes from the sandwich variance, so it differs from the bootstrap's.",
    )


def _models(models: Models) -> Table:
    fits = {"Saturated": models.saturated, "SEM": models.sem}
    for name, pair in models.candidates.items():
        fits |= {f"Saturated[{name}]": pair.saturated, f"SEM[{name}]": pair.sem}
    words = {True: "yes", False: "no", None: ABSENT}
    return Table(
        "Joint models",
        ["", "Log-likelihood", "Parameters", "BIC", "Converged", "On a boundary"],
        [
            [
                name,
                Digits(2)(fit.log_likelihood),
                count(fit.n_parameters),
                Digits(2)(fit.bic),
                words[fit.converged],
                words[fit.at_boundary],
            ]
            for name, fit in fits.items()
        ],
    )


def _draws(analysis: Analysis) -> Iterator[Paragraph]:
    if analysis.bootstrap and analysis.bootstrap.draws:
        yield Paragraph(
            f"Bootstrap: {counted(analysis.bootstrap.draws, 'draw')}; {count(analysis.bootstrap.failed)} failed; "
            f"{count(analysis.bootstrap.at_boundary)} on a boundary (kept)."
        )


def _monte_carlo_error(distributions: Sequence[Distribution]) -> Table:
    return Table(
        f"Monte Carlo standard error of the interval limits: {names.estimand_name(distributions[0].estimand)}",
        ["", "Lower limit", "Upper limit", "Draws off the plot", "Draws without a value"],
        [
            [
                names.estimator_name(row.estimator),
                significant(row.conf_low_mcse, 2),
                significant(row.conf_high_mcse, 2),
                count(row.outside),
                count(row.undefined),
            ]
            for row in distributions
        ],
    )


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
