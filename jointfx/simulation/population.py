"""A population of possible participants, and trials drawn from it."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtr, ndtri

from jointfx.core.estimands import Arms, Estimand
from jointfx.core.trial import Trial, Variable
from jointfx.simulation.clustering import Clustering
from jointfx.simulation.shapes import Normal, Shape


@dataclass(frozen=True, eq=False)
class Margin:
    """One endpoint's distribution: a standardized error, moved by treatment, then scaled or cut into levels."""

    variable: Variable
    effect: float  # in standard deviations given arm and covariates
    mean: float = 0.0  # in the control arm
    sd: float = 1.0
    thresholds: tuple[float, ...] = ()
    shape: Shape = field(default_factory=Normal)
    offsets: np.ndarray = field(default_factory=lambda: np.zeros(1))  # what covariates add to the error, by participant

    @property
    def latent_effect(self) -> float:
        return self.effect

    def values(self, normal: np.ndarray, arm: np.ndarray | int) -> np.ndarray:
        latent = self.shape(normal) + self.effect * arm
        if not self.variable.family.is_latent:
            return self.mean + self.sd * latent
        return np.searchsorted(self.thresholds, latent).astype(float)

    def censoring_times(self, arm: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """From (2, n) uniform numbers, which all of a participant's endpoints share."""
        return np.full(len(arm), np.inf)

    def probabilities(self, arm: int) -> np.ndarray:
        """Of each level of a categorical endpoint."""
        cuts = np.array([-np.inf, *self.thresholds, np.inf]) - self.effect * arm
        return np.diff(ndtr(cuts - self.offsets[:, None]).mean(axis=0))

    def contrast(self, estimand: Estimand) -> float:
        """The estimand's true value on its working scale."""
        if self.variable.family.is_latent:
            distributions = np.array([[self.probabilities(0), self.probabilities(1)]])
        else:
            distributions = np.array([[[0.0], [self.effect * self.sd]]])
        return float(estimand.contrast(Arms(distributions, np.array([self.effect])))[0]) if self.effect else 0.0

    def true_value(self, estimand: Estimand) -> float:
        # Twelve digits are exact enough, and leave no rounding error in a stated 0.1.
        return float(f"{estimand.natural(self.contrast(estimand)):.12g}")

    def with_effect(self, effect: float, share_treated: float) -> "Margin":
        """Each level stays as common in the whole trial as it was.

        Holding the control arm fixed would, with a rare event, test no effect on far fewer events than the trial had.
        """

        def share_below(threshold: float, effect: float) -> float:
            cuts = threshold - self.offsets
            return ((1 - share_treated) * ndtr(cuts) + share_treated * ndtr(cuts - effect)).mean()

        def moved(threshold: float) -> float:
            reach, share = abs(effect - self.effect) + 1, share_below(threshold, self.effect)
            return brentq(lambda other: share_below(other, effect) - share, threshold - reach, threshold + reach)

        return replace(self, effect=effect, thresholds=tuple(map(moved, self.thresholds)))


@dataclass(frozen=True)
class Dropout:
    """In one arm, `endpoint` goes missing with log odds `intercept + slope * value of driver`."""

    endpoint: int
    arm: int
    driver: int
    intercept: float
    slope: float


@dataclass(frozen=True, eq=False)
class Population:
    margins: tuple[Margin, ...]  # the primary endpoint first
    correlation: tuple[tuple[float, ...], ...]  # of the errors
    clustering: Clustering | None = field(default=None, kw_only=True)

    @property
    def has_missing_values(self) -> bool:
        raise NotImplementedError

    def without_missing_values(self) -> "Population":
        """Values go missing last, so the same random numbers give the same trials, complete."""
        raise NotImplementedError

    def draw_trial(self, n_control: int, n_treated: int, rng: np.random.Generator) -> Trial:
        """With so many units of randomization: participants, or clusters."""
        raise NotImplementedError

    def _censor(self, outcomes: np.ndarray, arm: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Cut the times among `outcomes` short, in place, and say which were."""
        if not any(margin.variable.family.is_censored for margin in self.margins):
            return np.zeros(outcomes.shape, bool)
        uniforms = 1 - rng.random((2, len(arm)))
        limits = np.column_stack([margin.censoring_times(arm, uniforms) for margin in self.margins])
        censored = outcomes > limits
        outcomes[censored] = limits[censored]
        return censored


@dataclass(frozen=True, eq=False)
class NormalPopulation(Population):
    """Each error is an increasing function of a normal variable."""

    normal_correlation: tuple[tuple[float, ...], ...]
    dropouts: tuple[Dropout, ...] = ()

    @property
    def has_missing_values(self) -> bool:
        return bool(self.dropouts)

    def without_missing_values(self) -> "NormalPopulation":
        return replace(self, dropouts=())

    def draw_trial(self, n_control: int, n_treated: int, rng: np.random.Generator) -> Trial:
        def draw_normals(count: int) -> np.ndarray:
            return np.linalg.cholesky(self.normal_correlation) @ rng.standard_normal((len(self.margins), count))

        arm, labels = np.repeat([0, 1], [n_control, n_treated]), None
        normals = draw_normals(len(arm))
        if self.clustering:
            labels = np.arange(len(arm)).repeat(self.clustering.draw_sizes(len(arm), rng))
            arm, normals = arm[labels], self.clustering.mixed(draw_normals(len(labels)).T, normals.T[labels]).T
        complete = np.column_stack([m.values(z, arm) for m, z in zip(self.margins, normals, strict=True)])
        censored, outcomes = self._censor(complete, arm, rng), complete.copy()
        for rule in self.dropouts:
            chance = expit(rule.intercept + rule.slope * complete[:, rule.driver])
            outcomes[(arm == rule.arm) & (rng.random(len(arm)) < chance), rule.endpoint] = np.nan
        trial = Trial.of(arm, outcomes, tuple(margin.variable for margin in self.margins), censored=censored)
        return replace(trial, cluster_labels=labels)


def as_rows(matrix: np.ndarray) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, matrix.tolist()))


def dropout_intercept(share: float, slope: float, driver: Margin, arm: int) -> float:
    """The intercept at which `share` of the arm is expected to go missing."""
    quantiles = ndtri((np.arange(10_000) + 0.5) / 10_000)
    log_odds = slope * driver.values(quantiles, arm)
    low, high = logit(share) - log_odds.max() - 1, logit(share) - log_odds.min() + 1
    return brentq(lambda intercept: expit(intercept + log_odds).mean() - share, low, high)
