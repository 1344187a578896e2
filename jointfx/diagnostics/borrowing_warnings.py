"""Warnings about the borrowing: signs that the SEM is wrong, or that a finding rests on it alone."""

from collections.abc import Iterator, Sequence

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS
from jointfx.core.wording import in_prose, quoted
from jointfx.estimators import SATURATED, estimator_of
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.intervals import tail_rank
from jointfx.models.sample import Sample
from jointfx.results.analysis import Estimate
from jointfx.results.diagnostics import Diagnostics, Gap, SemDiagnostics

MISFIT_LEVEL = 0.05
MUCH_SKEWNESS = 1.0
LEANING_WEIGHT = 0.25  # a row with more on doubted SEMs shares a large part of their bias


def borrowing_warnings(fitted: FittedTrial, rows: Sequence[Estimate], found: Diagnostics) -> Iterator[CodedWarning]:
    if not any(estimator_of(row.estimator).borrows for row in rows):
        return
    weights = _weights_on_doubted(fitted, rows, found)
    advice = _advice(rows, weights)
    # A wrong SEM does no harm to a row that keeps its coverage, or that hardly leans on it.
    is_harmless = not any(
        weight > LEANING_WEIGHT for row, weight in weights.items() if not estimator_of(row).keeps_coverage
    )
    is_harmless &= not any(estimator_of(row).under_misfit for row in weights)
    for sem in found.sems:
        if (test := sem.fit_test) and test.p_value < MISFIT_LEVEL:
            p_value = f"p = {test.p_value:.2g}" if test.p_value > 1e-300 else "p < 1e-300"
            message = f"{_name(sem)} fits badly ({test.in_words}, {p_value}). {advice}"
            yield CodedWarning("sem_misfit", message, is_diagnostic=is_harmless)
        if sem.boundaries:
            yield CodedWarning(
                "boundary_fit", f"{_name(sem)} has its maximum on a boundary. {' '.join(sem.boundaries)}"
            )
    yield from _unrelated_primary(rows)
    yield from _skewed_endpoints(fitted, rows, is_doubted=not is_harmless)
    if not _has_limits(fitted):
        return
    for sem in found.sems:
        if estimands := [gap.estimand for gap in sem.gaps if differs(gap)]:
            yield CodedWarning(
                "estimates_disagree",
                f"{_name(sem)} and the saturated estimate of {estimands[0]} differ by more than chance explains. "
                f"{advice}",
                is_diagnostic=is_harmless,
            )
    yield from _borrowed_findings(rows)


def _unrelated_primary(rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
    if names := dict.fromkeys(row.estimator for row in rows if row.only_shrinks):
        valid = [_label(name) for name in names if estimator_of(name).keeps_coverage]
        yield CodedWarning(
            "primary_unrelated",
            "The primary endpoint is tied so weakly to the others that there is next to nothing to borrow: the model "
            "only pulls the estimate towards no effect. A shorter interval or a larger `ess` for "
            f"{in_prose([*map(_label, names)])} is that pull, and no information gained. "
            + f"{in_prose(valid)} keeps its coverage, but has less power for a real effect. " * bool(valid)
            + "Use the saturated row, or secondary endpoints that correlate with the primary one.",
        )


def _skewed_endpoints(fitted: FittedTrial, rows: Sequence[Estimate], is_doubted: bool) -> Iterator[CodedWarning]:
    """Where a warning already says not to rely on the SEM, this only tells why."""
    trusting = dict.fromkeys(row.estimator for row in rows if not estimator_of(row.estimator).keeps_coverage)
    used = {j for row in trusting for joint in estimator_of(row).sems(fitted.first, row) for j in joint.endpoints}
    skewed = []
    for j in (j for j in sorted(used) if j not in fitted.first.sample.bounds):
        skewness = np.mean([_residual_skewness(models.sample, j) for models in fitted.data_sets])
        if abs(skewness) > max(MUCH_SKEWNESS, 3 * np.sqrt(6 / fitted.n)):  # three standard errors, if it were normal
            skewed.append(f"{quoted(fitted.first.trial.endpoints[j].name)} (skewness {skewness:.1f})")
    if skewed:
        yield CodedWarning(
            "skewed_endpoint",
            f"The joint models take {in_prose(skewed)} to be normal, given arm and covariates. That can bias "
            f"{in_prose([*map(_label, trusting)])} without any sign in the fit test. Give such an endpoint a "
            "`transform`, or rely on `saturated` or `guarded`.",
            is_diagnostic=is_doubted,
        )


def _residual_skewness(sample: Sample, endpoint: int) -> float:
    residuals = sample.residuals(sample.columns[sample.column_of(endpoint)])
    return float(np.mean(residuals**3) / max(np.mean(residuals**2), 1e-100) ** 1.5)


def _label(row: str) -> str:
    estimator = estimator_of(row)
    return estimator.label + row.removeprefix(estimator.name)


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
        return _label(row) + ("" if estimator_of(row).has_formula else f" (weight {weights[row]:.2f})")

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
