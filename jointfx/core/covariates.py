"""Covariates as the columns of a design matrix, and which columns repeat others."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from jointfx.core.trial import Trial

_BLOCK_ROWS = 20_000  # so that a large trial's design matrix is never all in memory


@dataclass(frozen=True)
class Term:
    """A continuous covariate, or the indicator of one level of a categorical one."""

    name: str
    covariate: int
    level: int | None = None

    def column(self, trial: Trial) -> np.ndarray:
        values = trial.covariate_values[:, self.covariate]
        return values if self.level is None else (values == self.level).astype(float)


def covariate_terms(trial: Trial) -> Iterator[Term]:
    """Dummy coding, against the first level that occurs."""
    for place, (covariate, values) in enumerate(zip(trial.covariates, trial.covariate_values.T, strict=True)):
        if covariate.type == "continuous":
            yield Term(covariate.name, place)
        else:
            for level in np.unique(values[~np.isnan(values)]).astype(int)[1:].tolist():
                yield Term(f"{covariate.name}={covariate.levels[level]}", place, level)


def correlation_matrix(trial: Trial, terms: Sequence[Term]) -> np.ndarray:
    """Of the terms, the arm and the endpoints, in a complete trial. A constant has a row of zeros."""

    def columns(rows: np.ndarray) -> np.ndarray:
        part = trial.rows(rows)
        return np.column_stack([*(term.column(part) for term in terms), part.arm, part.outcomes])

    origin, sums, products = columns(np.arange(1)), 0.0, 0.0
    for start in range(0, trial.n, _BLOCK_ROWS):
        block = columns(np.arange(start, min(start + _BLOCK_ROWS, trial.n))) - origin
        sums, products = sums + block.sum(axis=0), products + block.T @ block
    covariance = products - np.outer(sums, sums) / trial.n
    scale = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.inf))
    return covariance / np.outer(scale, scale)


def linear_copies(correlation: np.ndarray, tolerance: float) -> Iterator[tuple[int, list[int]]]:
    """Each column of which earlier ones leave at most this share of the variance, and those that it copies."""
    varying = np.flatnonzero(np.diag(correlation) > 0)
    with suppress(np.linalg.LinAlgError):  # usually there is none, which one factorization shows
        if (np.diag(np.linalg.cholesky(correlation[np.ix_(varying, varying)])) ** 2 > tolerance).all():
            return
    basis: list[int] = []
    for index in varying.tolist():
        slopes = np.linalg.solve(correlation[np.ix_(basis, basis)], correlation[basis, index])
        if 1 - slopes @ correlation[basis, index] > tolerance:
            basis.append(index)
        else:
            yield index, [other for other, slope in zip(basis, slopes, strict=True) if abs(slope) > 1e-3]
