"""Trivariate normal rectangles and their derivatives.

A *face* is the derivative in one bound, and an *edge* that in two. Edges have a closed form, and all second derivatives
follow from them and the faces. The probability and its faces need an integral, taken in one of two ways:

- over the common factor, if the correlations have one that is not too steep;
- else corner by corner, by Plackett's method: start from a matrix in which one variable, the pivot, is independent of
  the others, and integrate the derivatives in its two correlations.

Pairs are numbered by the variable that they leave out: `rho[j]` is the correlation of k and m.
"""

import math
from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, inlined, kernel
from jointfx.models.kernels.factor_integral import NEGLIGIBLE, near_peak
from jointfx.models.kernels.newton import clear
from jointfx.models.kernels.normal import (
    LOWEST,
    cdf_and_density,
    corner,
    interval,
    new_rule,
    prepare_rule,
    unit_legendre,
)
from jointfx.models.kernels.vectorized import DENSITY_AT_ZERO, exp, scaled_tail

NODES, WEIGHTS = unit_legendre(8)
PANEL = 0.9  # in Fisher's z of the pivot's multiple correlation
MOST_PANELS = 12  # enough for 1 - 1e-8
CANCELLED = 1e-4  # a corner below this share of its terms has lost too many digits
MOST_FAR_PANELS = 60
STEEPEST_FACTOR = 25.0  # its precision given all three; any more would need more nodes than the corners cost
BOUNDS = 6  # the correlations follow them among the derivatives


class Triple(NamedTuple):
    rho: Array  # (3,)
    sds: Array  # (3,) sqrt(1 - rho^2)
    partials: Array  # (3,) each pair's correlation, given the third
    rules: Array  # (4, ...) of bivariate corners, for the partials and then for the pivot's `rho`
    precision: Array  # (3, 3)
    pivot: Array  # (2,) which it is, and the number of nodes on its path
    path: Array  # (2, 6, nodes) for the pivot with each other variable: see `_set_path`
    at: Array  # (3,) a corner
    signs: Array  # (3,) 1 if the variable is below the corner, -1 if above
    place: Array  # (3,) the corner's bounds
    associations: Array  # (3,) slopes on the factor, in SDs given it; the first is NaN if it is not to be used
    scaled: Array  # (6,) the bounds in those SDs

    @classmethod
    def new(cls) -> "Triple":
        rho, sds, partials, at, signs, associations = np.zeros((6, 3))
        rules, path = np.array([new_rule()] * 4), np.zeros((2, 6, len(NODES) * MOST_PANELS))
        pivot, place = np.zeros(2, np.int64), np.zeros(3, np.int64)
        return cls(
            rho, sds, partials, rules, np.zeros((3, 3)), pivot, path, at, signs, place, associations, np.zeros(6)
        )


@inlined
def others(j: int) -> tuple[int, int]:
    return (0 if j == 2 else j + 1), (2 if j == 0 else j - 1)


@inlined
def prepare_triple(triple: Triple, correlations: Array) -> bool:
    """Tabulate what all rows share. False unless the matrix is positive definite."""
    partials, precision = triple.partials, triple.precision
    rho, sds, pivot = triple.rho, triple.sds, 0
    for j in range(3):
        rho[j], sds[j] = correlations[j], math.sqrt(1 - correlations[j] ** 2)
        pivot = j if abs(rho[j]) > abs(rho[pivot]) else pivot  # the variable that the others explain least
    for j in range(3):
        k, m = others(j)
        partials[j] = (rho[j] - rho[k] * rho[m]) / (sds[k] * sds[m])
        if not abs(partials[j]) < 1:
            return False
    determinant = (sds[1] * sds[2]) ** 2 * (1 - partials[0] ** 2)
    for j in range(3):
        k, m = others(j)
        precision[j, j] = sds[j] ** 2 / determinant
        precision[k, m] = precision[m, k] = (rho[k] * rho[m] - rho[j]) / determinant
    if not _set_factor(rho, triple.associations):
        triple.associations[0] = np.nan
        for j in range(4):
            prepare_rule(partials[j] if j < 3 else rho[pivot], triple.rules[j])
        _set_path(triple, pivot)
    return True


@inlined
def _set_factor(rho: Array, associations: Array) -> bool:
    """Three correlations have one factor, unless their product is negative or it would be a Heywood case."""
    precision = 1.0
    for j in range(3):
        k, m = others(j)
        square = rho[k] * rho[m] / rho[j] if rho[j] else 1.0  # of the loading
        if not 0 < square < 1:
            return False
        associations[j] = math.copysign(math.sqrt(square / (1 - square)), rho[j])
        precision += associations[j] ** 2
    return precision < STEEPEST_FACTOR


