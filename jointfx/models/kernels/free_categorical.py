"""The likelihood of four or more categorical endpoints with freely correlated errors.

    value = -sum over rows of weight * log P(bounds[2j] < error[j] < bounds[2j + 1] for every endpoint j)
    error[j] = innovations[j] + sum over k < min(j, endpoints - 2) of cholesky[j, k] * innovations[k]

The innovations are standard normal. The last two have correlation rho = sin(angle), and are integrated exactly. The
earlier ones are independent, and are integrated in turn within their bounds on fixed points (Genz's separation of
variables). Associations are `cholesky` row by row, then the angle. The scores' outer product stands for the Hessian.
"""

import math
from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, implements, inlined
from jointfx.models.kernels.correlated import MAX_RHO
from jointfx.models.kernels.newton import clear, evaluate
from jointfx.models.kernels.normal import (
    CORRELATION,
    cdf_and_density,
    interval,
    lower_quantile,
    new_rule,
    prepare_rule,
    rectangle,
)
from jointfx.models.kernels.patterns import FitRows, row_bounds

PENALTY = 0.02  # on the squared share by which an entry of `cholesky` exceeds `steepest`
TINY = 1e-200  # a point with a factor below this adds nothing, and dividing by it could overflow


class FreeCategorical(NamedTuple):
    points: Array  # (points, endpoints - 2) in the unit cube, before they are shifted and folded
    point_weights: Array
    shift: Array  # (endpoints - 2,) each pattern adds one more of it, so that their errors are unrelated
    steepest: float  # larger entries are penalized: the search would chase the errors of points too sparse for them
    cholesky_start: Array  # (endpoints + 1,) where each row of `cholesky` starts among the coefficients
    rule: Array
    bounds: Array  # (2 * endpoints,)
    bound_derivatives: Array  # of the row's probability
    bound_scores: Array  # derivatives of the log of one point's mass, with the innovations held fixed
    innovation_by_bound: Array  # each innovation's derivatives in its own two bounds
    innovations: Array  # (endpoints,)
    by_innovation: Array  # derivatives of one point's mass
    last_bounds: Array  # of the last two endpoints' rectangle, and its derivatives
    last_first: Array
    last_second: Array
    score: Array  # (coefficients,) of one row

    @classmethod
    def new(cls, cubature: tuple[Array, ...], steepest: float, cholesky_start: Array, size: int) -> "FreeCategorical":
        endpoints = len(cholesky_start) - 1
        points, point_weights, shift = map(np.array, cubature)
        return cls(
            points=points,
            point_weights=point_weights,
            shift=shift,
            steepest=float(steepest),
            cholesky_start=np.array(cholesky_start),
            rule=new_rule(),
            bounds=np.zeros(2 * endpoints),
            bound_derivatives=np.zeros(2 * endpoints),
            bound_scores=np.zeros(2 * endpoints),
            innovation_by_bound=np.zeros(2 * endpoints),
            innovations=np.zeros(endpoints),
            by_innovation=np.zeros(endpoints),
            last_bounds=np.zeros(4),
            last_first=np.zeros(5),
            last_second=np.zeros((5, 5)),
            score=np.zeros(size),
        )


@inlined
def _forward(likelihood: FreeCategorical, x: Array, point: int, pattern: int, rho: float) -> float:
    """One point's mass: its share of a row's probability."""
    dimensions, mass = len(likelihood.shift), likelihood.point_weights[point]
    last_bounds, bound_scores = likelihood.last_bounds, likelihood.bound_scores
    for j in range(dimensions + 2):
        mean = 0.0
        for k in range(min(j, dimensions)):
            mean += x[likelihood.cholesky_start[j] + k] * likelihood.innovations[k]
        lower, upper = likelihood.bounds[2 * j] - mean, likelihood.bounds[2 * j + 1] - mean
        if j >= dimensions:
            last_bounds[2 * (j - dimensions)], last_bounds[2 * (j - dimensions) + 1] = lower, upper
            continue
        probability, at_lower, at_upper = interval(lower, upper)
        if not probability > TINY:
            return 0.0
        place = likelihood.points[point, j] + (pattern + 1) * likelihood.shift[j]
        share = min(max(abs(2 * (place - math.floor(place)) - 1), 1e-15), 1 - 1e-15)  # folded; 0 or 1 would be infinite
        below = cdf_and_density(lower)[0] + share * probability
        if below < 0.5:
            likelihood.innovations[j] = lower_quantile(below)
        else:
            likelihood.innovations[j] = -lower_quantile(cdf_and_density(-upper)[0] + (1 - share) * probability)
        spacing = 1 / cdf_and_density(-abs(likelihood.innovations[j]))[1]
        bound_scores[2 * j], bound_scores[2 * j + 1] = -at_lower / probability, at_upper / probability
        likelihood.innovation_by_bound[2 * j] = (1 - share) * at_lower * spacing
        likelihood.innovation_by_bound[2 * j + 1] = share * at_upper * spacing
        mass *= probability
    probability = rectangle(last_bounds, rho, likelihood.rule, likelihood.last_first, likelihood.last_second)
    if not probability > TINY:
        return 0.0
    for u in range(4):
        bound_scores[2 * dimensions + u] = likelihood.last_first[u] / probability
    likelihood.score[likelihood.cholesky_start[dimensions + 2]] += mass * likelihood.last_first[CORRELATION]
    return mass * probability


