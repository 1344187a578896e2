"""Sums over many rows of a regression's probability of each level, under control and under treatment.

Rows differ only in their linear predictor. So their weights can be spread over a grid of it by cubic interpolation,
and the probabilities computed only there.
"""

import math

import numpy as np

from jointfx.models.kernels.compiled import Array, Entry, inlined
from jointfx.models.kernels.normal import cdf_and_density

SPACING = 0.1  # a probability is then right to about 1e-6, and to 2e-4 of itself at one in a thousand
HALF_GRID = 300  # nodes; rows beyond it are taken one by one


@inlined
def _add_levels(predictor: float, effect: float, cuts: Array, logistic: bool, weight: float, sums: Array) -> None:
    for arm in range(2):
        previous = above = 0.0
        for level in range(len(cuts)):
            bound = cuts[level] - predictor - arm * effect
            tail = 1 / (1 + math.exp(abs(bound))) if logistic else cdf_and_density(-abs(bound))[0]
            below, above = (tail, 1 - tail) if bound < 0 else (1 - tail, tail)
            sums[arm, level] += weight * (below - previous)
            previous = below
        sums[arm, len(cuts)] += weight * above


@Entry
def sum_probabilities(
    predictors: Array, weights: Array, own_arm: Array, effects: Array, cuts: Array, logistic: bool,
    grid: Array,  # (2, 2 * HALF_GRID) of zeros; or with no nodes, to take every row by itself
    sums: Array,  # (batch, own arm, arm, levels) of zeros
) -> None:  # fmt: skip
    """`predictors` and `weights` are (batch, rows), or `weights` (1, rows) for all of the batch."""
    nodes = grid.shape[1]
    for b in range(len(predictors)):
        own_weights, lowest, highest = weights[b if len(weights) > 1 else 0], nodes, 0
        for i in range(len(own_arm)):
            place, weight = predictors[b, i] / SPACING + HALF_GRID, own_weights[i]
            if 1 < place < nodes - 3:
                node = np.uint64(np.int64(place) - 1)
                t, own = place - np.int64(place), grid[own_arm[i], node:]
                inner, outer = weight * (t + 1) * (t - 2) / 2, weight * t * (t - 1) / 6
                own[0] -= outer * (t - 2)
                own[1] += inner * (t - 1)
                own[2] -= inner * t
                own[3] += outer * (t + 1)
                lowest, highest = min(lowest, int(place) - 1), max(highest, int(place) + 3)
            elif weight:
                _add_levels(predictors[b, i], effects[b], cuts[b], logistic, weight, sums[b, own_arm[i]])
        for arm in range(2):
            for k in range(lowest, highest):
                if grid[arm, k]:
                    _add_levels((k - HALF_GRID) * SPACING, effects[b], cuts[b], logistic, grid[arm, k], sums[b, arm])
                    grid[arm, k] = 0.0


@Entry
def sum_by_group(values: Array, groups: Array, sums: Array) -> None:
    """Add (batch, n) values to (batch, groups) sums."""
    for b in range(len(values)):
        for i in range(len(groups)):
            sums[b, np.uint64(groups[i])] += values[b, i]
