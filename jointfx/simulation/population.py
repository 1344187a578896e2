"""A population of possible participants, and trials drawn from it."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtr, ndtri

from jointfx.core.estimands import Arms, Estimand
from jointfx.core.trial import Trial, Variable
from jointfx.simulation.shapes import Normal, Shape


@dataclass(frozen=True)
class Margin:
    """One endpoint's distribution: a standardized error, moved by treatment, then scaled or cut into levels."""

    variable: Variable
    effect: float  # in within-arm standard deviations
    mean: float = 0.0  # in the control arm
    sd: float = 1.0
    thresholds: tuple[float, ...] = ()
    shape: Shape = field(default_factory=Normal)

    def values(self, normal: np.ndarray, arm: np.ndarray | int) -> np.ndarray:
        latent = self.shape(normal) + self.effect * arm
        if not self.variable.family.is_latent:
            return self.mean + self.sd * latent
        return np.searchsorted(self.thresholds, latent).astype(float)

    def probabilities(self, arm: int) -> np.ndarray:
        """Of each level of a categorical endpoint."""
        return np.diff(ndtr(np.array([-np.inf, *self.thresholds, np.inf]) - self.effect * arm))

    def true_value(self, estimand: Estimand) -> float:
        if self.variable.family.is_latent:
            distributions = np.array([[self.probabilities(0), self.probabilities(1)]])
        else:
            distributions = np.array([[[0.0], [self.effect * self.sd]]])
        value = estimand.natural(estimand.contrast(Arms(distributions, np.array([self.effect]))))[0]
        # Twelve digits are exact enough, and leave no rounding error in a stated 0.1 or a null of 0.5.
        return float(f"{value:.12g}")


@dataclass(frozen=True)
class Dropout:
    """In one arm, `endpoint` goes missing with log odds `intercept + slope * value of driver`."""

    endpoint: int
    arm: int
    driver: int
    intercept: float
    slope: float


@dataclass(frozen=True)
class Population:
    margins: tuple[Margin, ...]  # the primary endpoint first
    correlation: tuple[tuple[float, ...], ...]  # of the errors, within arm
    normal_correlation: tuple[tuple[float, ...], ...]  # of the normals behind them
    dropouts: tuple[Dropout, ...] = ()

    def draw_trial(self, n_control: int, n_treated: int, rng: np.random.Generator) -> Trial:
        arm = np.repeat([0, 1], [n_control, n_treated])
        normals = np.linalg.cholesky(self.normal_correlation) @ rng.standard_normal((len(self.margins), len(arm)))
        complete = np.column_stack([m.values(z, arm) for m, z in zip(self.margins, normals, strict=True)])
        outcomes = complete.copy()
        for rule in self.dropouts:
            chance = expit(rule.intercept + rule.slope * complete[:, rule.driver])
            outcomes[(arm == rule.arm) & (rng.random(len(arm)) < chance), rule.endpoint] = np.nan
        return Trial.of(arm, outcomes, tuple(margin.variable for margin in self.margins))


def as_rows(matrix: np.ndarray) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, matrix.tolist()))


def dropout_intercept(share: float, slope: float, driver: Margin, arm: int) -> float:
    """The intercept at which `share` of the arm is expected to go missing."""
    quantiles = ndtri((np.arange(10_000) + 0.5) / 10_000)
    log_odds = slope * driver.values(quantiles, arm)
    low, high = logit(share) - log_odds.max() - 1, logit(share) - log_odds.min() + 1
    return brentq(lambda intercept: expit(intercept + log_odds).mean() - share, low, high)
