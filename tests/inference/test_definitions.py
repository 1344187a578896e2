"""Reported weights and intervals against their definitions in docs/methods.md, computed without jointfx."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from trials import factor_trial, rows_of, run_analysis

NO_DRAWS = {"draws": 0}


@pytest.mark.parametrize(("types", "estimand"), [("ccc", "mean_difference"), ("bcc", "risk_difference")])
@pytest.mark.parametrize("covariates", [0, 1])
def test_the_bic_weight(types, estimand, covariates):
    trial = factor_trial(types, covariates=covariates, direct=np.array([0.5, 0, 0]))
    results = run_analysis(trial, estimators=["sem", "bic"], bootstrap=NO_DRAWS)
    sem, saturated = (results["analyses"][0]["models"][name] for name in ("sem", "saturated"))
    for fit in (sem, saturated):
        assert fit["bic"] == pytest.approx(fit["n_parameters"] * np.log(trial.n) - 2 * fit["log_likelihood"])
    weight, rows = 1 / (1 + np.exp((sem["bic"] - saturated["bic"]) / 2)), rows_of(results, estimand)
    assert 0.02 < weight < 0.98  # at either limit a wrong formula could pass
    assert rows["bic"]["weight_sem"] == pytest.approx(weight)
    average = weight * rows["sem"]["estimate"] + (1 - weight) * rows["saturated"]["estimate"]
    assert rows["bic"]["estimate"] == pytest.approx(average)


def test_the_bic_weights_of_candidates_score_each_against_its_own_saturated_model():
    trial = factor_trial("cccc", direct=np.array([0.5, 0, 0, -0.1]))
    candidates = {"two": ["y1", "y2"], "three": ["y1", "y2", "y3"]}
    results = run_analysis(trial, candidates=candidates, estimators=["sem", "bic"], bootstrap=NO_DRAWS)
    pairs = [results["analyses"][0]["models"]["candidates"][name] for name in candidates]
    odds = np.array([1, *(np.exp((pair["saturated"]["bic"] - pair["sem"]["bic"]) / 2) for pair in pairs)])
    weights, rows = odds / odds.sum(), rows_of(results, "mean_difference")
    assert weights.min() > 0.01
    assert rows["bic"]["weight_sem"] == pytest.approx(1 - weights[0])
    estimates = [rows[name]["estimate"] for name in ("saturated", "sem[two]", "sem[three]")]
    assert rows["bic"]["estimate"] == pytest.approx(weights @ estimates)


def test_percentile_limits_and_p_values_pool_the_draws_of_all_imputations(tmp_path):
    trial = factor_trial("bcc", gamma=0.25, seed=1)
    trial.outcomes[:60, 0] = np.nan
    settings = {"missing": {"imputations": 3}, "bootstrap": {"draws": 93, "save": True}, "confidence": 0.9}
    results = run_analysis(trial, to=tmp_path, estimands=["risk_difference", "risk_ratio"], **settings)
    draws = pd.read_csv(tmp_path / "draws.csv")
    assert draws.groupby(["estimand", "imputation"]).size().tolist() == [93] * 6
    rank = 14  # (3 * 93 + 1) * 0.05
    for estimand, no_effect in (("risk_difference", 0), ("risk_ratio", 1)):
        for estimator in ("sem", "bic", "super_learner"):
            row = rows_of(results, estimand)[estimator]
            pooled = np.sort(draws.loc[draws["estimand"] == estimand, estimator])
            beyond = min((pooled <= no_effect).sum(), (pooled >= no_effect).sum())
            assert beyond > 0
            assert (row["conf_low"], row["conf_high"]) == pytest.approx((pooled[rank - 1], pooled[-rank]), rel=1e-12)
            assert row["p_value"] == pytest.approx(2 * (beyond + 1) / (len(pooled) + 1), rel=1e-12)


def logistic_coefficients(design, events):
    coefficients = np.zeros(design.shape[1])
    for _ in range(20):
        risks = special.expit(design @ coefficients)
        coefficients += np.linalg.solve(design.T * risks * (1 - risks) @ design, design.T @ (events - risks))
    return coefficients


def sem_moments(parameters, arm, covariate):
    """Of a latent primary endpoint, whose residual variance is 1, and two continuous ones."""
    nu, loadings, slopes, (gamma, *log_theta) = parameters.reshape(4, 3)
    means = nu + np.outer(gamma * arm, loadings) + np.outer(covariate, slopes)
    return means, np.outer(loadings, loadings) + np.diag(np.exp([0, *log_theta]))


def sem_deviance(parameters, arm, covariate, outcomes):
    """The secondary endpoints' normal density, times the primary one's probit given them."""
    means, covariance = sem_moments(parameters, arm, covariate)
    residuals, precision = outcomes[:, 1:] - means[:, 1:], np.linalg.inv(covariance[1:, 1:])
    regression = precision @ covariance[1:, 0]
    index = (means[:, 0] + residuals @ regression) / np.sqrt(covariance[0, 0] - covariance[0, 1:] @ regression)
    normal = (residuals @ precision * residuals).sum() - len(arm) * np.log(np.linalg.det(precision))
    return normal - 2 * special.log_ndtr((2 * outcomes[:, 0] - 1) * index).sum()


def test_super_learners_weight_for_a_binary_endpoint_with_a_covariate():
    """With a fold for each participant there is only one split."""
    trial = factor_trial("bcc", n=60, covariates=1, gamma=1.0, direct=np.array([0.5, 0, 0]))
    data = (trial.arm, trial.covariate_values[:, 0], trial.outcomes)
    whole = optimize.minimize(sem_deviance, np.array([0, 3, 3, 1, 1, 1, 0, 0, 0, 1, 0.5, 0.5]), data)
    warm = {"hess_inv0": (whole.hess_inv + whole.hess_inv.T) / 2, "gtol": 1e-3}
    design, events = np.column_stack([np.ones(trial.n), *data[:2]]), trial.outcomes[:, 0]

    residuals, gaps = np.empty((2, trial.n))
    for held_out in range(trial.n):
        kept = np.arange(trial.n) != held_out
        logistic = logistic_coefficients(design[kept], events[kept])
        sem = optimize.minimize(sem_deviance, whole.x, tuple(column[kept] for column in data), options=warm).x
        in_that_arm = design[kept]
        in_that_arm[:, 1] = trial.arm[held_out]
        means, covariance = sem_moments(sem, in_that_arm[:, 1], in_that_arm[:, 2])
        sem_risk = special.ndtr(means[:, 0] / np.sqrt(covariance[0, 0])).mean()
        gaps[held_out] = sem_risk - special.expit(in_that_arm @ logistic).mean()
        residuals[held_out] = events[held_out] - special.expit(design[held_out] @ logistic)
    weight = residuals @ gaps / (gaps @ gaps)
    assert 0.1 < weight < 0.9

    results = run_analysis(trial, bootstrap=NO_DRAWS, super_learner={"folds": trial.n, "repeats": 1})
    rows = rows_of(results, "risk_difference")
    assert rows["super_learner"]["weight_sem"] == pytest.approx(weight, abs=1e-3)
    average = weight * rows["sem"]["estimate"] + (1 - weight) * rows["saturated"]["estimate"]
    assert rows["super_learner"]["estimate"] == pytest.approx(average, abs=1e-4)
