"""A count's ordinary analysis: each arm's events over its exposure, and the contrasts of those rates.

With covariates, a Poisson regression with the logarithm of the exposure t as an offset predicts everyone's rate m under
each arm, and the arm's rate is sum of t m / sum of t. Its variance is robust, so the counts need not be Poisson. With
I the regression's information, a row's influence on an arm's rate r is

    t (m - r) / sum of t  +  (dr / d coefficients)' I^-1 x (count - expected)
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jointfx.core.estimands import ESTIMANDS, Arms, Estimand, Ratio
from jointfx.core.families import Family
from jointfx.core.trial import Trial
from jointfx.endpoints.proportions import LevelOutcome
from jointfx.inference.sandwich import RobustVariance, inverse_share, unless_hidden
from jointfx.models.influence import Influences, by_estimand
from jointfx.models.outcome import ArmSums
from jointfx.models.regression import AnyPredictions, Predictions, Regression
from jointfx.models.sample import Batch, Sample
from jointfx.models.trial_models import ModelFits
from jointfx.models.univariate import Univariate, UnivariateFit

MOST_STEPS = 60
LONGEST_STEP = 2.0  # in any row's log rate
SMALL_GAIN = 1e-10
RIDGE = 1e-12  # of the events; it holds a covariate that is constant in a draw at zero
ENDLESS = 15.0  # a log rate ratio that only separation gives


def has_exposure(trial: Trial, j: int) -> bool:
    return bool(trial.companions[:, j].any())


def exposure_of(trial: Trial, j: int) -> np.ndarray:
    """(n,): 1 for everyone, if the count has none."""
    return trial.companions[:, j] if has_exposure(trial, j) else np.ones(trial.n)


class RateDifference(Estimand):
    name = "rate_difference"
    unadjusted = "each arm's events over its exposure"
    adjusted = "standardized Poisson regression"

    def suits(self, family: Family) -> bool:
        return family.mean_name == "rate"


class RateRatio(Ratio, RateDifference):
    name = "rate_ratio"


class CountOutcome(LevelOutcome):
    """The joint models predict its levels, each of which stands for the mean count of those at it."""

    def __init__(self, sample: Sample, endpoint: int, counts: np.ndarray) -> None:
        super().__init__(sample, endpoint)
        self.level_means = counts @ self.values / self.values.sum(axis=0).clip(1)

    def implied(self, predictions: AnyPredictions, effect: np.ndarray, arm_sums: ArmSums) -> Arms:
        return self._as_rates(super().implied(predictions, effect, arm_sums))

    def expected(self, regression: Regression) -> Arms:
        return self._as_rates(super().expected(regression))

    def contrast_gradients(self, estimands: Sequence[str], arms: Arms) -> np.ndarray:
        return super().contrast_gradients(estimands, arms) * self.level_means

    def _as_rates(self, arms: Arms) -> Arms:
        return replace(arms, distributions=arms.distributions @ self.level_means[:, None])


@dataclass(frozen=True, eq=False, kw_only=True)
class PoissonFit(UnivariateFit):
    coefficients: np.ndarray  # (batch, baseline + 1), arm's last


class Rates(Univariate):
    def __init__(self, trial: Trial, sample: Sample, endpoint: int, estimands: Sequence[str]) -> None:
        self.counts, self.exposure = trial.outcomes[:, endpoint], exposure_of(trial, endpoint)
        super().__init__(trial, CountOutcome(sample, endpoint, self.counts), estimands)
        self.design, self.scale = sample.columns[: sample.baseline_width + 1], float(self.counts.std()) or 1.0

    def fit(
        self,
        batch: Batch,
        arm_sums: ArmSums,
        estimands: Sequence[str],
        tolerance: float,
        near: UnivariateFit | None = None,
    ) -> UnivariateFit:
        events, exposure = (batch.weights * each @ self.outcome.in_arm for each in (self.counts, self.exposure))
        coefficients, converged = np.zeros((len(batch), len(self.design))), (exposure > 0).all(axis=1)
        crude = np.where(events > 0, events, 1e-3 * SMALL_GAIN) / exposure.clip(1e-300)
        coefficients[:, 0], coefficients[:, -1] = np.log(crude[:, 0]), np.log(crude[:, 1] / crude[:, 0])
        if self.outcome.has_covariates:
            converged &= self._maximize(coefficients, batch.weights) & (batch.sds[:, 0] > 0)
            converged &= (np.abs(coefficients[:, -1]) < ENDLESS) | (events == 0).any(axis=1)
        shares = self._shares(batch.weights)
        rates = np.where(events > 0, (self._rates_by_row(coefficients) * shares[:, None]).sum(axis=2), 0.0)[..., None]
        arms, nowhere = Arms(rates, np.full(len(batch), np.nan)), np.zeros(len(batch), bool)
        return PoissonFit(arms, Predictions(rates), converged, nowhere, coefficients=coefficients)

    def _shares(self, weights: np.ndarray) -> np.ndarray:
        return weights * self.exposure / (weights @ self.exposure)[:, None].clip(1e-300)

    def _rates_by_row(self, coefficients: np.ndarray) -> np.ndarray:
        """(batch, 2, n), under each arm."""
        control = coefficients[:, :-1] @ self.design[:-1]
        return np.exp(np.stack([control, control + coefficients[:, -1:]], axis=1).clip(max=300))

    def _expected(self, coefficients: np.ndarray) -> np.ndarray:
        return self.exposure * np.exp((coefficients @ self.design).clip(max=300))

    def _information(self, expected: np.ndarray) -> np.ndarray:
        """From (batch, n) weighted expected counts."""
        products = np.array([(self.design * own) @ self.design.T for own in expected])
        return products + RIDGE * (1 + expected.sum(axis=1))[:, None, None] * np.eye(len(self.design))

    def _maximize(self, coefficients: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """By Newton's method, in place. Which fits converged."""
        going = np.arange(len(weights))
        for _ in range(MOST_STEPS):
            expected = weights[going] * self._expected(coefficients[going])
            scores = (weights[going] * self.counts - expected) @ self.design.T
            steps = np.linalg.solve(self._information(expected), scores[..., None])[..., 0]
            longest = np.abs(steps @ self.design * (weights[going] > 0)).max(axis=1, keepdims=True)
            coefficients[going] += steps * LONGEST_STEP / longest.clip(LONGEST_STEP)
            going = going[(steps * scores).sum(axis=1) > SMALL_GAIN]
            if not len(going):
                break
        return ~np.isin(np.arange(len(weights)), going)

    def influences(self, batch: Batch, arm_sums: ArmSums, fit: UnivariateFit, estimands: Sequence[str]) -> Influences:
        assert isinstance(fit, PoissonFit)
        by_row, expected = self._rates_by_row(fit.coefficients), self._expected(fit.coefficients)
        rates, weighted = fit.arms.distributions, by_row * self._shares(batch.weights)[:, None]
        slopes = np.concatenate([weighted @ self.design[:-1].T, rates * [[0.0], [1.0]]], axis=2)
        along = np.linalg.solve(self._information(batch.weights * expected), slopes.mT).mT @ self.design
        on_rates = self.exposure * (by_row - rates) / (batch.weights @ self.exposure)[:, None, None].clip(1e-300)
        on_rates += along * (self.counts - expected)[:, None]
        gradients = np.stack([ESTIMANDS[name].gradient(rates)[..., 0] for name in estimands], axis=1)
        rows = gradients @ (on_rates * (rates > 0))
        return by_estimand(estimands, rows, np.zeros(rows.shape[:2]), self.outcome, arm_sums)

    def held_out_errors(self, parent: ModelFits, folds: ModelFits) -> tuple[np.ndarray, np.ndarray]:
        assert isinstance(folds.univariate, PoissonFit)
        held_out = parent.batch.weights.repeat(len(folds.batch) // len(parent.batch), axis=0) - folds.batch.weights
        terms = np.stack([arms.distributions[..., 0] for arms in folds.arms], axis=2)
        terms[..., 1:] -= terms[..., :1]
        terms[..., 0] = held_out * (self.counts - self._expected(folds.univariate.coefficients)) @ self.outcome.in_arm
        return held_out @ self.outcome.in_arm, terms / self.scale

    def variance_if_independent(self, estimand: Estimand) -> RobustVariance:
        """HC0, or with covariates HC3.

        A few high counts carry most of it, so its degrees of freedom come from the spread of its own terms (Pan and
        Wall 2002): 2 (sum of psi^2)^2 / sum of (psi^2 - their mean in the arm)^2, and at most the residual ones.
        """
        squares, arm = self.influence(estimand) ** 2, self.sample.arm
        if self.outcome.has_covariates:
            assert isinstance(self.original_fit, PoissonFit)
            expected = self._expected(self.original_fit.coefficients)
            along = np.linalg.solve(self._information(expected)[0], self.design)
            leverages = expected[0] * (along * self.design).sum(axis=0)
            squares = squares * inverse_share(1 - leverages) ** 2
        spread = np.square(squares - (np.bincount(arm, squares) / np.bincount(arm))[arm]).sum()
        degrees = min(2 * squares.sum() ** 2 / spread if spread > 0 else math.inf, self.sample.residual_df)
        return RobustVariance("pan_wall", unless_hidden(squares.sum(), self.sample), degrees)


RATE_RATIO, RATE_DIFFERENCE = RateRatio(), RateDifference()
