"""Two or three categorical endpoints whose correlations are made from as many parameters.

in the SEM:            rho of j and k = associations[j] * associations[k]
the saturated model:   rho of j and k = the cosine between unit vectors j and k, which three angles turn

Every matrix is then positive definite, and a singular one is an ordinary point. A pair's one correlation takes the
first of two places.
"""

import math
from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, implements, inlined
from jointfx.models.kernels.newton import clear, evaluate
from jointfx.models.kernels.patterns import FitRows
from jointfx.models.kernels.several_categorical import SeveralCategorical
from jointfx.models.kernels.trivariate import others

MOST_CORRELATED = 3  # endpoints
MAX_RHO = 1 - 1e-7  # keeps every conditional SD above zero


class Correlated(NamedTuple):
    regression: SeveralCategorical
    by_angles: bool
    coefficients: Array  # the parameters, with the correlations in their places
    first: Array  # (endpoints, endpoints) derivatives of each correlation in each parameter
    second: Array  # (endpoints, endpoints, endpoints), upper triangles
    scratch: Array  # (endpoints,)

    @classmethod
    def new(cls, endpoints: int, patterns: int, size: int, by_angles: bool) -> "Correlated":
        derivatives = np.zeros((endpoints,) * 2), np.zeros((endpoints,) * 3)
        return cls(
            SeveralCategorical.new(endpoints, patterns), by_angles, np.zeros(size), *derivatives, np.zeros(endpoints)
        )


@inlined
def _from_associations(x: Array, rho: Array, first: Array, second: Array) -> None:
    for j in range(3 if len(x) == 3 else 1):
        k, m = others(j) if len(x) == 3 else (0, 1)
        rho[j], first[j, k], first[j, m], second[j, min(k, m), max(k, m)] = x[k] * x[m], x[m], x[k], 1.0


@inlined
def _from_angles(x: Array, rho: Array, first: Array, second: Array) -> None:
    """Of three, the sines are the correlations of endpoint 0 with 2 and with 1, and of those two given it (first)."""
    for j in range(3 if len(x) == 3 else 1):
        rho[j], first[j, j] = MAX_RHO * math.sin(x[j]), MAX_RHO * math.cos(x[j])
        second[j, j, j] = -rho[j]
    if len(x) == 3:
        sin0, cos0 = rho[0], first[0, 0]
        sin1, cos1, sin2, cos2 = rho[1] / MAX_RHO, first[1, 1] / MAX_RHO, rho[2] / MAX_RHO, first[2, 2] / MAX_RHO
        rho[0] = MAX_RHO * sin1 * sin2 + sin0 * cos1 * cos2
        first[0, 0] = cos0 * cos1 * cos2
        first[0, 1] = MAX_RHO * cos1 * sin2 - sin0 * sin1 * cos2
        first[0, 2] = MAX_RHO * sin1 * cos2 - sin0 * cos1 * sin2
        second[0, 0, 0], second[0, 0, 1], second[0, 0, 2] = (
            -sin0 * cos1 * cos2,
            -cos0 * sin1 * cos2,
            -cos0 * cos1 * sin2,
        )
        second[0, 1, 1] = second[0, 2, 2] = -rho[0]
        second[0, 1, 2] = MAX_RHO * cos1 * cos2 + sin0 * sin1 * sin2


@inlined
def _times_jacobian(vector: Array, first: Array, scratch: Array) -> None:
    for k in range(len(scratch)):
        scratch[k] = 0.0
        for j in range(len(scratch)):
            scratch[k] += vector[j] * first[j, k]
    for k in range(len(scratch)):
        vector[k] = scratch[k]


@implements(evaluate, Correlated)
def _evaluate(likelihood: Correlated, rows: FitRows, _: Array, x: Array, gradient: Array, hessian: Array) -> float:
    count, first, second, scratch = len(rows.lower), likelihood.first, likelihood.second, likelihood.scratch
    end = len(x) - count * len(rows.design)
    start, coefficients = end - count, likelihood.coefficients
    for e in range(len(x)):
        coefficients[e] = 0.0 if start <= e < end else x[e]
    clear(scratch, first)
    if likelihood.by_angles:
        _from_angles(x[start:end], coefficients[start:end], first, second)
    else:
        _from_associations(x[start:end], coefficients[start:end], first, second)
    value = evaluate(likelihood.regression, rows, _, coefficients, gradient, hessian)
    for e in range(len(x)):
        _times_jacobian(hessian[e, start:end], first, scratch)
    for e in range(len(x)):
        for k in range(count):  # a column is not contiguous, and would be compiled apart
            scratch[k] = 0.0
            for j in range(count):
                scratch[k] += hessian[start + j, e] * first[j, k]
        for k in range(count):
            hessian[start + k, e] = scratch[k]
    for j in range(count):
        for k in range(count):
            for m in range(count):
                hessian[start + k, start + m] += gradient[start + j] * second[j, min(k, m), max(k, m)]
    _times_jacobian(gradient[start:end], first, scratch)
    return value
