"""The latent values of one categorical endpoint, and its thresholds, given everything else.

Thresholds are centred on zero, and the intercept places them. If they moved alone, the values on either side would
pin them. So each value keeps its relative place within its level, and moves with them:

    value = sum over inner levels l of widths[l] (share of level l below the value - 1/2) + excess beyond the ends
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, implements, inlined
from jointfx.models.kernels.metropolis import Proposal, energy, metropolis_step
from jointfx.models.kernels.normal import truncated_quantile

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
