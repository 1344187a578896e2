"""The SEM's likelihood: a one-factor analysis of R, the correlation matrix of arm and the continuous endpoints, times
the regression that the loadings imply for any categorical endpoints.

    value = (log det(Sigma) + trace(W R)) / 2,  where W is the inverse of Sigma
    Sigma = loading loading' + diag(residual),  residual = 1 - loading^2,  loading = max_loading * sin(x)

A Heywood case, where a residual variance is zero, is thus an ordinary point.

Given the Gaussian columns z, the factor is `weights @ z + sd * t`; (weights, sd) is the Gaussian part's `posterior`.

    value = the Gaussian part's value + the regression's value at `coefficients`
    scale[j] = (residual[j] + keeps_factor * loading[j]^2 * sd^2)^(-1/2),  for categorical endpoint j
    its thresholds and covariate slopes = scale[j] * parameters of their own
    its slopes on z, and its association = scale[j] * loading[j] * posterior
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, implements, inlined
from jointfx.models.kernels.lanes import WIDTH, add_to, in_lanes, lane_zeros, load, padded, store
from jointfx.models.kernels.newton import clear, evaluate, mirror_upper_triangle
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
def _evaluate_gaussian(
    likelihood: GaussianFactor, rows: None, correlation: Array, x: Array, gradient: Array, hessian: Array
) -> float:
    set_loadings(likelihood, x)
    value = gaussian_terms(likelihood, correlation, gradient, hessian)
    to_angles(likelihood, gradient, hessian)
    return value


class Source(NamedTuple):
    """What one coefficient of the regression is made from."""

    endpoint: int  # among the categorical ones
    place: int  # among the parameters, or in the posterior
    from_posterior: bool


class Implied(NamedTuple):
    """From the parameters to the regression's coefficients, and back with its derivatives."""

    gaussian: GaussianFactor
    keeps_factor: float  # 1 if the regression's errors have unit variance with t in them, 0 if given t
    endpoint: Array  # (coefficients,) these three are the fields of each Source
    place: Array
    from_posterior: Array
    scale: Array  # (categorical,)
    log_scale_jacobian: Array  # (categorical, parameters)
    log_scale_gradient: Array  # (categorical,)
    endpoint_gradient: Array  # (categorical, parameters) each endpoint's share of the gradient
    posterior_jacobian: Array  # (gaussian + 1, gaussian) in the loadings
    posterior_gradient: Array  # (2, gaussian + 1) with the scales held fixed; and h, the precision times it
    half_product: Array  # (coefficients + 1, loadings) H J, and a row of scratch space

    @classmethod
    def new(cls, gaussian: GaussianFactor, sources: list[Source], parameters: int, keeps_factor: bool) -> "Implied":
        columns = len(gaussian.precision)
        endpoints = len(gaussian.floor) - columns
        return cls(
            gaussian=gaussian,
            keeps_factor=float(keeps_factor),
            endpoint=np.array([source.endpoint for source in sources]),
            place=np.array([source.place for source in sources]),
            from_posterior=np.array([source.from_posterior for source in sources]),
            scale=np.zeros(endpoints),
            log_scale_jacobian=lane_zeros(endpoints, padded(parameters)),
            log_scale_gradient=np.zeros(endpoints),
            endpoint_gradient=lane_zeros(endpoints, padded(parameters)),
            posterior_jacobian=np.zeros((columns + 1, columns)),
            posterior_gradient=np.zeros((2, columns + 1)),
            half_product=lane_zeros(len(sources) + 1, padded(len(gaussian.floor))),
        )


class MixedFactor(NamedTuple):
    implied: Implied
    regression: Any  # OneCategorical, Correlated, or SeveralCategorical on FactorNodes
    is_sem: bool = True

    @classmethod
    def alone(cls, regression: Any) -> "MixedFactor":
        """A regression in its own coefficients, which so shares the SEM's compiled code."""
        return cls(
            Implied.new(GaussianFactor.new(np.zeros(1), 1), [Source(0, 0, False)], 1, True), regression, is_sem=False
        )


