"""The likelihood of five or more categorical endpoints with freely correlated errors.

    error[j] = innovations[j] + sum over k < min(j, endpoints - 2) of cholesky[j, k] * innovations[k]

The innovations are standard normal. The last two have correlation rho = sin(angle), and are integrated exactly. The
earlier ones are independent, and are integrated in turn within their bounds on fixed points (Genz's separation of
variables). Associations are `cholesky` row by row, then the angle. The lattice gives no second derivatives, which
leaves the scores' outer product to stand for the Hessian.
"""

import math
from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, implements, inlined
from jointfx.models.kernels.correlated import MAX_RHO
from jointfx.models.kernels.lanes import (
    WIDTH,
    Lanes,
    add_to,
    floor,
    in_lanes,
    lane_zeros,
    load,
    maximum,
    minimum,
    store,
    where,
)
from jointfx.models.kernels.newton import evaluate
from jointfx.models.kernels.normal import SMALLEST_SHARE, halley_step, rough_quantile
from jointfx.models.kernels.orthants import Orthants
from jointfx.models.kernels.patterns import FitRows
from jointfx.models.kernels.several_categorical import SeveralCategorical, integrate, prepare
from jointfx.models.kernels.vectorized import cdf, copy, density, interval, log

PENALTY = 0.02  # on the squared share by which an entry of `cholesky` exceeds `steepest`
TINY = 1e-200  # a point with a factor below this adds nothing, and dividing by it could overflow
PAIR_NODES = 6  # far more exact than the lattice
CORRELATION, FIRST_WIDTH = 2, 3  # among the slots of a pair


class Lattice(NamedTuple):
    points: Array  # (points, endpoints - 2) in the unit cube, before they are shifted and folded
    shift: Array  # (endpoints - 2,) each pattern adds one more of it, so that their errors are unrelated
    row_start: Array  # (endpoints + 1,) where each row of `cholesky` starts among the associations
    associations: Array
    scores: Array  # (endpoints, 2, WIDTH) of the log of one point's mass in each shift and width, at fixed innovations
    innovation_slopes: Array  # each innovation's derivatives in its own shift and width
    innovations: Array  # (endpoints, WIDTH)
    by_innovation: Array  # derivatives of one point's mass
    pair: Orthants  # of the last two endpoints, with its bounds and derivatives
    pair_bounds: Array
    pair_first: Array
    pair_second: Array

    @classmethod
    def new(cls, points: Array, shift: Array, row_start: Array, has_widths: bool) -> "Lattice":
        endpoints, slots = len(row_start) - 1, FIRST_WIDTH + 2 * has_widths
        return cls(
            points=np.array(points),
            shift=np.array(shift),
            row_start=np.array(row_start),
            associations=np.zeros(row_start[-1] + 1),
            scores=lane_zeros(endpoints, 2, WIDTH),
            innovation_slopes=lane_zeros(endpoints, 2, WIDTH),
            innovations=lane_zeros(endpoints, WIDTH),
            by_innovation=lane_zeros(endpoints, WIDTH),
            pair=Orthants.new(2, PAIR_NODES),
            pair_bounds=lane_zeros(4, WIDTH),
            pair_first=lane_zeros(slots, WIDTH),
            pair_second=lane_zeros(slots, slots, WIDTH),
        )


@implements(prepare, Lattice)
def _prepare(integrator: Lattice, associations: Array) -> bool:
    angle, rho = len(integrator.associations) - 1, integrator.pair_bounds[0]  # borrowed as scratch space
    copy(associations[: angle + 1], integrator.associations)
    rho[0] = MAX_RHO * math.sin(associations[angle])
    return prepare(integrator.pair, rho)


@inlined
def _draw(lattice: Lattice, j: int, lower: Lanes, upper: Lanes, place: Lanes) -> Lanes:
    """Set innovation j, at its share of the way between two bounds. Returns the probability between them."""
    share = minimum(maximum(abs(2 * (place - floor(place)) - 1), 1e-15), 1 - 1e-15)  # folded; 0 or 1 would be infinite
    probability, at_lower, at_upper = interval(lower, upper), density(lower), density(upper)
    below, above = cdf(lower) + share * probability, cdf(-upper) + (1 - share) * probability
    tail = maximum(minimum(below, above), SMALLEST_SHARE)
    quantile = rough_quantile(log(tail))
    quantile = halley_step(quantile, cdf(quantile) - tail, density(quantile))
    spacing, inverse = 1 / density(quantile), 1 / maximum(probability, TINY)
    store(lattice.innovations, j, where(below < above, quantile, -quantile))
    store(lattice.scores, (j, 0), (at_upper - at_lower) * inverse)
    store(lattice.scores, (j, 1), at_upper * inverse)
    store(lattice.innovation_slopes, (j, 0), ((1 - share) * at_lower + share * at_upper) * spacing)
    store(lattice.innovation_slopes, (j, 1), share * at_upper * spacing)
    return where(probability > TINY, probability, 0.0)


