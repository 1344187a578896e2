"""The random work on one complete trial, in chunks: bootstrap draws, and the splits behind the reported weight."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from jointfx.execution.work import Chunk
from jointfx.inference.averaging import average
from jointfx.inference.cost import batch_size, draw_seconds, split_seconds
from jointfx.inference.models import TrialModels
from jointfx.inference.validation import cross_validate

CHUNK_SECONDS = 0.2
MOST_CHUNKS = 2000  # of one kind, for one complete trial


@dataclass(frozen=True, eq=False)
class Task:
    kind: Literal["splits", "draws"]
    models: TrialModels
    count: int
    seed: np.random.SeedSequence

    def run(self) -> Chunk:
        rng, run_batch = np.random.default_rng(self.seed), _draws if self.kind == "draws" else _splits
        return joined([run_batch(self.models, rng, count) for count in _portions(self.count, batch_size(self.models))])


def plan_tasks(models: TrialModels, seed: np.random.SeedSequence) -> list[Task]:
    """Also fits the trial itself, so that no task has to."""
    tasks = []
    if models.whole.converged.all() and "super_learner" in models.averages:
        tasks += _tasks("splits", models, models.method.repeats, split_seconds(models), substream(seed, 0))
    if set(models.method.estimators) != {"saturated"}:
        tasks += _tasks("draws", models, models.method.draws, draw_seconds(models), substream(seed, 1))
    return tasks


def substream(seed: np.random.SeedSequence, key: int) -> np.random.SeedSequence:
    """Unlike `spawn`, the same every time it is asked for."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, key))


def joined(chunks: Sequence[Chunk]) -> Chunk:
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def _tasks(
    kind: Literal["splits", "draws"], models: TrialModels, total: int, seconds: float, seed: np.random.SeedSequence
) -> list[Task]:
    counts = _portions(total, max(1, int(CHUNK_SECONDS / seconds), -(-total // MOST_CHUNKS)))
    return [Task(kind, models, count, substream(seed, number)) for number, count in enumerate(counts)]


def _portions(total: int, largest: int) -> list[int]:
    parts = -(-total // largest)
    return [total // parts + (part < total % parts) for part in range(parts)]


def _splits(models: TrialModels, rng: np.random.Generator, count: int) -> Chunk:
    held_out = cross_validate(models, models.resampler.splits(rng, count, models.method.folds), models.whole)
    merged = held_out.merged(models)
    return {"counts": merged.counts[0], "terms": merged.terms[0], "converged": held_out.converged}


def _draws(models: TrialModels, rng: np.random.Generator, count: int) -> Chunk:
    """Every fit and every weight, afresh."""
    learns = "super_learner" in models.averages
    resamples = models.resampler.draws(rng, count, models.method.folds if learns else 0)
    fitted = models.fit_draws(resamples.weights)
    pairs = list(zip(models.joint, fitted.sems, strict=True))
    gaps = None
    if "bic" in models.averages:
        gaps = np.column_stack([joint.draw_gap(fitted.batch, sem) for joint, sem in pairs])
    learned = cross_validate(models, resamples, fitted).weights(models) if learns else None
    estimates = average(models, fitted, gaps, learned)
    at_boundary = np.any([joint.sem.on_boundary(sem.parameters).any(axis=1) for joint, sem in pairs], axis=0)
    return {"values": estimates.values, "failed": estimates.failed, "at_boundary": at_boundary}
