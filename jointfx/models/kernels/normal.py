"""The standard normal distribution, and bivariate normal rectangles with their derivatives.

The first is from tables of Taylor polynomials, and is accurate in relative terms in the lower tail. A rectangle is a
signed sum of corners, each by Sheppard's formula.

P(X < h, Y < k) = Phi(h) Phi(k) + 1 / (2 pi) * integral over a from 0 to asin(rho) of
                  exp(-(h^2 + k^2 - 2 h k sin(a)) / (2 cos(a)^2))
"""

import math

import numpy as np
from scipy import special

from jointfx.models.kernels.compiled import Array, inlined, kernel
from jointfx.models.kernels.vectorized import exp

LOWEST, HIGHEST = -37.0, 9.0  # beyond them Phi is about to underflow, or rounds to 1
FAR_TAIL = -35.0  # beyond it the tail is exponential, to a part in a thousand
KNOTS_PER_UNIT = 32
DEGREE = 7
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
ANGLES = 8  # nodes of that integral
MODERATE = 0.7  # the largest correlation that is integrated directly
CORRELATION = 4  # its place among the derivatives, after the lower and upper bound of each variable


def _taylor_tables() -> tuple[Array, Array]:
    """Coefficients of Phi and log Phi at each knot, from density' = -x density and mills' = -mills (x + mills)."""
    x = np.arange(LOWEST * KNOTS_PER_UNIT, HIGHEST * KNOTS_PER_UNIT + 1) / KNOTS_PER_UNIT
    log_density, log_cdf = -0.5 * x * x - LOG_ROOT_TWO_PI, special.log_ndtr(x)
    density, mills = [np.exp(log_density)], [np.exp(log_density - log_cdf)]
    for k in range(DEGREE - 1):
        square = sum(mills[i] * mills[k - i] for i in range(k + 1))
        density.append(-(x * density[k] + (density[k - 1] if k else 0)) / (k + 1))
        mills.append(-(x * mills[k] + (mills[k - 1] if k else 0) + square) / (k + 1))

    def integrated(value: Array, derivative: list[Array]) -> Array:
        return np.column_stack([value, *(term / (k + 1) for k, term in enumerate(derivative))])

    return integrated(special.ndtr(x), density), integrated(log_cdf, mills)


CDF_TABLE, LOG_CDF_TABLE = _taylor_tables()


@inlined
def _look_up(table: Array, x: float) -> tuple[float, float]:
    knot = np.uint64(np.int64((x - LOWEST) * KNOTS_PER_UNIT + 0.5))
    offset = x - (LOWEST + np.int64(knot) / KNOTS_PER_UNIT)
    value, derivative = table[knot, DEGREE], 0.0
    for power in range(DEGREE - 1, -1, -1):
        derivative = derivative * offset + value
        value = value * offset + table[knot, power]
    return value, derivative


@kernel
def cdf_and_density(x: float) -> tuple[float, float]:
    if LOWEST < x < HIGHEST:
        return _look_up(CDF_TABLE, x)
    return (1.0 if x > 0 else 0.0), 0.0


@inlined
def log_cdf_and_mills(x: float) -> tuple[float, float]:
    """log Phi(x), and its derivative: the inverse Mills ratio phi(x) / Phi(x)."""
    if LOWEST < x < HIGHEST:
        return _look_up(LOG_CDF_TABLE, x)
    if x > 0:
        return 0.0, 0.0
    small = 1 / (x * x)
    mills = -x * (1 + small * (1 - small * (2 - 10 * small)))  # the asymptotic series
    return -0.5 * x * x - LOG_ROOT_TWO_PI - math.log(mills), mills


@kernel
def interval(lower: float, upper: float) -> tuple[float, float, float]:
    """The probability between two bounds, and the density at each."""
    sign = -1.0 if lower > 0 else 1.0
    below, lower_density = cdf_and_density(sign * lower)
    above, upper_density = cdf_and_density(sign * upper)
    return sign * (above - below), lower_density, upper_density


@kernel
def lower_quantile(p: float) -> float:
    """For p up to one half: Abramowitz and Stegun's 26.2.23, then a Halley step."""
    p = max(p, 1e-290)  # keeps x above LOWEST
    t = math.sqrt(-2 * math.log(p))
    x = (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))) - t
    value, density = cdf_and_density(x)
    step = (value - p) / density
    return x - step / (1 + 0.5 * x * step)


@kernel
def between(lower: float, upper: float) -> tuple[float, float, float]:
    """The log-probability between two finite bounds, and the density at each as a share of that probability."""
    mirrored = lower + upper > 0
    near, at_near = log_cdf_and_mills(-lower if mirrored else upper)
    far, at_far = log_cdf_and_mills(-upper if mirrored else lower)
    share = -math.expm1(far - near)
    if not share > 0:
        return -np.inf, 0.0, 0.0
    at_near, at_far = at_near / share, at_far * (1 - share) / share
    value = near + math.log(share)
    return (value, at_near, at_far) if mirrored else (value, at_far, at_near)


