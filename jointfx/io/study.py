"""A trial's data as read for an analysis: a cohort for each subgroup, with an account of who is missing from it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.trial import Randomized, Trial, Variable
from jointfx.io.arms import count_any, count_by_arm
from jointfx.io.estimability import unusable_secondary, why_any_not_fitted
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
    set_aside: dict[str, str] = field(default_factory=dict)  # secondary endpoints that `trial` lacks, and why
    usable_part: "Cohort | None" = None  # if a SEM needs endpoints that cannot be estimated: this cohort without them
    randomized: Randomized | None = None

    @property
    def needs_imputing(self) -> bool:
        return not self.provided and bool(np.isnan(self.trial.outcomes).any())

    def in_standard_order(self) -> "Cohort":
        """So that not even the Monte Carlo error depends on the order of the rows in the file."""
        trial = self.trial
        order = np.lexsort(
            [*(key for each in self.provided[:1] for key in (*each.companions.T, *each.outcomes.T)), *trial.sort_keys]
        )
        everyone = self.randomized or Randomized.of(trial)
        return replace(
            self,
            trial=trial.rows(order),
            provided=tuple(each.rows(order) for each in self.provided),
            randomized=everyone.rows(np.lexsort([*everyone.trial.sort_keys, everyone.arms])),
        )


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


def make_cohorts(
    design: Design,
    everyone: Randomized,
    provided: tuple[Trial, ...],
    left_out: Sequence[Count],
    subgroups: Sequence[tuple[Variable, np.ndarray]],
    replaced: Callable[[np.ndarray | None], tuple[Replaced, ...]],
    needs_every_endpoint: bool,
) -> Iterator[Cohort]:
    """`everyone` is in the two arms, and kept by `where`. `replaced` counts in a subgroup, or in the file."""
    whole, complete_case = everyone.trial, everyone.is_complete_case
    groups: list[tuple[str | None, str, np.ndarray, list[Count]]] = [
        (None, "all", np.ones(whole.n, bool), list(left_out))
    ]
    for variable, codes in subgroups:
        unplaced = count_any({f"{variable.name} not recorded": np.isnan(codes)}, whole.arm)
        groups += [
            (variable.name, f"{variable.name}={level}", codes == code, unplaced)
            for code, level in enumerate(variable.levels)
        ]
    holes = np.hstack([whole.unknown, np.isnan(whole.covariate_values)]).T
    names = [variable.name for variable in (*whole.endpoints, *whole.covariates)]
    dropped, arms = ~whole.complete_rows & complete_case, (design.treated, design.control)
    for column, subgroup, members, outside in groups:
        missing = [count_by_arm(name, whole.arm[members & hole]) for name, hole in zip(names, holes, strict=True)]
        incomplete = count_any({"incomplete data": members & dropped}, whole.arm)
        trial, *imputed = (_part(one, members & ~dropped) for one in (whole, *provided))
        not_fitted = why_any_not_fitted(imputed or [trial], *arms)
        known = members & ~holes[0]
        with_primary = whole.rows(known) if (known & dropped).any() else None
        counts = replaced(members if column else None)
        absent = (*outside, *incomplete)
        cohort = Cohort(
            subgroup, trial, tuple(imputed), absent, tuple(missing), not_fitted, with_primary, column, counts
        )
        cohort = replace(cohort, randomized=everyone.rows(members))
        if not_fitted and (reasons := unusable_secondary(imputed or [trial], *arms)):
            usable = _without(cohort, reasons)
            cohort = replace(cohort, usable_part=usable) if needs_every_endpoint else usable
        yield cohort


def _without(cohort: Cohort, reasons: dict[str, str]) -> Cohort:
    return replace(
        cohort,
        trial=cohort.trial.without(reasons),
        provided=tuple(each.without(reasons) for each in cohort.provided),
        with_primary=cohort.with_primary and cohort.with_primary.without(reasons),
        not_fitted=None,
        set_aside=reasons,
    )


def _part(trial: Trial, members: np.ndarray) -> Trial:
    part = trial if members.all() else trial.rows(members)
    return replace(part, design=replace(part.design, strata=np.unique(part.design.strata, return_inverse=True)[1]))
