"""The summary and the report of an analysis."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice

from jointfx.output import names
from jointfx.output.blocks import Block, Figure, Heading, Paragraph, TextBlock
from jointfx.output.content import (
    estimates,
    event_times,
    frame,
    model_checks,
    notes,
    posterior,
    visits,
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
_ROWS = "Saturated is the usual analysis. ESS is the number of participants that it would need to be as precise."
_MARGIN = "The dotted line is the margin of non-inferiority."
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


def summary(results: AnalysisResults, explain: bool) -> Iterator[TextBlock]:
    """The participants, the estimates and the endpoints. `explain` adds the legend and the diagnostics."""
    yield Heading(names.trial_title(results), 1)
    yield from overview(results, with_secondary=explain or not results.endpoints)
    if results.comparisons:
        yield estimates.participants_by_comparison(results)
        yield from estimates.effects_by_comparison(results)
        yield from _verdicts(results)
    for own in results.two_arm():
        for analysis in own.analyses:
            blocks = list(_in_brief(analysis, own, bool(results.comparisons), explain))
            yield from [Heading(names.analysis_name(analysis))] * bool(blocks and results.analyses[1:]) + blocks
        if own.interactions:
            which = f": {own.analyses[0].comparison}" if results.comparisons else ""
            yield Heading(f"Differences between subgroups{which}")
            yield from estimates.interaction_tables(own)
    if explain:
        yield Heading("How to read this")
        yield from notes.legend(results)
        yield from [Paragraph(model_checks.CAUTION, "note")] * names.has_sem(results)
        yield from frame.diagnostics(results)
    closing = [notes.MAIN] * bool(names.starred(results))
    if not explain:
        codes = ", ".join(dict.fromkeys(warning.code for warning in results.warnings if warning.is_diagnostic))
        closing.append(f"`--explain` adds the legend and the diagnostics{f' ({codes})' * bool(codes)}.")
    yield from [Paragraph(" ".join(closing), "note")] * bool(closing)


def _in_brief(analysis: Analysis, results: AnalysisResults, is_compared: bool, explain: bool) -> Iterator[TextBlock]:
    """With several arms, the tables of all comparisons have most of it already."""
    if not is_compared or analysis.not_fitted or (explain and analysis.all_with_primary):
        yield from _participants_and_estimates(analysis, results, explain)
    else:
        yield from _follow_up_and_clusters(analysis, results, explain, with_log_rank=True)
        yield from visits.table(analysis, results)
    if explain or is_whole(analysis):
        yield from estimates.endpoint_effects(analysis, results, explain)
    if analysis.sensitivity:
        yield from islice(estimates.shifted_estimates(analysis.sensitivity, results), 1)
        yield from estimates.tipping_points(analysis.sensitivity, results.design)
    if explain and analysis.diagnostics and analysis.diagnostics.sems and names.has_sem(results):
        yield from model_checks.brief(analysis, results)
    if explain:
        yield from posterior.brief(analysis, results)


def _verdicts(results: AnalysisResults) -> Iterator[Paragraph]:
    for own in results.two_arm():
        if verdict := notes.margin_verdict([row for row in own.estimates if row.subgroup == "all"], own):
            yield Paragraph(f"{own.analyses[0].comparison}: {verdict}", "answer")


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
    yield "Visit by visit", visits.figure(results)
    yield "Every endpoint", _endpoints(results)
    yield "Can the borrowing be believed?", verdict(results)
    yield "How wrong may the borrowing model be?", each(posterior.section, results, is_whole)
    yield _further_forests(results)
    yield "Participants and estimates", _main_tables(results)
    yield "Sensitivity to missing data", each(_sensitivity, results, is_whole)


def _appendix(results: AnalysisResults) -> Iterator[Section]:
    """What a statistician checks."""
    yield "Methods", [Paragraph(methods(results)), *[Paragraph(frame.CITATION, "note")] * names.borrows(results)]
    if results.comparisons:
        yield "Each comparison in detail", each(_participants_and_estimates, results, is_whole)
    yield "Each subgroup in detail", each(_subgroup, results, lambda analysis: not is_whole(analysis))
    yield "Differences between subgroups", _interactions(results)
    yield "Diagnostics", frame.diagnostics(results)
    if names.has_sem(results):
        yield "Checks of the borrowing model", _checks(results)
        yield "Bootstrap distributions", each(model_checks.bootstrap, results, _is_resampled)
    yield "The Bayesian analysis in detail", each(posterior.details, results, lambda one: bool(one.posterior))
    yield "Spec and provenance", frame.spec_and_provenance(results)


def _forest(results: AnalysisResults, estimands: Sequence[str], with_subgroups: bool, caption: str) -> Figure:
    wide, narrow = (list(forest_panels(results, narrow, estimands, with_subgroups)) for narrow in (False, True))
    return Figure(wide, caption, narrow=narrow)


def _main_forest(results: AnalysisResults) -> Figure:
    """Only what the answer speaks of, so that it fits on the first screen."""
    caption = [_MARKS, *[_MARGIN] * (results.spec.get("margin") is not None), *[_ROWS] * names.borrows(results)]
    caption += ["* The main estimator."] * bool(names.starred(results))
    caption += [_CREDIBLE] * any(row.interval == "credible" for row in results.estimates)
    return _forest(results, [names.main_estimand(results)], False, " ".join(caption))


def _further_forests(results: AnalysisResults) -> Section:
    estimands = list(dict.fromkeys(row.estimand for row in results.estimates))
    others = [name for name in estimands if name != names.main_estimand(results)]
    if not all(map(is_whole, results.analyses)):
        title = "Subgroups, and other measures of the effect" if others else "Subgroups"
        return title, [_forest(results, estimands, True, f"{_MARKS} {_SUBGROUPS}")]
    return "Other measures of the effect", [_forest(results, others, False, _MARKS)] if others else []


def _endpoints(results: AnalysisResults) -> Iterator[Block]:
    if tables := list(each(estimates.endpoint_effects, results, is_whole)):
        yield Figure([endpoints_plot(results)], _STANDARDIZED, narrow=[endpoints_plot(results, narrow=True)])
        yield from tables


def _main_tables(results: AnalysisResults) -> Iterator[Block]:
    yield from other_columns(results)
    if results.comparisons:
        yield estimates.participants_by_comparison(results)
        yield from estimates.effects_by_comparison(results)
        yield from _verdicts(results)
    else:
        yield from _participants_and_estimates(results.analyses[0], results)
    yield from notes.legend(results)
    yield from [Paragraph(notes.MAIN, "note")] * bool(names.starred(results))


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
    analysis: Analysis, results: AnalysisResults, explain: bool, with_log_rank: bool = False
) -> Iterator[TextBlock]:
    if analysis.clusters:
        yield clusters(analysis.clusters, names.arms(results))
    yield from event_times.tables(analysis, results, with_log_rank, with_secondary=explain)


def _participants_and_estimates(
    analysis: Analysis, results: AnalysisResults, explain: bool = True
) -> Iterator[TextBlock]:
    with_means = estimates.with_means(results, analysis.subgroup)
    has_table_of_means = explain and len(with_means) > 1
    yield participants(
        analysis, results, () if has_table_of_means else estimates.main_means(results, analysis.subgroup)
    )
    yield from _follow_up_and_clusters(analysis, results, explain)
    if analysis.not_fitted:
        yield Paragraph(f"Not fitted: {analysis.not_fitted}")
        return
    if has_table_of_means:
        yield estimates.arm_means(with_means, results)
    groups, main = estimates.by_estimand(results, analysis.subgroup), names.main_estimand(results)
    for rows in sorted(groups, key=lambda rows: rows[0].estimand != main):
        yield estimates.effects(rows, analysis, results, explain)
    if is_whole(analysis) and (verdict := notes.margin_verdict([*chain(*groups)], results)):
        yield Paragraph(verdict, "answer")
    yield from visits.table(analysis, results)


def _sensitivity(analysis: Analysis, results: AnalysisResults) -> Iterator[TextBlock]:
    if analysis.sensitivity:
        yield from estimates.shifted_estimates(analysis.sensitivity, results)
        yield from estimates.tipping_points(analysis.sensitivity, results.design)
