"""The shards of jointfx 0.1.0, and the true values behind its stress tests.

Its chunks have no labels, hold estimators by position, and come with only a digest of the spec. Its simulated trials
were normal, complete and unadjusted.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured
from pydantic_core import to_json

from jointfx.core.trial import Trial, stack
from jointfx.execution.shards import ShardedRun
from jointfx.execution.work import Chunk, Work
from jointfx.io.study import Cohort
from jointfx.models.sample import Sample
from jointfx.models.saturated import nearest_valid, observed_correlations
from jointfx.models.sem import Sem
from jointfx.simulation.imitation import Imitation, completed_data_sets
from jointfx.simulation.population import NormalPopulation, as_rows
from jointfx.spec.analysis import AnalysisSpec

REPEATS = {"analyze": 200, "stress": 200, "simulate": 20}
TRIAL_FIELDS = ["estimate", "std_error", "conf_low", "conf_high", "p_value_wald", "weight_sem"]
NOT_IMITATED = (
    "Covariates, strata, subgroups, missing values and the shape of continuous endpoints: jointfx 0.1.0 simulated "
    "these trials without them. If your analysis has any, these figures are for another analysis; run `stress` again.",
    "Uncertainty: the estimated correlations and secondary effects are taken as the truth.",
)


def _keys(names: str, **sections: Any) -> dict[str, Any]:
    return dict.fromkeys(names.split()) | sections


_COVARIATE = _keys("column type name label where levels transform missing_values below_limit")
_ENDPOINT = _COVARIATE | _keys("event")
_SIMULATED = _keys("name type effect mean_control sd skewness t_df risk_control risk_treated probabilities")
_SHARED = _keys("estimands estimators confidence seed", super_learner=_keys("folds repeats"))
ANALYSIS_KEYS = _SHARED | _keys(
    "id where subgroups strata candidates",
    data=_keys("sheet delimiter decimal encoding missing_values"),
    treatment=_keys("column treated control treated_label control_label"),
    primary=_ENDPOINT,
    secondary=_ENDPOINT,
    covariates=_COVARIATE,
    missing=_keys("method imputations column delta", auxiliary=_COVARIATE),
    bootstrap=_keys("draws save"),
    stress=_keys("n allocation replicates draws repeats points target_power save_replicates save_trial"),
)
SIMULATION_KEYS = _SHARED | _keys(
    "n allocation replicates target_power missing bootstrap save_replicates save_trial",
    scenarios=_keys("name correlation loadings gamma missingness sweep", primary=_SIMULATED, secondary=_SIMULATED),
)
STRESS_EFFORTS = [(1000, 1000), (1000, 400), *((count, 200) for count in (1000, 750, 500, 400, 300, 200, 150, 100))]


def restricted(value: Any, like: Any) -> Any:
    """A dumped spec without the keys that `like` lacks. `like` has one item for all of a list's, or one for each."""
    if isinstance(value, list):
        likes = like + [None] * len(value) if isinstance(like, list) else [like] * len(value)
        return [restricted(item, each) for item, each in zip(value, likes, strict=False)]
    if isinstance(value, dict) and isinstance(like, dict):
        return {key: restricted(item, like[key]) for key, item in value.items() if key in like}
    return value


def recover_settings(
    sharded: ShardedRun, chunks: Mapping[int, Chunk], work: Work[Any], written: dict[str, Any]
) -> dict[str, Any] | None:
    """The spec as 0.1.0 filled it in, if that and these chunks give the name of the shards' folder."""
    manifest, sizes = sharded.manifest, [_size(chunks[number]) for number in sorted(chunks)]
    settings = restricted(work.settings, SIMULATION_KEYS if manifest.command == "simulate" else ANALYSIS_KEYS)
    settings["super_learner"]["repeats"] = written.get("super_learner", {}).get("repeats", REPEATS[manifest.command])
    for replicates, draws in STRESS_EFFORTS:
        if manifest.command == "stress":
            given = {key: value for key, value in written.get("stress", {}).items() if key in ("replicates", "draws")}
            settings["stress"] |= {"replicates": replicates, "draws": draws} | given
        text, data = to_json(settings).decode(), manifest.data_sha256 or ""
        inputs = (data, text, sizes) if manifest.command == "analyze" else (data + text, sizes)
        identity = json.dumps([1, manifest.software, hashlib.sha256(repr(inputs).encode()).hexdigest(), sizes])
        if hashlib.sha256(identity.encode()).hexdigest()[:20] == sharded.store.key:
            return settings
    return None


def labelled(chunks: Mapping[int, Chunk], work: Work[Any]) -> dict[int, Chunk]:
    """They were numbered in the order of today's labels, though they may be cut differently."""
    waiting, named = iter(sorted(chunks)), {}
    for label, tasks in groupby(work.tasks, lambda task: task.label):
        is_of_splits = json.loads(label)["work"] == "splits"  # a complete subgroup had no more than an imputation
        remaining = work.settings["super_learner"]["repeats"] if is_of_splits else sum(task.size for task in tasks)
        while remaining > 0:
            number = next(waiting)
            named[number] = _by_name(chunks[number], work.settings) | {"label": np.array(label)}
            remaining -= _size(chunks[number])
    return named


def _size(chunk: Chunk) -> int:
    return next(len(chunk[name]) for name in ("failed", "converged", "refused") if name in chunk)


def _by_name(chunk: Chunk, settings: dict[str, Any]) -> Chunk:
    if "refused" in chunk:
        values = unstructured_to_structured(chunk["values"], names=TRIAL_FIELDS)
        return {"refused": chunk["refused"]} | {
            "/".join(key): each for key, each in zip(chunk["keys"], values, strict=True)
        }
    if "converged" in chunk:
        return chunk
    rows = ["saturated", *([f"sem[{name}]" for name in settings["candidates"]] or ["sem"])]
    rows += [name for name in settings["estimators"] if name not in ("saturated", "sem")]
    if len(rows) > chunk["failed"].shape[1]:
        rows.remove("bic")  # too many endpoints were categorical
    named = {"at_boundary": chunk["at_boundary"]}
    for place, row in enumerate(rows):
        named[f"failed/{row}"] = chunk["failed"][:, place]
        named |= {f"{name}/{row}": chunk["values"][:, e, place] for e, name in enumerate(settings["estimands"])}
    return named


def imitate_as_format_1(cohort: Cohort, spec: AnalysisSpec) -> Imitation:
    trial, stacked = cohort.trial, stack(completed_data_sets(cohort.in_standard_order(), spec, chunk_format=1))
    sample = Sample.of(Trial.of(stacked.arm, stacked.outcomes, stacked.endpoints))
    margins = [
        variable.family.observed_margin(trial, sample, j, variable) for j, variable in enumerate(trial.endpoints)
    ]
    without_df = np.sqrt((trial.n - 2) / trial.n)
    margins = [m if m.thresholds else replace(m, sd=m.sd * without_df, effect=m.effect / without_df) for m in margins]
    sem = Sem(sample, range(len(margins)))
    sem_effect = sem.regression(sample.original, sem.fit_original().parameters, 0).effect[0] / margins[0].sd
    correlation = as_rows(nearest_valid(observed_correlations(sample)))
    population = NormalPopulation(tuple(margins), correlation, correlation)
    return Imitation(population, float(sem_effect), float(trial.arm.mean()), NOT_IMITATED)
