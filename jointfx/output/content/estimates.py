"""Estimates in tables: of two arms or several, of every endpoint, between subgroups, and with shifted imputations."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain

from jointfx.core.estimands import ESTIMANDS
from jointfx.core.wording import counted, in_prose
from jointfx.estimators import SATURATED, estimator_of
from jointfx.estimators.guarded.borrowing import working_model_of
from jointfx.output import names
from jointfx.output.blocks import Paragraph, Table
from jointfx.output.content.event_times import log_rank
from jointfx.output.content.trial_description import participant_counts
from jointfx.output.rows import by_estimator, effect_digits, grouped, with_interval
from jointfx.output.text import ABSENT, Digits, count, finite, p_value, percent
from jointfx.results.analysis import Analysis, AnalysisResults, Design, Estimate, Interaction, Sensitivity, TippingPoint

INTERVAL_NAMES = {"wald": "a formula", "percentile": "bootstrap percentiles"}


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
    if family.has_risk or family.is_ordinal:
        digits = Digits(max(Digits.showing(chain(*means), 2).decimals, 3 if family.has_risk else 2))
    notes = ["Saturated's are 1 - Kaplan-Meier."] * family.has_status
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
            log_rank(times, results) for times in analysis.event_times if times.name == results.design.primary.name
        ]
    for row in (row for row in analysis.all_with_primary if row.estimand == estimand.name):
        ess = rows[0].n * (rows[0].std_error / row.std_error) ** 2 if rows[0].std_error and row.std_error else None
        label = f"{'Observed' if analysis.imputations else 'All'} {count(row.n)}"
        lines.append(cells(label, row, ess))
        notes.append(f"{label}: the saturated estimate from everyone whose primary endpoint is known.")
    interval, spread = f"{names.confidence_name(confidence)} interval", "SE of log" if estimand.is_ratio else "SE"
    weight = "SEM weight" if working_model_of(results.spec).is_sem else "Weight"
    return Table(
        names.contrast_title(estimand.name, results),
        ["", "Estimate", interval, spread, "p", "ESS", weight],
        lines,
        stressed=[index for index, row in enumerate(rows) if row.estimator == starred],
        note=" ".join(filter(None, notes)),
    )


def endpoint_effects(analysis: Analysis, results: AnalysisResults) -> Iterator[Table]:
    """Nothing where there is only the primary endpoint, or nothing was fitted."""
    rows = [row for row in results.endpoints if row.subgroup == analysis.subgroup]
    if len(rows) < 2 or all(row.estimate is None for row in rows):
        return
    confidence, lines, notes = results.spec["confidence"], [], []
    for row in rows:
        label, digits, estimand = (
            names.label_of(row.endpoint, results.design),
            effect_digits([row]),
            ESTIMANDS[row.estimand],
        )
        span = digits.span(row.conf_low, row.conf_high, estimand.no_effect)
        p_values = [p_value(each, 1 - confidence) for each in (row.p_value, row.p_value_adjusted)]
        lines.append([label, estimand.label, digits(row.estimate), span, *p_values])
        notes += [f"{label}: {row.reason}"] if row.reason else []
    notes.append(
        f"Nothing is borrowed here. Holm's p allows for {counted(len(rows), 'endpoint')}; the intervals do not."
    )
    yield Table(
        f"Every endpoint, {' against '.join(names.arms(results))}",
        ["", "", "Estimate", f"{names.confidence_name(confidence)} interval", "p", "Holm's p"],
        lines,
        labels=2,
        note=" ".join(notes),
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
    if design.primary.family.has_status and estimand.contrasts_means:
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
    if results.design.secondary and "guarded" not in present:
        yield Paragraph("Add `guarded` to `estimators` for a row that borrows and keeps the stated coverage.", "note")
    yield Paragraph("ESS (effective sample size): the n that would make Saturated as precise.", "note")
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


def participants_by_comparison(results: AnalysisResults) -> Table:
    """A column for each comparison's treated arm, and one for the control arm that they share."""
    parts = results.two_arm()
    counts = [dict(participant_counts(own.analyses[0], own)) for own in parts]
    labels = dict.fromkeys(label for own in counts for label, row in own.items() if row.treated or row.control)
    rows = []
    for label in labels:
        control = max(own[label].control for own in counts if label in own)
        rows.append([label, *(count(own[label].treated if label in own else 0) for own in counts), count(control)])
    sizes = ", ".join(f"{level} ({count(size)})" for level, size in results.arms.items())
    return Table(
        "Participants, by arm",
        ["", *(each.name for each in results.comparisons), names.arms(results)[1]],
        rows,
        note=f"Every level of {results.design.treatment_column}, with its participants: {sizes}.",
    )


