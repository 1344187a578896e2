"""The probability of a row of categorical endpoints that are independent given one standard normal factor t.

    probability = integral over t of phi(t) * product over j of p_j(t)
    p_j(t) = Phi(bounds[2j + 1] - associations[j] t) - Phi(bounds[2j] - associations[j] t)

The integrand is log-concave, so nodes are laid outwards from its peak until it has died away.
"""

import math
from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, inlined, kernel
from jointfx.models.kernels.normal import cdf_and_density, interval, unit_legendre

MAX_NODES = 1024  # a row that needs more gets probability 0
GENTLE = 60.0  # up to this precision evenly spaced nodes, which converge fastest, are also the fewest
WELL_INSIDE = 7.0  # this far inside both bounds an endpoint's probability is 1
NEGLIGIBLE = 1e-10  # of the integrand's peak

PANEL_NODES, PANEL_WEIGHTS = unit_legendre(8)


class Nodes(NamedTuple):
    place: Array  # (MAX_NODES,)
    mass: Array  # the integrand times the node's weight
    weighted: Array  # the mass times one score
    scores: Array  # (3 * endpoints, MAX_NODES): derivatives of log p_j in each bound, then in each association

    @classmethod
    def new(cls, endpoints: int) -> "Nodes":
        place, mass, weighted = np.zeros((3, MAX_NODES))
        return cls(place, mass, weighted, np.zeros((3 * endpoints, MAX_NODES)))


@inlined
def near_peak(bounds: Array, associations: Array) -> float:
    """The t that minimizes t^2 plus the squared distance of each associations[j] t from its interval."""
    t, left, right = 0.0, -40.0, 40.0  # Newton's method, within a bracket that holds all of phi
    for _ in range(60):  # enough for bisection alone
        gradient, precision = t, 1.0
        for j in range(len(associations)):
            excess = max(associations[j] * t - bounds[2 * j + 1], 0.0) + min(associations[j] * t - bounds[2 * j], 0.0)
            gradient += associations[j] * excess
            precision += associations[j] ** 2 if excess != 0 else 0.0
        if gradient * gradient < 1e-6 * precision:  # within a thousandth of an SD
            break
        left, right = (left, t) if gradient > 0 else (t, right)
        t -= gradient / precision
        if not left < t < right:
            t = (left + right) / 2
    return t


@inlined
def _panel_width(bounds: Array, associations: Array, t: float, direction: float) -> float:
    """As wide as the steep endpoints that vary here allow, and ending where another starts to."""
    precision, room = 1.0, np.inf
    for j in range(len(associations)):
        above, below = bounds[2 * j + 1] - associations[j] * t, associations[j] * t - bounds[2 * j]
        if abs(associations[j]) < 2 or min(above, below) < WELL_INSIDE:  # not steep, or varying here
            precision += associations[j] ** 2
        else:
            ahead = above if associations[j] * direction > 0 else below
            room = min(room, (ahead - WELL_INSIDE + 1) / abs(associations[j]))
    return min(2.6 / math.sqrt(precision), room)  # a panel spans at most 2.6 SDs of the integrand


@inlined
def _add_node(bounds: Array, associations: Array, t: float, width: float, nodes: Nodes, node: int) -> float:
    height = cdf_and_density(-abs(t))[1]
    for j in range(len(associations)):
        lower, upper = bounds[2 * j] - associations[j] * t, bounds[2 * j + 1] - associations[j] * t
        probability, at_lower, at_upper = interval(lower, upper)
        inverse = 1 / probability if probability > 1e-300 else 0.0  # or it would overflow
        height *= max(probability, 0.0)
        nodes.scores[2 * j, node], nodes.scores[2 * j + 1, node] = -at_lower * inverse, at_upper * inverse
        nodes.scores[len(bounds) + j, node] = t * (at_lower - at_upper) * inverse
    nodes.place[node], nodes.mass[node] = t, height * width
    return height


@inlined
def _lay_nodes(bounds: Array, associations: Array, nodes: Nodes) -> int:
    precision = 1.0
    for j in range(len(associations)):
        precision += associations[j] ** 2
    gentle = precision < GENTLE
    peak, used, tallest = near_peak(bounds, associations), 0, 0.0
    for direction in (1.0, -1.0):
        edge, height = peak, np.inf
        while height > NEGLIGIBLE * tallest:
            if used + len(PANEL_NODES) > MAX_NODES:
                return 0
            width = 1 / math.sqrt(precision) if gentle else _panel_width(bounds, associations, edge, direction)
            for i in range(1 if gentle else len(PANEL_NODES)):
                t = edge + direction * width * (0.5 if gentle else PANEL_NODES[i])
                height = _add_node(bounds, associations, t, width * (1.0 if gentle else PANEL_WEIGHTS[i]), nodes, used)
                tallest = max(tallest, height)
                used += 1
            edge += direction * width
    return used


@inlined
def _within_endpoint(bounds: Array, associations: Array, nodes: Nodes, used: int, second: Array) -> None:
    """Second derivatives within one endpoint, which are no products of scores."""
    for j in range(len(associations)):
        own = len(bounds) + j
        second[2 * j, 2 * j + 1] = second[own, own] = 0.0
        for u in range(2 * j, 2 * j + 2):
            by_bound = mixed = by_association = 0.0
            if abs(bounds[u]) < np.inf:
                for node in range(used):
                    t = nodes.place[node]
                    term = nodes.mass[node] * nodes.scores[u, node] * (associations[j] * t - bounds[u])
                    by_bound += term
                    mixed -= term * t
                    by_association += term * t * t
            second[u, u], second[u, own] = by_bound, mixed
            second[own, own] += by_association


@kernel
def factor_integral(bounds: Array, associations: Array, nodes: Nodes, first: Array, second: Array) -> float:
    """The probability, and its derivatives in the bounds, then the associations (of `second`, the upper triangle)."""
    used, total = _lay_nodes(bounds, associations, nodes), 0.0
    for node in range(used):
        total += nodes.mass[node]
    for u in range(len(first)):
        if u < len(bounds) and abs(bounds[u]) == np.inf:
            continue
        derivative = 0.0
        for node in range(used):
            nodes.weighted[node] = nodes.mass[node] * nodes.scores[u, node]
            derivative += nodes.weighted[node]
        first[u] = derivative
        for v in range(u + 1, len(first)):
            if v >= len(bounds) or abs(bounds[v]) < np.inf:
                derivative = 0.0
                for node in range(used):
                    derivative += nodes.weighted[node] * nodes.scores[v, node]
                second[u, v] = derivative
    _within_endpoint(bounds, associations, nodes, used, second)
    return total
