"""Rare events, perfect prediction, thin levels and many endpoints."""

import numpy as np
import pytest
from scipy import special
from trials import codes_of, factor_trial, rows_of, run_analysis

ALL = ["saturated", "sem", "bic", "super_learner", "fic"]
EVENTS = {
    "few_events": lambda y, arm: y[:, 0] > np.sort(y[:, 0])[-6],
    "no_events": lambda y, arm: (y[:, 0] > 4.5) & (arm == 1),
    "perfect_prediction": lambda y, arm: y[:, 1] > 5,
}


def trial_with(code, seed, covariates=0):
    latent, trial = (factor_trial(types, n=99, seed=seed, covariates=covariates) for types in ("ccc", "bcc"))
    trial.outcomes[:, 0] = EVENTS[code](latent.outcomes, latent.arm)
    return trial


@pytest.mark.parametrize("code", EVENTS)
@pytest.mark.parametrize("seed", range(4))
def test_risk_differences_stay_finite_and_no_draw_fails(code, seed):
    results = run_analysis(trial_with(code, seed, covariates=seed % 2), estimators=ALL, bootstrap={"draws": 400})
    assert results["analyses"][0]["bootstrap"]["failed"] == 0
    assert code in codes_of(results)
    for row in results["estimates"]:
        assert -1 < row["conf_low"] <= row["estimate"] <= row["conf_high"] < 1


def test_an_infinite_ratio_has_no_standard_error_and_says_so():
    results = run_analysis(trial_with("no_events", 0), estimands=["risk_ratio", "probit_coefficient"])
    ratios = rows_of(results, "risk_ratio")
    assert (ratios["saturated"]["estimate"], ratios["saturated"]["mean_control"]) == (None, 0)
    assert rows_of(results, "probit_coefficient")["saturated"]["estimate"] is None
    learner = ratios["super_learner"]
    assert (learner["std_error"], learner["conf_high"]) == (None, None)
    assert learner["conf_low"] > 1
    assert {"infinite_estimate", "infinite_draws"} <= codes_of(results)


@pytest.mark.parametrize("types", ["ccc", "bcc", "occ", "cbo"])
def test_levels_that_draws_and_folds_often_lack_are_no_failure(types):
    trial = factor_trial(types, n=90)
    for j in (j for j, letter in enumerate(types) if letter == "o"):
        trial.outcomes[np.flatnonzero(trial.outcomes[:, j] == 1)[1:], j] = 0
    site = np.where(np.arange(90) == 7, "rare", np.where(np.arange(90) < 40, "north", "south"))
    results = run_analysis(trial, ["site"], {"site": site}, estimators=ALL, bootstrap={"draws": 100})
    assert results["analyses"][0]["bootstrap"]["failed"] == 0
    assert all(row["conf_low"] < row["estimate"] < row["conf_high"] for row in results["estimates"])


def test_a_covariate_level_with_only_events_is_predicted_so_under_both_arms():
    trial = factor_trial("bcc", n=150, loadings=[0.95, 0.95, 0.9])
    certain = np.isin(np.arange(150), np.argsort(trial.outcomes[:, 1])[-20:])
    assert trial.outcomes[certain, 0].all()

    def sem_risks(name):
        results = run_analysis(trial, ["site"], {"site": np.where(certain, name, "m")}, bootstrap={"draws": 0})
        row = rows_of(results, "risk_difference")["sem"]
        return results["analyses"][0]["models"]["sem"]["parameters"], [row["mean_control"], row["mean_treated"]]

    (parameters, risks), (_, as_reference_level) = sem_risks("z"), sem_risks("a")
    nu, loading = parameters["nu"]["y0"], parameters["lambda"]["y0"]
    elsewhere = special.ndtr((nu + loading * parameters["gamma"] * np.arange(2)) / np.sqrt(1 + loading**2))
    assert risks == pytest.approx((20 + 130 * elsewhere) / 150, abs=1e-5)
    assert as_reference_level == pytest.approx(risks, abs=1e-4)


def test_separation_by_a_covariate_gives_no_probit_coefficient():
    trial = factor_trial("bcc", n=100, covariates=1)
    trial.outcomes[:, 0] = trial.covariate_values[:, 0] + trial.arm > 0.5
    results = run_analysis(trial, estimands=["probit_coefficient"], bootstrap={"draws": 0})
    assert [row["estimate"] for row in results["estimates"]] == [None] * 4
    assert "separation" in codes_of(results)


def test_a_covariate_that_gives_the_arm_away_leaves_the_saturated_row_without_an_interval():
    trial = factor_trial("ccc")
    site = np.where(np.arange(trial.n) < 2, "both", np.where(trial.arm, "east", "west"))
    results = run_analysis(trial, ["site"], {"site": site}, bootstrap={"draws": 0}, estimators=["saturated"])
    assert (results["estimates"][0]["std_error"], results["estimates"][0]["p_value"]) == (None, None)
    assert "covariates_predict_arm" in codes_of(results)


def test_adjustment_is_warned_of_only_where_it_misleads():
    trial = factor_trial("bcc", n=200, covariates=2)
    assert not codes_of(run_analysis(trial)) & {"many_covariates", "separation", "covariates_predict_arm"}
    assert "many_covariates" in codes_of(run_analysis(trial, ["site"], {"site": [f"s{i // 10}" for i in range(200)]}))
    trial, block = factor_trial("ccc", n=200), {"block": np.repeat(["low", "high"], 100)}
    trial.outcomes[100:, 0] += 4
    assert "strata_not_adjusted" in codes_of(run_analysis(trial, [], block, strata=["block"]))
    assert "strata_not_adjusted" not in codes_of(run_analysis(trial, ["block"], block, strata=["block"]))


def test_a_continuous_endpoint_that_is_constant_in_some_draws():
    trial = factor_trial("ccc", n=60)
    trial.outcomes[:, 2] = np.where(np.arange(60) < 3, trial.outcomes[:, 2], 0.0)
    assert run_analysis(trial, estimators=ALL)["analyses"][0]["bootstrap"]["failed"] == 0


@pytest.mark.slow
def test_twenty_endpoints_leave_out_only_bic_when_nine_are_categorical():
    settings = {"bootstrap": {"draws": 0}, "super_learner": {"repeats": 1, "folds": 2}}
    results = run_analysis(factor_trial("c" * 11 + "b" * 9, n=80), **settings)
    rows, models = rows_of(results, "mean_difference"), results["analyses"][0]["models"]
    assert list(rows) == ["saturated", "sem", "super_learner"]
    assert "bic_left_out" in codes_of(results)
    assert (models["sem"]["converged"], models["saturated"]["log_likelihood"]) == (True, None)
    assert abs(rows["sem"]["estimate"] - 0.55) < 2 * rows["sem"]["std_error"] < 2 * rows["saturated"]["std_error"]


def test_five_categorical_endpoints_warn_of_the_time():
    assert "long_run" in codes_of(run_analysis(factor_trial("bbbbb"), bootstrap={"draws": 0}))
