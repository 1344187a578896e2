"""Normal rectangles of two to four correlated variables, with their derivatives.

A rectangle is a signed sum of corners. A corner's *face* on a set S of variables is its derivative in their bounds:

    face[S] = the density of S at its bounds * P(the other variables are on their sides, given that)

and the face on the empty set is the corner itself. A derivative in a correlation is one in both of its bounds, and a
face's derivatives are sums of faces. So only those probabilities need an integral. They are Plackett's: from a pair of
variables, add one *pivot* at a time as if it were independent, and integrate as its correlations grow from zero.

A set is a number, with a bit for each variable. The associations are the correlations (0, 1), (0, 2), ..., (1, 2), ...
"""

import math
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.bivariate import RULE, corner, prepare_rule, unit_legendre
from jointfx.models.kernels.compiled import Array, implements, inlined, kernel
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
from jointfx.models.kernels.vectorized import FARTHEST, cdf, density, exp, log

MOST_CORRELATED = 4  # variables
PANEL = 0.9  # of a path, in Fisher's z of the pivot's multiple correlation
MOST_PANELS = 10  # enough for 1 - 1e-7
CANCELLED = 1e-4  # a corner below this share of its terms has lost too many digits,
LOST = 1e-9  # and one below this share has lost them all
NEGLIGIBLE = 4.0  # times the nodes in a panel: minus the logarithm of a share that is far below their error
EVEN_FAR_PANELS, MOST_FAR_PANELS = 6, 30
FAR_NODES, FAR_WEIGHTS = unit_legendre(8)
PATH_NUMBERS = 7  # at each node: see `_set_path`


@cache
def _quadrature(nodes: int) -> Array:
    return np.pad(unit_legendre(nodes), [(0, 0), (0, WIDTH - nodes)])


@cache
def _slot_sets(count: int) -> tuple[Array, Array]:
    """The set of each slot, and where in `faces` the second derivative in each two slots is."""
    singles = [1 << j for j in range(count)]
    sets = [*singles, *(one | other for one, other in combinations(singles, 2)), *singles]
    places = {0: count} | {single: j for j, single in enumerate(singles)}
    return np.array(sets), np.array([[places.get(one & other, count + 1) for other in sets] for one in sets])


