"""The estimates of an analysis, in tables."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain

from jointfx.core.estimands import ESTIMANDS
from jointfx.core.wording import in_prose
from jointfx.estimators import estimator_of
from jointfx.output import names
from jointfx.output.blocks import Paragraph, Table
from jointfx.output.content.event_times import log_rank
from jointfx.output.rows import by_estimator, effect_digits, grouped
from jointfx.output.text import Digits, count, finite, p_value, percent
from jointfx.results.analysis import Analysis, AnalysisResults, Estimate

INTERVAL_NAMES = {
    "wald": "a formula",
    "percentile": "bootstrap percentiles",
    "guarded": "the tilted saturated test",
    "credible": "posterior quantiles, with no p-value,",
}


def by_estimand(results: AnalysisResults, subgroup: str) -> list[list[Estimate]]:
    rows = [row for row in results.estimates if row.subgroup == subgroup]
    return [by_estimator(group) for group in grouped(rows, lambda row: row.estimand).values()]


def arm_means(rows: Sequence[Estimate], results: AnalysisResults) -> Table:
    design = results.design
    treated, control = names.arms(results)
    family, digits, scale = design.primary.family, effect_digits(rows), names.by_horizon(design.primary)
    means = [(row.mean_treated, row.mean_control) for row in rows]
    if any(row.mean_score_treated is not None for row in rows):
        means = [(row.mean_score_treated, row.mean_score_control) for row in rows]
    elif family.is_ordinal:
        scale = f" ({design.primary.levels[0]} = 0 to {design.primary.levels[-1]} = {len(design.primary.levels) - 1})"
    if family.is_latent:
        digits = Digits(max(Digits.showing(chain(*means), 2).decimals, 3 if family.has_risk else 2))
    notes = ["Saturated's are 1 - Kaplan-Meier."] * family.is_censored
    if any(estimator_of(row.estimator).is_focused for row in rows) and results.spec["estimands"][1:]:
        notes.append(f"Where weights differ by estimand, these are for the {names.estimand_name(rows[0].estimand)}.")
    return Table(
        f"{family.mean_name.capitalize()}{scale}, by arm" + (", adjusted for covariates" if design.covariates else ""),
        ["", *(names.estimator_name(row.estimator) for row in rows)],
        [[arm, *(digits(pair[place]) for pair in means)] for place, arm in enumerate((treated, control))],
        note=" ".join(notes),
    )


def effects(rows: Sequence[Estimate], analysis: Analysis, results: AnalysisResults) -> Table:
    estimand, confidence, starred = ESTIMANDS[rows[0].estimand], results.spec["confidence"], names.starred(results)
    digits = effect_digits(rows)
    spread_digits = Digits(3) if estimand.is_ratio else digits

    def cells(label: str, row: Estimate, ess: float | None) -> list[str]:
        span = digits.span(row.conf_low, row.conf_high, estimand.no_effect)
        p = shown_p_value(row, analysis, 1 - confidence)
        return [
            label,
            digits(row.estimate),
            span,
            spread_digits(row.std_error),
            p,
            count(ess),
            Digits(2)(row.weight_sem),
        ]

    lines, notes = (
        [cells(names.marked_name(row.estimator, starred), row, row.ess_gained) for row in rows],
        [_missing_information(rows), *cautions(rows, results)],
    )
    if not estimand.needs_horizon:
        notes[:0] = [
            log_rank(times, analysis) for times in analysis.event_times if times.name == results.design.primary.name
        ]
    for row in (row for row in analysis.all_with_primary if row.estimand == estimand.name):
        ess = rows[0].n * (rows[0].std_error / row.std_error) ** 2 if rows[0].std_error and row.std_error else None
        label = f"{'Observed' if analysis.imputations else 'All'} {count(row.n)}"
        lines.append(cells(label, row, ess))
        notes.append(f"{label}: the saturated estimate from everyone whose primary endpoint is known.")
    interval, spread = f"{names.confidence_name(confidence)} interval", "SE of log" if estimand.is_ratio else "SE"
    return Table(
        names.contrast_title(estimand.name, results),
        ["", "Estimate", interval, spread, "p", "ESS", "SEM weight"],
        lines,
        stressed=[index for index, row in enumerate(rows) if row.estimator == starred],
        note=" ".join(filter(None, notes)),
    )


def cautions(rows: Sequence[Estimate], results: AnalysisResults) -> Iterator[str]:
    """What one estimand's table could be taken for, and is not."""
    estimand, design = ESTIMANDS[rows[0].estimand], results.design
    if estimand.is_ratio and design.covariates:
        yield (
            f"This {estimand.label} is marginal: it compares the whole trial under each arm, and is not the "
            "conditional one that a regression on the covariates reports."
        )
    if not estimand.needs_horizon and results.spec["strata"]:
        yield f"`strata` stratify neither the {estimand.label} nor the log-rank test."
    if design.primary.family.is_censored and estimand.contrasts_means:
        yield f"Saturated's risks are 1 - Kaplan-Meier{', adjusted for the covariates' * bool(design.covariates)}."
    if any(row.only_shrinks for row in rows):
        yield "No ESS is shown where borrowing only pulls the estimate towards no effect: see the warnings."


def shown_p_value(row: Estimate, analysis: Analysis, level: float) -> str:
    """With no draw beyond no effect, the bootstrap gives only a bound."""
    bootstrap = analysis.bootstrap
    if row.interval == "percentile" and bootstrap and row.p_value and row.p_value >= 0.001:
        fewest = max(bootstrap.draws - bootstrap.failed, 0.99 * bootstrap.draws)
        if row.p_value <= 2.000001 / (fewest + 1):
            return f"<{math.ceil(round(1000 * row.p_value, 6)) / 1000:.3f}"
    return p_value(row.p_value, level)


def _missing_information(rows: Sequence[Estimate]) -> str:
    shares = [
        f"{names.estimator_name(row.estimator)} {percent(row.fraction_missing_information)}"
        for row in rows
        if finite(row.fraction_missing_information)
    ]
    return f"Fraction of missing information: {', '.join(shares)}." if shares else ""


def key(results: AnalysisResults) -> Iterator[Paragraph]:
    """What the rows and columns of the tables mean."""
    present = names.in_order(row.estimator for row in results.estimates)
    for estimator in dict.fromkeys(map(estimator_of, present)):
        text = estimator.key(results.spec)
        if estimator.name == names.starred(results):
            text = f"* {text} It is the recommended borrowing estimator here; report it beside the saturated row."
        yield Paragraph(text, "note")
    if any(analysis.imputations for analysis in results.analyses) and results.design.secondary:
        yield Paragraph("Missing values were imputed from the other endpoints too, for every row.", "note")
    if results.design.secondary[1:] and "guarded" not in present:
        yield Paragraph("Add `guarded` to `estimators` for a row that borrows and keeps the stated coverage.", "note")
    yield Paragraph("ESS (effective sample size): the n that would make Saturated as precise.", "note")
    kinds = grouped((row for row in by_estimator(results.estimates) if row.interval), lambda row: row.interval)
    sources = [
        f"{INTERVAL_NAMES.get(str(kind), kind)} for "
        + in_prose(list(dict.fromkeys(estimator_of(row.estimator).label for row in rows)))
        for kind, rows in kinds.items()
    ]
    averaged = not all(estimator_of(row).has_formula for row in present)
    if averaged and results.spec["bootstrap"]["draws"] == 0:
        sources.append("averages have none without the bootstrap")
    if sources:
        yield Paragraph(f"Intervals and p-values: {'; '.join(sources)}.", "note")
