"""Summaries and sample sizes, from replicates whose answer is known."""

import numpy as np
import pytest
from scipy import stats

from jointfx.results.simulation import Performance
from jointfx.simulation.summary import KEPT, sample_sizes, summarize
from jointfx.simulation.tabulate import planning_warnings

Z = stats.norm.ppf(0.975)


def z_tests(estimates, std_error):
    p_values, ones = 2 * stats.norm.sf(np.abs(estimates) / std_error), np.ones(len(estimates))
    return np.column_stack(
        [estimates, std_error * ones, estimates - Z * std_error, estimates + Z * std_error, p_values, ones]
    ).view(KEPT)[:, 0]


def performance(n, estimates, truth=0.25):
    figures = summarize(z_tests(estimates, 2 / np.sqrt(n)), "mean_difference", truth, 0.95)
    key = {"scenario": "s", "family": "s", "parameter": None, "value": None, "estimator": "sem"}
    return Performance(n=n, estimand="mean_difference", **key, **figures)


def exact_curve(sizes, centre=0.25, truth=0.25):
    quantiles = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    return [performance(n, centre + 2 / np.sqrt(n) * quantiles, truth) for n in sizes]


def test_figures_of_a_biased_z_test():
    (row,) = exact_curve([400], centre=0.25, truth=0.15)
    assert (row.bias, row.sd, row.rmse) == pytest.approx((0.1, 0.1, 0.1 * np.sqrt(2)), rel=1e-3)
    assert row.coverage == row.coverage_wald == pytest.approx(stats.norm.cdf(Z - 1) - stats.norm.cdf(-Z - 1), abs=1e-4)
    assert row.rejection_rate == row.rejection_rate_wald == pytest.approx(stats.norm.cdf(2.5 - Z), abs=1e-4)


def test_monte_carlo_errors_are_the_spread_over_reruns():
    rng = np.random.default_rng(1)
    reruns = [[performance(n, rng.normal(0.25, 2 / np.sqrt(n), 500)) for n in (300, 800)] for _ in range(400)]
    rows, plans = [curve[0] for curve in reruns], [sample_sizes(curve, 0.8)[0] for curve in reruns]
    for records, name in [(rows, "bias"), (rows, "rmse"), (rows, "coverage"), (rows, "power"), (plans, "n")]:
        stated = np.mean([getattr(record, f"{name}_mcse") for record in records])
        assert stated == pytest.approx(np.std([getattr(record, name) for record in records]), rel=0.12), name


def test_ratios_are_on_the_log_scale_and_every_trial_is_counted():
    nan, inf = np.nan, np.inf
    replicates = np.array(
        [
            [4, 0.5, 1.5, 9, 0.01, 1],
            [1, 0.5, 0.4, 1.9, 1, 0],
            [inf, nan, 1.2, inf, nan, 1],
            [0, nan, nan, nan, nan, 0],
            [nan] * 6,
        ]
    )
    figures = summarize(replicates.view(KEPT)[:, 0], "risk_ratio", 2, 0.95)
    assert (figures["scale"], figures["bias"], figures["rmse"]) == ("log", 0, pytest.approx(np.log(2)))
    assert [figures[name] for name in ("failed", "infinite", "without_interval", "without_std_error")] == [1, 2, 2, 3]
    assert [figures[name] for name in ("coverage", "rejection_rate", "rejection_rate_wald")] == [0.4, 0.4, 0.2]


def test_the_size_found_is_the_textbook_one():
    (found,) = sample_sizes(exact_curve([1000, 100, 300]), 0.8)
    assert found.status == "found"
    assert found.n == pytest.approx(4 * (Z + stats.norm.ppf(0.8)) ** 2 / 0.25**2, abs=1)


@pytest.mark.parametrize(
    ("curve", "status", "n"),
    [
        (exact_curve([100, 200]), "more_than", 200),
        (exact_curve([900, 2000]), "at_most", 900),
        (exact_curve([900, 2000], truth=0), "no_effect", None),
        (exact_curve([900, 2000], truth=-0.25), "more_than", 2000),  # finding the wrong sign is not power
        (exact_curve([600]) + exact_curve([900], centre=0.1), "more_than", 900),  # nor is power that is lost again
    ],
)
def test_no_size_is_extrapolated(curve, status, n):
    (found,) = sample_sizes(curve, 0.8)
    assert (found.status, found.n) == (status, n)
    codes = [notice.code for notice in planning_warnings([found], curve, 0.95)]
    assert codes == ([] if n is None else ["target_outside_sizes"])


def test_power_that_comes_from_bias_is_warned_of():
    curve = exact_curve([100, 400], centre=0.4)
    assert [notice.code for notice in planning_warnings(sample_sizes(curve, 0.8), curve, 0.95)] == [
        "power_with_low_coverage"
    ]
