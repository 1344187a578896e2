"""From an incomplete trial to completed ones."""

from dataclasses import dataclass, replace

import numpy as np

from jointfx.core.errors import InputError
from jointfx.core.trial import Trial
from jointfx.execution.workers import in_parallel
from jointfx.imputation.arm_variables import arm_variables
from jointfx.imputation.chains import run_chains
from jointfx.imputation.checks import unimputable
from jointfx.imputation.conditionals import ImputedValues
from jointfx.imputation.predictors import prepared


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
        covariates = self._fill(trial.covariate_values, len(trial.endpoints), shift)
        auxiliaries = self._fill(trial.auxiliary_values, len(trial.endpoints) + len(trial.covariates), shift)
        tables = zip(outcomes, covariates, auxiliaries, strict=True)
        return tuple(replace(trial, outcomes=y, covariate_values=x, auxiliary_values=z) for y, x, z in tables)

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


def draw_imputations(trial: Trial, imputations: int, seed: np.random.SeedSequence) -> Imputations:
    """Run the chains, each arm by itself. The same seed gives the same draws however often it is used."""
    if reason := unimputable(trial):
        raise InputError(reason)
    streams = [np.random.Generator(np.random.PCG64(seed).jumped(arm)) for arm in (0, 1)]
    draws = in_parallel(lambda arm: run_chains(arm_variables(trial, arm), imputations, streams[arm]), (0, 1))
    return Imputations(trial, imputations, tuple(draws))


def impute(
    trial: Trial, imputations: int, seed: np.random.SeedSequence, shift: Shift | None = None
) -> tuple[Trial, ...]:
    """The complete data sets of a trial: one, if it lacks no endpoint. For several shifts, use `draw_imputations`."""
    trial = prepared(trial)
    return (trial,) if trial.complete_rows.all() else draw_imputations(trial, imputations, seed).completed(shift)
