"""Contrasts of the two arms. Inference is on a working scale on which zero is no effect: the logarithm for ratios."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from jointfx.core.families import Family
from jointfx.core.registry import Registry


@dataclass(frozen=True, eq=False)
class Arms:
    """What a model says of an endpoint under control and under treatment."""

    distributions: np.ndarray  # (batch, 2, levels) probabilities; a continuous endpoint's mean counts as one level
    probit: np.ndarray  # (batch,) the probit coefficient, NaN where there is none

    @property
    def means(self) -> np.ndarray:
        """(batch, 2) means, risks or mean levels."""
        levels = self.distributions.shape[2]
        return self.distributions[..., 0] if levels == 1 else self.distributions @ np.arange(levels)


class Estimand(ABC):
    """By default, link(treated mean) - link(control mean) with the identity as link.

    Every standard error comes from the arms' influences and `gradient`, by the delta method.
    """

    name: str
    no_effect = 0.0  # on the scale on which it is reported
    is_ratio = False
    is_coefficient = False  # of a regression, and so conditional on the covariates
    averages_risks = False  # an average of models is the contrast of their averaged risks
    contrasts_means = True  # the arms' means or risks, through `link`
    needs_horizon = True  # if the primary endpoint is a time to an event
    limits = (-math.inf, math.inf)  # of its values as they are reported
    is_of_regression = False  # only `regression` reports it, and no spec lists it
    marginal: str | None = None  # of such a ratio: the one that it equals without covariates and strata
    title = "{estimand}, {treated} minus {control}"
    unadjusted: str  # how the saturated estimate is made, in a methods section
    adjusted: str

    def __init_subclass__(cls) -> None:
        """Without its derivative, a new link or contrast would quietly keep the old one's standard error."""
        for method, needed in (("link", ("inverse_link", "mean_slope")), ("contrast", ("gradient",))):
            if method in vars(cls) and (lacking := [name for name in needed if name not in vars(cls)]):
                raise TypeError(f"{cls.__name__} defines {method}, and so must define {', '.join(lacking)}.")

    @property
    def label(self) -> str:
        return self.name.replace("_", " ")

    @abstractmethod
    def suits(self, family: Family) -> bool: ...

    def link(self, means: np.ndarray) -> np.ndarray:
        return means

    def inverse_link(self, linked: Any) -> Any:
        return linked

    def mean_slope(self, means: np.ndarray) -> np.ndarray:
        """The derivative of the mean in its link."""
        return means**0

    def by_arm(self, arms: Arms) -> np.ndarray:
        """(batch, 2): what is contrasted."""
        return arms.distributions[..., -1]

    def contrast(self, arms: Arms) -> np.ndarray:
        """(batch,) on the working scale."""
        with np.errstate(divide="ignore", invalid="ignore"):
            linked = self.link(self.by_arm(arms))
            return linked[:, 1] - linked[:, 0]

    def gradient(self, distributions: np.ndarray) -> np.ndarray:
        """(batch, 2, levels): the contrast's derivatives in the distributions; zero where it is not finite."""
        gradient = np.zeros(distributions.shape)
        slopes = self.mean_slope(distributions[..., -1])
        gradient[..., -1] = np.divide([-1.0, 1.0], slopes, out=np.zeros_like(slopes), where=slopes != 0)
        return gradient

    def skews_like_a_mean(self, mean: float) -> bool:
        """Whether its standard error grows along the estimate's long tail. That of a rare event's logarithm falls."""
        return not (self.is_ratio or self.is_coefficient)

    def stabilized(self, estimates: np.ndarray, std_errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From how they are reported to a scale on which the standard error hardly follows the estimate."""
        return np.log(estimates) if self.is_ratio else estimates, std_errors

    def natural(self, value: float | np.ndarray) -> np.ndarray:
        """From the working scale to the one on which it is reported."""
        with np.errstate(over="ignore"):
            return np.exp(value) if self.is_ratio else np.add(value, self.no_effect)

    def working(self, value: float) -> float:
        """The inverse of `natural`."""
        return math.log(value) if self.is_ratio else value - self.no_effect

    def shares_scale_with(self, name: str) -> bool:
        """Whether a margin for that estimand is one for this too."""
        return name in (self.name, self.marginal)


class Ratio(Estimand):
    """Treated over control, with the logarithm as link."""

    no_effect = 1.0
    limits = (0.0, math.inf)
    is_ratio = True
    title = "{estimand}, {treated} over {control}"

    def link(self, means: np.ndarray) -> np.ndarray:
        return np.log(means)

    def inverse_link(self, linked: Any) -> Any:
        return np.exp(linked)

    def mean_slope(self, means: np.ndarray) -> np.ndarray:
        return means


class MeanDifference(Estimand):
    name = "mean_difference"
    unadjusted = "the difference in arm means"
    adjusted = "analysis of covariance"

    def suits(self, family: Family) -> bool:
        return family.effect_scale == "mean_difference"


class RiskDifference(Estimand):
    name = "risk_difference"
    limits = (-1.0, 1.0)
    unadjusted = "the arms' proportions"
    adjusted = "standardized logistic regression"

    def suits(self, family: Family) -> bool:
        return family.has_risk


class RiskRatio(Ratio, RiskDifference):
    name = "risk_ratio"
    averages_risks = True

    def skews_like_a_mean(self, mean: float) -> bool:
        return mean > 0.5


class OddsRatio(RiskRatio):
    name = "odds_ratio"

    def skews_like_a_mean(self, mean: float) -> bool:
        return False

    def suits(self, family: Family) -> bool:
        return family.has_event

    def link(self, means: np.ndarray) -> np.ndarray:
        return special.logit(means)

    def inverse_link(self, linked: Any) -> Any:
        return special.expit(linked)

    def mean_slope(self, means: np.ndarray) -> np.ndarray:
        return means * (1 - means)


class Concordance(Estimand):
    """P(treated > control) + P(tie) / 2."""

    name = "concordance"
    no_effect = 0.5
    limits = (0.0, 1.0)
    title = "{estimand}: chance that {treated} scores above {control} (ties half)"
    unadjusted = "the Mann-Whitney probability"
    adjusted = "standardized ordered probit regression, corrected by each arm's mean residual"

    def suits(self, family: Family) -> bool:
        return family.is_ordinal

    def contrast(self, arms: Arms) -> np.ndarray:
        control, treated = arms.distributions.swapaxes(0, 1)
        return (treated * _midranks(control)).sum(axis=1) - self.no_effect

    def gradient(self, distributions: np.ndarray) -> np.ndarray:
        control, treated = distributions.swapaxes(0, 1)
        return np.stack([1 - _midranks(treated), _midranks(control)], axis=1)

    def stabilized(self, estimates: np.ndarray, std_errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return special.logit(estimates), std_errors / (estimates * (1 - estimates))


class ProbitCoefficient(Estimand):
    name = "probit_coefficient"
    is_coefficient = True
    title = "{estimand}, {treated} against {control}"
    unadjusted = adjusted = "(ordered) probit regression"

    def suits(self, family: Family) -> bool:
        return family.has_levels

    def link(self, means: np.ndarray) -> np.ndarray:
        return special.ndtri(means)

    def inverse_link(self, linked: Any) -> Any:
        return special.ndtr(linked)

    def mean_slope(self, means: np.ndarray) -> np.ndarray:
        return np.exp(-0.5 * special.ndtri(means) ** 2) / np.sqrt(2 * np.pi)

    def contrast(self, arms: Arms) -> np.ndarray:
        return arms.probit

    def gradient(self, distributions: np.ndarray) -> np.ndarray:
        return np.zeros(distributions.shape)


class RegressionRatio(Ratio):
    """The exponential of the treated arm's coefficient in `regression`, which is given the covariates."""

    is_coefficient = is_of_regression = True
    contrasts_means = needs_horizon = False
    unadjusted = adjusted = "regression"

    def __init__(self, name: str, marginal: str | None = None) -> None:
        self.name, self.marginal = name, marginal

    def suits(self, family: Family) -> bool:
        return False


def _midranks(probabilities: np.ndarray) -> np.ndarray:
    return probabilities.cumsum(axis=1) - probabilities / 2


ESTIMANDS: Registry[Estimand] = Registry(
    MeanDifference(),
    "jointfx.endpoints.survival.family:HAZARD_RATIO",
    RiskDifference(),
    RiskRatio(),
    OddsRatio(),
    "jointfx.endpoints.survival.family:RESTRICTED_MEAN_DIFFERENCE",
    Concordance(),
    ProbitCoefficient(),
    "jointfx.endpoints.count.rates:RATE_RATIO",
    "jointfx.endpoints.count.rates:RATE_DIFFERENCE",
    RegressionRatio("conditional_rate_ratio", "rate_ratio"),
    RegressionRatio("conditional_odds_ratio", "odds_ratio"),
    RegressionRatio("common_odds_ratio"),
    RegressionRatio("conditional_hazard_ratio", "hazard_ratio"),
)


def estimands_for(family: Family) -> tuple[str, ...]:
    """The first is the default."""
    return tuple(name for name, estimand in ESTIMANDS.items() if estimand.suits(family))


def default_estimand(family: Family) -> Estimand:
    return ESTIMANDS[estimands_for(family)[0]]


def reference_for(estimand: Estimand, family: Family) -> Estimand:
    """Contrasts of the same pair of means have one hypothesis of no effect. The first of them stands for all."""
    if not estimand.contrasts_means:
        return estimand
    return next(each for each in ESTIMANDS.values() if each.suits(family) and each.contrasts_means)
