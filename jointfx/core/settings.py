"""The statistical settings of an analysis, free of files and column names."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Candidate:
    """A SEM on the primary endpoint and some secondary ones, given as columns of `Trial.outcomes` (from 1)."""

    name: str
    secondary: tuple[int, ...]


@dataclass(frozen=True)
class Settings:
    estimands: tuple[str, ...]
    estimators: tuple[str, ...] = ("saturated", "sem", "bic", "super_learner")
    candidates: tuple[Candidate, ...] = ()  # none: one SEM on all endpoints
    draws: int = 0  # per complete data set
    folds: int = 10
    repeats: int = 200
    confidence: float = 0.95
    one_sided_error: float | None = None  # of `guarded`; None for its default
    misfit_scale: float = 0.1  # of `bayes`, like the next two
    posterior_draws: int = 4000  # of all complete data sets together
    has_misfit_curve: bool = False
    data_sets: int = 1