@inlined
def _set_scales(implied: Implied) -> None:
    log_scales = implied.log_scale_jacobian
    part, jacobian, keeps_factor = implied.gaussian, implied.posterior_jacobian, implied.keeps_factor
    columns, weights = len(part.precision), part.posterior
    sd = weights[columns]
    variance = sd * sd
    for k in range(columns):
        for i in range(columns):
            entry = part.precision[i, k] * (variance + 2 * part.loading[k] * weights[k])
            jacobian[i, k] = entry - weights[i] * weights[k]
        jacobian[columns, k] = -weights[k] * (variance + part.loading[k] * weights[k]) / sd
    for j in range(len(implied.scale)):
        loading = part.loading[columns + j]
        square = 1 / (part.residual[columns + j] + keeps_factor * loading * loading * variance)
        implied.scale[j] = math.sqrt(square)
        log_scales[j, columns + j] = square * loading * (1 - keeps_factor * variance)
        for k in range(columns):
            log_scales[j, k] = -square * keeps_factor * loading * loading * sd * jacobian[columns, k]


@inlined
def _set_coefficients(implied: Implied, x: Array, coefficients: Array, jacobian: Array) -> None:
    part = implied.gaussian
    columns, loadings = len(part.precision), len(part.floor)
    for e in range(len(coefficients)):
        j, place, is_parameter = implied.endpoint[e], implied.place[e], not implied.from_posterior[e]
        scale, loading = implied.scale[j], part.loading[columns + j]
        coefficients[e] = scale * (x[place] if is_parameter else loading * part.posterior[place])
        for k in range(0, loadings, WIDTH):
            store(jacobian, (e, k), coefficients[e] * load(implied.log_scale_jacobian, (j, k)))
        jacobian[e, -1] = scale if is_parameter else 0.0
        if not is_parameter:
            jacobian[e, columns + j] += scale * part.posterior[place]
            for k in range(columns):
                jacobian[e, k] += scale * loading * implied.posterior_jacobian[place, k]


@inlined
def _add_in_loadings(implied: Implied, rows: FitRows, gradient: Array, hessian: Array) -> None:
    """For the regression's gradient g, add the loadings' part of J' g and of J' H J (upper triangle)."""
    jacobian, half, shares = rows.jacobian, implied.half_product, implied.endpoint_gradient
    count, loadings = len(jacobian), len(implied.gaussian.floor)
    clear(implied.log_scale_gradient, shares)
    for first in range(0, loadings, WIDTH):
        for e in range(count):
            add_to(shares, (implied.endpoint[e], first), rows.coefficient_gradient[e] * load(jacobian, (e, first)))
            entries = in_lanes(0.0)
            for f in range(count):
                entries += rows.coefficient_hessian[e, f] * load(jacobian, (f, first))
            store(half, (e, first), entries)
    for k in range(loadings):
        for j in range(len(shares)):
            gradient[k] += shares[j, k]
        for first in range(0, loadings, WIDTH):
            entries = in_lanes(0.0)
            for e in range(count):
                entries += half[e, k] * load(jacobian, (e, first))
            store(half, (count, first), entries)
        for r in range(k, loadings):
            hessian[k, r] += half[count, r]


@inlined
def _add_first_order(implied: Implied, rows: FitRows, gradient: Array, hessian: Array) -> None:
    """Add the other parameters' part of those, and gather what the rest needs."""
    scales, endpoints, places, from_posterior = implied.scale, implied.endpoint, implied.place, implied.from_posterior
    part, coefficients, g = implied.gaussian, rows.coefficients, rows.coefficient_gradient
    columns, loadings = len(part.precision), len(part.floor)
    for k in range(columns + 1):
        implied.posterior_gradient[0, k] = 0.0
    for e in range(len(coefficients)):
        j, place, row = endpoints[e], places[e], rows.coefficient_hessian[e]
        scale = scales[j]
        implied.log_scale_gradient[j] += g[e] * coefficients[e]
        if from_posterior[e]:
            implied.posterior_gradient[0, place] += g[e] * scale * part.loading[columns + j]
            for k in range(columns):
                hessian[k, columns + j] += g[e] * scale * implied.posterior_jacobian[place, k]
            continue
        gradient[place] = implied.endpoint_gradient[j, place] = g[e] * scale
        for k in range(loadings):
            hessian[k, place] = scale * implied.half_product[e, k]
        for f in range(e, len(row)):
            if not from_posterior[f]:
                hessian[place, places[f]] = scale * row[f] * scales[endpoints[f]]


