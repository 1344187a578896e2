"""One endpoint by arm: what was observed, and what a regression predicts for everyone under each arm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jointfx.core.caching import cached_property
from jointfx.core.estimands import ESTIMANDS, Arms
from jointfx.models.regression import (
    AdjustedPredictions,
    AnyPredictions,
    Predictions,
    Profiles,
    Regression,
    RegressionGradient,
)
from jointfx.models.sample import Sample

LARGEST_PROBIT = 8.0  # no trial could tell a larger coefficient from infinity
NUMBERS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class ArmSums:
    weights: np.ndarray  # (batch, n)
    counts: np.ndarray  # (batch, 2)
    sums: np.ndarray  # (batch, 2, levels): participants at each level, or the sum of a continuous endpoint
    by_profile: np.ndarray  # (batch, profiles) weights; without covariates, `counts`
    ends: np.ndarray | None = None  # (batch, profiles): -1 or 1 in a covariate's level that is all at that end

    def without(self, training: "ArmSums") -> "ArmSums":
        """What each fold holds out. The folds of each of this batch come in a row."""

        def held_out(original: np.ndarray, kept: np.ndarray) -> np.ndarray:
            return (original[:, None] - kept.reshape(len(original), -1, *kept.shape[1:])).reshape(kept.shape)

        counts, sums = held_out(self.counts, training.counts), held_out(self.sums, training.sums)
        return ArmSums(training.weights[:, :0], counts, sums, held_out(self.by_profile, training.by_profile))

    @property
    def distributions(self) -> np.ndarray:
        with np.errstate(invalid="ignore"):  # a fold can hold out an arm's only cluster
            return self.sums / self.counts[..., None]

    @property
    def present(self) -> np.ndarray:
        """(batch, levels)"""
        return self.sums[:, 0] + self.sums[:, 1] > 0


class Outcome:
    """An endpoint whose arms are told by their means."""

    def __init__(self, sample: Sample, endpoint: int, values: np.ndarray | None = None) -> None:
        self.sample, self.endpoint, self.levels = sample, endpoint, sample.levels[endpoint]
        self.in_arm = np.eye(2)[sample.arm]
        self.values = sample.outcomes[:, [endpoint]] if values is None else values
        self._by_arm = np.hstack([self.in_arm, self.in_arm[:, :1] * self.values, self.in_arm[:, 1:] * self.values])
        self.has_covariates = sample.baseline_width > 1

    @cached_property
    def profiles(self) -> Profiles:
        return Profiles(self.sample)

    def arm_sums(self, weights: np.ndarray) -> ArmSums:
        totals = weights @ self._by_arm
        counts, sums = totals[:, :2], totals[:, 2:].reshape(len(weights), 2, -1)
        return ArmSums(weights, counts, sums, self.profiles.weights(weights) if self.has_covariates else counts)

    def predict(self, regression: Regression, arm_sums: ArmSums, is_exact: bool = True) -> AnyPredictions:
        if self.has_covariates:
            return AdjustedPredictions(regression, self.profiles, arm_sums.present, arm_sums.ends, is_exact)
        return Predictions(regression.predict_at(regression.baseline, arm_sums.present)[:, :, 0])

    def standardize(self, predictions: AnyPredictions, arm_sums: ArmSums) -> np.ndarray:
        """(batch, 2, levels): the mean over everyone, under each arm."""
        if isinstance(predictions, Predictions):
            return predictions.values
        return predictions.sums(arm_sums.by_profile).sum(axis=1) / arm_sums.counts.sum(axis=1)[:, None, None]

    def regression_gradient(
        self, regression: Regression, arm_sums: ArmSums, by_level: np.ndarray, plus_residuals: bool = False
    ) -> RegressionGradient:
        """Of contrasts of what `standardize` gives, or of that plus each arm's mean residual."""
        predictions, weights = self.predict(regression, arm_sums), arm_sums.by_profile[:, None]
        control = predictions.predictors if isinstance(predictions, AdjustedPredictions) else regression.baseline
        shares = (weights / arm_sums.counts.sum(axis=1)[:, None, None]).repeat(2, axis=1)
        if plus_residuals:
            shares -= weights * np.eye(2)[:, self.profiles.arm] / arm_sums.counts[..., None]
        return regression.gradient(control, self._design, arm_sums.present, shares, by_level)

    def baseline_moments(self, arm_sums: ArmSums) -> np.ndarray:
        """(batch, baseline, baseline): the mean products of the constant and the covariates."""
        shares = arm_sums.by_profile / arm_sums.counts.sum(axis=1)[:, None]
        return (shares[:, None] * self._design) @ self._design.T

    @property
    def _design(self) -> np.ndarray:
        """(baseline, profiles), as in `ArmSums.by_profile`."""
        return self.profiles.design if self.has_covariates else np.ones((1, 2))

    def implied(self, predictions: AnyPredictions, effect: np.ndarray, arm_sums: ArmSums) -> Arms:
        """What a joint model says of each arm."""
        return self.arms(self.standardize(predictions, arm_sums), effect, arm_sums)

    def expected(self, regression: Regression) -> Arms:
        """What each of many regressions says of the trial's own participants, with no limit put in."""
        arm_sums, step = (
            replace(self.arm_sums(self.sample.original.weights), ends=None),
            1 + NUMBERS_AT_ONCE // self.sample.n,
        )
        parts = (regression.part(slice(start, start + step)) for start in range(0, len(regression.effect), step))
        distributions = [self.standardize(self.predict(part, arm_sums, is_exact=False), arm_sums) for part in parts]
        return Arms(np.concatenate(distributions), regression.effect)

    def contrast_gradients(self, estimands: Sequence[str], arms: Arms) -> np.ndarray:
        """(batch, estimands, 2, levels) in the standardized predictions."""
        return np.stack([ESTIMANDS[name].gradient(arms.distributions) for name in estimands], axis=1)

    def residual_sums(self, predictions: AnyPredictions, arm_sums: ArmSums) -> np.ndarray:
        """(batch, 2, levels): observed minus predicted, within each arm."""
        return arm_sums.sums - predictions.sums(arm_sums.by_profile)[:, [0, 1], [0, 1]]

    def arms(self, distributions: np.ndarray, effect: np.ndarray, arm_sums: ArmSums) -> Arms:
        return Arms(distributions, np.full(len(effect), np.nan))
