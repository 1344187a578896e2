"""A report's warnings: a line for each kind at the top, and their full text further down."""

import textwrap
from collections.abc import Iterator, Sequence

from jointfx.core.errors import CodedWarning
from jointfx.core.wording import counted
from jointfx.output.blocks import Alerts, Block, Heading, Paragraph
from jointfx.output.rows import grouped
from jointfx.results.analysis import AnalysisResults
from jointfx.results.simulation import SimulatedResults

_ANCHOR = "warnings"
_LONGEST_GIST = 160  # characters

# For the warnings whose messages open in a statistician's terms. Any other is told by its message's first sentence.
GISTS = {
    "sem_misfit": "The model that borrows from the secondary endpoints fits the data badly",
    "estimates_disagree": "Borrowing moves the estimate by more than chance explains",
    "only_borrowing_excludes_no_effect": "Trusting the borrowing model finds a difference; the usual analysis does not",
    "boundary_fit": "The borrowing model is at the edge of what it can describe",
    "primary_unrelated": "The secondary endpoints say next to nothing about the primary one",
    "skewed_endpoint": "An endpoint is too skewed for the borrowing model",
    "censoring_depends_on_covariates": "Those who left early had another prognosis, which can bias the result",
    "censoring_depends_on_endpoints": "Those who left early were faring differently, which can bias the result",
    "imputation_disagrees": "Filling in the missing outcomes changes the result by more than chance explains",
    "covariate_missing_by_arm": "A covariate is missing more often in one arm, which can bias the adjusted result",
    "guarded_without_sem": "The Guarded row could borrow only in part",
    "perfect_prediction": "One endpoint predicts another perfectly",
    "nested_times": "One time to an event contains another, which misleads the borrowing",
    "few_events": "An arm has few events, or few participants without one, so the ranges are less reliable",
    "no_events": "In an arm, nobody or everybody had the event",
    "small_arms": "An arm is small, so ranges that borrow may be too narrow",
    "few_clusters": "An arm has few clusters, so the ranges are less reliable",
    "few_clusters_to_resample": "With so few clusters, some ranges that borrow are too narrow",
    "looks_clustered": "Groups may have been randomized, which this analysis does not allow for",
    "small_strata": "The strata of the randomization are very small",
    "many_covariates": "There are many covariates for a trial of this size, so the ranges are inexact",
    "separation": "The covariates predict the outcome perfectly, so the adjusted effect cannot be told",
    "covariates_predict_arm": "The adjusted effect rests on a few participants",
    "strata_not_adjusted": "Adjusting for the strata would narrow the range",
    "fit_failed": "A model could not be fitted, so some estimates are missing",
    "failed_draws": "A model could not be fitted to some resamples of the data",
    "interval_withheld": "A range is withheld, because too many of its calculations failed",
    "failed_splits": "Some of Super Learner's calculations failed",
    "infinite_estimate": "An estimate is infinite",
    "infinite_draws": "Some resamples of the data gave no finite estimate",
    "no_analytic_std_error": "The precision of an estimate could not be had from its formula",
    "wald_too_narrow": "The SEM's range is probably too narrow",
    "too_few_draws": "The data were resampled too few times for reliable ranges",
    "bic_left_out": "The BIC row could not be calculated for this trial",
    "bayes_left_out": "The Bayes row could not be calculated for this trial",
    "bayes_withheld": "A Bayes estimate is withheld, because its calculation did not settle",
    "bayes_poorly_mixed": "The Bayes row is less exact than usual",
    "misfit_curve_incomplete": "Part of the Bayesian plot is withheld, because its calculation did not settle",
    "integration_inexact": "The check of the borrowing model is less exact than usual",
    "long_run": "The calculation was expected to be slow",
    "known_primary_left_out": "Some participants were left out although their primary endpoint is known",
    "missing_after_event": "An endpoint is missing mostly in those who had the event",
    "much_missing": "A large share of a measurement is missing, and was imputed",
    "imputation_sparse": "A measurement was imputed from few observed values",
}


def alerts(results: AnalysisResults | SimulatedResults) -> Iterator[Alerts]:
    if results.warnings:
        kinds = grouped(results.warnings, lambda warning: warning.code).values()
        ordered = sorted(kinds, key=lambda same: _of_subgroups(same, results))
        yield Alerts(counted(len(results.warnings), "warning"), [_gist(same, results) for same in ordered], _ANCHOR)


def section(results: AnalysisResults | SimulatedResults) -> Iterator[Block]:
    if results.warnings:
        yield Heading("Warnings in full", anchor=_ANCHOR)
        yield from in_full(results)


def in_full(results: AnalysisResults | SimulatedResults) -> Iterator[Paragraph]:
    for warning in results.warnings:
        yield Paragraph(f"Warning [{warning.code}]: {warning.message}", "warning")


def _of_subgroups(same: Sequence[CodedWarning], results: AnalysisResults | SimulatedResults) -> bool:
    analyses = results.analyses if isinstance(results, AnalysisResults) else []
    return all(any(f"Subgroup {one.subgroup}: " in warning.message for one in analyses) for warning in same)


def _gist(same: Sequence[CodedWarning], results: AnalysisResults | SimulatedResults) -> str:
    if not (gist := GISTS.get(same[0].code)):
        sentence = same[0].message.partition(". ")[0].removesuffix(".")
        more = f" (and {len(same) - 1:,} more like it)" if same[1:] else ""
        return f"{textwrap.shorten(sentence, _LONGEST_GIST, placeholder=' [...]')}{more}."
    details = [f"{len(same):,} warnings"] if same[1:] else []
    if _of_subgroups(same, results):
        details.append("in subgroups only" if same[1:] else "in a subgroup")
    return f"{gist} ({', '.join(details)})." if details else f"{gist}."
