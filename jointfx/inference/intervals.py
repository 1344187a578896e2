"""Intervals and the p-values that agree with them, on a scale where zero is no effect."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Interval:
    kind: str
    low: float
    high: float
    p_value: float
    method: str | None = None  # which formula


def wald(estimate: float, std_error: float, confidence: float, degrees: float = math.inf) -> Interval | None:
    if not (math.isfinite(estimate) and 0 < std_error < math.inf):
        return None
    tail, statistic = (1 - confidence) / 2, -abs(estimate) / std_error
    if math.isinf(degrees):
        half_width, beyond = -special.ndtri(tail) * std_error, special.ndtr(statistic)
    else:
        half_width, beyond = -special.stdtrit(degrees, tail) * std_error, special.stdtr(degrees, statistic)
    return Interval("wald", estimate - half_width, estimate + half_width, 2 * beyond, "delta")


def percentile(draws: np.ndarray, confidence: float) -> Interval | None:
    """Order statistics, so that the interval excludes zero exactly when p is at most 1 - confidence.

    A draw of 0/0 (NaN) could be anything, and so counts in both tails. There is no interval without draws, or
    if both limits are the same: draws that do not vary say nothing of the uncertainty.
    """
    if not len(draws):
        return None
    rank = max(tail_rank(len(draws), confidence), 1)
    lows, highs = _from_each_end(draws)
    if lows[rank - 1] >= highs[rank - 1]:
        return None
    beyond = min(np.count_nonzero(lows <= 0), np.count_nonzero(highs >= 0))
    return Interval("percentile", lows[rank - 1], highs[rank - 1], min(1.0, 2 * (beyond + 1) / (len(draws) + 1)))


def credible(draws: np.ndarray, confidence: float) -> Interval:
    """Equal-tailed, from a posterior's draws. It goes with no p-value."""
    low, high = np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2]).tolist()
    return Interval("credible", low, high, math.nan)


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
