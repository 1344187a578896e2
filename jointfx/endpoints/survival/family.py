"""A time to an event as an endpoint type, with the estimands that only it has."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS, Arms, Estimand, Ratio
from jointfx.core.families import Family
from jointfx.core.trial import Trial, Variable
from jointfx.core.wording import counted, in_prose, quoted
from jointfx.endpoints.proportions import OrderedRegression
from jointfx.endpoints.survival import checks, reading
from jointfx.endpoints.survival.cox_and_kaplan_meier import SurvivalUnivariate
from jointfx.endpoints.survival.curves import NEVER_AT_RISK, KaplanMeier, times_of
from jointfx.endpoints.survival.margins import FollowUp, ObservedMargin, WeibullMargin
from jointfx.endpoints.survival.records import event_times
from jointfx.endpoints.survival.timeline import (
    RANK_SCORE,
    RESTRICTED_MEAN,
    SurvivalArms,
    SurvivalOutcome,
    TimeBounds,
    Timeline,
)
from jointfx.estimators import SATURATED, estimator_of
from jointfx.estimators.regression.cox import Cox
from jointfx.imputation.conditionals import ImputedValues
from jointfx.imputation.predictors import ArmVariable
from jointfx.inference.fitted import FittedTrial
from jointfx.io.measurements import Measured
from jointfx.io.table import Cells
from jointfx.models.layout import EXACT
from jointfx.models.regression import Regression
from jointfx.models.sample import Bounds, Sample
from jointfx.models.univariate import Univariate
from jointfx.results.analysis import AnalysisResults, Estimate
from jointfx.simulation.population import Margin
from jointfx.simulation.scenarios import StatedEndpoint
from jointfx.spec.columns import Endpoint


class HazardRatio(Ratio):
    """Cox's coefficient on arm. Where hazards are not proportional it is an average, which depends on the follow-up."""

    name = "hazard_ratio"
    contrasts_means = needs_horizon = False
    unadjusted = adjusted = "Cox regression on arm, with Efron's method for ties"

    def suits(self, family: Family) -> bool:
        return family.has_status

    def contrast(self, arms: Arms) -> np.ndarray:
        assert isinstance(arms, SurvivalArms)
        return arms.log_hazard_ratio

    def gradient(self, distributions: np.ndarray) -> np.ndarray:
        """Its influence comes from Cox's score, and none through the risks."""
        return np.zeros(distributions.shape)

    def by_arm(self, arms: Arms) -> np.ndarray:
        """It is no contrast of the arms' means; the log-rank test's scores come nearest."""
        assert isinstance(arms, SurvivalArms)
        return arms.summaries[..., RANK_SCORE]


class RestrictedMeanDifference(Estimand):
    """In the mean time without the event, up to the horizon."""

    name = "rmst_difference"
    label = "restricted mean difference"
    contrasts_means = False
    unadjusted = adjusted = "the areas under the Kaplan-Meier curves"

    def suits(self, family: Family) -> bool:
        return family.has_status

    def by_arm(self, arms: Arms) -> np.ndarray:
        assert isinstance(arms, SurvivalArms)
        return arms.summaries[..., RESTRICTED_MEAN]


