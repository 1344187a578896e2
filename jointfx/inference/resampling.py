"""Resampling schemes: how bootstrap draws, and splits into folds, are made of a trial's rows."""

from dataclasses import dataclass

import numpy as np

from jointfx.core.clusters import by_unit
from jointfx.core.registry import Registry
from jointfx.core.trial import Trial
from jointfx.models.kernels.resampling import count_picks


@dataclass(frozen=True, eq=False)
class Resamples:
    picks: np.ndarray  # (batch, positions) rows of the trial
    fold: np.ndarray  # (positions,) in which the pick at each position is held out
    pick_weights: np.ndarray  # (positions,) or (batch, positions)
    weights: np.ndarray  # (batch, n) of each row's picks together
    training: np.ndarray  # (batch * folds, n)

    @classmethod
    def of(cls, picks: np.ndarray, n: int, folds: int, factors: np.ndarray | None = None) -> "Resamples":
        """Picks come cell by cell, so dealing them out in turn balances the folds by arm and stratum."""
        count, positions = picks.shape
        folds = min(folds, positions)
        fold = np.arange(positions) % max(folds, 1)
        weights, training = np.empty((count, n)), np.empty((count, folds, n))
        factors = np.ones(positions) if factors is None else factors
        count_picks(picks, fold, factors, weights, training)
        return cls(picks, fold, factors, weights, training.reshape(count * folds, n))


class Scheme:
    """The ordinary bootstrap: as many participants as each arm has, with replacement."""

    name = "participants"

    def suits(self, trial: Trial) -> bool:
        return True

    def cells(self, trial: Trial) -> np.ndarray:
        """(n,) codes of the groups whose sizes the design fixed."""
        return trial.arm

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

    def covariances(self, trial: Trial, influences: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(batch, k, k) of estimates with (batch, k, n) influences, when the cells' sizes are fixed."""
        order, cell, first, sizes = self._by_cell(trial)
        influences, weights = influences[..., order], weights[:, None, order]
        means = np.add.reduceat(influences * weights, first, axis=2) / np.add.reduceat(weights, first, axis=2)
        centred = influences - means[..., cell]
        return (centred * weights * (sizes / (sizes - 1).clip(1))[cell]) @ centred.mT

    def _by_cell(self, trial: Trial) -> tuple[np.ndarray, ...]:
        """The rows sorted by cell, the cell of each of those, and each cell's first position and size."""
        cells = self.cells(trial)
        order = np.argsort(cells, kind="stable")
        _, first, cell, sizes = np.unique(cells[order], return_index=True, return_inverse=True, return_counts=True)
        return order, cell, first, sizes


class RaoWu(Scheme):
    """Within arm and stratum. Drawing k from a cell of k would lose 1/k of its variance; k - 1, rescaled, lose none."""

    name = "strata"

    def suits(self, trial: Trial) -> bool:
        return bool(np.ptp(trial.strata))

    def cells(self, trial: Trial) -> np.ndarray:
        """Someone alone in a cell shows no variance, so each arm's lone participants share one."""
        cells = trial.cells
        return np.where(np.bincount(cells)[cells] > 1, cells, trial.arm * (trial.strata.max() + 1) - 0.5)

    def draws(self, trial: Trial, rng: np.random.Generator, count: int, folds: int) -> Resamples:
        order, _, first, sizes = self._by_cell(trial)
        drawn = np.maximum(sizes - 1, 1)
        of_position = np.repeat(np.arange(len(sizes)), drawn)
        offsets = rng.random((count, len(of_position))) * sizes[of_position]
        picks = order.take(first[of_position] + offsets.astype(np.int64))
        # Binary fractions add up exactly, so a draw in which an arm has no events has a risk of exactly zero.
        factors = np.round(sizes / drawn * 2**20) / 2**20
        return Resamples.of(picks, trial.n, folds, factors[of_position])


class WholeClusters(RaoWu):
    """The same for a trial's clusters, whose members are drawn and held out together."""

    name = "clusters"

    def suits(self, trial: Trial) -> bool:
        return trial.clusters is not None

    def draws(self, trial: Trial, rng: np.random.Generator, count: int, folds: int) -> Resamples:
        return self._of_members(trial, super().draws(trial.units, rng, count, folds))

    def splits(self, trial: Trial, rng: np.random.Generator, count: int, folds: int) -> Resamples:
        return self._of_members(trial, super().splits(trial.units, rng, count, folds))

    def covariances(self, trial: Trial, influences: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return super().covariances(trial.units, *by_unit(trial.clusters, influences, weights))

    def _of_members(self, trial: Trial, of_clusters: Resamples) -> Resamples:
        """Clusters differ in size, so every fold lists every row, with the weight that it holds out."""
        assert trial.clusters
        weights, training = (
            each.take(trial.clusters.codes, axis=1) for each in (of_clusters.weights, of_clusters.training)
        )
        count, folds = len(weights), len(training) // len(weights)
        held_out = weights[:, None] - training.reshape(count, folds, trial.n)
        picks = np.broadcast_to(np.tile(np.arange(trial.n), folds), (count, folds * trial.n))
        return Resamples(picks, np.arange(folds).repeat(trial.n), held_out.reshape(picks.shape), weights, training)


SCHEMES = Registry(Scheme(), RaoWu(), WholeClusters())


def scheme_for(trial: Trial) -> Scheme:
    """Later schemes are the more specific."""
    return next(scheme for scheme in reversed(SCHEMES.values()) if scheme.suits(trial))
