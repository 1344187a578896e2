"""Estimates in tables: of two arms or several, of every endpoint, between subgroups, and with shifted imputations."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain

from jointfx.core.estimands import ESTIMANDS
from jointfx.core.wording import counted, in_prose
from jointfx.estimators import estimator_of
from jointfx.output import names
from jointfx.output.blocks import Paragraph, Table
from jointfx.output.content import notes
from jointfx.output.content.event_times import log_rank_beside
from jointfx.output.content.trial_description import participant_counts
from jointfx.output.rows import by_estimator, effect_digits, grouped, with_interval
from jointfx.output.text import ABSENT, Digits, count, p_value
from jointfx.results.analysis import Analysis, AnalysisResults, Design, Estimate, Interaction, Sensitivity, TippingPoint


def by_estimand(results: AnalysisResults, subgroup: str) -> list[list[Estimate]]:
    rows = [row for row in results.estimates if row.subgroup == subgroup]
    return [by_estimator(group) for group in grouped(rows, lambda row: row.estimand).values()]


def with_means(results: AnalysisResults, subgroup: str) -> list[Estimate]:
    """The first estimand's rows that say what happened in each arm."""
    rows = next(iter(by_estimand(results, subgroup)), [])
    return [row for row in rows if row.mean_control is not None]


def _means(rows: Sequence[Estimate], results: AnalysisResults) -> tuple[str, list[tuple[str, str]]]:
    """What they are, and each row's treated and control mean as text."""
    primary = results.design.primary
    family, digits, scale = primary.family, effect_digits(rows), names.by_horizon(primary)
    means = [(row.mean_treated, row.mean_control) for row in rows]
    if any(row.mean_score_treated is not None for row in rows):
        means = [(row.mean_score_treated, row.mean_score_control) for row in rows]
    elif family.is_ordinal:
        scale = f" ({primary.levels[0]} = 0 to {primary.levels[-1]} = {len(primary.levels) - 1})"
    if family.has_risk or family.is_ordinal:
        digits = Digits(max(Digits.showing(chain(*means), 2).decimals, 3 if family.has_risk else 2))
    elif names.is_ratio(rows[0].estimand):
        digits = Digits.showing(chain(*means))
    what = f"{'adjusted ' * bool(results.design.covariates)}{family.mean_name}{scale}"
    return what[0].upper() + what[1:], [(digits(treated), digits(control)) for treated, control in means]


def main_means(results: AnalysisResults, subgroup: str) -> Iterator[tuple[str, str, str]]:
    """A label, and the treated and control arm's mean by the main estimator, or else the saturated one."""
    if rows := with_means(results, subgroup):
        row = next((row for row in rows if row.estimator == names.main_row(results)), rows[0])
        what, [(treated, control)] = _means([row], results)
        yield what + f" ({names.estimator_name(row.estimator)})" * bool(rows[1:]), treated, control


def arm_means(rows: Sequence[Estimate], results: AnalysisResults) -> Table:
    what, means = _means(rows, results)
    remarks = ["Saturated's are 1 - Kaplan-Meier."] * results.design.primary.family.has_status
    if any(estimator_of(row.estimator).is_focused for row in rows) and results.spec["estimands"][1:]:
        remarks.append(f"Where weights differ by estimand, these are for the {names.estimand_name(rows[0].estimand)}.")
    return Table(
        f"{what}, by arm",
        ["", *(names.estimator_name(row.estimator) for row in rows)],
        [[arm, *(pair[place] for pair in means)] for place, arm in enumerate(names.arms(results))],
        note=" ".join(remarks),
    )


def _columns(rows: Sequence[Estimate], analyses: Sequence[Analysis], results: AnalysisResults) -> dict[str, list[str]]:
    """Of one estimand's rows, each beside its analysis. A column that no row has use for is left out."""
    estimand, level = ESTIMANDS[rows[0].estimand], 1 - results.spec["confidence"]
    digits = effect_digits(rows)
    spread_digits = Digits(3) if estimand.is_ratio else digits
    p_values = [_p_values(row, analysis, level) for row, analysis in zip(rows, analyses, strict=True)]
    columns = {
        "Estimate": [digits(row.estimate) for row in rows],
        f"{names.confidence_name(1 - level)} interval": [
            digits.span(row.conf_low, row.conf_high, estimand.no_effect) for row in rows
        ],
        "SE of log" if estimand.is_ratio else "SE": [spread_digits(row.std_error) for row in rows],
        "p": [own for own, _ in p_values],
    }
    if results.comparisons:
        columns["Holm's p"] = [adjusted for _, adjusted in p_values]
    if any(row.p_value_margin is not None for row in rows):
        columns["Margin p"] = [p_value(row.p_value_margin, level / 2) for row in rows]
    if any(estimator_of(row.estimator).borrows for row in rows):
        columns["ESS"] = [count(row.ess_gained) for row in rows]
        if not results.comparisons:
            columns["SEM weight" if names.has_sem(results) else "Weight"] = [Digits(2)(row.weight_sem) for row in rows]
    return columns


