"""One family of models, fitted to a batch of row weights from several starts each."""

from typing import Any, NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Entry, inlined
from jointfx.models.kernels.newton import FAILED, MERGED, Search, minimize, principal_angle
from jointfx.models.kernels.rows import Patterns, Rows, load_rows


class Inputs(NamedTuple):
    weights: np.ndarray  # (batch, n)
    totals: np.ndarray  # (batch,)
    transforms: np.ndarray  # (batch, design, 1 + design)
    correlations: np.ndarray  # (batch, gaussian, gaussian)
    starts: np.ndarray  # (batch, starts, parameters)


class Minima(NamedTuple):
    parameters: np.ndarray  # (batch, parameters)
    values: np.ndarray  # (batch,) minus the mean log-likelihood, without its constants
    statuses: np.ndarray


class Details(NamedTuple):
    """What the last evaluation of each fit left behind. Arrays of length zero ask for none of it."""

    gradients: np.ndarray  # (batch, parameters)
    curvatures: np.ndarray  # (batch, parameters, parameters)
    log_probabilities: np.ndarray  # (batch, patterns) of the categorical endpoints, given the design
    regressions: np.ndarray  # (batch, 2, coefficients)


@inlined
def _keep_details(search: Search, rows: Rows, details: Details, b: int) -> None:
    for j in range(len(search.gradient)):
        details.gradients[b, j] = search.gradient[j]
        for k in range(len(search.gradient)):
            details.curvatures[b, j, k] = search.curvature[j, k]
    for i in range(rows.used[0]):
        details.log_probabilities[b, rows.pattern[i]] = rows.log_probability[i]
    for e in range(rows.regression.shape[1]):
        details.regressions[b, 0, e], details.regressions[b, 1, e] = rows.regression[0, e], rows.regression[1, e]


@Entry
def minimize_batch(
    family: Any, patterns: Patterns, rows: Rows, search: Search, inputs: Inputs, minima: Minima, details: Details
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
            value, status = minimize(family, rows, inputs.correlations[b], search, total, best, lowest)
            if status == FAILED:
                lowest_failed = min(lowest_failed, value)
            elif status != MERGED and value < lowest - 0.1 * min(search.tolerance, 1.0) / total:
                lowest, lowest_status = value, status
                for j in range(size):
                    best[j] = principal_angle(search.point[j]) if j < search.angles else search.point[j]
        # A search that broke down below the best minimum shows that it is not the best.
        minima.values[b] = lowest
        margin = max(1e-3, 500 * search.tolerance) / total
        minima.statuses[b] = FAILED if lowest_failed < lowest - margin else lowest_status
        if len(details.gradients):
            _keep_details(search, rows, details, b)
