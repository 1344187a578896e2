"""A population like a real trial's, and the ways in which it is not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from jointfx.core.trial import Trial, stack
from jointfx.core.wording import listed
from jointfx.diagnostics.observed import Description, describe_trial
from jointfx.execution.work import substream
from jointfx.imputation import impute
from jointfx.io.study import Cohort
from jointfx.models.outcome import separated
from jointfx.simulation.population import Margin, Population, as_rows
from jointfx.spec.analysis import AnalysisSpec

ENOUGH_ROWS = 100_000  # of stacked imputations


@dataclass(frozen=True)
class Imitation:
    population: Population  # with every effect as observed
    sem_effect: float  # on the primary endpoint, in within-arm standard deviations
    share_treated: float
    not_imitated: tuple[str, ...]

    def with_primary_effect(self, effect: float) -> Population:
        """Each level stays as common in the whole trial as it was.

        Holding the control arm fixed would, with a rare event, test no effect on far fewer events than the trial had.
        """
        primary, *secondary = self.population.margins
        thresholds = tuple(self._moved(threshold, primary.effect, effect) for threshold in primary.thresholds)
        return replace(self.population, margins=(replace(primary, effect=effect, thresholds=thresholds), *secondary))

    def _moved(self, threshold: float, observed: float, effect: float) -> float:
        def share_below(threshold: float, effect: float) -> float:
            return (1 - self.share_treated) * ndtr(threshold) + self.share_treated * ndtr(threshold - effect)

        reach, share = abs(effect - observed) + 1, share_below(threshold, observed)
        return brentq(lambda moved: share_below(moved, effect) - share, threshold - reach, threshold + reach)


def imitate(cohort: Cohort, spec: AnalysisSpec) -> Imitation:
    trial, description = cohort.trial, describe_trial(_completed(cohort.in_standard_order(), spec))
    margins = tuple(_margin(trial, description, endpoint) for endpoint in range(len(trial.endpoints)))
    correlation = as_rows(description.correlation)
    differences = (*_unlike_the_spec(cohort, spec), *_unlike_the_data(trial))
    population = Population(margins, correlation, correlation)
    return Imitation(population, float(description.sem_effects[0]), float(trial.arm.mean()), differences)


def _completed(cohort: Cohort, spec: AnalysisSpec) -> Trial:
    """The analysis's own imputations, stacked: one fit to them estimates what the mean of their fits does."""
    trial, most = cohort.trial, max(ENOUGH_ROWS // cohort.trial.n, 1)
    parts: Sequence[Trial] = cohort.provided[:most] or [trial]
    if cohort.needs_imputing:
        seed = substream(np.random.SeedSequence(spec.seed), 0)
        parts = impute(trial, min(spec.missing.imputations or 1, most), seed)
    return stack(parts)


def _margin(trial: Trial, description: Description, endpoint: int) -> Margin:
    variable, effect = trial.endpoints[endpoint], float(description.effects[endpoint])
    if not variable.family.is_latent:
        return Margin(variable, effect, float(description.control_means[endpoint]), float(description.sds[endpoint]))
    thresholds = description.thresholds[endpoint]
    if _is_separated(trial, endpoint):
        counts = _level_counts(trial, endpoint) + 0.5
        thresholds, treated = ndtri(counts.cumsum(axis=1)[:, :-1] / counts.sum(axis=1, keepdims=True))
        effect = float(np.mean(thresholds - treated))
    levels = tuple(map(str, range(len(thresholds) + 1)))
    return Margin(replace(variable, levels=levels), effect, thresholds=tuple(thresholds.tolist()))


def _level_counts(trial: Trial, endpoint: int) -> np.ndarray:
    """(arms, observed levels)"""
    values = trial.outcomes[:, endpoint]
    at_level = values[:, None] == np.unique(values[~np.isnan(values)])
    return np.array([at_level[trial.arm == arm].sum(axis=0) for arm in (0, 1)])


def _is_separated(trial: Trial, endpoint: int) -> bool:
    """Whether the probit coefficient is infinite, as with no events in one arm."""
    if not trial.endpoints[endpoint].family.is_latent:
        return False
    counts = _level_counts(trial, endpoint)
    return bool(counts.sum(axis=1).all() and separated(counts[None])[0])


def _unlike_the_spec(cohort: Cohort, spec: AnalysisSpec) -> Iterator[str]:
    trial = cohort.trial
    if trial.covariates:
        yield "Covariates: the simulated trials have none, and their analysis is unadjusted."
    if spec.strata:
        yield "Strata: the simulated trials are not stratified."
    if spec.subgroups:
        yield "Subgroups: only the whole trial is imitated. Pick a subgroup with `where` to test it."
    if cohort.provided or not trial.complete_rows.all():
        yield "Missing values: the simulated trials have none, so they are more precise than yours at the same size."
    elif any(count.treated + count.control for count in cohort.missing):
        yield "Missing values: only your complete cases are imitated, and no simulated participant is left out."
    if spec.missing.delta:
        yield "The shifts of `missing.delta`: none is applied."


def _unlike_the_data(trial: Trial) -> Iterator[str]:
    if continuous := [endpoint.name for endpoint in trial.endpoints if not endpoint.family.is_latent]:
        yield (
            f"Skewness, ties and unequal spread in {listed(continuous)}: continuous endpoints are simulated as normal, "
            "after any transform, with one variance for both arms."
        )
    if infinite := [each.name for place, each in enumerate(trial.endpoints) if _is_separated(trial, place)]:
        yield (
            f"An empty cell: the observed effect on {listed(infinite)} is infinite on the probit scale, so half a "
            "participant was added to each level in each arm."
        )
    yield "Uncertainty: the estimated correlations and secondary effects are taken as the truth."
