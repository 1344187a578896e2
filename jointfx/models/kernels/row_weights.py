"""Row weights from lists of picked rows, and the cross-products under them with the covariates partialled out."""

import math
from typing import NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, Entry, inlined, kernel
from jointfx.models.kernels.vectorized import copy, dot, fill

BLOCK = 512  # rows
ALIASED = 1e-10  # a residual variance below this share of the column's in the whole trial counts as zero
LARGEST_CORRELATION = 1 - 1e-5  # sparse columns can coincide in a draw; any closer, and rounding stalls the fit


@Entry
def count_picks(
    picks: np.ndarray, fold: np.ndarray, factors: np.ndarray, weights: np.ndarray, training: np.ndarray
) -> None:
    """Count (batch, positions) picks into `weights`, and into (batch, folds, n) `training` all but each fold's own."""
    folds = training.shape[1]
    for b in range(len(picks)):
        fill(weights[b], 0.0)
        for position in range(len(fold)):
            weights[b, np.uint64(picks[b, position])] += factors[position]
        for f in range(folds):
            copy(weights[b], training[b, f])
        for position in range(len(fold) if folds else 0):
            training[b, np.uint64(fold[position]), np.uint64(picks[b, position])] -= factors[position]


class Groups(NamedTuple):
    order: Array  # of the rows, group by group; empty if there are none
    starts: Array  # (groups + 1,)


@kernel
def _cross_products(columns: Array, weights: Array, weighted: Array, products: Array) -> float:
    """Rows go by in blocks as long as `weighted`, which stay in the processor's cache. The first column is all 1."""
    for j in range(len(columns)):
        for k in range(j + 1):
            products[j, k] = 0.0
    for start in range(0, len(weights), len(weighted)):
        block = weights[start : start + len(weighted)]
        for j in range(len(columns)):
            column, product = columns[j, start:], 0.0
            for i in range(len(block)):
                weighted[i] = block[i] * column[i]
                product += weighted[i]
            products[j, 0] += product
            for k in range(1, j + 1):
                column, product = columns[k, start:], 0.0
                for i in range(len(block)):
                    product += weighted[i] * column[i]
                products[j, k] += product
    total = products[0, 0]
    for j in range(len(columns)):
        for k in range(j + 1):
            products[j, k] = products[k, j] = products[j, k] / total
    return total


@inlined
def _absorb(columns: Array, weights: Array, total: float, starts: Array, means: Array, products: Array) -> None:
    """Leave the products within groups. `means` gets each group's share of the weight, then its other means."""
    for group in range(len(means)):
        for j in range(len(columns)):
            means[group, j] = dot(weights[starts[group] : starts[group + 1]], columns[j, starts[group] :])
        share, inverse = means[group, 0] / total, 1 / means[group, 0] if means[group, 0] > 0 else 0.0
        means[group, 0] = share
        for j in range(1, len(columns)):
            means[group, j] *= inverse
            products[0, j] = products[j, 0] = 0.0
            for k in range(1, j + 1):
                products[j, k] = products[k, j] = products[j, k] - share * means[group, j] * means[group, k]


@inlined
def _eliminate(products: Array, usable: Array) -> None:
    """Gauss-Jordan on the leading columns, leaving regression coefficients above residual covariances."""
    size = len(products)
    for j in range(len(usable)):
        usable[j] = products[j, j] > ALIASED
        inverse = 1 / products[j, j] if usable[j] else 0.0
        for k in range(j + 1, size):
            products[j, k] *= inverse
        for i in range(size):
            if i != j:
                for k in range(j + 1, size):
                    products[i, k] -= products[i, j] * products[j, k]


@Entry
def partial_moments(
    columns: Array, weights: Array, groups: Groups,
    ordered: Array, weighted: Array, products: Array,  # scratch space
    totals: Array, usable: Array, projections: Array, sds: Array, correlations: Array, group_means: Array,  # results
) -> None:  # fmt: skip
    """For each row of weights, regress the trailing columns on the leading ones. A constant residual gets SD 0.

    If there are groups, `columns` are in their order, and each has an intercept, which the caller works out.
    """
    leading, trailing = usable.shape[1], sds.shape[1]
    for b in range(len(weights)):
        for i in range(len(ordered)):
            ordered[i] = weights[b, groups.order[i]]
        totals[b] = _cross_products(columns, ordered if len(ordered) else weights[b], weighted, products)
        if len(ordered):
            _absorb(columns, ordered, totals[b], groups.starts, group_means[b], products)
        _eliminate(products, usable[b])
        for j in range(trailing):
            variance = products[leading + j, leading + j]
            sds[b, j] = math.sqrt(variance) if variance > ALIASED else 0.0
            for k in range(leading):
                projections[b, j, k] = products[k, leading + j]
            correlations[b, j, j] = 1.0
            for k in range(j):
                scale = sds[b, j] * sds[b, k]
                value = products[leading + j, leading + k] / scale if scale > 0 else 0.0
                correlations[b, j, k] = correlations[b, k, j] = max(
                    -LARGEST_CORRELATION, min(value, LARGEST_CORRELATION)
                )
