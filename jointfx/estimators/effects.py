"""From a fitted trial to the rows of the estimates."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import SupportsFloat

import numpy as np

from jointfx.core.estimands import ESTIMANDS, Arms, Estimand, default_estimand
from jointfx.core.settings import Settings
from jointfx.core.trial import Randomized, Trial
from jointfx.estimators import SATURATED, estimator_of
from jointfx.estimators.interface import Effect
from jointfx.estimators.tasks import collect, estimators_in, plan_tasks, reported_rows
from jointfx.execution.work import by_label
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.intervals import one_sided_p_value, wald
from jointfx.inference.saturated_tests import saturated_test
from jointfx.models.univariate import Univariate
from jointfx.results.analysis import EndpointEffect, Estimate, VisitEffect
from jointfx.results.base import number


def estimate_effects(
    data_sets: Sequence[Trial],
    settings: Settings,
    seed: np.random.SeedSequence,
    observed: Trial | None = None,
    randomized: Randomized | None = None,
) -> list[Estimate]:
    """Analyse one trial, given complete or as its imputations, in the calling thread."""
    fitted = FittedTrial(data_sets, settings, observed, randomized)
    collect(fitted, by_label(task.run() for task in plan_tasks(fitted, seed)))
    return estimate_rows(fitted)


def estimate_rows(fitted: FittedTrial, subgroup: str = "all") -> list[Estimate]:
    settings, family, reported = fitted.settings, fitted.observed.endpoints[0].family, reported_rows(fitted.first)
    estimands = {row: estimator_of(row).estimands(settings.estimands, family) for row in reported}
    only_shrinks = {row: estimator_of(row).only_shrinks(fitted, row) for row in reported}
    estimates = []
    for name in dict.fromkeys(chain(*estimands.values())):
        estimand, rows = ESTIMANDS[name], [row for row in reported if name in estimands[row]]
        effects = {row: estimator_of(row).effect(fitted, estimand, row) for row in rows}
        for row, effect in effects.items():
            estimator = estimator_of(row)
            saturated = effects[SATURATED.name] if estimator.is_on_data_sets else None
            found = _fields(fitted, estimand, effect, saturated) if effect else {}
            found |= {} if estimator.has_test else {"p_value_wald": None}
            if effect and estimator.tests_margin(estimand, settings.estimands[0]):
                found["p_value_margin"] = _against_margin(effect, estimand, settings.margin)
            key = {"subgroup": subgroup, "estimand": name, "estimator": row, "n": fitted.n}
            estimates.append(Estimate.model_validate(key | found | {"only_shrinks": only_shrinks[row]}))
    return estimates


def _against_margin(effect: Effect, estimand: Estimand, margin: float | None) -> float | None:
    if margin is None or effect.interval is None:
        return None
    return number(one_sided_p_value(effect.interval, effect.estimate, estimand.working(margin)))


def visit_rows(fitted: FittedTrial, subgroup: str) -> Iterator[VisitEffect]:
    estimand = default_estimand(fitted.observed.endpoints[0].family)
    for estimator in estimators_in(fitted.first):
        for visit, effect in estimator.effects_by_visit(fitted).items():
            key = {"subgroup": subgroup, "estimand": estimand.name, "estimator": estimator.name, "visit": visit}
            yield VisitEffect.model_validate(key | _fields(fitted, estimand, effect, None))


def endpoint_rows(fitted: FittedTrial, subgroup: str) -> dict[str, EndpointEffect]:
    """By name: each endpoint's saturated row, on its type's default estimand."""
    return {each.name: _endpoint_row(fitted, j, subgroup) for j, each in enumerate(fitted.observed.endpoints)}


def _endpoint_row(fitted: FittedTrial, j: int, subgroup: str) -> EndpointEffect:
    endpoint, analyses = fitted.observed.endpoints[j], fitted.analyses(j)
    estimand = default_estimand(endpoint.family)
    test = saturated_test(fitted, estimand, j)
    distributions = np.mean([each.original_fit.arms.distributions[0] for each in analyses], axis=0)
    effect = replace(Effect.by_formula(test.pooled, test.interval), distributions=distributions, weight_sem=0.0)
    found = {} if math.isnan(effect.estimate) else _fields(fitted, estimand, effect, effect, j)
    if effect.interval and (sd := _participants_sd(analyses, estimand)) > 0:
        limits = np.array([effect.estimate, effect.interval.low, effect.interval.high]) / sd
        found |= dict(zip(("standardized", "standardized_low", "standardized_high"), map(number, limits), strict=True))
    key = {"subgroup": subgroup, "estimand": estimand.name, "estimator": SATURATED.name, "n": fitted.n}
    return EndpointEffect.model_validate(key | found | {"endpoint": endpoint.name, "reason": _shortfall(effect)})


def _participants_sd(analyses: Sequence[Univariate], estimand: Estimand) -> float:
    """sqrt(sum of psi^2 / (1 / n0 + 1 / n1)): for a mean, the SD given arm and covariates, as in Cohen's d."""
    variance = np.mean([np.square(each.influence(estimand)).sum() for each in analyses])
    return math.sqrt(variance / (1 / np.bincount(analyses[0].sample.arm)).sum())


def _shortfall(effect: Effect) -> str | None:
    if math.isnan(effect.estimate):
        return "its model could not be fitted. Use fewer covariates."
    if math.isinf(effect.estimate):
        return "its estimate is zero or infinite, as when one arm has no events."
    return None if effect.interval else "it has no standard error, for too few participants inform it."


def _fields(
    fitted: FittedTrial, estimand: Estimand, effect: Effect, saturated: Effect | None, j: int = 0
) -> dict[str, object]:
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
    endpoint = fitted.observed.endpoints[j]
    if effect.distributions is not None and not (endpoint.family.has_status and endpoint.horizon is None):
        numbers["mean_control"], numbers["mean_treated"] = Arms(effect.distributions[None], np.zeros(1)).means[0]
        if scores := endpoint.scores:
            numbers["mean_score_control"], numbers["mean_score_treated"] = effect.distributions @ scores
    if interval := effect.interval:
        numbers["conf_low"], numbers["conf_high"] = estimand.natural(np.array([interval.low, interval.high]))
        numbers["p_value"] = interval.p_value
        is_t = interval.kind == "wald" and interval.method != "score" and math.isfinite(effect.degrees_of_freedom)
        numbers["degrees_of_freedom"] = effect.degrees_of_freedom if is_t else math.nan
    words = {"interval": interval.kind, "interval_method": interval.method} if interval else {}
    return {
        "n": fitted.n if effect.n is None else effect.n,
        **words,
        **{key: number(value) for key, value in numbers.items()},
    }