@inlined
def _forward(lattice: Lattice, bounds: Array, patterns: Lanes, point: int, first: Array) -> Lanes:
    """One point's mass: its share of a row's probability. Adds that mass's derivative in the angle."""
    dimensions, mass = len(lattice.shift), in_lanes(1 / len(lattice.points))
    for j in range(dimensions + 2):
        mean = in_lanes(0.0)
        for k in range(min(j, dimensions)):
            mean += lattice.associations[lattice.row_start[j] + k] * load(lattice.innovations, k)
        lower, upper = load(bounds, 2 * j) - mean, load(bounds, 2 * j + 1) - mean
        if j < dimensions:
            mass *= _draw(lattice, j, lower, upper, lattice.points[point, j] + (patterns + 1) * lattice.shift[j])
        else:
            store(lattice.pair_bounds, 2 * (j - dimensions), lower)
            store(lattice.pair_bounds, 2 * (j - dimensions) + 1, upper)
    pair_first, angle = lattice.pair_first, len(lattice.associations) - 1
    for u in range(len(pair_first)):
        store(pair_first, u, 0.0)
    probability = integrate(lattice.pair, lattice.pair_bounds, patterns, pair_first, lattice.pair_second)
    mass, inverse = where(probability > TINY, mass, 0.0), 1 / maximum(probability, TINY)
    for j in range(2):
        store(lattice.scores, (dimensions + j, 0), load(pair_first, j) * inverse)
        if len(pair_first) > FIRST_WIDTH:
            store(lattice.scores, (dimensions + j, 1), load(pair_first, FIRST_WIDTH + j) * inverse)
    by_rho = mass * load(pair_first, CORRELATION)
    add_to(first, dimensions + 2 + angle, by_rho * (MAX_RHO * math.cos(lattice.associations[angle])))
    return mass * probability


@inlined
def _backward(lattice: Lattice, mass: Lanes, first: Array) -> None:
    """Add that mass's derivatives in the shifts, the widths and `cholesky`."""
    dimensions, endpoints = len(lattice.shift), len(lattice.innovations)
    first_width = endpoints + len(lattice.associations)
    for j in range(endpoints):
        store(lattice.by_innovation, j, 0.0)
    for j in range(endpoints - 1, -1, -1):
        by_innovation = load(lattice.by_innovation, j)
        by_shift = mass * load(lattice.scores, (j, 0)) + by_innovation * load(lattice.innovation_slopes, (j, 0))
        add_to(first, j, by_shift)
        if len(first) > first_width:
            by_width = mass * load(lattice.scores, (j, 1)) + by_innovation * load(lattice.innovation_slopes, (j, 1))
            add_to(first, first_width + j, by_width)
        for k in range(min(j, dimensions)):
            entry = lattice.row_start[j] + k
            add_to(first, endpoints + entry, -by_shift * load(lattice.innovations, k))
            add_to(lattice.by_innovation, k, -by_shift * lattice.associations[entry])


@implements(integrate, Lattice)
def _integrate(integrator: Lattice, bounds: Array, patterns: Lanes, first: Array, second: Array) -> Lanes:
    probability = in_lanes(0.0)
    for point in range(len(integrator.points)):
        mass = _forward(integrator, bounds, patterns, point, first)
        _backward(integrator, mass, first)
        probability += mass
    return probability


class FreeCategorical(NamedTuple):
    regression: SeveralCategorical  # on a Lattice
    steepest: float  # larger entries are penalized: the search would chase the errors of points too sparse for them


@implements(evaluate, FreeCategorical)
def _evaluate(likelihood: FreeCategorical, rows: FitRows, _: Array, x: Array, gradient: Array, hessian: Array) -> float:
    value, start = (
        evaluate(likelihood.regression, rows, _, x, gradient, hessian),
        likelihood.regression.first_threshold[-1],
    )
    for j in range(start, start + likelihood.regression.associations - 1):
        excess = abs(x[j]) / likelihood.steepest - 1
        if excess > 0:
            value += PENALTY * excess**2
            gradient[j] += math.copysign(2 * PENALTY * excess / likelihood.steepest, x[j])
            hessian[j, j] += 2 * PENALTY / likelihood.steepest**2
    return value
