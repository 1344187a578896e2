"""The likelihood of two or more categorical endpoints, whose errors are related through one association each.

value = -sum over rows of weight * log P(bounds[2j] < error[j] < bounds[2j + 1] for every endpoint j)
two or three endpoints:  the errors have unit variance, and the associations are their correlations
more:  error[j] = associations[j] * t + e[j],  where t and each e[j] are independent standard normals
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, implements, inlined
from jointfx.models.kernels.factor_integral import (
    Nodes,
    factor_integral,
)
from jointfx.models.kernels.newton import clear, evaluate, mirror_upper_triangle
from jointfx.models.kernels.normal import new_rule, prepare_rule, rectangle
from jointfx.models.kernels.patterns import FitRows, from_expansion, keep_expansion, row_bounds
from jointfx.models.kernels.trivariate import Triple, box, prepare_triple
from jointfx.models.kernels.vectorized import dot_of_three


class Rectangles(NamedTuple):
    """For two endpoints or three, which share their compiled code: the diagnostics of three fit each pair."""

    rule: Array
    triple: Triple


class SeveralCategorical(NamedTuple):
    integrator: Any  # Rectangles, or Nodes for errors that have unit variance given the factor
    bounds: Array  # (2 * endpoints,)
    first: Array  # (3 * endpoints,) derivatives of a row's probability in its bounds, then in the associations
    second: Array
    slot: Array  # those of them that the row depends on
    coefficient: Array  # and which coefficient each stands for
    predictor_hessian: (
        Array  # (1 + endpoints, endpoints) second derivatives in the linear predictors; last, in one slot
    )
    by_rows: Array  # (endpoints, endpoints, patterns) the same, kept for every row

    @classmethod
    def new(cls, endpoints: int, patterns: int) -> "SeveralCategorical":
        size = 3 * endpoints
        integrator = Rectangles(new_rule(), Triple.new()) if endpoints <= 3 else Nodes.new(endpoints)
        bounds, first, second = np.zeros(2 * endpoints), np.zeros(size), np.zeros((size, size))
        slot, coefficient = np.zeros((2, size), np.int64)
        by_predictors = np.zeros((1 + endpoints, endpoints)), np.zeros((endpoints, endpoints, patterns))
        return cls(integrator, bounds, first, second, slot, coefficient, *by_predictors)


def row_probability(integrator: Any, i: int, bounds: Array, associations: Array, first: Array, second: Array) -> float:
    raise NotImplementedError


@implements(row_probability, Nodes)
def _by_quadrature(integrator: Nodes, i: int, bounds: Array, associations: Array, first: Array, second: Array) -> float:
    return factor_integral(bounds, associations, integrator, first, second)


@implements(row_probability, Rectangles)
def _by_corners(integrator: Rectangles, i: int, bounds: Array, rho: Array, first: Array, second: Array) -> float:
    if len(rho) == 2:
        if i == 0:
            prepare_rule(rho[0], integrator.rule)
        return rectangle(bounds, rho[0], integrator.rule, first, second)
    if i == 0 and not prepare_triple(integrator.triple, rho):
        return 0.0
    return box(integrator.triple, bounds, first, second)


@inlined
def _list_slots(likelihood: SeveralCategorical, rows: FitRows, i: int, first_association: int) -> int:
    endpoints, used = len(rows.lower), 0
    for u in range(3 * endpoints - (endpoints == 2)):
        if u >= 2 * endpoints:
            coefficient = first_association + u - 2 * endpoints
        else:
            coefficient = rows.upper[u >> 1, i] if u & 1 else rows.lower[u >> 1, i]  # bound u is endpoint u >> 1's
        likelihood.slot[used], likelihood.coefficient[used] = u, coefficient
        used += coefficient >= 0
    return used


@inlined
def _add_row(
    likelihood: SeveralCategorical, rows: FitRows, i: int, probability: float, gradient: Array, hessian: Array
) -> None:
    """Carry row i's derivatives from its bounds and associations over to the coefficients."""
    slots, places, first = likelihood.slot, likelihood.coefficient, likelihood.first
    endpoints, width, design = len(rows.lower), len(rows.design), rows.design
    first_slope = len(gradient) - endpoints * width
    used = _list_slots(likelihood, rows, i, first_slope - endpoints)
    inverse, weight, by_predictors = 1 / probability, rows.weight[i], likelihood.predictor_hessian
    for j in range(endpoints):
        for k in range(j, endpoints):
            by_predictors[j, k] = 0.0
    for a in range(used):
        u, row = slots[a], np.uint64(places[a])
        score = first[u] * inverse
        gradient[row] -= weight * score
        for k in range(endpoints):
            by_predictors[endpoints, k] = 0.0
        for b in range(used):
            v = slots[b]
            entry = weight * inverse * (score * first[v] - likelihood.second[min(u, v), max(u, v)])
            hessian[row, np.uint64(places[b])] += entry
            if v < 2 * endpoints:
                by_predictors[endpoints, v >> 1] += entry
        for k in range(endpoints):
            entry, column = by_predictors[endpoints, k], first_slope + k * width
            of_own_bound = weight * score if u >> 1 == k else 0.0
            if u < 2 * endpoints:
                by_predictors[u >> 1, k] += entry
            for d in range(width):
                hessian[row, np.uint64(column + d)] -= entry * design[d, i]
                gradient[np.uint64(column + d)] += of_own_bound * design[d, i]
    for j in range(endpoints):
        for k in range(j, endpoints):
            likelihood.by_rows[j, k, i] = by_predictors[j, k]


@inlined
def _add_slopes(likelihood: SeveralCategorical, rows: FitRows, hessian: Array) -> None:
    """The second derivatives in two slopes, as sums over all rows at once."""
    endpoints, width, used = len(rows.lower), len(rows.design), rows.used[0]
    first_slope = len(hessian) - endpoints * width
    for j in range(endpoints):
        for k in range(j, endpoints):
            entries = likelihood.by_rows[j, k, :used]
            for d in range(width):
                for e in range(d + 1):
                    total = dot_of_three(entries, rows.design[d], rows.design[e])
                    hessian[first_slope + j * width + d, first_slope + k * width + e] = total
                    hessian[first_slope + j * width + e, first_slope + k * width + d] = total


@implements(evaluate, SeveralCategorical)
def _evaluate(
    likelihood: SeveralCategorical, rows: FitRows, _: Array, x: Array, gradient: Array, hessian: Array
) -> float:
    if rows.is_expanded:
        return from_expansion(rows, x, gradient, hessian)
    first_slope = len(x) - len(rows.lower) * len(rows.design)
    associations = x[first_slope - len(rows.lower) : first_slope]
    clear(gradient, hessian)
    value, bounds, first, second = 0.0, likelihood.bounds, likelihood.first, likelihood.second
    for i in range(rows.used[0]):
        if not row_bounds(rows.design, rows.lower, rows.upper, i, x, bounds):
            return np.inf
        probability = row_probability(likelihood.integrator, i, bounds, associations, first, second)
        if not probability > 1e-280:  # its derivatives would be lost to underflow
            return np.inf
        rows.log_probability[i] = math.log(probability)
        value -= rows.weight[i] * rows.log_probability[i]
        _add_row(likelihood, rows, i, probability, gradient, hessian)
    _add_slopes(likelihood, rows, hessian)
    mirror_upper_triangle(hessian)
    keep_expansion(rows, x, value, gradient, hessian)
    return value