@inlined
def _backward(likelihood: FreeCategorical, x: Array, mass: float) -> None:
    """Add that mass's derivatives in the bounds and in `cholesky`."""
    dimensions = len(likelihood.shift)
    for j in range(dimensions + 2):
        likelihood.by_innovation[j] = 0.0
    for j in range(dimensions + 1, -1, -1):
        by_mean = 0.0
        for u in range(2 * j, 2 * j + 2):
            by_bound = mass * likelihood.bound_scores[u]
            by_bound += likelihood.by_innovation[j] * likelihood.innovation_by_bound[u]
            likelihood.bound_derivatives[u] += by_bound
            by_mean -= by_bound
        for k in range(min(j, dimensions)):
            likelihood.score[likelihood.cholesky_start[j] + k] += by_mean * likelihood.innovations[k]
            likelihood.by_innovation[k] += by_mean * x[likelihood.cholesky_start[j] + k]


@inlined
def _bounds_to_coefficients(likelihood: FreeCategorical, rows: FitRows, i: int) -> None:
    width, derivatives = len(rows.design), likelihood.bound_derivatives
    first_slope = len(likelihood.score) - len(rows.lower) * width
    for u in range(len(likelihood.bounds)):
        threshold = rows.upper[u >> 1, i] if u & 1 else rows.lower[u >> 1, i]  # bound u is endpoint u >> 1's
        if threshold >= 0:
            likelihood.score[threshold] += derivatives[u]
            for d in range(width):
                likelihood.score[first_slope + (u >> 1) * width + d] -= derivatives[u] * rows.design[d, i]
        derivatives[u] = 0.0


@implements(evaluate, FreeCategorical)
def _evaluate(likelihood: FreeCategorical, rows: FitRows, _: Array, x: Array, gradient: Array, hessian: Array) -> float:
    angle, score = likelihood.cholesky_start[len(rows.lower)], likelihood.score
    rho = MAX_RHO * math.sin(x[angle])
    prepare_rule(rho, likelihood.rule)
    clear(gradient, hessian)
    value = 0.0
    for j in range(likelihood.cholesky_start[0], angle):
        excess = abs(x[j]) / likelihood.steepest - 1
        if excess > 0:
            value += PENALTY * excess**2
            gradient[j] = math.copysign(2 * PENALTY * excess / likelihood.steepest, x[j])
            hessian[j, j] = 2 * PENALTY / likelihood.steepest**2
    for i in range(rows.used[0]):
        if not row_bounds(rows.design, rows.lower, rows.upper, i, x, likelihood.bounds):
            return np.inf
        for j in range(len(x)):
            score[j] = 0.0
        probability = 0.0
        for point in range(len(likelihood.points)):
            mass = _forward(likelihood, x, point, rows.pattern[i], rho)
            if mass > 0:
                probability += mass
                _backward(likelihood, x, mass)
        _bounds_to_coefficients(likelihood, rows, i)
        if not probability > 1e-250:  # its score would be lost to underflow
            return np.inf
        score[angle] *= MAX_RHO * math.cos(x[angle])
        rows.log_probability[i] = math.log(probability)
        value -= rows.weight[i] * rows.log_probability[i]
        for j in range(len(x)):
            score[j] /= probability
        for j in range(len(x)):
            if score[j] != 0:
                gradient[j] -= rows.weight[i] * score[j]
                for k in range(len(x)):
                    hessian[j, k] += rows.weight[i] * score[j] * score[k]
    return value
