"""How long an analysis will take: from the shape of its data, and unless that is short, by timing a little of it.

The shape cannot tell whether endpoints are nested, or the likelihood has rival maxima, which changes the time tenfold.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from jointfx.core.settings import Settings
from jointfx.core.trial import Trial
from jointfx.diagnostics.sem_fit import diagnose
from jointfx.estimators import ESTIMATORS
from jointfx.estimators.effects import endpoint_rows, estimate_rows
from jointfx.estimators.interface import RandomWork
from jointfx.estimators.tasks import batch_size, estimators_in, fit_for_tasks, random_work
from jointfx.execution.work import Chunk, Stream
from jointfx.execution.workers import on_one_thread
from jointfx.imputation import draw_imputations, unimputable
from jointfx.inference.cost import data_set_seconds
from jointfx.inference.fitted import FittedTrial
from jointfx.io.study import Cohort, Study
from jointfx.models.kernels.compiled import Entry
from jointfx.models.trial_models import TrialModels
from jointfx.spec.analysis import AnalysisSpec
from jointfx.workflows.analyze import settings_of, shifts_of

START_UP_SECONDS = 1.5  # to import, read the data and write the report
SHORT_SECONDS = 3.0  # work that its shape puts below this is not timed,
LONGEST_TIMED = 20.0  # and nor is a data set whose own fits it puts above this
SAMPLE_SECONDS = 0.2  # of each kind of random work
TIMED_DATA_SETS = 3  # the first does some work for all
T = TypeVar("T")


@dataclass(frozen=True)
class Forecast:
    counts: Counter[str]  # of each kind of random work, over every subgroup, imputation and shift
    seconds: float  # of one core, for the whole run


@dataclass(frozen=True)
class _Rates:
    """Seconds for one complete data set."""

    fits: float  # all that is not random work
    each: dict[str, float]  # repetition of each kind of random work
    once: float = 0.0  # and what the first data set takes more


def forecast(study: Study, spec: AnalysisSpec) -> Forecast:
    counts, seconds = Counter[str](), START_UP_SECONDS
    for cohort in (cohort for cohort in study.cohorts if not cohort.not_fitted):
        data_sets = spec.missing.imputations or 1 if cohort.needs_imputing else len(cohort.provided) or 1
        settings = replace(settings_of(spec, study), data_sets=data_sets)
        deltas = {0.0, *(each.delta for each in (shifts_of(cohort, spec) if cohort.needs_imputing else []))}
        by_delta = {delta: _unfitted(cohort.trial, replace(settings, is_detailed=not delta)) for delta in deltas}
        own_counts = Counter[str]()
        for models in by_delta.values():
            for work in random_work(models):
                own_counts[work.name] += data_sets * work.count
        rates, analyses = _by_shape(by_delta[0.0]), data_sets * len(deltas)
        can_be_fitted = not (cohort.needs_imputing and unimputable(cohort.trial))
        if _total(rates, analyses, own_counts) > SHORT_SECONDS and rates.fits < LONGEST_TIMED and can_be_fitted:
            logging.getLogger("jointfx").info("Timing a little of the analysis (%s).", cohort.subgroup)
            rates = on_one_thread(partial(_by_timing, cohort, settings, rates))
        counts.update(own_counts)
        seconds += _total(rates, analyses, own_counts)
    return Forecast(counts, seconds)


def _total(rates: _Rates, data_sets: int, counts: Counter[str]) -> float:
    return rates.once + data_sets * rates.fits + sum(counts[name] * each for name, each in rates.each.items())


def _unfitted(trial: Trial, settings: Settings) -> TrialModels:
    """Any values will do that are as varied as imputed ones."""
    tables = [trial.outcomes.copy(), trial.covariate_values.copy()]
    for column in (column for table in tables for column in table.T):
        missing = np.isnan(column)
        column[missing] = np.resize(column[~missing], missing.sum()) if not missing.all() else 0.0
    models = TrialModels(replace(trial, outcomes=tables[0], covariate_values=tables[1]), settings)
    models.assume_ordinary_fits()
    return models


def _by_shape(models: TrialModels) -> _Rates:
    fits = data_set_seconds(models) + sum(estimator.fit_seconds(models) for estimator in estimators_in(models))
    return _Rates(fits, {work.name: work.seconds for work in random_work(models)})


def _by_timing(cohort: Cohort, settings: Settings, by_shape: _Rates) -> _Rates:
    """Of a few data sets, and a sample of random work. A sampler's chains are too long, and keep their rates."""
    estimators = tuple(name for name in settings.estimators if not ESTIMATORS[name].has_own_kernels)
    cohort = cohort.in_standard_order()
    data_sets = _first_data_sets(cohort, min(settings.data_sets, TIMED_DATA_SETS))
    fitted = FittedTrial(data_sets, replace(settings, estimators=estimators), cohort.trial, cohort.randomized)
    first_fits = [_timed(partial(fit_for_tasks, models))[1] for models in fitted.data_sets]
    each = dict(by_shape.each)
    for work in random_work(fitted.first):
        if work.count:
            chunk, each[work.name] = _sample(work, fitted.first)
            for done in fitted.work:
                done[work.name] = chunk
    _, last_fits = _timed(lambda: (estimate_rows(fitted), endpoint_rows(fitted, cohort.subgroup), diagnose(fitted)))
    return _Rates(first_fits[-1] + last_fits / len(data_sets), each, first_fits[0] - first_fits[-1])


def _first_data_sets(cohort: Cohort, count: int) -> Sequence[Trial]:
    return (cohort.provided or draw_imputations(cohort.trial, count, np.random.SeedSequence(0)).completed())[:count]


def _sample(work: RandomWork, models: TrialModels) -> tuple[Chunk, float]:
    """Its first repetitions, and the seconds of each: in ever larger batches, since small ones are slower."""
    count, largest = 2, min(work.count, work.batch or batch_size(models))
    while True:
        chunk, seconds = _timed(partial(work.compute, models, Stream(np.random.SeedSequence(0), range(count))))
        if seconds > SAMPLE_SECONDS or count >= largest:
            return chunk, seconds / count
        count = min(4 * count, largest)


def _timed(step: Callable[[], T]) -> tuple[T, float]:
    """Without any compiling."""
    start = time.thread_time() - Entry.seconds_compiling
    return step(), time.thread_time() - Entry.seconds_compiling - start
