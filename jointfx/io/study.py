"""A data file as read for an analysis: one cohort for each subgroup."""

from dataclasses import dataclass

from jointfx.core.errors import CodedWarning
from jointfx.core.trial import Trial
from jointfx.results.analysis import Count, Design


@dataclass(frozen=True)
class Cohort:
    subgroup: str  # "all", or "sex=F"
    trial: Trial  # holds NaN only where values are to be imputed
    provided: tuple[Trial, ...]  # the user's own imputations, row for row with `trial`
    left_out: tuple[Count, ...]
    missing: tuple[Count, ...]
    not_fitted: str | None  # why a subgroup cannot be fitted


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
    origin: str = ""  # the file and its format, in words
    columns: tuple[ColumnSummary, ...] = ()
