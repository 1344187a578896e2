"""Tests of the saturated estimate that hold their level in small trials, and the intervals that invert them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from jointfx.core.caching import cached_property
from jointfx.core.estimands import Estimand, reference_for
from jointfx.core.roots import root
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.intervals import Interval
from jointfx.inference.pooling import Pooled, pool
from jointfx.models.univariate import Univariate

SMALLEST_RISK = 1e-12  # under a hypothesis; any nearer to 0 or 1, and the links lose their digits
FARTHEST_RISK = 1e-8  # a limit beyond the contrast of this risk with its complement is taken to be infinite
FEW_IN_A_CELL = 10  # with fewer events in an arm, or fewer known to be without, risks get a score test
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
        return as_normal(statistic, self.pooled.degrees_of_freedom)

    def p_value(self, effect: float) -> float:
        return 2 * special.ndtr(-abs(self.z(effect)))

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
        critical = special.ndtri((1 + self.confidence) / 2)
        return Interval("wald", self.effect_at(critical), self.effect_at(-critical), self.p_value, self.method)


@dataclass(frozen=True, eq=False)
class ScoreTest(TTest):
    """Miettinen and Nurminen's, for two risks: the variance is that of the likeliest risks with the effect tested.

    Over imputations, the score and its variance are pooled by Rubin's rules. With censoring or clusters, an arm's
    size is that of a plain sample which would know its risk as well.
    """

    risks: np.ndarray  # (data sets, 2) control, treated
    sizes: np.ndarray  # (2,)
    degrees_of_freedom: float  # of the sizes, where they are estimates
    span: float  # the mean that a risk of 1 stands for

    @property
    def exists(self) -> bool:
        return not math.isnan(self.pooled.estimate)

    def z(self, effect: float) -> float:
        effect, tables = min(max(effect, -self._farthest), self._farthest), list(map(tuple, self.risks.tolist()))
        scores = {risks: self._score(risks, effect) for risks in set(tables)}
        if len(scores) == 1:
            score, variance = scores[tables[0]]
            return as_normal(score / math.sqrt(variance), self.degrees_of_freedom)
        each, variances = np.transpose([scores[risks] for risks in tables])
        pooled = pool(each, variances, self.degrees_of_freedom)
        return as_normal(pooled.estimate / math.sqrt(pooled.variance), pooled.degrees_of_freedom)

    def effect_at(self, z: float) -> float:
        """Brackets the root by ever longer steps from the estimate."""
        near = min(max(self.pooled.estimate, -self._farthest), self._farthest)
        side = math.copysign(1.0, self.z(near) - z)
        step = math.sqrt(self.pooled.variance) * max(abs(z), 1.0) if self.pooled.variance > 0 else 0.1
        while side * near < self._farthest:
            far = side * min(side * near + step, self._farthest)
            if side * (self.z(far) - z) <= 0:
                return root(lambda effect: self.z(effect) - z, near, far, tolerance=1e-10)
            near, step = far, 2 * step
        with np.errstate(divide="ignore"):
            return side * self._contrast_at(0.0)

    def quantile_shift(self, z: float, skewness: np.ndarray) -> np.ndarray:
        """Its variance does not follow the estimate, as a t test's does."""
        return skewness * (z**2 - 1) / 6

    @cached_property
    def _farthest(self) -> float:
        return self._contrast_at(FARTHEST_RISK)

    def _contrast_at(self, risk: float) -> float:
        """Of this risk's complement with it."""
        return self.span * float(np.diff(self.estimand.link(np.array([risk, 1 - risk])))[0])

    def _score(self, observed: tuple[float, ...], effect: float) -> tuple[float, float]:
        """The contrast's distance from `effect`, to first order about the likeliest risks, and its variance there."""
        risks, n = self._likeliest_risks(np.array(observed), effect / self.span), self.sizes.sum()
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
            control = highest if derivative(highest) >= 0 else root(derivative, lowest, highest, tolerance=1e-13)
        return estimand.inverse_link(np.array([control, control + effect]))


def saturated_test(fitted: FittedTrial, estimand: Estimand, endpoint: int = 0) -> TTest:
    """Of any endpoint's own estimate, over all the complete data sets."""
    return fitted.once(("saturated test", estimand.name, endpoint), lambda: _test(fitted, estimand, endpoint))


def _test(fitted: FittedTrial, estimand: Estimand, endpoint: int) -> TTest:
    analyses = fitted.analyses(endpoint)
    robust = [fitted.design.variance(each, estimand) for each in analyses]
    degrees = float(np.mean([each.degrees_of_freedom for each in robust]))
    pooled = pool([each.estimate(estimand) for each in analyses], [each.variance for each in robust], degrees)
    mean = float(np.mean([each.original_fit.arms.means for each in analyses]))
    return analyses[0].test(analyses, TTest(robust[0].method, pooled, fitted.settings.confidence, estimand, mean))


def score_test(analyses: Sequence[Univariate], wald: TTest, sizes: np.ndarray, span: float = 1.0) -> TTest:
    """For arms whose means, over `span`, are like risks in plain samples of these sizes.

    Unless they are just that, the sizes are scaled by how the robust variance compares with the binomial one. Every
    contrast of the same means gets the same sizes, and so the same test of no effect.
    """
    first, degrees = analyses[0], math.inf
    reference = reference_for(wald.estimand, first.variable.family)
    risks = np.clip([reference.by_arm(each.original_fit.arms)[0] / span for each in analyses], 0, 1)
    if first.outcome.has_covariates or not reference.contrasts_means:
        variances = [each.variance_if_independent(reference) for each in analyses]
        robust = np.mean([each.variance for each in variances]) / span**2
        binomial = (risks * (1 - risks) / sizes).sum(axis=1).mean()
        if not (robust > 0 and binomial > 0):
            return wald
        sizes, degrees = sizes / max(robust / binomial, LEAST_VARIANCE_RATIO), variances[0].degrees_of_freedom
    sizes, design_degrees = first.sample.design.effective_sizes(analyses, sizes)
    degrees = degrees if math.isinf(design_degrees) else design_degrees
    return ScoreTest("score", wald.pooled, wald.confidence, wald.estimand, wald.mean, risks, sizes, degrees, span)


def as_normal(statistic: float, degrees_of_freedom: float) -> float:
    """Through the nearer tail, which keeps its digits."""
    if math.isinf(degrees_of_freedom):
        return statistic
    return math.copysign(special.ndtri(special.stdtr(degrees_of_freedom, -abs(statistic))), statistic)