def effects_by_comparison(results: AnalysisResults) -> Iterator[Table]:
    """For each estimand and subgroup, one table of every comparison."""
    analyses = {(analysis.comparison, analysis.subgroup): analysis for analysis in results.analyses}
    confidence, starred = results.spec["confidence"], names.starred(results)
    for (subgroup, name), rows in grouped(results.estimates, lambda row: (row.subgroup, row.estimand)).items():
        order, digits = [each.name for each in results.comparisons], effect_digits(rows)
        rows = sorted(rows, key=lambda row: (order.index(str(row.comparison)), names.rank(row.estimator)))
        cells = [
            [
                "" if place and rows[place - 1].comparison == row.comparison else str(row.comparison),
                names.marked_name(row.estimator, starred),
                digits(row.estimate),
                digits.span(row.conf_low, row.conf_high, ESTIMANDS[name].no_effect),
                *_p_values(row, analyses[row.comparison, subgroup], 1 - confidence),
                count(row.ess_gained),
            ]
            for place, row in enumerate(rows)
        ]
        holm = f"Holm's p allows for {counted(len(order), 'comparison')}; the intervals do not."
        yield Table(
            names.contrast_title(name, results) + ("" if subgroup == "all" else f": {subgroup}"),
            ["", "", "Estimate", f"{names.confidence_name(confidence)} interval", "p", "Holm's p", "ESS"],
            cells,
            labels=2,
            stressed=[place for place, row in enumerate(rows) if row.estimator == starred],
            note=" ".join([holm, *cautions(rows, results)]),
        )


def _p_values(row: Estimate, analysis: Analysis, level: float) -> tuple[str, str]:
    """Where the bootstrap only bounds the first, it bounds Holm's too."""
    own, adjusted = shown_p_value(row, analysis, level), p_value(row.p_value_adjusted, level)
    is_bound = own.startswith("<") and own != "<0.001"
    return own, "<" * is_bound + adjusted


def interaction_tables(results: AnalysisResults) -> Iterator[Table]:
    for (column, estimand), tests in grouped(results.interactions, lambda test: (test.column, test.estimand)).items():
        rows = [
            [
                names.estimator_name(test.estimator),
                Digits(2)(test.statistic),
                ABSENT
                if test.p_value is None
                else f"{test.degrees_of_freedom} and {count(test.denominator_degrees_of_freedom)}",
                p_value(test.p_value, 1 - results.spec["confidence"]),
            ]
            for test in by_estimator(tests)
        ]
        title = f"Is the {names.estimand_name(estimand)} the same at each level of {column}?"
        yield Table(title, ["", "F", "df", "p"], rows, note=" ".join(_notes(tests)))


def _notes(tests: Sequence[Interaction]) -> Iterator[str]:
    yield "A large p is no evidence that it is: such tests have little power."
    for estimator in (estimator_of(test.estimator) for test in tests):
        if estimator.keeps_coverage and estimator is not SATURATED:
            yield f"{estimator.label} has Saturated's test."
    if left_out := dict.fromkeys(
        name for test in tests if test.p_value is not None for name in test.subgroups_left_out
    ):
        yield f"Left out of a test, for lack of an estimate with a standard error: {in_prose(list(left_out))}."
    if any(test.p_value is None for test in tests):
        yield "A test needs two subgroups with standard errors, and enough units of randomization."


def shifted_estimates(sensitivity: Sensitivity, results: AnalysisResults) -> Iterator[Table]:
    """A table for each estimand, with a row for each shift."""
    level = names.confidence_name(results.spec["confidence"])
    for estimand, rows in grouped(sensitivity.estimates, lambda row: row.estimand).items():
        digits = effect_digits(rows)
        estimators = names.in_order(row.estimator for row in rows)
        cells = {(row.delta, row.estimator): with_interval(row, digits) for row in rows}
        yield Table(
            f"{names.estimand_name(estimand).capitalize()} ({level} interval) with imputed values shifted in "
            f"the {names.arms(results)[sensitivity.arm == 'control']} arm",
            ["Shift", *map(names.estimator_name, estimators)],
            [
                [f"{delta:g}", *(cells.get((delta, estimator), ABSENT) for estimator in estimators)]
                for delta in sorted({row.delta for row in rows})
            ],
        )


def tipping_points(sensitivity: Sensitivity, design: Design) -> Iterator[Table | Paragraph]:
    units = "latent SDs" if design.primary.family.has_levels else "the primary endpoint's units as analysed"
    for estimand, points in grouped(sensitivity.tipping_points, lambda point: point.estimand).items():
        yield Table(
            f"Tipping points of the {names.estimand_name(estimand)}",
            ["", "Unshifted interval", "Tips at a shift of"],
            [
                [names.estimator_name(point.estimator), _unshifted(point), _tips(point)]
                for point in by_estimator(points)
            ],
            labels=2,
            note=f"Shifts are in {units}; only those listed were tried.",
        )
    if any(not estimator_of(row.estimator).keeps_coverage for row in sensitivity.estimates):
        yield Paragraph(
            "Judge tipping by Saturated or Guarded: a shift leaves the secondary endpoints as they are, so the other "
            "estimates, above all SEM and BIC, follow it only in part and look more robust than they are.",
            "note",
        )


def _unshifted(point: TippingPoint) -> str:
    if point.excludes_no_effect is None:
        return ABSENT
    return f"{'excludes' if point.excludes_no_effect else 'includes'} {ESTIMANDS[point.estimand].no_effect:g}"


def _tips(point: TippingPoint) -> str:
    shifts = [f"{delta:g}" for delta in (point.delta_below, point.delta_above) if delta is not None]
    return ABSENT if point.excludes_no_effect is None else " or ".join(shifts) or "none listed"
