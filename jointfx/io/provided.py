"""The user's own imputations, stacked as R's mice writes them, to one Trial each."""

from dataclasses import dataclass, replace

import numpy as np

from jointfx.core.trial import Trial
from jointfx.core.wording import counted, quoted
from jointfx.io.table import Cells
from jointfx.spec.analysis import MAX_IMPUTATIONS


@dataclass(frozen=True, eq=False)
class Unstacked:
    original: Trial
    imputations: tuple[Trial, ...]
    blocks: np.ndarray  # the rows of the stack that make up the original, or else each imputation

    def of_original(self, stacked: np.ndarray) -> np.ndarray:
        return _agreed(stacked[self.blocks])


def unstack(stack: Trial, number: np.ndarray, person: np.ndarray, column: Cells) -> Unstacked:
    """Without rows numbered 0, the original data are the values on which all imputations agree."""
    numbers = np.unique(number).tolist()
    completed = [n for n in numbers if n > 0]
    if not 2 <= len(completed) <= MAX_IMPUTATIONS:
        raise column.error(
            f"numbers {counted(len(completed), 'imputation')}, but from 2 to {MAX_IMPUTATIONS:,} can be pooled. "
            'Stack them all in one file, as mice::complete(imp, "long", include = TRUE) does.'
        )
    rows = {n: np.flatnonzero(number == n) for n in numbers}
    first = rows[numbers[0]]
    for n in numbers[1:]:
        if not (
            np.array_equal(person[rows[n]], person[first]) and np.array_equal(stack.arm[rows[n]], stack.arm[first])
        ):
            raise column.error(
                f"imputations {numbers[0]} and {n} do not have the same participants in the same arms "
                f"({len(first):,} and {len(rows[n]):,} participants).\nEach must hold everyone, under the same `id`. "
                "The arm and the columns in `where` cannot have been imputed."
            )
    blocks = np.array([first] if numbers[0] == 0 else list(rows.values()))
    companions = _agreed(stack.companions[blocks])
    original = replace(
        stack.rows(first),
        outcomes=np.where(np.isnan(companions), np.nan, _agreed(stack.outcomes[blocks])),
        companions=np.nan_to_num(companions),
        covariate_values=_agreed(stack.covariate_values[blocks]),
        auxiliary_values=_agreed(stack.auxiliary_values[blocks]),
    )
    imputations = tuple(replace(stack.rows(rows[n]), design=original.design).with_gaps_closed() for n in completed)
    for n, imputation in zip(completed, imputations, strict=True):
        _check_completion(original, imputation, n, column)
    return Unstacked(original, imputations, blocks)


def _agreed(copies: np.ndarray) -> np.ndarray:
    return np.where((copies == copies[0]).all(axis=0), copies[0], np.nan)


def _check_completion(original: Trial, imputation: Trial, number: int, column: Cells) -> None:
    has_other_companion = (original.companions != imputation.companions) & ~np.isnan(original.outcomes)
    before = np.hstack([original.outcomes, original.covariate_values])
    after = np.hstack([np.where(has_other_companion, np.inf, imputation.outcomes), imputation.covariate_values])
    for variable, observed, filled in zip((*original.endpoints, *original.covariates), before.T, after.T, strict=True):
        if holes := int(np.isnan(filled).sum()):
            raise column.error(
                f"imputation {number} still lacks {counted(holes, 'value')} of {quoted(variable.name)}. "
                "Impute every endpoint and covariate, or use `method: impute` on the original data."
            )
        if changed := int((~np.isclose(observed, filled, rtol=1e-6, atol=0) & ~np.isnan(observed)).sum()):
            raise column.error(
                f"imputation {number} changes {counted(changed, 'observed value')} of {quoted(variable.name)}. "
                "Check that `id` matches each row to its original, numbered 0."
            )
