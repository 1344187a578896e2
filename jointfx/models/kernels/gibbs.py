"""The Markov chain of `bayes`. In turn: the latent values and thresholds, the slopes, and the covariance.

A categorical endpoint's latent SD is 1. The covariance's step frees it, and all on that scale is then divided by it,
which lets its thresholds, slopes and correlations move together (parameter expansion).
"""

import math
from typing import Any, NamedTuple

from jointfx.models.kernels.augmentation import MEAN_RANGE, SLOPE_SD, Widths, draw_values, update_thresholds
from jointfx.models.kernels.cholesky import factorize, solve_lower, solve_upper
from jointfx.models.kernels.compiled import Array, Entry, inlined
from jointfx.models.kernels.shrinkage import (
    Shrinkage,
    correlation,
    deviance,
    set_log_sd,
    temper,
    update_column,
    update_misfit,
)
from jointfx.models.kernels.vectors import add_multiple, copy, dot


class Chain(NamedTuple):
    """Columns are arm's standardized residual, the primary endpoint, then the others."""

    design: Array  # (leading, n) a constant and the covariates, rotated to be orthogonal
    design_squares: Array  # (leading,)
    values: Array  # (columns, n), latent ones as last drawn
    levels: Array  # (columns,) 0 unless latent
    lower: Array  # (columns, n): which of `cuts` bound each latent value
    upper: Array
    cuts: Array  # (columns, most levels + 1): minus infinity, the thresholds, infinity
    slopes: Array  # (columns, leading)
    least_squares: Array  # (columns, leading)
    products: Array  # (columns, columns) of the values
    residuals: Array  # (columns, n)
    means: Array  # (n,) of one column, given the others
    widths: Widths
    shrinkage: Shrinkage
    sweeps: int  # over the covariance, in each iteration
    tempering_interval: int  # in iterations; 0 for never
    iteration: Array  # (1,)


class Draws(NamedTuple):
    """Of the primary endpoint's parameters, and the misfit."""

    misfit: Array  # (draws,)
    correlation: Array  # with arm
    sd: Array
    slopes: Array  # (draws, leading)
    thresholds: Array  # (draws, levels - 1)


@inlined
def _set_residuals(chain: Chain, j: int) -> None:
    copy(chain.values[j], chain.residuals[j])
    for d in range(len(chain.design) if j else 0):
        add_multiple(chain.residuals[j], -chain.slopes[j, d], chain.design[d])


@inlined
def _update_latent(chain: Chain, j: int, rng: Any) -> None:
    state, means, values, residuals = chain.shrinkage, chain.means, chain.values[j], chain.residuals[j]
    for i in range(len(means)):
        means[i] = residuals[i] = values[i] - residuals[i]  # its regression on the covariates, kept for below
    for k in range(len(chain.values)):
        if k != j:
            add_multiple(
                means, -state.precision[j, k] * state.inverse_sds[k] / state.precision[j, j], chain.residuals[k]
            )
    sd, cuts, intercept = 1 / math.sqrt(state.precision[j, j]), chain.cuts[j, : chain.levels[j] + 1], chain.slopes[j, 0]
    draw_values(cuts, chain.lower[j], chain.upper[j], means, sd, values, rng)
    if chain.levels[j] > 2:
        chain.slopes[j, 0] = update_thresholds(chain.widths, cuts, chain.upper[j], means, sd, intercept, values, rng)
    shift = chain.slopes[j, 0] - intercept
    for i in range(len(means)):
        residuals[i] = values[i] - residuals[i] - shift


@inlined
def _set_products(chain: Chain, j: int) -> None:
    values, leading = chain.values[j], len(chain.design)
    for k in range(leading + len(chain.values)):
        total = dot(values, chain.design[k] if k < leading else chain.values[k - leading])
        if k < leading:
            chain.least_squares[j, k] = total / chain.design_squares[k]
        else:
            chain.products[j, k - leading] = chain.products[k - leading, j] = total


