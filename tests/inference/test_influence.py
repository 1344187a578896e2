"""Influence functions against refits with one row's weight nudged."""

from dataclasses import replace

import numpy as np
import pytest
from trials import factor_trial

from jointfx.core.estimands import ESTIMANDS, estimands_for
from jointfx.core.settings import Settings
from jointfx.core.trial import Variable
from jointfx.models.layout import EXACT
from jointfx.models.trial_models import TrialModels

NUDGE = 0.02


@pytest.mark.parametrize("types", ["ccc", "bcc", "occ", "cbo", "bob", "ctc", "cbbc", "bbbb"])
@pytest.mark.parametrize("covariates", [0, 2])
def test_influence_is_the_derivative_in_a_rows_weight(types, covariates):
    trial = factor_trial(types, n=100, covariates=covariates, direct=0.4 * np.eye(len(types))[1])
    estimands = estimands_for(trial.endpoints[0].family)
    models = TrialModels(trial, Settings(estimands))
    sem, start = models.joint[0].sem, models.joint[0].sem_fit.parameters

    def refit(weights):
        batch = models.sample.weighted(weights)
        fits = sem.layout.fit(sem.objective(), batch, np.tile(start, (len(batch), 1, 1)), EXACT)
        tally = models.outcome.arm_sums(weights)
        univariate = models.univariate.fit(batch, tally, models.estimands, EXACT)
        refitted = models.completed(batch, tally, univariate, [fits], is_exact=True)
        return np.stack([refitted.contrasts(ESTIMANDS[name]) for name in estimands], axis=1)

    slopes = (refit(1 + NUDGE * np.eye(trial.n)) - refit(1 - NUDGE * np.eye(trial.n))) / (2 * NUDGE)
    for arm in (0, 1):
        slopes[trial.arm == arm] -= slopes[trial.arm == arm].mean(axis=0)
    found = np.transpose([[by_model[name].rows[0] for name in estimands] for by_model in models.original_influences])
    np.testing.assert_allclose(found, slopes, atol=2e-3 * np.abs(slopes).max(axis=0).min())


@pytest.mark.parametrize("types", ["occ", "coc", "obc"])
def test_influence_in_a_draw_that_lacks_a_level_of_an_endpoint_and_of_a_covariate(types):
    trial, rng = factor_trial(types, n=400, covariates=1), np.random.default_rng(0)
    site = rng.integers(8, size=trial.n)
    covariates = (*trial.covariates, Variable("site", "categorical", tuple("abcdefgh")))
    trial = replace(trial, covariates=covariates, covariate_values=np.c_[trial.covariate_values, site])
    estimands = estimands_for(trial.endpoints[0].family)
    models = TrialModels(trial, Settings(estimands))
    weights = rng.uniform(0.5, 2, trial.n) * (site != 3) * (trial.outcomes[:, types.index("o")] != 1)
    change = rng.normal(size=(4, trial.n)) * (weights > 0)
    for arm in (0, 1):  # each arm keeps its size
        own = (trial.arm == arm) & (weights > 0)
        change[:, own] -= change[:, own].mean(axis=1, keepdims=True)
    ahead, behind = (models.fit_draws(weights + sign * NUDGE * change, EXACT) for sign in (1, -1))
    influences = models.influences(models.fit_draws(weights[None], EXACT), estimands)
    for name in estimands:
        slopes = (ahead.contrasts(ESTIMANDS[name]) - behind.contrasts(ESTIMANDS[name])) / (2 * NUDGE)
        found = change @ np.transpose([by_model[name].rows[0] for by_model in influences])
        np.testing.assert_allclose(found, slopes, atol=1e-3 * np.abs(slopes).max())


@pytest.mark.parametrize("covariates", [0, 1])
def test_influence_on_the_estimates_of_a_time_to_an_event(covariates):
    """The influence leaves out that the slopes move, which matters only with imbalance. Here there is none."""
    trial = factor_trial("tcc", n=100, covariates=covariates)
    trial.covariate_values[1::2] = trial.covariate_values[::2]
    trial.outcomes[:, 0] = trial.outcomes[:, 0].round(1)
    estimands = estimands_for(trial.endpoints[0].family)
    models = TrialModels(trial, Settings(estimands))
    ahead, behind = (models.fit_draws(1 + sign * NUDGE * np.eye(trial.n), EXACT) for sign in (1, -1))
    for name in estimands:
        slopes = (ahead.contrasts(ESTIMANDS[name]) - behind.contrasts(ESTIMANDS[name])) / (2 * NUDGE)
        for arm in (0, 1):
            slopes[trial.arm == arm] -= slopes[trial.arm == arm].mean(axis=0)
        found = np.transpose([by_model[name].rows[0] for by_model in models.original_influences])
        errors = np.linalg.norm(found - slopes, axis=0) / np.linalg.norm(slopes, axis=0)
        assert (errors < 1e-3).all(), name
