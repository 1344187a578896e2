"""One likelihood, maximized for a batch of row weights from several starts each."""

from typing import Any, NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, Entry, inlined
from jointfx.models.kernels.newton import FAILED, MERGED, Search, minimize, principal_angle
from jointfx.models.kernels.patterns import FitRows, Patterns, load_rows


class Inputs(NamedTuple):
    weights: Array  # (batch, n)
    totals: Array  # (batch,)
    transforms: Array  # (batch, design, 1 + design)
    correlations: Array  # (batch, gaussian, gaussian)
    starts: Array  # (batch, starts, parameters)


class Minima(NamedTuple):
    parameters: Array  # (batch, parameters)
    values: Array  # (batch,) minus the mean log-likelihood, without its constants
    statuses: Array


class Evaluation(NamedTuple):
    """What the last evaluation of each fit left behind. Arrays of length zero ask for none of it."""

    gradients: Array  # (batch, parameters)
    hessians: Array  # (batch, parameters, parameters)
    log_probabilities: Array  # (batch, patterns) of the categorical endpoints, given the design
    coefficients: Array  # (batch, coefficients) of the regression that a SEM implies
    coefficient_gradients: Array


@inlined
def _keep_evaluation(search: Search, rows: FitRows, last: Evaluation, b: int) -> None:
    for j in range(len(search.gradient)):
        last.gradients[b, j] = search.gradient[j]
        for k in range(len(search.gradient)):
            last.hessians[b, j, k] = search.hessian[j, k]
    for i in range(rows.used[0]):
        last.log_probabilities[b, rows.pattern[i]] = rows.log_probability[i]
    for e in range(len(rows.coefficients)):
        last.coefficients[b, e] = rows.coefficients[e]
        last.coefficient_gradients[b, e] = rows.coefficient_gradient[e]


@Entry
def minimize_batch(
    likelihood: Any, patterns: Patterns, rows: FitRows, search: Search, inputs: Inputs, minima: Minima, last: Evaluation
) -> None:
    size = len(search.point)
    for b in range(len(inputs.weights)):
        total, best = inputs.totals[b], minima.parameters[b]
        if len(patterns.codes):
            load_rows(patterns, inputs.weights[b], total, inputs.transforms[b], rows)
        lowest, lowest_status, lowest_failed = np.inf, FAILED, np.inf
        for start in range(inputs.starts.shape[1]):
            for j in range(size):
                search.point[j] = search.trial[j] = inputs.starts[b, start, j]
            value, status = minimize(likelihood, rows, inputs.correlations[b], search, total, best, lowest)
            if status == FAILED:
                lowest_failed = min(lowest_failed, value)
            elif status != MERGED and value < lowest - 0.1 * min(search.tolerance, 1.0) / total:  # not a mere tie
                lowest, lowest_status = value, status
                for j in range(size):
                    best[j] = principal_angle(search.point[j]) if j < search.angles else search.point[j]
        minima.values[b] = lowest
        # A search that broke down below the best minimum, by far more than the tolerance, shows it is not the best.
        margin = max(1e-3, 500 * search.tolerance) / total
        minima.statuses[b] = FAILED if lowest_failed < lowest - margin else lowest_status
        if len(last.gradients):
            _keep_evaluation(search, rows, last, b)
