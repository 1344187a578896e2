"""The rows of one fit, as the likelihoods of categorical endpoints read them; or in their place, a regression's
second-order expansion in its coefficients c.

    its value = (c, 1)' Q (c, 1) / 2

Each categorical endpoint is an ordered regression on the design: the covariates, then the standardized residuals of
arm and the continuous endpoints. Coefficients are laid out as thresholds, associations, then each endpoint's slopes.

    linear_predictor[j] = slopes[j] @ design
    bounds[2j], bounds[2j + 1] = the thresholds below and above the row's level - linear_predictor[j]
    likelihood of the row = P(bounds[2j] < error[j] < bounds[2j + 1] for every endpoint j)

A censored time has no lower bound. The indicators of a covariate with many levels are never written out: a row has
at most one of them, so a sum over rows with each takes one pass for all.
"""

from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, called, inlined, kernel
from jointfx.models.kernels.lanes import WIDTH, in_lanes, lane_zeros, load, padded, store
from jointfx.models.kernels.vectorized import add_multiple, dot_of_three, fill

NO_BOUND = 1e9  # stands for infinity, which would not give 0 when multiplied by its density


class Patterns(NamedTuple):
    """The distinct rows of a trial."""

    of_row: Array  # (n,)
    values: Array  # (1 + dense, patterns): a constant, covariates, arm, continuous endpoints
    codes: Array  # (categorical, patterns)
    censored: Array  # (categorical, patterns) 1 where the level is at most the code
    first_threshold: Array  # (categorical + 1,)
    dense: Array  # the columns of the design that are written out
    indicators: Array  # and the others
    indicator_values: Array  # (2, indicators): each one's value outside its level, and how much higher it is within
    group: Array  # (patterns,) which indicator is on; their number, if none is


class FitRows(NamedTuple):
    """The patterns that have weight in the current fit, packed at the front of each array."""

    used: Array  # (3,) how many; how many runs; and how many with the weightless ones that fill the last lanes
    pattern: Array
    weight: Array  # sums to 1
    design: Array  # (design, patterns), without the indicators
    dense: Array  # these four are as in Patterns
    indicators: Array
    indicator_values: Array
    group: Array
    by_group: Array  # (indicators + 1,) scratch space
    ones: Array
    lower: Array  # (categorical, patterns): which threshold is below the row's level; -1 if none
    upper: Array
    run_start: Array  # of each run of rows that have the same thresholds of the first endpoint, and its end
    log_probability: Array
    coefficients: Array  # of the regression that a SEM implies
    coefficient_gradient: Array
    coefficient_hessian: Array
    jacobian: Array  # (coefficients, whole lanes) in each loading, and last in the coefficient's own parameter
    is_expanded: bool  # there are no rows, and `quadratic` stands in for them
    quadratic: Array  # (1 + coefficients, 1 + coefficients) the regression's expansion, or (0, 0) to keep none
    centre: Array  # where the regression was last evaluated

    @classmethod
    def new(
        cls, patterns: Patterns, loadings: int, coefficients: int, is_expanded: bool, has_quadratic: bool
    ) -> "FitRows":
        size = 0 if is_expanded else padded(patterns.values.shape[1])
        return cls(
            used=np.zeros(3, np.int64),
            pattern=np.zeros(size, np.int64),
            weight=np.zeros(size),
            design=lane_zeros(len(patterns.dense) + len(patterns.indicators), size),
            dense=patterns.dense,
            indicators=patterns.indicators,
            indicator_values=np.zeros_like(patterns.indicator_values),
            group=np.zeros(size, np.int64),
            by_group=np.zeros(len(patterns.indicators) + 1),
            ones=np.ones(size),
            lower=np.zeros((len(patterns.codes), size), np.int64),
            upper=np.zeros((len(patterns.codes), size), np.int64),
            run_start=np.zeros(size + 1, np.int64),
            log_probability=np.zeros(size),
            coefficients=np.zeros(coefficients),
            coefficient_gradient=np.zeros(coefficients),
            coefficient_hessian=np.zeros((coefficients, coefficients)),
            jacobian=lane_zeros(*jacobian_shape(loadings, coefficients)),
            is_expanded=is_expanded,
            quadratic=np.zeros(((1 + coefficients) * has_quadratic,) * 2),
            centre=np.zeros(coefficients),
        )