class Orthants(NamedTuple):
    nodes: int  # in each panel of each integral, up to WIDTH
    quadrature: Array  # (2, WIDTH)
    slot_sets: Array  # (slots,)
    slot_places: Array  # (slots, slots)
    # By set, what all rows share:
    swept: Array  # (sets, k, k) the correlations swept on it: minus its precision, the others' slopes and covariance
    scales: Array  # (sets, k) 1 / the SD of each other variable, given it
    free: Array  # (sets,) how many those are
    order: Array  # (sets, k) which: the pair, then the pivots
    rules: Array  # (sets, ...) of that pair
    panels: Array  # (sets, k) of each pivot's path
    paths: Array  # (sets, pivots, partners, MOST_PANELS, PATH_NUMBERS, WIDTH)
    path_rules: Array  # (partners, MOST_PANELS, WIDTH, ...) of the pair that is left at each node of a second pivot
    # For eight corners:
    signs: Array  # (k, WIDTH) 1 if the variable is below the corner, -1 if above
    limits: Array  # (k, WIDTH) standardized bounds, in one set's `order`
    distances: Array  # (sets, k, WIDTH) each other bound less its mean given the set; in the set, precision @ bounds
    densities: Array  # (sets, WIDTH) times the set's signs
    faces: Array  # (sets, k + 2, WIDTH) the face's derivative in each bound of the set; itself; that in a pair's two
    moves: Array  # (slots, WIDTH) 1 where the slot moves this corner

    @classmethod
    def new(cls, count: int, nodes: int) -> "Orthants":
        sets, (slot_sets, slot_places) = 1 << count, _slot_sets(count)
        moves = lane_zeros(len(slot_sets), WIDTH)
        moves[:] = 1.0
        return cls(
            nodes=nodes,
            quadrature=_quadrature(nodes),
            slot_sets=slot_sets,
            slot_places=slot_places,
            swept=np.zeros((sets, count, count)),
            scales=np.zeros((sets, count)),
            free=np.zeros(sets, np.int64),
            order=np.zeros((sets, count), np.int64),
            rules=np.zeros((sets, *RULE)),
            panels=np.zeros((sets, count), np.int64),
            paths=np.empty((1 + sets // 2, count - 2, count - 1, MOST_PANELS, PATH_NUMBERS, WIDTH)),
            path_rules=np.empty((3 * (count == 4), MOST_PANELS, WIDTH, *RULE)),
            signs=lane_zeros(count, WIDTH),
            limits=lane_zeros(count, WIDTH),
            distances=lane_zeros(sets, count, WIDTH),
            densities=lane_zeros(sets, WIDTH),
            faces=lane_zeros(sets, count + 2, WIDTH),
            moves=moves,
        )


@inlined
def _sweep(orthants: Orthants, correlations: Array) -> bool:
    """Each set from the one that lacks its last variable. False unless the matrix is positive definite."""
    swept, count, place = orthants.swept, len(orthants.signs), 0
    for j in range(count):
        swept[0, j, j] = 1.0
        for k in range(j + 1, count):
            swept[0, j, k] = swept[0, k, j] = correlations[place]
            place += 1
    for last in range(count):
        for before in range(1 << last):
            if not swept[before, last, last] > 0:
                return False
            given, inverse = before | 1 << last, 1 / swept[before, last, last]
            for j in range(count):
                slope = swept[before, j, last] * inverse
                for k in range(j + 1):
                    swept[given, j, k] = swept[given, k, j] = swept[before, j, k] - slope * swept[before, k, last]
            for j in range(count):
                swept[given, j, last] = swept[given, last, j] = swept[before, j, last] * inverse
            swept[given, last, last] = -inverse
    return True


@inlined
def _set_path(orthants: Orthants, given: int, place: int, unexplained: float) -> None:
    """For the pivot at this place in the order. Its correlations with those before it are t times their values.

    Each of those is in turn its *partner*. A node has its weight, their correlation, and -1 / 2 over the pivot's
    variance given the partner. Then, for each variable left, its 1 / SD given both, and its slope on the pivot in SDs.
    """
    order, scales, quadrature = orthants.order[given], orthants.scales[given], orthants.quadrature
    pivot, multiple = order[place], math.sqrt(max(1 - unexplained, 1e-12))
    span = 0.5 * math.log((1 + multiple) ** 2 / min(unexplained, 1 - 1e-12))
    panels = orthants.panels[given, place] = min(int(span / PANEL) + 1, MOST_PANELS)
    for panel in range(panels):
        growth = exp(2 * span / panels * (panel + load(quadrature, 0)))
        inverse = 1 / (growth + 1)
        t = (growth - 1) * inverse / multiple
        weight = 2 * span / (panels * multiple * math.pi) * load(quadrature, 1) * growth * inverse * inverse
        for partner in range(place):
            path, partial = (
                orthants.paths[given, place - 2, partner, panel],
                orthants.swept[given | 1 << order[partner]],
            )
            rho = orthants.swept[given, pivot, order[partner]] * scales[pivot] * scales[order[partner]]
            precision = 1 / (1 - t * t * rho * rho)
            store(path, 0, rho * weight * sqrt(precision))
            store(path, 1, t * rho)
            store(path, 2, -0.5 * precision)
            for left in range(place - 1):
                m = order[left + (left >= partner)]
                covariance = t * (partial[m, pivot] * scales[m] * scales[pivot])
                scale = 1 / sqrt(maximum(partial[m, m] * scales[m] ** 2 - covariance * covariance * precision, 1e-16))
                store(path, 3 + 2 * left, scale)
                store(path, 4 + 2 * left, covariance * precision * scale)
            one, other = order[1 if partner == 0 else 0], order[1 if partner == 2 else 2]
            for i in range(orthants.nodes if place == 3 else 0):
                between = partial[one, other] * scales[one] * scales[other] * path[3, i] * path[5, i]
                between += 0.5 * path[4, i] * path[6, i] / path[2, i]
                prepare_rule(_possible(between), quadrature, orthants.path_rules[partner, panel, i])


@inlined
def _possible(correlation: float) -> float:
    """Rounding can carry a partial correlation to 1."""
    return max(min(correlation, 1 - 1e-15), -1 + 1e-15)


@implements(prepare, Orthants)
def prepare_orthants(integrator: Orthants, associations: Array) -> bool:
    if not _sweep(integrator, associations):
        return False
    swept, everything = integrator.swept, len(integrator.swept) - 1
    for given in range(everything):
        order, scales, free = integrator.order[given], integrator.scales[given], 0
        for j in range(len(order)):
            if not given >> j & 1:
                scales[j], order[free] = 1 / math.sqrt(swept[given, j, j]), j
                free += 1
        integrator.free[given], known, pivot = free, everything, 0
        for place in range(free - 1, 1, -1):  # the pivot is the variable that the others explain least
            most = 0.0
            for rival in range(place + 1):
                j = order[rival]
                unexplained = swept[known ^ 1 << j, j, j] * scales[j] ** 2
                if unexplained > most:
                    most, pivot = unexplained, rival
            if not most > 0:
                return False
            order[pivot], order[place] = order[place], order[pivot]
            known ^= 1 << order[place]
            integrator.limits[place, 0] = most  # borrowed until the order is settled
        for place in range(2, free):
            _set_path(integrator, given, place, integrator.limits[place, 0])
        if free > 1:
            rho = swept[given, order[0], order[1]] * scales[order[0]] * scales[order[1]]
            prepare_rule(_possible(rho), integrator.quadrature, integrator.rules[given])
    return True


@inlined
def _along_path(orthants: Orthants, given: int, place: int, partner: int, negligible: Lanes) -> Lanes:
    """The integral of the density of the pivot and its partner, times the chance that the rest are on their sides.

    It leaves out nodes whose logarithm is surely below `negligible`, which pays at a nearly singular matrix.
    """
    order, scales, limits, signs = orthants.order[given], orthants.scales[given], orthants.limits, orthants.signs
    one, other = 1 if partner == 0 else 0, 1 if partner == 2 else 2  # the places left; `other` only if there are two
    at_pivot, at_partner, j = load(limits, place), load(limits, partner), order[partner]
    slopes, sign, other_sign = orthants.swept[given, j], load(signs, order[one]), load(signs, order[other])
    gap = sign * (load(limits, one) - slopes[order[one]] * scales[order[one]] * scales[j] * at_partner)
    other_gap = other_sign * (
        load(limits, other) - slopes[order[other]] * scales[order[other]] * scales[j] * at_partner
    )
    value = in_lanes(0.0)
    for panel in range(orthants.panels[given, place]):
        path = orthants.paths[given, place - 2, partner, panel]
        for i in range(orthants.nodes):
            residual = at_pivot - path[1, i] * at_partner
            limit = path[3, i] * gap - path[4, i] * sign * residual
            other_limit = path[5, i] * other_gap - path[6, i] * other_sign * residual if place == 3 else limit
            exponent = path[2, i] * residual * residual - 0.5 * at_partner * at_partner
            lowest = minimum(minimum(limit, other_limit), 0.0)
            if not any_of(exponent - 0.5 * lowest * lowest > negligible):
                continue
            if place == 2:
                chance = cdf(limit)
            else:
                rule = orthants.path_rules[partner, panel, i]
                chance = corner(limit, other_limit, sign * other_sign, rule, orthants.nodes, False)[0]
            value += path[0, i] * exp(exponent) * chance
    return load(signs, order[place]) * load(signs, j) * value


@kernel
def _chance(orthants: Orthants, given: int, is_careful: bool) -> tuple[Lanes, Lanes]:
    """That the variables outside a set are on their sides; and the size of the terms that it came from."""
    order, limits, signs, free = orthants.order[given], orthants.limits, orthants.signs, orthants.free[given]
    for place in range(free):
        limit = load(orthants.distances, (given, order[place])) * orthants.scales[given, order[place]]
        store(limits, place, maximum(minimum(limit, FARTHEST), -FARTHEST))
    if free < 2:
        value = cdf(load(signs, order[0]) * load(limits, 0)) if free else in_lanes(1.0)
        return value, value
    one, other, rule = load(signs, order[0]), load(signs, order[1]), orthants.rules[given]
    value, size = corner(one * load(limits, 0), other * load(limits, 1), one * other, rule, orthants.nodes, is_careful)
    for place in range(2, free):
        alone = cdf(load(signs, order[place]) * load(limits, place))
        value, size = value * alone, maximum(size, value) * alone
        negligible = log(size) - NEGLIGIBLE * orthants.nodes
        for partner in range(place):
            term = _along_path(orthants, given, place, partner, negligible)
            value, size = value + term, size + abs(term)
    return value, size


@inlined
def _condition(orthants: Orthants) -> None:
    """Set the distances and densities of every set, from those of the empty one: the corner."""
    distances, count = orthants.distances, len(orthants.signs)
    store(orthants.densities, 0, 1.0)
    for last in range(count):
        for before in range(1 << last):
            given, scale = before | 1 << last, orthants.scales[before, last]
            standardized = load(distances, (before, last)) * scale
            height = load(orthants.signs, last) * scale * density(standardized)
            store(orthants.densities, given, load(orthants.densities, before) * height)
            for j in range(count):
                explained = orthants.swept[before, j, last] * scale * standardized
                store(distances, (given, j), load(distances, (before, j)) - explained)
            store(distances, (given, last), scale * standardized)


@inlined
def _differentiate(orthants: Orthants) -> None:
    """A bound in the set changes the set's density, and moves the other variables by their slopes on it."""
    faces, swept, count = orthants.faces, orthants.swept, len(orthants.signs)
    for given in range(len(faces) - 1, 0, -1):
        face, k = load(faces, (given, count)), -1
        for j in range(count):
            if not given >> j & 1:
                continue
            fall = load(orthants.distances, (given, j))
            once = -fall * face
            twice = swept[given, j, k] * face - fall * load(faces, (given, max(k, 0)))  # in j and the one before, k
            for m in range(count):
                if not given >> m & 1:
                    once -= swept[given, m, j] * load(faces, (given | 1 << m, count))
                    twice -= swept[given, m, j] * load(faces, (given | 1 << m, max(k, 0)))
            store(faces, (given, j), once)
            store(faces, (given, count + 1), twice)
            k = j


@inlined
def _along_face(orthants: Orthants, j: int, is_wanted: Lanes) -> Lanes:
    """Where Plackett's terms cancel: the integral of variable j's face, which is log-concave, outwards."""
    distances, count, sign = orthants.distances, len(orthants.signs), load(orthants.signs, j)
    fall = sign * load(orthants.faces, (1 << j, j)) / load(orthants.faces, (1 << j, count))
    spread = math.sqrt(-orthants.swept[-1, j, j])  # 1 / its SD given all the others
    width = 1 / (maximum(fall, 0.0) / 6 + spread / 2.5)  # over which it falls by e^6, or 2.5 SDs
    edge = load(distances, (0, j))
    value = size = tallest = height = in_lanes(0.0)
    for panel in range(MOST_FAR_PANELS):
        for i in range(len(FAR_NODES)):
            at = edge - sign * width * FAR_NODES[i]
            for m in range(count):
                store(distances, (1 << j, m), load(distances, (0, m)) - orthants.swept[0, m, j] * at)
            chance, terms = _chance(orthants, 1 << j, True)
            height, weight = density(at) * chance, FAR_WEIGHTS[i] * width * density(at)
            value, size, tallest = value + weight * chance, size + weight * terms, maximum(height, tallest)
        if not any_of(is_wanted & (height > 1e-9 * tallest)):
            break
        edge -= sign * width
        if panel >= EVEN_FAR_PANELS:  # the variables that made its SD small no longer matter here
            width *= 1.5
    return where(value > LOST * size, value, 0.0)


@inlined
def _corner(orthants: Orthants, so_far: Lanes) -> Lanes:
    """Its probability, which needs no more digits than its sum with `so_far` has. Sets `faces`."""
    faces, count, value, is_careful = orthants.faces, len(orthants.signs), so_far, False
    _condition(orthants)
    while True:
        for given in range(len(faces) - 1, -1, -1):
            value, size = _chance(orthants, given, is_careful)
            store(faces, (given, count), load(orthants.densities, given) * value)
        has_cancelled = maximum(value, so_far) < CANCELLED * size
        if is_careful or not any_of(has_cancelled):
            break
        is_careful = True
    _differentiate(orthants)
    if count > 2 and any_of(has_cancelled):
        tallest = in_lanes(0.0)
        for j in range(count):
            tallest = maximum(abs(load(faces, (1 << j, count))), tallest)
        value = where(has_cancelled, 0.0, value)
        for j in range(count):
            is_wanted = has_cancelled & (abs(load(faces, (1 << j, count))) > (1 - 1e-12) * tallest)
            if any_of(is_wanted):
                value = where(is_wanted, _along_face(orthants, j, is_wanted), value)
    return value


@inlined
def _orient(orthants: Orthants, bounds: Array) -> None:
    """Corners open towards where the density falls, so the nearest outweighs the others and little cancels."""
    for j in range(len(orthants.signs)):
        falls = in_lanes(0.0)
        for k in range(len(orthants.signs)):
            falls -= orthants.swept[-1, j, k] * minimum(maximum(load(bounds, 2 * k), 0.0), load(bounds, 2 * k + 1))
        is_above = (load(bounds, 2 * j) > -FARTHEST) & ((load(bounds, 2 * j + 1) > FARTHEST) | (falls > 0))
        store(orthants.signs, j, where(is_above, -1.0, 1.0))


@implements(integrate, Orthants)
def rectangle(integrator: Orthants, bounds: Array, patterns: Lanes, first: Array, second: Array) -> Lanes:
    count, sets, moves, faces = len(integrator.signs), integrator.slot_sets, integrator.moves, integrator.faces
    _orient(integrator, bounds)
    probability = in_lanes(0.0)
    for far_sides in range(len(faces) if len(first) == len(sets) else 1):  # a bit for each variable
        weight = in_lanes(1.0)
        for j in range(count):
            sign, turn = load(integrator.signs, j), 1 - 2 * (far_sides >> j & 1)
            is_upper = turn * sign > 0
            at = where(is_upper, load(bounds, 2 * j + 1), load(bounds, 2 * j))
            weight = where(sign * at > -FARTHEST, turn * weight, 0.0)
            store(integrator.distances, (0, j), maximum(minimum(at, FARTHEST), -FARTHEST))
            store(moves, len(sets) - count + j, where(is_upper, 1.0, 0.0))
        if not any_of(abs(weight) > 0):
            continue
        probability += weight * _corner(integrator, where(abs(weight) > 0, probability, np.inf))
        for u in range(len(first)):
            own = weight * load(moves, u)
            add_to(first, u, own * load(faces, (sets[u], count)))
            for v in range(u, len(first)):
                add_to(
                    second,
                    (u, v),
                    own * load(moves, v) * load(faces, (sets[u] | sets[v], integrator.slot_places[u, v])),
                )
    return probability
