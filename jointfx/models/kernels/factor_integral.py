"""The probability of a row of categorical endpoints that are independent given one standard normal factor t.

Endpoint j has probability Phi(upper_j - a_j t) - Phi(lower_j - a_j t). The product with t's density is log-concave,
so nodes are laid outwards from its peak until it has died away.
"""

import math
from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.bivariate import unit_legendre
from jointfx.models.kernels.compiled import inlined, kernel
from jointfx.models.kernels.normal import cdf_and_density, interval

MAX_NODES = 1024
PANEL_NODES, PANEL_WEIGHTS = unit_legendre(8)
GENTLE = 60.0  # up to this precision evenly spaced nodes, which converge fastest, are also the fewest
LEVEL = 7.0  # this far inside both bounds an endpoint's probability is 1
NEGLIGIBLE = 1e-10


class Nodes(NamedTuple):
    place: np.ndarray  # (MAX_NODES,)
    mass: np.ndarray
    weighted: np.ndarray
    scores: np.ndarray  # (3 * endpoints, MAX_NODES): log-derivatives in each bound, then in each a

    @classmethod
    def new(cls, endpoints: int) -> "Nodes":
        place, mass, weighted = np.zeros((3, MAX_NODES))
        return cls(place, mass, weighted, np.zeros((3 * endpoints, MAX_NODES)))


@inlined
def _near_peak(bounds: np.ndarray, slopes: np.ndarray) -> float:
    """The t that minimizes t^2 plus each a_j t's squared distance from its interval."""
    t, left, right = 0.0, -40.0, 40.0
    for _ in range(60):
        pull, precision = t, 1.0
        for j in range(len(slopes)):
            excess = max(slopes[j] * t - bounds[2 * j + 1], 0.0) + min(slopes[j] * t - bounds[2 * j], 0.0)
            pull += slopes[j] * excess
            precision += slopes[j] ** 2 if excess != 0 else 0.0
        if pull * pull < 1e-6 * precision:
            break
        left, right = (left, t) if pull > 0 else (t, right)
        t -= pull / precision
        if not left < t < right:
            t = (left + right) / 2
    return t


@inlined
def _panel_width(bounds: np.ndarray, slopes: np.ndarray, t: float, direction: float) -> float:
    """As wide as the steep endpoints that vary here allow, and ending where another starts to."""
    precision, room = 1.0, np.inf
    for j in range(len(slopes)):
        above, below = bounds[2 * j + 1] - slopes[j] * t, slopes[j] * t - bounds[2 * j]
        if abs(slopes[j]) < 2 or min(above, below) < LEVEL:
            precision += slopes[j] ** 2
        else:
            room = min(room, ((above if slopes[j] * direction > 0 else below) - LEVEL + 1) / abs(slopes[j]))
    return min(2.6 / math.sqrt(precision), room)


@inlined
def _add_node(bounds: np.ndarray, slopes: np.ndarray, t: float, width: float, nodes: Nodes, node: int) -> float:
    height = cdf_and_density(-abs(t))[1]
    for j in range(len(slopes)):
        probability, at_lower, at_upper = interval(bounds[2 * j] - slopes[j] * t, bounds[2 * j + 1] - slopes[j] * t)
        inverse = 1 / probability if probability > 1e-300 else 0.0
        height *= max(probability, 0.0)
        nodes.scores[2 * j, node], nodes.scores[2 * j + 1, node] = -at_lower * inverse, at_upper * inverse
        nodes.scores[len(bounds) + j, node] = t * (at_lower - at_upper) * inverse
    nodes.place[node], nodes.mass[node] = t, height * width
    return height


@inlined
def _lay_nodes(bounds: np.ndarray, slopes: np.ndarray, nodes: Nodes) -> int:
    precision = 1.0
    for j in range(len(slopes)):
        precision += slopes[j] ** 2
    gentle = precision < GENTLE
    peak, used, tallest = _near_peak(bounds, slopes), 0, 0.0
    for direction in (1.0, -1.0):
        edge, height = peak, np.inf
        while height > NEGLIGIBLE * tallest:
            if used + len(PANEL_NODES) > MAX_NODES:
                return 0
            width = 1 / math.sqrt(precision) if gentle else _panel_width(bounds, slopes, edge, direction)
            for i in range(1 if gentle else len(PANEL_NODES)):
                t = edge + direction * width * (0.5 if gentle else PANEL_NODES[i])
                height = _add_node(bounds, slopes, t, width * (1.0 if gentle else PANEL_WEIGHTS[i]), nodes, used)
                tallest = max(tallest, height)
                used += 1
            edge += direction * width
    return used


@inlined
def _own_curvature(bounds: np.ndarray, slopes: np.ndarray, nodes: Nodes, used: int, second: np.ndarray) -> None:
    """Second derivatives within one endpoint, which are no products of scores."""
    for j in range(len(slopes)):
        slope = len(bounds) + j
        second[2 * j, 2 * j + 1] = second[slope, slope] = 0.0
        for u in range(2 * j, 2 * j + 2):
            plain = once = twice = 0.0
            if abs(bounds[u]) < np.inf:
                for node in range(used):
                    t = nodes.place[node]
                    term = nodes.mass[node] * nodes.scores[u, node] * (slopes[j] * t - bounds[u])
                    plain += term
                    once -= term * t
                    twice += term * t * t
            second[u, u], second[u, slope] = plain, once
            second[slope, slope] += twice


@kernel
def factor_integral(
    bounds: np.ndarray, slopes: np.ndarray, nodes: Nodes, first: np.ndarray, second: np.ndarray
) -> float:
    """The probability, and its derivatives in the bounds and then the slopes (of `second`, the upper triangle)."""
    used, total = _lay_nodes(bounds, slopes, nodes), 0.0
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
    _own_curvature(bounds, slopes, nodes, used, second)
    return total
