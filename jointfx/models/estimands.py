"""Contrasts of the two arms. Ratios are handled as logarithms, so that zero always means no effect."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

RATIOS = ("risk_ratio", "odds_ratio")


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

    def contrasts(self, estimands: Sequence[str]) -> np.ndarray:
        """(batch, estimands)"""
        return np.column_stack(
            [self.probit if name == "probit_coefficient" else contrast(name, self.distributions) for name in estimands]
        )


def contrast(estimand: str, distributions: np.ndarray) -> np.ndarray:
    if estimand == "concordance":
        return (distributions[:, 1] * _midranks(distributions[:, 0])).sum(axis=1) - 0.5
    values = distributions[..., -1]
    with np.errstate(divide="ignore", invalid="ignore"):
        if estimand in RATIOS:
            values = np.log(values) if estimand == "risk_ratio" else special.logit(values)
        return values[:, 1] - values[:, 0]


def contrast_slopes(estimands: Sequence[str], distributions: np.ndarray) -> np.ndarray:
    """(batch, estimands, 2, levels): derivatives in the distributions; zero where a ratio is not finite."""
    slopes = np.zeros((len(distributions), len(estimands), *distributions.shape[1:]))
    risks = distributions[..., -1]
    for e, estimand in enumerate(estimands):
        if estimand == "concordance":
            slopes[:, e, 0], slopes[:, e, 1] = 1 - _midranks(distributions[:, 1]), _midranks(distributions[:, 0])
        elif estimand != "probit_coefficient":
            divisor = {"risk_ratio": risks, "odds_ratio": risks * (1 - risks)}.get(estimand, np.ones_like(risks))
            slopes[:, e, :, -1] = np.divide([-1.0, 1.0], divisor, out=np.zeros_like(risks), where=divisor > 0)
    return slopes


def natural(estimand: str, value: float | np.ndarray) -> np.ndarray:
    """A contrast on the scale on which it is reported."""
    with np.errstate(over="ignore"):
        return np.exp(value) if estimand in RATIOS else np.add(value, 0.5 if estimand == "concordance" else 0.0)


def no_effect(estimand: str) -> float:
    """On the scale on which the estimand is reported."""
    return float(natural(estimand, 0.0))


def _midranks(probabilities: np.ndarray) -> np.ndarray:
    return probabilities.cumsum(axis=1) - probabilities / 2
