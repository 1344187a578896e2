"""Warnings about the borrowing: signs that the SEM is wrong, or that a finding rests on it alone."""

from collections.abc import Iterator, Sequence

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import RATIOS
from jointfx.inference.sensitivity import conclusion
from jointfx.results.analysis import Diagnostics, Estimate, Gap, SemDiagnostics

MISFIT_LEVEL = 0.05


def borrowing_cautions(
    rows: Sequence[Estimate], diagnostics: Diagnostics, trusts_limits: bool
) -> Iterator[CodedWarning]:
    if all(row.estimator == "saturated" for row in rows):
        return
    for sem in diagnostics.sems:
        yield from _sem_cautions(sem)
    if trusts_limits:
        yield from _disagreements(rows, diagnostics.sems)


def _disagreements(rows: Sequence[Estimate], sems: Sequence[SemDiagnostics]) -> Iterator[CodedWarning]:
    for sem in sems:
        if estimands := [gap.estimand for gap in sem.gaps if _excludes_no_gap(gap)]:
            yield CodedWarning(
                "estimates_disagree",
                f"{_name(sem)} and the saturated estimate of {estimands[0]} differ by more than chance explains. Only "
                "the saturated one is free of the SEM's assumptions.",
            )
    for plain in (row for row in rows if row.estimator == "saturated" and conclusion(row) == 0):
        if names := [row.estimator for row in rows if row.estimand == plain.estimand and conclusion(row)]:
            yield CodedWarning(
                "only_borrowing_excludes_no_effect",
                f"For {plain.estimand}, the interval excludes no effect with {', '.join(names)} but not with the "
                "saturated estimator. Effects on the secondary endpoints alone can do this: run `jointfx stress` on "
                "this spec to see how often.",
            )
            break


def _excludes_no_gap(gap: Gap) -> bool:
    null = 1.0 if gap.estimand in RATIOS else 0.0
    return gap.conf_low is not None and gap.conf_high is not None and not gap.conf_low <= null <= gap.conf_high


def _name(sem: SemDiagnostics) -> str:
    return "The SEM" + sem.estimator.removeprefix("sem").replace("[", " [", 1)


def _sem_cautions(sem: SemDiagnostics) -> Iterator[CodedWarning]:
    name = _name(sem)
    if (test := sem.fit_test) and test.p_value < MISFIT_LEVEL:
        yield CodedWarning(
            "sem_misfit",
            f"{name} fits badly (likelihood ratio {test.statistic:.1f} on {test.degrees_of_freedom} degrees of "
            f"freedom, p = {test.p_value:.2g}). Its estimate may be biased; prefer the saturated or Super Learner row.",
        )
    if sem.boundaries:
        yield CodedWarning("boundary_fit", f"{name} has its maximum on a boundary. {' '.join(sem.boundaries)}")
