"""The likelihood of one categorical endpoint: ordered probit regression, or binary logistic regression.

value = -sum over rows of weight * log(F(high) - F(low)),  where F is Phi or the logistic function
low, high = the thresholds below and above the row's level - linear_predictor

Each step is a loop of its own over the rows, with no branch, so that it runs in vector registers.
"""

from typing import NamedTuple

from jointfx.models.kernels.compiled import Array, implements, inlined, kernel
from jointfx.models.kernels.lanes import lane_zeros, padded
from jointfx.models.kernels.newton import clear, evaluate, mirror_upper_triangle
from jointfx.models.kernels.patterns import (
    NO_BOUND,
    FitRows,
    add_indicator_sums,
    add_slope_products,
    from_expansion,
    keep_expansion,
    set_predictor,
)
from jointfx.models.kernels.vectorized import (
    DENSITY_AT_ZERO,
    add_multiple,
    dot,
    exp,
    fill,
    log,
    scaled_tail,
)


class OneCategorical(NamedTuple):
    logistic: bool
    low: Array  # these hold a number for each row
    high: Array
    at_low: Array  # the density at that bound, as a share of the row's probability
    at_high: Array
    predictor_gradient: Array  # the value's first derivative in the linear predictor
    predictor_hessian: Array  # its second
    lower_hessian: Array  # minus its second derivative in the linear predictor and the lower threshold

    @classmethod
    def new(cls, patterns: int, logistic: bool = False) -> "OneCategorical":
        return cls(logistic, *lane_zeros(7, padded(patterns)))


@inlined
def _set_bounds(likelihood: OneCategorical, rows: FitRows, x: Array, thresholds: int) -> None:
    low, high = likelihood.low[: rows.used[0]], likelihood.high
    for run in range(rows.used[1]):
        start, end = rows.run_start[run], rows.run_start[run + 1]
        lower, upper = rows.lower[0, start], rows.upper[0, start]
        fill(low[start:end], x[lower] if lower >= 0 else -NO_BOUND)
        fill(high[start:end], x[upper] if upper >= 0 else NO_BOUND)
    predictor = likelihood.at_low  # borrowed as scratch space
    set_predictor(rows, x[thresholds:], predictor)
    add_multiple(low, -1.0, predictor)
    add_multiple(high[: len(low)], -1.0, predictor)


@kernel
def _logistic(used: int, low: Array, high: Array, at_low: Array, at_high: Array, log_probability: Array) -> None:
    """Each bound is then replaced by minus the derivative of its log density, which for the normal is the bound."""
    for i in range(used):
        is_lower_level = high[i] < -low[i]
        bound = high[i] if is_lower_level else -low[i]
        small = exp(-abs(bound))
        score = (small if bound > 0 else 1.0) / (1 + small)
        log_probability[i] = min(bound, 0.0) - log(1 + small)
        at_low[i], at_high[i] = (0.0, score) if is_lower_level else (score, 0.0)
        low[i], high[i] = 2 * score - 1, 1 - 2 * score


@kernel
def _one_bound(used: int, low: Array, high: Array, at_low: Array, at_high: Array, log_probability: Array) -> None:
    """Below zero the bound's density is taken out of both it and the probability, so that neither underflows."""
    for i in range(used):
        is_lower_level = high[i] < -low[i]
        bound = high[i] if is_lower_level else -low[i]
        taken_out = 0.5 * min(bound, 0.0) ** 2
        height, tail = exp(taken_out - 0.5 * bound * bound), scaled_tail(abs(bound))
        probability = tail if bound < 0 else 1 - height * tail
        log_probability[i] = log(probability) - taken_out
        score = DENSITY_AT_ZERO * height / probability
        at_low[i], at_high[i] = (0.0, score) if is_lower_level else (score, 0.0)


@kernel
def _two_bounds(used: int, low: Array, high: Array, at_low: Array, at_high: Array, log_probability: Array) -> None:
    """The same, with the interval mirrored so that most of it is below zero."""
    for i in range(used):
        is_mirrored = low[i] + high[i] > 0
        near, far = (-low[i], -high[i]) if is_mirrored else (high[i], low[i])
        taken_out = 0.5 * min(near, 0.0) ** 2
        at_near = 1.0 if near < 0 else exp(-0.5 * near * near)
        at_far, tail = exp(taken_out - 0.5 * far * far), scaled_tail(abs(near))
        probability = (tail if near < 0 else 1 - at_near * tail) - at_far * scaled_tail(abs(far))
        probability = probability if far < near else 0.0
        log_probability[i] = log(probability) - taken_out
        share = DENSITY_AT_ZERO / probability
        at_low[i], at_high[i] = (at_near * share, at_far * share) if is_mirrored else (at_far * share, at_near * share)


