"""The imputations have the distribution that they should."""

from dataclasses import replace

import numpy as np
import pytest
from imputation.incomplete_trials import full_trial, imputed, with_holes, without_primary
from scipy import optimize, stats

from jointfx.imputation import draw_imputations
from jointfx.imputation.conditionals import fit_ordered_probit

TYPES = ["continuous", "binary", "ordinal"]


def test_a_continuous_value_follows_the_regression_prediction_interval():
    trial = full_trial(np.random.default_rng(1), 30)
    trial.outcomes[0, 1:] = [2.5, 1.5]  # far out, where the slopes' uncertainty counts
    draws = imputed(without_primary(trial, [0]), m=20_000)[:, 0, 0]

    control = trial.outcomes[trial.arm == 0]
    design = np.column_stack([np.ones(len(control)), control[:, 1:]])
    slopes, (squares,), *_ = np.linalg.lstsq(design[1:], control[1:, 0])
    df = len(control) - 4
    leverage = design[0] @ np.linalg.solve(design[1:].T @ design[1:], design[0])
    prediction = stats.t(df, design[0] @ slopes, np.sqrt(squares / df * (1 + leverage)))
    assert leverage > 0.5
    assert stats.kstest(draws, prediction.cdf).statistic < 0.02


@pytest.mark.parametrize("events", [1, 4, 20])
def test_without_predictors_the_imputed_events_are_beta_binomial(events):
    trial = full_trial(np.random.default_rng(2), 160, ["binary"])
    trial.outcomes[trial.arm == 0, 0] = np.arange(80) < events
    counts = imputed(without_primary(trial, np.s_[80::2]), m=8000)[:, 80::2, 0].sum(axis=1)
    expected = stats.betabinom(40, events, 40 - events)
    assert counts.mean() == pytest.approx(expected.mean(), rel=0.05)
    assert counts.std() == pytest.approx(expected.std(), rel=0.05)


def test_the_probit_fit_is_the_posterior_mode():
    rng = np.random.default_rng(3)
    predictors = rng.normal(size=(2, 200, 2))
    codes = np.digitize(rng.normal(predictors[0] @ [1.5, -0.5]), [-1, 0, 2])
    weights, prior_mean = rng.exponential(size=(2, 200)), rng.normal(size=(2, 2))
    found = np.hstack(fit_ordered_probit(predictors, codes, weights, prior_mean, 3.0))

    def loss(parameters, k):
        limits, fitted = np.array([-np.inf, *parameters[2:], np.inf]), predictors[k] @ parameters[:2]
        chances = stats.norm.cdf(limits[codes + 1] - fitted) - stats.norm.cdf(limits[codes] - fitted)
        return 1.5 * np.sum((parameters[:2] - prior_mean[k]) ** 2) - weights[k] @ np.log(np.maximum(chances, 1e-300))

    for k in range(2):
        assert found[k] == pytest.approx(optimize.minimize(loss, [0, 0, -1, 0, 1], (k,)).x, abs=0.01)


@pytest.mark.parametrize("primary", TYPES)
@pytest.mark.parametrize("predictor", [*TYPES, "categorical"])
def test_an_incomplete_auxiliary_removes_the_bias_of_complete_cases(primary, predictor):
    rng = np.random.default_rng(4)
    full = full_trial(rng, 8000, [primary], auxiliaries=[predictor])
    lost = (full.auxiliary_values[:, 0] > 0.5) & (rng.random(full.n) < 0.7)
    trial = without_primary(full, lost)
    trial.auxiliary_values[rng.random(full.n) < 0.05] = np.nan

    truth = full.outcomes.mean()
    assert abs(imputed(trial, m=3).mean() - truth) < 0.2 * abs(np.nanmean(trial.outcomes) - truth)


def test_chained_imputation_keeps_means_and_correlations_of_every_type():
    rng = np.random.default_rng(5)
    full = full_trial(rng, 4000, TYPES, ["categorical", "continuous"], ["ordinal"])
    truth = np.hstack([full.outcomes, full.covariate_values])
    completed = np.vstack(imputed(replace(with_holes(full, rng, 0.3), covariate_values=full.covariate_values), m=3))
    assert completed.mean(axis=0) == pytest.approx(truth.mean(axis=0), abs=0.03)
    assert completed.std(axis=0) == pytest.approx(truth.std(axis=0), abs=0.03)
    assert np.corrcoef(completed.T) == pytest.approx(np.corrcoef(truth.T), abs=0.03)


def imputed_auxiliary(trial):
    """(imputations, n). It is imputed only where an endpoint is missing too."""
    trial.outcomes[-2:, 2] = np.nan
    completed = draw_imputations(trial, 5, np.random.SeedSequence(0)).completed(with_auxiliaries=True)
    return np.array([each.auxiliary_values[:, 0] for each in completed])


def test_the_levels_of_an_unordered_auxiliary_have_no_order():
    trial = full_trial(np.random.default_rng(6), 600, auxiliaries=["categorical"])
    site = trial.auxiliary_values[:, 0].copy()
    trial.outcomes[:, 1] += 10 * np.choose(site.astype(int), [0, 1, -1])
    trial.auxiliary_values[:150] = np.nan
    assert (imputed_auxiliary(trial)[:, :150] == site[:150]).mean() > 0.98


def test_a_numeric_auxiliary_with_two_values_is_imputed_as_one_of_them():
    trial = full_trial(np.random.default_rng(6), 2000, auxiliaries=["continuous"])
    trial.auxiliary_values[:] = np.where(trial.auxiliary_values > 0.5, 2, 1)
    truth = trial.auxiliary_values[:500, 0].copy()
    trial.auxiliary_values[:500] = np.nan
    draws = imputed_auxiliary(trial)[:, :500]
    assert set(draws.flat) == {1, 2}
    assert np.corrcoef(draws.mean(axis=0), truth)[0, 1] > 0.5


@pytest.mark.slow
def test_a_rare_risk_is_not_inflated_in_small_trials():
    rng = np.random.default_rng(7)
    errors = []
    for seed in range(300):
        full = full_trial(rng, 99)
        full.outcomes[:, 0] = full.outcomes[:, 0] > 1.7
        full = replace(full, endpoints=(replace(full.endpoints[0], type="binary"), *full.endpoints[1:]))
        trial = without_primary(full, rng.random(99) < 0.25)
        errors.append(imputed(trial, m=5, seed=seed)[:, :, 0].mean() - full.outcomes[:, 0].mean())
    assert abs(np.mean(errors)) < 0.004  # of a risk near 0.075


def test_a_skewed_primary_endpoint_is_imputed_with_the_spread_of_its_like():
    """Its errors grow with its mean, and only those with a high predictor lack it."""
    rng = np.random.default_rng(7)
    trial = full_trial(rng, 4000)
    trial.outcomes[:, 1] = rng.uniform(0.1, 3, 4000)
    trial.outcomes[:, 0] = truth = trial.outcomes[:, 1] * rng.exponential(size=4000)
    lost = (trial.outcomes[:, 1] > 2.5) & (rng.random(4000) < 0.5)
    trial.outcomes[lost, 0] = np.nan
    draws = imputed(trial)[:, lost, 0]
    assert (draws.mean(), draws.std()) == pytest.approx((truth[lost].mean(), truth[lost].std()), rel=0.15)
