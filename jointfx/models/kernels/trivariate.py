"""Trivariate normal rectangles and their derivatives, as signed sums of corners.

A corner's derivatives need only bivariate ones. Its value follows Plackett: from a matrix in which one variable, the
pivot, is independent of the others, integrate the derivatives in the pivot's two correlations.

Pairs are numbered by the variable that they leave out: `rho[j]` is the correlation of k and m.
"""

import math
from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.bivariate import corner, new_rule, prepare_rule, unit_legendre
from jointfx.models.kernels.compiled import Array, inlined, kernel
from jointfx.models.kernels.normal import LOWEST, cdf_and_density
from jointfx.models.kernels.vectorized import DENSITY_AT_ZERO, exp, scaled_tail

NODES, WEIGHTS = unit_legendre(8)
PANEL = 0.9  # in Fisher's z of the pivot's multiple correlation
MOST_PANELS = 12  # enough for 1 - 1e-8
CANCELLED = 1e-4  # a corner below this share of its terms has lost too many digits
MOST_FAR_PANELS = 60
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
    faces: Array  # (3,) derivatives of the corner's probability in each variable
    edges: Array  # (3,) in each pair of variables, which is also that in their correlation
    place: Array  # (3,) the corner's bounds

    @classmethod
    def new(cls) -> "Triple":
        rho, sds, partials, at, signs, faces, edges = np.zeros((7, 3))
        rules, path = np.array([new_rule()] * 4), np.zeros((2, 6, len(NODES) * MOST_PANELS))
        pivot, place = np.zeros(2, np.int64), np.zeros(3, np.int64)
        return cls(rho, sds, partials, rules, np.zeros((3, 3)), pivot, path, at, signs, faces, edges, place)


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
    for j in range(4):
        prepare_rule(partials[j] if j < 3 else rho[pivot], triple.rules[j])
    determinant = (sds[1] * sds[2]) ** 2 * (1 - partials[0] ** 2)
    for j in range(3):
        k, m = others(j)
        precision[j, j] = sds[j] ** 2 / determinant
        precision[k, m] = precision[m, k] = (rho[k] * rho[m] - rho[j]) / determinant
    _set_path(triple, pivot)
    return True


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
def _along_tallest_face(triple: Triple) -> float:
    """Where Plackett's terms cancel: the integral of the tallest face, which is log-concave, outwards."""
    faces, edges, rho = triple.faces, triple.edges, triple.rho
    j = 0
    for other in range(1, 3):
        j = other if abs(faces[other]) > abs(faces[j]) else j
    (k, m), sign = others(j), triple.signs[j]
    if faces[j] == 0:
        return 0.0
    slope = -triple.at[j] - (rho[m] * edges[m] + rho[k] * edges[k]) / faces[j]
    width = 1 / (max(sign * slope, 0.0) / 6 + math.sqrt(triple.precision[j, j]) / 2.5)  # e^6, or 2.5 SDs
    total = tallest = height = 0.0
    for panel in range(MOST_FAR_PANELS):
        for i in range(len(NODES)):
            height = _face(triple, j, triple.at[j] - sign * width * (panel + NODES[i]))
            total, tallest = total + WEIGHTS[i] * height, max(tallest, height)
        if height <= 1e-9 * tallest:
            return width * total
    return np.nan


@inlined
def _corner_value(triple: Triple) -> float:
    pivot, at, signs = triple.pivot[0], triple.at, triple.signs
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
    far = _along_tallest_face(triple)
    return value if math.isnan(far) else far


@inlined
def _add_corner(triple: Triple, weight: float, first: Array, second: Array) -> float:
    """Add its derivatives times `weight`, which is 1 or -1, to the upper triangle. Returns its probability."""
    faces, edges = triple.faces, triple.edges
    at, signs, rho, precision, place = triple.at, triple.signs, triple.rho, triple.precision, triple.place
    for j in range(3):
        k, m = others(j)
        inverse, spread = 1 / triple.sds[j], math.sqrt(precision[j, j])
        given = (at[m] - rho[j] * at[k]) * inverse
        pair = signs[k] * signs[m] * exp(-0.5 * (at[k] ** 2 + given**2)) * DENSITY_AT_ZERO**2 * inverse
        pull_j = precision[j, j] * at[j] + precision[j, k] * at[k] + precision[j, m] * at[m]
        below, height = cdf_and_density(signs[j] * pull_j / spread)
        edge, density = pair * below, signs[j] * pair * height * spread
        faces[j], edges[j] = signs[j] * _face(triple, j, at[j]), edge

        # Derivatives in the correlation of k and m are those in their bounds, once in each.
        u_k, u_m = (at[k] - rho[j] * at[m]) * inverse**2, given * inverse
        slope_k, slope_m = -precision[j, k] / precision[j, j], -precision[j, m] / precision[j, j]
        pull_m = precision[m, j] * at[j] + precision[m, k] * at[k] + precision[m, m] * at[m]
        by_k, by_m = -u_k * edge - slope_k * density, -u_m * edge - slope_m * density
        own = BOUNDS + j
        first[own] += weight * edge
        second[min(place[k], place[m]), max(place[k], place[m])] += weight * edge
        second[place[j], own] += weight * density
        second[place[k], own] += weight * by_k
        second[place[m], own] += weight * by_m
        second[own, own] += weight * (rho[j] * inverse**2 * edge - u_k * by_m + slope_k * pull_m * density)
        second[BOUNDS + min(k, m), BOUNDS + max(k, m)] -= weight * pull_j * density
    for j in range(3):
        k, m = others(j)
        first[place[j]] += weight * faces[j]
        twice = at[j] * faces[j] + rho[m] * edges[m] + rho[k] * edges[k]
        second[place[j], place[j]] -= weight * twice
    return _corner_value(triple)


@inlined
def box(triple: Triple, bounds: Array, first: Array, second: Array) -> float:
    """The probability within `bounds`, and its derivatives in them, then in `rho` (of `second`, the upper half)."""
    signs, place = triple.signs, triple.place
    for u in range(BOUNDS + 3):
        first[u] = 0.0
        for v in range(BOUNDS + 3):
            second[u, v] = 0.0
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
            total += weight * _add_corner(triple, weight, first, second)
    return total
