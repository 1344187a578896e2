"""Proportional odds, of which logistic regression is the case of two levels.

P(level <= k) = expit(threshold[k] - x'b), so that a positive coefficient means higher levels.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import expit, logit

from jointfx.core.trial import Trial
from jointfx.estimators.regression.fitting import (
    Evaluation,
    ModelFit,
    NoEstimate,
    PlannedModel,
    Predictors,
    last_coefficient,
    maximize,
)


class ProportionalOdds(PlannedModel):
    name = "proportional_odds"
    estimand = "common_odds_ratio"
    phrase = "proportional odds regression"
    details = "in which a ratio above 1 means higher levels, with a Wald interval"

    def fit(self, trial: Trial, predictors: Predictors, by_visit: Sequence[str]) -> ModelFit:
        _, levels, counts = np.unique(trial.outcomes[:, 0], return_inverse=True, return_counts=True)
        if len(counts) < 2:
            raise NoEstimate("everyone has the same outcome.")
        # A row's two limits, threshold - x'b, are linear in the parameters.
        own = np.eye(len(counts))[levels]
        upper, lower = (np.hstack([part, -predictors.matrix]) for part in (own[:, :-1], own[:, 1:]))
        limits = partial(_Limits, upper, lower, own[:, -1] > 0, own[:, 0] > 0)
        start = np.append(logit(counts.cumsum()[:-1] / trial.n), np.zeros(predictors.matrix.shape[1]))
        parameters, at = maximize(lambda point: limits(point).evaluation(), start, trial.n)
        fitted = limits(parameters)
        return last_coefficient(predictors, parameters, at, fitted.scores(), fitted.below - fitted.above)


class Logistic(ProportionalOdds):
    name = "logistic"
    estimand = "conditional_odds_ratio"
    phrase = "logistic regression"
    details = "with a Wald interval"


class _Limits:
    """A row's probability is F(upper) - F(lower), where F = expit, F' = F (1 - F) and F'' = F' (1 - 2 F)."""

    def __init__(
        self, upper: np.ndarray, lower: np.ndarray, is_top: np.ndarray, is_bottom: np.ndarray, parameters: np.ndarray
    ) -> None:
        self.upper, self.lower = upper, lower
        high, low = np.where(is_top, np.inf, upper @ parameters), np.where(is_bottom, -np.inf, lower @ parameters)
        self.above, self.below = expit(-high), expit(low)  # the chances of a higher level, and of a lower one
        self.at_upper, self.at_lower = self.above * expit(high), self.below * expit(-low)
        self.probabilities = expit(high) * expit(-low) * -np.expm1(low - high)  # exact in either tail

    def scores(self) -> np.ndarray:
        by_upper, by_lower = self.at_upper / self.probabilities, self.at_lower / self.probabilities
        return self.upper * by_upper[:, None] - self.lower * by_lower[:, None]

    def evaluation(self) -> Evaluation | None:
        if not (self.probabilities > 0).all():
            return None
        scores = self.scores()
        upper_curvature = self.at_upper * (2 * self.above - 1) / self.probabilities
        lower_curvature = self.at_lower * (1 - 2 * self.below) / self.probabilities
        curvature = (self.upper.T * upper_curvature) @ self.upper - (self.lower.T * lower_curvature) @ self.lower
        return Evaluation(np.log(self.probabilities).sum(), scores.sum(axis=0), scores.T @ scores - curvature)
