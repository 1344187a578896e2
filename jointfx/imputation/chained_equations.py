"""From an incomplete trial to completed ones: in each arm, the incomplete columns are imputed in turn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from jointfx.core.errors import InputError
from jointfx.core.trial import Responder, Trial
from jointfx.execution.workers import in_parallel
from jointfx.imputation.conditionals import ImputedValues, draw_missing, draw_score
from jointfx.imputation.imputable import unimputable
from jointfx.imputation.predictors import (
    ArmVariable,
    arm_variables,
    with_covariates_filled,
    with_normal_scores,
    with_own_errors,
)

CYCLES = 10  # through the incomplete columns, before a chain's values are kept
# Chains run side by side as long as their predictors together stay under this many numbers.
_BATCH_CELLS = 500_000


def run_chains(columns: Sequence[ArmVariable], m: int, rng: np.random.Generator) -> dict[int, ImputedValues]:
    """The last draws of `m` independent chains, by position of the incomplete column."""
    if not columns:
        return {}
    cells = len(columns[0].values) * (1 + sum(column.width for column in columns))
    size = max(1, _BATCH_CELLS // cells)
    batches = [_run_batch(columns, min(size, m - start), rng) for start in range(0, m, size)]
    return {position: _stack([batch[position] for batch in batches]) for position in batches[0]}


def _run_batch(columns: Sequence[ArmVariable], m: int, rng: np.random.Generator) -> dict[int, ImputedValues]:
    """The first cycle goes from the most complete column to the least, and uses only those already filled.

    No arbitrary starting value is then left for the chain to forget. If whoever lacks one column also lacks all the
    later ones, as after dropout, that cycle is already a draw from the joint model and is the only one.
    """
    incomplete = sorted((column for column in columns if column.missing.any()), key=_turn)
    is_monotone = all(later.missing[earlier.missing].all() for earlier, later in pairwise(incomplete))
    filled = {column: column.as_predictors(column.values[None]) for column in columns if not column.missing.any()}
    draws, by_position = dict[int, ImputedValues](), {column.position: column for column in columns}
    for column in incomplete * (1 if is_monotone else CYCLES):
        # A responder's score is missing whenever it is, and so has nothing to tell it.
        others = [block for other, block in filled.items() if column.position not in (other.position, other.responder)]
        predictors, values = _side_by_side(others, len(column.values)), np.tile(column.values, (m, 1))
        if column.responder is None:
            drawn = draw_missing(column, predictors, m, rng)
            values[:, column.missing] = drawn.values()
        else:
            drawn = draw_score(column, by_position[column.responder].observed, predictors, m, rng)
            values[:, column.missing] = drawn.given(draws[column.responder].values())
        draws[column.position], filled[column] = drawn, column.as_predictors(values)
    return draws


def _turn(column: ArmVariable) -> tuple[int, float]:
    """A score comes straight after its responder."""
    return column.missing.sum(), column.position if column.responder is None else column.responder + 0.5


def _side_by_side(blocks: Sequence[np.ndarray], rows: int) -> np.ndarray:
    """Join (m or 1, rows, width) blocks of predictors; there may be none."""
    depth = max((len(block) for block in blocks), default=1)
    broadcast = [np.broadcast_to(block, (depth, *block.shape[1:])) for block in blocks]
    return np.concatenate([np.empty((depth, rows, 0)), *broadcast], axis=2)


def _stack(batches: Sequence[ImputedValues]) -> ImputedValues:
    fields = [name for name in ("latent", "thresholds", "without_response") if getattr(batches[0], name) is not None]
    return replace(batches[0], **{name: np.vstack([getattr(batch, name) for batch in batches]) for name in fields})


@dataclass(frozen=True)
class Shift:
    """Add `delta` to the imputed values of the primary endpoint in one arm (0 control, 1 treated).

    For a continuous endpoint it is in the data's units, after any transform. For a binary or ordinal one it is in
    within-arm SDs of the latent normal variable, the scale of `probit_coefficient`; positive means higher levels.
    """

    arm: int
    delta: float


@dataclass(frozen=True, eq=False)
class Imputations:
    """The values drawn for a trial. Completing it, under any shift, draws nothing more."""

    trial: Trial
    count: int
    draws: tuple[dict[int, ImputedValues], ...]  # by arm, then by position of the column

    def completed(self, shift: Shift | None = None, with_auxiliaries: bool = False) -> tuple[Trial, ...]:
        """The completed trials, row for row. Auxiliaries are imputed only in an arm that lacks something else."""
        trial = self.trial
        if not with_auxiliaries:
            trial = replace(trial, auxiliary_values=np.empty((trial.n, 0)), auxiliaries=())
        outcomes = self._fill(trial.outcomes, 0, shift)
        for responder in trial.responders:
            outcomes = self._agreeing(np.array(outcomes), responder)
        covariates = self._fill(trial.covariate_values, len(trial.endpoints), shift)
        auxiliaries = self._fill(trial.auxiliary_values, len(trial.endpoints) + len(trial.covariates), shift)
        tables = zip(outcomes, covariates, auxiliaries, strict=True)
        return tuple(replace(trial, outcomes=y, covariate_values=x, auxiliary_values=z) for y, x, z in tables)

    def _agreeing(self, tables: np.ndarray, responder: Responder) -> list[np.ndarray]:
        """The (m, n, endpoints) tables, with each imputed response on its score's side of the cut."""
        j, score = responder.endpoint, responder.score
        for arm, draws in enumerate(self.draws):
            rows = np.isnan(self.trial.outcomes[:, score]) & (self.trial.arm == arm)
            if responder.leads and rows.any():
                tables[:, rows, score] = draws[score].given(tables[:, rows, j])
            else:
                tables[:, rows, j] = responder.cut.responders(tables[:, rows, score])
        return list(tables)

    def _fill(self, table: np.ndarray, first_position: int, shift: Shift | None) -> list[np.ndarray]:
        missing = np.isnan(table)
        if not missing.any():
            return [table] * self.count
        tables = np.tile(table, (self.count, 1, 1))
        for arm, draws in enumerate(self.draws):
            holes = missing & (self.trial.arm == arm)[:, None]
            for index in np.flatnonzero(holes.any(axis=0)):
                position = first_position + int(index)
                delta = shift.delta if shift and shift.arm == arm and position == 0 else 0.0
                if position in draws:
                    tables[:, holes[:, index], index] = draws[position].values(delta)
        return list(tables)


