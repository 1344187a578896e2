"""From every point's replicates to what the results of `simulate` and `stress` share."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS
from jointfx.imputation.arm_variables import variables_of
from jointfx.results.simulation import Performance, Scenario
from jointfx.simulation.experiment import Case, GridPoint, Replicates
from jointfx.simulation.planning import sample_sizes
from jointfx.simulation.summary import KEPT, summarize
from jointfx.simulation.warnings import planning_warnings, trial_warnings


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


def _performances(replicates: Replicates) -> list[Performance]:
    point, case = replicates.point, replicates.point.case
    primary, confidence = case.population.margins[0], case.settings.confidence
    return [
        Performance(
            scenario=case.name,
            n=point.n,
            estimand=estimand,
            estimator=estimator,
            **summarize(values, estimand, primary.true_value(ESTIMANDS[estimand]), confidence),
            family=case.sweep,
            parameter=case.parameter,
            value=case.value,
            clusters=point.clusters,
        )
        for (estimand, estimator), values in replicates.values.items()
    ]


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
    times = [(j, endpoint.name) for j, endpoint in enumerate(trial.endpoints) if endpoint.family.is_censored]
    columns |= {f"{name}_event": 1 - trial.censored[:, j] for j, name in times}
    if trial.cluster_labels is not None:
        columns["cluster" + "_" * ("cluster" in columns)] = trial.cluster_labels + 1
    return columns | ({"stratum" + "_" * ("stratum" in columns): trial.strata + 1} if trial.strata.any() else {})
