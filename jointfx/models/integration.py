"""Fixed integration rules on the unit cube, in steps of refinement that each have four times the points."""

from functools import cache

import numpy as np

LATTICE_SIZES = (61, 251, 1021, 4093, 16381, 65521)  # the largest primes below 4^3, ..., 4^8
FINEST = len(LATTICE_SIZES) - 1


def steepest_resolved(refinement: int) -> float:
    """The greatest slope in a probit of the integration variable that a rule can follow."""
    return 3.0 * 1.8**refinement


@cache
def integration_rule(dimensions: int, refinement: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, weights, and the shift between patterns. The kernel folds a point p into |2p - 1|."""
    size = LATTICE_SIZES[refinement]
    shift = np.sqrt([2, 3, 5, 7, 11, 13][:dimensions]) % 1  # roots of primes, so no two patterns share a shift
    return _korobov_lattice(size, dimensions), np.full(size, 1 / size), shift


def _korobov_lattice(size: int, dimensions: int) -> np.ndarray:
    """The best of 60 multipliers by the weighted worst-case error, in which early dimensions count most."""
    importance = 0.6 ** np.arange(1, dimensions + 1)

    def lattice(multiplier: int) -> np.ndarray:
        return np.outer(np.arange(size), [pow(multiplier, k, size) for k in range(dimensions)]) % size / size

    def error(multiplier: int) -> float:
        points = lattice(multiplier)
        bernoulli = points * (points - 1) + 1 / 6  # the second Bernoulli polynomial
        return float((1 + importance * np.pi**2 * bernoulli).prod(axis=1).mean())

    return lattice(min(map(int, np.unique(np.linspace(2, size // 2, 60).astype(int))), key=error))
