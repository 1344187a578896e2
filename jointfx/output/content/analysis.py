"""The summary and the report of an analysis."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from jointfx.output import names
from jointfx.output.blocks import Block, Figure, Heading, Paragraph, TextBlock
from jointfx.output.content import comparisons, diagnostics, estimates, event_times, interactions, record, sensitivity
from jointfx.output.content.methods import methods
from jointfx.output.content.participants import clusters, overview, participants
from jointfx.output.plots.forest import forest_panels
from jointfx.results.analysis import Analysis, AnalysisResults

MOST_WARNINGS_ON_TOP = 5  # more would push the plot off the first page
_FOREST = (
    "Estimates with their confidence intervals; the dashed line marks no effect, and an arrow a value off the scale."
)
_DIAGNOSTICS = (
    "The SEM ties each endpoint's treatment effect to its loading, its correlation with a common factor. Where "
    "observed and implied effects, or observed and fitted correlations, are far apart, borrowing brings bias. "
    "Effects are differences in means or, for categorical endpoints, probit coefficients."
)


def summary(results: AnalysisResults) -> Iterator[TextBlock]:
    yield Heading(names.trial_title(results), 1)
    yield from overview(results)
    if results.comparisons:
        yield comparisons.participants(results)
    for own in results.two_arm():
        for analysis in own.analyses:
            if len(results.analyses) > 1:
                yield Heading(names.analysis_name(analysis))
            yield from _in_brief(analysis, own, with_effects=not results.comparisons)
        if own.interactions:
            yield Heading("Differences between subgroups")
            yield from interactions.tables(own)
    if results.comparisons:
        yield Heading("Treatment effects")
        yield from comparisons.effects(results)
    yield Heading("How to read this")
    yield from estimates.key(results)
    if results.analyses[0].models:
        yield Paragraph(diagnostics.CAUTION, "note")


def _in_brief(analysis: Analysis, results: AnalysisResults, with_effects: bool) -> Iterator[TextBlock]:
    if with_effects or analysis.not_fitted or analysis.all_with_primary:
        yield from _participants_and_estimates(analysis, results)
    else:
        yield from _follow_up_and_clusters(analysis, results, with_log_rank=True)
    if analysis.sensitivity:
        yield from islice(sensitivity.shifted_estimates(analysis.sensitivity, results), 1)
        yield from sensitivity.tipping_points(analysis.sensitivity, results.design)
    if analysis.diagnostics and analysis.diagnostics.sems:
        yield from diagnostics.brief(analysis, results)


def report(results: AnalysisResults) -> Iterator[Block]:
    yield Heading(names.trial_title(results), 1)
    yield from overview(results)
    yield comparisons.answer(results) if results.comparisons else estimates.answer(results)
    warnings = list(record.warnings(results))
    are_many = len(warnings) > MOST_WARNINGS_ON_TOP
    yield from [Paragraph(f"Read the {len(warnings)} warnings below the plot.", "warning")] if are_many else warnings
    yield Heading("Treatment effect")
    yield Figure(list(forest_panels(results)), _FOREST, narrow=list(forest_panels(results, narrow=True)))
    yield from estimates.key(results)
    if are_many:
        yield Heading("Warnings")
        yield from warnings
    if results.comparisons:
        yield Heading("Participants and estimates")
        yield comparisons.participants(results)
        yield from comparisons.effects(results)
    for own in results.two_arm():
        of_which = f"{own.analyses[0].comparison}: " if results.comparisons else ""
        for title, blocks in _sections(own):
            if blocks:
                yield from (Heading(of_which + title), *blocks)
    yield Heading("Methods")
    yield Paragraph(methods(results))
    yield Paragraph(record.CITATION, "note")
    yield from record.spec_and_provenance(results)


def _sections(results: AnalysisResults) -> Iterator[tuple[str, list[Block]]]:
    """Of two arms, in the report. Any may be empty."""

    def each(blocks: Callable[[Analysis, AnalysisResults], Iterable[Block]], among: list[Analysis]) -> Iterator[Block]:
        for analysis in among:
            if len(results.analyses) > 1:
                yield Heading(names.subgroup_name(analysis.subgroup), 3)
            yield from blocks(analysis, results)

    analyses = results.analyses
    diagnosed = [analysis for analysis in analyses if analysis.diagnostics and analysis.models]
    resampled = [analysis for analysis in diagnosed if analysis.bootstrap and analysis.bootstrap.draws]
    caution = [Paragraph(f"{_DIAGNOSTICS} {diagnostics.CAUTION}", "note")] * bool(diagnosed)
    yield "Time to the event", [*each(event_times.curves, [one for one in analyses if one.event_times])]
    yield "Participants and estimates", [*each(_participants_and_estimates, analyses)]
    yield "Differences between subgroups", [*interactions.tables(results)]
    yield "Sensitivity to missing data", [*each(_sensitivity, [one for one in analyses if one.sensitivity])]
    yield "Can the borrowing be believed?", [*caution, *each(diagnostics.full, diagnosed)]
    yield "Bootstrap distributions", [*each(diagnostics.bootstrap, resampled)]


def _follow_up_and_clusters(
    analysis: Analysis, results: AnalysisResults, with_log_rank: bool = False
) -> Iterator[TextBlock]:
    if analysis.clusters:
        yield clusters(analysis.clusters, names.arms(results))
    yield from event_times.tables(analysis, results, with_log_rank)


def _participants_and_estimates(analysis: Analysis, results: AnalysisResults) -> Iterator[TextBlock]:
    yield participants(analysis, results)
    yield from _follow_up_and_clusters(analysis, results)
    if analysis.not_fitted:
        yield Paragraph(f"Not fitted: {analysis.not_fitted}")
        return
    groups = estimates.by_estimand(results, analysis.subgroup)
    primary = results.design.primary
    if primary.horizon is not None or not primary.family.is_censored:
        yield estimates.arm_means(groups[0], results)
    for rows in groups:
        yield estimates.effects(rows, analysis, results)


def _sensitivity(analysis: Analysis, results: AnalysisResults) -> Iterator[TextBlock]:
    if analysis.sensitivity:
        yield from sensitivity.shifted_estimates(analysis.sensitivity, results)
        yield from sensitivity.tipping_points(analysis.sensitivity, results.design)
