"""One endpoint by arm: what was observed, and what a regression predicts for everyone under each arm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jointfx.core.caching import cached_property
from jointfx.core.estimands import ESTIMANDS, Arms
from jointfx.models.predictions import AdjustedPredictions, AnyPredictions, Predictions, Profiles
from jointfx.models.regression import Regression
from jointfx.models.sample import Sample, tiled

LARGEST_PROBIT = 8.0  # no trial could tell a larger coefficient from infinity
NO_EVENTS = 0.01  # fewer expected events than this, in an arm that has none, is a fit on its way to a risk of zero
SURELY_DRAWN = 50  # of so many participants, a fold of a draw misses all once in 10^19
NUMBERS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class Tally:
    weights: np.ndarray  # (batch, n)
    counts: np.ndarray  # (batch, 2)
    sums: np.ndarray  # (batch, 2, levels): participants at each level, or the sum of a continuous endpoint
    by_profile: np.ndarray  # (batch, profiles) weights; without covariates, `counts`
    ends: np.ndarray | None = None  # (batch, profiles): -1 or 1 in a covariate's level that is all at that end

    def tiled(self, length: int) -> "Tally":
        """Enough to predict with: it has no weights by row."""
        arrays = self.weights[:, :0], self.counts, self.sums, self.by_profile
        weights, counts, sums, by_profile = (tiled(array, length) for array in arrays)
        return Tally(weights, counts, sums, by_profile, None if self.ends is None else tiled(self.ends, length))

    def without(self, training: "Tally") -> "Tally":
        """What each fold holds out. The folds of each of this batch come in a row."""

        def held_out(whole: np.ndarray, kept: np.ndarray) -> np.ndarray:
            return (whole[:, None] - kept.reshape(len(whole), -1, *kept.shape[1:])).reshape(kept.shape)

        counts, sums = held_out(self.counts, training.counts), held_out(self.sums, training.sums)
        return Tally(training.weights[:, :0], counts, sums, held_out(self.by_profile, training.by_profile))

    @property
    def distributions(self) -> np.ndarray:
        with np.errstate(invalid="ignore"):  # a fold can hold out an arm's only cluster
            return self.sums / self.counts[..., None]

    @property
    def present(self) -> np.ndarray:
        """(batch, levels)"""
        return self.sums[:, 0] + self.sums[:, 1] > 0


class Outcome:
    def __init__(self, sample: Sample, endpoint: int) -> None:
        self.sample, self.endpoint = sample, endpoint
        self.family, self.levels = sample.families[endpoint], sample.levels[endpoint]
        self.in_arm = np.eye(2)[sample.arm]
        self.values = (
            np.eye(self.levels)[sample.codes(endpoint)] if self.family.is_latent else sample.outcomes[:, [endpoint]]
        )
        self._by_arm = np.hstack([self.in_arm, self.in_arm[:, :1] * self.values, self.in_arm[:, 1:] * self.values])
        self.has_covariates = sample.leading > 1

    @cached_property
    def profiles(self) -> Profiles:
        return Profiles(self.sample)

    def tally(self, weights: np.ndarray) -> Tally:
        totals = weights @ self._by_arm
        counts, sums = totals[:, :2], totals[:, 2:].reshape(len(weights), 2, -1)
        if not self.has_covariates:
            return Tally(weights, counts, sums, counts)
        tally = Tally(weights, counts, sums, self.profiles.weights(weights))
        return replace(tally, ends=self._uniform_groups(tally)) if self._groups.size else tally

    @cached_property
    def _groups(self) -> np.ndarray:
        """(n, groups): the covariates' levels that could be all at one end of the scale, in some draw or fold."""
        if not self.family.is_latent or self.family.is_censored:
            return np.empty((self.sample.n, 0))
        counts = self.sample.groups.T @ self.values
        is_mixed = counts.sum(axis=1) - counts.max(axis=1) >= SURELY_DRAWN
        return 1.0 * self.sample.groups[:, ~is_mixed | bool(self.sample.clusters)]

    def _uniform_groups(self, tally: Tally) -> np.ndarray | None:
        """A covariate's level that is all at one end of the scale has an infinite slope, which predicts that end.

        Given sharp secondary endpoints the likelihood is flat long before the marginal prediction gets there.
        """
        groups, present, codes = self._groups, tally.present, self.sample.codes(self.endpoint)
        sizes, sums = np.hsplit(tally.weights @ np.hstack([groups, groups * codes[:, None]]), 2)
        lowest, highest = present.argmax(axis=1), self.levels - 1 - present[:, ::-1].argmax(axis=1)
        at_lowest, at_highest = ((sizes > 0) & (sums == sizes * end[:, None]) for end in (lowest, highest))
        if not (at_lowest | at_highest).any():
            return None
        members = groups[self.profiles.first].T
        return np.where(at_highest @ members > 0, 1, np.where(at_lowest @ members > 0, -1, 0))

    def predict(self, regression: Regression, tally: Tally, is_exact: bool = True) -> AnyPredictions:
        if self.has_covariates:
            return AdjustedPredictions(regression, self.profiles, tally.present, tally.ends, is_exact)
        return Predictions(regression.predict_at(regression.baseline, tally.present)[:, :, 0])

    def standardize(self, predictions: AnyPredictions, tally: Tally) -> np.ndarray:
        """(batch, 2, levels): the mean over everyone, under each arm."""
        if isinstance(predictions, Predictions):
            return predictions.values
        return predictions.sums(tally.by_profile).sum(axis=1) / tally.counts.sum(axis=1)[:, None, None]

    def standardized(self, regression: Regression, tally: Tally) -> np.ndarray:
        """The same from the regression, for derivatives."""
        return self.standardize(self.predict(regression, tally), tally)

    def implied(self, predictions: AnyPredictions, effect: np.ndarray, tally: Tally) -> Arms:
        """What a joint model says of each arm."""
        return self.arms(self.standardize(predictions, tally), effect, tally)

    def expected(self, regression: Regression) -> Arms:
        """What each of many regressions says of the trial's own participants, with no limit put in."""
        tally, step = replace(self.tally(self.sample.whole.weights), ends=None), 1 + NUMBERS_AT_ONCE // self.sample.n
        parts = (regression.part(slice(start, start + step)) for start in range(0, len(regression.effect), step))
        distributions = [self.standardize(self.predict(part, tally, is_exact=False), tally) for part in parts]
        return Arms(np.concatenate(distributions), regression.effect)

    def contrast_gradients(self, estimands: Sequence[str], arms: Arms) -> np.ndarray:
        """(batch, estimands, 2, levels) in the standardized predictions."""
        return np.stack([ESTIMANDS[name].gradient(arms.distributions) for name in estimands], axis=1)

    def residual_sums(self, predictions: AnyPredictions, tally: Tally) -> np.ndarray:
        """(batch, 2, levels): observed minus predicted, within each arm."""
        return tally.sums - predictions.sums(tally.by_profile)[:, [0, 1], [0, 1]]

    def arms(self, distributions: np.ndarray, effect: np.ndarray, tally: Tally) -> Arms:
        """Fits stop short of infinity. Where an arm is all at one end of the scale, put in the limit."""
        if not self.family.is_latent:
            return Arms(distributions, np.full(len(effect), np.nan))
        probit = np.where(np.abs(effect) > LARGEST_PROBIT, np.copysign(np.inf, effect), effect)
        distributions = np.array(distributions)
        sparse = np.unique(np.nonzero(tally.sums == 0)[0])
        sums, counts = tally.sums[sparse], tally.counts[sparse]
        observed, fitted = sums / counts[..., None], distributions[sparse]
        is_limit = (observed.max(axis=2) == 1) & (np.abs(fitted - observed).max(axis=2) * counts < NO_EVENTS)
        distributions[sparse] = np.where(is_limit[..., None], observed, fitted)
        infinite = sparse[is_limit.any(axis=1) & separated(sums)]
        probit[infinite] = np.copysign(np.inf, effect[infinite])
        probit[sparse[np.count_nonzero(sums.sum(axis=1), axis=1) < 2]] = np.nan
        return Arms(distributions, probit)


def separated(sums: np.ndarray) -> np.ndarray:
    """From (batch, 2, levels) counts: nobody in one arm is above anybody in the other."""
    seen = sums > 0
    lowest, highest = seen.argmax(axis=2), seen.shape[2] - 1 - seen[..., ::-1].argmax(axis=2)
    return (highest[:, 0] <= lowest[:, 1]) | (highest[:, 1] <= lowest[:, 0])
