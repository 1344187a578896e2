"""The likelihood of two or more categorical endpoints whose errors share one factor, each through its association.

value = -sum over rows of weight * log P(bounds[2j] < error[j] < bounds[2j + 1] for every endpoint j)
two endpoints:  the errors have unit variance, and correlation associations[0] * associations[1]
more:           error[j] = associations[j] * t + e[j],  where t and each e[j] are independent standard normals
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jointfx.models.kernels.bivariate import CORRELATION, new_rule, prepare_rule, rectangle
from jointfx.models.kernels.compiled import Array, implements, inlined
from jointfx.models.kernels.factor_integral import Nodes, factor_integral
from jointfx.models.kernels.newton import clear, evaluate, mirror_upper_triangle
from jointfx.models.kernels.patterns import FitRows, row_bounds


class Pair(NamedTuple):
    """Two errors of unit variance, whose correlation is the product of their associations."""

    rule: Array


class SeveralCategorical(NamedTuple):
    integrator: Any  # a Pair, or Nodes for errors that have unit variance given the factor
    bounds: Array  # (2 * endpoints,)
    first: Array  # (3 * endpoints,) derivatives of a row's probability in its bounds, then in the associations
    second: Array
    slot: Array  # those of them that the row depends on
    coefficient: Array  # and which coefficient each stands for
    predictor_hessian: Array  # (endpoints, endpoints) a row's second derivatives in the linear predictors

    @classmethod
    def new(cls, endpoints: int) -> "SeveralCategorical":
        size = 3 * endpoints
        integrator = Pair(new_rule()) if endpoints == 2 else Nodes.new(endpoints)
        bounds, first, second = np.zeros(2 * endpoints), np.zeros(size), np.zeros((size, size))
        slot, coefficient = np.zeros((2, size), np.int64)
        return cls(integrator, bounds, first, second, slot, coefficient, np.zeros((endpoints, endpoints)))


def row_probability(integrator: Any, i: int, bounds: Array, associations: Array, first: Array, second: Array) -> float:
    raise NotImplementedError


@implements(row_probability, Nodes)
def _by_quadrature(integrator: Nodes, i: int, bounds: Array, associations: Array, first: Array, second: Array) -> float:
    return factor_integral(bounds, associations, integrator, first, second)


@implements(row_probability, Pair)
def _in_closed_form(integrator: Pair, i: int, bounds: Array, associations: Array, first: Array, second: Array) -> float:
    one, other = associations[0], associations[1]
    if i == 0:
        prepare_rule(one * other, integrator.rule)
    probability = rectangle(bounds, one * other, integrator.rule, first, second)
    by_rho, by_rho_twice = first[CORRELATION], second[CORRELATION, CORRELATION]
    first[4], first[5] = by_rho * other, by_rho * one  # the associations follow the four bounds
    second[4, 4] = by_rho_twice * other * other
    second[4, 5] = by_rho_twice * one * other + by_rho
    second[5, 5] = by_rho_twice * one * one
    for u in range(4):
        second[u, 4], second[u, 5] = second[u, CORRELATION] * other, second[u, CORRELATION] * one
    return probability


@inlined
def _list_slots(likelihood: SeveralCategorical, rows: FitRows, i: int, first_association: int) -> int:
    endpoints, used = len(rows.lower), 0
    for u in range(3 * endpoints):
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
    endpoints, width, design = len(rows.lower), len(rows.design), rows.design
    first_slope = len(gradient) - endpoints * width
    used = _list_slots(likelihood, rows, i, first_slope - endpoints)
    inverse, weight = 1 / probability, rows.weight[i]
    for j in range(endpoints):
        for k in range(j, endpoints):
            likelihood.predictor_hessian[j, k] = 0.0
    for a in range(used):
        u, row = likelihood.slot[a], likelihood.coefficient[a]
        score = likelihood.first[u] * inverse
        gradient[row] -= weight * score
        if u < 2 * endpoints:
            for d in range(width):
                gradient[first_slope + (u >> 1) * width + d] += weight * score * design[d, i]
        for b in range(used):
            v = likelihood.slot[b]
            entry = weight * inverse * (score * likelihood.first[v] - likelihood.second[min(u, v), max(u, v)])
            hessian[row, likelihood.coefficient[b]] += entry
            if v < 2 * endpoints:
                for d in range(width):
                    hessian[row, first_slope + (v >> 1) * width + d] -= entry * design[d, i]
                if u < 2 * endpoints:
                    likelihood.predictor_hessian[u >> 1, v >> 1] += entry
    for j in range(endpoints):
        for d in range(width):
            row = first_slope + j * width + d
            for k in range(j, endpoints):
                entry = likelihood.predictor_hessian[j, k] * design[d, i]
                for e in range(width):
                    hessian[row, first_slope + k * width + e] += entry * design[e, i]


@implements(evaluate, SeveralCategorical)
def _evaluate(
    likelihood: SeveralCategorical, rows: FitRows, _: Array, x: Array, gradient: Array, hessian: Array
) -> float:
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
    mirror_upper_triangle(hessian)
    return value
