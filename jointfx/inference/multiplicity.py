"""Several tests at once: Holm's adjustment, and tests that several estimates are of one effect."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special


class FTest(NamedTuple):
    statistic: float
    degrees_of_freedom: int
    denominator_degrees_of_freedom: float

    @property
    def p_value(self) -> float:
        return float(special.fdtrc(self.degrees_of_freedom, self.denominator_degrees_of_freedom, self.statistic))


def holm(p_values: Sequence[float], tests: int) -> list[float]:
    order, adjusted = np.argsort(p_values, kind="stable"), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(np.take(p_values, order) * (tests - np.arange(len(order))))
    return adjusted.clip(max=1).tolist()


def welch_test(estimates: np.ndarray, variances: np.ndarray, degrees: np.ndarray) -> FTest:
    """Welch's analysis of variance, for independent estimates whose variances have these degrees of freedom."""
    k, shares = len(estimates), (1 / variances) / (1 / variances).sum()
    between = ((estimates - shares @ estimates) ** 2 / variances).sum() / (k - 1)
    uncertainty = ((1 - shares) ** 2 / degrees).sum() / (k**2 - 1)
    return FTest(between / (1 + 2 * (k - 2) * uncertainty), k - 1, 1 / (3 * uncertainty))


def hotelling_test(estimates: np.ndarray, covariance: np.ndarray, degrees: float) -> FTest | None:
    """For correlated ones. None if the covariance rests on too little to compare so many."""
    contrasts = np.diff(np.eye(len(estimates)), axis=0)
    differences, spread, count = contrasts @ estimates, contrasts @ covariance @ contrasts.T, len(contrasts)
    if (denominator := degrees - count + 1) < 1 or np.linalg.matrix_rank(spread) < count:
        return None
    return FTest(
        differences @ np.linalg.solve(spread, differences) * denominator / (degrees * count), count, denominator
    )
