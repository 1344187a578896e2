"""One-factor analysis of R, the correlation matrix of arm and the continuous endpoints.

    value = (log det(Sigma) + trace(W R)) / 2,  where W is the inverse of Sigma
    Sigma = loading loading' + diag(residual),  residual = 1 - loading^2,  loading = max_loading * sin(x)

A Heywood case, where a residual variance is zero, is thus an ordinary point.
"""

import math
from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, implements, inlined
from jointfx.models.kernels.newton import evaluate
from jointfx.models.kernels.patterns import FitRows


class GaussianFactor(NamedTuple):
    floor: Array  # (loadings,) the least residual variance; categorical endpoints follow the Gaussian columns
    max_loading: Array  # the greatest loading that goes with it
    loading: Array
    loading_derivative: Array  # in its angle
    residual: Array
    posterior: Array  # (gaussian + 1,) the factor's regression weights on the columns, then its SD given them
    adjusted_weights: Array  # (gaussian,) B @ loading, as the posterior's weights are W @ loading
    precision: Array  # (gaussian, gaussian) W
    product: Array  # W R
    adjusted: Array  # B = 2 W R W - W, which is W where the model fits exactly

    @classmethod
    def new(cls, floor: Array, gaussian: int) -> "GaussianFactor":
        loading, loading_derivative, residual = np.zeros((3, len(floor)))
        vectors = np.array(floor), np.sqrt(1 - floor), loading, loading_derivative, residual
        return cls(*vectors, np.zeros(gaussian + 1), np.zeros(gaussian), *np.zeros((3, gaussian, gaussian)))


@inlined
def set_loadings(part: GaussianFactor, x: Array) -> None:
    for j in range(len(part.floor)):
        sine, cosine = math.sin(x[j]), math.cos(x[j])
        part.loading[j], part.loading_derivative[j] = part.max_loading[j] * sine, part.max_loading[j] * cosine
        part.residual[j] = part.loading_derivative[j] ** 2 + part.floor[j]


@inlined
def _invert(part: GaussianFactor) -> float:
    """Set the precision and the posterior, free of cancellation in a Heywood case. Returns det(Sigma)."""
    size, ratio = len(part.precision), part.adjusted_weights  # borrowed as scratch space
    factor_precision = determinant = 1.0
    for j in range(size):
        ratio[j] = part.loading[j] / part.residual[j]
        factor_precision += ratio[j] * part.loading[j]
        determinant *= part.residual[j]
    variance = 1 / factor_precision
    for j in range(size):
        part.posterior[j] = ratio[j] * variance
        from_others = 1.0
        for k in range(size):
            part.precision[j, k] = -part.posterior[j] * ratio[k]
            from_others += ratio[k] * part.loading[k] if k != j else 0.0
        part.precision[j, j] = from_others * variance / part.residual[j]
    part.posterior[size] = math.sqrt(variance)
    return determinant * factor_precision


@inlined
def gaussian_terms(part: GaussianFactor, correlation: Array, gradient: Array, hessian: Array) -> float:
    """The value, with its derivatives in the loadings."""
    size, loading, weights = len(correlation), part.loading, part.posterior
    precision, adjusted, adjusted_weights = part.precision, part.adjusted, part.adjusted_weights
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
            adjusted[j, k] = adjusted[k, j] = 2 * entry - precision[j, k]
    explained = adjusted_explained = 0.0
    for j in range(size):
        entry = 0.0
        for k in range(size):
            entry += adjusted[j, k] * loading[k]
        adjusted_weights[j] = entry
        explained += weights[j] * loading[j]
        adjusted_explained += entry * loading[j]
    for j in range(size):
        lj, wj, bj = loading[j], weights[j], adjusted_weights[j]
        gradient[j] = 0.5 * (wj - bj - lj * (precision[j, j] - adjusted[j, j]))
        for k in range(j + 1):
            lk, wk, bk = loading[k], weights[k], adjusted_weights[k]
            w, b = precision[j, k], adjusted[j, k]  # below, u_j is `loading` with entry j set to zero
            entry = (bk - lj * b) * (wj - lk * w) + (bj - lk * b) * (wk - lj * w)
            entry += w * (adjusted_explained - lj * bj - lk * bk + lj * lk * b)  # W_jk u_j' B u_k
            entry += b * (explained - lj * wj - lk * wk + lj * lk * w)  # B_jk u_j' W u_k
            hessian[j, k] = hessian[k, j] = 0.5 * (entry + (w - b if k != j else 0.0))
    return 0.5 * value


@inlined
def to_angles(part: GaussianFactor, gradient: Array, hessian: Array) -> None:
    """Turn derivatives in the loadings into derivatives in their angles."""
    for j in range(len(part.floor)):
        for k in range(len(gradient)):
            hessian[j, k] *= part.loading_derivative[j]
            hessian[k, j] *= part.loading_derivative[j]
        hessian[j, j] -= part.loading[j] * gradient[j]
        gradient[j] *= part.loading_derivative[j]


@implements(evaluate, GaussianFactor)
def _evaluate(
    likelihood: GaussianFactor, rows: FitRows, correlation: Array, x: Array, gradient: Array, hessian: Array
) -> float:
    set_loadings(likelihood, x)
    value = gaussian_terms(likelihood, correlation, gradient, hessian)
    to_angles(likelihood, gradient, hessian)
    return value
