"""A Metropolis-Hastings step that needs no tuning, as its proposal is made from the target's own derivatives.

With g the gradient of minus the log density, G its information and h a step size up to 1, the proposal is

    Normal(x - (1 - sqrt(1 - h^2)) inverse(G) g,  h^2 inverse(G))

A normal target accepts every one, and at h = 1 they are independent of x. g and G need only be approximate.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jointfx.models.kernels.cholesky import factorize, solve_lower, solve_upper
from jointfx.models.kernels.compiled import Array, inlined, kernel
from jointfx.models.kernels.normal import between, truncated_quantile

FULL_STEPS = 0.7  # the others are of any size, for targets that are far from normal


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
