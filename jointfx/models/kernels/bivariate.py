"""Bivariate normal rectangles and their derivatives."""

import math

import numpy as np

from jointfx.models.kernels.compiled import inlined, kernel
from jointfx.models.kernels.normal import LOWEST, cdf_and_density, log_cdf_and_slope


def unit_legendre(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


ANGLES = 8
ANGLE_NODES, ANGLE_WEIGHTS = unit_legendre(ANGLES)
TAIL_NODES, TAIL_WEIGHTS = unit_legendre(16)
MODERATE = 0.7
CORRELATION = 4  # its place among the derivatives, after the lower and upper bound of each variable


def new_rule() -> np.ndarray:
    return np.zeros((3, ANGLES))


@kernel
def prepare_rule(correlation: float, rule: np.ndarray) -> None:
    """Tabulate the nodes of Sheppard's integral over the angle, which all rows share."""
    size = abs(correlation)
    angle = math.asin(size if size <= MODERATE else math.sqrt((1 - size) / 2))
    for i in range(ANGLES):
        sine = math.sin(angle * ANGLE_NODES[i])
        rule[0, i] = sine
        rule[1, i] = 1 / (1 - sine * sine)
        rule[2, i] = angle * ANGLE_WEIGHTS[i] / (2 * math.pi)


@kernel
def _dependence(h: float, k: float, sign: float, rule: np.ndarray) -> float:
    """What a correlation of the rule's size and this sign adds to Phi(h) Phi(k)."""
    product, squares = sign * h * k, 0.5 * (h * h + k * k)
    total = 0.0
    for i in range(ANGLES):
        total += rule[2, i] * math.exp((rule[0, i] * product - squares) * rule[1, i])
    return sign * total


@kernel
def _far_corner(h: float, k: float, correlation: float, spread: float) -> float:
    """A corner that a negative correlation all but empties, where the other formulas cancel."""
    start = (k - correlation * h) / spread
    rate = -correlation / spread
    _, mills = log_cdf_and_slope(start)
    slope, curvature = rate * mills - h, 1 + rate * rate * mills * (mills + start)
    reach = 50 / (slope + math.sqrt(slope * slope + 50 * curvature))  # where the integrand has fallen by e^25
    total = 0.0
    for i in range(len(TAIL_NODES)):
        back = reach * TAIL_NODES[i]
        total += TAIL_WEIGHTS[i] * cdf_and_density(h - back)[1] * cdf_and_density(start - rate * back)[0]
    return reach * total


@inlined
def _corner(h: float, k: float, correlation: float, spread: float, rule: np.ndarray) -> float:
    """P(X < h, Y < k), for h <= k."""
    below_h, below_k = cdf_and_density(h)[0], cdf_and_density(k)[0]
    sign = 1.0 if correlation >= 0 else -1.0
    if abs(correlation) <= MODERATE:
        value = below_h * below_k + _dependence(h, k, sign, rule)
    else:
        # Split on the sign of X - Y about the corner: each part is a corner with a weak correlation.
        split = (h - sign * k) / math.sqrt(2 * (1 - abs(correlation)))
        below_split = cdf_and_density(split)[0]
        other = below_k if sign > 0 else cdf_and_density(-k)[0]
        value = below_split * (other - below_h) + _dependence(split, sign * k, -1.0, rule)
        value += _dependence(-split, h, -1.0, rule)
        value = below_h + value if sign > 0 else -value
    if sign < 0 and value < 1e-3 * below_h and k < correlation * h:
        return _far_corner(h, k, correlation, spread)
    return value


@kernel
def rectangle(bounds: np.ndarray, correlation: float, rule: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    """The probability within `bounds` (lower, upper, lower, upper), with its first (5,) and second derivatives."""
    for u in range(5):
        first[u] = 0.0
        for v in range(5):
            second[u, v] = 0.0
    # Mirroring an interval into the lower tail keeps small probabilities exact, and leaves a binary one corner.
    h_sign = -1.0 if bounds[0] + bounds[1] > 0 else 1.0
    k_sign = -1.0 if bounds[2] + bounds[3] > 0 else 1.0
    both = h_sign * k_sign
    rho = both * correlation
    variance = 1 - rho * rho
    spread = math.sqrt(variance)
    total = 0.0
    for u in range(2):
        h = min(h_sign * bounds[u], -LOWEST)
        for v in range(2, 4):
            k = min(k_sign * bounds[v], -LOWEST)
            if not (h > LOWEST and k > LOWEST):
                continue
            sign = both if v - u == 2 else -both
            total += sign * _corner(min(h, k), max(h, k), rho, spread, rule)
            h_gap, k_gap = (h - rho * k) / spread, (k - rho * h) / spread
            h_density, k_density = sign * cdf_and_density(-abs(h))[1], sign * cdf_and_density(-abs(k))[1]
            k_given_h, density_given_h = cdf_and_density(k_gap)
            along_h, along_k = h_density * k_given_h, k_density * cdf_and_density(h_gap)[0]
            joint = h_density * density_given_h / spread
            first[u] += h_sign * along_h
            first[v] += k_sign * along_k
            first[CORRELATION] += both * joint
            second[u, u] -= h * along_h + rho * joint
            second[v, v] -= k * along_k + rho * joint
            second[u, v] += both * joint
            second[u, CORRELATION] -= k_sign * joint * h_gap / spread
            second[v, CORRELATION] -= h_sign * joint * k_gap / spread
            second[CORRELATION, CORRELATION] += joint * (rho + h_gap * k_gap) / variance
    return total
