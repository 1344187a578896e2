"""Error distributions, each an increasing function of a standard normal with mean 0 and variance 1."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.polynomial import hermite_e, polynomial
from scipy.special import factorial, ndtr, stdtrit

from jointfx.core.roots import root

QUADRATURE_NODES = 120
HERMITE_TERMS = 40


class Shape(Protocol):
    def __call__(self, normal: np.ndarray) -> np.ndarray: ...

    def __hash__(self) -> int: ...


@dataclass(frozen=True)
class Normal:
    def __call__(self, normal: np.ndarray) -> np.ndarray:
        return normal


@dataclass(frozen=True)
class Skewed:
    """A lognormal, mirrored if the skewness is negative."""

    skewness: float

    def __call__(self, normal: np.ndarray) -> np.ndarray:
        # A lognormal's skewness is v^3 + 3 v, where v is its coefficient of variation.
        variation = 2 * np.sinh(np.arcsinh(self.skewness / 2) / 3)
        log_sd = np.sign(variation) * np.sqrt(np.log1p(variation**2))
        return np.expm1(log_sd * normal - log_sd**2 / 2) / variation


@dataclass(frozen=True)
class HeavyTailed:
    """Student's t."""

    degrees_of_freedom: float

    def __call__(self, normal: np.ndarray) -> np.ndarray:
        df = self.degrees_of_freedom
        lower_tail = stdtrit(df, ndtr(-np.abs(normal)))  # the upper tail's probability would round to 1
        return np.copysign(lower_tail, normal) * np.sqrt((df - 2) / df)


def normal_correlation(correlation: float, first: Shape, second: Shape) -> float:
    """The correlation that two normals need to have `correlation` once shaped; NaN if none gives it.

    By Mehler's formula, the shaped correlation is a power series in the normal one.
    """
    if first == second == Normal() or correlation == 0:
        return correlation
    series = _hermite_coefficients(first) * _hermite_coefficients(second)
    if not polynomial.polyval(-1, series) < correlation < polynomial.polyval(1, series):
        return np.nan
    return root(lambda normal: polynomial.polyval(normal, series) - correlation, -1, 1)


@lru_cache(maxsize=256)
def _hermite_coefficients(shape: Shape) -> np.ndarray:
    nodes, weights = hermite_e.hermegauss(QUADRATURE_NODES)
    basis = hermite_e.hermevander(nodes, HERMITE_TERMS) / np.sqrt(factorial(np.arange(HERMITE_TERMS + 1)))
    return (weights / weights.sum() * shape(nodes)) @ basis
