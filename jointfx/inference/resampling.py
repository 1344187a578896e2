"""Resampling schemes: how bootstrap draws, and splits into folds, are made of a trial's rows."""

from dataclasses import dataclass

import numpy as np

from jointfx.core.registry import Registry
from jointfx.core.trial import Trial
from jointfx.models.kernels.resampling import count_picks


@dataclass(frozen=True, eq=False)
class Resamples:
    picks: np.ndarray  # (batch, positions) rows of the trial
    fold: np.ndarray  # (positions,) in which the pick at each position is held out
    weights: np.ndarray  # (batch, n) how often each row was picked
    training: np.ndarray  # (batch * folds, n)

    @classmethod
    def of(cls, picks: np.ndarray, n: int, folds: int) -> "Resamples":
        """Picks come cell by cell, so dealing them out in turn balances the folds by arm and stratum."""
        count, positions = picks.shape
        folds = min(folds, positions)
        fold = np.arange(positions) % max(folds, 1)
        weights, training = np.empty((count, n)), np.empty((count, folds, n))
        count_picks(picks, fold, weights, training)
        return cls(picks, fold, weights, training.reshape(count * folds, n))


class Scheme:
    """The ordinary bootstrap: as many participants as each arm and stratum has, with replacement."""

    name = "participants"

    def suits(self, trial: Trial) -> bool:
        return True

    def cells(self, trial: Trial) -> np.ndarray:
        """(n,) codes of the groups whose sizes the design fixed."""
        return trial.cells

    def draws(self, trial: Trial, rng: np.random.Generator, count: int, folds: int) -> Resamples:
        """Picks are independent, so their positions are a random split, in which copies of a row may part."""
        order, cell, first, sizes = self._by_cell(trial)
        offsets = rng.random((count, trial.n))
        offsets *= sizes[cell]
        return Resamples.of(order.take(first[cell] + offsets.astype(np.int64)), trial.n, folds)

    def splits(self, trial: Trial, rng: np.random.Generator, count: int, folds: int) -> Resamples:
        """Everyone once, shuffled within their cell."""
        order, cell, _, _ = self._by_cell(trial)
        shuffled = np.argsort(cell + 0.5 * rng.random((count, trial.n)), axis=1)
        return Resamples.of(order.take(shuffled), trial.n, folds)

    def _by_cell(self, trial: Trial) -> tuple[np.ndarray, ...]:
        """The rows sorted by cell, the cell of each of those, and each cell's first position and size."""
        cells = self.cells(trial)
        order = np.argsort(cells, kind="stable")
        _, first, cell, sizes = np.unique(cells[order], return_index=True, return_inverse=True, return_counts=True)
        return order, cell, first, sizes


SCHEMES = Registry(Scheme())


def scheme_for(trial: Trial) -> Scheme:
    """Later schemes are the more specific."""
    return next(scheme for scheme in reversed(SCHEMES.values()) if scheme.suits(trial))
