"""Corners of the bivariate normal distribution, by Sheppard's formula.

P(X < h, Y < k) = Phi(h) Phi(k) + 1 / (2 pi) * integral over a from 0 to asin(rho) of
                  exp(-(h^2 + k^2 - 2 h k sin(a)) / (2 cos(a)^2))

A *rule* is what all corners with one correlation share. Its nodes are laid in tan(a / 2), which needs no sine.
"""

import math

import numpy as np

from jointfx.models.kernels.compiled import Array, inlined, kernel
from jointfx.models.kernels.lanes import WIDTH, Lanes, any_of, in_lanes, load, maximum, minimum, sqrt, store, where
from jointfx.models.kernels.vectorized import DENSITY_AT_ZERO, cdf, density, exp, scaled_tail

MODERATE = 0.7  # the largest correlation that is integrated directly
APART = 8.5  # SDs of X - Y, from a corner, at which its sign is sure
RULE = (4, WIDTH)  # at each node sin(a), 1 / cos(a)^2 and the weight; then the correlation, and a split's scale


def unit_legendre(size: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


TAIL_NODES, TAIL_WEIGHTS = unit_legendre(16)


@kernel
def prepare_rule(correlation: float, quadrature: Array, rule: Array) -> None:
    """`quadrature` has nodes, then their weights."""
    size = abs(correlation)
    weak = size if size <= MODERATE else math.sqrt((1 - size) / 2)
    reach = weak / (1 + math.sqrt(1 - weak * weak))
    tangent = reach * load(quadrature, 0)
    inverse = 1 / (1 + tangent * tangent)
    sine = 2 * tangent * inverse
    store(rule, 0, sine)
    store(rule, 1, 1 / (1 - sine * sine))
    store(rule, 2, reach / math.pi * load(quadrature, 1) * inverse)
    rule[3, 0], rule[3, 1] = correlation, 0.5 / max(weak, 1e-300)


@inlined
def _dependence(h: Lanes, k: Lanes, rule: Array, nodes: int) -> Lanes:
    """What the rule's weak correlation adds to Phi(h) Phi(k)."""
    product, squares, value = h * k, 0.5 * (h * h + k * k), in_lanes(0.0)
    for i in range(nodes):
        value += rule[2, i] * exp((rule[0, i] * product - squares) * rule[1, i])
    return value


@inlined
def _far_corner(h: Lanes, k: Lanes, correlation: float) -> Lanes:
    """A corner that a correlation of minus this all but empties, where the other formulas cancel."""
    sd = math.sqrt(1 - correlation**2)
    start, rate = minimum((k + correlation * h) / sd, 0.0), correlation / sd
    mills = DENSITY_AT_ZERO / scaled_tail(-start)
    gradient = rate * mills - h  # of minus the log of the integrand, going back from h
    hessian = 1 + rate * rate * minimum(mills * (mills + start), 1.0)
    span = 50 / (gradient + sqrt(gradient * gradient + 50 * hessian))  # where the integrand has fallen by e^25
    value = in_lanes(0.0)
    for i in range(len(TAIL_NODES)):
        back = span * TAIL_NODES[i]
        value += TAIL_WEIGHTS[i] * density(h - back) * cdf(start - rate * back)
    return span * value


@kernel
def corner(one: Lanes, other: Lanes, signs: Lanes, rule: Array, nodes: int, is_careful: bool) -> tuple[Lanes, Lanes]:
    """P(X < one, Y < other), for the rule's correlation times `signs`; and the size of the terms that it came from.

    Its error is in proportion to that size. If careful, it is so to the value itself.
    """
    h, k, size = minimum(one, other), maximum(one, other), abs(rule[3, 0])
    sign, below_h = signs if rule[3, 0] >= 0 else -signs, cdf(h)
    if size <= MODERATE:
        terms = below_h * cdf(k)
        value = terms + sign * _dependence(h, sign * k, rule, nodes)
    else:
        # Split on the sign of X - Y about the corner: each part is a corner with a weak correlation.
        split, terms = (h - sign * k) * rule[3, 1], below_h
        value = cdf(sign * k) - below_h
        if any_of(abs(split) < APART):
            value = cdf(split) * value - _dependence(-split, sign * k, rule, nodes) - _dependence(split, h, rule, nodes)
        else:
            value = where(split > 0, value, 0.0)
        value = where(sign > 0, below_h + value, -value)
    is_far = (sign < 0) & (value < 1e-3 * below_h) & (k < -size * h)  # three digits have cancelled
    if is_careful and any_of(is_far):
        return where(is_far, _far_corner(h, k, size), value), where(is_far, 0.0, terms)
    return value, terms
