"""Lists of picked rows, turned into row weights."""

import numpy as np

from jointfx.models.kernels.compiled import Entry


@Entry
def count_picks(picks: np.ndarray, weights: np.ndarray, training: np.ndarray) -> None:
    """Count (batch, n) picks into `weights`, and into (batch, folds, n) `training` all but each fold's own.

    The pick at position i belongs to fold i modulo the number of folds.
    """
    folds, size = training.shape[1], picks.shape[1]
    for b in range(len(picks)):
        for i in range(size):
            weights[b, i] = 0.0
        for i in range(size):
            weights[b, picks[b, i]] += 1.0
        for fold in range(folds):
            for i in range(size):
                training[b, fold, i] = weights[b, i]
            for i in range(fold, size, folds):
                training[b, fold, picks[b, i]] -= 1.0
