"""The probability of a row of categorical endpoints that are independent given one standard normal factor t.

    probability = integral over t of phi(t) * product over j of p_j(t)
    p_j(t) = Phi(bounds[2j + 1] - associations[j] t) - Phi(bounds[2j] - associations[j] t)

The integrand is log-concave, so each row's nodes are laid outwards from its peak until it has died away.
"""

import math
from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.bivariate import unit_legendre
from jointfx.models.kernels.compiled import Array, implements, inlined
from jointfx.models.kernels.lanes import (
    WIDTH,
    Lanes,
    add_to,
    any_of,
    in_lanes,
    lane_zeros,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from jointfx.models.kernels.several_categorical import integrate, prepare
from jointfx.models.kernels.vectorized import copy, density, interval

MOST_PANELS = 128  # on one side of the peak; a row that needs more gets probability 0
GENTLE = 60.0  # up to this precision evenly spaced nodes, which converge fastest, are also the fewest
WELL_INSIDE = 7.0  # this far inside both bounds an endpoint's probability is 1
NEGLIGIBLE = 1e-10  # of the integrand's peak

PANEL_NODES, PANEL_WEIGHTS = unit_legendre(8)


class FactorNodes(NamedTuple):
    associations: Array
    scores: Array  # (3 * endpoints, WIDTH) derivatives of each log p_j in its slots, at one node
    bends: Array  # (2 * endpoints, WIDTH) and its second derivatives: in its shift, then in its shift and width
    width_bends: Array  # (endpoints, WIDTH) and in its width

    @classmethod
    def new(cls, endpoints: int) -> "FactorNodes":
        return cls(np.zeros(endpoints), *(lane_zeros(each * endpoints, WIDTH) for each in (3, 2, 1)))


@implements(prepare, FactorNodes)
def prepare_nodes(integrator: FactorNodes, associations: Array) -> bool:
    copy(associations[: len(integrator.associations)], integrator.associations)
    return True


@inlined
def _near_peak(bounds: Array, associations: Array) -> Lanes:
    """The t that minimizes t^2 plus the squared distance of each associations[j] t from its interval."""
    t, left, right = in_lanes(0.0), in_lanes(-40.0), in_lanes(40.0)  # Newton's method, in a bracket that holds all phi
    for _ in range(60):  # enough for bisection alone
        gradient, precision = t, in_lanes(1.0)
        for j in range(len(associations)):
            mean = associations[j] * t
            excess = maximum(mean - load(bounds, 2 * j + 1), 0.0) + minimum(mean - load(bounds, 2 * j), 0.0)
            gradient = gradient + associations[j] * excess
            precision += where(abs(excess) > 0, associations[j] ** 2, 0.0)
        is_unsettled = gradient * gradient > 1e-6 * precision  # by a thousandth of an SD
        if not any_of(is_unsettled):
            break
        left, right = where(gradient > 0, left, t), where(gradient > 0, t, right)
        moved = t - gradient / precision
        t = where(is_unsettled, where((left < moved) & (moved < right), moved, (left + right) / 2), t)
    return t


@inlined
def _panel_width(bounds: Array, associations: Array, t: Lanes, direction: float) -> Lanes:
    """As wide as the steep endpoints that vary here allow, and ending where another starts to."""
    precision, room = in_lanes(1.0), in_lanes(np.inf)
    for j in range(len(associations)):
        slope = associations[j]
        above, below = load(bounds, 2 * j + 1) - slope * t, slope * t - load(bounds, 2 * j)
        varies = minimum(above, below) < (WELL_INSIDE if abs(slope) > 2 else np.inf)  # or is not steep
        ahead = above if slope * direction > 0 else below
        precision += where(varies, slope**2, 0.0)
        room = where(varies, room, minimum(room, (ahead - WELL_INSIDE + 1) / max(abs(slope), 2.0)))
    return minimum(2.6 / sqrt(precision), room)  # a panel spans at most 2.6 SDs of the integrand


@inlined
def _height(nodes: FactorNodes, bounds: Array, t: Lanes) -> Lanes:
    """The integrand. Sets each endpoint's scores and bends."""
    count, height = len(nodes.associations), density(t)
    for j in range(count):
        mean = nodes.associations[j] * t
        lower, upper = load(bounds, 2 * j) - mean, load(bounds, 2 * j + 1) - mean
        probability = interval(lower, upper)
        inverse = where(probability > 1e-300, 1 / maximum(probability, 1e-300), 0.0)  # or it would overflow
        at_lower, at_upper = density(lower) * inverse, density(upper) * inverse
        height *= maximum(probability, 0.0)
        score = at_upper - at_lower
        store(nodes.scores, j, score)
        store(nodes.scores, count + j, -t * score)
        store(nodes.scores, 2 * count + j, at_upper)
        store(nodes.bends, j, lower * at_lower - upper * at_upper - score * score)
        store(nodes.bends, count + j, -at_upper * (upper + score))
        store(nodes.width_bends, j, -at_upper * (upper + at_upper))
    return height


@inlined
def _add_node(nodes: FactorNodes, t: Lanes, mass: Lanes, first: Array, second: Array) -> None:
    """A second derivative of the integrand is a product of scores, plus a bend if both slots are one endpoint's."""
    count = len(nodes.associations)
    for u in range(len(first)):
        weighted = mass * load(nodes.scores, u)
        add_to(first, u, weighted)
        for v in range(u, len(first)):
            add_to(second, (u, v), weighted * load(nodes.scores, v))
    for j in range(count):
        association, width, bend = count + j, 2 * count + j, mass * load(nodes.bends, j)
        add_to(second, (j, j), bend)
        add_to(second, (j, association), -t * bend)
        add_to(second, (association, association), t * t * bend)
        if width < len(first):
            add_to(second, (j, width), mass * load(nodes.bends, count + j))
            add_to(second, (association, width), -t * mass * load(nodes.bends, count + j))
            add_to(second, (width, width), mass * load(nodes.width_bends, j))


@implements(integrate, FactorNodes)
def factor_integral(integrator: FactorNodes, bounds: Array, patterns: Lanes, first: Array, second: Array) -> Lanes:
    associations, precision = integrator.associations, 1.0
    for j in range(len(associations)):
        precision += associations[j] ** 2
    is_gentle, peak = precision < GENTLE, _near_peak(bounds, associations)
    probability, tallest = in_lanes(0.0), in_lanes(0.0)
    for direction in (1.0, -1.0):
        edge, height, panels = peak, in_lanes(np.inf), 0
        while any_of(height > NEGLIGIBLE * tallest):
            if (panels := panels + 1) > MOST_PANELS:
                return in_lanes(0.0)
            width = (
                in_lanes(1 / math.sqrt(precision)) if is_gentle else _panel_width(bounds, associations, edge, direction)
            )
            for i in range(1 if is_gentle else len(PANEL_NODES)):
                t = edge + direction * width * (0.5 if is_gentle else PANEL_NODES[i])
                height = _height(integrator, bounds, t)
                mass = height * width * (1.0 if is_gentle else PANEL_WEIGHTS[i])
                _add_node(integrator, t, mass, first, second)
                probability, tallest = probability + mass, maximum(height, tallest)
            edge = edge + direction * width
    return probability