def effects(rows: Sequence[Estimate], analysis: Analysis, results: AnalysisResults, explain: bool) -> Table:
    estimand, starred = ESTIMANDS[rows[0].estimand], names.starred(results)
    labels = [names.marked_name(row.estimator, starred) for row in rows]
    remarks = [estimator_of(row.estimator).note(results, analysis.subgroup) for row in rows]
    if not estimand.needs_horizon:
        remarks += log_rank_beside(estimand, analysis, results)
    remarks += [*notes.cautions(rows, results), *(notes.details(rows, results) if explain else ())]
    shown = list(rows)
    for row in (row for row in analysis.all_with_primary if row.estimand == estimand.name):
        ess = rows[0].n * (rows[0].std_error / row.std_error) ** 2 if rows[0].std_error and row.std_error else None
        labels.append(f"{'Observed' if analysis.imputations else 'All'} {count(row.n)}")
        shown.append(row.model_copy(update={"ess": ess}))
        if explain or estimand.name == results.spec["estimands"][0]:
            remarks.append(f"{labels[-1]}: Saturated, of everyone whose primary endpoint is known.")
    columns = _columns(shown, [analysis] * len(shown), results)
    return Table(
        names.contrast_title(estimand.name, results),
        ["", *columns],
        list(zip(labels, *columns.values(), strict=True)),
        stressed=[index for index, row in enumerate(rows) if row.estimator == starred],
        note=" ".join(filter(None, remarks)),
    )


def endpoint_effects(analysis: Analysis, results: AnalysisResults, explain: bool = True) -> Iterator[Table]:
    """Nothing where there is only the primary endpoint, or nothing was fitted."""
    rows = [row for row in results.endpoints if row.subgroup == analysis.subgroup]
    if len(rows) < 2 or all(row.estimate is None for row in rows):
        return
    confidence, lines, remarks = results.spec["confidence"], [], []
    for row in rows:
        label, digits, estimand = (
            names.label_of(row.endpoint, results.design),
            effect_digits([row]),
            ESTIMANDS[row.estimand],
        )
        span = digits.span(row.conf_low, row.conf_high, estimand.no_effect)
        p_values = [p_value(each, 1 - confidence) for each in (row.p_value, row.p_value_adjusted)]
        lines.append([label, estimand.label, digits(row.estimate), span, *p_values])
        remarks += [f"{label}: {row.reason}"] if row.reason else []
    if explain:
        remarks.append(f"Holm's p allows for {counted(len(rows), 'endpoint')}; the intervals do not.")
    yield Table(
        f"Every endpoint, {' against '.join(names.arms(results))}{', with no borrowing' * names.borrows(results)}",
        ["", "", "Estimate", f"{names.confidence_name(confidence)} interval", "p", "Holm's p"],
        lines,
        labels=2,
        note=" ".join(remarks),
    )


def shown_p_value(row: Estimate, analysis: Analysis, level: float) -> str:
    """With no draw beyond no effect, the bootstrap gives only a bound."""
    bootstrap = analysis.bootstrap
    if row.interval == "percentile" and bootstrap and row.p_value and row.p_value >= 0.001:
        fewest = max(bootstrap.draws - bootstrap.failed, 0.99 * bootstrap.draws)
        if row.p_value <= 2.000001 / (fewest + 1):
            return f"<{math.ceil(round(1000 * row.p_value, 6)) / 1000:.3f}"
    return p_value(row.p_value, level)


def participants_by_comparison(results: AnalysisResults) -> Table:
    """A column for each comparison's treated arm, and one for the control arm that they share."""
    parts = results.two_arm()
    counts = [dict(participant_counts(own.analyses[0], own)) for own in parts]
    labels = dict.fromkeys(label for own in counts for label, row in own.items() if row.treated or row.control)
    rows = []
    for label in labels:
        control = max(own[label].control for own in counts if label in own)
        rows.append([label, *(count(own[label].treated if label in own else 0) for own in counts), count(control)])
    means = [mean for own in parts for mean in main_means(own, "all")]
    if len(means) == len(parts):
        controls = dict.fromkeys(control for _, _, control in means)  # adjusting moves it in each comparison
        rows.append([means[0][0], *(treated for _, treated, _ in means), " / ".join(controls)])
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
    order, starred = [each.name for each in results.comparisons], names.starred(results)
    holm = f"Holm's p allows for {counted(len(order), 'comparison')}; the other figures do not."
    main = names.main_estimand(results)
    shown = sorted(
        results.estimates, key=lambda row: (row.subgroup != "all", row.subgroup == "all" and row.estimand != main)
    )
    for (subgroup, name), rows in grouped(shown, lambda row: (row.subgroup, row.estimand)).items():
        rows = sorted(rows, key=lambda row: (order.index(str(row.comparison)), names.rank(row.estimator)))
        columns = _columns(rows, [analyses[row.comparison, subgroup] for row in rows], results)
        firsts = [
            "" if place and rows[place - 1].comparison == row.comparison else str(row.comparison)
            for place, row in enumerate(rows)
        ]
        labels = [names.marked_name(row.estimator, starred) for row in rows]
        own = {each.analyses[0].comparison: each for each in results.two_arm()}
        remarks = dict.fromkeys(estimator_of(row.estimator).note(own[row.comparison], subgroup) for row in rows)
        yield Table(
            names.contrast_title(name, results) + ("" if subgroup == "all" else f": {subgroup}"),
            ["", "", *columns],
            list(zip(firsts, labels, *columns.values(), strict=True)),
            labels=2,
            stressed=[place for place, row in enumerate(rows) if row.estimator == starred],
            note=" ".join(filter(None, [holm, *remarks, *notes.cautions(rows, results)])),
        )
        holm = ""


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
        if estimator.tilts_saturated_test:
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
    units = (
        "latent SDs"
        if design.primary.family.effect_scale != "mean_difference"
        else "the primary endpoint's units as analysed"
    )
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
