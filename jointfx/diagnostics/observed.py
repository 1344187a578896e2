"""A trial endpoint by endpoint and pair by pair: what the SEM is compared with, and what `stress` imitates."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from jointfx.core.errors import RunError
from jointfx.core.estimands import ESTIMANDS
from jointfx.core.trial import Trial
from jointfx.models.layout import EXACT
from jointfx.models.outcome import Outcome
from jointfx.models.parameters import within_arm
from jointfx.models.sample import Sample
from jointfx.models.saturated import Saturated, nearest_valid
from jointfx.models.sem import Sem
from jointfx.models.univariate import Univariate


@dataclass(frozen=True, eq=False)
class Description:
    """By endpoint. A categorical endpoint is described by its latent variable, which has mean 0 and SD 1."""

    effects: np.ndarray  # in within-arm SDs
    sem_effects: np.ndarray
    correlation: np.ndarray  # within arm
    control_means: np.ndarray
    sds: np.ndarray
    thresholds: tuple[np.ndarray, ...]  # between the levels that occur


def observed_effect(sample: Sample, endpoint: int) -> float:
    """The plain mean difference or probit coefficient."""
    outcome = Outcome(sample, endpoint)
    fit = Univariate(outcome).fit(sample.whole, outcome.tally(sample.whole.weights), EXACT, with_probit=True)
    return float(ESTIMANDS[outcome.family.effect_scale].contrast(fit.arms)[0]) if fit.converged[0] else np.nan


def observed_correlations(sample: Sample) -> np.ndarray:
    """Given arm and covariates, from the saturated model of each pair: Pearson, polyserial or polychoric."""
    correlation = np.eye(len(sample.levels))
    for j, k in combinations(range(len(sample.levels)), 2):
        pair = Saturated(sample, (j, k))
        fits = pair.fit_whole().fits
        correlation[j, k] = correlation[k, j] = (
            within_arm(pair.correlation(fits))[0, 1] if fits.converged[0] else np.nan
        )
    return correlation


def describe_trial(trial: Trial) -> Description:
    """Of a complete trial, ignoring its covariates."""
    sample = Sample.of(Trial.of(trial.arm, trial.outcomes, trial.endpoints))
    endpoints = range(len(trial.endpoints))
    sem = Sem(sample, endpoints)
    fit, correlation = sem.fit_whole(), observed_correlations(sample)
    if not (fit.converged[0] and np.isfinite(correlation).all()):
        raise RunError("The models could not be fitted to these data. Run `jointfx analyze` to see its warnings.")
    effects, means, sds, thresholds = zip(*(_describe_endpoint(sample, j) for j in endpoints), strict=True)
    sem_effects = np.array([sem.regression(sample.whole, fit.parameters, j).effect[0] for j in endpoints]) / sds
    return Description(
        np.array(effects), sem_effects, nearest_valid(correlation), np.array(means), np.array(sds), thresholds
    )


def _describe_endpoint(sample: Sample, endpoint: int) -> tuple[float, float, float, np.ndarray]:
    outcome, whole = Outcome(sample, endpoint), sample.whole
    univariate, tally = Univariate(outcome), outcome.tally(whole.weights)
    if not outcome.family.is_latent:
        means = tally.distributions[0, :, 0]
        sd = float(np.std(outcome.values[:, 0] - means[sample.arm]))
        return (means[1] - means[0]) / sd, means[0], sd, np.empty(0)
    regression = univariate.ordered(
        "probit", whole, univariate.fit(whole, tally, EXACT, with_probit=True).coefficients["probit"]
    )
    thresholds = regression.thresholds[0, np.flatnonzero(tally.present[0])[:-1]] - regression.baseline[0, 0]
    return regression.effect[0], 0.0, 1.0, thresholds
