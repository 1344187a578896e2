"""The diagnostics against direct calculation, and the warnings where they are due and only there."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from trials import codes_of, factor_trial, rows_of, run_analysis

SURROGATES_ONLY = {"n": 600, "gamma": 0.0, "direct": np.array([0.0, 0.6, 0.6])}


def diagnostics_of(results):
    return results["analyses"][0]["diagnostics"]["sems"][0]


def test_a_sem_that_holds_draws_no_warning():
    assert codes_of(run_analysis(factor_trial("ccc", n=600))) == set()


def test_effects_on_the_secondary_endpoints_alone_draw_all_three():
    results = run_analysis(factor_trial("ccc", **SURROGATES_ONLY))
    assert {"sem_misfit", "estimates_disagree", "only_borrowing_excludes_no_effect"} <= codes_of(results)
    rows, (gap,) = rows_of(results, "mean_difference"), diagnostics_of(results)["gaps"]
    assert (
        0 < gap["conf_low"] < gap["estimate"] == pytest.approx(rows["sem"]["estimate"] - rows["saturated"]["estimate"])
    )


def test_each_figure_follows_from_the_data_and_the_parameters():
    trial = factor_trial("cccc")
    results = run_analysis(trial)
    found, models = diagnostics_of(results), results["analyses"][0]["models"]
    statistic = 2 * (models["saturated"]["log_likelihood"] - models["sem"]["log_likelihood"])
    assert list(found["fit_test"].values()) == pytest.approx([statistic, 5, stats.chi2.sf(statistic, 5), None])

    parameters = models["sem"]["parameters"]
    nu, loadings, theta = (np.array(list(parameters[name].values())) for name in ("nu", "lambda", "theta"))
    residuals = trial.outcomes - nu - parameters["gamma"] * np.outer(trial.arm, loadings)
    covariance = np.diag(theta) + np.outer(loadings, loadings)
    assert stats.multivariate_normal(cov=covariance).logpdf(residuals).sum() == pytest.approx(
        models["sem"]["log_likelihood"]
    )

    means = np.array([trial.outcomes[trial.arm == arm].mean(axis=0) for arm in (0, 1)])
    standardized, pairs = loadings / np.sqrt(np.diag(covariance)), np.triu_indices(4, 1)
    for table, field, expected in (
        ("endpoints", "observed_effect", means[1] - means[0]),
        ("endpoints", "sem_effect", parameters["gamma"] * loadings),
        ("endpoints", "standardized_loading", standardized),
        ("correlations", "observed", np.corrcoef((trial.outcomes - means[trial.arm]).T)[pairs]),
        ("correlations", "fitted", np.outer(standardized, standardized)[pairs]),
    ):
        assert [row[field] for row in found[table]] == pytest.approx(expected), field


@pytest.mark.parametrize("types", ["cccc", "cccb", "cbco", "cbbb"])
def test_an_omission_is_the_analysis_of_the_other_endpoints(types):
    trial, no_draws = factor_trial(types, covariates=1), {"bootstrap": {"draws": 0}, "estimators": ["sem"]}
    found = diagnostics_of(run_analysis(trial, **no_draws))
    without = run_analysis(replace(trial, outcomes=trial.outcomes[:, :3], endpoints=trial.endpoints[:3]), **no_draws)
    rows, sandwich = rows_of(without, "mean_difference"), diagnostics_of(without)["std_error_sandwich"]
    ess = trial.n * (rows["saturated"]["std_error"] / sandwich["mean_difference"]) ** 2
    assert [each["without"] for each in found["omissions"]] == [None, "y1", "y2", "y3"]
    last = found["omissions"][-1]
    assert (last["estimate"], last["ess"]) == pytest.approx((rows["sem"]["estimate"], ess), rel=1e-4)


def test_observed_correlations_of_categorical_endpoints_are_on_the_latent_scale():
    trial = factor_trial("boc", n=20_000, loadings=[0.5, 0.7, 0.9])
    found = diagnostics_of(run_analysis(trial, bootstrap={"draws": 0}, estimators=["sem"]))
    assert [pair["observed"] for pair in found["correlations"]] == pytest.approx([0.35, 0.45, 0.63], abs=0.02)


def test_a_boundary_is_explained():
    trial = factor_trial("ccc", loadings=[0.1, 0.1, 0.1])
    trial.outcomes[:, 1] += trial.outcomes[:, 0] + trial.outcomes[:, 2]
    results = run_analysis(trial)
    sem = results["analyses"][0]["models"]["sem"]
    assert (sem["at_boundary"], sem["parameters"]["theta"]["y1"]) == (True, 0)
    assert '"y1" itself' in diagnostics_of(results)["boundaries"][0]
    assert "boundary_fit" in codes_of(results)


def with_holes(trial, seed):
    outcomes = np.where(np.random.default_rng(seed).random(trial.outcomes.shape) < [0.3, 0, 0], np.nan, trial.outcomes)
    return replace(trial, outcomes=outcomes)


@pytest.mark.slow
def test_the_fit_test_keeps_its_level_and_its_power_with_few_imputations():
    def p_value(trial, seed):
        settings = {"bootstrap": {"draws": 0}, "estimators": ["sem"], "missing": {"imputations": 5}, "seed": seed}
        return diagnostics_of(run_analysis(with_holes(trial, seed), **settings))["fit_test"]["p_value"]

    assert stats.kstest([p_value(factor_trial("ccc", seed=seed), seed) for seed in range(60)], "uniform").pvalue > 0.01
    assert max(p_value(factor_trial("ccc", seed=seed, **SURROGATES_ONLY), seed) for seed in range(5)) < 0.05


def test_a_shift_with_nothing_to_shift_is_warned_of():
    trial = factor_trial("ccc")
    assert "nothing_to_shift" in codes_of(run_analysis(trial, missing={"delta": [1]}))
    trial.outcomes[np.flatnonzero(trial.arm == 0)[:5], 0] = np.nan
    assert "nothing_to_shift" in codes_of(run_analysis(trial, missing={"delta": [1], "imputations": 2}))


def test_saved_draws_are_those_behind_the_interval(tmp_path):
    results = run_analysis(
        factor_trial("bcc"), estimands=["odds_ratio"], bootstrap={"draws": 199, "save": True}, to=tmp_path
    )
    draws, row = np.genfromtxt(tmp_path / "draws.csv", delimiter=",", names=True), rows_of(results, "odds_ratio")["bic"]
    assert np.sort(draws["bic"])[[4, -5]] == pytest.approx([row["conf_low"], row["conf_high"]])
