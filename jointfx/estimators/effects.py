"""From a fitted trial to the rows of the estimates."""

import math
from collections.abc import Sequence
from typing import SupportsFloat

import numpy as np

from jointfx.core.estimands import ESTIMANDS, Arms, Estimand
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial
from jointfx.estimators import SATURATED, estimator_of
from jointfx.estimators.interface import Effect
from jointfx.estimators.tasks import collect, plan_tasks, reported_rows
from jointfx.execution.work import by_label
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.intervals import wald
from jointfx.models.sem import primary_ties
from jointfx.results.analysis import Estimate
from jointfx.results.base import number

WEAK_LOADING, WEAK_CORRELATION = 0.3, 0.2  # of the primary endpoint: on the factor, and with all the others together


def estimate_effects(
    data_sets: Sequence[Trial], settings: Settings, seed: np.random.SeedSequence, observed: Trial | None = None
) -> list[Estimate]:
    """Analyse one trial, given complete or as its imputations, in the calling thread."""
    fitted = FittedTrial(data_sets, settings, observed)
    collect(fitted, by_label(task.run() for task in plan_tasks(fitted, seed)))
    return estimate_rows(fitted)


def estimate_rows(fitted: FittedTrial, subgroup: str = "all") -> list[Estimate]:
    estimates = []
    for name in fitted.settings.estimands:
        estimand = ESTIMANDS[name]
        rows = [row for row in reported_rows(fitted.first) if estimator_of(row).suits(estimand)]
        effects = {row: estimator_of(row).effect(fitted, estimand, row) for row in rows}
        for row, effect in effects.items():
            found = _fields(fitted, estimand, effect, effects[SATURATED.name]) if effect else {}
            found |= {} if estimator_of(row).has_test else {"p_value_wald": None}
            found["only_shrinks"] = only_shrinks(fitted, row)
            key = {"subgroup": subgroup, "estimand": name, "estimator": row, "n": fitted.n}
            estimates.append(Estimate.model_validate(key | found))
    return estimates


def only_shrinks(fitted: FittedTrial, row: str) -> bool:
    """Whether it borrows through a SEM in which the primary endpoint has next to no part.

    That SEM's estimate is the factor's effect times a loading near zero, and so near zero whatever the truth is.
    """
    sems = zip(*(estimator_of(row).sems(models, row) for models in fitted.data_sets), strict=True)
    ties = (np.mean([primary_ties(each.sem, each.sem_fit.parameters) for each in joints], axis=0) for joints in sems)
    return any(loading < WEAK_LOADING or correlation < WEAK_CORRELATION for loading, correlation in ties)


def _fields(fitted: FittedTrial, estimand: Estimand, effect: Effect, saturated: Effect | None) -> dict[str, object]:
    std_error, reference = math.sqrt(effect.variance), saturated.variance if saturated else math.nan
    normal_test = wald(effect.estimate, std_error, fitted.settings.confidence)
    numbers: dict[str, SupportsFloat] = {
        "estimate": estimand.natural(effect.estimate),
        "std_error": std_error,
        "std_error_model": math.sqrt(effect.model_variance),
        "ess": fitted.n * reference / std_error**2 if std_error > 0 and reference > 0 else fitted.n * effect.efficiency,
        "weight_sem": effect.weight_sem,
        "fraction_missing_information": effect.fraction_missing_information,
        "probability_positive": effect.probability_positive,
        "p_value_wald": normal_test.p_value if normal_test else math.nan,
    }
    primary = fitted.first.trial.endpoints[0]
    if effect.distributions is not None and not (primary.family.has_status and primary.horizon is None):
        numbers["mean_control"], numbers["mean_treated"] = Arms(effect.distributions[None], np.zeros(1)).means[0]
        if scores := primary.scores:
            numbers["mean_score_control"], numbers["mean_score_treated"] = effect.distributions @ scores
    if interval := effect.interval:
        numbers["conf_low"], numbers["conf_high"] = estimand.natural(np.array([interval.low, interval.high]))
        numbers["p_value"] = interval.p_value
    words = {"interval": interval.kind, "interval_method": interval.method} if interval else {}
    return {**words, **{key: number(value) for key, value in numbers.items()}}
