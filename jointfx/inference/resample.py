"""Bootstrap draws and splits into folds, as rows picked within each arm and stratum."""

from dataclasses import dataclass

import numpy as np

from jointfx.core.trial import Trial
from jointfx.models.kernels.resampling import count_picks


@dataclass(frozen=True, eq=False)
class Resamples:
    """Position i of each list of picks is held out in fold i modulo `folds`, which balances the folds by arm."""

    picks: np.ndarray  # (batch, n)
    weights: np.ndarray  # (batch, n) how often each row was picked
    training: np.ndarray  # (batch * folds, n)
    folds: int


class Resampler:
    def __init__(self, trial: Trial) -> None:
        cells = trial.cells
        self.order = np.argsort(cells, kind="stable")
        _, first, self.cell, sizes = np.unique(cells[self.order], True, True, True)
        self.first, self.sizes = first[self.cell], sizes[self.cell]  # of the cell at each position

    def draws(self, rng: np.random.Generator, count: int, folds: int) -> Resamples:
        """Picks are independent, so their positions are a random split, in which copies of a row may part."""
        offsets = rng.random((count, len(self.order)))
        offsets *= self.sizes
        return _counted(self.order.take(self.first + offsets.astype(np.int64)), folds)

    def splits(self, rng: np.random.Generator, count: int, folds: int) -> Resamples:
        """Everyone once, shuffled."""
        shuffled = np.argsort(self.cell + 0.5 * rng.random((count, len(self.order))), axis=1)
        return _counted(self.order.take(shuffled), folds)


def _counted(picks: np.ndarray, folds: int) -> Resamples:
    count, n = picks.shape
    folds = min(folds, n)
    weights, training = np.empty((count, n)), np.empty((count, folds, n))
    count_picks(picks, weights, training)
    return Resamples(picks, weights, training.reshape(count * folds, n), folds)
