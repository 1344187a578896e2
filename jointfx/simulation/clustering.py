"""Simulated clusters: their sizes, and the errors that their members share."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import hermite_e
from scipy.optimize import brentq
from scipy.special import factorial, ndtri

QUANTILES, HERMITE_TERMS = 20_000, 12
LARGEST_SHARE = 0.99


@dataclass(frozen=True)
class Clustering:
    mean_size: float
    shares: tuple[float, ...]  # of each standardized error's variance that is its cluster's
    size_cv: float = 0.0

    def draw_sizes(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """One more than a gamma variable, rounded up or down at random so as to keep the mean."""
        mean, sd = self.mean_size - 1, self.mean_size * self.size_cv
        beyond_one = rng.gamma((mean / sd) ** 2, sd**2 / mean, count) if sd and mean else np.full(count, mean)
        return 1 + np.floor(beyond_one + rng.random(count)).astype(np.int64)

    def mixed(self, own: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """From two independent (n, errors) arrays of one distribution, the second the same throughout a cluster."""
        return np.sqrt(1 - np.array(self.shares)) * own + np.sqrt(self.shares) * shared


def normal_quantiles() -> np.ndarray:
    return ndtri((np.arange(QUANTILES) + 0.5) / QUANTILES)


def latent_share(icc: float, values: np.ndarray) -> float:
    """The normal variable's ICC at which an endpoint, with these values at `normal_quantiles`, has this one.

    By Mehler's formula, the endpoint's correlation is a power series in the normal variable's.
    """
    terms = (values - values.mean()) @ hermite_e.hermevander(normal_quantiles(), HERMITE_TERMS) / QUANTILES
    series = np.polynomial.Polynomial(terms**2 / factorial(np.arange(HERMITE_TERMS + 1)) / values.var())
    if series(LARGEST_SHARE) <= icc:
        return LARGEST_SHARE
    return brentq(lambda share: series(share) - icc, 0, LARGEST_SHARE) if icc > 1e-9 else 0.0
