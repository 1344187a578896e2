"""The Markov chain of `bayes`. In turn: the latent values and thresholds, the slopes, and the covariance.

Thresholds are centred on zero, and the intercept places them. If they moved alone, the values on either side would
pin them. So each value keeps its relative place within its level, and moves with them:

    value = sum over inner levels l of widths[l] (share of level l below the value - 1/2) + excess beyond the ends

A categorical endpoint's latent SD is 1. The covariance's step frees it, and all on that scale is then divided by it,
which lets its thresholds, slopes and correlations move together (parameter expansion).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, Entry, implements, inlined
from jointfx.models.kernels.newton import factorize, solve_lower, solve_upper
from jointfx.models.kernels.normal import truncated_quantile
from jointfx.models.kernels.shrinkage import (
    Proposal,
    Shrinkage,
    correlation,
    deviance,
    energy,
    metropolis_step,
    set_log_sd,
    temper,
    update_column,
    update_misfit,
)
from jointfx.models.kernels.vectorized import add_multiple, copy, dot

SLOPE_SD = 2.5  # of the normal prior of an intercept, or a standardized covariate's slope, on the latent scale
MEAN_RANGE = 4.0  # of the exponential prior of the distance between the outermost thresholds


class Widths(NamedTuple):
    """The target of the intercept (first) and the log width of each inner level: a quadratic, and their priors."""

    size: Array  # (1,)
    counts: Array  # by level, with the prior's share of one participant
    quadratic: Array
    linear: Array
    sums: Array  # (4, levels) of the share, its square, the rest of the residual, and that times the share
    natural: Array  # the intercept and the widths
    level: Array  # (n,) that each value is in, which a censored row's data leave open
    place: Array  # (n,) its share of an inner level, or its excess
    proposal: Proposal

    @classmethod
    def new(cls, levels: int, n: int) -> "Widths":
        counts, linear, natural = np.zeros((3, levels))
        quadratic, sums = np.zeros((levels, levels)), np.zeros((4, levels))
        rows = np.zeros(n, np.int64), np.zeros(n)
        return cls(np.zeros(1, np.int64), counts, quadratic, linear, sums, natural, *rows, Proposal.new(levels))


@inlined
def draw_values(cuts: Array, lower: Array, upper: Array, means: Array, sd: float, values: Array, rng: Any) -> None:
    """Each from its normal distribution, between the two of `cuts` that its row names."""
    inverse = 1 / sd
    for i in range(len(values)):
        low, high = (cuts[lower[i]] - means[i]) * inverse, (cuts[upper[i]] - means[i]) * inverse
        z = rng.standard_normal()  # far quicker than a quantile, and often within bounds
        if not low < z < high:
            z = truncated_quantile(low, high, rng.random())
        values[i] = means[i] + sd * z


@implements(energy, Widths)
def _energy(target: Widths, x: Array, gradient: Array, information: Array) -> float:
    size, natural, value = target.size[0], target.natural, 0.0
    for j in range(size):
        natural[j] = math.exp(x[j]) if j else x[0]
    for j in range(size):
        product, slope = 0.0, natural[j] if j else 1.0
        for k in range(size):
            product += target.quadratic[j, k] * natural[k]
            information[j, k] = slope * target.quadratic[j, k] * (natural[k] if k else 1.0)
        count = target.counts[j] if j else 0.0
        value += natural[j] * (0.5 * product + target.linear[j]) - count * x[j]
        gradient[j] = slope * (product + target.linear[j]) - count
        information[j, j] += count
    return value


@inlined
def _gather(target: Widths, cuts: Array, upper: Array, means: Array, intercept: float, values: Array) -> None:
    top, sums = target.size[0], target.sums  # the highest level
    for level in range(top + 1):
        target.counts[level] = sums[0, level] = sums[1, level] = sums[2, level] = sums[3, level] = 0.0
    for i in range(len(values)):
        level = upper[i] - 1
        while level > 0 and values[i] < cuts[level]:
            level -= 1
        rest = intercept - means[i]
        if 0 < level < top:
            place = (values[i] - cuts[level]) / (cuts[level + 1] - cuts[level])
            sums[0, level] += place
            sums[1, level] += place * place
            sums[3, level] += place * rest
        else:
            place = values[i] - cuts[max(level, 1)]
            rest += place
        target.counts[level] += 1.0
        sums[2, level] += rest
        target.level[i], target.place[i] = level, place


@inlined
def _set_quadratic(target: Widths, n: int, precision: float) -> None:
    """From the sums of squared residuals, each of which is linear in the intercept and the widths."""
    top, sums, quadratic = target.size[0], target.sums, target.quadratic
    all_rest = 0.0
    for level in range(top + 1):
        all_rest += sums[2, level]
    above, rest_above = target.counts[top], sums[2, top]
    for j in range(top - 1, 0, -1):
        shares = target.natural[j] = above + sums[0, j]
        quadratic[j, j] = precision * (above + sums[1, j] - shares + n / 4)
        for k in range(j + 1, top):
            quadratic[j, k] = quadratic[k, j] = precision * ((target.natural[k] - shares) / 2 + n / 4)
        quadratic[0, j] = quadratic[j, 0] = precision * (n / 2 - shares)
        target.linear[j] = precision * (rest_above + sums[3, j] - all_rest / 2) + 1 / MEAN_RANGE
        above, rest_above = above + target.counts[j], rest_above + sums[2, j]
        target.counts[j] += 1 / (top - 1)
    quadratic[0, 0], target.linear[0] = precision * n + 1 / SLOPE_SD**2, -precision * all_rest


@inlined
def update_thresholds(
    target: Widths, cuts: Array, upper: Array, means: Array, sd: float, intercept: float, values: Array, rng: Any
) -> float:
    """Move the finite `cuts`, and the values with them. Returns the new intercept."""
    top, x = len(cuts) - 2, target.proposal.point
    target.size[0] = top
    _gather(target, cuts, upper, means, intercept, values)
    _set_quadratic(target, len(values), 1 / sd**2)
    for j in range(top):
        x[j] = math.log(cuts[j + 1] - cuts[j]) if j else intercept
    metropolis_step(target, target.proposal, top, np.inf, rng)
    cuts[1] = 0.0
    for j in range(1, top):
        cuts[j + 1] = cuts[j] + math.exp(x[j])
    middle = cuts[top] / 2
    for j in range(1, top + 1):
        cuts[j] -= middle
    for i in range(len(values)):
        level = target.level[i]
        width = cuts[level + 1] - cuts[level] if 0 < level < top else 1.0
        values[i] = cuts[max(level, 1)] + width * target.place[i]
    return x[0]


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
