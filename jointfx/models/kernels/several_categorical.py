"""The likelihood of two or more categorical endpoints, whose errors are related through some associations.

    value = -sum over rows of weight * log P(bounds[2j] < error[j] < bounds[2j + 1] for every endpoint j)

An integrator gives P for eight rows at a time, with its derivatives in these *slots*:

    each endpoint's shift, which moves both of its bounds; the associations; and, if any row has two bounds on one
    endpoint, each endpoint's width, which moves the upper bound alone

A *term* is what one threshold or association adds to one slot: 1, -1 or 0 times itself, by the row.
"""

from typing import Any, NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, called, implements, inlined
from jointfx.models.kernels.lanes import (
    WIDTH,
    Lanes,
    any_of,
    in_lanes,
    lane_zeros,
    load,
    maximum,
    padded,
    store,
    total,
    where,
)
from jointfx.models.kernels.newton import clear, evaluate, mirror_upper_triangle
from jointfx.models.kernels.patterns import (
    NO_BOUND,
    FitRows,
    Patterns,
    add_indicator_sums,
    add_slope_products,
    from_expansion,
    keep_expansion,
    set_predictor,
)
from jointfx.models.kernels.vectorized import dot_of_three, log

SMALLEST_PROBABILITY = 1e-280  # the derivatives of a smaller one would be lost to underflow
NUMBERS_IN_CACHE = 2**15  # rows go by in stretches whose second derivatives take no more
SHORTEST_STRETCH = 64


def prepare(integrator: Any, associations: Array) -> bool:
    """Tabulate what all rows share. False if these associations are impossible. Each integrator implements it."""
    raise NotImplementedError


def integrate(integrator: Any, bounds: Array, patterns: Lanes, first: Array, second: Array) -> Lanes:
    """P of eight rows. Adds its derivatives to `first` and to the upper triangle of `second`."""
    raise NotImplementedError


