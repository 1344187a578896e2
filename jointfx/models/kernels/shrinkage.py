"""The posterior of the covariance of arm and the endpoints, given complete residuals, and the steps that sample it.

A Metropolis-Hastings step needs no tuning, as its proposal is made from the target's own derivatives.

With g the gradient of minus the log density, G its information and h a step size up to 1, the proposal is

    Normal(x - (1 - sqrt(1 - h^2)) inverse(G) g,  h^2 inverse(G))

A normal target accepts every one, and at h = 1 they are independent of x. g and G need only be approximate.

The target is this:

    correlation[j, k] = loadings[j] loadings[k] + misfit departures[j, k],   each departure standard normal
    minus the log-likelihood = weight (sum(log_sds) + (log det(correlation) + trace(W S)) / 2)

W is the inverse of `correlation`, and S is `moments` divided by the SDs. Arm comes first, and its SD is 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, implements, inlined, kernel
from jointfx.models.kernels.newton import factorize, invert, solve_lower, solve_upper
from jointfx.models.kernels.normal import between, truncated_quantile

FULL_STEPS = 0.7  # the others are of any size, for targets that are far from normal
HOTTEST = 8.0  # with no more weight than this many participants, the loadings' modes run together
TEMPERING_STEPS = 300  # each way


def energy(target: Any, x: Array, gradient: Array, information: Array) -> float:
    """Move the target to x. Returns minus its log density (inf where impossible). Each target implements it."""
    raise NotImplementedError


class Proposal(NamedTuple):
    point: Array
    trial: Array
    step: Array
    gradient: Array
    information: Array
    is_greedy: Array  # (1,) a new chain takes every step downhill: far out, the way back is too unlikely to allow any

    @classmethod
    def new(cls, size: int) -> "Proposal":
        point, trial, step, gradient = np.zeros((4, size))
        return cls(point, trial, step, gradient, np.zeros((size, size)), np.zeros(1, bool))


@kernel
def accepts(log_ratio: float, rng: Any) -> bool:
    return log_ratio > 0 or rng.random() < math.exp(log_ratio)  # never if it is NaN


@inlined
def _room(work: Proposal, x: Array, last: int, limit: float, h: float, drift: float) -> tuple[float, float]:
    """The values of the last standard normal that keep the last parameter within its limit."""
    centre, unit = drift * work.gradient[last] / h, work.information[last, last] / h
    return centre - (limit + x[last]) * unit, centre + (limit - x[last]) * unit


@kernel
def metropolis_step(target: Any, work: Proposal, size: int, limit: float, rng: Any) -> None:
    """Update the first `size` of `work.point`, of which the last is within `limit` of zero.

    The target is left at the proposal, whether or not that was accepted.
    """
    h = 1.0 if rng.random() < FULL_STEPS else (1 - rng.random()) ** 2
    drift, last, gain, log_proposal_ratio = 1 - math.sqrt(1 - h * h), size - 1, 0.0, 0.0
    for is_back in range(2):
        x, sign = (work.trial, 1.0) if is_back else (work.point, -1.0)
        value = energy(target, x, work.gradient, work.information)
        if not value < np.inf:
            return
        log_proposal = factorize(work.information, size)
        if math.isnan(log_proposal):
            return
        solve_lower(work.information, work.gradient, size)
        low, high = _room(work, x, last, limit, h, drift)
        if low > -8 or high < 8:  # else all but 1e-15 of the proposal is within the limit
            log_proposal -= between(low, high)[0]
        for j in range(size):
            if is_back:
                normal = drift * work.gradient[j]
                for k in range(j, size):
                    normal -= work.information[k, j] * work.step[k]
                normal /= h
            else:
                normal = rng.standard_normal()
                if j == last and not low < normal < high:
                    normal = truncated_quantile(low, high, rng.random())
                work.step[j] = h * normal - drift * work.gradient[j]
            log_proposal -= 0.5 * normal * normal
        gain -= sign * value
        log_proposal_ratio += sign * log_proposal
        if not is_back:
            solve_upper(work.information, work.step, size)
            for j in range(size):
                work.trial[j] = work.point[j] + work.step[j]
    if (work.is_greedy[0] and gain > 0) or accepts(gain + log_proposal_ratio, rng):
        for j in range(size):
            work.point[j] = work.trial[j]


class Shrinkage(NamedTuple):
    misfit_scale: float  # of its half-normal prior; 0 holds the misfit fixed
    misfit: Array  # (1,)
    weight: Array  # (1,) the number of participants, or fewer while tempering
    column: Array  # (1,) the one being updated
    loadings: Array  # (columns,)
    log_sds: Array
    departures: Array  # (columns, columns), symmetric
    moments: Array  # (columns, columns) mean products of the residuals
    sd_prior: Array  # (columns, 3): minus the log prior of a log SD is [0] log(SD) + [1] / SD + [2] / SD^2
    inverse_sds: Array
    factor: Array  # (columns, columns) Cholesky's, of the correlations
    precision: Array  # W
    product: Array  # (columns,) a column of S W
    saved: Array  # (columns + 2, columns) the state before tempering
    proposal: Proposal

    @classmethod
    def new(cls, loadings: Array, misfit: float, misfit_scale: float, n: int) -> "Shrinkage":
        size = len(loadings)
        return cls(
            misfit_scale=float(misfit_scale),
            misfit=np.array([float(misfit)]),
            weight=np.array([float(n)]),
            column=np.zeros(1, np.int64),
            loadings=loadings,
            log_sds=np.zeros(size),
            departures=np.zeros((size, size)),
            moments=np.eye(size),
            sd_prior=np.zeros((size, 3)),
            inverse_sds=np.ones(size),
            factor=np.zeros((size, size)),
            precision=np.zeros((size, size)),
            product=np.zeros(size),
            saved=np.zeros((size + 2, size)),
            proposal=Proposal.new(size + 1),
        )


@inlined
def correlation(state: Shrinkage, j: int, k: int) -> float:
    return state.loadings[j] * state.loadings[k] + state.misfit[0] * state.departures[j, k]


@kernel
def set_log_sd(state: Shrinkage, j: int, value: float) -> None:
    state.log_sds[j], state.inverse_sds[j] = value, math.exp(-value)


@kernel
def deviance(state: Shrinkage) -> float:
    """Minus the log-likelihood for each unit of weight, or NaN unless positive definite. Sets the precision."""
    size = len(state.loadings)
    for j in range(size):
        for k in range(j):
            state.factor[j, k] = correlation(state, j, k)
        state.factor[j, j] = 1.0
    value = factorize(state.factor, size)
    invert(state.factor, state.precision)
    for j in range(size):
        trace = 0.0
        for k in range(size):
            trace += state.precision[j, k] * state.moments[j, k] * state.inverse_sds[k]
        value += state.log_sds[j] + 0.5 * trace * state.inverse_sds[j]
    return value


@kernel
def _set_column(state: Shrinkage, x: Array) -> None:
    """x holds the column's departures, with its log SD in the place of its own, and then its loading."""
    j, size = state.column[0], len(state.loadings)
    for k in range(size):
        if k != j:
            state.departures[j, k] = state.departures[k, j] = x[k]
    set_log_sd(state, j, x[j] if j else 0.0)
    state.loadings[j] = x[size]


