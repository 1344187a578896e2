"""The rows of one fit, as the likelihoods of categorical endpoints read them.

Each categorical endpoint is an ordered regression on the design: the covariates, then the standardized residuals of
arm and the continuous endpoints. A row's latent error lies between `threshold - slopes @ design` at the two
thresholds around its level. Coefficients are laid out as thresholds, associations, then each endpoint's slopes.
"""

from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import inlined, kernel


class Patterns(NamedTuple):
    """The distinct rows of a trial."""

    of_row: np.ndarray  # (n,)
    values: np.ndarray  # (1 + design, patterns): a constant, covariates, arm, continuous endpoints
    codes: np.ndarray  # (categorical, patterns)
    first_threshold: np.ndarray  # (categorical + 1,)


class Rows(NamedTuple):
    """The patterns that have weight in the current fit, packed at the front of each array."""

    used: np.ndarray  # (1,) how many
    pattern: np.ndarray
    weight: np.ndarray  # sums to 1
    design: np.ndarray  # (design, patterns)
    lower: np.ndarray  # (categorical, patterns): the threshold below the row's level, or -1
    upper: np.ndarray
    log_probability: np.ndarray
    regression: np.ndarray  # (2, coefficients): a SEM's implied coefficients, and the gradient in them

    @classmethod
    def new(cls, patterns: Patterns, coefficients: int) -> "Rows":
        size = patterns.values.shape[1]
        design = np.zeros((len(patterns.values) - 1, size))
        lower, upper = np.zeros((2, *patterns.codes.shape), np.int64)
        used, pattern = np.zeros(1, np.int64), np.zeros(size, np.int64)
        return cls(used, pattern, np.zeros(size), design, lower, upper, np.zeros(size), np.zeros((2, coefficients)))


@inlined
def _assign_thresholds(patterns: Patterns, rows: Rows, j: int) -> None:
    """A level with no weight is merged away: its threshold bounds no row, and so never moves."""
    present = 0
    for i in range(rows.used[0]):
        present |= 1 << patterns.codes[j, rows.pattern[i]]
    for i in range(rows.used[0]):
        level = patterns.codes[j, rows.pattern[i]]
        below = level - 1
        while below >= 0 and not (present >> below) & 1:
            below -= 1
        rows.lower[j, i] = patterns.first_threshold[j] + below if below >= 0 else -1
        rows.upper[j, i] = patterns.first_threshold[j] + level if present >> (level + 1) else -1


@inlined
def load_rows(patterns: Patterns, weights: np.ndarray, total: float, transform: np.ndarray, rows: Rows) -> None:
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
def row_bounds(
    design: np.ndarray, lower: np.ndarray, upper: np.ndarray, i: int, coefficients: np.ndarray, bounds: np.ndarray
) -> None:
    """Row i's lower and upper bound on each latent error, side by side."""
    slope = len(coefficients) - len(lower) * len(design)
    for j in range(len(lower)):
        index = 0.0
        for d in range(len(design)):
            index += coefficients[slope] * design[d, i]
            slope += 1
        bounds[2 * j] = coefficients[lower[j, i]] - index if lower[j, i] >= 0 else -np.inf
        bounds[2 * j + 1] = coefficients[upper[j, i]] - index if upper[j, i] >= 0 else np.inf
