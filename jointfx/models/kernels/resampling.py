"""Lists of picked rows, turned into row weights."""

import numpy as np

from jointfx.models.kernels.compiled import Entry
from jointfx.models.kernels.vectors import copy, fill


@Entry
def count_picks(picks: np.ndarray, fold: np.ndarray, weights: np.ndarray, training: np.ndarray) -> None:
    """Count (batch, positions) picks into `weights`, and into (batch, folds, n) `training` all but each fold's own."""
    folds = training.shape[1]
    for b in range(len(picks)):
        fill(weights[b], 0.0)
        for position in range(len(fold)):
            weights[b, picks[b, position]] += 1.0
        for f in range(folds):
            copy(weights[b], training[b, f])
        for position in range(len(fold) if folds else 0):
            training[b, fold[position], picks[b, position]] -= 1.0
