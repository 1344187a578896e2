"""Arithmetic with no branch, so that it runs in vector registers: on lanes, or in a loop over long vectors.

On one number a function is slower than the tables of `normal.py`. Each is accurate to about 1e-13, in relative terms.
An operation on whole vectors is compiled once, and takes their length from its first argument.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from jointfx.models.kernels.compiled import Array, called, inlined, kernel
from jointfx.models.kernels.lanes import (
    WIDTH,
    Lanes,
    any_of,
    floor,
    in_lanes,
    load,
    maximum,
    minimum,
    nearest_power,
    total,
    two_to_the,
    where,
)

LOG_TWO = math.log(2)
DENSITY_AT_ZERO = 1 / math.sqrt(2 * math.pi)
UNDERFLOW = -690.0  # exp gives 0 below this; subnormal numbers are slow
TAIL_CENTRE = 4.0  # x is mapped to (x - this) / (x + this), on which the tail is nearly a polynomial
FARTHEST = 37.0  # beyond it Phi is about to underflow
LOG_TERMS = 2 / np.arange(1, 17, 2)  # the series of 2 atanh(s) / s, in s^2


def _interpolated(function: Callable[[Array], Array], degree: int, low: float, high: float) -> Array:
    return Chebyshev.interpolate(function, degree, [low, high]).convert(kind=Polynomial).coef


def _tail_at(t: Array) -> Array:
    x = TAIL_CENTRE * (1 + t) / (1 - t)
    return (x + TAIL_CENTRE) * special.erfcx(x / math.sqrt(2)) / 2


EXP_TERMS = _interpolated(np.exp, 9, -LOG_TWO / 2, LOG_TWO / 2)
TAIL_TERMS = _interpolated(_tail_at, 19, -1, 1)


@inlined
def _polynomial(terms: Array, x: Lanes) -> Lanes:
    """Of an even number of terms. Horner's rule on the even and odd ones apart halves the wait for each step."""
    square, last = x * x, len(terms) - 1
    even, odd = terms[last - 1] * square + terms[last - 3], terms[last] * square + terms[last - 2]
    for pair in range(len(terms) // 2 - 3, -1, -1):
        even, odd = even * square + terms[2 * pair], odd * square + terms[2 * pair + 1]
    return even + x * odd


@inlined
def exp(x: Lanes) -> Lanes:
    """For x up to 700."""
    bounded = maximum(x, UNDERFLOW)
    power = floor(bounded / LOG_TWO + 0.5)
    return _polynomial(EXP_TERMS, bounded - power * LOG_TWO) * where(x < UNDERFLOW, 0.0, two_to_the(power))


@inlined
def log(x: Lanes) -> Lanes:
    """Minus infinity unless x is positive."""
    power = nearest_power(x)
    mantissa = x * two_to_the(-power)  # from root 1/2 to root 2
    s = (mantissa - 1) / (mantissa + 1)
    return where(x > 0, power * LOG_TWO + s * _polynomial(LOG_TERMS, s * s), -np.inf)


@inlined
def scaled_tail(x: Lanes) -> Lanes:
    """Phi(-x) exp(x^2 / 2), for x from 0 up."""
    inverse = 1 / (x + TAIL_CENTRE)
    return inverse * _polynomial(TAIL_TERMS, 1 - 2 * TAIL_CENTRE * inverse)


@kernel
def density(x: Lanes) -> Lanes:
    return DENSITY_AT_ZERO * exp(-0.5 * x * x)


@kernel
def cdf(x: Lanes) -> Lanes:
    tail = exp(-0.5 * x * x) * scaled_tail(abs(x))
    return where(x < 0, tail, 1 - tail)


@kernel
def interval(lower: Lanes, upper: Lanes) -> Lanes:
    """The probability between two bounds, which are mirrored into the lower tail to keep a small one exact."""
    near, far = minimum(upper, -lower), minimum(lower, -upper)
    return cdf(near) - cdf(far) if any_of(far > -FARTHEST) else cdf(near)


@called
def fill(target: Array, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@called
def copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@called
def add_multiple(target: Array, factor: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@kernel
def dot(first: Array, second: Array) -> float:
    product = 0.0
    for i in range(len(first)):
        product += first[i] * second[i]
    return product


@inlined
def dot_of_three(first: Array, second: Array, third: Array, count: int) -> float:
    """Over so many entries, a multiple of WIDTH. Two sums halve the wait for each addition."""
    even = odd = in_lanes(0.0)
    for i in range(0, count, WIDTH):
        even, odd = odd, even + load(first, i) * load(second, i) * load(third, i)
    return total(even + odd)
