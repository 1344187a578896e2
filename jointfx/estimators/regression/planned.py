"""The estimator `regression`: the model that plans usually name for the primary endpoint's type.

It borrows nothing and imputes nothing. One model holds every arm in `Randomized`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS, Estimand
from jointfx.core.families import Family
from jointfx.core.sections import Label, Many, Section
from jointfx.core.settings import Settings
from jointfx.core.trial import Randomized, Trial, Variable
from jointfx.core.wording import counted, in_prose
from jointfx.estimators.interface import Effect, Estimator
from jointfx.estimators.regression.fitting import (
    Coefficient,
    ModelFit,
    NoEstimate,
    PlannedModel,
    Predictors,
    Unidentified,
)
from jointfx.imputation import with_covariates_filled
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.intervals import wald
from jointfx.inference.pooling import Pooled
from jointfx.results.analysis import AnalysisResults, Column, RegressionFit
from jointfx.results.base import Count

if TYPE_CHECKING:
    from jointfx.spec.analysis import AnalysisSpec

MOST_EXCESS = 0.1  # of the robust standard error over the model's; at that, a 95% interval covers 92.5%


class RegressionOptions(Section):
    by_visit: Many[Label] | None = None
    """In the MMRM, the covariates that have a slope for each visit; `[]` for none. Default: all."""


@dataclass(frozen=True, eq=False)
class PlannedFit:
    model: PlannedModel
    trial: Trial  # of those in the model
    arms: np.ndarray
    left_out: list[Count]
    predictors: Predictors | None = None
    fit: ModelFit | None = None
    failure: NoEstimate | None = None


def model_of(primary: Variable | Column) -> PlannedModel:
    return primary.family.planned_model.for_visits(len(primary.visits))


def fit_planned(randomized: Randomized, options: RegressionOptions) -> PlannedFit:
    trial, model = randomized.trial, model_of(randomized.trial.endpoints[0])
    is_observed = model.is_observed(trial)
    lacks_covariate = is_observed & np.isnan(trial.covariate_values).any(axis=1) & randomized.is_complete_case
    reasons = {"no observed value": ~is_observed, "a missing covariate": lacks_covariate}
    left_out = [_count(reason, randomized, who) for reason, who in reasons.items() if who.any()]
    kept = is_observed & ~lacks_covariate
    trial, arms = with_covariates_filled(trial).rows(kept), randomized.arms[kept]
    found = PlannedFit(model, trial, arms, left_out)
    by_visit = [each.name for each in trial.covariates] if options.by_visit is None else options.by_visit
    try:
        if not np.isin([0, randomized.treated], arms).all():
            raise NoEstimate("an arm has no observed value of the primary endpoint.")
        predictors = Predictors.of(trial, arms, randomized.treated, trial.design.strata * model.is_stratified)
        return replace(found, predictors=predictors, fit=model.fit(trial, predictors, by_visit))
    except NoEstimate as failure:
        return replace(found, failure=failure)


def _count(what: str, randomized: Randomized, who: np.ndarray) -> Count:
    treated, control = (int((randomized.arms[who] == arm).sum()) for arm in (randomized.treated, 0))
    return Count(what=what, treated=treated, control=control, other=int(who.sum()) - treated - control)


def _fit(fitted: FittedTrial) -> PlannedFit:
    return fitted.once("regression", lambda: fit_planned(fitted.randomized, fitted.settings.of(RegressionOptions)))


def _effect(found: PlannedFit, coefficient: Coefficient | None, confidence: float) -> Effect:
    if coefficient is None or found.predictors is None:
        return Effect(np.nan, n=found.trial.n)
    method, variance, degrees = found.trial.design.coefficient_variance(coefficient, found.predictors)
    interval = wald(coefficient.estimate, np.sqrt(variance), confidence, degrees)
    pooled = Pooled(coefficient.estimate, variance, degrees, np.nan)
    effect = Effect.by_formula(pooled, interval and replace(interval, method=method))
    return replace(effect, distributions=coefficient.means, n=found.trial.n)


def _variance_warnings(found: PlannedFit) -> Iterator[CodedWarning]:
    """The plan's standard error rests on its model's variance. That of clusters is robust already."""
    assert found.fit and found.predictors
    coefficient, n = found.fit.coefficients[-1], found.trial.n
    if not (coefficient and found.trial.design.has_independent_rows):
        return
    robust = coefficient.influences @ coefficient.influences * n / max(n - 1 - len(found.predictors.covariates), 1)
    if (excess := np.sqrt(robust / coefficient.variance) - 1) > MOST_EXCESS:
        yield CodedWarning(
            "regression_too_narrow",
            f"The robust standard error of `regression` is {excess:.0%} above its model's, as when the smaller arm "
            "varies more. Its interval is then too narrow. Report the saturated row beside it.",
        )


class PlannedRegression(Estimator):
    name = "regression"
    label = "Regression"
    phrase = "the regression"
    meaning = "Regression: the model that analysis plans usually name, fitted to the observed primary endpoint alone."
    borrows = needs_independent_rows = is_on_data_sets = False
    keeps_coverage = explains_failure = True

    def suits(self, estimand: Estimand) -> bool:
        return True

    def estimands(self, asked: Sequence[str], family: Family) -> Sequence[str]:
        return [family.planned_model.estimand]

    def effect(self, fitted: FittedTrial, estimand: Estimand, row: str) -> Effect:
        found = _fit(fitted)
        return _effect(found, found.fit.coefficients[-1] if found.fit else None, fitted.settings.confidence)

    def effects_by_visit(self, fitted: FittedTrial) -> Mapping[str, Effect]:
        found, visits = _fit(fitted), fitted.randomized.trial.endpoints[0].visits
        if not found.fit or len(found.fit.coefficients) == 1:
            return {}
        seen = (~np.isnan(found.trial.by_visit)).sum(axis=0).tolist()
        return {
            visit.label: replace(_effect(found, coefficient, fitted.settings.confidence), n=n)
            for visit, coefficient, n in zip(visits, found.fit.coefficients, seen, strict=True)
        }

    def obstacle(self, randomized: Randomized, spec: AnalysisSpec) -> str | None:
        if len(randomized.trial.endpoints[0].visits) < 2:
            return None
        found = fit_planned(randomized, spec.regression)
        is_refused = isinstance(found.failure, Unidentified)
        return f"`regression` is {found.model.phrase}, but {found.failure}" if is_refused else None

    def true_value(self, large: Trial, settings: Settings) -> float:
        """What its coefficient tends to, whether or not its model holds, from one very large trial."""
        found = fit_planned(Randomized.of(large), settings.of(RegressionOptions))
        coefficient = found.fit.coefficients[-1] if found.fit else None
        return float(ESTIMANDS[found.model.estimand].natural(coefficient.estimate if coefficient else np.nan))

    def records(self, fitted: FittedTrial) -> Mapping[str, Any]:
        found = _fit(fitted)
        record = RegressionFit(
            model=found.model.name,
            n=found.trial.n,
            arms=len(np.unique(found.arms)),
            strata=len(np.unique(found.trial.design.strata)) if found.model.is_stratified else 1,
            left_out=found.left_out,
            log_likelihood=found.fit.log_likelihood if found.fit else None,
            dispersion=found.fit.dispersion if found.fit else None,
        )
        return {"regression": record}

    def warnings(self, fitted: FittedTrial) -> Iterator[CodedWarning]:
        found = _fit(fitted)
        if found.fit:
            yield from found.fit.warnings
            yield from _variance_warnings(found)
        else:
            yield CodedWarning("regression_failed", f"`regression` has no estimate: {found.failure}")

    def note(self, results: AnalysisResults, subgroup: str) -> str:
        record = next(each.regression for each in results.analyses if each.subgroup == subgroup)
        if record is None:
            return ""
        strata = f" within {record.strata:,} strata" * (record.strata > 1)
        arms = f" in {record.arms} arms" * (record.arms > 2)
        counts = [f"{row.treated + row.control + row.other:,} with {row.what}" for row in record.left_out]
        without = f", leaving out {in_prose(counts)}" * bool(counts)
        model = model_of(results.design.primary)
        return f"Regression: {model.phrase}{strata}, of {counted(record.n, 'participant')}{arms}{without}."

    def methods(self, results: AnalysisResults) -> str:
        model, record, spec = model_of(results.design.primary), results.analyses[0].regression, results.spec
        assert record
        covariates = [column.label or column.name for column in results.design.covariates]
        strata = f", stratified by {in_prose(spec['strata'])}" * (record.strata > 1)
        text = (
            f"The regression estimate came from {model.phrase} of the observed primary endpoint on "
            f"{in_prose(['arm', *covariates])}{strata}, {model.details}. It held {counted(record.n, 'participant')}"
            f"{f' of {record.arms} arms' * (record.arms > 2)}."
        )
        if covariates and results.design.primary.visits and model is not results.design.primary.family.planned_model:
            by_visit = spec["regression"]["by_visit"]
            which = "Every covariate" if by_visit is None else in_prose(by_visit) or "No covariate"
            text += f" {which} had a slope for each visit."
        if not results.randomization.has_independent_rows:
            text += (
                " Its variance and degrees of freedom were replaced by cluster-robust ones, corrected for leverage as "
                "in CR2."
            )
        return text


REGRESSION = PlannedRegression()
