"""The summary and the report of an analysis."""

from collections.abc import Iterator, Sequence
from itertools import islice

from jointfx.output import names
from jointfx.output.blocks import Block, Figure, Heading, Paragraph, TextBlock
from jointfx.output.content import (
    estimates,
    event_times,
    frame,
    model_checks,
    posterior,
)
from jointfx.output.content.answer import answer, verdict
from jointfx.output.content.frame import Section, each, is_whole
from jointfx.output.content.methods import methods
from jointfx.output.content.trial_description import clusters, other_columns, overview, participants, scope
from jointfx.output.plots.forest import endpoints_plot, forest_panels
from jointfx.results.analysis import Analysis, AnalysisResults

_MARKS = (
    "Each mark is an estimate, and its line the range compatible with the data. The dashed line is no difference; "
    "an arrow is a value off the scale."
)
_ROWS = (
    "Saturated is the usual analysis, without borrowing. ESS is the number of participants that it would need to be "
    "as precise."
)
_CREDIBLE = "The line of Bayes is a credible interval, with no promised error rate."
_SUBGROUPS = (
    "Subgroups differ by chance alone, and no allowance is made for their number. A small p for interaction suggests "
    "that the effect differs between them; a large one does not show that it is the same."
)
_STANDARDIZED = (
    "Each endpoint's own effect, with no borrowing, in standard deviations (SDs) between participants. To the right, "
    "the treated have higher values, or more or earlier events; whether that is better depends on the endpoint. "
    "Borrowing can help only where the endpoints tell the same story."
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
        yield estimates.participants_by_comparison(results)
    for own in results.two_arm():
        for analysis in own.analyses:
            if len(results.analyses) > 1:
                yield Heading(names.analysis_name(analysis))
            yield from _in_brief(analysis, own, with_effects=not results.comparisons)
        if own.interactions:
            yield Heading("Differences between subgroups")
            yield from estimates.interaction_tables(own)
    if results.comparisons:
        yield Heading("Treatment effects")
        yield from estimates.effects_by_comparison(results)
    yield Heading("How to read this")
    yield from estimates.key(results)
    if results.analyses[0].models:
        yield Paragraph(model_checks.CAUTION, "note")


def _in_brief(analysis: Analysis, results: AnalysisResults, with_effects: bool) -> Iterator[TextBlock]:
    if with_effects or analysis.not_fitted or analysis.all_with_primary:
        yield from _participants_and_estimates(analysis, results)
    else:
        yield from _follow_up_and_clusters(analysis, results, with_log_rank=True)
    yield from estimates.endpoint_effects(analysis, results)
    if analysis.sensitivity:
        yield from islice(estimates.shifted_estimates(analysis.sensitivity, results), 1)
        yield from estimates.tipping_points(analysis.sensitivity, results.design)
    if analysis.diagnostics and analysis.diagnostics.sems:
        yield from model_checks.brief(analysis, results)
    yield from posterior.brief(analysis, results)


def report(results: AnalysisResults) -> Iterator[Block]:
    yield Heading(names.trial_title(results), 1)
    yield scope(results)
    yield answer(results)
    yield from frame.alerts(results)
    yield _main_forest(results)
    yield from frame.warnings_section(results)
    yield from frame.body(_body(results))
    yield from frame.appendix(_appendix(results))


def _body(results: AnalysisResults) -> Iterator[Section]:
    """What a clinician reads."""
    yield "Time to the event", each(event_times.curves, results, is_whole)
    yield "Every endpoint", _endpoints(results)
    yield "Can the borrowing be believed?", verdict(results)
    yield "How wrong may the borrowing model be?", each(posterior.section, results, is_whole)
    yield _further_forests(results)
    yield "Participants and estimates", _main_tables(results)
    yield "Sensitivity to missing data", each(_sensitivity, results, is_whole)


def _appendix(results: AnalysisResults) -> Iterator[Section]:
    """What a statistician checks."""
    yield "Methods", [Paragraph(methods(results)), Paragraph(frame.CITATION, "note")]
    if results.comparisons:
        yield "Each comparison in detail", each(_participants_and_estimates, results, is_whole)
    yield "Each subgroup in detail", each(_subgroup, results, lambda analysis: not is_whole(analysis))
    yield "Differences between subgroups", _interactions(results)
    yield "Checks of the borrowing model", _checks(results)
    yield "Bootstrap distributions", each(model_checks.bootstrap, results, _is_resampled)
    yield "The Bayesian analysis in detail", each(posterior.details, results, lambda one: bool(one.posterior))
    yield "Spec and provenance", frame.spec_and_provenance(results)


def _forest(results: AnalysisResults, estimands: Sequence[str], with_subgroups: bool, caption: str) -> Figure:
    wide, narrow = (list(forest_panels(results, narrow, estimands, with_subgroups)) for narrow in (False, True))
    return Figure(wide, caption, narrow=narrow)


def _main_forest(results: AnalysisResults) -> Figure:
    """Only what the answer speaks of, so that it fits on the first screen."""
    star = " * The recommended way to borrow." if names.starred(results) else ""
    credible = f" {_CREDIBLE}" if any(row.interval == "credible" for row in results.estimates) else ""
    return _forest(results, [results.estimates[0].estimand], False, f"{_MARKS} {_ROWS}{star}{credible}")


def _further_forests(results: AnalysisResults) -> Section:
    estimands = list(dict.fromkeys(row.estimand for row in results.estimates))
    if not all(map(is_whole, results.analyses)):
        title = "Subgroups, and other measures of the effect" if estimands[1:] else "Subgroups"
        return title, [_forest(results, estimands, True, f"{_MARKS} {_SUBGROUPS}")]
    return "Other measures of the effect", [_forest(results, estimands[1:], False, _MARKS)] if estimands[1:] else []


def _endpoints(results: AnalysisResults) -> Iterator[Block]:
    if tables := list(each(estimates.endpoint_effects, results, is_whole)):
        yield Figure([endpoints_plot(results)], _STANDARDIZED, narrow=[endpoints_plot(results, narrow=True)])
        yield from tables


def _main_tables(results: AnalysisResults) -> Iterator[Block]:
    yield from other_columns(results)
    if results.comparisons:
        yield estimates.participants_by_comparison(results)
        yield from estimates.effects_by_comparison(results)
    else:
        yield from _participants_and_estimates(results.analyses[0], results)
    yield from estimates.key(results)


def _subgroup(analysis: Analysis, results: AnalysisResults) -> Iterator[Block]:
    yield from event_times.curves(analysis, results)
    yield from _participants_and_estimates(analysis, results)
    yield from estimates.endpoint_effects(analysis, results)
    yield from _sensitivity(analysis, results)
    yield from posterior.section(analysis, results)


def _interactions(results: AnalysisResults) -> Iterator[Block]:
    for own in results.two_arm():
        if own.interactions and results.comparisons:
            yield Heading(names.analysis_name(own.analyses[0]), 3)
        yield from estimates.interaction_tables(own)


def _checks(results: AnalysisResults) -> Iterator[Block]:
    if any(map(_is_diagnosed, results.analyses)):
        yield Paragraph(f"{_DIAGNOSTICS} {model_checks.CAUTION}", "note")
        yield from each(model_checks.full, results, _is_diagnosed)


def _is_diagnosed(analysis: Analysis) -> bool:
    return bool(analysis.diagnostics and analysis.models)


def _is_resampled(analysis: Analysis) -> bool:
    return _is_diagnosed(analysis) and bool(analysis.bootstrap and analysis.bootstrap.draws)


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
    if primary.horizon is not None or not primary.family.has_status:
        yield estimates.arm_means(groups[0], results)
    for rows in groups:
        yield estimates.effects(rows, analysis, results)


def _sensitivity(analysis: Analysis, results: AnalysisResults) -> Iterator[TextBlock]:
    if analysis.sensitivity:
        yield from estimates.shifted_estimates(analysis.sensitivity, results)
        yield from estimates.tipping_points(analysis.sensitivity, results.design)
