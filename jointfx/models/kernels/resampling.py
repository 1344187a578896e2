"""Lists of picked rows, turned into row weights."""

import numpy as np

from jointfx.models.kernels.compiled import Entry
from jointfx.models.kernels.vectors import copy, fill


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
