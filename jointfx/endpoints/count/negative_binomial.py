"""The negative binomial distribution: the regression that plans name for a count, and a count's simulated margin.

A count with mean m has the variance m + dispersion * m^2. With no dispersion it is Poisson.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from jointfx.core.caching import cached_property
from jointfx.core.estimands import Arms, Estimand
from jointfx.core.roots import root
from jointfx.core.trial import Trial
from jointfx.core.wording import quoted
from jointfx.endpoints.count.rates import exposure_of
from jointfx.estimators.regression.fitting import (
    Evaluation,
    ModelFit,
    NoEstimate,
    NotConverged,
    PlannedModel,
    Predictors,
    last_coefficient,
    maximize,
)
from jointfx.simulation.population import LatentMargin, Margin, latent_share, normal_quantiles

MOST_DISPERSION = 1e4
MOST_ROUNDS = 100
MOST_SIMULATED = 1_000_000  # events of one participant
FARTHEST = 1e-12  # the upper tail that is left out


class NegativeBinomial(PlannedModel):
    name = "negative_binomial"
    estimand = "conditional_rate_ratio"
    phrase = "negative binomial regression"
    details = "with the logarithm of any exposure as an offset and a Wald interval"

    def fit(self, trial: Trial, predictors: Predictors, by_visit: Sequence[str]) -> ModelFit:
        """The coefficients and the dispersion in turn. They are orthogonal, so few rounds are needed.

        The standard error is from the expected information at that dispersion, as in R's `MASS::glm.nb`.
        """
        counts, exposure, design = trial.outcomes[:, 0], exposure_of(trial, 0), predictors.with_intercept
        if not counts.any():
            raise NoEstimate("nobody had an event.")
        point, dispersion = np.append(math.log(counts.sum() / exposure.sum()), np.zeros(design.shape[1] - 1)), 0.0
        for _ in range(MOST_ROUNDS):
            point, at = maximize(partial(_evaluate, counts, exposure, design, dispersion), point, trial.n)
            means = exposure * np.exp(design @ point)
            dispersion, before = likeliest_dispersion(counts, means), dispersion
            if math.isclose(dispersion, before, rel_tol=1e-7):
                break
        else:
            raise NotConverged(point)
        residuals = (counts - means) / (1 + dispersion * means)
        expected = (design.T * (means / (1 + dispersion * means))) @ design
        at = at._replace(information=expected)
        return last_coefficient(predictors, point, at, design * residuals[:, None], residuals)._replace(
            dispersion=dispersion
        )


def _evaluate(
    counts: np.ndarray, exposure: np.ndarray, design: np.ndarray, dispersion: float, point: np.ndarray
) -> Evaluation | None:
    means = exposure * np.exp(design @ point)
    spread, log_likelihood = 1 + dispersion * means, _log_probabilities(counts, means, dispersion).sum()
    information = (design.T * (means * (1 + dispersion * counts) / spread**2)) @ design
    return (
        Evaluation(log_likelihood, (counts - means) / spread @ design, information)
        if np.isfinite(log_likelihood)
        else None
    )


def _log_probabilities(counts: np.ndarray, means: np.ndarray | float, dispersion: float) -> np.ndarray:
    if not dispersion:
        return special.xlogy(counts, means) - means - special.gammaln(counts + 1)
    size = 1 / dispersion
    ways = -special.betaln(size, counts + 1) - np.log(size + counts)
    return ways + special.xlogy(counts, dispersion * means) - (size + counts) * np.log1p(dispersion * means)


def likeliest_dispersion(counts: np.ndarray, means: np.ndarray) -> float:
    """Zero if the counts vary no more than Poisson ones."""

    def score(log_dispersion: float) -> float:
        """In the size, 1 / dispersion, and times its square so as to keep a limit at the Poisson end."""
        size = math.exp(-log_dispersion)
        terms = special.digamma(counts + size) - special.digamma(size) - np.log1p(means / size)
        return float((terms + (means - counts) / (size + means)).sum()) * size**2

    # Rounding error hides the score where the dispersion adds less than a ten thousandth to the variance.
    low, high = math.log(1e-4 / max(means.mean(), 1.0)), math.log(MOST_DISPERSION)
    if score(low) >= 0:
        return 0.0
    return math.exp(high if score(high) <= 0 else root(score, low, high, tolerance=1e-10))


@dataclass(frozen=True, eq=False, kw_only=True)
class CountMargin(LatentMargin):
    """`mean` is the control arm's rate, and `effect` the log rate ratio over a count's coefficient of variation.

    The normal error gives the count in the longest exposure. In a shorter one, each event is kept by chance.
    """

    dispersion: float
    longest: float = 1.0  # exposure
    exposures: tuple[np.ndarray, np.ndarray] | None = None  # each arm's, ascending and equally likely
    variation: float  # the SD of a count over its mean

    @property
    def is_followed(self) -> bool:  # type: ignore[override]
        return self.exposures is not None

    @property
    def rates(self) -> np.ndarray:
        with np.errstate(over="ignore"):
            return self.mean * np.exp([0.0, self.effect * self.variation])

    @property
    def obstacle(self) -> str | None:
        if self._reach(self.rates.max() * self.longest) < MOST_SIMULATED:
            return None
        return f"{quoted(self.variable.name)} would run to millions of events. Give it `type: continuous`."

    def _reach(self, mean: float) -> float:
        return mean + 10 * math.sqrt(mean) - math.log(FARTHEST) * (1 + self.dispersion * mean)

    @cached_property
    def _distributions(self) -> list[np.ndarray]:
        """Each arm's chance of fewer than 0, 1, 2, ... events in the longest exposure."""
        means = self.rates * self.longest
        counts = np.arange(math.ceil(min(self._reach(means.max()), 10 * MOST_SIMULATED)))
        return [np.append(0, np.exp(_log_probabilities(counts, mean, self.dispersion)).cumsum()) for mean in means]

    @cached_property
    def _normal_scores(self) -> tuple[np.ndarray, np.ndarray]:
        """A grid of errors plus offsets, and their normal scores."""
        offsets = np.quantile(self.offsets, (np.arange(2000) + 0.5) / 2000)
        grid = np.linspace(offsets[0] - 6, offsets[-1] + 6, 400)
        return grid, special.ndtri(special.ndtr(grid[:, None] - offsets).mean(axis=1))

    def values(self, normal: np.ndarray, arm: np.ndarray | int) -> np.ndarray:
        """Counts plus a uniform fraction from -1/2 to 1/2, which `observed` uses up."""
        uniform = special.ndtr(np.interp(normal, *self._normal_scores) if self.offsets.any() else normal)
        control, treated = (np.interp(uniform, below, np.arange(len(below))) for below in self._distributions)
        return np.where(arm, treated, control) - 0.5

    def observed(self, values: np.ndarray, arm: np.ndarray, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        counts, chances = np.divmod(values + 0.5, 1)
        if self.exposures is None:
            return counts, np.zeros(len(counts))
        # The number that censors a time early gives a short exposure.
        control, treated = (own[((1 - uniforms[1]) * len(own)).astype(int)] for own in self.exposures)
        exposure = np.where(arm, treated, control)
        return _binomial_quantiles(chances, counts.astype(np.int64), exposure / self.longest), exposure

    def contrast(self, estimand: Estimand) -> float:
        return float(estimand.contrast(Arms(self.rates[None, :, None], np.zeros(1)))[0]) if self.effect else 0.0

    def with_effect(self, effect: float, share_treated: float) -> Margin:
        """The whole trial's rate stays as it was."""
        shares, moved = np.array([1 - share_treated, share_treated]), replace(self, effect=effect)
        return replace(moved, mean=self.mean * (shares @ self.rates) / (shares @ moved.rates))

    def shared_variance(self, icc: float) -> float:
        return latent_share(icc, self.values(normal_quantiles(), 0).round())


def _binomial_quantiles(chances: np.ndarray, trials: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """By bisection."""
    low, high = np.zeros_like(trials), trials.copy()
    while (low < high).any():
        middle = (low + high) // 2
        is_enough = (middle == trials) | (special.bdtr(middle, trials.clip(1), probabilities) >= chances)
        low, high = np.where(is_enough, low, middle + 1), np.where(is_enough, middle, high)
    return low.astype(float)
