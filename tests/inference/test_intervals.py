"""Intervals, p-values, and what becomes of draws that fail."""

import numpy as np
import pytest
from scipy import stats
from trials import codes_of, factor_trial, rows_of, run_analysis

from jointfx.inference.intervals import limit_errors, percentile
from jointfx.models.trial_models import JointModels


@pytest.mark.parametrize("draws", [39, 200, 999])
def test_the_p_value_agrees_with_the_percentile_interval(draws):
    rng = np.random.default_rng(draws)
    for _ in range(300):
        found = percentile(rng.normal(rng.uniform(-3, 3), size=draws).round(1), 0.95)
        assert (found.low > 0 or found.high < 0) == (found.p_value <= 0.05)


def test_infinite_draws_stay_and_undefined_ones_count_in_both_tails():
    draws = np.arange(1.0, 200.0)
    assert (percentile(draws, 0.95).low, percentile(draws, 0.95).high) == (5, 195)
    draws[100:103], draws[103:105] = np.inf, np.nan
    assert (percentile(draws, 0.95).low, percentile(draws, 0.95).high) == (3, np.inf)
    assert percentile(np.full(100, np.inf), 0.95) is None


def test_the_monte_carlo_error_of_a_limit_is_its_sd_over_runs():
    runs = np.random.default_rng(0).normal(size=(300, 4000))
    stated = np.mean([np.diff(limit_errors(run, 0.95)[1])[0] / 2 for run in runs])
    assert stated == pytest.approx(np.std([percentile(run, 0.95).high for run in runs]), rel=0.12)


def test_the_saturated_row_is_welchs_and_the_bootstrap_agrees_with_the_sandwich():
    trial = factor_trial("ccc", n=900).rows(np.flatnonzero(np.arange(900) % 6 != 0))
    results = run_analysis(trial, bootstrap={"draws": 4000})
    rows, (control, treated) = rows_of(results, "mean_difference"), (trial.outcomes[trial.arm == a, 0] for a in (0, 1))
    plain, welch = rows["saturated"], stats.ttest_ind(treated, control, equal_var=False)
    assert plain["estimate"] / plain["std_error"] == pytest.approx(welch.statistic)
    assert (plain["mean_control"], plain["mean_treated"]) == pytest.approx((control.mean(), treated.mean()))
    sandwich = results["analyses"][0]["diagnostics"]["sems"][0]["std_error_sandwich"]["mean_difference"]
    assert rows["sem"]["std_error"] == pytest.approx(sandwich, rel=0.05)


def test_without_draws_only_the_models_have_intervals():
    rows = rows_of(run_analysis(factor_trial("bcc"), bootstrap={"draws": 0}), "risk_difference")
    assert [row["interval"] for row in rows.values()] == ["wald", "wald", None, None]
    assert rows["sem"]["std_error"] == rows["sem"]["std_error_model"]


@pytest.mark.parametrize(("failures", "has_interval"), [(2, True), (3, False)])
def test_failed_draws_are_counted_and_over_one_percent_withhold_the_interval(monkeypatch, failures, has_interval):
    working = JointModels.log_likelihood_ratios
    monkeypatch.setattr(
        JointModels, "log_likelihood_ratios", lambda *given: np.append([np.nan] * failures, working(*given)[failures:])
    )
    results = run_analysis(factor_trial("ccc"))
    rows = rows_of(results, "mean_difference")
    assert results["analyses"][0]["bootstrap"]["failed"] == failures
    assert "failed_draws" in codes_of(results)
    assert (rows["bic"]["conf_low"] is not None) == has_interval == ("interval_withheld" not in codes_of(results))
    assert rows["super_learner"]["conf_low"] is not None
