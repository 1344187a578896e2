"""Tests of the saturated estimate that hold their level in small trials, and the intervals that invert them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.optimize import brentq

from jointfx.core.estimands import Estimand, reference_for
from jointfx.inference.cluster_robust import inflated, intraclass_correlation
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.intervals import Interval
from jointfx.inference.pooling import Pooled, pool
from jointfx.inference.robust import robust_variance, unclustered_variance
from jointfx.models.cox import treated_shares
from jointfx.models.survival import RiskSets, SurvivalUnivariate
from jointfx.models.trial_models import TrialModels

SMALLEST_RISK = 1e-12  # under a hypothesis; any nearer to 0 or 1, and the links lose their digits
FARTHEST_RISK = 1e-8  # a limit beyond the contrast of this risk with its complement is taken to be infinite
FEW_IN_A_CELL = 10  # with fewer events in an arm, or fewer known to be without, risks get a score test
FEW_FOR_COX = 20  # events in an arm; with fewer, Lin and Wei's variance is too small
LEAST_VARIANCE_RATIO = 0.5  # to that of plain proportions: a few events cannot vouch for a larger gain


@dataclass(frozen=True, eq=False)
class TTest:
    """The estimate over its robust standard error, against Student's t."""

    method: str
    pooled: Pooled
    confidence: float
    estimand: Estimand
    mean: float  # of the arms' means or risks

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
        """Cornish and Fisher's first term: how far the test's true quantile is above z, for an estimate this skewed.

        A standard error that grows along the estimate's long tail makes the test's other tail the heavy one.
        """
        return (-1 if self.estimand.skews_like_a_mean(self.mean) else 1) * skewness * (2 * z**2 + 1) / 6

    @cached_property
    def interval(self) -> Interval | None:
        if not self.exists:
            return None
        critical, p_value = special.ndtri((1 + self.confidence) / 2), 2 * special.ndtr(-abs(self.z(0.0)))
        return Interval("wald", self.effect_at(critical), self.effect_at(-critical), p_value, self.method)


@dataclass(frozen=True, eq=False)
class ScoreTest(TTest):
    """Miettinen and Nurminen's, for two risks: the variance is that of the likeliest risks with the effect tested.

    Over imputations, the score and its variance are pooled by Rubin's rules. With censoring or clusters, an arm's
    size is that of a plain sample which would know its risk as well.
    """

    risks: np.ndarray  # (data sets, 2) control, treated
    sizes: np.ndarray  # (2,)
    degrees_of_freedom: float  # of the sizes, where they are estimates

    @property
    def exists(self) -> bool:
        return not math.isnan(self.pooled.estimate)

    def z(self, effect: float) -> float:
        effect, tables = min(max(effect, -self._farthest), self._farthest), list(map(tuple, self.risks.tolist()))
        scores = {risks: self._score(risks, effect) for risks in set(tables)}
        if len(scores) == 1:
            score, variance = scores[tables[0]]
            return _as_normal(score / math.sqrt(variance), self.degrees_of_freedom)
        each, variances = np.transpose([scores[risks] for risks in tables])
        pooled = pool(each, variances, self.degrees_of_freedom)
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
        return treated - control, (risks * (1 - risks) / (self.sizes * slopes**2)).sum() * n / max(n - 1, 1)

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
class MeanTimeScoreTest(ScoreTest):
    """For restricted means: the share of the time up to the horizon that is lived without the event is like a risk."""

    horizon: float

    def _span(self, risk: float) -> float:
        return self.horizon * super()._span(risk)

    def _score(self, observed: tuple[float, ...], effect: float) -> tuple[float, float]:
        return super()._score(observed, effect / self.horizon)


@dataclass(frozen=True, eq=False)
class CoxScoreTest(ScoreTest):
    """The score test of Cox's model, which at no effect is the log-rank test. It needs no finite estimate."""

    ties: RiskSets

    def z(self, effect: float) -> float:
        events, beta = self.ties.events[0], np.clip([effect], -self._farthest, self._farthest)
        shares, total = treated_shares(self.ties.at_risk, beta)[0], events.sum(axis=0)
        statistic = (events[1].sum() - total @ shares) / math.sqrt(total @ (shares * (1 - shares)))
        return _as_normal(statistic, self.degrees_of_freedom)

    def _span(self, risk: float) -> float:
        return float(-np.log(risk))


def saturated_test(fitted: FittedTrial, estimand: Estimand) -> TTest:
    return fitted.once(("saturated test", estimand.name), lambda: _saturated_test(fitted, estimand))