@kernel
def truncated_quantile(lower: float, upper: float, share: float) -> float:
    """Of the standard normal between two bounds. Mirrored into the lower tail, so `share` may count from either."""
    sign = -1.0 if lower + upper > 0 else 1.0
    low, high = (lower, upper) if sign > 0 else (-upper, -lower)
    if high < FAR_TAIL:
        return sign * (high - math.log1p(share * math.expm1(high * (high - low))) / high)
    below = cdf_and_density(low)[0]
    p = below + share * (cdf_and_density(high)[0] - below)
    z = math.copysign(lower_quantile(min(p, 1 - p)), p - 0.5)
    return sign * min(max(z, low), high)


def unit_legendre(size: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


ANGLE_NODES, ANGLE_WEIGHTS = unit_legendre(ANGLES)
TAIL_NODES, TAIL_WEIGHTS = unit_legendre(16)


def new_rule() -> Array:
    return np.zeros((3, ANGLES))  # sin(a), 1 / cos(a)^2 and the weight, at each node


@kernel
def prepare_rule(correlation: float, rule: Array) -> None:
    """Tabulate the nodes of Sheppard's integral over the angle, which all rows share."""
    size = abs(correlation)
    angle = math.asin(size if size <= MODERATE else math.sqrt((1 - size) / 2))
    for i in range(ANGLES):
        sine = math.sin(angle * ANGLE_NODES[i])
        rule[0, i] = sine
        rule[1, i] = 1 / (1 - sine * sine)
        rule[2, i] = angle * ANGLE_WEIGHTS[i] / (2 * math.pi)


@kernel
def _dependence(h: float, k: float, sign: float, rule: Array) -> float:
    """What a correlation of the rule's size and this sign adds to Phi(h) Phi(k)."""
    product, squares = sign * h * k, 0.5 * (h * h + k * k)
    total = 0.0
    for i in range(rule.shape[1]):
        total += rule[2, i] * exp((rule[0, i] * product - squares) * rule[1, i])
    return sign * total


@kernel
def _far_corner(h: float, k: float, correlation: float, sd: float) -> float:
    """A corner that a negative correlation all but empties, where the other formulas cancel."""
    start = (k - correlation * h) / sd
    rate = -correlation / sd
    _, mills = log_cdf_and_mills(start)
    gradient = rate * mills - h  # of minus the log of the integrand, going back from h
    hessian = 1 + rate * rate * mills * (mills + start)
    span = 50 / (gradient + math.sqrt(gradient * gradient + 50 * hessian))  # where the integrand has fallen by e^25
    total = 0.0
    for i in range(len(TAIL_NODES)):
        back = span * TAIL_NODES[i]
        total += TAIL_WEIGHTS[i] * cdf_and_density(h - back)[1] * cdf_and_density(start - rate * back)[0]
    return span * total


@kernel
def corner(one: float, other: float, correlation: float, rule: Array) -> float:
    """P(X < one, Y < other)"""
    h, k = min(one, other, -LOWEST), min(max(one, other), -LOWEST)
    if not h > LOWEST:
        return 0.0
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
    if sign < 0 and value < 1e-3 * below_h and k < correlation * h:  # three digits have cancelled
        return _far_corner(h, k, correlation, math.sqrt(1 - correlation**2))
    return value


@kernel
def rectangle(bounds: Array, correlation: float, rule: Array, first: Array, second: Array) -> float:
    """The probability within `bounds` (lower, upper, lower, upper), with first (5,) and second derivatives."""
    for u in range(5):
        first[u] = 0.0
        for v in range(5):
            second[u, v] = 0.0
    # Mirroring an interval into the lower tail keeps small probabilities exact, and leaves a binary one corner.
    h_sign = -1.0 if bounds[0] + bounds[1] > 0 else 1.0
    k_sign = -1.0 if bounds[2] + bounds[3] > 0 else 1.0
    rho_sign = h_sign * k_sign
    rho = rho_sign * correlation
    variance = 1 - rho * rho
    sd = math.sqrt(variance)  # of either variable given the other
    total = 0.0
    for u in range(2):
        h = min(h_sign * bounds[u], -LOWEST)
        for v in range(2, 4):
            k = min(k_sign * bounds[v], -LOWEST)
            if not (h > LOWEST and k > LOWEST):
                continue
            sign = rho_sign if v - u == 2 else -rho_sign
            total += sign * corner(h, k, rho, rule)
            h_given_k, k_given_h = (h - rho * k) / sd, (k - rho * h) / sd
            h_density, k_density = sign * cdf_and_density(-abs(h))[1], sign * cdf_and_density(-abs(k))[1]
            below_k, density_given_h = cdf_and_density(k_given_h)
            by_h, by_k = h_density * below_k, k_density * cdf_and_density(h_given_k)[0]
            by_rho = h_density * density_given_h / sd
            first[u] += h_sign * by_h
            first[v] += k_sign * by_k
            first[CORRELATION] += rho_sign * by_rho
            second[u, u] -= h * by_h + rho * by_rho
            second[v, v] -= k * by_k + rho * by_rho
            second[u, v] += rho_sign * by_rho
            second[u, CORRELATION] -= k_sign * by_rho * h_given_k / sd
            second[v, CORRELATION] -= h_sign * by_rho * k_given_h / sd
            second[CORRELATION, CORRELATION] += by_rho * (rho + h_given_k * k_given_h) / variance
    return total