@kernel
def _add_run(likelihood: OneCategorical, rows: FitRows, run: int, gradient: Array, hessian: Array) -> None:
    """Add the derivatives in its thresholds, and note each row's derivatives in its linear predictor."""
    own = slice(rows.run_start[run], rows.run_start[run + 1])
    weight, low, high = rows.weight[own], likelihood.low[own], likelihood.high[own]
    at_low, at_high = likelihood.at_low[own], likelihood.at_high[own]
    first, second = likelihood.predictor_gradient[own], likelihood.predictor_hessian[own]
    with_lower = likelihood.lower_hessian[own]
    by_low = by_high = lower_total = total = low_high = 0.0
    for i in range(len(weight)):
        on_low, on_high = weight[i] * at_low[i], weight[i] * at_high[i]
        change = at_high[i] - at_low[i]
        of_lower, of_upper = -on_low * (change + low[i]), on_high * (change + high[i])
        first[i], second[i], with_lower[i] = on_high - on_low, of_lower + of_upper, of_lower
        by_low, by_high, low_high = by_low + on_low, by_high + on_high, low_high - on_low * at_high[i]
        lower_total, total = lower_total + of_lower, total + of_lower + of_upper
    # A missing threshold is -1, and all that it would get is nil.
    lower, upper = max(rows.lower[0, own.start], 0), max(rows.upper[0, own.start], 0)
    gradient[lower] += by_low
    gradient[upper] -= by_high
    hessian[lower, lower] += lower_total - low_high
    hessian[lower, upper] += low_high
    hessian[upper, upper] += total - lower_total - low_high
    first_slope = len(gradient) - len(rows.design)
    for d in rows.dense:
        column, place = rows.design[d][own], first_slope + d
        slope = with_both = with_one = 0.0
        for i in range(len(column)):
            slope += first[i] * column[i]
            with_both += second[i] * column[i]
            with_one += with_lower[i] * column[i]
        gradient[place] += slope
        hessian[lower, place] -= with_one
        hessian[upper, place] -= with_both - with_one
    if len(rows.indicators):
        start, count, ones = own.start, len(weight), rows.ones
        add_indicator_sums(rows, first, ones, start, count, 1.0, gradient[first_slope:])
        add_indicator_sums(rows, with_lower, ones, start, count, -1.0, hessian[lower, first_slope:])
        add_indicator_sums(rows, with_lower, ones, start, count, 1.0, hessian[upper, first_slope:])
        add_indicator_sums(rows, second, ones, start, count, -1.0, hessian[upper, first_slope:])


@implements(evaluate, OneCategorical)
def _evaluate(likelihood: OneCategorical, rows: FitRows, _: Array, x: Array, gradient: Array, hessian: Array) -> float:
    if rows.is_expanded:
        return from_expansion(rows, x, gradient, hessian)
    used, thresholds = rows.used[0], len(x) - len(rows.design)
    clear(gradient, hessian)
    _set_bounds(likelihood, rows, x, thresholds)
    low, high, at_low, at_high = likelihood.low, likelihood.high, likelihood.at_low, likelihood.at_high
    if likelihood.logistic:
        _logistic(used, low, high, at_low, at_high, rows.log_probability)
    elif thresholds == 1:
        _one_bound(used, low, high, at_low, at_high, rows.log_probability)
    else:
        _two_bounds(used, low, high, at_low, at_high, rows.log_probability)
    for run in range(rows.used[1]):
        _add_run(likelihood, rows, run, gradient, hessian)
    fill(likelihood.predictor_hessian[used : rows.used[2]], 0.0)
    add_slope_products(rows, likelihood.predictor_hessian, 0, rows.used[2], hessian, thresholds, thresholds)
    mirror_upper_triangle(hessian)
    value = -dot(rows.weight[:used], rows.log_probability)
    keep_expansion(rows, x, value, gradient, hessian)
    return value
