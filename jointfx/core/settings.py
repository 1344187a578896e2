"""The statistical settings of an analysis, free of files and column names."""

import math
from dataclasses import dataclass
from typing import TypeVar

from jointfx.core.sections import Section

Options = TypeVar("Options", bound=Section)


@dataclass(frozen=True)
class Candidate:
    """A SEM on the primary endpoint and some secondary ones, given as columns of `Trial.outcomes` (from 1)."""

    name: str
    secondary: tuple[int, ...]


@dataclass(frozen=True)
class Settings:
    """Every number of draws or splits, here and in `options`, is of all the complete data sets together."""

    estimands: tuple[str, ...]
    estimators: tuple[str, ...] = ("saturated", "sem", "bic", "super_learner")
    candidates: tuple[Candidate, ...] = ()  # none: one SEM on all endpoints
    draws: int = 0
    confidence: float = 0.95
    options: tuple[Section, ...] = ()  # the estimators' own
    is_detailed: bool = False  # an analysis that is reported in full, unlike a shifted or a simulated trial
    data_sets: int = 1
    fits_sems: bool = True  # wherever there are enough endpoints for one
    margin: float | None = None  # of non-inferiority, on the first estimand's scale as it is reported

    def of(self, kind: type[Options]) -> Options:
        """An estimator's own settings, or else their defaults."""
        return next((each for each in self.options if isinstance(each, kind)), None) or kind()


def share(total: int, data_sets: int) -> int:
    """Each complete data set's part of so many draws or splits: the one rule of `analyze`, `simulate` and `stress`."""
    return math.ceil(total / data_sets)
