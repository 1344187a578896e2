"""The likelihood of two or more categorical endpoints whose errors share one factor, each through its association."""

import math
from typing import Any, NamedTuple

import numpy as np

from jointfx.models.kernels.bivariate import CORRELATION, new_rule, prepare_rule, rectangle
from jointfx.models.kernels.compiled import implements, inlined
from jointfx.models.kernels.factor_integral import Nodes, factor_integral
from jointfx.models.kernels.newton import clear, evaluate, mirror_upper_triangle
from jointfx.models.kernels.rows import Rows, row_bounds


class Pair(NamedTuple):
    """Two errors of unit variance, whose correlation is the product of their associations."""

    rule: np.ndarray


class SeveralCategorical(NamedTuple):
    integrator: Any  # a Pair, or Nodes for errors that have unit variance given the factor
    bounds: np.ndarray  # (2 * endpoints,)
    first: np.ndarray  # (3 * endpoints,) a row's derivatives in its bounds, then in the associations
    second: np.ndarray
    slot: np.ndarray  # those of them that the row depends on
    coefficient: np.ndarray  # and which coefficient each stands for
    shared: np.ndarray  # (endpoints, endpoints) second derivatives in the endpoints' indices

    @classmethod
    def new(cls, endpoints: int) -> "SeveralCategorical":
        size = 3 * endpoints
        integrator = Pair(new_rule()) if endpoints == 2 else Nodes.new(endpoints)
        derivatives = np.zeros(size), np.zeros((size, size))
        slot, coefficient = np.zeros((2, size), np.int64)
        return cls(integrator, np.zeros(2 * endpoints), *derivatives, slot, coefficient, np.zeros((endpoints,) * 2))


def row_probability(
    integrator: Any, i: int, bounds: np.ndarray, associations: np.ndarray, first: np.ndarray, second: np.ndarray
) -> float:
    raise NotImplementedError


@implements(row_probability, Nodes)
def _by_quadrature(
    integrator: Nodes, i: int, bounds: np.ndarray, associations: np.ndarray, first: np.ndarray, second: np.ndarray
) -> float:
    return factor_integral(bounds, associations, integrator, first, second)


@implements(row_probability, Pair)
def _in_closed_form(
    integrator: Pair, i: int, bounds: np.ndarray, associations: np.ndarray, first: np.ndarray, second: np.ndarray
) -> float:
    one, other = associations[0], associations[1]
    if i == 0:
        prepare_rule(one * other, integrator.rule)
    probability = rectangle(bounds, one * other, integrator.rule, first, second)
    slope, bend = first[CORRELATION], second[CORRELATION, CORRELATION]
    first[4], first[5] = slope * other, slope * one
    second[4, 4], second[4, 5], second[5, 5] = bend * other * other, bend * one * other + slope, bend * one * one
    for u in range(4):
        second[u, 4], second[u, 5] = second[u, CORRELATION] * other, second[u, CORRELATION] * one
    return probability


@inlined
def _list_slots(family: SeveralCategorical, rows: Rows, i: int, first_association: int) -> int:
    endpoints, used = len(rows.lower), 0
    for u in range(3 * endpoints):
        if u >= 2 * endpoints:
            coefficient = first_association + u - 2 * endpoints
        else:
            coefficient = rows.upper[u >> 1, i] if u & 1 else rows.lower[u >> 1, i]
        family.slot[used], family.coefficient[used] = u, coefficient
        used += coefficient >= 0
    return used


@inlined
def _add_row(
    family: SeveralCategorical, rows: Rows, i: int, probability: float, gradient: np.ndarray, curvature: np.ndarray
) -> None:
    """Carry row i's derivatives from its bounds and associations over to the coefficients."""
    endpoints, width, design, shared = len(rows.lower), len(rows.design), rows.design, family.shared
    first_slope = len(gradient) - endpoints * width
    used = _list_slots(family, rows, i, first_slope - endpoints)
    inverse, weight = 1 / probability, rows.weight[i]
    for j in range(endpoints):
        for k in range(j, endpoints):
            shared[j, k] = 0.0
    for a in range(used):
        u, row = family.slot[a], family.coefficient[a]
        score = family.first[u] * inverse
        gradient[row] -= weight * score
        if u < 2 * endpoints:
            for d in range(width):
                gradient[first_slope + (u >> 1) * width + d] += weight * score * design[d, i]
        for b in range(used):
            v = family.slot[b]
            bend = weight * inverse * (score * family.first[v] - family.second[min(u, v), max(u, v)])
            curvature[row, family.coefficient[b]] += bend
            if v < 2 * endpoints:
                for d in range(width):
                    curvature[row, first_slope + (v >> 1) * width + d] -= bend * design[d, i]
                if u < 2 * endpoints:
                    shared[u >> 1, v >> 1] += bend
    for j in range(endpoints):
        for d in range(width):
            row = first_slope + j * width + d
            for k in range(j, endpoints):
                bend = shared[j, k] * design[d, i]
                for e in range(width):
                    curvature[row, first_slope + k * width + e] += bend * design[e, i]


@implements(evaluate, SeveralCategorical)
def _evaluate(
    family: SeveralCategorical,
    rows: Rows,
    correlation: np.ndarray,
    x: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
) -> float:
    first_slope = len(x) - len(rows.lower) * len(rows.design)
    associations = x[first_slope - len(rows.lower) : first_slope]
    clear(gradient, curvature)
    value = 0.0
    for i in range(rows.used[0]):
        row_bounds(rows.design, rows.lower, rows.upper, i, x, family.bounds)
        for j in range(len(rows.lower)):
            if not family.bounds[2 * j] < family.bounds[2 * j + 1]:
                return np.inf
        probability = row_probability(family.integrator, i, family.bounds, associations, family.first, family.second)
        if not probability > 1e-280:
            return np.inf
        rows.log_probability[i] = math.log(probability)
        value -= rows.weight[i] * rows.log_probability[i]
        _add_row(family, rows, i, probability, gradient, curvature)
    mirror_upper_triangle(curvature)
    return value
