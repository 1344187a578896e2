"""The likelihood of one categorical endpoint: ordered probit regression, or binary logistic regression.

value = -sum over rows of weight * log(F(high) - F(low)),  where F is Phi or the logistic function
low, high = the thresholds below and above the row's level - linear_predictor
"""

import math
from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, implements, inlined
from jointfx.models.kernels.newton import clear, evaluate, mirror_upper_triangle
from jointfx.models.kernels.normal import between, log_cdf_and_mills
from jointfx.models.kernels.patterns import FitRows


class OneCategorical(NamedTuple):
    logistic: bool
    linear_predictor: Array  # these hold a number for each row
    predictor_gradient: Array  # the value's first derivative in the linear predictor
    predictor_hessian: Array  # its second
    lower_hessian: Array  # minus its second derivative in the linear predictor and the lower threshold

    @classmethod
    def new(cls, patterns: int, logistic: bool = False) -> "OneCategorical":
        return cls(logistic, *np.zeros((4, patterns)))


@inlined
def _tail(x: float, logistic: bool) -> tuple[float, float, float]:
    """log F(x), its score, and its information (minus its second derivative)."""
    if logistic:
        small = math.exp(-abs(x))
        score = (small if x > 0 else 1.0) / (1 + small)
        return min(x, 0.0) - math.log1p(small), score, score * (1 - score)
    value, score = log_cdf_and_mills(x)
    return value, score, score * (score + x)


@inlined
def _threshold_terms(likelihood: OneCategorical, rows: FitRows, x: Array, gradient: Array, hessian: Array) -> float:
    """Add the derivatives in the thresholds, and note each row's derivatives in its linear predictor."""
    value, linear_predictor = 0.0, likelihood.linear_predictor
    for i in range(rows.used[0]):
        lower, upper, weight = rows.lower[0, i], rows.upper[0, i], rows.weight[i]
        if lower >= 0 and upper >= 0:
            low, high = x[lower] - linear_predictor[i], x[upper] - linear_predictor[i]
            log_probability, at_low, at_high = between(low, high)
            low_low, high_high = weight * at_low * (at_low - low), weight * at_high * (at_high + high)
            low_high = -weight * at_low * at_high
            gradient[lower] += weight * at_low
            gradient[upper] -= weight * at_high
            hessian[lower, lower] += low_low
            hessian[lower, upper] += low_high
            hessian[upper, upper] += high_high
            first, second = weight * (at_high - at_low), low_low + 2 * low_high + high_high
            lower_second = low_low + low_high
        elif lower >= 0 or upper >= 0:
            threshold, sign = np.uint64(max(lower, upper)), 1.0 if upper >= 0 else -1.0
            bound = sign * (x[threshold] - linear_predictor[i])
            log_probability, score, information = _tail(bound, likelihood.logistic)
            first, second = weight * sign * score, weight * information
            gradient[threshold] -= first
            hessian[threshold, threshold] += second
            lower_second = 0.0 if upper >= 0 else second
        else:
            log_probability = first = second = lower_second = 0.0
        likelihood.predictor_gradient[i], likelihood.predictor_hessian[i] = first, second
        likelihood.lower_hessian[i] = lower_second
        rows.log_probability[i] = log_probability
        value -= weight * log_probability
    return value


@implements(evaluate, OneCategorical)
def _evaluate(likelihood: OneCategorical, rows: FitRows, _: Array, x: Array, gradient: Array, hessian: Array) -> float:
    used, design, linear_predictor = rows.used[0], rows.design, likelihood.linear_predictor
    predictor_hessian, lower_hessian = likelihood.predictor_hessian, likelihood.lower_hessian
    thresholds = len(x) - len(design)
    clear(gradient, hessian)
    for i in range(used):
        linear_predictor[i] = 0.0
    for d in range(len(design)):
        slope = x[thresholds + d]
        for i in range(used):
            linear_predictor[i] += slope * design[d, i]
    value = _threshold_terms(likelihood, rows, x, gradient, hessian)
    for d in range(len(design)):
        column = thresholds + d
        first = second = 0.0
        for i in range(used):
            first += likelihood.predictor_gradient[i] * design[d, i]
            second += predictor_hessian[i] * design[d, i]
        gradient[column] = first
        if thresholds == 1:
            hessian[0, column] = -second
        else:
            for i in range(used):  # a missing threshold is -1, and its share of the Hessian is nil
                hessian[max(rows.lower[0, i], 0), column] -= lower_hessian[i] * design[d, i]
                hessian[max(rows.upper[0, i], 0), column] -= (predictor_hessian[i] - lower_hessian[i]) * design[d, i]
        for e in range(d + 1):
            second = 0.0
            for i in range(used):
                second += predictor_hessian[i] * design[d, i] * design[e, i]
            hessian[thresholds + e, column] = second
    mirror_upper_triangle(hessian)
    return value
