"""The chained equations of one arm: impute each incomplete column from the others, in turn."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from jointfx.imputation.arm_variables import ArmVariable
from jointfx.imputation.conditionals import ImputedValues, draw_missing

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
    incomplete = sorted((column for column in columns if column.missing.any()), key=lambda column: column.missing.sum())
    is_monotone = all(later.missing[earlier.missing].all() for earlier, later in pairwise(incomplete))
    filled = {column: column.as_predictors(column.values[None]) for column in columns if not column.missing.any()}
    draws = {}
    for column in incomplete * (1 if is_monotone else CYCLES):
        others = [block for other, block in filled.items() if other is not column]
        draws[column.position] = draw_missing(column, _side_by_side(others, len(column.values)), m, rng)
        values = np.tile(column.values, (m, 1))
        values[:, column.missing] = draws[column.position].values()
        filled[column] = column.as_predictors(values)
    return draws


def _side_by_side(blocks: Sequence[np.ndarray], rows: int) -> np.ndarray:
    """Join (m or 1, rows, width) blocks of predictors; there may be none."""
    depth = max((len(block) for block in blocks), default=1)
    broadcast = [np.broadcast_to(block, (depth, *block.shape[1:])) for block in blocks]
    return np.concatenate([np.empty((depth, rows, 0)), *broadcast], axis=2)


def _stack(batches: Sequence[ImputedValues]) -> ImputedValues:
    thresholds = [batch.thresholds for batch in batches if batch.thresholds is not None]
    latent = np.vstack([batch.latent for batch in batches])
    return replace(batches[0], latent=latent, thresholds=np.vstack(thresholds) if thresholds else None)
