"""Warnings about the computation: what was left out, failed, is infinite, or is less exact than it should be."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from jointfx.core.design import Design
from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS
from jointfx.core.settings import Settings
from jointfx.core.wording import counted, duration, in_prose
from jointfx.estimators import ESTIMATORS, estimator_of
from jointfx.estimators.averages.average import SingleModel
from jointfx.estimators.tasks import draw_seconds, estimators_in, random_work, reported_rows
from jointfx.inference.fitted import MOST_FAILED, Draws, FittedTrial
from jointfx.inference.intervals import tail_rank
from jointfx.models.kernels.orthants import MOST_CORRELATED
from jointfx.results.analysis import Estimate
from jointfx.results.diagnostics import Diagnostics

LONG_SECONDS = 600
SANDWICH_EXCESS = 1.2


def early_warnings(all_fitted: Sequence[FittedTrial]) -> Iterator[CodedWarning]:
    models = all_fitted[0].first
    yield from left_out_warnings(models.trial.design, models.settings)
    for estimator in (ESTIMATORS[name] for name in models.settings.estimators):
        yield from estimator.early_warnings(models) if models.trial.design.allows(estimator) else ()
    data_sets = [each for fitted in all_fitted for each in fitted.data_sets]
    seconds = sum(work.count * work.seconds for each in data_sets for work in random_work(each))
    has_bic = "bic" in reported_rows(models)
    bic_share = ESTIMATORS["bic"].draw_seconds(models) / draw_seconds(models) if has_bic else 0.0
    if seconds > LONG_SECONDS or (has_bic and models.most_categorical > MOST_CORRELATED):
        cure = "Leaving `bic` out of `estimators` saves most of it" if bic_share > 0.5 else "More cores shorten it"
        time = f"the draws will take roughly {duration(seconds)}"
        if not models.settings.draws and seconds <= LONG_SECONDS:
            time = f"each 1,000 bootstrap draws would take roughly {duration(1000 * draw_seconds(models))}"
        yield CodedWarning(
            "long_run",
            f"With {counted(models.most_categorical, 'categorical endpoint')} and {models.sample.n:,} participants, "
            f"{time} of one core's time. {cure}; an interrupted run resumes.",
        )


def left_out_warnings(design: Design | type[Design], settings: Settings) -> Iterator[CodedWarning]:
    others = in_prose([f"`{name}`" for name, each in ESTIMATORS.items() if design.allows(each) and each.borrows])
    for estimator in (ESTIMATORS[name] for name in settings.estimators):
        if not design.allows(estimator):
            yield CodedWarning(
                estimator.left_out_code,
                f"`{estimator.name}` is left out: it takes participants to be independent, and within "
                f"{design.unit_name} they are not. {others} allow for that.",
            )


def computation_warnings(fitted: FittedTrial, rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
    yield from _fit_warnings(fitted, rows)
    if fitted.draws:
        yield from _draw_warnings(fitted, fitted.draws)
    estimated = [row for row in rows if not _has_failed(row)]
    if names := _named([row for row in estimated if not _is_finite(row)]):
        yield CodedWarning(
            "infinite_estimate",
            f"The estimate is zero, infinite or 0/0 for {names}, because the arms do not overlap or one lies "
            "wholly at one end of the scale. "
            "It has no standard error, and may have no interval. The risk difference and the concordance stay finite.",
        )
    analytic = [row for row in estimated if _is_finite(row) and isinstance(estimator_of(row.estimator), SingleModel)]
    if names := _named([row for row in analytic if not row.std_error_model and row.interval_method != "score"]):
        yield CodedWarning(
            "no_analytic_std_error",
            f"There is no analytic standard error for {names}: the likelihood is flat at its maximum, or too few "
            "participants inform it. Such a row has no Wald interval.",
        )


def wald_warnings(rows: Sequence[Estimate], diagnostics: Diagnostics) -> Iterator[CodedWarning]:
    sandwiches = {sem.estimator: sem.std_error_sandwich for sem in diagnostics.sems}
    doubtful = [
        row
        for row in rows
        if row.estimator in sandwiches
        and row.interval == "wald"
        and (sandwiches[row.estimator][row.estimand] or 0) > SANDWICH_EXCESS * (row.std_error or math.inf)
    ]
    if doubtful:
        yield CodedWarning(
            "wald_too_narrow",
            f"The sandwich standard error is over 20% above the model's for {_named(doubtful)}, so that Wald interval "
            "is probably too narrow. Run the bootstrap (`--draws 10000`).",
        )


def _has_failed(row: Estimate) -> bool:
    """A ratio of 0/0 has no estimate either, but it has a weight."""
    return row.estimate is None and row.weight_sem is None


def _is_finite(row: Estimate) -> bool:
    lowest = 0 if ESTIMANDS[row.estimand].is_ratio else -math.inf
    return row.estimate is not None and lowest < row.estimate < math.inf


def _named(rows: Sequence[Estimate]) -> str:
    by_estimand: dict[str, list[str]] = {}
    for row in rows:
        by_estimand.setdefault(row.estimand, []).append(row.estimator)
    return " and ".join(f"{estimand} ({', '.join(names)})" for estimand, names in by_estimand.items())


def _fit_warnings(fitted: FittedTrial, rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
    failed = dict.fromkeys(row.estimator for row in rows if _has_failed(row))
    if names := [name for name in failed if not estimator_of(name).explains_failure]:
        yield CodedWarning(
            "fit_failed",
            f"A model did not converge, so there is no estimate for {', '.join(names)}. Look for endpoints or "
            "covariates that nearly determine each other, and for levels with very few participants.",
        )
    for estimator in estimators_in(fitted.first):
        yield from estimator.warnings(fitted)
    if not any(estimator.borrows for estimator in estimators_in(fitted.first)):
        return
    joints = [joint for models in fitted.data_sets for joint in models.joint if joint.has_saturated_likelihood]
    errors = [(joint.saturated_fit.integration_error, joint.saturated.accuracy) for joint in joints]
    if large := [error for error, accuracy in errors if error > accuracy]:
        yield CodedWarning(
            "integration_inexact",
            f"The saturated log-likelihood is known only to about {max(large):.2g}, which carries over to `bic` and "
            "the fit test. Categorical endpoints that nearly determine each other cause this; consider dropping one.",
        )


def _draw_warnings(fitted: FittedTrial, draws: Draws) -> Iterator[CodedWarning]:
    bootstrapped = [row for row in reported_rows(fitted.first) if estimator_of(row).uses_bootstrap]
    if tail_rank(len(draws), fitted.settings.confidence) < 1:
        yield CodedWarning(
            "too_few_draws",
            f"{len(draws)} draws are too few for an interval at this confidence: its limits are just the extreme "
            "draws, and need not agree with the p-value. Use thousands.",
        )
    if count := np.count_nonzero(draws.failed()):
        yield CodedWarning(
            "failed_draws", f"A fit failed in {count} of {len(draws)} draws; estimators that needed it lack those."
        )
    if names := [row for row in bootstrapped if draws.failed(row).mean() > MOST_FAILED]:
        yield CodedWarning(
            "interval_withheld",
            f"Over {MOST_FAILED:.0%} of the draws failed for {', '.join(names)}, so no interval is given. The data are "
            "too thin for this model: use fewer covariates, levels or endpoints.",
        )
    for estimand in fitted.settings.estimands:
        counts = {row: np.count_nonzero(~np.isfinite(draws.usable(estimand, row))) for row in bootstrapped}
        if listed := ", ".join(f"{row} {count}" for row, count in counts.items() if count):
            yield CodedWarning(
                "infinite_draws",
                f"Of {len(draws)} draws of {estimand}, some are zero, infinite or 0/0 ({listed}). They stay in the "
                "percentiles, 0/0 in both tails, but leave no standard error or ESS.",
            )