class TimeToEvent(Family):
    """Its latent variable is the higher, the earlier the event. Its companion is 1 where the time is censored."""

    name = "time_to_event"
    mean_name = "risk"
    description = "time to event"
    loss = "squared error of pseudo-values"
    simulation_keys = ("median_control", "hazard_ratio", "shape", "shape_treated", "horizon")
    required_keys = ("median_control",)
    planned_model = Cox()
    companion_key = "status"
    is_latent = has_risk = has_status = True

    # Reading

    def read(self, cells: Cells, spec: Endpoint, missing_codes: Sequence[str]) -> Measured:
        return reading.measure_times(cells, spec, missing_codes)

    def read_companion(self, cells: Cells, spec: Endpoint, missing_codes: Sequence[str], name: str) -> Measured:
        return reading.measure_status(cells, spec, missing_codes, name)

    def with_companion(self, measured: Measured, companion: Measured, cells: Cells, companion_cells: Cells) -> Measured:
        return reading.with_status(measured, companion, cells, companion_cells)

    def with_gaps_closed(self, trial: Trial, j: int) -> Trial:
        """A time is never imputed: whoever lacks one has had no follow-up."""
        outcomes, companions, missing = trial.outcomes.copy(), trial.companions.copy(), np.isnan(trial.outcomes[:, j])
        outcomes[missing, j], companions[missing, j] = NEVER_AT_RISK, 1.0
        return replace(trial, outcomes=outcomes, companions=companions)

    def unknown(self, trial: Trial, j: int) -> np.ndarray:
        return ~(trial.outcomes[:, j] >= 0)

    def reading_warnings(self, trial: Trial, j: int) -> Iterator[CodedWarning]:
        control, treated = np.bincount(trial.arm[trial.outcomes[:, j] == NEVER_AT_RISK], minlength=2).tolist()
        if control + treated:
            yield CodedWarning(
                "no_follow_up",
                f"{quoted(trial.endpoints[j].name)} lacks a time or a status for "
                f"{counted(control + treated, 'participant')} ({treated} treated, {control} control). Neither is "
                "imputed: they count as censored before follow-up began, and their other endpoints are used. That is "
                "unbiased only if the lack has nothing to do with the event. Give any time up to which they are known "
                "to have been free of it.",
            )

    def obstacles(self, trial: Trial, j: int, arms: Mapping[str, np.ndarray]) -> Iterator[str]:
        yield from checks.follow_up_obstacles(trial, j, arms)
        yield from checks.copies_of_times(trial, j)

    def scores(self, trial: Trial, j: int) -> np.ndarray:
        """Log-rank scores, which tell an event from censoring and are the same in any units."""
        times, censored = times_of(trial, j)
        known = ~np.isnan(times)
        hazards = KaplanMeier.of(times[known], censored[known]).cumulative_hazard(times)
        return np.where(known, ~censored - hazards, np.nan)

    # Analysing

    def bounds(self, trial: Trial, j: int, row_weight: float) -> Bounds:
        timeline = Timeline.of(*times_of(trial, j), trial.endpoints[j].horizon, row_weight)
        codes = timeline.codes
        return TimeBounds(codes, timeline.censored, len(timeline.cuts) + 1, timeline.latent_means(codes), timeline)

    def analysis(self, trial: Trial, sample: Sample, j: int, estimands: Sequence[str]) -> Univariate:
        return SurvivalUnivariate(trial, SurvivalOutcome(sample, j), estimands)

    def regression(self, sample: Sample, j: int) -> tuple[Regression, float]:
        probit = OrderedRegression(sample, j, "probit")
        fits = probit.fit(sample.original, EXACT)
        regression = probit.regression(sample.original, fits.parameters)
        has_events = np.bincount(sample.arm[~sample.bounds[j].is_open], minlength=2).all()
        return regression, float(regression.effect[0] * (1 if has_events else np.inf)) if fits.converged[0] else np.nan

    def warnings(self, trial: Trial, j: int, rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
        if j == 0:
            yield from checks.few_events(trial, rows)
            yield from checks.informative_censoring(trial)

    def sem_warnings(self, trial: Trial, j: int) -> Iterator[CodedWarning]:
        return checks.nested_times(trial, j)

    def selection_warnings(self, trial: Trial, j: int) -> Iterator[CodedWarning]:
        return checks.missing_after_event(trial, j)

    def ranked(self, trial: Trial, j: int) -> np.ndarray:
        """A binary endpoint may be the event by some time, or at any time."""
        times, censored = times_of(trial, j)
        return np.where(times >= 0, np.where(censored, np.inf, times), np.nan)

    def information(self, sample: Sample, j: int) -> tuple[int, str]:
        events = int(np.count_nonzero(~sample.bounds[j].is_open))
        return events, f"{counted(events, 'event')} in {sample.n} participants"

    def records(self, trial: Trial, j: int, fitted: FittedTrial | None) -> Mapping[str, list[Any]]:
        return {"event_times": [record] if (record := event_times(trial, j, fitted)) else []}

    # Imputing

    def as_predictors(self, trial: Trial, j: int, arm: int) -> list[tuple[Variable, np.ndarray]]:
        """The arm's Nelson-Aalen hazard at the time, and the event's indicator (White and Royston 2009).

        The latent variable is added, for the joint models make the other endpoints linear in that: its value at an
        event, and its mean below a censored time.
        """
        (times, censored), own, name = times_of(trial, j), trial.arm == arm, trial.endpoints[j].name
        hazards = KaplanMeier.of(times[own], censored[own]).cumulative_hazard(times)
        survival = np.exp(-hazards).clip(max=1 - 0.5 / own.sum())
        bounds = special.ndtri(survival)
        latent = np.where(censored, -np.exp(-(bounds**2) / 2) / np.sqrt(2 * np.pi) / survival, bounds)
        columns = {name: hazards, f"event of {name}": 1.0 * ~censored, f"normal score of {name}": latent}
        return [(Variable(label, "continuous"), values) for label, values in columns.items()]

    def impute(
        self, column: ArmVariable, known: np.ndarray, unknown: np.ndarray, m: int, rng: np.random.Generator
    ) -> ImputedValues:
        raise TypeError("A time is never imputed: see `with_gaps_closed`.")

    # Simulating

    def stated_margin(self, stated: StatedEndpoint) -> Margin:
        shape, hazard_ratio = stated.value("shape", 1.0), stated.value("hazard_ratio", 0.0)
        ends = stated.value("follow_up", math.inf), stated.value("dropout_median", math.inf)
        return WeibullMargin(
            replace(stated.variable, horizon=stated.value("horizon", 0.0) or None),
            0.0 if hazard_ratio else stated.effect(),
            share_treated=stated.allocation,
            median=stated.value("median_control", 1.0),
            shapes=(shape, stated.value("shape_treated", shape)),
            hazard_ratio=hazard_ratio or 1.0,
            follow_up=FollowUp(stated.value("accrual", 0.0), *ends),
        )

    def observed_margin(self, trial: Trial, sample: Sample, j: int, variable: Variable) -> Margin:
        regression, _ = self.regression(sample, j)
        effect, index = float(regression.effect[0]), regression.in_control(sample, trial.n)
        (times, censored), in_arm = times_of(trial, j), [trial.arm == arm for arm in (0, 1)]
        if self.is_separated(trial, j):
            risks = [(np.count_nonzero(~censored[own]) + 0.5) / (own.sum() + 1) for own in in_arm]
            effect, index = float(np.diff(special.ndtri(risks))[0]), np.zeros(trial.n)
        control, treated = (KaplanMeier.of_censoring(times[own], censored[own]) for own in in_arm)
        return ObservedMargin(
            variable,
            effect,
            offsets=index - index.mean(),
            pooled=KaplanMeier.of(times, censored),
            censoring=(control, treated),
            longest=(times[in_arm[0]].max(), times[in_arm[1]].max()),
        ).with_effect(effect, float(trial.arm.mean()))

    def is_separated(self, trial: Trial, j: int) -> bool:
        return not np.bincount(trial.arm[~times_of(trial, j)[1]], minlength=2).all()

    def companion_columns(self, trial: Trial, j: int) -> Mapping[str, np.ndarray]:
        return {f"{trial.endpoints[j].name}_event": 1 * ~times_of(trial, j)[1]}

    def not_imitated(self, names: str) -> Iterator[str]:
        yield (
            f"The shape of the effect on {names}: the curve of both arms together and each arm's censoring are yours, "
            "but treatment shifts the probit scale by a constant, as the SEM assumes."
        )

    # Words

    def saturated_methods(self, results: AnalysisResults, tests: str) -> str:
        rows = [row for row in results.estimates if row.estimator == SATURATED.name]
        ways = "; ".join(f"the {each.label} from {_source(each)}" for each in _estimands(rows))
        text = f"With no joint model, the saturated estimator took {ways}."
        if results.design.covariates:
            text += " It was augmented by regressing its influence function on the covariates within each arm."
        text += tests
        if any(row.interval_method == "robust" and ESTIMANDS[row.estimand].needs_horizon for row in rows):
            text += " For the Kaplan-Meier curves, the robust variance is Greenwood's."
        return text

    def model_methods(self, results: AnalysisResults) -> Iterator[str]:
        yield (
            "A time to an event was modelled as a latent Gaussian variable seen through an unknown increasing "
            "function, so that treatment shifts its curve by a constant on the probit scale."
        )
        estimators = dict.fromkeys(estimator_of(row.estimator) for row in results.estimates)
        for estimator in (each for each in estimators if each.borrows and each.keeps_coverage):
            yield f"The coverage of {estimator.phrase} does not rest on that."
        if HAZARD_RATIO in _estimands(results.estimates):
            yield "The SEM's hazard ratio is Cox's for its two fitted curves, under the trial's own censoring."

    def assumptions(self, results: AnalysisResults, was_imputed: bool) -> Iterator[str]:
        every = [times for analysis in results.analyses for times in analysis.event_times]
        if any(times.stratified_log_rank for times in every):
            yield f"The log-rank test was done with and without the strata of {in_prose(results.spec['strata'])}."
        elif any(times.log_rank for times in every):
            yield "The log-rank test was neither adjusted nor stratified."
        yield "Censoring was taken to be independent of every endpoint, within each arm."
        if any(warning.code == "no_follow_up" for warning in results.warnings):
            yield "Participants who lacked a time or its status were taken as censored before follow-up began."
        if was_imputed:
            yield "In imputing, a time to an event entered as its event indicator and the Nelson-Aalen hazard then."


def _estimands(rows: Sequence[Estimate]) -> list[Estimand]:
    return list(dict.fromkeys(ESTIMANDS[row.estimand] for row in rows))


def _source(estimand: Estimand) -> str:
    return "the Kaplan-Meier curves" if estimand.contrasts_means else estimand.unadjusted


TIME_TO_EVENT, HAZARD_RATIO, RESTRICTED_MEAN_DIFFERENCE = TimeToEvent(), HazardRatio(), RestrictedMeanDifference()