def _saturated_test(fitted: FittedTrial, estimand: Estimand) -> TTest:
    estimates = [models.whole.contrasts(estimand)[0, 0] for models in fitted.data_sets]
    robust = [robust_variance(models, estimand) for models in fitted.data_sets]
    degrees = float(np.mean([each.degrees_of_freedom for each in robust]))
    pooled = pool(estimates, [each.variance for each in robust], degrees)
    mean = float(np.mean([models.whole.univariate.arms.means for models in fitted.data_sets]))
    wald = TTest(robust[0].method, pooled, fitted.settings.confidence, estimand, mean)
    if not fitted.first.outcome.family.has_risk:
        return wald
    if not estimand.needs_horizon:
        return _cox_test(fitted.first, wald)
    return _score_test(fitted, wald) if _needs_score_test(fitted, estimand) else wald


def _cox_test(models: TrialModels, wald: TTest) -> TTest:
    """The score test knows nothing of covariates, so with them it is only for an infinite estimate."""
    assert isinstance(models.univariate, SurvivalUnivariate)
    ties, is_infinite = models.univariate.ties, math.isinf(wald.pooled.estimate)
    is_small = ties.events[0].sum(axis=1).min() < FEW_FOR_COX - 0.5 and not models.outcome.has_covariates
    is_small &= not wald.pooled.fraction_missing_information > 0  # the times are the user's own imputations
    if models.sample.clusters or not (is_infinite or is_small):
        return wald
    degrees, nothing = math.inf if is_infinite else wald.pooled.degrees_of_freedom, np.empty(0)
    return CoxScoreTest(
        "cox_score", wald.pooled, wald.confidence, wald.estimand, wald.mean, nothing, nothing, degrees, ties
    )


def _needs_score_test(fitted: FittedTrial, estimand: Estimand) -> bool:
    """Two plain proportions always get it. Otherwise it is for few events, where Wald's variance follows the estimate.

    The choice is the same for every marginal contrast of the risks, so that they have one test of no effect.
    """
    models = fitted.first
    if models.outcome.family.has_event and not (models.outcome.has_covariates or models.sample.clusters):
        return True
    if estimand.is_coefficient and models.outcome.has_covariates:
        return False
    with_event, without = np.mean([_cells(each) for each in fitted.data_sets], axis=0).min(axis=1)
    return min(with_event, without if estimand.contrasts_means else math.inf) < FEW_IN_A_CELL


def _cells(models: TrialModels) -> np.ndarray:
    """(2, arms): those who had the event, and those who are known not to have had it."""
    values, horizon = models.trial.outcomes[:, 0], models.trial.endpoints[0].horizon
    if horizon is None:
        return np.array([values == 1, values == 0]) @ models.outcome.in_arm
    had_it = (values <= horizon) & ~models.trial.censored[:, 0]
    return np.array([had_it, (values >= horizon) & ~had_it]) @ models.outcome.in_arm


def _score_test(fitted: FittedTrial, wald: TTest) -> TTest:
    models, estimand = fitted.first, reference_for(wald.estimand, fitted.first.outcome.family)
    span = 1.0 if estimand.contrasts_means else models.trial.endpoints[0].horizon or math.nan
    risks = np.array([estimand.by_arm(each.whole.univariate.arms)[0] / span for each in fitted.data_sets]).clip(0, 1)
    sizes, degrees = models.whole.tally.counts[0], math.inf
    if isinstance(models.univariate, SurvivalUnivariate):
        sizes = models.univariate.effective_sizes()
    if models.outcome.has_covariates or not estimand.contrasts_means:
        variances = [unclustered_variance(each, estimand) for each in fitted.data_sets]
        own, plain = np.mean([each.variance for each in variances]) / span**2, (risks * (1 - risks) / sizes).sum(axis=1)
        if not (own > 0 and plain.mean() > 0):
            return wald
        sizes, degrees = sizes / max(own / plain.mean(), LEAST_VARIANCE_RATIO), variances[0].degrees_of_freedom
    if clusters := models.sample.clusters:
        icc = np.nan_to_num(np.mean([intraclass_correlation(each.sample, 0) for each in fitted.data_sets]), nan=1.0)
        companions = (clusters.sizes[clusters.codes] - 1) @ models.outcome.in_arm / models.whole.tally.counts[0]
        sizes = sizes / (1 + icc.clip(0, 1) * companions)
        _, degrees = inflated(models.sample, clusters, np.zeros(fitted.n))
    parts = "score", wald.pooled, wald.confidence, wald.estimand, wald.mean, risks, sizes, degrees
    return ScoreTest(*parts) if estimand.contrasts_means else MeanTimeScoreTest(*parts, span)


def _as_normal(statistic: float, degrees_of_freedom: float) -> float:
    """Through the nearer tail, which keeps its digits."""
    if math.isinf(degrees_of_freedom):
        return statistic
    return math.copysign(special.ndtri(special.stdtr(degrees_of_freedom, -abs(statistic))), statistic)
