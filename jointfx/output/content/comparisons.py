"""Several arms against one control: what is shown of them together."""

from collections.abc import Iterator

from jointfx.core.estimands import ESTIMANDS
from jointfx.core.wording import counted
from jointfx.output import names
from jointfx.output.blocks import Table
from jointfx.output.content.estimates import cautions, shown_p_value
from jointfx.output.content.participants import participant_counts
from jointfx.output.rows import effect_digits, grouped
from jointfx.output.text import count, p_value
from jointfx.results.analysis import Analysis, AnalysisResults, Estimate


def participants(results: AnalysisResults) -> Table:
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


def effects(results: AnalysisResults) -> Iterator[Table]:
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
