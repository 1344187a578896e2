"""Warnings about the computation: what was left out, failed, is infinite, or is less exact than it should be."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import RATIOS
from jointfx.inference.cost import draw_seconds
from jointfx.inference.effects import Completed, reported_estimators, usable_draws
from jointfx.inference.intervals import MOST_FAILED, tail_rank
from jointfx.inference.models import TrialModels
from jointfx.models.saturated import MOST_CATEGORICAL
from jointfx.results.analysis import Diagnostics, Estimate

LONG_SECONDS = 600


def early_warnings(all_models: Sequence[TrialModels]) -> Iterator[CodedWarning]:
    models = all_models[0]
    categorical = max(len(joint.sem.layout.categorical) for joint in models.joint)
    if "bic" in models.method.estimators and "bic" not in models.averages:
        yield CodedWarning(
            "bic_left_out",
            "`bic` and the fit test are left out: they need the saturated likelihood, which is computed for up to "
            f"{MOST_CATEGORICAL} categorical endpoints, and there are {categorical}. `fic` needs no such likelihood.",
        )
    integrates = "bic" in models.averages and categorical > 3
    seconds = sum(map(draw_seconds, all_models)) * models.method.draws
    if integrates or seconds > LONG_SECONDS:
        cure = "Leaving `bic` out of `estimators` saves most of it" if integrates else "More cores shorten it"
        time = f"the bootstrap will take roughly {_duration(seconds)}"
        if not seconds:
            time = f"a bootstrap would take roughly {_duration(1000 * draw_seconds(models))} for each 1,000 draws"
        yield CodedWarning(
            "long_run",
            f"With {categorical} categorical endpoints and {models.sample.n:,} participants, {time} of one core's "
            f"time. {cure}; an interrupted run resumes.",
        )


def _duration(seconds: float) -> str:
    unit, length = ("hours", 3600) if seconds > 7200 else ("minutes", 60) if seconds > 120 else ("seconds", 1)
    return f"{float(f'{max(seconds / length, 2):.1g}'):,.0f} {unit}"


def shortfalls(completed: Sequence[Completed], rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
    yield from _fit_shortfalls(completed)
    yield from _draw_shortfalls(completed)
    fitted = [row for row in rows if row.weight_sem is not None]
    if names := _named([row for row in fitted if not _is_finite(row)]):
        yield CodedWarning(
            "infinite_estimate",
            f"The estimate is zero, infinite or 0/0 for {names}, because the arms do not overlap or one lies "
            "wholly at one end of the scale. "
            "It has no standard error, and may have no interval. The risk difference and the concordance stay finite.",
        )
    analytic = [row for row in fitted if _is_finite(row) and row.estimator.startswith(("saturated", "sem"))]
    if names := _named([row for row in analytic if not row.std_error_model]):
        yield CodedWarning(
            "no_analytic_std_error",
            f"There is no analytic standard error for {names}: the likelihood is flat at its maximum, or too few "
            "participants inform it. Such a row has no Wald interval; percentile intervals do not need one.",
        )


def doubtful_wald(rows: Sequence[Estimate], diagnostics: Diagnostics) -> Iterator[CodedWarning]:
    sandwiches = {sem.estimator: sem.std_error_sandwich for sem in diagnostics.sems}
    doubtful = [
        row
        for row in rows
        if row.estimator in sandwiches
        and row.interval == "wald"
        and (sandwiches[row.estimator][row.estimand] or 0) > 1.2 * (row.std_error or math.inf)
    ]
    if doubtful:
        yield CodedWarning(
            "wald_too_narrow",
            f"The sandwich standard error is over 20% above the model's for {_named(doubtful)}, so that Wald interval "
            "is probably too narrow. Run the bootstrap (`--draws 10000`).",
        )


def _is_finite(row: Estimate) -> bool:
    return row.estimate is not None and math.isfinite(row.estimate) and (row.estimate > 0 or row.estimand not in RATIOS)


def _named(rows: Sequence[Estimate]) -> str:
    by_estimand: dict[str, list[str]] = {}
    for row in rows:
        by_estimand.setdefault(row.estimand, []).append(row.estimator)
    return " and ".join(f"{estimand} ({', '.join(names)})" for estimand, names in by_estimand.items())


def _fit_shortfalls(completed: Sequence[Completed]) -> Iterator[CodedWarning]:
    models = completed[0].models
    failed = np.any([each.estimates.failed[0] for each in completed], axis=0)
    if names := [name for place, name in reported_estimators(models).items() if failed[place]]:
        yield CodedWarning(
            "fit_failed",
            f"A model did not converge, so there is no estimate for {', '.join(names)}. Look for endpoints or "
            "covariates that nearly determine each other, and for levels with very few participants.",
        )
    if splits := sum(each.failed_splits for each in completed):
        yield CodedWarning(
            "failed_splits",
            f"In {splits} of {models.method.repeats * len(completed)} splits into folds a fit failed. The Super "
            "Learner's weight pools those, if any, in which none did.",
        )
    joints = [joint for each in completed for joint in each.models.joint if joint.has_saturated_likelihood]
    if errors := [
        j.saturated_fit.integration_error for j in joints if j.saturated_fit.integration_error > j.saturated.accuracy
    ]:
        yield CodedWarning(
            "integration_inexact",
            f"The saturated log-likelihood is known only to about {max(errors):.2g}, which carries over to `bic` and "
            "the fit test. Categorical endpoints that nearly determine each other cause this; consider dropping one.",
        )


def _draw_shortfalls(completed: Sequence[Completed]) -> Iterator[CodedWarning]:
    models, draws = completed[0].models, [each.draws for each in completed if each.draws is not None]
    if not draws:
        return
    failed = np.concatenate([each["failed"] for each in draws])
    bootstrapped = {place: name for place, name in reported_estimators(models).items() if place}
    if tail_rank(len(failed), models.method.confidence) < 1:
        yield CodedWarning(
            "too_few_draws",
            f"{len(failed)} draws are too few for an interval at this confidence: its limits are just the extreme "
            "draws, and need not agree with the p-value. Use thousands.",
        )
    if count := np.count_nonzero(failed.any(axis=1)):
        yield CodedWarning(
            "failed_draws", f"A fit failed in {count} of {len(failed)} draws; estimators that needed it lack those."
        )
    if names := [name for place, name in bootstrapped.items() if failed[:, place].mean() > MOST_FAILED]:
        yield CodedWarning(
            "interval_withheld",
            f"Over {MOST_FAILED:.0%} of the draws failed for {', '.join(names)}, so no interval is given. The data are "
            "too thin for this model: use fewer covariates, levels or endpoints.",
        )
    for e, estimand in enumerate(models.method.estimands):
        counts = {
            name: np.count_nonzero(~np.isfinite(usable_draws(completed, e, place)))
            for place, name in bootstrapped.items()
        }
        if any(counts.values()):
            listed = ", ".join(f"{name} {count}" for name, count in counts.items() if count)
            yield CodedWarning(
                "infinite_draws",
                f"Of {len(failed)} draws of {estimand}, some are zero, infinite or 0/0 ({listed}). They stay in the "
                "percentiles, 0/0 in both tails, but leave no standard error or ESS.",
            )
