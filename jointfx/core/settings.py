"""The statistical settings of an analysis, free of files and column names."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Candidate:
    """A SEM on the primary endpoint and some secondary ones, given as columns of `Trial.outcomes` (from 1)."""

    name: str
    secondary: tuple[int, ...]


@dataclass(frozen=True)
class Method:
    estimands: tuple[str, ...]
    estimators: tuple[str, ...] = ("saturated", "sem", "bic", "super_learner")
    candidates: tuple[Candidate, ...] = ()  # none: one SEM on all endpoints
    draws: int = 0  # per completed data set
    folds: int = 10
    repeats: int = 200
    confidence: float = 0.95


@dataclass(frozen=True)
class MissingData:
    imputations: int = 0
    arm: int = 1  # whose imputed primary endpoint is shifted
    deltas: tuple[float, ...] = ()
