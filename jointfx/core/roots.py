"""The root of a function of one number. SciPy has the same, but is slow to import it."""

import math
import sys
from collections.abc import Callable


def root(function: Callable[[float], float], one: float, other: float, tolerance: float = 2e-12) -> float:
    """Between two points at which its signs differ, by Chandrupatla's (1997) method.

    Each step interpolates through three points if they suggest that this is safe, and bisects otherwise.
    """
    newest, opposite = float(one), float(other)
    at_newest, at_opposite, share = float(function(newest)), float(function(opposite)), 0.5
    if not (at_newest <= 0 <= at_opposite or at_opposite <= 0 <= at_newest):
        raise ValueError(f"No root is bracketed: {at_newest} at {newest}, and {at_opposite} at {opposite}.")
    while at_newest and at_opposite and newest != opposite:
        least_share = (tolerance / 2 + 2 * sys.float_info.epsilon * abs(newest)) / abs(opposite - newest)
        if least_share >= 0.5:
            break
        point = newest + min(max(share, least_share), 1 - least_share) * (opposite - newest)
        dropped, at_dropped = newest, at_newest
        newest, at_newest = point, float(function(point))
        if math.isnan(at_newest):
            raise ValueError(f"No root is bracketed: the function has no value at {point}.")
        if (at_newest > 0) != (at_dropped > 0):
            (dropped, at_dropped), (opposite, at_opposite) = (opposite, at_opposite), (dropped, at_dropped)

        way = (newest - opposite) / (dropped - opposite)
        rise = (at_newest - at_opposite) / (at_dropped - at_opposite)
        share = 0.5
        if rise * rise < way and (1 - rise) * (1 - rise) < 1 - way:
            first = at_newest / (at_opposite - at_newest) * at_dropped / (at_opposite - at_dropped)
            second = at_newest / (at_dropped - at_newest) * at_opposite / (at_dropped - at_opposite)
            share = first + second * (dropped - newest) / (opposite - newest)
    return newest if abs(at_newest) < abs(at_opposite) else opposite
