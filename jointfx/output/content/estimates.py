"""The estimates of an analysis, in a sentence and in tables."""

from collections.abc import Iterator, Sequence

from jointfx.core.estimands import ESTIMANDS
from jointfx.core.wording import in_prose
from jointfx.estimators import estimator_of
from jointfx.output import names
from jointfx.output.blocks import Paragraph, Table
from jointfx.output.rows import by_estimator, effect_digits, grouped
from jointfx.output.text import ABSENT, Digits, count, finite, p_value, percent
from jointfx.results.analysis import AnalysisResults, Estimate

INTERVAL_NAMES = {"wald": "Wald", "percentile": "bootstrap percentiles"}


def by_estimand(results: AnalysisResults, subgroup: str) -> list[list[Estimate]]:
    rows = [row for row in results.estimates if row.subgroup == subgroup]
    return [by_estimator(group) for group in grouped(rows, lambda row: row.estimand).values()]


def answer(results: AnalysisResults) -> Paragraph:
    """The first estimand of the whole trial, by the saturated and the most cautious borrowing estimator."""
    rows = by_estimand(results, "all")[0]
    estimand = rows[0].estimand
    digits, null = effect_digits(rows), ESTIMANDS[estimand].no_effect
    level = names.confidence_name(results.spec["confidence"])

    def stated(row: Estimate) -> str:
        span = digits.span(row.conf_low, row.conf_high, null)
        interval = "no confidence interval" if span == ABSENT else f"{level} confidence interval {span}"
        value = digits(row.estimate).replace("inf", "infinite")
        return "undefined" if row.estimate is None else f"{value} ({interval.replace(' inf', ' infinity')})"

    clauses = [f"{stated(rows[0])} from that endpoint alone"]
    clauses += [
        f"{stated(row)} when borrowing from the secondary endpoints by {names.estimator_name(row.estimator)}"
        for row in rows[1:2]
    ]
    return Paragraph(
        f"In {count(rows[0].n)} participants, {_contrast(rows[0], results, digits)} "
        f"{', and '.join(clauses)}; no effect would be {null:g}.",
        "answer",
    )


def _contrast(saturated: Estimate, results: AnalysisResults, digits: Digits) -> str:
    """The words that lead up to the estimate, with the arms' own results where those are easy to read."""
    design = results.design
    endpoint, estimand = names.column_name(design.primary), names.estimand_name(saturated.estimand)
    treated, control = names.arms(results)
    family, means = design.primary.family, (saturated.mean_treated, saturated.mean_control)
    if (family.is_latent and not family.has_event) or not all(map(finite, means)):
        return f"the {estimand} for {endpoint}, {treated} against {control}, was"
    first, second = (percent(mean, 1) if family.has_event else digits(mean) for mean in means)
    return (
        f"the {'adjusted ' if design.covariates else ''}{family.mean_name} of {endpoint} was {first} in "
        f"the {treated} arm and {second} in the {control} arm: the {estimand} was"
    )


def arm_means(rows: Sequence[Estimate], results: AnalysisResults) -> Table:
    design = results.design
    treated, control = names.arms(results)
    means = [mean for row in rows for mean in (row.mean_treated, row.mean_control)]
    family, digits = design.primary.family, effect_digits(rows)
    if family.is_latent:
        digits = Digits(max(Digits.showing(means, 2).decimals, 3 if family.has_event else 2))
    scale = " (lowest = 0)" if family.is_latent and not family.has_event else ""
    return Table(
        f"{family.mean_name.capitalize()}{scale}, by arm" + (", adjusted for covariates" if design.covariates else ""),
        ["", *(names.estimator_name(row.estimator) for row in rows)],
        [
            [treated, *(digits(row.mean_treated) for row in rows)],
            [control, *(digits(row.mean_control) for row in rows)],
        ],
        note=f"Where weights differ by estimand, these are for the {names.estimand_name(rows[0].estimand)}."
        if any(estimator_of(row.estimator).is_focused for row in rows) and results.spec["estimands"][1:]
        else "",
    )


def effects(rows: Sequence[Estimate], results: AnalysisResults) -> Table:
    estimand, confidence = rows[0].estimand, results.spec["confidence"]
    digits, ratio = effect_digits(rows), names.is_ratio(estimand)
    estimators = [row.estimator for row in rows]
    spread_digits = Digits(3) if ratio else digits
    header = ["", "Estimate", f"{names.confidence_name(confidence)} interval", "SE of log" if ratio else "SE", "p"]
    cells = [
        [
            names.marked_name(row.estimator, estimators),
            digits(row.estimate),
            digits.span(row.conf_low, row.conf_high, ESTIMANDS[estimand].no_effect),
            spread_digits(row.std_error),
            p_value(row.p_value, 1 - confidence),
            count(row.ess),
            Digits(2)(row.weight_sem),
        ]
        for row in rows
    ]
    return Table(
        names.contrast_title(estimand, results),
        [*header, "ESS", "SEM weight"],
        cells,
        stressed=[index for index, row in enumerate(rows) if row.estimator == names.recommended(estimators)],
        note=_missing_information(rows),
    )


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
        text = estimator.meaning
        if estimator.name == names.recommended(present):
            text = f"* {text} It is the recommended borrowing estimator here; report it beside the saturated row."
        yield Paragraph(text, "note")
    yield Paragraph("ESS (effective sample size): the n that would make Saturated as precise.", "note")
    kinds = grouped((row for row in by_estimator(results.estimates) if row.interval), lambda row: row.interval)
    sources = [
        f"{INTERVAL_NAMES.get(str(kind), kind)} for "
        + in_prose(list(dict.fromkeys(estimator_of(row.estimator).label for row in rows)))
        for kind, rows in kinds.items()
    ]
    averaged = not all(estimator_of(row).has_formula for row in present)
    if averaged and not results.spec["bootstrap"]["draws"]:
        sources.append("averages have none without the bootstrap")
    if sources:
        yield Paragraph(f"Intervals and p-values: {'; '.join(sources)}.", "note")
