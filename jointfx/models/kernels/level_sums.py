"""Sums over many rows of a regression's probability of each level, under control and under treatment.

Rows differ only in their linear predictor. So their weights can be spread over a grid of it by cubic interpolation,
and the probabilities computed only there.
"""

import numpy as np

from jointfx.models.kernels.compiled import Array, Entry, inlined
from jointfx.models.kernels.normal import cdf_and_density
from jointfx.models.kernels.vectorized import exp

SPACING = 0.1  # a probability is then right to about 1e-6, and to 2e-4 of itself at one in a thousand
HALF_GRID = 300  # nodes; rows beyond it are taken one by one


@inlined
def _logistic_tail(x: float) -> float:
    odds = exp(-abs(x))
    return odds / (1 + odds)


@inlined
def _add_levels(predictor: float, effect: float, cuts: Array, logistic: bool, weight: float, sums: Array) -> None:
    for arm in range(2):
        previous = above = 0.0
        for level in range(len(cuts)):
            bound = cuts[level] - predictor - arm * effect
            tail = _logistic_tail(bound) if logistic else cdf_and_density(-abs(bound))[0]
            below, above = (tail, 1 - tail) if bound < 0 else (1 - tail, tail)
            sums[arm, level] += weight * (below - previous)
            previous = below
        sums[arm, len(cuts)] += weight * above


@inlined
def _node_weight(grid: Array, k: int) -> float:
    """Lagrange's polynomials, for the rows in the four cells around node k. The first cell is then cleared."""
    first, second, third, fourth = grid[k - 2], grid[k - 1], grid[k], grid[k + 1]
    weight = (first[3] - first[1]) / 6 + (2 * second[1] + second[2] - second[3]) / 2
    weight += third[0] - third[2] + (third[3] - third[1]) / 2 + (3 * fourth[2] - 2 * fourth[1] - fourth[3]) / 6
    first[0] = first[1] = first[2] = first[3] = 0.0
    return weight


@Entry
def sum_probabilities(
    predictors: Array, weights: Array, own_arm: Array, effects: Array, cuts: Array, logistic: bool,
    grid: Array,  # (2, 2 * HALF_GRID, 4) zeros, for the moments of each cell's rows; with no cells, rows go one by one
    weighted: Array,  # (rows,) scratch space for those that have weight
    sums: Array,  # (batch, own arm, arm, levels) zeros
) -> None:  # fmt: skip
    """`predictors` and `weights` are (batch, rows), or `weights` (1, rows) for all of the batch."""
    cells = grid.shape[1]
    for b in range(len(predictors)):
        own_weights, lowest, highest, used = weights[b if len(weights) > 1 else 0], 2 * HALF_GRID, 0, 0
        for i in range(len(own_arm)):
            weighted[np.uint64(used)] = i
            used += own_weights[i] != 0
        for row in weighted[:used]:
            place, weight = predictors[b, row] * (1 / SPACING) + HALF_GRID, own_weights[row]
            if 4 < place < cells - 4:
                cell, t = int(place), place - int(place)
                moments = grid[np.uint64(own_arm[row]), np.uint64(cell)]
                for power in range(4):
                    moments[power] += weight
                    weight *= t
                lowest, highest = min(lowest, cell), max(highest, cell)
            else:
                _add_levels(predictors[b, row], effects[b], cuts[b], logistic, weight, sums[b, own_arm[row]])
        for arm in range(2):
            for k in range(lowest - 1, highest + 3):
                weight = _node_weight(grid[arm], k)
                if weight:
                    _add_levels((k - HALF_GRID) * SPACING, effects[b], cuts[b], logistic, weight, sums[b, arm])


@Entry
def sum_by_group(values: Array, groups: Array, sums: Array) -> None:
    """Add (batch, n) values to (batch, groups) sums."""
    for b in range(len(values)):
        for i in range(len(groups)):
            sums[b, np.uint64(groups[i])] += values[b, i]
