"""A trial's data as read for an analysis: one cohort for each subgroup."""

from dataclasses import dataclass, field, replace

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.trial import Trial
from jointfx.results.analysis import Design, Replaced
from jointfx.results.base import Count, FileChecksum
from jointfx.spec.analysis import AnalysisSpec


@dataclass(frozen=True)
class Cohort:
    subgroup: str  # "all", or "sex=F"
    trial: Trial  # holds NaN only where endpoints are to be imputed, or covariates filled in
    provided: tuple[Trial, ...]  # the user's own imputations, row for row with `trial`
    left_out: tuple[Count, ...]
    missing: tuple[Count, ...]
    not_fitted: str | None  # why a subgroup cannot be fitted
    with_primary: Trial | None = None  # everyone whose primary endpoint is known, if `trial` lacks any of them
    column: str | None = None  # of `subgroups`
    replaced: tuple[Replaced, ...] = ()

    @property
    def needs_imputing(self) -> bool:
        return not self.provided and bool(np.isnan(self.trial.outcomes).any())

    def in_standard_order(self) -> "Cohort":
        """So that not even the Monte Carlo error depends on the order of the rows in the file."""
        trial = self.trial
        keys = [
            *trial.auxiliary_values.T,
            *trial.covariate_values.T,
            *trial.censored.T,
            *trial.outcomes.T,
            *([trial.clusters.codes] if trial.clusters else []),
            trial.strata,
            trial.arm,
        ]
        order = np.lexsort(
            [*(column for each in self.provided[:1] for column in (*each.censored.T, *each.outcomes.T)), *keys]
        )
        return replace(self, trial=trial.rows(order), provided=tuple(each.rows(order) for each in self.provided))


@dataclass(frozen=True)
class ColumnSummary:
    """How one column was read, for the participants in the two arms."""

    role: str
    name: str
    read_as: str
    values: str  # their range, or the count of each level
    missing: int


@dataclass(frozen=True)
class Study:
    design: Design
    cohorts: tuple[Cohort, ...]  # "all" first
    warnings: tuple[CodedWarning, ...]
    sha256: str
    origin: str = ""  # each file and its format, in words on a line
    columns: tuple[ColumnSummary, ...] = ()
    files: tuple[FileChecksum, ...] = ()  # if there are several; `sha256` is then a digest of theirs
    comparisons: dict[str, tuple["Study", AnalysisSpec]] = field(default_factory=dict)  # the rest is then the first's
    arms: dict[str, int] = field(default_factory=dict)  # with comparisons, the participants at each level
