"""What each of a batch of fits predicts for the participants, under control and under treatment."""

from dataclasses import dataclass

import numpy as np

from jointfx.core.caching import cached_property
from jointfx.models.kernels.compiled import compilable
from jointfx.models.kernels.predictions import HALF_GRID, sum_by_group, sum_probabilities
from jointfx.models.regression import Regression
from jointfx.models.sample import Sample, distinct_rows

FEW_PROFILES = 120  # up to so many, a grid would have as many nodes


class Profiles:
    """The distinct combinations of arm and covariates, whose participants have the same predictions."""

    def __init__(self, sample: Sample) -> None:
        columns = sample.columns[: sample.leading + 1]
        first, of_row = distinct_rows(columns)
        self.is_each_row = 2 * len(first) > sample.n  # then adding rows up would cost more than it saves
        self.first: np.ndarray = np.arange(sample.n) if self.is_each_row else first
        self.of_row: np.ndarray = self.first if self.is_each_row else of_row
        self.design, self.arm = np.ascontiguousarray(columns[:-1, self.first]), sample.arm[self.first]

    @cached_property
    def design_by_arm(self) -> np.ndarray:
        """(profiles, 2 * leading), zero outside the arm."""
        return np.vstack([self.design * (self.arm == arm) for arm in (0, 1)]).T

    def weights(self, row_weights: np.ndarray) -> np.ndarray:
        if self.is_each_row:
            return row_weights
        sums = np.zeros((len(row_weights), len(self.arm)))
        sum_by_group(compilable(row_weights), compilable(self.of_row), sums)
        return sums


@dataclass(frozen=True, eq=False)
class Predictions:
    """The same for everyone, as without covariates. Weights are then each arm's total."""

    values: np.ndarray  # (batch, 2, levels)

    def sums(self, weights: np.ndarray) -> np.ndarray:
        """(batch, own arm, arm, levels): over the participants of each arm, under each arm."""
        return weights[:, :, None, None] * self.values[:, None]

    def by_row(self) -> np.ndarray:
        """(batch, 2, n or 1, levels)"""
        return self.values[:, :, None]

    def at(self, fit: np.ndarray, arm: np.ndarray, row: np.ndarray, level: np.ndarray) -> np.ndarray:
        return self.values[fit, arm, level]


@dataclass(frozen=True, eq=False)
class AdjustedPredictions:
    """The same from a regression on covariates. Weights are by profile."""

    regression: Regression
    profiles: Profiles
    present: np.ndarray  # (batch, levels) that each fit saw
    ends: np.ndarray | None  # (batch, profiles): -1 or 1 where the linear predictor is infinite, else 0
    is_exact: bool  # or else sums may be interpolated

    @cached_property
    def predictors(self) -> np.ndarray:
        """(batch, profiles) under control."""
        predictors = self.regression.baseline @ self.profiles.design
        return predictors if self.ends is None else np.where(self.ends == 0, predictors, 1e9 * self.ends)

    def sums(self, weights: np.ndarray) -> np.ndarray:
        regression, profiles = self.regression, self.profiles
        if regression.link == "identity":
            totals = (weights @ profiles.design_by_arm).reshape(len(weights), 2, -1)
            control = totals @ regression.baseline[..., None]
            return np.stack([control, control + totals[..., :1] * regression.effect[:, None, None]], axis=2)
        cuts, sums = regression.cuts(self.present), np.zeros((len(regression.effect), 2, 2, self.present.shape[1]))
        grid = np.zeros((2, 0 if self.is_exact or len(profiles.arm) <= FEW_PROFILES else 2 * HALF_GRID, 4))
        arrays = map(compilable, (self.predictors, weights, profiles.arm, regression.effect, cuts))
        sum_probabilities(*arrays, regression.link == "logit", grid, np.empty(len(profiles.arm), np.uint64), sums)
        return sums

    def by_row(self) -> np.ndarray:
        return self.regression.predict_at(self.predictors, self.present)[:, :, self.profiles.of_row]

    def at(self, fit: np.ndarray, arm: np.ndarray, row: np.ndarray, level: np.ndarray) -> np.ndarray:
        predictors = self.predictors[fit, self.profiles.of_row[row]] + arm * self.regression.effect[fit]
        cuts = np.pad(self.regression.cuts(self.present), [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
        low, high = cuts[fit, level] - predictors, cuts[fit, level + 1] - predictors
        sign, cdf = np.where(low > 0, -1.0, 1.0), self.regression.cdf  # mirrored, to keep a small probability exact
        return sign * (cdf(sign * high) - cdf(sign * low))


AnyPredictions = Predictions | AdjustedPredictions
