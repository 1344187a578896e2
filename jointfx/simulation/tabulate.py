"""From every point's replicates to the tables and warnings that the results of `simulate` and `stress` share."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS
from jointfx.core.wording import listed, quoted
from jointfx.diagnostics.computation_warnings import left_out_warnings
from jointfx.estimators import estimator_of
from jointfx.estimators.tasks import uses_bootstrap
from jointfx.imputation.predictors import variables_of
from jointfx.inference.intervals import tail_rank
from jointfx.results.simulation import Performance, SampleSize, Scenario
from jointfx.simulation.experiment import Case, GridPoint, Replicates
from jointfx.simulation.summary import KEPT, sample_sizes, summarize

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
    if settings.draws and uses_bootstrap(settings) and not tail_rank(settings.draws, settings.confidence):
        yield CodedWarning(
            "simulation_few_draws",
            f"{settings.draws} draws are too few for percentile intervals at {100 * settings.confidence:g}%, so "
            "coverage comes out too low and rejection rates too high. Use more `draws`.",
        )
    rows = (each.values for each in done)
    if "bic" in settings.estimators and any("bic" not in {name for _, name in keys} for keys in rows):
        yield CodedWarning(
            "simulation_without_bic",
            "`bic` is left out where participants are not independent, or too many endpoints are categorical for it.",
        )
    for design in dict.fromkeys(each.point.case.population.design for each in done):
        yield from (each for each in left_out_warnings(design, settings) if each.code != "bic_left_out")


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


class Options(Protocol):
    @property
    def target_power(self) -> float | None: ...
    @property
    def save_replicates(self) -> bool: ...
    @property
    def save_trial(self) -> bool: ...


def tabulate(done: Sequence[Replicates], options: Options, warnings: Sequence[CodedWarning] = ()) -> dict[str, Any]:
    """The fields of `SimulatedResults`, but for the spec and provenance."""
    summary = [row for replicates in done for row in _performances(replicates)]
    planning = sample_sizes(summary, options.target_power) if options.target_power else []
    first, attachments = done[0].point, {}
    confidence = first.case.settings.confidence
    warnings = [*warnings, *trial_warnings(done, summary), *planning_warnings(planning, summary, confidence)]
    if options.save_replicates:
        attachments["replicates"] = _replicate_table(done)
    if options.save_trial:
        attachments["trial"] = _trial_table(first)
    return {
        "summary": summary,
        "planning": planning,
        "scenarios": [_scenario(each.point.case) for each in done if each.point.units == first.units],
        "confidence": confidence,
        "warnings": warnings,
        "attachments": attachments,
    }


def _performances(replicates: Replicates) -> Iterator[Performance]:
    point, case, settings = replicates.point, replicates.point.case, replicates.point.case.settings
    for (name, estimator), values in replicates.values.items():
        estimand, first = ESTIMANDS[name], settings.estimands[0]
        tested = settings.margin if estimator_of(estimator).tests_margin(estimand, first) else None
        yield Performance(
            scenario=case.name,
            n=point.n,
            estimand=name,
            estimator=estimator,
            **summarize(values, name, point.true_value(estimand), settings.confidence, tested),
            family=case.sweep,
            parameter=case.parameter,
            value=case.value,
            clusters=point.clusters,
            margin=settings.margin if estimand.shares_scale_with(first) else None,
        )


def _scenario(case: Case) -> Scenario:
    margins = case.population.margins
    return Scenario(
        name=case.name,
        endpoints=[margin.variable.name for margin in margins],
        types=[margin.variable.type for margin in margins],
        effects=[margin.latent_effect for margin in margins],
        correlation=[list(row) for row in case.population.correlation],
    )


def _replicate_table(done: Sequence[Replicates]) -> dict[str, np.ndarray]:
    blocks = [(each.point, key, values) for each in done for key, values in each.values.items()]
    count = len(done[0].refused)
    keys = np.array([(point.case.name, point.n, *key) for point, key, _ in blocks], object).repeat(count, axis=0)
    numbers = np.concatenate([values for _, _, values in blocks])
    return {
        **dict(zip(("scenario", "n", "estimand", "estimator"), keys.T, strict=True)),
        "replicate": np.tile(np.arange(1, count + 1), len(blocks)),
        **{name: numbers[name] for name in KEPT.names or ()},
    }


def _trial_table(point: GridPoint) -> dict[str, np.ndarray]:
    trial = point.trial(0)
    columns = {"id": np.arange(1, trial.n + 1), "arm": trial.arm}
    for variable, values in variables_of(trial):
        name = variable.name
        while name in columns:  # a real trial's endpoint may be called "arm"
            name += "_"
        names = np.array([*variable.levels, ""])
        columns[name] = names[np.nan_to_num(values, nan=-1).astype(int)] if variable.levels else values
    for j, family in trial.families:
        columns |= family.companion_columns(trial, j)
    if (labels := trial.design.labels) is not None:
        columns["cluster" + "_" * ("cluster" in columns)] = labels + 1
    if trial.design.strata.any():
        columns["stratum" + "_" * ("stratum" in columns)] = trial.design.strata + 1
    return columns
