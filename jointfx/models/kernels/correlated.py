"""Two to four categorical endpoints whose correlations are made from parameters.

in the SEM:            rho of j and k = associations[j] * associations[k]
the saturated model:   rho of j and k = the cosine between unit vectors j and k, which an angle for each pair turns

Every matrix is then positive definite, and a singular one is an ordinary point. Either way a correlation is a sum of
products, in which each factor is a parameter, its sine or its cosine. Parameters and correlations share their *places*
among the coefficients, of which there are enough for either.
"""

import math
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, implements, inlined
from jointfx.models.kernels.newton import clear, evaluate
from jointfx.models.kernels.orthants import Orthants
from jointfx.models.kernels.patterns import FitRows, Patterns
from jointfx.models.kernels.several_categorical import SeveralCategorical

MAX_RHO = 1 - 1e-7  # keeps every conditional SD above zero
ITSELF, SINE, COSINE = range(3)


def correlation_places(endpoints: int) -> int:
    return max(endpoints, math.comb(endpoints, 2)) if endpoints > 1 else 0


@cache
def products(endpoints: int, by_angles: bool) -> tuple[Array, Array, Array]:
    """The correlation that each product adds to; where its factors start; and the factors, as 3 * parameter + kind.

    The sine of the angle of j and k is their partial correlation, given the endpoints before j.
    """
    pairs = list(combinations(range(endpoints), 2))

    def coordinate(vector: int, axis: int) -> list[int]:
        cosines = [3 * pairs.index((before, vector)) + COSINE for before in range(axis)]
        return [*cosines, 3 * pairs.index((axis, vector)) + SINE] if axis < vector else cosines

    found = [(place, [3 * j + ITSELF, 3 * k + ITSELF]) for place, (j, k) in enumerate(pairs)]
    if by_angles:
        found = [
            (place, coordinate(j, axis) + coordinate(k, axis))
            for place, (j, k) in enumerate(pairs)
            for axis in range(j + 1)
        ]
    places, factors = zip(*found, strict=True)
    return np.array(places), np.cumsum([0, *map(len, factors)]), np.concatenate(factors)


class Correlated(NamedTuple):
    regression: SeveralCategorical
    largest: float  # correlation
    adds_to: Array  # these three are `products`
    first_factor: Array
    factors: Array
    values: Array  # (3 * places, 3) of each possible factor, with its first and second derivative
    coefficients: Array  # the parameters, with the correlations in their places
    jacobian: Array  # (places, places) of the correlations in the parameters
    scratch: Array  # (places,)

    @classmethod
    def new(cls, patterns: Patterns, size: int, by_angles: bool, nodes: int) -> "Correlated":
        endpoints = len(patterns.codes)
        regression = SeveralCategorical.new(Orthants.new(endpoints, nodes), math.comb(endpoints, 2), patterns)
        places = correlation_places(endpoints)
        scratch = np.zeros((3 * places, 3)), np.zeros(size), np.zeros((places, places)), np.zeros(places)
        return cls(regression, MAX_RHO if by_angles else 1.0, *products(endpoints, by_angles), *scratch)


@inlined
def _set_factors(values: Array, parameters: Array, by_angles: bool) -> None:
    for j in range(len(parameters)):
        itself, sine, cosine = values[3 * j + ITSELF], values[3 * j + SINE], values[3 * j + COSINE]
        itself[0], itself[1] = parameters[j], 1.0
        if by_angles:
            sine[0], cosine[0] = math.sin(parameters[j]), math.cos(parameters[j])
            sine[1], sine[2], cosine[1], cosine[2] = cosine[0], -sine[0], -sine[0], -cosine[0]


@inlined
def _product(likelihood: Correlated, product: int, one: int, other: int) -> float:
    """With two of its factors differentiated; -1 stands for none."""
    value = likelihood.largest
    for factor in range(likelihood.first_factor[product], likelihood.first_factor[product + 1]):
        value *= likelihood.values[likelihood.factors[factor], (factor == one) + (factor == other)]
    return value


@inlined
def _times_jacobian(vector: Array, jacobian: Array, scratch: Array) -> None:
    for k in range(len(scratch)):
        entry = 0.0
        for j in range(len(scratch)):
            entry += vector[j] * jacobian[j, k]
        scratch[k] = entry
    for k in range(len(scratch)):
        vector[k] = scratch[k]


@implements(evaluate, Correlated)
def _evaluate(likelihood: Correlated, rows: FitRows, _: Array, x: Array, gradient: Array, hessian: Array) -> float:
    jacobian, scratch, coefficients = likelihood.jacobian, likelihood.scratch, likelihood.coefficients
    start, first_factor, factors = (
        likelihood.regression.first_threshold[-1],
        likelihood.first_factor,
        likelihood.factors,
    )
    end = start + len(scratch)
    for e in range(len(x)):
        coefficients[e] = 0.0 if start <= e < end else x[e]
    clear(scratch, jacobian)
    _set_factors(likelihood.values, x[start:end], likelihood.largest < 1)
    for product in range(len(likelihood.adds_to)):
        place = likelihood.adds_to[product]
        coefficients[start + place] += _product(likelihood, product, -1, -1)
        for one in range(first_factor[product], first_factor[product + 1]):
            jacobian[place, factors[one] // 3] += _product(likelihood, product, one, -1)
    value = evaluate(likelihood.regression, rows, _, coefficients, gradient, hessian)
    for e in range(len(x)):
        _times_jacobian(hessian[e, start:end], jacobian, scratch)
    for k in range(start, end):  # the Hessian is symmetric, so only its corner is left to multiply
        for j in range(start, end):
            coefficients[j] = hessian[j, k]
        _times_jacobian(coefficients[start:end], jacobian, scratch)
        for j in range(start, end):
            hessian[j, k] = coefficients[j]
        for e in range(len(x)):
            if not start <= e < end:
                hessian[k, e] = hessian[e, k]
    for product in range(len(likelihood.adds_to)):
        by_correlation = gradient[start + likelihood.adds_to[product]]
        for one in range(first_factor[product], first_factor[product + 1]):
            for other in range(first_factor[product], first_factor[product + 1]):
                bend = _product(likelihood, product, one, other)
                hessian[start + factors[one] // 3, start + factors[other] // 3] += by_correlation * bend
    _times_jacobian(gradient[start:end], jacobian, scratch)
    return value
