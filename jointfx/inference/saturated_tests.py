"""Tests of the saturated estimate that hold their level in small trials, and the intervals that invert them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.optimize import brentq

from jointfx.core.estimands import Estimand
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.intervals import Interval
from jointfx.inference.pooling import Pooled, pool
from jointfx.inference.robust import robust_variance
from jointfx.models.cox import treated_shares
from jointfx.models.survival import RiskSets, SurvivalUnivariate

SMALLEST_RISK = 1e-12  # under a hypothesis; any nearer to 0 or 1, and the links lose their digits
FARTHEST_RISK = 1e-8  # a limit beyond the contrast of this risk with its complement is taken to be infinite


@dataclass(frozen=True, eq=False)
class TTest:
    """The estimate over its robust standard error, against Student's t."""

    method: str
    pooled: Pooled
    confidence: float

    @property
    def exists(self) -> bool:
        return math.isfinite(self.pooled.estimate) and 0 < self.pooled.variance < math.inf

    def z(self, effect: float) -> float:
        """The test of this effect as a standard normal deviate, positive if the estimate is above it."""
        statistic = (self.pooled.estimate - effect) / math.sqrt(self.pooled.variance)
        return _as_normal(statistic, self.pooled.degrees_of_freedom)

    def effect_at(self, z: float) -> float:
        """The inverse of `z`."""
        statistic = math.copysign(special.stdtrit(self.pooled.degrees_of_freedom, special.ndtr(-abs(z))), z)
        return self.pooled.estimate - statistic * math.sqrt(self.pooled.variance)

    def quantile_shift(self, z: float, skewness: np.ndarray) -> np.ndarray:
        """Cornish and Fisher's first term: how far the test's true quantile is above z, for an estimate this skewed."""
        return -skewness * (2 * z**2 + 1) / 6

    @cached_property
    def interval(self) -> Interval | None:
        if not self.exists:
            return None
        critical, p_value = special.ndtri((1 + self.confidence) / 2), 2 * special.ndtr(-abs(self.z(0.0)))
        return Interval("wald", self.effect_at(critical), self.effect_at(-critical), p_value, self.method)


@dataclass(frozen=True, eq=False)
class ScoreTest(TTest):
    """Miettinen and Nurminen's, for two risks: the variance is that of the likeliest risks with the effect tested.

    Over imputations, the score and its variance are pooled by Rubin's rules.
    """

    estimand: Estimand
    risks: np.ndarray  # (data sets, 2) control, treated
    sizes: np.ndarray  # (2,)

    @property
    def exists(self) -> bool:
        return not math.isnan(self.pooled.estimate)

    def z(self, effect: float) -> float:
        effect, tables = min(max(effect, -self._farthest), self._farthest), list(map(tuple, self.risks.tolist()))
        scores = {risks: self._score(risks, effect) for risks in set(tables)}
        if len(scores) == 1:
            score, variance = scores[tables[0]]
            return score / math.sqrt(variance)
        pooled = pool([scores[risks][0] for risks in tables], [scores[risks][1] for risks in tables])
        return _as_normal(pooled.estimate / math.sqrt(pooled.variance), pooled.degrees_of_freedom)

    def effect_at(self, z: float) -> float:
        """Brackets the root by ever longer steps from the estimate."""
        near = min(max(self.pooled.estimate, -self._farthest), self._farthest)
        side = math.copysign(1.0, self.z(near) - z)
        step = math.sqrt(self.pooled.variance) * max(abs(z), 1.0) if self.pooled.variance > 0 else 0.1
        while side * near < self._farthest:
            far = side * min(side * near + step, self._farthest)
            if side * (self.z(far) - z) <= 0:
                return brentq(lambda effect: self.z(effect) - z, near, far, xtol=1e-10)
            near, step = far, 2 * step
        with np.errstate(divide="ignore"):
            return side * self._span(0.0)

    def quantile_shift(self, z: float, skewness: np.ndarray) -> np.ndarray:
        """Its variance does not follow the estimate, as a t test's does."""
        return skewness * (z**2 - 1) / 6

    @cached_property
    def _farthest(self) -> float:
        return self._span(FARTHEST_RISK)

    def _span(self, risk: float) -> float:
        return float(np.diff(self.estimand.link(np.array([risk, 1 - risk])))[0])

    def _score(self, observed: tuple[float, ...], effect: float) -> tuple[float, float]:
        """The contrast's distance from `effect`, to first order about the likeliest risks, and its variance there."""
        risks, n = self._likeliest_risks(np.array(observed), effect), self.sizes.sum()
        slopes = self.estimand.mean_slope(risks)
        control, treated = (observed - risks) / slopes
        return treated - control, (risks * (1 - risks) / (self.sizes * slopes**2)).sum() * n / (n - 1)

    def _likeliest_risks(self, observed: np.ndarray, effect: float) -> np.ndarray:
        """The log-likelihood is concave in the control arm's link, so its derivative has at most one root."""
        estimand, arms = self.estimand, list(zip(self.sizes.tolist(), observed.tolist(), (0.0, effect), strict=True))

        def derivative(control: float) -> float:
            total = 0.0
            for size, share, shift in arms:
                risk = estimand.inverse_link(control + shift)
                total += size * (share - risk) * estimand.mean_slope(risk) / (risk * (1 - risk))
            return total

        lowest, highest = estimand.link(np.array([SMALLEST_RISK, 1 - SMALLEST_RISK])).tolist()
        lowest, highest = lowest - min(effect, 0.0), highest - max(effect, 0.0)
        if derivative(lowest) <= 0:
            control = lowest
        else:
            control = highest if derivative(highest) >= 0 else brentq(derivative, lowest, highest, xtol=1e-13)
        return estimand.inverse_link(np.array([control, control + effect]))


