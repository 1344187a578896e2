"""Simulated trials, through the estimation that `analyze` runs, a chunk at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from jointfx.core.errors import InputError
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial
from jointfx.core.wording import quoted
from jointfx.estimators.effects import estimate_effects
from jointfx.execution.work import Chunk, ChunksByLabel, label
from jointfx.imputation import impute
from jointfx.io.estimability import why_not_fitted
from jointfx.results.analysis import Estimate
from jointfx.simulation.population import Population
from jointfx.simulation.summary import KEPT
from jointfx.spec.base import MAX_PARTICIPANTS

DATA, IMPUTATION, INFERENCE = range(3)  # a trial's random streams


@dataclass(frozen=True)
class Case:
    """A scenario, at one value of its swept parameter if it has one."""

    name: str
    sweep: str  # the name that the cases of one sweep share
    parameter: str | None
    value: float | None
    population: Population
    settings: Settings  # whose draws are shared among the imputations
    imputations: int = 0  # none: leave incomplete participants out


@dataclass(frozen=True, eq=False)
class Replicates:
    """What became of a grid point's trials."""

    point: "GridPoint"
    values: dict[tuple[str, str], np.ndarray]  # by estimand and estimator: (trials,) of KEPT, NaN for no value
    refused: np.ndarray  # (trials,)


@dataclass(frozen=True)
class GridPoint:
    """A case at one sample size."""

    case: Case
    units: int  # of randomization: participants, or clusters
    units_treated: int
    seed: int

    @property
    def clusters(self) -> int | None:
        return self.units if self.case.population.clustering else None

    @property
    def n(self) -> int:
        """The participants; with clusters, as many as are expected."""
        clustering = self.case.population.clustering
        return round(self.units * clustering.mean_size) if clustering else self.units

    @property
    def title(self) -> str:
        return f"{quoted(self.case.name)} with n = {self.n:,}"

    @property
    def label(self) -> str:
        return label(work="trials", scenario=self.case.name, n=self.n)

    def trial(self, replicate: int) -> Trial:
        rng = np.random.default_rng(self._stream(replicate, DATA))
        return self.case.population.draw_trial(self.units - self.units_treated, self.units_treated, rng)

    def refusal(self, replicate: int) -> str | None:
        """Why `analyze` would refuse this trial, if it would."""
        return why_not_fitted(self._analysed(replicate))

    def estimates(self, replicate: int) -> list[Estimate]:
        """None at all for a trial that is refused."""
        trial, settings, imputations = self._analysed(replicate), self.case.settings, self.case.imputations
        if why_not_fitted(trial):
            return []
        completed = impute(trial, imputations, self._stream(replicate, IMPUTATION))
        # Each imputation needs two draws to have a variance.
        draws = max(math.ceil(settings.draws / len(completed)), min(settings.draws, 2))
        return estimate_effects(completed, replace(settings, draws=draws), self._stream(replicate, INFERENCE))

    def simulate(self, replicates: range) -> Chunk:
        """`refused` for every trial, and `<estimand>/<estimator>` for those that were not."""
        trials = [self.estimates(replicate) for replicate in replicates]
        chunk = {"refused": np.array([not rows for rows in trials])}
        for same in zip(*filter(None, trials), strict=True):
            values = [tuple(getattr(row, field) for field in KEPT.names or ()) for row in same]
            chunk[f"{same[0].estimand}/{same[0].estimator}"] = np.array(values, KEPT)
        return chunk

    def collect(self, chunks: ChunksByLabel) -> Replicates:
        own, settings = chunks[self.label], self.case.settings
        refused = np.concatenate([chunk["refused"] for chunk in own])
        names = dict.fromkeys(name for chunk in own for name in chunk if name != "refused")
        values = {}
        for name in names or map("/".join, product(settings.estimands, settings.estimators)):
            estimand, _, estimator = name.partition("/")
            values[estimand, estimator] = np.full(len(refused), np.nan, KEPT)
            if names:
                values[estimand, estimator][~refused] = np.concatenate([chunk[name] for chunk in own if name in chunk])
        return Replicates(self, values, refused)

    def _analysed(self, replicate: int) -> Trial:
        trial = self.trial(replicate)
        return trial if self.case.imputations else trial.rows(trial.complete_rows)

    def _stream(self, replicate: int, purpose: int) -> np.random.SeedSequence:
        # Cases share their random numbers, so they compare closely and none depends on what else is in the spec.
        return np.random.SeedSequence(self.seed, spawn_key=(self.units, replicate, purpose))


def grid_of(cases: Sequence[Case], sizes: Sequence[int], allocation: float, seed: int) -> list[GridPoint]:
    grid = [GridPoint(case, n, math.floor(n * allocation + 0.5), seed) for case in cases for n in sorted(sizes)]
    if (largest := max(grid, key=lambda point: point.n)).n > MAX_PARTICIPANTS:
        raise InputError(
            f"scenario {largest.title} is past the limit of {MAX_PARTICIPANTS:,}. Ask for fewer `clusters`."
        )
    return grid