def draw_imputations(
    trial: Trial, imputations: int, seed: np.random.SeedSequence, is_corrected: bool = True
) -> Imputations:
    """Run the chains, each arm by itself. A trial that lacks no endpoint gets one data set, and no draws.

    Not `is_corrected` is for the shards of jointfx 0.3.0 and before, whose draws are from imputations of every column
    as it was read.
    """
    if reason := unimputable(trial):
        raise InputError(reason)
    trial = with_normal_scores(with_covariates_filled(trial)) if is_corrected else trial
    if trial.complete_rows.all():
        return Imputations(trial, 1, ({}, {}))

    def chains(arm: int) -> dict[int, ImputedValues]:
        columns, rng = arm_variables(trial, arm), np.random.Generator(np.random.PCG64(seed).jumped(arm))
        return run_chains(with_own_errors(columns) if is_corrected else columns, imputations, rng)

    return Imputations(trial, imputations, tuple(in_parallel(chains, (0, 1), "Imputing each arm")))


def impute(
    trial: Trial, imputations: int, seed: np.random.SeedSequence, shift: Shift | None = None
) -> tuple[Trial, ...]:
    """The complete data sets of a trial. For several shifts, call `draw_imputations` once instead."""
    return draw_imputations(trial, imputations, seed).completed(shift)
