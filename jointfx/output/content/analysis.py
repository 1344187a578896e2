"""The summary and the report of an analysis."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from jointfx.output import names
from jointfx.output.blocks import Block, Figure, Heading, Paragraph, TextBlock
from jointfx.output.content import diagnostics, estimates, event_times, record, sensitivity
from jointfx.output.content.methods import methods
from jointfx.output.content.participants import overview, participants
from jointfx.output.plots.forest import forest_panels
from jointfx.results.analysis import Analysis, AnalysisResults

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
    for analysis in results.analyses:
        if len(results.analyses) > 1:
            yield Heading(names.subgroup_name(analysis.subgroup))
        yield from _participants_and_estimates(analysis, results)
        if analysis.sensitivity:
            yield from islice(sensitivity.shifted_estimates(analysis.sensitivity, results), 1)
            yield from sensitivity.tipping_points(analysis.sensitivity, results.design)
        if analysis.diagnostics and analysis.diagnostics.sems:
            yield from diagnostics.brief(analysis, results)
    yield Heading("How to read this")
    yield from estimates.key(results)
    if results.analyses[0].models:
        yield Paragraph(diagnostics.CAUTION, "note")


def report(results: AnalysisResults) -> Iterator[Block]:
    def each(blocks: Callable[[Analysis, AnalysisResults], Iterable[Block]], among: list[Analysis]) -> Iterator[Block]:
        for analysis in among:
            if len(results.analyses) > 1:
                yield Heading(names.subgroup_name(analysis.subgroup), 3)
            yield from blocks(analysis, results)

    diagnosed = [analysis for analysis in results.analyses if analysis.diagnostics and analysis.models]
    yield Heading(names.trial_title(results), 1)
    yield from overview(results)
    yield estimates.answer(results)
    yield from record.warnings(results)
    yield Heading("Treatment effect")
    yield Figure(list(forest_panels(results)), _FOREST, narrow=list(forest_panels(results, narrow=True)))
    yield from estimates.key(results)
    if timed := [analysis for analysis in results.analyses if analysis.event_times]:
        yield Heading("Time to the event")
        yield from each(event_times.curves, timed)
    yield Heading("Participants and estimates")
    yield from each(_participants_and_estimates, results.analyses)
    if shifted := [analysis for analysis in results.analyses if analysis.sensitivity]:
        yield Heading("Sensitivity to missing data")
        yield from each(_sensitivity, shifted)
    if diagnosed:
        yield Heading("Can the borrowing be believed?")
        yield Paragraph(f"{_DIAGNOSTICS} {diagnostics.CAUTION}", "note")
        yield from each(diagnostics.full, diagnosed)
    if resampled := [analysis for analysis in diagnosed if analysis.bootstrap and analysis.bootstrap.draws]:
        yield Heading("Bootstrap distributions")
        yield from each(diagnostics.bootstrap, resampled)
    yield Heading("Methods")
    yield Paragraph(methods(results))
    yield Paragraph(record.CITATION, "note")
    yield from record.spec_and_provenance(results)


def _participants_and_estimates(analysis: Analysis, results: AnalysisResults) -> Iterator[TextBlock]:
    yield participants(analysis, results)
    yield from event_times.tables(analysis, results)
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