@dataclass(frozen=True, eq=False)
class CoxScoreTest(ScoreTest):
    """The score test of Cox's model, which at no effect is the log-rank test. It needs no finite estimate."""

    ties: RiskSets

    def z(self, effect: float) -> float:
        events, beta = self.ties.events[0], np.clip([effect], -self._farthest, self._farthest)
        shares, total = treated_shares(self.ties.at_risk, beta)[0], events.sum(axis=0)
        return (events[1].sum() - total @ shares) / math.sqrt(total @ (shares * (1 - shares)))

    def _span(self, risk: float) -> float:
        return float(-np.log(risk))


def saturated_test(fitted: FittedTrial, estimand: Estimand) -> TTest:
    return fitted.once(("saturated test", estimand.name), lambda: _saturated_test(fitted, estimand))


def _saturated_test(fitted: FittedTrial, estimand: Estimand) -> TTest:
    estimates = [models.whole.contrasts(estimand)[0, 0] for models in fitted.data_sets]
    robust = [robust_variance(models, estimand) for models in fitted.data_sets]
    degrees = float(np.mean([each.degrees_of_freedom for each in robust]))
    pooled = pool(estimates, [each.variance for each in robust], degrees)
    outcome, confidence = fitted.first.outcome, fitted.settings.confidence
    test, clusters = TTest(robust[0].method, pooled, confidence), fitted.first.sample.clusters
    if outcome.family.has_event and not outcome.has_covariates and not (clusters and test.exists):
        risks = np.array([models.whole.tally.distributions[0, :, 1] for models in fitted.data_sets])
        sizes = fitted.first.whole.tally.counts[0]
        if clusters:  # with no events to show how alike a cluster's members are, take them to be wholly alike
            sizes = sizes**2 / (clusters.sizes[clusters.codes] @ outcome.in_arm)
        return ScoreTest("score", pooled, confidence, estimand, risks, sizes)
    if isinstance(univariate := fitted.first.univariate, SurvivalUnivariate) and not (test.exists or clusters):
        return _without_events(univariate, estimand, test)
    return test


def _without_events(univariate: SurvivalUnivariate, estimand: Estimand, wald: TTest) -> TTest:
    """Where an arm's lack of events leaves Wald's test without a finite estimate or a variance. Not adjusted."""
    risks, sizes = univariate.risks_and_effective_sizes()
    if not estimand.needs_horizon and math.isinf(wald.pooled.estimate):
        return CoxScoreTest("cox_score", wald.pooled, wald.confidence, estimand, risks[None], sizes, univariate.ties)
    if estimand.contrasts_means and risks.min() == 0:
        return ScoreTest("score", wald.pooled, wald.confidence, estimand, risks[None], sizes)
    return wald


def _as_normal(statistic: float, degrees_of_freedom: float) -> float:
    """Through the nearer tail, which keeps its digits."""
    if math.isinf(degrees_of_freedom):
        return statistic
    return math.copysign(special.ndtri(special.stdtr(degrees_of_freedom, -abs(statistic))), statistic)
