"""The rows of one fit, as the likelihoods of categorical endpoints read them; or in their place, a regression's
second-order expansion in its coefficients c.

    its value = (c, 1)' Q (c, 1) / 2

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
from jointfx.models.kernels.vectorized import add_multiple, fill


class Patterns(NamedTuple):
    """The distinct rows of a trial."""

    of_row: Array  # (n,)
    values: Array  # (1 + design, patterns): a constant, covariates, arm, continuous endpoints
    codes: Array  # (categorical, patterns)
    censored: Array  # (categorical, patterns) 1 where the level is at most the code
    first_threshold: Array  # (categorical + 1,)


class FitRows(NamedTuple):
    """The patterns that have weight in the current fit, packed at the front of each array."""

    used: Array  # (2,) how many, and how many runs
    pattern: Array
    weight: Array  # sums to 1
    design: Array  # (design, patterns)
    lower: Array  # (categorical, patterns): which threshold is below the row's level; -1 if none
    upper: Array
    run_start: Array  # of each run of rows that have the same thresholds of the first endpoint, and its end
    log_probability: Array
    coefficients: Array  # of the regression that a SEM implies
    coefficient_gradient: Array
    is_expanded: bool  # there are no rows, and `quadratic` stands in for them
    quadratic: Array  # (1 + coefficients, 1 + coefficients) the regression's expansion, or (0, 0) to keep none
    centre: Array  # where the regression was last evaluated

    @classmethod
    def new(cls, patterns: Patterns, coefficients: int, is_expanded: bool, has_quadratic: bool) -> "FitRows":
        size = patterns.values.shape[1]
        return cls(
            used=np.zeros(2, np.int64),
            pattern=np.zeros(size, np.int64),
            weight=np.zeros(size),
            design=np.zeros((len(patterns.values) - 1, size)),
            lower=np.zeros(patterns.codes.shape, np.int64),
            upper=np.zeros(patterns.codes.shape, np.int64),
            run_start=np.zeros(size + 1, np.int64),
            log_probability=np.zeros(size),
            coefficients=np.zeros(coefficients),
            coefficient_gradient=np.zeros(coefficients),
            is_expanded=is_expanded,
            quadratic=np.zeros(((1 + coefficients) * has_quadratic,) * 2),
            centre=np.zeros(coefficients),
        )


@inlined
def _levels_present(patterns: Patterns, rows: FitRows, j: int) -> int:
    """A bit for each. Censored rows count only for the lowest that any row has, where their likelihood is greatest."""
    present = bounds = 0
    for i in range(rows.used[0]):
        bit = 1 << patterns.codes[j, rows.pattern[i]]
        bounds |= bit
        present |= 0 if patterns.censored[j, rows.pattern[i]] else bit
    return present | (bounds & -bounds)


@inlined
def _assign_thresholds(patterns: Patterns, rows: FitRows, j: int, present: int) -> None:
    """A level that is not present is merged away: its threshold bounds no row, and so never moves."""
    pattern = rows.pattern
    codes, has_status = patterns.codes, patterns.censored
    code = censored = lower = upper = -1
    runs = 0
    for i in range(rows.used[0]):
        if codes[j, pattern[i]] != code or has_status[j, pattern[i]] != censored:
            level = code = codes[j, pattern[i]]
            censored = has_status[j, pattern[i]]
            while level > 0 and not (present >> level) & 1:
                level -= 1
            below = -1 if censored else level - 1
            while below >= 0 and not (present >> below) & 1:
                below -= 1
            lower = patterns.first_threshold[j] + below if below >= 0 else -1
            upper = patterns.first_threshold[j] + level if present >> (level + 1) else -1
            if j == 0:
                rows.run_start[runs] = i
                runs += 1
        rows.lower[j, i], rows.upper[j, i] = lower, upper
    if j == 0:
        rows.run_start[runs], rows.used[1] = rows.used[0], runs


@inlined
def load_rows(patterns: Patterns, weights: Array, total: float, transform: Array, levels: Array, rows: FitRows) -> None:
    """Pack the rows of one fit. `transform` turns a pattern's values into its design."""
    row_weights, pattern, design = rows.weight, rows.pattern, rows.design
    fill(row_weights, 0.0)
    for i in range(len(weights)):
        row_weights[np.uint64(patterns.of_row[i])] += weights[i]
    used, inverse = np.uint64(0), 1 / total
    for i in range(len(row_weights)):
        weight = row_weights[i]
        pattern[used], row_weights[used] = i, weight * inverse
        used += np.uint64(weight > 0)
    count = rows.used[0] = np.int64(used)
    values = rows.log_probability  # borrowed as scratch space
    for d in range(len(transform)):
        fill(design[d, :count], transform[d, 0])
    for k in range(1, transform.shape[1]):
        for i in range(count):
            values[i] = patterns.values[k, np.uint64(pattern[i])]
        for d in range(len(transform)):
            if transform[d, k]:
                add_multiple(design[d, :count], transform[d, k], values)
    for j in range(len(patterns.codes)):
        levels[j] = levels[j] or _levels_present(patterns, rows, j)
        _assign_thresholds(patterns, rows, j, levels[j])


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


@kernel
def keep_expansion(rows: FitRows, x: Array, value: float, gradient: Array, hessian: Array) -> None:
    """Around x, if the rows have room for it."""
    quadratic, last, constant = rows.quadratic, len(x), 2 * value
    if len(quadratic) == 0:
        return
    for j in range(last):
        linear = gradient[j]
        for k in range(last):
            quadratic[j, k] = hessian[j, k]
            linear -= hessian[j, k] * x[k]
        rows.centre[j], quadratic[j, last], quadratic[last, j] = x[j], linear, linear
        constant -= (linear + gradient[j]) * x[j]
    quadratic[last, last] = constant


@kernel
def from_expansion(rows: FitRows, x: Array, gradient: Array, hessian: Array) -> float:
    quadratic, last = rows.quadratic, len(x)
    twice = quadratic[last, last]
    for j in range(last):
        derivative = quadratic[j, last]
        for k in range(last):
            hessian[j, k] = quadratic[j, k]
            derivative += quadratic[j, k] * x[k]
        rows.centre[j], gradient[j] = x[j], derivative
        twice += (derivative + quadratic[j, last]) * x[j]
    return twice / 2
