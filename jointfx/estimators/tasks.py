"""The random work on a trial, cut into tasks: the bootstrap, and what estimators ask for themselves."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from jointfx.core.settings import Settings
from jointfx.estimators import ESTIMATORS, SATURATED, SEM, estimator_of
from jointfx.estimators.base import Estimator, RandomWork
from jointfx.execution.work import Chunk, ChunksByLabel, Task, joined, label, substream
from jointfx.inference.bootstrap import Draws
from jointfx.inference.cost import search_seconds
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.resampling import scheme_for
from jointfx.models.trial_models import TrialModels

CHUNK_SECONDS = 0.2
MOST_CHUNKS = 2000  # of one kind, for one complete data set
NUMBERS_PER_BATCH = 1_000_000  # enough to hide Python's overhead, in 8 MB


def estimators_in(models: TrialModels) -> list[Estimator]:
    """Those asked for that this trial allows. The saturated one is always there: the others are judged by it."""
    asked = [ESTIMATORS[name] for name in models.settings.estimators]
    ordered = dict.fromkeys([SATURATED, *[SEM] * (SEM in asked), *asked])
    return [estimator for estimator in ordered if estimator.rows(models)]


def reported_rows(models: TrialModels) -> list[str]:
    return [row for estimator in estimators_in(models) for row in estimator.rows(models)]


def uses_bootstrap(settings: Settings) -> bool:
    return any(ESTIMATORS[name].uses_bootstrap for name in settings.estimators)


def random_work(models: TrialModels) -> Iterator[RandomWork]:
    for estimator in estimators_in(models):
        yield from estimator.own_work(models)
    if uses_bootstrap(models.settings):
        yield RandomWork("draws", 1, models.settings.draws, draw_seconds(models), _draws)


def draw_seconds(models: TrialModels) -> float:
    return search_seconds(models) + sum(estimator.draw_seconds(models) for estimator in estimators_in(models))


def fit_for_tasks(models: TrialModels) -> None:
    """The fits to the trial itself that tasks start from, so that none of them has to."""
    _ = models.whole
    if models.settings.draws and uses_bootstrap(models.settings):
        has_bic = "bic" in reported_rows(models)
        _ = [joint.saturated_fit for joint in models.joint if has_bic or joint.sem.screens_starts]


def plan_tasks(fitted: FittedTrial, seed: np.random.SeedSequence, **place: str | float) -> Iterator[Task]:
    """The same seed gives the same draws, whatever else is analysed. `place` tells this trial from those others."""
    for number, models in enumerate(fitted.data_sets):
        fit_for_tasks(models)
        for work in random_work(models):
            per_chunk = int(CHUNK_SECONDS / work.seconds) if work.per_chunk is None else work.per_chunk
            largest = max(1, per_chunk, -(-work.count // MOST_CHUNKS))
            stream = substream(substream(seed, number), work.stream)
            holds = label(work=work.name, data_set=number, **place)
            for part, count in enumerate(_portions(work.count, largest)):
                yield Task(holds, count * work.size, partial(_in_batches, work, models, count, substream(stream, part)))


def collect(fitted: FittedTrial, chunks: ChunksByLabel, **place: str | float) -> None:
    """Put the chunks of its tasks into `fitted.work`."""
    for number, models in enumerate(fitted.data_sets):
        for work in random_work(models):
            if work.count:
                fitted.work[number][work.name] = joined(chunks[label(work=work.name, data_set=number, **place)])


def _portions(total: int, largest: int) -> list[int]:
    parts = -(-total // largest)
    return [total // parts + (part < total % parts) for part in range(parts)]


def _in_batches(work: RandomWork, models: TrialModels, count: int, seed: np.random.SeedSequence) -> Chunk:
    rng = np.random.default_rng(seed)
    return joined([work.compute(models, rng, size) for size in _portions(count, _batch_size(models))])


def _batch_size(models: TrialModels) -> int:
    sample, coefficients = models.sample, max((joint.sem.size for joint in models.joint), default=0)
    per_fit = sample.n * (1 + models.outcome.has_covariates * len(models.joint)) + 2 * coefficients**2
    own = sum(estimator.draw_numbers(models) for estimator in estimators_in(models))
    return max(1, NUMBERS_PER_BATCH // ((1 + models.settings.folds) * per_fit + own))


def _draws(models: TrialModels, rng: np.random.Generator, count: int) -> Chunk:
    """Every fit and every weight, afresh. The diagnostics need each model's draws, reported or not."""
    estimators = [estimator for estimator in estimators_in(models) if estimator.uses_bootstrap]
    folds = models.settings.folds if any(estimator.uses_folds for estimator in estimators) else 0
    resamples = scheme_for(models.trial).draws(models.trial, rng, count, folds)
    fits = models.fit_draws(resamples.weights)
    rows = dict.fromkeys(row for estimator in (SATURATED, SEM, *estimators) for row in estimator.rows(models))
    estimates = {row: estimator_of(row).on_draws(models, fits, resamples, row) for row in rows}
    heywood = [joint.sem.on_boundary(sem.parameters) for joint, sem in zip(models.joint, fits.sems, strict=True)]
    return Draws.of(estimates, np.count_nonzero(np.hstack(heywood), axis=1) > 0).chunk
