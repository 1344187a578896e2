"""Intervals and the p-values that agree with them, on a scale where zero is no effect."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Interval:
    kind: str
    low: float
    high: float
    test: Callable[[float], float] | None  # from any effect to its two-sided p-value
    method: str | None = None  # which formula

    @property
    def p_value(self) -> float:
        """Of no effect."""
        return self.test(0.0) if self.test else math.nan


def wald(estimate: float, std_error: float, confidence: float, degrees: float = math.inf) -> Interval | None:
    if not (math.isfinite(estimate) and 0 < std_error < math.inf):
        return None
    half_width = -special.stdtrit(degrees, (1 - confidence) / 2) * std_error

    def test(effect: float) -> float:
        return 2 * special.stdtr(degrees, -abs(estimate - effect) / std_error)

    return Interval("wald", estimate - half_width, estimate + half_width, test, "delta")


def one_sided_p_value(interval: Interval, estimate: float, margin: float) -> float:
    """Against an effect at the margin or further from none."""
    half = interval.test(margin) / 2 if interval.test else math.nan
    return half if (margin - estimate) * margin > 0 else 1 - half


def percentile(draws: np.ndarray, confidence: float) -> Interval | None:
    """Order statistics, so that the interval excludes an effect exactly when its p is at most 1 - confidence.

    A draw of 0/0 (NaN) could be anything, and so counts in both tails. There is no interval without draws, or
    if both limits are the same: draws that do not vary say nothing of the uncertainty.
    """
    if not len(draws):
        return None
    rank = max(tail_rank(len(draws), confidence), 1)
    lows, highs = _from_each_end(draws)
    if lows[rank - 1] >= highs[rank - 1]:
        return None

    def test(effect: float) -> float:
        beyond = min(np.count_nonzero(lows <= effect), np.count_nonzero(highs >= effect))
        return min(1.0, 2 * (beyond + 1) / (len(draws) + 1))

    return Interval("percentile", lows[rank - 1], highs[rank - 1], test)


def tail_rank(draws: int, confidence: float) -> int:
    """Which draw from each end is the limit; 0 if there are too few to tell."""
    return math.floor((draws + 1) * (1 - confidence) / 2 + 1e-9)


def limit_errors(draws: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """For each limit, the draws one binomial SD of its rank to either side: two Monte Carlo errors apart."""
    rank, tail = tail_rank(len(draws), confidence), (1 - confidence) / 2
    spread = math.ceil(math.sqrt(len(draws) * tail * (1 - tail)))
    if rank <= spread:
        return np.full(2, np.nan), np.full(2, np.nan)
    lows, highs = _from_each_end(draws)
    return lows[[rank - 1 - spread, rank - 1 + spread]], highs[[rank - 1 + spread, rank - 1 - spread]]


def _from_each_end(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    undefined = np.isnan(draws)
    return np.sort(np.where(undefined, -np.inf, draws)), np.sort(np.where(undefined, np.inf, draws))[::-1]
