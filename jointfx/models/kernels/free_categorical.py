"""The likelihood of two or more categorical endpoints with freely correlated errors.

Error j is a fresh standard normal plus free multiples of the earlier fresh ones. The last two fresh ones are
correlated with each other instead (a sine), and are integrated exactly. The earlier ones are integrated in turn
within their bounds (Genz's separation of variables) on fixed points. Associations are laid out row by row, the
angle last. The curvature is the scores' outer product, a first guess for BFGS.
"""

import math
from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.bivariate import CORRELATION, new_rule, prepare_rule, rectangle
from jointfx.models.kernels.compiled import implements, inlined
from jointfx.models.kernels.newton import clear, evaluate
from jointfx.models.kernels.normal import cdf_and_density, interval, lower_quantile
from jointfx.models.kernels.rows import Rows, row_bounds

MOST_CORRELATED = 1 - 1e-7
PENALTY = 0.02


class FreeCategorical(NamedTuple):
    points: np.ndarray  # (points, endpoints - 2) in the unit cube, before they are shifted and folded
    point_weights: np.ndarray
    shift: np.ndarray  # (endpoints - 2,) a multiple for each pattern, so that their errors are unrelated
    steepest: float  # larger multiples are penalized: the search would chase the errors of points too sparse for them
    first_multiple: np.ndarray  # (endpoints + 1,) where each error's multiples start among the coefficients
    rule: np.ndarray
    bounds: np.ndarray  # (2 * endpoints,)
    bound_pulls: np.ndarray
    log_slopes: np.ndarray  # of one point's probability in each bound
    draw_slopes: np.ndarray  # of each fresh error in its bounds
    draws: np.ndarray  # (endpoints,)
    draw_pulls: np.ndarray
    last_bounds: np.ndarray
    last_first: np.ndarray
    last_second: np.ndarray
    score: np.ndarray  # (coefficients,)

    @classmethod
    def new(
        cls, rule: tuple[np.ndarray, ...], steepest: float, first_multiple: np.ndarray, size: int
    ) -> "FreeCategorical":
        endpoints = len(first_multiple) - 1
        bounds, bound_pulls, log_slopes, draw_slopes = np.zeros((4, 2 * endpoints))
        draws, draw_pulls = np.zeros((2, endpoints))
        points, weights, shift = map(np.array, rule)
        given = points, weights, shift, float(steepest), np.array(first_multiple), new_rule()
        last = np.zeros(4), np.zeros(5), np.zeros((5, 5))
        return cls(*given, bounds, bound_pulls, log_slopes, draw_slopes, draws, draw_pulls, *last, np.zeros(size))


@inlined
def _forward(family: FreeCategorical, x: np.ndarray, point: int, pattern: int, rho: float) -> float:
    """One point's share of a row's probability."""
    drawn, mass = len(family.shift), family.point_weights[point]
    for j in range(drawn + 2):
        mean = 0.0
        for k in range(min(j, drawn)):
            mean += x[family.first_multiple[j] + k] * family.draws[k]
        lower, upper = family.bounds[2 * j] - mean, family.bounds[2 * j + 1] - mean
        if j >= drawn:
            family.last_bounds[2 * (j - drawn)], family.last_bounds[2 * (j - drawn) + 1] = lower, upper
            continue
        probability, at_lower, at_upper = interval(lower, upper)
        if not probability > 1e-200:
            return 0.0
        place = family.points[point, j] + (pattern + 1) * family.shift[j]
        share = min(max(abs(2 * (place - math.floor(place)) - 1), 1e-15), 1 - 1e-15)
        below = cdf_and_density(lower)[0] + share * probability
        if below < 0.5:
            family.draws[j] = lower_quantile(below)
        else:
            family.draws[j] = -lower_quantile(cdf_and_density(-upper)[0] + (1 - share) * probability)
        spacing = 1 / cdf_and_density(-abs(family.draws[j]))[1]
        family.log_slopes[2 * j], family.log_slopes[2 * j + 1] = -at_lower / probability, at_upper / probability
        family.draw_slopes[2 * j] = (1 - share) * at_lower * spacing
        family.draw_slopes[2 * j + 1] = share * at_upper * spacing
        mass *= probability
    probability = rectangle(family.last_bounds, rho, family.rule, family.last_first, family.last_second)
    if not probability > 1e-200:
        return 0.0
    for u in range(4):
        family.log_slopes[2 * drawn + u] = family.last_first[u] / probability
    family.score[family.first_multiple[drawn + 2]] += mass * family.last_first[CORRELATION]
    return mass * probability


