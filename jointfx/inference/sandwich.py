"""Robust variances from each participant's influence, corrected for a small sample, and their degrees of freedom."""

import math
from typing import NamedTuple

import numpy as np

from jointfx.core.design import Groups
from jointfx.models.sample import Sample

FITTED_EXACTLY = 1e-8  # 1 - leverage below which a direction leaves no residual
LEAST_RESIDUAL_SHARE = 0.5  # of the noise in arm's coefficient that must show in the residuals


class RobustVariance(NamedTuple):
    method: str
    variance: float  # NaN if the data leave it open
    degrees_of_freedom: float


def by_arm(method: str, arm: np.ndarray, influences: np.ndarray, is_corrected: bool = True) -> RobustVariance:
    """The sum over arms of v = n / (n - 1) * sum of psi^2, on (sum of v)^2 / sum of v^2 / (n - 1) degrees of freedom.

    For a mean this is Welch's (1947), and for the concordance Brunner and Munzel's (2000).
    """
    sizes, variances = np.bincount(arm), np.bincount(arm, influences**2)
    if is_corrected:
        variances = variances * sizes / (sizes - 1)
    total = variances.sum()
    return RobustVariance(method, total, total**2 / (variances**2 / (sizes - 1)).sum() if total > 0 else math.nan)


def leverage_factors(basis: np.ndarray) -> np.ndarray:
    """1 / (1 - leverage) of each row. HC2 multiplies a squared influence by it, and HC3 by its square."""
    return inverse_share(1 - (basis**2).sum(axis=1))


def inverse_share(shares: np.ndarray) -> np.ndarray:
    """What is fitted exactly, such as someone alone at a level of a covariate, says nothing of the variance."""
    return np.divide(1.0, shares, out=np.zeros_like(shares), where=shares > FITTED_EXACTLY)


def unless_hidden(variance: float, sample: Sample) -> float:
    """A sandwich sees only the noise that shows in the residuals."""
    return variance if sample.residual_share >= LEAST_RESIDUAL_SHARE else math.nan


def satterthwaite(basis: np.ndarray, weights: np.ndarray, units: Groups | None = None, icc: float = 0.0) -> float:
    """The degrees of freedom of the sum over units, or else rows, of (weights' residuals)^2: tr(P)^2 / tr(PP).

    P is the covariance of those terms if rows have equal variances, and this correlation within a unit. With none
    they are Bell and McCaffrey's (2002), and with an estimated one Imbens and Kolesar's (2016). `basis` is the
    design's (n, p) orthonormal one. P is a diagonal matrix plus F'MF, where F has p or 2p rows, and is never formed.
    """
    sums = units.sums if units else np.asarray
    factor, totals, identity = sums(basis.T * weights), sums(weights), np.eye(basis.shape[1])
    diagonal, middle = (1 - icc) * sums(weights**2) + icc * totals**2, -(1 - icc) * identity
    if icc:
        members = sums(basis.T)
        factor = np.vstack([factor, members * totals])
        middle = np.block([[middle + icc * members @ members.T, -icc * identity], [-icc * identity, 0 * identity]])
    rest, product = (factor * (middle @ factor)).sum(axis=0), middle @ (factor @ factor.T)
    trace_of_square = diagonal @ (diagonal + 2 * rest) + (product * product.T).sum()
    return (diagonal + rest).sum() ** 2 / trace_of_square if trace_of_square > 0 else math.nan


def intraclass_correlation(sample: Sample, endpoint: int) -> float:
    """By analysis of variance, given arm and covariates. Categories and times count as their normal scores.

    The residuals' sums of squares, in all and between units, are equated to their expectations.
    """
    units, basis, column = sample.design.units, sample.orthonormal_design, sample.columns[sample.column_of(endpoint)]
    residuals, sizes, projected = sample.residuals(column), units.sizes, units.sums(basis.T)
    fitted = np.square(projected).sum(axis=0)
    fitted_twice = (projected @ projected.T @ projected * projected).sum(axis=0)
    expectations = [
        [sample.residual_df, (sizes - fitted).sum()],
        [(1 - fitted / sizes).sum(), (sizes - 2 * fitted + fitted_twice / sizes).sum()],
    ]
    observed = [residuals @ residuals, (units.sums(residuals) ** 2 / sizes).sum()]
    if abs(np.linalg.det(expectations)) < 1e-6 or not observed[0] > 0:
        return math.nan
    within, between = np.linalg.solve(expectations, observed)
    return float(between / (within + between))
