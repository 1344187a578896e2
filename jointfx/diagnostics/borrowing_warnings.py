"""Warnings about the borrowing: signs that the SEM is wrong, or that a finding rests on it alone."""

from collections.abc import Iterator, Sequence

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS
from jointfx.core.wording import in_prose
from jointfx.estimators import SATURATED, estimator_of
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.intervals import tail_rank
from jointfx.results.analysis import Estimate
from jointfx.results.diagnostics import Diagnostics, Gap, SemDiagnostics

MISFIT_LEVEL = 0.05
LEANING_WEIGHT = 0.25  # a row with more on doubted SEMs shares a large part of their bias


def borrowing_warnings(fitted: FittedTrial, rows: Sequence[Estimate], found: Diagnostics) -> Iterator[CodedWarning]:
    if all(row.estimator == SATURATED.name for row in rows):
        return
    advice = _advice(rows, _weights_on_doubted(fitted, rows, found))
    for sem in found.sems:
        if (test := sem.fit_test) and test.p_value < MISFIT_LEVEL:
            p_value = f"p = {test.p_value:.2g}" if test.p_value > 1e-300 else "p < 1e-300"
            yield CodedWarning("sem_misfit", f"{_name(sem)} fits badly ({test.in_words}, {p_value}). {advice}")
        if sem.boundaries:
            yield CodedWarning(
                "boundary_fit", f"{_name(sem)} has its maximum on a boundary. {' '.join(sem.boundaries)}"
            )
    if not _has_limits(fitted):
        return
    for sem in found.sems:
        if estimands := [gap.estimand for gap in sem.gaps if differs(gap)]:
            yield CodedWarning(
                "estimates_disagree",
                f"{_name(sem)} and the saturated estimate of {estimands[0]} differ by more than chance explains. "
                f"{advice}",
            )
    yield from _borrowed_findings(rows)


def distrusted_rows(fitted: FittedTrial, rows: Sequence[Estimate], found: Diagnostics) -> list[str]:
    return [row for row, weight in _weights_on_doubted(fitted, rows, found).items() if weight > LEANING_WEIGHT]


def _has_limits(fitted: FittedTrial) -> bool:
    return not fitted.draws or tail_rank(len(fitted.draws), fitted.settings.confidence) > 0


def _weights_on_doubted(fitted: FittedTrial, rows: Sequence[Estimate], found: Diagnostics) -> dict[str, float]:
    """By row, its weight on the SEMs that the fit test rejects or that the saturated estimate contradicts."""
    doubted = [
        sem
        for sem in found.sems
        if (sem.fit_test and sem.fit_test.p_value < MISFIT_LEVEL)
        or (_has_limits(fitted) and any(map(differs, sem.gaps)))
    ]
    names = dict.fromkeys(row.estimator for row in rows)
    return {name: sum(sem.weights.get(name) or float(sem.estimator == name) for sem in doubted) for name in names}


def _advice(rows: Sequence[Estimate], weights: dict[str, float]) -> str:
    def described(row: str) -> str:
        estimator = estimator_of(row)
        weight = "" if estimator.has_formula else f" (weight {weights[row]:.2f})"
        return estimator.label + row.removeprefix(estimator.name) + weight

    estimated = dict.fromkeys(row.estimator for row in rows if row.estimate is not None)
    leaning = [described(row) for row in estimated if weights[row] > LEANING_WEIGHT]
    slight = [
        described(row) for row in estimated if weights[row] <= LEANING_WEIGHT and not estimator_of(row).has_formula
    ]
    valid = [described(row) for row in estimated if estimator_of(row).keeps_coverage]
    sentences = [f"Do not rely on {in_prose(leaning)}."] if leaning else []
    sentences += [f"Little is borrowed from it by {in_prose(slight)}."] if slight else []
    sentences += [f"Coverage does not depend on it for {in_prose(valid)}."] if valid else []
    sentences += [estimator_of(row).under_misfit for row in estimated if estimator_of(row).under_misfit]
    return " ".join(sentences)


def _borrowed_findings(rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
    for saturated in (row for row in rows if row.estimator == SATURATED.name and row.conclusion == 0):
        finding = [row.estimator for row in rows if row.estimand == saturated.estimand and row.conclusion]
        if names := [name for name in finding if not estimator_of(name).keeps_coverage]:
            yield CodedWarning(
                "only_borrowing_excludes_no_effect",
                f"For {saturated.estimand}, an effect is found by {', '.join(names)} but not by the saturated "
                "estimator. Effects on the secondary endpoints alone can do this: run `jointfx stress` on this spec "
                "to see how often.",
            )
            break


def differs(gap: Gap) -> bool:
    null = 1.0 if ESTIMANDS[gap.estimand].is_ratio else 0.0
    return gap.conf_low is not None and gap.conf_high is not None and not gap.conf_low <= null <= gap.conf_high


def _name(sem: SemDiagnostics) -> str:
    return "The SEM" + sem.estimator.removeprefix("sem").replace("[", " [", 1)
