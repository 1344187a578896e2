"""Simulated trials, through the estimation that `analyze` runs, a chunk at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from jointfx.core.settings import Method
from jointfx.core.trial import Trial
from jointfx.core.wording import quoted
from jointfx.execution.work import Chunk
from jointfx.imputation import impute
from jointfx.inference.effects import estimate_effects
from jointfx.io.estimability import why_not_fitted
from jointfx.results.analysis import Column, Design, Estimate
from jointfx.simulation.population import Population
from jointfx.simulation.summary import FIELDS

DATA, IMPUTATION, INFERENCE = range(3)  # a trial's random streams


@dataclass(frozen=True)
class Case:
    """A scenario, at one value of its swept parameter if it has one."""

    name: str
    family: str
    parameter: str | None
    value: float | None
    population: Population
    method: Method  # whose draws are shared among the imputations
    imputations: int = 0  # none: leave incomplete participants out


@dataclass(frozen=True)
class Cell:
    """A case at one sample size."""

    case: Case
    n: int
    n_treated: int
    seed: int

    @property
    def title(self) -> str:
        return f"{quoted(self.case.name)} with n = {self.n:,}"

    def trial(self, replicate: int) -> Trial:
        rng = np.random.default_rng(self._stream(replicate, DATA))
        return self.case.population.draw_trial(self.n - self.n_treated, self.n_treated, rng)

    def refusal(self, replicate: int) -> str | None:
        """Why `analyze` would refuse this trial, if it would."""
        return _refusal(self._analysed(replicate))

    def estimates(self, replicate: int) -> list[Estimate]:
        """None at all for a trial that is refused."""
        trial, method, imputations = self._analysed(replicate), self.case.method, self.case.imputations
        if _refusal(trial):
            return []
        if trial.complete_rows.all():
            return estimate_effects([trial], method, self._stream(replicate, INFERENCE))
        completed = impute(trial, imputations, self._stream(replicate, IMPUTATION))
        # Each imputation needs two draws to have a variance.
        draws = max(math.ceil(method.draws / imputations), min(method.draws, 2))
        return estimate_effects(completed, replace(method, draws=draws), self._stream(replicate, INFERENCE))

    def _analysed(self, replicate: int) -> Trial:
        trial = self.trial(replicate)
        return trial if self.case.imputations else trial.rows(trial.complete_rows)

    def _stream(self, replicate: int, purpose: int) -> np.random.SeedSequence:
        # Cases share their random numbers, so they compare closely and none depends on what else is in the spec.
        return np.random.SeedSequence(self.seed, spawn_key=(self.n, replicate, purpose))


def cells_of(cases: Sequence[Case], sizes: Sequence[int], allocation: float, seed: int) -> tuple[Cell, ...]:
    return tuple(Cell(case, n, math.floor(n * allocation + 0.5), seed) for case in cases for n in sorted(sizes))


@dataclass(frozen=True, eq=False)
class Replicates:
    """What became of a cell's trials."""

    cell: Cell
    values: dict[tuple[str, str], np.ndarray]  # by estimand and estimator: (trials, FIELDS), NaN for no value
    refused: np.ndarray  # (trials,)


@dataclass(frozen=True)
class Experiment:
    """Chunk i holds the replicates `spans[i][1]` of the cell `spans[i][0]`."""

    cells: tuple[Cell, ...]
    spans: tuple[tuple[int, range], ...]

    def __call__(self, number: int) -> Chunk:
        cell, replicates = self.spans[number]
        trials = [self.cells[cell].estimates(replicate) for replicate in replicates]
        analysed = [rows for rows in trials if rows]
        keys = [(row.estimand, row.estimator) for rows in analysed[:1] for row in rows]
        numbers = [[[getattr(row, field) for field in FIELDS] for row in rows] for rows in analysed]
        values = np.array(numbers, float).reshape(len(analysed), len(keys), len(FIELDS)).swapaxes(0, 1)
        return {"keys": np.array(keys, str), "values": values, "refused": np.array([not rows for rows in trials])}

    def collect(self, chunks: Sequence[Chunk]) -> list[Replicates]:
        """Each cell's chunks, joined."""
        by_cell: list[list[Chunk]] = [[] for _ in self.cells]
        for (cell, _), chunk in zip(self.spans, chunks, strict=True):
            by_cell[cell].append(chunk)
        return [_joined(cell, own) for cell, own in zip(self.cells, by_cell, strict=True)]


def _joined(cell: Cell, chunks: Sequence[Chunk]) -> Replicates:
    refused, method = np.concatenate([chunk["refused"] for chunk in chunks]), cell.case.method
    keys = next((chunk["keys"].tolist() for chunk in chunks if len(chunk["keys"])), None)
    keys = keys or list(product(method.estimands, method.estimators))
    values = np.full((len(keys), len(refused), len(FIELDS)), np.nan)
    if not refused.all():
        values[:, ~refused] = np.concatenate([chunk["values"] for chunk in chunks if len(chunk["keys"])], axis=1)
    return Replicates(cell, {(key[0], key[1]): rows for key, rows in zip(keys, values, strict=True)}, refused)


def _refusal(trial: Trial) -> str | None:
    primary, *secondary = (Column(name=endpoint.name, type=endpoint.type) for endpoint in trial.endpoints)
    design = Design(
        treatment_column="arm", treated="1", control="0", primary=primary, secondary=secondary, covariates=[]
    )
    return why_not_fitted(trial, design)
