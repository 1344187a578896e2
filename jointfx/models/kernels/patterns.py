"""The rows of one fit, as the likelihoods of categorical endpoints read them.

Each categorical endpoint is an ordered regression on the design: the covariates, then the standardized residuals of
arm and the continuous endpoints. Coefficients are laid out as thresholds, associations, then each endpoint's slopes.

    linear_predictor[j] = slopes[j] @ design
    bounds[2j], bounds[2j + 1] = the thresholds below and above the row's level - linear_predictor[j]
    likelihood of the row = P(bounds[2j] < error[j] < bounds[2j + 1] for every endpoint j)

A censored time has no lower bound.
"""

from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, inlined, kernel


class Patterns(NamedTuple):
    """The distinct rows of a trial."""

    of_row: Array  # (n,)
    values: Array  # (1 + design, patterns): a constant, covariates, arm, continuous endpoints
    codes: Array  # (categorical, patterns)
    censored: Array  # (categorical, patterns) 1 where the level is at most the code
    first_threshold: Array  # (categorical + 1,)


class FitRows(NamedTuple):
    """The patterns that have weight in the current fit, packed at the front of each array."""

    used: Array  # (1,) how many
    pattern: Array
    weight: Array  # sums to 1
    design: Array  # (design, patterns)
    lower: Array  # (categorical, patterns): which threshold is below the row's level; -1 if none
    upper: Array
    log_probability: Array
    coefficients: Array  # of the regression that a SEM implies
    coefficient_gradient: Array

    @classmethod
    def new(cls, patterns: Patterns, coefficients: int) -> "FitRows":
        size = patterns.values.shape[1]
        used, pattern = np.zeros(1, np.int64), np.zeros(size, np.int64)
        weight, log_probability = np.zeros((2, size))
        design = np.zeros((len(patterns.values) - 1, size))
        lower, upper = np.zeros((2, *patterns.codes.shape), np.int64)
        return cls(used, pattern, weight, design, lower, upper, log_probability, *np.zeros((2, coefficients)))


@inlined
def _assign_thresholds(patterns: Patterns, rows: FitRows, j: int) -> None:
    """A level with no weight is merged away: its threshold bounds no row, and so never moves.

    Censored rows give weight only to the lowest level that any row has: that is where their likelihood is greatest.
    """
    present = bounds = 0  # a bit for each level
    for i in range(rows.used[0]):
        bit = 1 << patterns.codes[j, rows.pattern[i]]
        bounds |= bit
        present |= 0 if patterns.censored[j, rows.pattern[i]] else bit
    present |= bounds & -bounds
    for i in range(rows.used[0]):
        level = patterns.codes[j, rows.pattern[i]]
        while not (present >> level) & 1:
            level -= 1
        below = -1 if patterns.censored[j, rows.pattern[i]] else level - 1
        while below >= 0 and not (present >> below) & 1:
            below -= 1
        rows.lower[j, i] = patterns.first_threshold[j] + below if below >= 0 else -1
        rows.upper[j, i] = patterns.first_threshold[j] + level if present >> (level + 1) else -1


@inlined
def load_rows(patterns: Patterns, weights: Array, total: float, transform: Array, rows: FitRows) -> None:
    """Pack the rows of one fit. `transform` turns a pattern's values into its design."""
    for i in range(len(rows.weight)):
        rows.weight[i] = 0.0
    for i in range(len(weights)):
        rows.weight[patterns.of_row[i]] += weights[i]
    used = 0
    for i in range(len(rows.weight)):
        weight = rows.weight[i]
        rows.pattern[used], rows.weight[used] = i, weight / total
        used += weight > 0
    rows.used[0] = used
    for d in range(len(transform)):
        for i in range(used):
            rows.design[d, i] = transform[d, 0]
        for k in range(1, transform.shape[1]):
            if transform[d, k] != 0:
                for i in range(used):
                    rows.design[d, i] += transform[d, k] * patterns.values[k, rows.pattern[i]]
    for j in range(len(patterns.codes)):
        _assign_thresholds(patterns, rows, j)


@kernel
def row_bounds(design: Array, lower: Array, upper: Array, i: int, coefficients: Array, bounds: Array) -> bool:
    """Set row i's lower and upper bound on each latent error, side by side. False if two thresholds have crossed."""
    slope = len(coefficients) - len(lower) * len(design)
    for j in range(len(lower)):
        linear_predictor = 0.0
        for d in range(len(design)):
            linear_predictor += coefficients[slope] * design[d, i]
            slope += 1
        bounds[2 * j] = coefficients[lower[j, i]] - linear_predictor if lower[j, i] >= 0 else -np.inf
        bounds[2 * j + 1] = coefficients[upper[j, i]] - linear_predictor if upper[j, i] >= 0 else np.inf
        if not bounds[2 * j] < bounds[2 * j + 1]:
            return False
    return True
