"""Estimators that are weighted averages of the saturated estimate and each SEM's, with bootstrap intervals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from jointfx.core.estimands import ESTIMANDS, Arms, Estimand
from jointfx.estimators.base import Effect, Estimator
from jointfx.inference.bootstrap import PointEstimates
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.intervals import percentile
from jointfx.inference.resampling import Resamples
from jointfx.inference.robust import robust_variance
from jointfx.models.trial_models import ModelFits, TrialModels

Weights = np.ndarray | Mapping[str, np.ndarray]
"""(batch, models), the saturated model first; or one such array for each estimand."""


class Average(Estimator):
    has_formula = False
    uses_bootstrap = True

    def trial_weights(self, fitted: FittedTrial, data_set: int, row: str) -> Weights:
        raise NotImplementedError

    def draw_weights(self, models: TrialModels, fits: ModelFits, resamples: Resamples, row: str) -> Weights:
        raise NotImplementedError

    def has_failed(self, models: TrialModels, fits: ModelFits, row: str) -> np.ndarray:
        return np.logical_not(fits.converged.all(axis=1))

    def on_trial(self, fitted: FittedTrial, row: str) -> list[PointEstimates]:
        """For each complete data set, a batch of one."""

        def estimates() -> list[PointEstimates]:
            weights = [self.trial_weights(fitted, number, row) for number in range(len(fitted.data_sets))]
            return [self._averaged(m, m.whole, each, row) for m, each in zip(fitted.data_sets, weights, strict=True)]

        return fitted.once(row, estimates)

    def on_draws(self, models: TrialModels, fits: ModelFits, resamples: Resamples, row: str) -> PointEstimates:
        return self._averaged(models, fits, self.draw_weights(models, fits, resamples, row), row)

    def effect(self, fitted: FittedTrial, estimand: Estimand, row: str) -> Effect | None:
        points = self.on_trial(fitted, row)
        if any(each.failed[0] for each in points):
            return None
        estimates = [each.values[estimand.name][0] for each in points]
        weights = np.array([each.weights[estimand.name][0] for each in points])  # (data sets, models)
        distributions = np.array([[arms.distributions[0] for arms in each.whole.arms] for each in fitted.data_sets])
        effect = replace(
            self.by_formula(fitted, estimand, row, estimates),
            weight_sem=min(weights[:, 1:].sum(axis=1).mean(), 1.0),
            distributions=weighted_sum(weights[:, None, None], np.moveaxis(distributions, 1, -1)).mean(axis=0),
        )
        if not (self.uses_bootstrap and fitted.draws):
            return effect
        pooled = fitted.pool(estimates, _bootstrap_variances(fitted, estimand, row))
        usable = fitted.draws.usable(estimand.name, row)
        return replace(
            effect,
            variance=pooled.variance if len(usable) else math.nan,
            interval=None if math.isnan(pooled.estimate) else percentile(usable, fitted.settings.confidence),
            fraction_missing_information=pooled.fraction_missing_information,
        )

    def by_formula(self, fitted: FittedTrial, estimand: Estimand, row: str, estimates: Sequence[float]) -> Effect:
        """Without the bootstrap. An estimated weight leaves no formula for the variance."""
        return Effect(fitted.pool(estimates, [math.nan] * len(estimates)).estimate)

    def _averaged(self, models: TrialModels, fits: ModelFits, weights: Weights, row: str) -> PointEstimates:
        by_estimand = dict(weights) if isinstance(weights, Mapping) else dict.fromkeys(models.estimands, weights)
        failed = self.has_failed(models, fits, row) | np.isnan(list(by_estimand.values())).any(axis=(0, 2))
        values = {name: average(ESTIMANDS[name], fits, each) for name, each in by_estimand.items()}
        return PointEstimates(
            {name: np.where(failed, np.nan, each) for name, each in values.items()}, failed, by_estimand
        )


class SingleModel(Average):
    """All of the weight on one model."""

    has_formula = True

    def place(self, models: TrialModels, row: str) -> int:
        """Of that model, among the saturated one and the SEMs."""
        raise NotImplementedError

    def trial_weights(self, fitted: FittedTrial, data_set: int, row: str) -> Weights:
        return np.eye(1 + len(fitted.first.joint))[[self.place(fitted.first, row)]]

    def draw_weights(self, models: TrialModels, fits: ModelFits, resamples: Resamples, row: str) -> Weights:
        return np.eye(1 + len(models.joint))[[self.place(models, row)] * len(fits.batch)]

    def has_failed(self, models: TrialModels, fits: ModelFits, row: str) -> np.ndarray:
        return ~fits.converged[:, self.place(models, row)]


def _bootstrap_variances(fitted: FittedTrial, estimand: Estimand, row: str) -> np.ndarray:
    """By data set, scaled by what makes the saturated estimate's variance in the same draws equal its formula's.

    ESS then compares like with like: the two share their Monte Carlo error, and what resampling does to any estimate.
    """
    own, saturated = np.transpose(
        [draws.variances(estimand.name, row, "saturated") for draws in fitted.draws_by_data_set]
    )
    formula = np.mean([robust_variance(models, estimand).variance for models in fitted.data_sets])
    return own * formula / saturated.mean() if formula > 0 and saturated.mean() > 0 else own


def average(estimand: Estimand, fits: ModelFits, weights: np.ndarray) -> np.ndarray:
    """(batch,)"""
    if not estimand.averages_risks:
        return weighted_sum(weights, fits.contrasts(estimand))
    risks = np.stack([arms.means for arms in fits.arms], axis=2)  # (batch, 2, models)
    averaged = weighted_sum(weights[:, None], risks).clip(0, 1)
    return estimand.contrast(Arms(averaged[..., None], np.full(len(weights), np.nan)))


def weighted_sum(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Over the last axis. A model without weight has no say, even if its value is infinite."""
    with np.errstate(invalid="ignore"):
        return np.where(weights == 0, 0.0, weights * values).sum(axis=-1)
