"""The analysis of covariance, and with several visits the mixed model for repeated measures (MMRM)."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from jointfx.core.trial import Trial
from jointfx.core.wording import quoted
from jointfx.estimators.regression.fitting import (
    Coefficient,
    ModelFit,
    NoEstimate,
    NotConverged,
    PlannedModel,
    Predictors,
    Unidentified,
    maximize,
)
from jointfx.estimators.regression.reml import RestrictedLikelihood

PERFECT_FIT = 1e-12  # of an outcome's variance, left in its residuals
SINGULAR = 1e-6  # the least eigenvalue of a matrix of correlations
MOST_NUMBERS = 2e8  # in the second derivatives of the restricted likelihood
_FEWER = "List fewer `visits`, or fewer covariates in `regression.by_visit`."


class Ancova(PlannedModel):
    name = "ancova"
    estimand = "mean_difference"
    phrase = "analysis of covariance"
    details = "with one residual variance and a t interval"

    def for_visits(self, count: int) -> PlannedModel:
        return Mmrm() if count > 1 else self

    def fit(self, trial: Trial, predictors: Predictors, by_visit: Sequence[str]) -> ModelFit:
        design, values = predictors.with_intercept, trial.outcomes[:, 0]
        to_coefficients = np.linalg.pinv(design)
        coefficients, weights = to_coefficients @ values, to_coefficients[-1]
        residuals, degrees = values - design @ coefficients, trial.n - design.shape[1]
        if degrees < 1 or not (squares := residuals @ residuals) > PERFECT_FIT * trial.n * values.var():
            raise NoEstimate("arm and covariates fit the observed values perfectly. Use fewer covariates.")
        variance, means = squares / degrees * (weights @ weights), predictors.arm_means(coefficients)
        coefficient = Coefficient(coefficients[-1], variance, weights * residuals, residuals, degrees, means, True)
        return ModelFit([coefficient], -trial.n / 2 * (math.log(2 * math.pi * squares / trial.n) + 1))


class Mmrm(PlannedModel):
    name = "mmrm"
    estimand = "mean_difference"
    phrase = "a mixed model for repeated measures (MMRM)"
    details = (
        "with an effect of arm at each visit and one unstructured covariance, fitted by restricted maximum "
        "likelihood to every observed visit, with Satterthwaite's degrees of freedom"
    )

    def is_observed(self, trial: Trial) -> np.ndarray:
        return ~np.isnan(trial.by_visit).all(axis=1)

    def fit(self, trial: Trial, predictors: Predictors, by_visit: Sequence[str]) -> ModelFit:
        values, labels = trial.by_visit, [visit.label for visit in trial.endpoints[0].visits]
        _check_visits(values, labels)
        varies = np.array([True, *(name is None or name in by_visit for name in predictors.covariates)])
        reml = RestrictedLikelihood(values, predictors.with_intercept, varies)
        if len(reml.pairs[0]) * reml.rank**2 > MOST_NUMBERS:
            raise Unidentified(f"its {reml.rank:,} coefficients are too many for {len(labels)} visits. {_FEWER}")
        if not reml.is_estimable[-1, -1]:
            raise NoEstimate("the covariates give the arm away at the last visit. Use fewer.")
        fitted = reml.at(_estimated_covariance(reml, labels, trial.n))
        coefficients = [
            Coefficient(
                fitted.coefficients[-1, visit],
                fitted.variance(visit),
                fitted.influences(visit),
                fitted.mean_residuals,
                fitted.degrees_of_freedom(visit),
                predictors.arm_means(fitted.coefficients[:, visit]),
            )
            if reml.is_estimable[-1, visit]
            else None
            for visit in range(len(labels))
        ]
        slopes = np.where(varies, reml.is_estimable.sum(axis=1), reml.is_estimable[:, 0])[1:]
        return ModelFit(coefficients, fitted.log_likelihood - slopes @ np.log(predictors.scales))  # in their own units


def _check_visits(values: np.ndarray, labels: Sequence[str]) -> None:
    observed = ~np.isnan(values)
    for label, own, seen in zip(labels, values.T, observed.T, strict=True):
        if len(np.unique(own[seen])) < 2:
            raise Unidentified(
                f"the values at {quoted(label)} do not vary, as a change does not at baseline. Take it out of `visits`."
            )
    for first, second in combinations(range(len(labels)), 2):
        if not (observed[:, first] & observed[:, second]).any():
            raise Unidentified(
                f"nobody was seen at both {quoted(labels[first])} and {quoted(labels[second])}, so their covariance "
                f"cannot be estimated. Take {quoted(labels[first])} out of `visits`."
            )


def _estimated_covariance(reml: RestrictedLikelihood, labels: Sequence[str], n: int) -> np.ndarray:
    """If some visits predict another perfectly in the few who have them all, the likelihood has no maximum."""
    for label, share in zip(labels, reml.unexplained_shares, strict=True):
        if not share > PERFECT_FIT:
            raise Unidentified(f"arm and covariates fit the values at {quoted(label)} perfectly. {_FEWER}")
    try:
        covariances, _ = maximize(reml.evaluate, reml.start(), n)
    except NotConverged as stopped:
        _check_covariance(reml.covariance(stopped.parameters), labels)
        raise
    _check_covariance(reml.covariance(covariances), labels)
    if not reml.at(covariances).is_strict_maximum:
        raise Unidentified(f"too few participants have all the visits to estimate their covariance. {_FEWER}")
    return covariances


def _check_covariance(covariance: np.ndarray, labels: Sequence[str]) -> None:
    scales = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(scales, scales)
    for count, label in enumerate(labels, start=1):
        if np.linalg.eigvalsh(correlation[:count, :count])[0] < SINGULAR:
            raise Unidentified(
                f"the covariance of the visits is singular: the values at {quoted(label)} follow from the earlier "
                f"ones, or too few participants have them all. {_FEWER}"
            )