def jacobian_shape(loadings: int, coefficients: int) -> tuple[int, int]:
    return coefficients, padded(loadings) + WIDTH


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
    for i in range(rows.used[0], rows.used[2]):
        rows.lower[j, i] = rows.upper[j, i] = -1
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
    rows.used[2] = (count + WIDTH - 1) // WIDTH * WIDTH
    fill(row_weights[count : rows.used[2]], 0.0)
    for a in range(len(rows.indicators)):
        is_usable = transform[rows.indicators[a], 1 + rows.indicators[a]]
        rows.indicator_values[0, a] = is_usable * patterns.indicator_values[0, a]
        rows.indicator_values[1, a] = is_usable * patterns.indicator_values[1, a]
    for i in range(count if len(rows.indicators) else 0):
        rows.group[i] = patterns.group[np.uint64(pattern[i])]
    values = rows.log_probability  # borrowed as scratch space
    for d in rows.dense:
        fill(design[d, :count], transform[d, 0])
        _add_indicator_slopes(rows, transform[d, 1:], design[d])
    for place in range(len(rows.dense)):
        k = rows.dense[place]
        for i in range(count):
            values[i] = patterns.values[1 + place, np.uint64(pattern[i])]
        for d in rows.dense:
            if transform[d, 1 + k]:
                add_multiple(design[d, :count], transform[d, 1 + k], values)
    for j in range(len(patterns.codes)):
        levels[j] = levels[j] or _levels_present(patterns, rows, j)
        _assign_thresholds(patterns, rows, j, levels[j])


@called
def _add_indicator_slopes(rows: FitRows, slopes: Array, predictor: Array) -> None:
    if not len(rows.indicators):
        return
    common = rows.by_group[len(rows.indicators)] = 0.0
    for a in range(len(rows.indicators)):
        common += slopes[rows.indicators[a]] * rows.indicator_values[0, a]
        rows.by_group[a] = slopes[rows.indicators[a]] * rows.indicator_values[1, a]
    for i in range(rows.used[0]):
        predictor[i] += common + rows.by_group[np.uint64(rows.group[i])]


@inlined
def set_predictor(rows: FitRows, slopes: Array, predictor: Array) -> None:
    """predictor = slopes @ design"""
    for i in range(0, rows.used[2], WIDTH):
        value = in_lanes(0.0)
        for d in rows.dense:
            value += slopes[d] * load(rows.design, (d, i))
        store(predictor, i, value)
    _add_indicator_slopes(rows, slopes, predictor)


@called
def _sum_with_indicators(rows: FitRows, one: Array, other: Array, start: int, count: int) -> float:
    """The sum of one * other, for so many rows from `start` on. `by_group` gets that times each indicator."""
    sums, whole = rows.by_group, 0.0
    fill(sums, 0.0)
    for i in range(count):
        whole += one[i] * other[i]
        sums[np.uint64(rows.group[start + i])] += one[i] * other[i]
    for a in range(len(rows.indicators)):
        sums[a] = rows.indicator_values[0, a] * whole + rows.indicator_values[1, a] * sums[a]
    return whole


@called
def add_indicator_sums(
    rows: FitRows, one: Array, other: Array, start: int, count: int, factor: float, target: Array
) -> None:
    """target[d] += factor * the sum of one * other * design[d], for each indicator d."""
    _sum_with_indicators(rows, one, other, start, count)
    for a in range(len(rows.indicators)):
        target[rows.indicators[a]] += factor * rows.by_group[a]


@inlined
def add_slope_products(rows: FitRows, entries: Array, start: int, count: int, hessian: Array, j: int, k: int) -> None:
    """hessian[j + d, k + e] += the sum of entries * design[d] * design[e], over whole lanes of rows from `start` on."""
    design, indicators, sums = rows.design, rows.indicators, rows.by_group
    for place in range(len(rows.dense)):
        d = rows.dense[place]
        for e in rows.dense[: place + 1]:
            product = dot_of_three(entries, design[d, start:], design[e, start:], count)
            hessian[j + d, k + e] += product
            hessian[j + e, k + d] += product if e != d else 0.0
    if not len(indicators):
        return
    for d in rows.dense:
        _sum_with_indicators(rows, entries, design[d, start:], start, count)
        for a in range(len(indicators)):
            hessian[j + d, k + indicators[a]] += sums[a]
            hessian[j + indicators[a], k + d] += sums[a]
    whole, outside = _sum_with_indicators(rows, entries, rows.ones, start, count), rows.indicator_values[0]
    for a in range(len(indicators)):  # no row has two of them
        within, row = sums[a] - outside[a] * whole, hessian[j + indicators[a], k + indicators[0] :]
        add_multiple(row[: len(indicators)], within, outside)
        add_multiple(row[: len(indicators)], outside[a], sums)
        row[a] += within * rows.indicator_values[1, a]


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