class SeveralCategorical(NamedTuple):
    integrator: Any  # Orthants, FactorNodes or Lattice
    associations: int
    first_threshold: Array  # (endpoints + 1,)
    predictors: Array  # (endpoints, patterns)
    bounds: Array  # (2 * endpoints, WIDTH)
    first: Array  # (slots, WIDTH)
    second: Array  # (slots, slots, WIDTH)
    coefficient: Array  # (terms,) thresholds in the shifts, associations, then any thresholds in the widths
    slot: Array  # (terms,)
    multipliers: Array  # (terms, stretch)
    by_slot: Array  # (slots, stretch) each row's part of the value's gradient
    by_slots: Array  # (slots, slots, stretch) and of its Hessian, in the upper triangle

    @classmethod
    def new(cls, integrator: Any, associations: int, patterns: Patterns) -> "SeveralCategorical":
        (endpoints, count), levels = patterns.codes.shape, np.diff(patterns.first_threshold)
        of_threshold = np.arange(endpoints).repeat(levels)
        coefficient = np.arange(len(of_threshold) + associations)
        slot = np.append(of_threshold, endpoints + np.arange(associations))
        slots = endpoints + associations
        if levels.max() > 1:
            coefficient = np.append(coefficient, np.arange(len(of_threshold)))
            slot = np.append(slot, slots + of_threshold)
            slots += endpoints
        stretch = padded(min(count, max(NUMBERS_IN_CACHE // slots**2, SHORTEST_STRETCH)))
        multipliers = lane_zeros(len(slot), stretch)
        multipliers[:] = 1.0
        return cls(
            integrator=integrator,
            associations=associations,
            first_threshold=np.array(patterns.first_threshold),
            predictors=lane_zeros(endpoints, padded(count)),
            bounds=lane_zeros(2 * endpoints, WIDTH),
            first=lane_zeros(slots, WIDTH),
            second=lane_zeros(slots, slots, WIDTH),
            coefficient=coefficient,
            slot=slot,
            multipliers=multipliers,
            by_slot=lane_zeros(slots, stretch),
            by_slots=lane_zeros(slots, slots, stretch),
        )


@inlined
def _set_bounds(likelihood: SeveralCategorical, rows: FitRows, x: Array, i: int, place: int) -> bool:
    """Of the rows from i on, which are at `place` in their stretch. False if two thresholds have crossed."""
    first_threshold, multipliers = likelihood.first_threshold, likelihood.multipliers
    first_width = first_threshold[-1] + likelihood.associations
    for j in range(len(rows.lower)):
        lower, upper = load(rows.lower, (j, i)), load(rows.upper, (j, i))
        predictor, has_lower = load(likelihood.predictors, (j, i)), lower > -1
        low, high = in_lanes(-NO_BOUND), in_lanes(NO_BOUND)
        for t in range(first_threshold[j], first_threshold[j + 1]):
            is_lower, is_upper = maximum(1 - abs(lower - t), 0.0), maximum(1 - abs(upper - t), 0.0)
            low, high = where(is_lower > 0, x[t] - predictor, low), where(is_upper > 0, x[t] - predictor, high)
            store(multipliers, (t, place), where(has_lower, is_lower, is_upper))
            if len(multipliers) > first_width:
                store(multipliers, (first_width + t, place), where(has_lower & (upper > -1), is_upper - is_lower, 0.0))
        if any_of(low > high):
            return False
        store(likelihood.bounds, 2 * j, low)
        store(likelihood.bounds, 2 * j + 1, high)
    return True


@inlined
def _keep_derivatives(likelihood: SeveralCategorical, probability: Lanes, weight: Lanes, place: int) -> None:
    """Those of -weight * log P. It leaves `first` and `second` clear for the next rows."""
    first, second, inverse = likelihood.first, likelihood.second, 1 / probability
    share = weight * inverse
    for u in range(len(first)):
        score = load(first, u) * inverse
        store(likelihood.by_slot, (u, place), -weight * score)
        for v in range(u, len(first)):
            store(likelihood.by_slots, (u, v, place), share * (score * load(first, v) - load(second, (u, v))))
            store(second, (u, v), 0.0)
        store(first, u, 0.0)


@called
def _subtract_sums(rows: FitRows, one: Array, other: Array, start: int, count: int, by_slope: Array) -> None:
    """A slope lowers its endpoint's shift by the design."""
    for d in rows.dense:
        by_slope[d] -= dot_of_three(one, other, rows.design[d, start:], count)
    if len(rows.indicators):
        add_indicator_sums(rows, one, other, start, count, -1.0, by_slope)


@inlined
def _add_stretch(
    likelihood: SeveralCategorical, rows: FitRows, start: int, count: int, gradient: Array, hessian: Array
) -> None:
    """Carry its rows' derivatives from the slots over to the coefficients."""
    multipliers, by_slots, endpoints, width = (
        likelihood.multipliers,
        likelihood.by_slots,
        len(rows.lower),
        len(rows.design),
    )
    first_slope = len(gradient) - endpoints * width
    for a in range(len(multipliers)):
        u, own = likelihood.slot[a], likelihood.coefficient[a]
        gradient[own] += dot_of_three(multipliers[a], likelihood.by_slot[u], rows.ones, count)
        for b in range(a, len(multipliers)):
            other = likelihood.coefficient[b]
            entry = dot_of_three(multipliers[a], multipliers[b], by_slots[u, likelihood.slot[b]], count)
            hessian[own, other] += entry
            hessian[other, own] += entry if b > a else 0.0
        for j in range(endpoints):
            by_slope = hessian[own, first_slope + j * width :]
            _subtract_sums(rows, multipliers[a], by_slots[min(j, u), max(j, u)], start, count, by_slope)
    for j in range(endpoints):
        own = first_slope + j * width
        _subtract_sums(rows, likelihood.by_slot[j], rows.ones, start, count, gradient[own:])
        for k in range(j, endpoints):
            add_slope_products(rows, by_slots[j, k], start, count, hessian, own, first_slope + k * width)


@implements(evaluate, SeveralCategorical)
def _evaluate(
    likelihood: SeveralCategorical, rows: FitRows, _: Array, x: Array, gradient: Array, hessian: Array
) -> float:
    if rows.is_expanded:
        return from_expansion(rows, x, gradient, hessian)
    endpoints, width, stretch = len(rows.lower), len(rows.design), likelihood.by_slot.shape[1]
    if not prepare(likelihood.integrator, x[likelihood.first_threshold[-1] :]):
        return np.inf
    for j in range(endpoints):
        set_predictor(rows, x[len(x) - (endpoints - j) * width :], likelihood.predictors[j])
    clear(gradient, hessian)
    values = in_lanes(0.0)
    for start in range(0, rows.used[2], stretch):
        count = min(stretch, rows.used[2] - start)
        for i in range(start, start + count, WIDTH):
            if not _set_bounds(likelihood, rows, x, i, i - start):
                return np.inf
            patterns, weight = load(rows.pattern, i), load(rows.weight, i)
            probability = integrate(
                likelihood.integrator, likelihood.bounds, patterns, likelihood.first, likelihood.second
            )
            _keep_derivatives(likelihood, probability, weight, i - start)
            if any_of(maximum(probability, 0.0) < SMALLEST_PROBABILITY):
                return np.inf
            store(rows.log_probability, i, log(probability))
            values -= weight * load(rows.log_probability, i)
        _add_stretch(likelihood, rows, start, count, gradient, hessian)
    mirror_upper_triangle(hessian)
    keep_expansion(rows, x, total(values), gradient, hessian)
    return total(values)
