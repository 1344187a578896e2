"""One likelihood, maximized for a batch of row weights from several starts each."""

import math
from typing import Any, NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, Entry, called, inlined
from jointfx.models.kernels.newton import FAILED, MERGED, Search, minimize, principal_angle
from jointfx.models.kernels.patterns import FitRows, Patterns, load_rows
from jointfx.models.kernels.vectorized import copy


class Inputs(NamedTuple):
    weights: Array  # (batch, n)
    totals: Array  # (batch,)
    transforms: Array  # (batch, design, 1 + design)
    correlations: Array  # (batch, gaussian, gaussian)
    starts: Array  # (batch, starts, parameters); one that begins with NaN is passed over
    quadratics: Array  # (batch, ...) if they stand in for the rows


class Minima(NamedTuple):
    parameters: Array  # (batch, parameters)
    values: Array  # (batch,) minus the mean log-likelihood, without its constants
    statuses: Array
    levels: Array  # (batch, categorical) a bit for each level that the fit has. Given if not 0, and else found.
    ends: Array  # (batch or 0, starts, 1 + parameters): each search's value, if it found a minimum, and its end


class Evaluation(NamedTuple):
    """What the last evaluation of each fit left behind. An array of length zero asks for none of it."""

    gradients: Array  # (batch, parameters)
    hessians: Array  # (batch, parameters, parameters)
    log_probabilities: Array  # (batch, patterns) of the categorical endpoints, given the design
    coefficients: Array  # (batch, coefficients) of the regression that a SEM implies
    coefficient_gradients: Array
    coefficient_hessians: Array
    jacobians: Array  # (batch, ...) of those coefficients, as in FitRows
    centres: Array  # (batch, coefficients) where the regression was evaluated, with any correlations in place
    quadratics: Array  # (batch, 1 + coefficients, 1 + coefficients) its expansion there


@called
def _copy_rows(source: Array, target: Array) -> None:
    for j in range(len(source)):
        copy(source[j], target[j])


@inlined
def _keep_regression(rows: FitRows, last: Evaluation, b: int) -> None:
    if len(last.gradients):
        copy(rows.coefficients, last.coefficients[b])
        copy(rows.coefficient_gradient, last.coefficient_gradients[b])
        _copy_rows(rows.coefficient_hessian, last.coefficient_hessians[b])
        _copy_rows(rows.jacobian, last.jacobians[b])
        for i in range(rows.used[0]):
            last.log_probabilities[b, rows.pattern[i]] = rows.log_probability[i]
    if len(last.centres):
        copy(rows.centre, last.centres[b])
    if len(last.quadratics):
        _copy_rows(rows.quadratic, last.quadratics[b])


@Entry
def minimize_batch(
    likelihood: Any, patterns: Patterns | None, rows: Any, search: Search, bfgs: Array | None,
    inputs: Inputs, minima: Minima, last: Evaluation,
) -> None:  # fmt: skip
    """`rows` are FitRows, or None with no patterns. `bfgs` has room for a Hessian if the likelihood's is approximate.

    What None rules out is not compiled.
    """
    point, starts, ends, size = search.point, inputs.starts, minima.ends, len(search.point)
    for b in range(len(inputs.totals)):
        total, best = inputs.totals[b], minima.parameters[b]
        if patterns is not None:
            if rows.is_expanded:
                _copy_rows(inputs.quadratics[b], rows.quadratic)
            else:
                load_rows(patterns, inputs.weights[b], total, inputs.transforms[b], minima.levels[b], rows)
        lowest, lowest_status, lowest_failed = np.inf, FAILED, np.inf
        for start in range(starts.shape[1]):
            if math.isnan(starts[b, start, 0]):
                continue
            for j in range(size):
                point[j] = search.trial[j] = starts[b, start, j]
            correlation, has_cones = inputs.correlations[b], patterns is not None
            value, status = minimize(likelihood, rows, correlation, search, bfgs, has_cones, total, best, lowest)
            if status == FAILED:
                lowest_failed = min(lowest_failed, value)
            elif status != MERGED:
                for j in range(search.loadings):
                    point[j] = principal_angle(point[j])
                if len(ends):
                    ends[b, start, 0] = value
                    copy(point, ends[b, start, 1:])
                if value < lowest - 0.1 * min(search.tolerance, 1.0) / total:  # not a mere tie
                    lowest, lowest_status = value, status
                    copy(point, best)
        minima.values[b] = lowest
        # A search that broke down below the best minimum, by far more than the tolerance, shows it is not the best.
        margin = max(1e-3, min(500 * search.tolerance, 0.05)) / total
        minima.statuses[b] = FAILED if lowest_failed < lowest - margin else lowest_status
        if len(last.gradients):
            copy(search.gradient, last.gradients[b])
            _copy_rows(search.hessian, last.hessians[b])
        if patterns is not None:
            _keep_regression(rows, last, b)
