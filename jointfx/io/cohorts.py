"""The whole trial and each subgroup, with an account of who is missing from it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.trial import Trial, Variable
from jointfx.io.arms import count_any, count_by_arm
from jointfx.io.estimability import why_not_fitted
from jointfx.io.study import Cohort
from jointfx.io.times import never_at_risk
from jointfx.results.analysis import Design, Replaced
from jointfx.results.base import Count


def make_cohorts(
    design: Design,
    whole: Trial,
    provided: tuple[Trial, ...],
    complete_case: bool,
    left_out: Sequence[Count],
    subgroups: Sequence[tuple[Variable, np.ndarray]],
    replaced: Callable[[np.ndarray | None], tuple[Replaced, ...]],
) -> Iterator[Cohort]:
    """`whole` is everyone in the two arms whom `where` keeps. `replaced` counts in a subgroup, or in the file."""
    groups: list[tuple[str | None, str, np.ndarray, list[Count]]] = [
        (None, "all", np.ones(whole.n, bool), list(left_out))
    ]
    for variable, codes in subgroups:
        unplaced = count_any({f"{variable.name} not recorded": np.isnan(codes)}, whole.arm)
        groups += [
            (variable.name, f"{variable.name}={level}", codes == code, unplaced)
            for code, level in enumerate(variable.levels)
        ]
    holes = np.hstack([np.isnan(whole.outcomes) | never_at_risk(whole), np.isnan(whole.covariate_values)]).T
    names = [variable.name for variable in (*whole.endpoints, *whole.covariates)]
    dropped = ~whole.complete_rows & complete_case
    for column, subgroup, members, outside in groups:
        missing = [count_by_arm(name, whole.arm[members & hole]) for name, hole in zip(names, holes, strict=True)]
        incomplete = count_any({"incomplete data": members & dropped}, whole.arm)
        trial, *imputed = (_part(one, members & ~dropped) for one in (whole, *provided))
        not_fitted = next(
            filter(None, (why_not_fitted(one, design.treated, design.control) for one in imputed or [trial])), None
        )
        known = members & ~holes[0]
        with_primary = whole.rows(known) if (known & dropped).any() else None
        counts = replaced(members if column else None)
        absent = (*outside, *incomplete)
        yield Cohort(subgroup, trial, tuple(imputed), absent, tuple(missing), not_fitted, with_primary, column, counts)


def _part(trial: Trial, members: np.ndarray) -> Trial:
    part = trial if members.all() else trial.rows(members)
    return replace(part, strata=np.unique(part.strata, return_inverse=True)[1])


def strata_warnings(cohorts: Sequence[Cohort]) -> Iterator[CodedWarning]:
    for cohort in cohorts:
        trial, units = cohort.trial.units, "clusters" if cohort.trial.clusters else "participants"
        groups = len(np.unique(trial.cells))
        if not cohort.not_fitted and trial.strata.any() and groups > trial.n / 10:
            yield CodedWarning(
                "small_strata",
                f"In {cohort.subgroup}, arm and stratum split {trial.n} {units} into {groups} groups. The "
                f"bootstrap corrects for that by drawing up to {groups / trial.n:.0%} fewer {units}, with more "
                "weight each, which can make its intervals wide. Merging strata avoids it.",
            )
