"""Warnings about the borrowing: signs that the SEM is wrong, or that a finding rests on it alone."""

from collections.abc import Iterator, Sequence

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS
from jointfx.estimators import SATURATED
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.intervals import tail_rank
from jointfx.results.analysis import Diagnostics, Estimate, Gap, SemDiagnostics

MISFIT_LEVEL = 0.05


def borrowing_warnings(fitted: FittedTrial, rows: Sequence[Estimate], found: Diagnostics) -> Iterator[CodedWarning]:
    if all(row.estimator == SATURATED.name for row in rows):
        return
    for sem in found.sems:
        yield from _sem_warnings(sem)
    if not fitted.draws or tail_rank(len(fitted.draws), fitted.settings.confidence):
        yield from _disagreements(rows, found.sems)


def _disagreements(rows: Sequence[Estimate], sems: Sequence[SemDiagnostics]) -> Iterator[CodedWarning]:
    for sem in sems:
        if estimands := [gap.estimand for gap in sem.gaps if _excludes_no_gap(gap)]:
            yield CodedWarning(
                "estimates_disagree",
                f"{_name(sem)} and the saturated estimate of {estimands[0]} differ by more than chance explains. Only "
                "the saturated one is free of the SEM's assumptions.",
            )
    for saturated in (row for row in rows if row.estimator == SATURATED.name and row.conclusion == 0):
        if names := [row.estimator for row in rows if row.estimand == saturated.estimand and row.conclusion]:
            yield CodedWarning(
                "only_borrowing_excludes_no_effect",
                f"For {saturated.estimand}, the interval excludes no effect with {', '.join(names)} but not with the "
                "saturated estimator. Effects on the secondary endpoints alone can do this: run `jointfx stress` on "
                "this spec to see how often.",
            )
            break


def _excludes_no_gap(gap: Gap) -> bool:
    null = 1.0 if ESTIMANDS[gap.estimand].is_ratio else 0.0
    return gap.conf_low is not None and gap.conf_high is not None and not gap.conf_low <= null <= gap.conf_high


def _name(sem: SemDiagnostics) -> str:
    return "The SEM" + sem.estimator.removeprefix("sem").replace("[", " [", 1)


def _sem_warnings(sem: SemDiagnostics) -> Iterator[CodedWarning]:
    name = _name(sem)
    if (test := sem.fit_test) and test.p_value < MISFIT_LEVEL:
        yield CodedWarning(
            "sem_misfit",
            f"{name} fits badly (likelihood ratio {test.statistic:.1f} on {test.degrees_of_freedom} degrees of "
            f"freedom, p = {test.p_value:.2g}). Its estimate may be biased; prefer the saturated or Super Learner row.",
        )
    if sem.boundaries:
        yield CodedWarning("boundary_fit", f"{name} has its maximum on a boundary. {' '.join(sem.boundaries)}")
