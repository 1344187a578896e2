"""Whether Markov chains agree, and what their draws are worth: Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

Draws come as (chains, draws). Each chain is split in two, so that one which drifts disagrees with itself.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

R_HAT_EXCESS, ENOUGH_DRAWS = 0.01, 400  # their advice
CHANCE_EXCESS = 5.0  # over a chain's length: the short chains of imputations exceed 1.01 however well they mix
BAD_R_HAT, FEWEST_DRAWS = 5.0, 100  # times the excess that is poor; and effective draws


@dataclass(frozen=True)
class Convergence:
    r_hat: float
    bulk_draws: float  # effective, for the centre of the distribution
    tail_draws: float  # for its 5% and 95% points
    r_hat_limit: float

    @classmethod
    def of(cls, data_sets: Sequence[np.ndarray]) -> "Convergence":
        """Imputations have different posteriors, so chains are compared only within each."""
        if not all(np.isfinite(each).all() for each in data_sets):
            return cls(math.nan, 0.0, 0.0, 1.0)
        r_hats, bulk, tail = np.transpose([(r_hat(each), bulk_draws(each), tail_draws(each)) for each in data_sets])
        limit = 1 + max(R_HAT_EXCESS, CHANCE_EXCESS / data_sets[0].shape[1])
        return cls(math.sqrt(np.mean(r_hats**2)), float(bulk.sum()), float(tail.sum()), limit)

    @property
    def effective_draws(self) -> float:
        return min(self.bulk_draws, self.tail_draws)

    @property
    def is_poor(self) -> bool:
        return not (self.r_hat <= self.r_hat_limit and self.effective_draws >= ENOUGH_DRAWS)

    @property
    def has_split(self) -> bool:
        """The chains are in different places."""
        return not self.r_hat - 1 <= BAD_R_HAT * (self.r_hat_limit - 1)

    @property
    def is_bad(self) -> bool:
        return self.has_split or self.effective_draws < FEWEST_DRAWS

    def __str__(self) -> str:
        return f"R-hat {self.r_hat:.3f}, {self.effective_draws:,.0f} effective draws"


def r_hat(draws: np.ndarray) -> float:
    """The larger of that for the ranks, and that for the ranks of distances from the median."""
    distances = np.abs(draws - np.median(draws))
    return float(np.max([_variance_ratio(_normal_scores(_halves(each))) for each in (draws, distances)]) ** 0.5)


def bulk_draws(draws: np.ndarray) -> float:
    return effective_draws(_normal_scores(_halves(draws)))


def tail_draws(draws: np.ndarray) -> float:
    return min(effective_draws(_halves(1.0 * (draws <= limit))) for limit in np.quantile(draws, [0.05, 0.95]))


def effective_draws(draws: np.ndarray) -> float:
    """Autocorrelations are summed in pairs while those are positive, and kept from rising (Geyer 1992)."""
    length = draws.shape[1]
    spectrum = np.abs(np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectrum.mean(axis=0))[:length] / length
    if not covariances[0] > 0:
        return 0.0
    within = covariances[0] * length / (length - 1)
    total = covariances[0] + (draws.mean(axis=1).var(ddof=1) if len(draws) > 1 else 0.0)
    correlations = np.append(1.0, 1 - (within - covariances[1:]) / total)
    pairs = correlations[: length - length % 2].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.append(pairs[:-2], 0.0) <= 0))
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + max(correlations[2 * last], 0.0)
    return float(draws.size / max(time, 1 / math.log10(draws.size)))


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    _, place, counts = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[place].reshape(draws.shape)  # Blom's


def _variance_ratio(draws: np.ndarray) -> float:
    within, length = draws.var(axis=1, ddof=1).mean(), draws.shape[1]
    return (length - 1) / length + draws.mean(axis=1).var(ddof=1) / within if within > 0 else math.inf
