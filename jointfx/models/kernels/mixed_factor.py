"""The SEM with categorical endpoints: the Gaussian part, times the regression that the loadings imply for the rest.

Given the Gaussian columns z, the factor is `weights @ z + sd * t`, and (weights, sd) is the Gaussian part's
`posterior`. Every coefficient of endpoint j's regression is its `scale` times either a parameter of its own (a
threshold or a covariate's slope) or its loading times an entry of the posterior. The rest is the chain rule.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import implements, inlined
from jointfx.models.kernels.gaussian_factor import GaussianFactor, gaussian_terms, set_loadings, to_angles
from jointfx.models.kernels.newton import clear, evaluate, mirror_upper_triangle
from jointfx.models.kernels.rows import Rows


class MixedFactor(NamedTuple):
    gaussian: GaussianFactor
    regression: Any  # OneCategorical or SeveralCategorical
    keeps_factor: float  # 1 if the regression's errors have unit variance with t in them, 0 if given t
    owner: np.ndarray  # (coefficients,) the categorical endpoint
    source: np.ndarray  # (coefficients,) the parameter, or -1 - the entry of the posterior
    scale: np.ndarray  # (categorical,)
    log_scale_slope: np.ndarray  # (categorical, parameters)
    block_gradient: np.ndarray  # (categorical, parameters) each endpoint's share of the gradient
    block_stretch: np.ndarray  # (categorical,) the derivative in the logarithm of the scale
    posterior_slope: np.ndarray  # (gaussian + 1, gaussian)
    posterior_gradient: np.ndarray  # (2, gaussian + 1) the gradient in the posterior, and the precision times it
    jacobian: np.ndarray  # (coefficients, parameters)
    half_product: np.ndarray
    regression_curvature: np.ndarray

    @classmethod
    def new(
        cls, gaussian: GaussianFactor, regression: Any, owner: np.ndarray, source: np.ndarray, parameters: int
    ) -> "MixedFactor":
        columns = len(gaussian.precision)
        endpoints = len(gaussian.floor) - columns
        return cls(
            gaussian,
            regression,
            float(endpoints <= 2),
            np.array(owner),
            np.array(source),
            np.zeros(endpoints),
            np.zeros((endpoints, parameters)),
            np.zeros((endpoints, parameters)),
            np.zeros(endpoints),
            np.zeros((columns + 1, columns)),
            np.zeros((2, columns + 1)),
            np.zeros((len(owner), parameters)),
            np.zeros((len(owner), parameters)),
            np.zeros((len(owner), len(owner))),
        )


@inlined
def _set_scales(family: MixedFactor) -> None:
    part, slope = family.gaussian, family.posterior_slope
    columns, weights = len(part.precision), part.posterior
    sd = weights[columns]
    variance = sd * sd
    for k in range(columns):
        for i in range(columns):
            slope[i, k] = part.precision[i, k] * (variance + 2 * part.loading[k] * weights[k]) - weights[i] * weights[k]
        slope[columns, k] = -weights[k] * (variance + part.loading[k] * weights[k]) / sd
    for j in range(len(family.scale)):
        loading = part.loading[columns + j]
        square = 1 / (part.residual[columns + j] + family.keeps_factor * loading * loading * variance)
        family.scale[j] = math.sqrt(square)
        family.log_scale_slope[j, columns + j] = square * loading * (1 - family.keeps_factor * variance)
        for k in range(columns):
            family.log_scale_slope[j, k] = -square * family.keeps_factor * loading * loading * sd * slope[columns, k]


@inlined
def _set_coefficients(family: MixedFactor, x: np.ndarray, coefficients: np.ndarray) -> None:
    part, jacobian = family.gaussian, family.jacobian
    columns = len(part.precision)
    for e in range(len(coefficients)):
        j, source = family.owner[e], family.source[e]
        scale, loading = family.scale[j], part.loading[columns + j]
        coefficients[e] = scale * (x[source] if source >= 0 else loading * part.posterior[-1 - source])
        for k in range(len(x)):
            jacobian[e, k] = coefficients[e] * family.log_scale_slope[j, k]
        if source >= 0:
            jacobian[e, source] = scale
        else:
            jacobian[e, columns + j] += scale * part.posterior[-1 - source]
            for k in range(columns):
                jacobian[e, k] += scale * loading * family.posterior_slope[-1 - source, k]


@inlined
def _add_first_order(
    family: MixedFactor, coefficients: np.ndarray, pulls: np.ndarray, gradient: np.ndarray, curvature: np.ndarray
) -> None:
    """Add J' g and the upper triangle of J' H J, and gather what the second-order terms need."""
    part, jacobian, half = family.gaussian, family.jacobian, family.half_product
    columns, size = len(part.precision), len(gradient)
    clear(family.block_stretch, family.block_gradient)
    clear(family.posterior_gradient[0], half)
    for e in range(len(coefficients)):
        j, source = family.owner[e], family.source[e]
        family.block_stretch[j] += pulls[e] * coefficients[e]
        for k in range(size):
            family.block_gradient[j, k] += pulls[e] * jacobian[e, k]
            gradient[k] += pulls[e] * jacobian[e, k]
        for f in range(len(coefficients)):
            bend = family.regression_curvature[e, f]
            for k in range(size):
                half[e, k] += bend * jacobian[f, k]
        for k in range(size):
            if jacobian[e, k] != 0:
                for r in range(k, size):
                    curvature[k, r] += jacobian[e, k] * half[e, r]
        if source < 0:
            pull = pulls[e] * family.scale[j]
            family.posterior_gradient[0, -1 - source] += pull * part.loading[columns + j]
            for k in range(columns):
                curvature[k, columns + j] += pull * family.posterior_slope[-1 - source, k]


@inlined
def _add_scale_curvature(family: MixedFactor, curvature: np.ndarray) -> float:
    """Add the scales' second derivatives. Returns the multiplier still owed to those of the factor's variance."""
    part, size = family.gaussian, len(curvature)
    columns = len(part.precision)
    sd, owed = part.posterior[columns], 0.0
    for j in range(len(family.scale)):
        stretch, loading = family.block_stretch[j], part.loading[columns + j]
        for k in range(size):
            slope, pull = family.log_scale_slope[j, k], family.block_gradient[j, k]
            for r in range(k, size):
                other = family.log_scale_slope[j, r]
                curvature[k, r] += (stretch * slope + pull) * other + slope * family.block_gradient[j, r]
        stretch *= family.scale[j] ** 2
        curvature[columns + j, columns + j] += stretch * (1 - family.keeps_factor * sd * sd)
        stretch *= family.keeps_factor * loading
        for k in range(columns):
            curvature[k, columns + j] -= 2 * stretch * sd * family.posterior_slope[columns, k]
        owed -= 0.5 * stretch * loading
    return owed


@inlined
def _add_posterior_curvature(family: MixedFactor, owed: float, curvature: np.ndarray) -> None:
    part, slope, pulls = family.gaussian, family.posterior_slope, family.posterior_gradient
    columns, weights, loading = len(part.precision), part.posterior, part.loading
    sd = weights[columns]
    variance, sd_pull = sd * sd, pulls[0, columns] / sd
    owed += 0.5 * sd_pull
    along = 0.0
    for k in range(columns):
        along += pulls[0, k] * weights[k]
        pulls[1, k] = 0.0
        for i in range(columns):
            pulls[1, k] += part.precision[k, i] * pulls[0, i]
    for k in range(columns):
        lk, wk, hk = loading[k], weights[k], pulls[1, k]
        for r in range(k, columns):
            lr, wr, hr = loading[r], weights[r], pulls[1, r]
            variance_slope = 2 * sd * slope[columns, r]
            product_slope = lk * slope[k, r] + (wk if r == k else 0.0)
            entry = -(part.precision[k, r] * (along - 2 * lr * hr) + wk * hr) * (variance + 2 * lk * wk)
            entry += hk * (variance_slope + 2 * product_slope) - along * slope[k, r]
            entry -= wk * (hr * (variance + 2 * lr * wr) - along * wr)
            entry -= 2 * owed * (slope[k, r] * (variance + lk * wk) + wk * (variance_slope + product_slope))
            curvature[k, r] += entry - sd_pull * slope[columns, k] * slope[columns, r]


@implements(evaluate, MixedFactor)
def _evaluate(
    family: MixedFactor, rows: Rows, correlation: np.ndarray, x: np.ndarray, gradient: np.ndarray, curvature: np.ndarray
) -> float:
    coefficients, pulls = rows.regression[0], rows.regression[1]
    clear(gradient, curvature)
    set_loadings(family.gaussian, x)
    value = gaussian_terms(family.gaussian, correlation, gradient, curvature)
    _set_scales(family)
    _set_coefficients(family, x, coefficients)
    value += evaluate(family.regression, rows, correlation, coefficients, pulls, family.regression_curvature)
    _add_first_order(family, coefficients, pulls, gradient, curvature)
    _add_posterior_curvature(family, _add_scale_curvature(family, curvature), curvature)
    mirror_upper_triangle(curvature)
    to_angles(family.gaussian, gradient, curvature)
    return value
