"""The likelihood of one categorical endpoint: ordered probit regression, or binary logistic regression."""

import math
from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import implements, inlined, kernel
from jointfx.models.kernels.newton import clear, evaluate, mirror_upper_triangle
from jointfx.models.kernels.normal import log_cdf_and_slope
from jointfx.models.kernels.rows import Rows


class OneCategorical(NamedTuple):
    logistic: bool
    predictor: np.ndarray  # these hold a number for each row
    pull: np.ndarray
    bend: np.ndarray
    lower_bend: np.ndarray

    @classmethod
    def new(cls, patterns: int, logistic: bool = False) -> "OneCategorical":
        return cls(logistic, *np.zeros((4, patterns)))


@inlined
def _tail(x: float, logistic: bool) -> tuple[float, float, float]:
    """The log of the distribution function, its slope, and minus its second derivative."""
    if logistic:
        small = math.exp(-abs(x))
        slope = (small if x > 0 else 1.0) / (1 + small)
        return min(x, 0.0) - math.log1p(small), slope, slope * (1 - slope)
    value, slope = log_cdf_and_slope(x)
    return value, slope, slope * (slope + x)


@kernel
def _between(lower: float, upper: float) -> tuple[float, float, float]:
    """The log-probability between two finite bounds, and the density at each as a share of that probability."""
    mirrored = lower + upper > 0
    near, near_slope = log_cdf_and_slope(-lower if mirrored else upper)
    far, far_slope = log_cdf_and_slope(-upper if mirrored else lower)
    share = -math.expm1(far - near)
    if not share > 0:
        return -np.inf, 0.0, 0.0
    near_slope, far_slope = near_slope / share, far_slope * (1 - share) / share
    value = near + math.log(share)
    return (value, near_slope, far_slope) if mirrored else (value, far_slope, near_slope)


@inlined
def _threshold_terms(
    family: OneCategorical, rows: Rows, x: np.ndarray, gradient: np.ndarray, curvature: np.ndarray
) -> float:
    """Add the derivatives in the thresholds, and note each row's derivatives in its index."""
    value = 0.0
    for i in range(rows.used[0]):
        lower, upper, weight = rows.lower[0, i], rows.upper[0, i], rows.weight[i]
        if lower >= 0 and upper >= 0:
            low, high = x[lower] - family.predictor[i], x[upper] - family.predictor[i]
            log_probability, at_low, at_high = _between(low, high)
            low_low, high_high = weight * at_low * (at_low - low), weight * at_high * (at_high + high)
            low_high = -weight * at_low * at_high
            gradient[lower] += weight * at_low
            gradient[upper] -= weight * at_high
            curvature[lower, lower] += low_low
            curvature[lower, upper] += low_high
            curvature[upper, upper] += high_high
            pull, bend = weight * (at_high - at_low), low_low + 2 * low_high + high_high
            lower_bend = low_low + low_high
        elif lower >= 0 or upper >= 0:
            threshold, sign = np.uint64(max(lower, upper)), 1.0 if upper >= 0 else -1.0
            log_probability, slope, bend = _tail(sign * (x[threshold] - family.predictor[i]), family.logistic)
            pull, bend = weight * sign * slope, weight * bend
            gradient[threshold] -= pull
            curvature[threshold, threshold] += bend
            lower_bend = 0.0 if upper >= 0 else bend
        else:
            log_probability = pull = bend = lower_bend = 0.0
        family.pull[i], family.bend[i], family.lower_bend[i] = pull, bend, lower_bend
        rows.log_probability[i] = log_probability
        value -= weight * log_probability
    return value


@implements(evaluate, OneCategorical)
def _evaluate(
    family: OneCategorical,
    rows: Rows,
    correlation: np.ndarray,
    x: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
) -> float:
    used, design, index = rows.used[0], rows.design, family.predictor
    thresholds = len(x) - len(design)
    clear(gradient, curvature)
    for i in range(used):
        index[i] = 0.0
    for d in range(len(design)):
        slope = x[thresholds + d]
        for i in range(used):
            index[i] += slope * design[d, i]
    value = _threshold_terms(family, rows, x, gradient, curvature)
    for d in range(len(design)):
        column = thresholds + d
        pull = bend = 0.0
        for i in range(used):
            pull += family.pull[i] * design[d, i]
            bend += family.bend[i] * design[d, i]
        gradient[column] = pull
        if thresholds == 1:
            curvature[0, column] = -bend
        else:
            for i in range(used):  # a missing threshold is -1, and its share of the bend is nil
                curvature[max(rows.lower[0, i], 0), column] -= family.lower_bend[i] * design[d, i]
                curvature[max(rows.upper[0, i], 0), column] -= (family.bend[i] - family.lower_bend[i]) * design[d, i]
        for e in range(d + 1):
            bend = 0.0
            for i in range(used):
                bend += family.bend[i] * design[d, i] * design[e, i]
            curvature[thresholds + e, column] = bend
    mirror_upper_triangle(curvature)
    return value
