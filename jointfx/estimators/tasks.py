"""The random work on a trial, cut into tasks: the bootstrap, and what estimators ask for themselves.

A repetition's random numbers follow from the seed, the kind of work, the data set and its own number. Repetitions are
computed in batches that follow from the trial's shape. The cost model only decides how many batches make a task.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from jointfx.core.settings import Settings, share
from jointfx.estimators import ESTIMATORS, SATURATED, SEM, estimator_of
from jointfx.estimators.interface import Estimator, RandomWork
from jointfx.execution.work import Chunk, ChunksByLabel, Stream, Task, joined, label, substream
from jointfx.inference.cost import search_seconds
from jointfx.inference.fitted import Draws, FittedTrial
from jointfx.models.trial_models import TrialModels

CHUNK_SECONDS = 0.2
MOST_CHUNKS = 2000  # of one kind, for one complete data set
NUMBERS_PER_BATCH = 1_000_000  # enough to hide Python's overhead, in 8 MB
INFORMATION_PER_BATCH = 4_000_000  # entries of information matrices, which an estimator may need for each draw
LARGEST_BATCH = (512, 512, 256, 128, 64, 4)  # by the number of categorical endpoints: slow fits hide no overhead


def estimators_in(models: TrialModels) -> list[Estimator]:
    """Those asked for that this trial allows. The saturated one is always there: the others are judged by it."""
    asked = [ESTIMATORS[name] for name in models.settings.estimators]
    ordered = dict.fromkeys([SATURATED, *[SEM] * (SEM in asked), *asked])
    return [estimator for estimator in ordered if models.trial.design.allows(estimator) and estimator.rows(models)]


def reported_rows(models: TrialModels) -> list[str]:
    return [row for estimator in estimators_in(models) for row in estimator.rows(models)]


def uses_bootstrap(settings: Settings) -> bool:
    return any(ESTIMATORS[name].uses_bootstrap for name in settings.estimators)


def random_work(models: TrialModels) -> Iterator[RandomWork]:
    settings, estimators = models.settings, estimators_in(models)
    for estimator in estimators:
        yield from estimator.own_work(models)
    if any(estimator.uses_bootstrap for estimator in estimators):
        draws = max(share(settings.draws, settings.data_sets), min(settings.draws, 2))  # two make a variance
        yield RandomWork("draws", draws, draw_seconds(models), _draws)


def draw_seconds(models: TrialModels) -> float:
    return search_seconds(models) + sum(estimator.draw_seconds(models) for estimator in estimators_in(models))


def fit_for_tasks(models: TrialModels) -> None:
    """The fits to the trial itself that tasks start from, so that none of them has to."""
    estimators = estimators_in(models)
    has_draws = bool(models.settings.draws) and any(each.uses_bootstrap for each in estimators)
    compares_likelihoods = any(each.needs_saturated_likelihood for each in estimators)
    models.fit_now([each for each in models.joint if has_draws and compares_likelihoods], with_starts=has_draws)


def plan_tasks(fitted: FittedTrial, seed: np.random.SeedSequence, **part: str | float) -> Iterator[Task]:
    """The same seed gives the same draws, whatever else is analysed. `part` tells this trial from those others."""
    for number, models in enumerate(fitted.data_sets):
        fit_for_tasks(models)
        for work in random_work(models):
            own_seed, size = substream(substream(seed, work.name), number), work.batch or batch_size(models)
            batches = [
                Stream(own_seed, range(work.count)[start : start + size]) for start in range(0, work.count, size)
            ]
            per_task = max(1, int(CHUNK_SECONDS / (size * work.seconds)), -(-len(batches) // MOST_CHUNKS))
            holds = label(work=work.name, data_set=number, **part)
            for start in range(0, len(batches), per_task):
                own = batches[start : start + per_task]
                yield Task(holds, sum(map(len, own)) * work.size, partial(_in_batches, work, models, own))


def collect(fitted: FittedTrial, chunks: ChunksByLabel, **part: str | float) -> None:
    """Put the chunks of its tasks into `fitted.work`."""
    for number, models in enumerate(fitted.data_sets):
        for work in random_work(models):
            if work.count:
                fitted.work[number][work.name] = joined(chunks[label(work=work.name, data_set=number, **part)])


def _in_batches(work: RandomWork, models: TrialModels, batches: Sequence[Stream]) -> Chunk:
    return joined([work.compute(models, stream) for stream in batches])


def batch_size(models: TrialModels) -> int:
    """The same whichever estimators are listed, since a batch's size can change the last digit of a sum."""
    sample, sems = models.sample, [joint.sem for joint in models.joint]
    folds = max(estimator.folds(models.settings) for estimator in ESTIMATORS.values())
    coefficients = max((sem.size for sem in sems), default=0)
    per_fit = sample.n * (1 + models.outcome.has_covariates * len(sems)) + 2 * coefficients**2
    parameters = coefficients + len(sample.levels) * (sample.baseline_width + 1)
    largest = LARGEST_BATCH[min(models.most_categorical, len(LARGEST_BATCH) - 1)]
    return max(1, min(NUMBERS_PER_BATCH // ((1 + folds) * per_fit), INFORMATION_PER_BATCH // parameters**2, largest))


def _draws(models: TrialModels, stream: Stream) -> Chunk:
    """Every fit and every weight, afresh. The diagnostics need each model's draws, reported or not."""
    estimators = [estimator for estimator in estimators_in(models) if estimator.uses_bootstrap]
    folds = max(estimator.folds(models.settings) for estimator in estimators)
    resamples = models.trial.design.draws(models.trial.arm, stream, folds)
    fits = models.fit_draws(resamples.weights)
    rows = dict.fromkeys(row for estimator in (SATURATED, SEM, *estimators) for row in estimator.rows(models))
    estimates = {row: estimator_of(row).on_draws(models, fits, resamples, row) for row in rows}
    at_boundary = np.zeros(len(stream), bool)
    for joint, sem in zip(models.joint, fits.sems, strict=True):
        at_boundary |= joint.sem.on_boundary(sem.parameters).any(axis=1)
    return Draws.of(estimates, at_boundary).chunk
