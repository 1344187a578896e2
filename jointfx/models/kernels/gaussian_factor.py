"""One-factor analysis of the correlation matrix of arm and the continuous endpoints.

Each loading is the sine of a parameter, so a residual variance of zero is an ordinary point.
"""

import math
from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import implements, inlined
from jointfx.models.kernels.newton import evaluate
from jointfx.models.kernels.rows import Rows


class GaussianFactor(NamedTuple):
    floor: np.ndarray  # (loadings,) the least residual variance; categorical endpoints follow the Gaussian columns
    reach: np.ndarray  # the greatest loading that goes with it
    loading: np.ndarray
    cosine: np.ndarray  # the loading's derivative in its angle
    residual: np.ndarray
    posterior: np.ndarray  # (gaussian + 1,) the factor's regression weights on the columns, then its SD given them
    bent_loading: np.ndarray  # (gaussian,) bent @ loading
    precision: np.ndarray  # (gaussian, gaussian) W, the inverse of the implied correlation matrix
    product: np.ndarray  # W R
    bent: np.ndarray  # 2 W R W - W

    @classmethod
    def new(cls, floor: np.ndarray, gaussian: int) -> "GaussianFactor":
        loading, cosine, residual = np.zeros((3, len(floor)))
        vectors = np.array(floor), np.sqrt(1 - floor), loading, cosine, residual
        return cls(*vectors, np.zeros(gaussian + 1), np.zeros(gaussian), *np.zeros((3, gaussian, gaussian)))


@inlined
def set_loadings(part: GaussianFactor, x: np.ndarray) -> None:
    for j in range(len(part.floor)):
        part.loading[j], part.cosine[j] = part.reach[j] * math.sin(x[j]), part.reach[j] * math.cos(x[j])
        part.residual[j] = part.cosine[j] ** 2 + part.floor[j]


@inlined
def _invert(part: GaussianFactor) -> float:
    """Set the precision and the posterior, free of cancellation at a boundary. Returns the determinant."""
    size, odds = len(part.precision), part.bent_loading
    information = determinant = 1.0
    for j in range(size):
        odds[j] = part.loading[j] / part.residual[j]
        information += odds[j] * part.loading[j]
        determinant *= part.residual[j]
    variance = 1 / information
    for j in range(size):
        part.posterior[j] = odds[j] * variance
        from_others = 1.0
        for k in range(size):
            part.precision[j, k] = -part.posterior[j] * odds[k]
            from_others += odds[k] * part.loading[k] if k != j else 0.0
        part.precision[j, j] = from_others * variance / part.residual[j]
    part.posterior[size] = math.sqrt(variance)
    return determinant * information


@inlined
def gaussian_terms(part: GaussianFactor, correlation: np.ndarray, gradient: np.ndarray, curvature: np.ndarray) -> float:
    """Half of log det(Sigma) + tr(R / Sigma), with its derivatives in the loadings."""
    size, loading, weights = len(correlation), part.loading, part.posterior
    precision, bent, bent_loading = part.precision, part.bent, part.bent_loading
    value = math.log(_invert(part))
    for j in range(size):
        for k in range(size):
            entry = 0.0
            for i in range(size):
                entry += precision[j, i] * correlation[k, i]
            part.product[j, k] = entry
        value += part.product[j, j]
        for k in range(j + 1):
            entry = 0.0
            for i in range(size):
                entry += part.product[j, i] * precision[k, i]
            bent[j, k] = bent[k, j] = 2 * entry - precision[j, k]
    explained = bent_explained = 0.0
    for j in range(size):
        entry = 0.0
        for k in range(size):
            entry += bent[j, k] * loading[k]
        bent_loading[j] = entry
        explained += weights[j] * loading[j]
        bent_explained += entry * loading[j]
    for j in range(size):
        lj, wj, bj = loading[j], weights[j], bent_loading[j]
        gradient[j] = 0.5 * (wj - bj - lj * (precision[j, j] - bent[j, j]))
        for k in range(j + 1):
            lk, wk, bk, w, b = loading[k], weights[k], bent_loading[k], precision[j, k], bent[j, k]
            entry = (bk - lj * b) * (wj - lk * w) + (bj - lk * b) * (wk - lj * w)
            entry += w * (bent_explained - lj * bj - lk * bk + lj * lk * b)
            entry += b * (explained - lj * wj - lk * wk + lj * lk * w)
            curvature[j, k] = curvature[k, j] = 0.5 * (entry + (w - b if k != j else 0.0))
    return 0.5 * value


@inlined
def to_angles(part: GaussianFactor, gradient: np.ndarray, curvature: np.ndarray) -> None:
    """Turn derivatives in the loadings into derivatives in their angles."""
    for j in range(len(part.floor)):
        for k in range(len(gradient)):
            curvature[j, k] *= part.cosine[j]
            curvature[k, j] *= part.cosine[j]
        curvature[j, j] -= part.loading[j] * gradient[j]
        gradient[j] *= part.cosine[j]


@implements(evaluate, GaussianFactor)
def _evaluate(
    family: GaussianFactor,
    rows: Rows,
    correlation: np.ndarray,
    x: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
) -> float:
    set_loadings(family, x)
    value = gaussian_terms(family, correlation, gradient, curvature)
    to_angles(family, gradient, curvature)
    return value