@implements(energy, Shrinkage)
def _energy(state: Shrinkage, x: Array, gradient: Array, information: Array) -> float:
    _set_column(state, x)
    j, size, weight, misfit, w = state.column[0], len(state.loadings), state.weight[0], state.misfit[0], state.precision
    value = weight * deviance(state)
    for k in range(size):
        entry = 0.0
        for i in range(size):
            entry += state.moments[k, i] * state.inverse_sds[i] * w[j, i]
        state.product[k] = entry * state.inverse_sds[k]
    # The likelihood's derivatives are in the column's correlations, which a departure and the loading both move.
    gradient[size], information[size, size], information[size, j] = 0.0, 1.0, 0.0
    for k in range(size):
        if k == j:
            continue
        by_correlation, with_loading = w[j, k], 0.0
        for i in range(size):
            by_correlation -= w[k, i] * state.product[i]
            if i != j:
                entry = weight * (w[j, j] * w[k, i] + w[j, k] * w[j, i])
                information[k, i] = misfit * misfit * entry
                with_loading += entry * state.loadings[i]
        with_sd = weight * w[j, k] if j else 0.0
        value += 0.5 * x[k] * x[k]
        gradient[k] = weight * misfit * by_correlation + x[k]
        gradient[size] += weight * state.loadings[k] * by_correlation
        information[k, k] += 1.0
        information[j, k] = information[k, j] = misfit * with_sd
        information[size, k] = misfit * with_loading
        information[size, j] += state.loadings[k] * with_sd
        information[size, size] += state.loadings[k] * with_loading
    if j == 0:  # arm's SD is known, and a standard normal takes its place
        gradient[0], information[0, 0] = x[0], 1.0
        return value + 0.5 * x[0] * x[0]
    power, inverse = state.sd_prior[j, 0], state.inverse_sds[j]
    linear, square = state.sd_prior[j, 1] * inverse, state.sd_prior[j, 2] * inverse * inverse
    gradient[j] = weight * (1 - state.product[j]) + power - linear - 2 * square
    information[j, j] = weight * (1 + w[j, j]) + linear + 4 * square
    return value + power * x[j] + linear + square


