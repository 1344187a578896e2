"""What is said under the tables of estimates: what a row must not be taken for, the margin, and the legend."""

from collections.abc import Iterator, Sequence

from jointfx.core.estimands import ESTIMANDS
from jointfx.core.wording import in_prose, with_article
from jointfx.estimators import estimator_of
from jointfx.output import names
from jointfx.output.blocks import Paragraph
from jointfx.output.rows import by_estimator, grouped
from jointfx.output.text import finite, p_is, percent
from jointfx.results.analysis import AnalysisResults, Estimate

INTERVAL_NAMES = {"wald": "a formula", "percentile": "bootstrap percentiles"}
MAIN = "* The spec's `main_estimator`."


def cautions(rows: Sequence[Estimate], results: AnalysisResults) -> Iterator[str]:
    """What must stand beside one estimand's rows."""
    estimand, design = ESTIMANDS[rows[0].estimand], results.design
    has_regression = any(ESTIMANDS[row.estimand].is_of_regression for row in results.estimates)
    if estimand.is_of_regression:
        yield from conditional_or_marginal(results)
    elif estimand.is_ratio and design.covariates and not has_regression:
        yield f"This {estimand.label} is marginal, and not the conditional one that `regression` reports."
    if not estimand.needs_horizon and not estimand.is_of_regression and results.spec["strata"]:
        yield f"`strata` do not stratify this {estimand.label}."
    if any(row.only_shrinks for row in rows):
        yield "No ESS is shown where borrowing only pulls the estimate towards no effect."


def conditional_or_marginal(results: AnalysisResults) -> Iterator[str]:
    is_stratified = any(each.regression and each.regression.strata > 1 for each in results.analyses)
    if given := ["covariates"] * bool(results.design.covariates) + ["stratum"] * is_stratified:
        yield (
            f"This ratio compares participants with the same {in_prose(given)}, and a marginal one the whole trial "
            "under each arm, so the two differ even with balanced arms."
        )


def details(rows: Sequence[Estimate], results: AnalysisResults) -> Iterator[str]:
    """What a statistician may want beside them."""
    design = results.design
    if design.primary.family.has_status and ESTIMANDS[rows[0].estimand].contrasts_means:
        yield f"Saturated's risks are 1 - Kaplan-Meier{', adjusted for the covariates' * bool(design.covariates)}."
    shares = [
        f"{names.estimator_name(row.estimator)} {percent(row.fraction_missing_information)}"
        for row in rows
        if finite(row.fraction_missing_information)
    ]
    if shares:
        yield f"Fraction of missing information: {', '.join(shares)}."


def margin_verdict(rows: Sequence[Estimate], results: AnalysisResults) -> str:
    """Of one two-arm analysis: by its main estimator, or else by the first that has a test of the margin."""
    if (margin := results.spec.get("margin")) is None:
        return ""
    tested, main = [row for row in by_estimator(rows) if row.p_value_margin is not None], names.main_row(results)
    if not tested:
        return f"The margin of {margin:g} cannot be judged: there is no interval."
    row = next((row for row in tested if row.estimator == main), tested[0])
    estimand, label = ESTIMANDS[row.estimand], names.estimator_name(row.estimator)
    is_lower = margin < estimand.no_effect
    limit = row.conf_low if is_lower else row.conf_high
    is_shown = limit is not None and (limit > margin if is_lower else limit < margin)
    instead = f" {names.estimator_name(main)} has no test of this margin." * (row.estimator != main)
    return (
        f"Non-inferiority is {'shown' if is_shown else 'not shown'}: {label}'s interval "
        f"{'rules out' if is_shown else 'does not rule out'} {_beyond(estimand.label, margin, is_lower)} "
        f"(one-sided {p_is(row.p_value_margin or 0.0)}).{instead}"
    )


def _beyond(estimand: str, margin: float, is_lower: bool) -> str:
    return f"{with_article(estimand)} of {margin:g} or {'below' if is_lower else 'above'}"


def legend(results: AnalysisResults) -> Iterator[Paragraph]:
    """What the rows and columns of the tables mean."""
    present = names.in_order(row.estimator for row in results.estimates)
    for estimator in dict.fromkeys(map(estimator_of, present)):
        yield Paragraph(estimator.key(results.spec), "note")
    if any(analysis.imputations for analysis in results.analyses) and results.design.secondary:
        but = " but Regression" * any(not estimator_of(row).is_on_data_sets for row in present)
        yield Paragraph(f"Missing values were imputed from the other endpoints too, for every row{but}.", "note")
    if names.borrows(results):
        yield Paragraph("ESS (effective sample size): the n that would make Saturated as precise.", "note")
    if results.spec.get("margin") is not None:
        yield Paragraph("Margin p: one-sided, against an effect at the margin or further from no effect.", "note")
    kinds = grouped((row for row in by_estimator(results.estimates) if row.interval), lambda row: row.interval)
    sources = [
        f"{estimator_of(rows[0].estimator).interval_words or INTERVAL_NAMES.get(str(kind), kind)} for "
        + in_prose(list(dict.fromkeys(estimator_of(row.estimator).label for row in rows)))
        for kind, rows in kinds.items()
    ]
    averaged = not all(estimator_of(row).has_formula for row in present)
    if averaged and results.spec["bootstrap"]["draws"] == 0:
        sources.append("averages have none without the bootstrap")
    if sources:
        yield Paragraph(f"Intervals and p-values: {'; '.join(sources)}.", "note")