@inlined
def _add_scale_hessian(implied: Implied, hessian: Array) -> float:
    """Add the scales' second derivatives. Returns the gradient in the factor's variance, through the scales."""
    log_scales, shares = implied.log_scale_jacobian, implied.endpoint_gradient
    part, size = implied.gaussian, len(hessian)
    columns = len(part.precision)
    sd, variance_gradient = part.posterior[columns], 0.0
    for j in range(len(implied.scale)):
        multiplier, loading = implied.log_scale_gradient[j], part.loading[columns + j]
        for k in range(len(part.floor)):
            by_k, gradient_k = log_scales[j, k], shares[j, k]
            for r in range(k, size):
                by_r = log_scales[j, r]
                hessian[k, r] += (multiplier * by_k + gradient_k) * by_r + by_k * shares[j, r]
        multiplier *= implied.scale[j] ** 2
        hessian[columns + j, columns + j] += multiplier * (1 - implied.keeps_factor * sd * sd)
        multiplier *= implied.keeps_factor * loading
        for k in range(columns):
            hessian[k, columns + j] -= 2 * multiplier * sd * implied.posterior_jacobian[columns, k]
        variance_gradient -= 0.5 * multiplier * loading
    return variance_gradient


@inlined
def _add_posterior_hessian(implied: Implied, variance_gradient: float, hessian: Array) -> None:
    """Add the second derivatives of the posterior's weights, variance and SD, each times the gradient in it."""
    part, jacobian, gradient = implied.gaussian, implied.posterior_jacobian, implied.posterior_gradient
    columns, weights, loading = len(part.precision), part.posterior, part.loading
    sd = weights[columns]
    variance, by_sd = sd * sd, gradient[0, columns] / sd
    variance_gradient += 0.5 * by_sd
    inner = 0.0
    for k in range(columns):
        inner += gradient[0, k] * weights[k]
        gradient[1, k] = 0.0
        for i in range(columns):
            gradient[1, k] += part.precision[k, i] * gradient[0, i]
    for k in range(columns):
        lk, wk, hk = loading[k], weights[k], gradient[1, k]
        for r in range(k, columns):  # each d_ is a derivative in loading r
            lr, wr, hr = loading[r], weights[r], gradient[1, r]
            d_variance = 2 * sd * jacobian[columns, r]
            d_product = lk * jacobian[k, r] + (wk if r == k else 0.0)  # of lk * wk
            d_hk = -(part.precision[k, r] * (inner - 2 * lr * hr) + wk * hr)
            entry = d_hk * (variance + 2 * lk * wk)
            entry += hk * (d_variance + 2 * d_product) - inner * jacobian[k, r]
            d_inner = hr * (variance + 2 * lr * wr) - inner * wr
            entry -= wk * d_inner
            entry -= 2 * variance_gradient * (jacobian[k, r] * (variance + lk * wk) + wk * (d_variance + d_product))
            hessian[k, r] += entry - by_sd * jacobian[columns, k] * jacobian[columns, r]


@implements(evaluate, MixedFactor)
def _evaluate_mixed(
    likelihood: MixedFactor, rows: FitRows, correlation: Array, x: Array, gradient: Array, hessian: Array
) -> float:
    implied, is_sem, value = likelihood.implied, likelihood.is_sem, 0.0
    coefficients, g = (rows.coefficients, rows.coefficient_gradient) if is_sem else (x, gradient)
    if is_sem:
        clear(gradient, hessian)
        set_loadings(implied.gaussian, x)
        value = gaussian_terms(implied.gaussian, correlation, gradient, hessian)
        _set_scales(implied)
        _set_coefficients(implied, x, coefficients, rows.jacobian)
    value += evaluate(
        likelihood.regression, rows, correlation, coefficients, g, rows.coefficient_hessian if is_sem else hessian
    )
    if not is_sem:
        return value
    _add_in_loadings(implied, rows, gradient, hessian)
    _add_first_order(implied, rows, gradient, hessian)
    variance_gradient = _add_scale_hessian(implied, hessian)
    _add_posterior_hessian(implied, variance_gradient, hessian)
    mirror_upper_triangle(hessian)
    to_angles(implied.gaussian, gradient, hessian)
    return value
