"""From every cell's replicates to what the results of `simulate` and `stress` share."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.results.simulation import Performance, Scenario
from jointfx.simulation.cautions import planning_cautions, trial_cautions
from jointfx.simulation.experiment import Case, Cell, Replicates
from jointfx.simulation.planning import sample_sizes
from jointfx.simulation.summary import FIELDS, summarize
from jointfx.simulation.truth import true_value


class Options(Protocol):
    @property
    def target_power(self) -> float | None: ...
    @property
    def save_replicates(self) -> bool: ...
    @property
    def save_trial(self) -> bool: ...


def shared_results(
    done: Sequence[Replicates], options: Options, warnings: Sequence[CodedWarning] = ()
) -> dict[str, Any]:
    """The fields of `SimulatedResults`, but for the spec and provenance."""
    summary = [row for replicates in done for row in _performances(replicates)]
    planning = sample_sizes(summary, options.target_power) if options.target_power else []
    first, attachments = done[0].cell, {}
    confidence = first.case.method.confidence
    warnings = [*warnings, *trial_cautions(done, summary), *planning_cautions(planning, summary, confidence)]
    if options.save_replicates:
        attachments["replicates"] = _replicate_table(done)
    if options.save_trial:
        attachments["trial"] = _trial_table(first)
    return {
        "summary": summary,
        "planning": planning,
        "scenarios": [_scenario(each.cell.case) for each in done if each.cell.n == first.n],
        "confidence": confidence,
        "warnings": warnings,
        "attachments": attachments,
    }


def _performances(replicates: Replicates) -> list[Performance]:
    cell, case = replicates.cell, replicates.cell.case
    primary, confidence = case.population.margins[0], case.method.confidence
    return [
        Performance(
            scenario=case.name,
            n=cell.n,
            estimand=estimand,
            estimator=estimator,
            **summarize(values, estimand, true_value(estimand, primary), confidence),
            family=case.family,
            parameter=case.parameter,
            value=case.value,
        )
        for (estimand, estimator), values in replicates.values.items()
    ]


def _scenario(case: Case) -> Scenario:
    margins = case.population.margins
    return Scenario(
        name=case.name,
        endpoints=[margin.variable.name for margin in margins],
        types=[margin.variable.type for margin in margins],
        effects=[margin.effect for margin in margins],
        correlation=[list(row) for row in case.population.correlation],
    )


def _replicate_table(done: Sequence[Replicates]) -> dict[str, np.ndarray]:
    blocks = [(each.cell, key, values) for each in done for key, values in each.values.items()]
    count = len(done[0].refused)
    keys = np.array([(cell.case.name, cell.n, *key) for cell, key, _ in blocks], object).repeat(count, axis=0)
    numbers = np.concatenate([values for _, _, values in blocks])
    return {
        **dict(zip(("scenario", "n", "estimand", "estimator"), keys.T, strict=True)),
        "replicate": np.tile(np.arange(1, count + 1), len(blocks)),
        **dict(zip(FIELDS, numbers.T, strict=True)),
    }


def _trial_table(cell: Cell) -> dict[str, np.ndarray]:
    trial = cell.trial(0)
    columns = {"id": np.arange(1, trial.n + 1), "arm": trial.arm}
    for endpoint, values in zip(trial.endpoints, trial.outcomes.T, strict=True):
        name = endpoint.name
        while name in columns:  # a real trial's endpoint may be called "arm"
            name += "_"
        levels = np.array(["" if np.isnan(value) else f"{value:.0f}" for value in values]) if endpoint.levels else None
        columns[name] = values if levels is None else levels
    return columns
