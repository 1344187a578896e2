"""Weighted averages of the saturated estimate and each SEM's, with bootstrap intervals; and their weights.

A gap is a SEM's estimate or prediction minus the saturated model's.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from jointfx.core.estimands import ESTIMANDS, Arms, Estimand
from jointfx.estimators.interface import Effect, Estimator
from jointfx.inference.fitted import FittedTrial, PointEstimates
from jointfx.inference.intervals import percentile
from jointfx.models.kernels.simplex import minimize_on_simplex
from jointfx.models.sample import Resamples
from jointfx.models.trial_models import ModelFits, TrialModels

MOST_STEPS = 100
TIE = 1e-5  # predictions that differ by less, in SDs or relative terms, differ by the optimizer's error alone

Weights = np.ndarray | Mapping[str, np.ndarray]
"""(batch, models), the saturated model first; or one such array for each estimand."""


class Average(Estimator):
    has_formula = False
    uses_bootstrap = True
    needs_independent_rows = False  # the design resamples

    def suits(self, estimand: Estimand) -> bool:
        return True

    @abstractmethod
    def trial_weights(self, fitted: FittedTrial, data_set: int, row: str) -> Weights: ...

    @abstractmethod
    def draw_weights(self, models: TrialModels, fits: ModelFits, resamples: Resamples, row: str) -> Weights: ...

    def has_failed(self, models: TrialModels, fits: ModelFits, row: str) -> np.ndarray:
        return np.logical_not(fits.converged.all(axis=1))

    def on_trial(self, fitted: FittedTrial, row: str) -> list[PointEstimates]:
        """For each complete data set, a batch of one."""

        def estimates() -> list[PointEstimates]:
            weights = [self.trial_weights(fitted, number, row) for number in range(len(fitted.data_sets))]
            return [self._averaged(m, m.original, each, row) for m, each in zip(fitted.data_sets, weights, strict=True)]

        return fitted.once(row, estimates)

    def on_draws(self, models: TrialModels, fits: ModelFits, resamples: Resamples, row: str) -> PointEstimates:
        return self._averaged(models, fits, self.draw_weights(models, fits, resamples, row), row)

    def effect(self, fitted: FittedTrial, estimand: Estimand, row: str) -> Effect | None:
        points = self.on_trial(fitted, row)
        if any(each.failed[0] for each in points):
            return None
        estimates = [each.values[estimand.name][0] for each in points]
        weights = np.array([each.weights[estimand.name][0] for each in points])  # (data sets, models)
        distributions = np.array([[arms.distributions[0] for arms in each.original.arms] for each in fitted.data_sets])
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

    @abstractmethod
    def model_index(self, models: TrialModels, row: str) -> int:
        """Of that model, among the saturated one and the SEMs."""

    def trial_weights(self, fitted: FittedTrial, data_set: int, row: str) -> Weights:
        return np.eye(1 + len(fitted.first.joint))[[self.model_index(fitted.first, row)]]

    def draw_weights(self, models: TrialModels, fits: ModelFits, resamples: Resamples, row: str) -> Weights:
        return np.eye(1 + len(models.joint))[[self.model_index(models, row)] * len(fits.batch)]

    def has_failed(self, models: TrialModels, fits: ModelFits, row: str) -> np.ndarray:
        return ~fits.converged[:, self.model_index(models, row)]


def _bootstrap_variances(fitted: FittedTrial, estimand: Estimand, row: str) -> np.ndarray:
    """By data set, scaled by what makes the saturated estimate's variance in the same draws equal its formula's.

    ESS then compares like with like: the two share their Monte Carlo error, and what resampling does to any estimate.
    """
    own, saturated = np.transpose(
        [draws.variances(estimand.name, row, "saturated") for draws in fitted.draws_by_data_set]
    )
    formula = np.mean([fitted.design.variance(each, estimand).variance for each in fitted.analyses()])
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


def squared_error_weights(counts: np.ndarray, residual_sums: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Cells of held-out rows have (batch, cells) sizes and saturated residuals, and (batch, cells, SEMs) gaps."""
    gaps = gaps * (np.abs(gaps).max(axis=1, keepdims=True) > TIE)
    return _from_saturated((gaps * counts[..., None]).mT @ gaps, -(residual_sums[:, None] @ gaps)[:, 0])


def log_loss_weights(counts: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Cells have (batch, cells) sizes and (batch, cells, models) probabilities of their level. By damped Newton."""
    probabilities = probabilities.clip(1e-100)
    gaps = probabilities[..., 1:] - probabilities[..., :1]
    gaps *= np.abs(gaps / probabilities[..., :1]).max(axis=1, keepdims=True) > TIE
    weights = np.full((len(counts), probabilities.shape[2]), 1 / probabilities.shape[2])
    target, unsettled = weights.copy(), np.arange(len(counts))
    for _ in range(MOST_STEPS):
        current, own_gaps = weights[unsettled], gaps[unsettled]
        mixture = probabilities[unsettled, :, :1] + own_gaps @ current[:, 1:, None]
        scores = own_gaps / mixture.clip(1e-100)
        weighted = scores * counts[unsettled, :, None]
        hessian = weighted.mT @ scores
        linear = -weighted.sum(axis=1) - (hessian @ current[:, 1:, None])[..., 0]
        target[unsettled] = _from_saturated(hessian, linear)
        step = target[unsettled] - current
        # No cell's probability can reach zero along a step that is damped by the largest relative fall.
        largest_fall = (scores @ step[:, 1:, None]).min(axis=1).clip(max=0)
        weights[unsettled] += step / (1 - largest_fall)
        unsettled = unsettled[np.abs(step).max(axis=1) > 1e-6]
        if not len(unsettled):
            break
    return target


def focused_weights(weights: np.ndarray, saturated: np.ndarray, sems: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The least estimated mean squared error, from (batch, n) and (batch, SEMs, n) influences.

    With D = SEM - saturated, the squared bias is max(D^2 - Var D, 0). A lone SEM therefore gets the weight
    -Cov(saturated, D) / max(D^2, Var D), clipped to [0, 1].
    """
    scale = np.sqrt((weights * saturated**2).sum(axis=1)).clip(1e-100)[:, None]
    differences, gaps = (sems - saturated[:, None]) / scale[..., None], gaps / scale
    weighted = differences * weights[:, None]
    covariance = weighted @ differences.mT
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    bias = np.sign(gaps) * np.sqrt((gaps**2 - variance).clip(0))
    differs = np.maximum(gaps**2, variance) > 1e-6
    quadratic = (covariance + bias[:, :, None] * bias[:, None]) * differs[:, :, None] * differs[:, None]
    return _from_saturated(quadratic, (weighted @ (saturated / scale)[..., None])[..., 0] * differs)


def _from_saturated(quadratic: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """Minimize w' Q w / 2 + c' w in the SEMs' weights. The search starts at the saturated model, which keeps ties."""
    count, sems = linear.shape
    padded, padded_linear, weights = np.zeros((count, 1 + sems, 1 + sems)), *np.zeros((2, count, 1 + sems))
    padded[:, 1:, 1:], padded_linear[:, 1:], weights[:, 0] = quadratic, linear, 1.0
    minimize_on_simplex(padded, padded_linear, weights)
    weights[~np.isfinite(padded.sum(axis=(1, 2)) + padded_linear.sum(axis=1))] = np.nan
    return weights