@kernel
def update_column(state: Shrinkage, j: int, rng: Any) -> None:
    """Its loading, departures and SD together, which works at any misfit, even none."""
    size, x = len(state.loadings), state.proposal.point
    state.column[0] = j
    for k in range(size):
        x[k] = state.departures[j, k]
    x[j] = state.log_sds[j] if j else rng.standard_normal()
    x[size] = state.loadings[j]
    metropolis_step(state, state.proposal, size + 1, 1.0, rng)
    _set_column(state, x)


@inlined
def update_misfit(state: Shrinkage, rng: Any) -> None:
    """With the departures fixed, which suits a small misfit; then with the correlations fixed, for a large one."""
    size, old, value = len(state.loadings), state.misfit[0], deviance(state)
    log_change = rng.standard_normal() * 2 * rng.random()
    state.misfit[0] = old * math.exp(log_change)
    log_prior_ratio = log_change - 0.5 * (state.misfit[0] ** 2 - old**2) / state.misfit_scale**2
    if not accepts(log_prior_ratio + state.weight[0] * (value - deviance(state)), rng):
        state.misfit[0] = old

    pairs, squares, factor = size * (size - 1) / 2, 0.0, 1.0
    for j in range(size):
        for k in range(j):
            squares += state.departures[j, k] ** 2
    scaled = (state.misfit[0] / state.misfit_scale) ** 2
    for _ in range(4):  # these steps need no likelihood
        log_change = rng.standard_normal() * 1.7 / math.sqrt(pairs)  # 2.4 conditional SDs, the best for a random walk
        trial = factor * math.exp(log_change)
        change = squares * (trial**-2 - factor**-2) + scaled * (trial**2 - factor**2)
        if accepts((1 - pairs) * log_change - 0.5 * change, rng):
            factor = trial
    state.misfit[0] *= factor
    for j in range(size):
        for k in range(size):
            state.departures[j, k] /= factor


@inlined
def temper(state: Shrinkage, rng: Any) -> None:
    """Neal's tempered transition, to cross between the loadings' modes: lower the weight, then raise it again."""
    size, n, saved = len(state.loadings), state.weight[0], state.saved
    for j in range(size):
        saved[size, j], saved[size + 1, j] = state.loadings[j], state.log_sds[j]
        for k in range(size):
            saved[j, k] = state.departures[j, k]
    hottest = HOTTEST ** (1 + rng.random())  # often less heat will do, and is more often accepted
    cooling, log_ratio = math.log(min(hottest / n, 1.0)) / TEMPERING_STEPS, 0.0
    for step in range(1, 2 * TEMPERING_STEPS + 1):
        weight = n * math.exp(cooling * min(step, 2 * TEMPERING_STEPS - step))
        log_ratio += (state.weight[0] - weight) * deviance(state)
        state.weight[0] = weight
        if step < 2 * TEMPERING_STEPS:  # a column at random, so that the way back mirrors the way there
            update_column(state, int(size * rng.random()), rng)
    if not accepts(log_ratio, rng):
        for j in range(size):
            state.loadings[j] = saved[size, j]
            set_log_sd(state, j, saved[size + 1, j])
            for k in range(size):
                state.departures[j, k] = saved[j, k]
