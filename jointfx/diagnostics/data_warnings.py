"""Warnings about the data and the adjustment: when a correctly computed number may still mislead."""

from collections.abc import Iterator, Sequence

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.trial import Trial
from jointfx.estimators import estimator_of
from jointfx.inference.fitted import FittedTrial
from jointfx.models.trial_models import TrialModels
from jointfx.results.analysis import Estimate

FEW_EVENTS = 10
SMALL_ARM = 20
EVENTS_PER_COEFFICIENT = 5
ROWS_PER_COEFFICIENT = 10


def data_warnings(trial: Trial, rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
    sizes = np.bincount(trial.arm, minlength=2)
    if sizes.min() < SMALL_ARM:
        others = " The SEM's and the bootstrap's intervals do not, and are likely to be too narrow."
        yield CodedWarning(
            "small_arms",
            f"An arm has only {sizes.min()} participants. The saturated interval allows for a small sample, though not "
            f"for strong skewness.{others if _leaning_rows(rows) else ''}",
        )
    if trial.endpoints[0].family.has_event:
        yield from _event_warnings(trial, rows)
    yield from _separations(trial)


def _leaning_rows(rows: Sequence[Estimate]) -> bool:
    """Whether any interval rests on the SEM or on the bootstrap."""
    return any(row.interval and not estimator_of(row.estimator).keeps_coverage for row in rows)


def _event_warnings(trial: Trial, rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
    has_score = rows[0].interval_method == "score"
    for value, what in ((1, "events"), (0, "participants without the event")):
        control, treated = np.bincount(trial.arm[trial.outcomes[:, 0] == value], minlength=2)
        counts = f"{treated} in the treated arm, {control} in the control arm"
        if min(control, treated) == 0:
            consequence = (
                "The adjusted intervals see no uncertainty in its risk, and are too narrow. Drop `covariates`."
            )
            if has_score:
                others = " The SEM's and the bootstrap's do not, and are too narrow." if _leaning_rows(rows) else ""
                consequence = f"The saturated row's score interval allows for that.{others}"
            yield CodedWarning("no_events", f"One arm has no {what} ({counts}). {consequence}")
        if min(control, treated) < FEW_EVENTS:
            which = "The SEM's and the bootstrap's intervals" if has_score else "Intervals"
            consequence = f"{which} may cover less often than stated; `jointfx stress` shows by how much."
            if not _leaning_rows(rows):
                consequence = "Coverage is then only roughly as stated."
            yield CodedWarning("few_events", f"There are few {what} ({counts}). {consequence}")


def _separations(trial: Trial) -> Iterator[CodedWarning]:
    columns = list(zip(trial.endpoints, trial.outcomes.T, strict=True))
    for endpoint, events in columns:
        for other, values in columns:
            if not endpoint.family.has_event or other is endpoint:
                continue
            low, high = (values[(events == level) & ~np.isnan(values)] for level in (0, 1))
            if len(low) and len(high) and (low.max() < high.min() or high.max() < low.min()):
                yield CodedWarning(
                    "perfect_prediction",
                    f'"{other.name}" predicts "{endpoint.name}" perfectly. If one is derived from the other, the SEM '
                    "then gains its precision by assuming that the underlying measure is normal; check that it is.",
                )


def adjustment_warnings(fitted: FittedTrial) -> Iterator[CodedWarning]:
    models = fitted.first
    sample, coefficients = models.sample, models.sample.leading + 1
    if any(each.whole.univariate.is_determined[0] for each in fitted.data_sets):
        yield CodedWarning(
            "separation",
            "Covariates and arm predict the primary endpoint perfectly, so the adjusted effect is not identified: many "
            "values fit equally well. Do not report these rows; use fewer covariates.",
        )
    if models.outcome.has_covariates:
        rarer = sample.n - sample.level_counts(0).max() if sample.is_latent(0) else sample.n
        if rarer < EVENTS_PER_COEFFICIENT * (coefficients - 1) or sample.n < ROWS_PER_COEFFICIENT * (coefficients - 1):
            basis = (
                f"{rarer} participants outside the commonest outcome"
                if sample.is_latent(0)
                else f"{rarer} participants"
            )
            yield CodedWarning(
                "many_covariates",
                f"Arm and covariates take {coefficients - 1} coefficients, for {basis}. The adjusted estimate may "
                "then be less precise than an unadjusted one, and intervals inexact. Use fewer covariates, or "
                "merge levels.",
            )
        if sample.residual_share < 0.9 * (1 - coefficients / sample.n):
            yield CodedWarning(
                "covariates_predict_arm",
                "The covariates nearly give the arm away, so the adjusted effect rests on a few participants and no "
                "interval can be trusted. Look for a covariate, such as a site, whose levels hold only one arm.",
            )
    if (share := _share_between_strata(models)) > 0.05:
        yield CodedWarning(
            "strata_not_adjusted",
            f"The strata explain about {share:.0%} of the saturated estimate's variance. The saturated interval "
            "takes no credit for that, and is wider than it need be. List the strata as `covariates` too.",
        )


def _share_between_strata(models: TrialModels) -> float:
    """Beyond what chance gives."""
    trial, influence = models.trial, models.univariate_influences[models.estimands[0]].rows[0]
    _, cell, sizes = np.unique(trial.cells, return_inverse=True, return_counts=True)
    total, between = influence @ influence, (np.bincount(cell, influence) ** 2 / sizes).sum()
    return between / total - (len(sizes) - 2) / trial.n if total > 0 else 0.0
