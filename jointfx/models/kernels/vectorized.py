"""Arithmetic on long vectors, with no branch, so that it runs in vector registers.

An operation on whole vectors is compiled once, and takes their length from its first argument.

One call alone is slower than the tables of `normal.py`. Each is accurate to about 1e-13, in relative terms.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from jointfx.models.kernels.compiled import Array, inlined, kernel

LOG_TWO = math.log(2)
DENSITY_AT_ZERO = 1 / math.sqrt(2 * math.pi)
UNDERFLOW = -690.0  # exp gives 0 below this; subnormal numbers are slow
TAIL_CENTRE = 4.0  # x is mapped to (x - this) / (x + this), on which the tail is nearly a polynomial
MANTISSA_BITS, EXPONENT_BIAS = 52, 1023
LOG_TERMS = 2 / np.arange(1, 17, 2)  # the series of 2 atanh(s) / s, in s^2

ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


def _interpolated(function: Callable[[Array], Array], degree: int, low: float, high: float) -> Array:
    return Chebyshev.interpolate(function, degree, [low, high]).convert(kind=Polynomial).coef


def _tail_at(t: Array) -> Array:
    x = TAIL_CENTRE * (1 + t) / (1 - t)
    return (x + TAIL_CENTRE) * special.erfcx(x / math.sqrt(2)) / 2


EXP_TERMS = _interpolated(np.exp, 9, -LOG_TWO / 2, LOG_TWO / 2)
TAIL_TERMS = _interpolated(_tail_at, 19, -1, 1)


@inlined
def _polynomial(terms: Array, x: float) -> float:
    """Of an even number of terms. Horner's rule on the even and odd ones apart halves the wait for each step."""
    square, even, odd = x * x, terms[len(terms) - 2], terms[len(terms) - 1]
    for pair in range(len(terms) // 2 - 2, -1, -1):
        even, odd = even * square + terms[2 * pair], odd * square + terms[2 * pair + 1]
    return even + x * odd


@inlined
def exp(x: float) -> float:
    """For x up to 700."""
    bounded = x if x > UNDERFLOW else UNDERFLOW
    power = np.floor(bounded / LOG_TWO + 0.5)
    bits = np.float64(power + (2.0**MANTISSA_BITS + EXPONENT_BIAS)).view(np.int64) << MANTISSA_BITS
    two_to_the_power = 0.0 if x < UNDERFLOW else np.int64(bits).view(np.float64)
    return _polynomial(EXP_TERMS, bounded - power * LOG_TWO) * two_to_the_power


@inlined
def log(x: float) -> float:
    """Minus infinity unless x is positive."""
    bits = np.float64(x).view(np.int64)
    power = np.int32((bits - ROOT_HALF_BITS) >> MANTISSA_BITS)
    mantissa = np.int64(bits - (np.int64(power) << MANTISSA_BITS)).view(np.float64)  # from root 1/2 to root 2
    s = (mantissa - 1) / (mantissa + 1)
    value = np.float64(power) * LOG_TWO + s * _polynomial(LOG_TERMS, s * s)
    return value if x > 0 else -np.inf


@inlined
def scaled_tail(x: float) -> float:
    """Phi(-x) exp(x^2 / 2), for x from 0 up."""
    inverse = 1 / (x + TAIL_CENTRE)
    return inverse * _polynomial(TAIL_TERMS, 1 - 2 * TAIL_CENTRE * inverse)


@kernel
def fill(target: Array, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@kernel
def copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def add_multiple(target: Array, factor: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@kernel
def dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel
def dot_of_three(first: Array, second: Array, third: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i] * third[i]
    return total
