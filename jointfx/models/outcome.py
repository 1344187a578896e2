"""One endpoint by arm: what was observed, and what a regression predicts for everyone under each arm."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jointfx.core.estimands import ESTIMANDS, Arms
from jointfx.models.regression import Regression
from jointfx.models.sample import Sample, tiled

LARGEST_PROBIT = 8.0  # no trial could tell a larger coefficient from infinity
NO_EVENTS = 0.01  # fewer expected events than this, in an arm that has none, is a fit on its way to a risk of zero
NUMBERS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class Tally:
    weights: np.ndarray  # (batch, n)
    counts: np.ndarray  # (batch, 2)
    sums: np.ndarray  # (batch, 2, levels): participants at each level, or the sum of a continuous endpoint

    def tiled(self, length: int) -> "Tally":
        return Tally(tiled(self.weights, length), tiled(self.counts, length), tiled(self.sums, length))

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
        # Without covariates everyone has the same prediction, and one row stands for all.
        self.design = sample.columns[: sample.leading] if self.has_covariates else np.ones((1, 1))

    def tally(self, weights: np.ndarray) -> Tally:
        totals = weights @ self._by_arm
        return Tally(weights, totals[:, :2], totals[:, 2:].reshape(len(weights), 2, -1))

    def predict(self, regression: Regression, tally: Tally) -> np.ndarray:
        """(batch, 2, n or 1, levels)"""
        predictions = regression.predict(self.design, tally.present)
        if self.family.is_latent and self.sample.groups.size:
            self._settle_uniform_groups(predictions, tally)
        return predictions

    def _settle_uniform_groups(self, predictions: np.ndarray, tally: Tally) -> None:
        """A covariate level that is all at one end of the scale has an infinite slope, which predicts that end.

        Given sharp secondary endpoints the likelihood is flat long before the marginal prediction gets there.
        """
        groups, present = self.sample.groups.astype(float), tally.present
        sizes, sums = tally.weights @ groups, (tally.weights * self.sample.codes(self.endpoint)) @ groups
        for end in (present.argmax(axis=1), self.levels - 1 - present[:, ::-1].argmax(axis=1)):
            is_uniform = (sizes > 0) & (sums == sizes * end[:, None])
            fit, row = np.nonzero(is_uniform @ groups.T)
            predictions[fit, :, row] = np.eye(self.levels)[end[fit], None]

    def standardize(self, predictions: np.ndarray, tally: Tally) -> np.ndarray:
        """(batch, 2, levels): the mean over everyone, under each arm."""
        if not self.has_covariates:
            return predictions[:, :, 0]
        return (tally.weights[:, None, None] @ predictions)[:, :, 0] / tally.counts.sum(axis=1)[:, None, None]

    def standardized(self, regression: Regression, tally: Tally) -> np.ndarray:
        """The same from the regression, for folds and derivatives, where a family may take a short cut."""
        return self.standardize(self.predict(regression, tally), tally)

    def implied(self, regression: Regression, tally: Tally, is_fold: bool = False) -> tuple[np.ndarray, Arms]:
        """A joint model's predictions, and what it says of each arm."""
        predictions = self.predict(regression, tally)
        return predictions, self.arms(self.standardize(predictions, tally), regression.effect, tally)

    def expected(self, regression: Regression) -> Arms:
        """What each of many probit regressions says of the trial's own participants, with no limit put in."""
        design, counts = np.unique(self.design, axis=1, return_counts=True)
        present, shares = self.tally(self.sample.whole.weights).present, counts / counts.sum()
        parts = regression.in_parts(NUMBERS_AT_ONCE // (design.shape[1] * self.levels))
        return Arms(np.concatenate([shares @ part.predict(design, present) for part in parts]), regression.effect)

    def contrast_gradients(self, estimands: Sequence[str], arms: Arms) -> np.ndarray:
        """(batch, estimands, 2, levels) in the standardized predictions."""
        return np.stack([ESTIMANDS[name].gradient(arms.distributions) for name in estimands], axis=1)

    def residual_sums(self, predictions: np.ndarray, tally: Tally) -> np.ndarray:
        """(batch, 2, levels): observed minus predicted, within each arm."""
        if not self.has_covariates:
            return tally.sums - tally.counts[..., None] * predictions[:, :, 0]
        return tally.sums - ((tally.weights[:, None] * self.in_arm.T)[:, :, None] @ predictions)[:, :, 0]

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