@inlined
def _backward(family: FreeCategorical, x: np.ndarray, mass: float) -> None:
    """Add that share's derivatives in the bounds and the multiples."""
    drawn = len(family.shift)
    for j in range(drawn + 2):
        family.draw_pulls[j] = 0.0
    for j in range(drawn + 1, -1, -1):
        mean_pull = 0.0
        for u in range(2 * j, 2 * j + 2):
            pull = mass * family.log_slopes[u] + family.draw_pulls[j] * family.draw_slopes[u]
            family.bound_pulls[u] += pull
            mean_pull -= pull
        for k in range(min(j, drawn)):
            family.score[family.first_multiple[j] + k] += mean_pull * family.draws[k]
            family.draw_pulls[k] += mean_pull * x[family.first_multiple[j] + k]


@inlined
def _spread_bound_pulls(family: FreeCategorical, rows: Rows, i: int) -> None:
    width = len(rows.design)
    first_slope = len(family.score) - len(rows.lower) * width
    for u in range(len(family.bounds)):
        threshold = rows.upper[u >> 1, i] if u & 1 else rows.lower[u >> 1, i]
        if threshold >= 0:
            family.score[threshold] += family.bound_pulls[u]
            for d in range(width):
                family.score[first_slope + (u >> 1) * width + d] -= family.bound_pulls[u] * rows.design[d, i]
        family.bound_pulls[u] = 0.0


@implements(evaluate, FreeCategorical)
def _evaluate(
    family: FreeCategorical,
    rows: Rows,
    correlation: np.ndarray,
    x: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
) -> float:
    angle, score = family.first_multiple[len(rows.lower)], family.score
    rho = MOST_CORRELATED * math.sin(x[angle])
    prepare_rule(rho, family.rule)
    clear(gradient, curvature)
    value = 0.0
    for j in range(family.first_multiple[0], angle):
        excess = abs(x[j]) / family.steepest - 1
        if excess > 0:
            value += PENALTY * excess**2
            gradient[j] = math.copysign(2 * PENALTY * excess / family.steepest, x[j])
            curvature[j, j] = 2 * PENALTY / family.steepest**2
    for i in range(rows.used[0]):
        row_bounds(rows.design, rows.lower, rows.upper, i, x, family.bounds)
        for j in range(len(rows.lower)):
            if not family.bounds[2 * j] < family.bounds[2 * j + 1]:
                return np.inf
        for j in range(len(x)):
            score[j] = 0.0
        probability = 0.0
        for point in range(len(family.points)):
            mass = _forward(family, x, point, rows.pattern[i], rho)
            if mass > 0:
                probability += mass
                _backward(family, x, mass)
        _spread_bound_pulls(family, rows, i)
        if not probability > 1e-250:
            return np.inf
        score[angle] *= MOST_CORRELATED * math.cos(x[angle])
        rows.log_probability[i] = math.log(probability)
        value -= rows.weight[i] * rows.log_probability[i]
        for j in range(len(x)):
            score[j] /= probability
        for j in range(len(x)):
            if score[j] != 0:
                gradient[j] -= rows.weight[i] * score[j]
                for k in range(len(x)):
                    curvature[j, k] += rows.weight[i] * score[j] * score[k]
    return value