@inlined
def _update_slopes(chain: Chain, rng: Any) -> None:
    """Each covariate's slopes are jointly normal, and independent of another's. Sets the residuals' moments."""
    state, endpoints, n = chain.shrinkage, len(chain.values) - 1, len(chain.means)
    precision, vector = state.factor, state.product  # borrowed as scratch space
    for j in range(endpoints + 1):
        for k in range(endpoints + 1):
            state.moments[j, k] = chain.products[j, k] / n
    for d in range(len(chain.design)):
        squares, fitted, slopes = chain.design_squares[d], chain.least_squares[1:, d], chain.slopes[1:, d]
        for j in range(endpoints):
            vector[j] = 0.0
            for k in range(endpoints):
                entry = state.precision[j + 1, k + 1] * state.inverse_sds[j + 1] * state.inverse_sds[k + 1]
                precision[j, k] = squares * entry
                vector[j] += squares * entry * fitted[k]
            precision[j, j] += 1 / SLOPE_SD**2 if chain.levels[j + 1] else 0.0
        factorize(precision, endpoints)
        solve_lower(precision, vector, endpoints)
        for j in range(endpoints):
            vector[j] += rng.standard_normal()
        solve_upper(precision, vector, endpoints)
        for j in range(endpoints):
            slopes[j] = vector[j]
            for k in range(endpoints):
                change = vector[j] * vector[k] - vector[j] * fitted[k] - fitted[j] * vector[k]
                state.moments[j + 1, k + 1] += squares * change / n


@inlined
def _free_sd(chain: Chain, j: int) -> None:
    """What the priors of the slopes and thresholds, with their Jacobian, make of dividing them by an SD."""
    prior, squares = chain.shrinkage.sd_prior[j], 0.0
    for d in range(len(chain.design)):
        squares += chain.slopes[j, d] ** 2
    prior[0] = len(chain.design) + (chain.levels[j] > 2)
    prior[1] = (chain.cuts[j, chain.levels[j] - 1] - chain.cuts[j, 1]) / MEAN_RANGE
    prior[2] = 0.5 * squares / SLOPE_SD**2


@inlined
def _restore_sd(chain: Chain, j: int) -> None:
    inverse = chain.shrinkage.inverse_sds[j]
    for part in (chain.values[j], chain.slopes[j], chain.cuts[j]):
        for i in range(len(part)):
            part[i] *= inverse
    set_log_sd(chain.shrinkage, j, 0.0)


@inlined
def _iterate(chain: Chain, rng: Any) -> None:
    state, columns, has_latent = chain.shrinkage, len(chain.values), False
    for j in range(columns):
        has_latent |= chain.levels[j] > 0
    deviance(state)
    for j in range(columns if has_latent else 0):
        _set_residuals(chain, j)
    for j in range(columns):
        if chain.levels[j]:
            _update_latent(chain, j, rng)
            _set_products(chain, j)
    _update_slopes(chain, rng)
    for j in range(columns):
        if chain.levels[j]:
            _free_sd(chain, j)
    for _ in range(chain.sweeps):
        for j in range(columns):
            update_column(state, j, rng)
        if state.misfit_scale:
            update_misfit(state, rng)
    chain.iteration[0] += 1
    if chain.tempering_interval and chain.iteration[0] % chain.tempering_interval == 0:
        temper(state, rng)
    for j in range(columns):
        if chain.levels[j]:
            _restore_sd(chain, j)


@Entry
def run_chain(chain: Chain, weights: Array, thinning: int, draws: Draws, rng: Any) -> None:
    """Keep one in `thinning` iterations. `weights` has the number of participants for each draw, or fewer to anneal."""
    state = chain.shrinkage
    for draw in range(len(weights)):
        state.weight[0] = weights[draw]
        for _ in range(thinning):
            _iterate(chain, rng)
        draws.misfit[draw], draws.correlation[draw] = state.misfit[0], correlation(state, 0, 1)
        draws.sd[draw] = 1 / state.inverse_sds[1]
        for d in range(len(chain.design)):
            draws.slopes[draw, d] = chain.slopes[1, d]
        for j in range(draws.thresholds.shape[1]):
            draws.thresholds[draw, j] = chain.cuts[1, j + 1]
