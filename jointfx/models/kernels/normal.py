"""The standard normal distribution, one number at a time: from tables of Taylor polynomials, which are accurate in
relative terms in the lower tail.
"""

import math

import numpy as np
from scipy import special

from jointfx.models.kernels.compiled import Array, inlined, kernel
from jointfx.models.kernels.lanes import Lanes, sqrt

LOWEST, HIGHEST = -37.0, 9.0  # beyond them Phi is about to underflow, or rounds to 1
FAR_TAIL = -35.0  # beyond it the tail is exponential, to a part in a thousand
SMALLEST_SHARE = 1e-290  # keeps a quantile above LOWEST
KNOTS_PER_UNIT = 32
DEGREE = 7
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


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


@inlined
def rough_quantile(log_p: Lanes) -> Lanes:
    """For p up to one half, by Abramowitz and Stegun's 26.2.23."""
    t = sqrt(-2 * log_p)
    return (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))) - t


@inlined
def halley_step(x: Lanes, excess: Lanes, density: Lanes) -> Lanes:
    """Towards a quantile, from a point where Phi is too high by `excess`."""
    step = excess / density
    return x - step / (1 + 0.5 * x * step)


@kernel
def lower_quantile(p: float) -> float:
    """For p up to one half."""
    p = max(p, SMALLEST_SHARE)
    x = rough_quantile(math.log(p))
    value, density = cdf_and_density(x)
    return halley_step(x, value - p, density)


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
