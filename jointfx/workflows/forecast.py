"""How much work an analysis will be, from the shape of its data and without a fit."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from jointfx.core.trial import Trial
from jointfx.estimators.tasks import random_work
from jointfx.io.study import Study
from jointfx.models.trial_models import TrialModels
from jointfx.spec.analysis import AnalysisSpec
from jointfx.workflows.analyze import settings_of, shifts_of


@dataclass(frozen=True)
class Forecast:
    counts: Counter[str]  # of each kind of random work, over every subgroup, imputation and shift
    seconds: float  # of one core


def forecast(study: Study, spec: AnalysisSpec) -> Forecast:
    counts, seconds = Counter[str](), 0.0
    for cohort in (cohort for cohort in study.cohorts if not cohort.not_fitted):
        data_sets = spec.missing.imputations or 1 if cohort.needs_imputing else len(cohort.provided) or 1
        settings = replace(settings_of(spec, study), data_sets=data_sets)
        shifts = shifts_of(cohort, spec) if cohort.needs_imputing else []
        for delta in {0.0, *(each.delta for each in shifts)}:
            models = TrialModels(_filled(cohort.trial), replace(settings, is_detailed=not delta))
            models.assume_ordinary_fits()
            for work in random_work(models):
                counts[work.name] += data_sets * work.count
                seconds += data_sets * work.count * work.seconds
    return Forecast(counts, seconds)


def _filled(trial: Trial) -> Trial:
    """Any values will do that are as varied as imputed ones."""
    tables = [trial.outcomes.copy(), trial.covariate_values.copy()]
    for column in (column for table in tables for column in table.T):
        missing = np.isnan(column)
        column[missing] = np.resize(column[~missing], missing.sum()) if not missing.all() else 0.0
    return replace(trial, outcomes=tables[0], covariate_values=tables[1])
