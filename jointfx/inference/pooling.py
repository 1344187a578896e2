"""Rubin's rules: one estimate and variance from the analyses of several imputed data sets."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

# The floor that R's mice 3.15 puts under the between-imputation share of the variance; it keeps the degrees finite.
_LEAST_BETWEEN_SHARE = 1e-4
_ROUNDING = 1e-18


@dataclass(frozen=True)
class Pooled:
    """What cannot be computed is NaN."""

    estimate: float
    variance: float
    degrees_of_freedom: float
    fraction_missing_information: float


def pool(estimates: ArrayLike, variances: ArrayLike, complete_df: float = math.inf) -> Pooled:
    """Pool (m,) estimates and their (m,) variances; `complete_df` is what a complete data set would have.

    One data set passes through, and says nothing of missing information. No data set is ever skipped: a non-finite
    estimate carries over to the mean, and any non-finite input leaves the rest undefined.
    """
    estimates, variances = np.asarray(estimates, float), np.asarray(variances, float)
    if estimates.ndim != 1 or estimates.size == 0 or variances.shape != estimates.shape:
        raise ValueError("Pooling needs at least one estimate, and one variance for each.")
    m = len(estimates)
    with np.errstate(invalid="ignore"):  # infinities of both signs
        estimate = float(estimates.mean())
    if not (np.isfinite(estimates).all() and np.isfinite(variances).all()):
        return Pooled(estimate, math.nan, math.nan, math.nan)
    if m == 1:
        return Pooled(estimate, float(variances[0]), complete_df, math.nan)

    between = (1 + 1 / m) * float(estimates.var(ddof=1))
    total = float(variances.mean()) + between
    if between <= _ROUNDING * total and total > 0:  # nothing that was imputed matters to this estimate
        return Pooled(estimate, total, complete_df, 0.0)
    share = between / total if total > 0 else 0.0
    degrees = _barnard_rubin(m, share, complete_df)
    return Pooled(estimate, total, degrees, share + (1 - share) * 2 / (degrees + 3))


def _barnard_rubin(m: int, between_share: float, complete_df: float) -> float:
    share = max(between_share, _LEAST_BETWEEN_SHARE)
    large_sample = (m - 1) / share**2
    # With no variance within data sets the correction would give zero degrees, and so no interval.
    if math.isinf(complete_df) or share == 1:
        return large_sample
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share)
    return large_sample * observed / (large_sample + observed)
