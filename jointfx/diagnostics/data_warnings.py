"""Warnings about the data and the adjustment: when a correctly computed number may still mislead."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.trial import Trial
from jointfx.core.wording import quoted
from jointfx.estimators import estimator_of
from jointfx.inference.fitted import FittedTrial
from jointfx.results.analysis import Estimate

FEW_EVENTS = 10
SMALL_ARM = 20
EVENTS_PER_COEFFICIENT = 5
ROWS_PER_COEFFICIENT = 10
IMBALANCE_LEVEL = 0.001  # for all covariates together: a chance imbalance is what adjusting is for


def data_warnings(trial: Trial, unselected: Trial, rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
    """Both trials are as observed. The second still holds those whom `complete_case` leaves out."""
    sizes = np.bincount(trial.arm, minlength=2)
    if sizes.min() < SMALL_ARM:
        others = " The SEM's and the bootstrap's intervals do not, and are likely to be too narrow."
        yield CodedWarning(
            "small_arms",
            f"An arm has only {sizes.min()} participants. The saturated interval allows for a small sample, though not "
            f"for strong skewness.{others if has_leaning_rows(rows) else ''}",
            is_diagnostic=not has_leaning_rows(rows),
        )
    for j, family in trial.families:
        yield from family.warnings(trial, j, rows)
        yield from family.selection_warnings(unselected, j)
    for name in unbalanced_covariates(unselected):
        yield CodedWarning(
            "covariate_differs_by_arm",
            f"{quoted(name)} differs between the arms by far more than randomization explains. If it was measured "
            "after randomization, adjusting for it biases every row, and can reverse the effect: take it out of "
            "`covariates`. Otherwise check how the arms were assigned, and the spec's `strata` and `cluster`.",
        )


def unbalanced_covariates(trial: Trial) -> list[str]:
    p_values: list[tuple[str, float]] = []
    for covariate, values in zip(trial.covariates, trial.covariate_values.T, strict=True):
        levels = (np.where(np.isnan(values), np.nan, values == level) for level in range(len(covariate.levels)))
        columns = levels if covariate.levels else [values]
        p_values += [(covariate.name, trial.balance_p_value(column)) for column in columns]
    return list(dict.fromkeys(name for name, p in p_values if p * len(p_values) < IMBALANCE_LEVEL))


def has_leaning_rows(rows: Sequence[Estimate]) -> bool:
    """Whether any interval rests on the SEM or on the bootstrap."""
    return any(row.interval and not estimator_of(row.estimator).keeps_coverage for row in rows)


def set_aside_warnings(reasons: Mapping[str, str]) -> Iterator[CodedWarning]:
    for name, reason in reasons.items():
        yield CodedWarning(
            "endpoint_set_aside", f"{quoted(name)} has no estimate, and takes no part in the analysis: {reason}"
        )


def adjustment_warnings(fitted: FittedTrial) -> Iterator[CodedWarning]:
    models = fitted.first
    sample, coefficients = models.sample, models.sample.baseline_width + 1
    if any(each.original.univariate.is_determined[0] for each in fitted.data_sets):
        yield CodedWarning(
            "separation",
            "Covariates and arm predict the primary endpoint perfectly, so the adjusted effect is not identified: many "
            "values fit equally well. Do not report these rows; use fewer covariates.",
        )
    if models.outcome.has_covariates:
        rarer, basis = models.trial.endpoints[0].family.information(sample, 0)
        if rarer < EVENTS_PER_COEFFICIENT * (coefficients - 1) or sample.n < ROWS_PER_COEFFICIENT * (coefficients - 1):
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
