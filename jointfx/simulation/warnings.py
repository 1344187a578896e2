"""Warnings about simulated trials that gave no full answer, and about sample sizes not to be taken at face value."""

import math
from collections.abc import Callable, Iterator, Sequence

from jointfx.core.errors import CodedWarning
from jointfx.core.wording import listed, quoted
from jointfx.estimators import estimator_of
from jointfx.inference.intervals import tail_rank
from jointfx.results.simulation import Performance, SampleSize
from jointfx.simulation.experiment import Replicates

COVERAGE_SLACK = 0.02


def trial_warnings(done: Sequence[Replicates], summary: Sequence[Performance]) -> Iterator[CodedWarning]:
    settings = done[0].point.case.settings
    refused = {(each.point.case.name, each.point.n): int(each.refused.sum()) for each in done}
    yield from _refusals(done)
    if worst := _worst(summary, lambda row: row.failed - refused[row.scenario, row.n]):
        yield CodedWarning(
            "trials_failed",
            f"A fit failed, chains disagreed, or a ratio was 0/0, in some trials: {worst}. They are counted in "
            "`failed`, are not in the bias, SD and RMSE, and neither cover nor reject.",
        )
    if worst := _worst(summary, lambda row: row.infinite):
        yield CodedWarning(
            "trials_infinite",
            f"Some estimates were infinite, or a ratio of zero: {worst}. They are counted in `infinite` and are not in "
            "the bias, SD and RMSE, which therefore look better than they are. A risk difference is always finite.",
        )
    expected = [row for row in summary if settings.draws or estimator_of(row.estimator).has_formula]
    if worst := _worst(expected, lambda row: row.without_interval - row.failed):
        yield CodedWarning(
            "trials_without_interval",
            f"Some estimates had no interval: {worst}. They are counted in `without_interval`, "
            "and neither cover nor reject.",
        )
    if settings.draws and not tail_rank(settings.draws, settings.confidence):
        yield CodedWarning(
            "simulation_few_draws",
            f"{settings.draws} draws are too few for percentile intervals at {100 * settings.confidence:g}%, so "
            "coverage comes out too low and rejection rates too high. Use more `draws`.",
        )
    if any("bic" in settings.estimators and "bic" not in {name for _, name in each.values} for each in done):
        yield CodedWarning(
            "simulation_without_bic",
            "`bic` is left out with clusters, and where too many endpoints are categorical for it.",
        )
    if "bayes" in settings.estimators and any(each.point.clusters for each in done):
        yield CodedWarning("bayes_left_out", "`bayes` is left out with clusters, whose members are not independent.")


def planning_warnings(
    planning: Sequence[SampleSize], summary: Sequence[Performance], confidence: float
) -> Iterator[CodedWarning]:
    if outside := [row for row in planning if row.status in ("at_most", "more_than")]:
        key = "clusters" if summary[0].clusters else "n"
        wanted = " and ".join(dict.fromkeys("smaller" if row.status == "at_most" else "larger" for row in outside))
        yield CodedWarning(
            "target_outside_sizes",
            f"In {len(outside)} of {len(planning)} rows the size for {outside[0].target_power:.0%} power lies outside "
            f"the listed sizes, so only a bound is given. Add {wanted} values to `{key}`.",
        )
    chance = 3 * math.sqrt(confidence * (1 - confidence) / summary[0].replicates)
    lowest = confidence - max(COVERAGE_SLACK, chance)
    reached = [row for row in planning if row.status in ("found", "at_most")]
    if biased := [row for row in reached if row.coverage is not None and row.coverage < lowest]:
        worst = min(biased, key=lambda row: row.coverage or 0.0)
        yield CodedWarning(
            "power_with_low_coverage",
            f"The intervals of {listed(list(dict.fromkeys(row.estimator for row in biased)))} miss the truth too often "
            f"at the size that they need: coverage is {worst.coverage:.0%} (SE {100 * (worst.coverage_mcse or 0):.1f}) "
            f"for {worst.estimator} in "
            f"{quoted(worst.scenario)}. Do not plan a trial on that power.",
        )


def _refusals(done: Sequence[Replicates]) -> Iterator[CodedWarning]:
    worst = max(done, key=lambda each: each.refused.sum())
    if worst.refused.any():
        reason = (worst.point.refusal(int(worst.refused.argmax())) or "").split(". ")[0].rstrip(".")
        yield CodedWarning(
            "trials_refused",
            f"Some trials could not be analysed: at most {worst.refused.sum():,} of {len(worst.refused):,}, in "
            f"{worst.point.title}. In the first, {reason}. They are counted in `failed`, are not in the bias, SD and "
            "RMSE, and neither cover nor reject.",
        )


def _worst(summary: Sequence[Performance], count: Callable[[Performance], int]) -> str | None:
    row = max(summary, key=count, default=None)
    if row is None or count(row) <= 0:
        return None
    place = f"the {row.estimand} by {row.estimator} in {quoted(row.scenario)} with n = {row.n:,}"
    return f"at most {count(row):,} of {row.replicates:,}, for {place}"
