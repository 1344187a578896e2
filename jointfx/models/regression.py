"""One endpoint's regression on covariates and arm, and what a batch of them predicts under each arm."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from jointfx.core.caching import cached_property
from jointfx.models.kernels.compiled import compilable
from jointfx.models.kernels.level_sums import HALF_GRID, sum_by_group, sum_probabilities
from jointfx.models.sample import Batch, Sample, distinct_rows

Link = Literal["identity", "probit", "logit"]

FEW_PROFILES = 120  # up to so many, a grid would have as many nodes


@dataclass(frozen=True, eq=False)
class Regression:
    link: Link
    baseline: np.ndarray  # (batch, baseline): the control arm's coefficients on the constant and the covariates
    effect: np.ndarray  # (batch,) in the data's units, or on the link's scale
    thresholds: np.ndarray  # (batch, levels - 1); that of an absent level means nothing

    @classmethod
    def linear(cls, sample: Sample, batch: Batch, endpoint: int, correlation: np.ndarray) -> "Regression":
        """For a continuous endpoint with this partial correlation with arm."""
        column = sample.column_of(endpoint)
        effect = correlation * batch.sds[:, 1 + endpoint] * batch.inverse_sds[:, 0] * sample.scales[column]
        baseline = (
            batch.projections[:, 1 + endpoint] * sample.scales[column] - effect[:, None] * batch.projections[:, 0]
        )
        baseline[:, 0] += sample.centres[column]
        return cls("identity", baseline, effect, np.empty((len(batch), 0)))

    @classmethod
    def ordered(cls, link: Link, batch: Batch, thresholds: np.ndarray, slopes: np.ndarray) -> "Regression":
        """For a categorical endpoint with these slopes on the covariates and, last, on arm's standardized residual."""
        effect = slopes[:, -1] * batch.inverse_sds[:, 0]
        baseline = -effect[:, None] * batch.projections[:, 0]
        baseline[:, 1:] += slopes[:, :-1] * batch.usable[:, 1:]
        return cls(link, baseline, effect, thresholds)

    def in_control(self, sample: Sample, n: int) -> np.ndarray:
        """The first fit's linear predictor of the sample's first n rows, were they all controls."""
        return self.baseline[0] @ sample.columns[: sample.baseline_width, :n]

    def part(self, which: slice) -> "Regression":
        return Regression(self.link, self.baseline[which], self.effect[which], self.thresholds[which])

    @property
    def cdf(self) -> Callable[[np.ndarray], np.ndarray]:
        return special.ndtr if self.link == "probit" else special.expit

    def cuts(self, present: np.ndarray) -> np.ndarray:
        """The thresholds, such that a level which is not `present` (batch, levels) has probability zero."""
        cuts = np.maximum.accumulate(np.where(present[:, :-1], self.thresholds, -np.inf), axis=1)
        return np.where(present[:, :0:-1].cumsum(axis=1)[:, ::-1] == 0, np.inf, cuts)

    def predict_at(self, control: np.ndarray, present: np.ndarray) -> np.ndarray:
        """(batch, arm, rows, levels) probabilities at (batch, rows) linear predictors; means count as one level."""
        index = np.stack([control, control + self.effect[:, None]], axis=1)[..., None]
        if self.link == "identity":
            return index
        bounds = self.cuts(present)[:, None, None, :] - index
        return np.concatenate([np.diff(self.cdf(bounds), axis=3, prepend=0.0), self.cdf(-bounds[..., -1:])], axis=3)

    def gradient(
        self, control: np.ndarray, design: np.ndarray, present: np.ndarray, shares: np.ndarray, by_level: np.ndarray
    ) -> "RegressionGradient":
        """Of the sums of `predict_at` times (batch, arm, rows) `shares` and (batch, estimates, arm, levels) `by_level`.

        The linear predictors `control` are the baseline coefficients times the (baseline, rows) `design`.
        """
        if self.link == "identity":
            by_predictor, by_threshold = by_level * shares[:, None], by_level[:, :, 0, :0]
        else:
            index = np.stack([control, control + self.effect[:, None]], axis=1)
            densities = shares[:, :, None] * self._density(self.cuts(present)[:, None, :, None] - index[:, :, None])
            rises = np.diff(by_level).swapaxes(1, 2)  # (batch, arm, estimates, cuts): in passing each cut upwards
            by_predictor = (rises @ densities).swapaxes(1, 2)
            by_cut = -(rises * densities.sum(axis=3)[:, :, None]).sum(axis=1)
            cuts = np.arange(rises.shape[3])
            set_by = np.maximum.accumulate(present[:, :-1] * cuts, axis=1)  # an absent level's cut is the one below
            by_threshold = by_cut @ (set_by[..., None] == cuts)
        return RegressionGradient(by_predictor.sum(axis=2) @ design.T, by_predictor[:, :, 1].sum(axis=2), by_threshold)

    def _density(self, x: np.ndarray) -> np.ndarray:
        if self.link == "probit":
            return np.exp(-0.5 * x**2) / np.sqrt(2 * np.pi)
        return special.expit(x) * special.expit(-x)


@dataclass(frozen=True, eq=False)
class RegressionGradient:
    """Of some estimates, in each field of a `Regression`."""

    baseline: np.ndarray  # (batch, estimates, baseline)
    effect: np.ndarray  # (batch, estimates)
    thresholds: np.ndarray  # (batch, estimates, levels - 1)

    def in_effect(self, batch: Batch) -> np.ndarray:
        """As the slope on arm's residual, which the baseline coefficients then follow."""
        return self.effect - (self.baseline @ batch.projections[:, 0, :, None])[..., 0]

    def in_ordered(self, batch: Batch) -> np.ndarray:
        """In the thresholds and slopes of `Regression.ordered`."""
        by_arm = self.in_effect(batch) * batch.inverse_sds[:, :1]
        return np.dstack([self.thresholds, self.baseline[..., 1:] * batch.usable[:, None, 1:], by_arm])


class Profiles:
    """The distinct combinations of arm and covariates, whose participants have the same predictions."""

    def __init__(self, sample: Sample) -> None:
        columns = sample.columns[: sample.baseline_width + 1]
        written_out = np.delete(np.arange(len(columns)), sample.absorbed)
        first, of_row = distinct_rows(np.vstack([columns[written_out], sample.absorbed_level]))
        self.is_each_row = 2 * len(first) > sample.n  # then adding rows up would cost more than it saves
        self.first: np.ndarray = np.arange(sample.n) if self.is_each_row else first
        self.of_row: np.ndarray = self.first if self.is_each_row else of_row
        self.design, self.arm = np.ascontiguousarray(columns[:-1, self.first]), sample.arm[self.first]

    @cached_property
    def design_by_arm(self) -> np.ndarray:
        """(profiles, 2 * baseline), zero outside the arm."""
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