@inlined
def _over_factor(associations: Array, bounds: Array, scaled: Array, first: Array) -> float:
    """Evenly spaced nodes, outwards from the integrand's peak until it has died away."""
    precision = 1.0
    for u in range(BOUNDS):
        scaled[u] = bounds[u] * math.sqrt(1 + associations[u >> 1] ** 2)
        precision += 0.5 * associations[u >> 1] ** 2
    peak, spacing, total, tallest = near_peak(scaled, associations), 1 / math.sqrt(precision), 0.0, 0.0
    for direction in (spacing, -spacing):
        t, height = peak + direction / 2, np.inf
        while height > NEGLIGIBLE * tallest:
            density = spacing * cdf_and_density(-abs(t))[1]
            one = interval(scaled[0] - associations[0] * t, scaled[1] - associations[0] * t)
            two = interval(scaled[2] - associations[1] * t, scaled[3] - associations[1] * t)
            three = interval(scaled[4] - associations[2] * t, scaled[5] - associations[2] * t)
            without = density * two[0] * three[0], density * one[0] * three[0], density * one[0] * two[0]
            first[0], first[1] = first[0] - without[0] * one[1], first[1] + without[0] * one[2]
            first[2], first[3] = first[2] - without[1] * two[1], first[3] + without[1] * two[2]
            first[4], first[5] = first[4] - without[2] * three[1], first[5] + without[2] * three[2]
            height = without[0] * one[0]
            total, tallest, t = total + height, max(tallest, height), t + direction
    for u in range(BOUNDS):
        first[u] *= math.sqrt(1 + associations[u >> 1] ** 2)
    return total


@inlined
def _set_path(triple: Triple, pivot: int) -> None:
    """The pivot's correlations are t times their values. Nodes are even in its multiple correlation's z."""
    rho = triple.rho
    k, m = others(pivot)
    multiple = math.sqrt(max(1 - 1 / triple.precision[pivot, pivot], 1e-12))
    span, base = math.atanh(min(multiple, 1 - 1e-12)), rho[pivot]
    panels = min(int(span / PANEL) + 1, MOST_PANELS)
    triple.pivot[0], triple.pivot[1] = pivot, panels * len(NODES)
    for node in range(panels * len(NODES)):
        panel, i = divmod(node, len(NODES))
        growth = math.exp(2 * span * (panel + NODES[i]) / panels)
        t, unexplained = (growth - 1) / (growth + 1) / multiple, 4 * growth / (growth + 1) ** 2
        for side in range(2):
            own, other = (rho[m], rho[k]) if side == 0 else (rho[k], rho[m])
            variance = 1 - (t * own) ** 2
            sd = triple.sds[pivot] * math.sqrt(unexplained / variance)  # of the third variable, given the two
            path = triple.path[side]
            path[0, node] = (
                own * WEIGHTS[i] * span / panels * unexplained / (multiple * 2 * math.pi * math.sqrt(variance))
            )
            path[1, node], path[2, node] = t * own, 1 / variance
            path[3, node] = 1 / sd
            path[4, node] = t * (other - base * own) / (variance * sd)  # its slope on the pivot
            path[5, node] = (base - t * t * own * other) / (variance * sd)


@kernel
def _along_path(path: Array, nodes: int, h: float, k: float, third: float, sign: float) -> float:
    """The integral of the density of (h, k), times the chance that the third variable is on its side."""
    total, squares = 0.0, 0.5 * (h * h + k * k)
    for i in range(nodes):
        z = sign * (third * path[3, i] - h * path[4, i] - k * path[5, i])
        tail = exp(-0.5 * z * z) * scaled_tail(abs(z))
        total += path[0, i] * exp((path[1, i] * h * k - squares) * path[2, i]) * (tail if z < 0 else 1 - tail)
    return total


@kernel
def _face(triple: Triple, j: int, h: float) -> float:
    """Variable j's density at h, times the chance that the others are on their sides given that."""
    rho, sds = triple.rho, triple.sds
    (k, m), at, signs = others(j), triple.at, triple.signs
    first = signs[k] * (at[k] - rho[m] * h) / sds[m]
    second = signs[m] * (at[m] - rho[k] * h) / sds[k]
    return cdf_and_density(-abs(h))[1] * corner(
        first, second, signs[k] * signs[m] * triple.partials[j], triple.rules[j]
    )


@kernel
def _along_face(triple: Triple, j: int, face: float) -> float:
    """Where Plackett's terms cancel: the integral of the tallest face, which is log-concave, outwards."""
    sign, sd = triple.signs[j], 1 / math.sqrt(triple.precision[j, j])
    fall = math.log(face / max(_face(triple, j, triple.at[j] - 0.1 * sign * sd), 1e-300)) / (0.1 * sd)
    width = 1 / (max(fall, 0.0) / 6 + 1 / (2.5 * sd))  # over which it falls by e^6, or 2.5 SDs
    total = tallest = height = 0.0
    for panel in range(MOST_FAR_PANELS):
        for i in range(len(NODES)):
            height = _face(triple, j, triple.at[j] - sign * width * (panel + NODES[i]))
            total, tallest = total + WEIGHTS[i] * height, max(tallest, height)
        if height <= 1e-9 * tallest:
            return width * total
    return np.nan


