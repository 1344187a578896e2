"""A population of possible participants, alone or in clusters, and trials drawn from it."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from numpy.polynomial import hermite_e
from scipy.special import expit, factorial, logit, ndtr, ndtri

from jointfx.core.design import Design, design_for
from jointfx.core.estimands import Arms, Estimand
from jointfx.core.roots import root
from jointfx.core.trial import Trial, Variable, responders_of
from jointfx.core.wording import quoted
from jointfx.models.outcome import LARGEST_PROBIT
from jointfx.simulation.shapes import Normal, Shape

QUANTILES, HERMITE_TERMS = 20_000, 12
LARGEST_SHARE = 0.99


@dataclass(frozen=True)
class Clustering:
    mean_size: float
    shares: tuple[float, ...]  # of each standardized error's variance that is its cluster's
    size_cv: float = 0.0

    def draw_sizes(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """One more than a gamma variable, rounded up or down at random so as to keep the mean."""
        mean, sd = self.mean_size - 1, self.mean_size * self.size_cv
        beyond_one = rng.gamma((mean / sd) ** 2, sd**2 / mean, count) if sd and mean else np.full(count, mean)
        return 1 + np.floor(beyond_one + rng.random(count)).astype(np.int64)

    def mixed(self, own: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """From two independent (n, errors) arrays of one distribution, the second the same throughout a cluster."""
        return np.sqrt(1 - np.array(self.shares)) * own + np.sqrt(self.shares) * shared


def normal_quantiles() -> np.ndarray:
    return ndtri((np.arange(QUANTILES) + 0.5) / QUANTILES)


def latent_share(icc: float, values: np.ndarray) -> float:
    """The normal variable's ICC at which an endpoint, with these values at `normal_quantiles`, has this one.

    By Mehler's formula, the endpoint's correlation is a power series in the normal variable's.
    """
    terms = (values - values.mean()) @ hermite_e.hermevander(normal_quantiles(), HERMITE_TERMS) / QUANTILES
    series = np.polynomial.Polynomial(terms**2 / factorial(np.arange(HERMITE_TERMS + 1)) / values.var())
    if series(LARGEST_SHARE) <= icc:
        return LARGEST_SHARE
    return root(lambda share: series(share) - icc, 0, LARGEST_SHARE) if icc > 1e-9 else 0.0


@dataclass(frozen=True, eq=False)
class Margin:
    """One endpoint's distribution: a standardized error, moved by treatment, then scaled."""

    variable: Variable
    effect: float  # in standard deviations given arm and covariates
    mean: float = 0.0  # in the control arm
    sd: float = 1.0
    thresholds: tuple[float, ...] = ()
    shape: Shape = field(default_factory=Normal)
    offsets: np.ndarray = field(default_factory=lambda: np.zeros(1))  # what covariates add to the error, by participant
    is_followed: ClassVar[bool] = False  # what is observed of it depends on how long a participant is followed

    @property
    def latent_effect(self) -> float:
        return self.effect

    @property
    def obstacle(self) -> str | None:
        """Why no trial can be drawn from it, with the cure."""
        return None

    def values(self, normal: np.ndarray, arm: np.ndarray | int) -> np.ndarray:
        return self.mean + self.sd * (self.shape(normal) + self.effect * arm)

    def observed(self, values: np.ndarray, arm: np.ndarray, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its values and their companions. The (2, n) uniform numbers of follow-up are the same for all endpoints."""
        return values, np.zeros(len(values))

    def contrast(self, estimand: Estimand) -> float:
        """The estimand's true value on its working scale."""
        means = self.mean + np.array([[[0.0], [self.effect * self.sd]]])
        return float(estimand.contrast(Arms(means, np.array([self.effect])))[0]) if self.effect else 0.0

    def true_value(self, estimand: Estimand) -> float:
        # Twelve digits are exact enough, and leave no rounding error in a stated 0.1.
        return float(f"{estimand.natural(self.contrast(estimand)):.12g}")

    def with_effect(self, effect: float, share_treated: float) -> "Margin":
        return replace(self, effect=effect)

    def effect_for(self, contrast: float, estimand: Estimand, share_treated: float) -> float:
        """The effect, in residual SDs, at which the estimand has this value."""
        return float(estimand.inverse_link(estimand.link(np.array(self.mean)) + contrast) - self.mean) / self.sd

    def shared_variance(self, icc: float) -> float:
        """The normal error's ICC at which the endpoint, as it is observed in the control arm, has this one."""
        return latent_share(icc, self.values(normal_quantiles(), 0))


class LatentMargin(Margin):
    """The moved error is not observed itself."""

    def effect_for(self, contrast: float, estimand: Estimand, share_treated: float) -> float:
        """An infinite one is as observed."""

        def excess(effect: float) -> float:
            return self.with_effect(effect, share_treated).contrast(estimand) - contrast

        for bound in (1.0, 3.0, LARGEST_PROBIT):
            if excess(-bound) * excess(bound) < 0:
                return root(excess, -bound, bound)
        return self.effect


class LevelMargin(LatentMargin):
    """It is cut at thresholds."""

    @classmethod
    def of(cls, variable: Variable, effect: float, thresholds: np.ndarray, offsets: np.ndarray | None = None) -> Margin:
        numbered = replace(variable, levels=tuple(map(str, range(len(thresholds) + 1))))
        offsets = np.zeros(1) if offsets is None else offsets
        return cls(numbered, effect, thresholds=tuple(thresholds.tolist()), offsets=offsets)

    @property
    def obstacle(self) -> str | None:
        if max(self.probabilities(1)) <= 1 - 1e-9:
            return None
        return (
            f"the effect puts every treated participant at one level of {quoted(self.variable.name)}. It is a probit "
            "coefficient, in latent standard deviations; give a smaller one."
        )

    def values(self, normal: np.ndarray, arm: np.ndarray | int) -> np.ndarray:
        return np.searchsorted(self.thresholds, normal + self.effect * arm).astype(float)

    def probabilities(self, arm: int) -> np.ndarray:
        cuts = np.array([-np.inf, *self.thresholds, np.inf]) - self.effect * arm
        return np.diff(ndtr(cuts - self.offsets[:, None]).mean(axis=0))

    def contrast(self, estimand: Estimand) -> float:
        distributions = np.array([[self.probabilities(0), self.probabilities(1)]])
        return float(estimand.contrast(Arms(distributions, np.array([self.effect])))[0]) if self.effect else 0.0

    def with_effect(self, effect: float, share_treated: float) -> "Margin":
        """Each level stays as common in the whole trial as it was.

        Holding the control arm fixed would, with a rare event, test no effect on far fewer events than the trial had.
        """

        def share_below(threshold: float, effect: float) -> float:
            cuts = threshold - self.offsets
            return ((1 - share_treated) * ndtr(cuts) + share_treated * ndtr(cuts - effect)).mean()

        def moved(threshold: float) -> float:
            reach, share = abs(effect - self.effect) + 1, share_below(threshold, self.effect)
            return root(lambda other: share_below(other, effect) - share, threshold - reach, threshold + reach)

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
    def design(self) -> type[Design]:
        """Of every trial that is drawn, whatever its groups' sizes turn out to be."""
        return design_for(has_groups=bool(self.clustering and self.clustering.mean_size > 1))

    @property
    def has_baseline(self) -> bool:
        """Covariates or strata."""
        return False

    @property
    def has_missing_values(self) -> bool:
        raise NotImplementedError

    def without_missing_values(self) -> "Population":
        """Values go missing last, so the same random numbers give the same trials, complete."""
        raise NotImplementedError

    def draw_trial(self, n_control: int, n_treated: int, rng: np.random.Generator) -> Trial:
        """With so many units of randomization: participants, or clusters."""
        raise NotImplementedError

    def _observe(self, outcomes: np.ndarray, arm: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Change `outcomes`, in place, to what follow-up shows of them, and give their companions."""
        is_followed = any(margin.is_followed for margin in self.margins)
        uniforms, companions = 1 - rng.random((2, len(arm) * is_followed)), np.zeros(outcomes.shape)
        for j, margin in enumerate(self.margins):
            outcomes[:, j], companions[:, j] = margin.observed(outcomes[:, j], arm, uniforms)
        return companions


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
        variables = tuple(margin.variable for margin in self.margins)
        for each in (responders := responders_of(variables)):
            complete[:, each.endpoint] = each.cut.responders(complete[:, each.score])
        companions, outcomes = self._observe(complete, arm, rng), complete.copy()
        scores = {each.endpoint: each.score for each in responders}
        for rule in self.dropouts:
            chance = expit(rule.intercept + rule.slope * complete[:, rule.driver])
            lost = (arm == rule.arm) & (rng.random(len(arm)) < chance)
            outcomes[lost, scores.get(rule.endpoint, rule.endpoint)] = np.nan
        for each in responders:
            outcomes[np.isnan(outcomes[:, each.score]), each.endpoint] = np.nan
        trial = Trial.of(arm, outcomes, variables, companions=companions)
        return replace(trial, design=self.design(np.zeros_like(arm), labels))


def as_rows(matrix: np.ndarray) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, matrix.tolist()))


def dropout_intercept(share: float, slope: float, driver: Margin, arm: int) -> float:
    """The intercept at which `share` of the arm is expected to go missing."""
    quantiles = ndtri((np.arange(10_000) + 0.5) / 10_000)
    log_odds = slope * driver.values(quantiles, arm)
    low, high = logit(share) - log_odds.max() - 1, logit(share) - log_odds.min() + 1
    return root(lambda intercept: expit(intercept + log_odds).mean() - share, low, high)