@inlined
def _corner(triple: Triple, weight: float, first: Array) -> float:
    """Its probability. Adds its faces times `weight`, which is 1 or -1."""
    pivot, at, signs, tallest, tallest_face = triple.pivot[0], triple.at, triple.signs, 0, 0.0
    for j in range(3):
        face = _face(triple, j, at[j])
        first[triple.place[j]] += weight * signs[j] * face
        if face > tallest_face:
            tallest, tallest_face = j, face
    k, m = others(pivot)
    pair = corner(signs[k] * at[k], signs[m] * at[m], signs[k] * signs[m] * triple.rho[pivot], triple.rules[3])
    value = cdf_and_density(signs[pivot] * at[pivot])[0] * pair
    size = value
    for side in range(2):
        own, third = (k, m) if side == 0 else (m, k)
        term = _along_path(triple.path[side], triple.pivot[1], at[pivot], at[own], at[third], signs[third])
        value, size = value + signs[pivot] * signs[own] * term, size + abs(term)
    if value >= CANCELLED * size:
        return value
    far = _along_face(triple, tallest, tallest_face) if tallest_face > 0 else 0.0
    return value if math.isnan(far) else far


@inlined
def _by_corners(triple: Triple, bounds: Array, first: Array) -> float:
    signs, place = triple.signs, triple.place
    for j in range(3):
        # Corners open towards where the density falls, so the nearest outweighs the others and little cancels.
        falls = 0.0
        for k in range(3):
            falls += triple.precision[j, k] * min(max(bounds[2 * k], 0.0), bounds[2 * k + 1])
        is_above = bounds[2 * j] > -np.inf and (bounds[2 * j + 1] == np.inf or falls > 0)
        signs[j] = -1.0 if is_above else 1.0
    total = 0.0
    for far_sides in range(8):  # a bit for each variable
        weight = 1.0
        for j in range(3):
            is_far = (far_sides >> j) & 1
            place[j] = 2 * j + (is_far if signs[j] < 0 else 1 - is_far)
            reach = min(signs[j] * bounds[place[j]], -LOWEST)
            triple.at[j] = signs[j] * reach
            weight *= 0.0 if reach <= LOWEST else 1 - 2 * is_far
        if weight:
            total += weight * _corner(triple, weight, first)
    return total


@inlined
def _add_edges(triple: Triple, j: int, bounds: Array, first: Array, second: Array) -> None:
    """Those along variable j. A derivative in the correlation of k and m is one in a bound of each."""
    (k, m), precision, rho, inverse, own = others(j), triple.precision, triple.rho[j], 1 / triple.sds[j], BOUNDS + j
    spread = math.sqrt(precision[j, j])
    slope_k, slope_m = -precision[j, k] / precision[j, j], -precision[j, m] / precision[j, j]
    for sides in range(4):
        u, v = 2 * k + (sides & 1), 2 * m + (sides >> 1)
        if max(abs(bounds[u]), abs(bounds[v])) >= -LOWEST:
            continue
        given, mean = (bounds[v] - rho * bounds[u]) * inverse, slope_k * bounds[u] + slope_m * bounds[v]
        pair = exp(-0.5 * (bounds[u] ** 2 + given**2)) * DENSITY_AT_ZERO**2 * (-inverse if 0 < sides < 3 else inverse)
        within, at_lower, at_upper = interval((bounds[2 * j] - mean) * spread, (bounds[2 * j + 1] - mean) * spread)
        edge, fall_k, fall_m = pair * within, (bounds[u] - rho * bounds[v]) * inverse**2, given * inverse
        by_k, by_m, twice = -fall_k * edge, -fall_m * edge, rho * inverse**2 * edge
        for w in range(2 * j, 2 * j + 2):
            density = pair * spread * (at_upper if w & 1 else -at_lower)
            if density:
                fall_j = precision[j, j] * (bounds[w] - mean)  # of the log density
                by_k, by_m = by_k - slope_k * density, by_m - slope_m * density
                twice += slope_k * (fall_m - slope_m * fall_j) * density
                second[w, own] += density
                second[BOUNDS + min(k, m), BOUNDS + max(k, m)] -= fall_j * density
        first[own] += edge
        second[min(u, v), max(u, v)] = edge
        second[u, u] -= rho * edge
        second[v, v] -= rho * edge
        second[u, own] += by_k
        second[v, own] += by_m
        second[own, own] += twice - fall_k * by_m


@inlined
def box(triple: Triple, bounds: Array, first: Array, second: Array) -> float:
    """The probability within `bounds`, and its derivatives in them, then in `rho` (of `second`, the upper half)."""
    clear(first, second)
    if math.isnan(triple.associations[0]):
        probability = _by_corners(triple, bounds, first)
    else:
        probability = _over_factor(triple.associations, bounds, triple.scaled, first)
    for u in range(BOUNDS):
        second[u, u] = -bounds[u] * first[u] if first[u] else 0.0
    for j in range(3):
        _add_edges(triple, j, bounds, first, second)
    return probability
