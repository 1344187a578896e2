"""The saturated tests where events, or those still at risk, are few; and the degrees of freedom of sandwiches."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats
from trials import designed, endpoints_of, factor_trial

from jointfx.core.estimands import ESTIMANDS
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial, Variable
from jointfx.estimators.averages.super_learner import SuperLearnerOptions
from jointfx.estimators.effects import estimate_effects
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.multiplicity import hotelling_test
from jointfx.inference.saturated_tests import saturated_test

SEED = np.random.SeedSequence(0)


def rows(trial, *estimands, **settings):
    return estimate_effects([trial], Settings(estimands, **{"estimators": ("saturated",)} | settings), SEED)


def limits(row):
    return [row.conf_low, row.conf_high, row.p_value]


def timed(arm, times, censored, covariates=None):
    names = () if covariates is None else tuple(Variable(f"x{k}", "continuous") for k in range(covariates.shape[1]))
    return Trial.of(arm, times[:, None], endpoints_of("t"), covariates, names, censored[:, None])


def test_without_censoring_a_few_events_by_the_horizon_are_two_proportions():
    rng, arm = np.random.default_rng(0), np.repeat([0, 1], [30, 70])
    times = rng.exponential(8, 100)
    binary = Trial.of(arm, (times <= 1)[:, None], endpoints_of("b"))
    estimands = "risk_difference", "risk_ratio"
    for time, event in zip(rows(timed(arm, times, times < 0), *estimands), rows(binary, *estimands), strict=True):
        assert limits(time) == pytest.approx(limits(event))
        assert time.interval_method == "score"


def test_with_censoring_the_score_test_has_greenwoods_effective_sizes():
    rng, arm = np.random.default_rng(1), np.repeat([0, 1], 80)
    event, end = rng.exponential(1, 160), rng.uniform(0, 1.15, 160)
    times, censored, risks, sizes = np.minimum(event, end), end < event, [], []
    for own in (arm == 0, arm == 1):
        at_risk = np.array([(times[own] >= t).sum() for t in times[own & ~censored & (times <= 1)]])
        survival = np.prod(1 - 1 / at_risk)
        risks.append(1 - survival)
        sizes.append(survival * (1 - survival) / (survival**2 * np.sum(1 / (at_risk * (at_risk - 1)))))
    pooled, n = np.average(risks, weights=sizes), sum(sizes)
    z = np.diff(risks)[0] / np.sqrt(pooled * (1 - pooled) * np.sum(1 / np.array(sizes)) * n / (n - 1))
    found = rows(timed(arm, times, censored), "risk_difference", "risk_ratio")
    assert [row.p_value for row in found] == pytest.approx([2 * stats.norm.sf(abs(z))] * 2)


def test_a_small_hazard_ratio_refers_the_log_rank_statistic_to_students_t():
    times, arm = np.random.default_rng(2).exponential(size=24), np.arange(24) % 2
    trial = timed(arm, times, times < 0)
    test = saturated_test(FittedTrial([trial], Settings(("hazard_ratio",))), ESTIMANDS["hazard_ratio"])
    statistic = stats.logrank(times[arm == 1], times[arm == 0]).statistic
    assert 11 <= test.pooled.degrees_of_freedom <= 22
    assert test.interval.p_value == pytest.approx(2 * stats.t.sf(abs(statistic), test.pooled.degrees_of_freedom))


def test_a_restricted_mean_sees_the_uncertainty_of_an_arm_without_events():
    """No event among 20 allows a risk of 16%, and those could lose most of the time."""
    arm, times = np.repeat([0, 1], [20, 200]), np.full(220, 2.0)
    times[20:50] = np.linspace(0.02, 0.98, 30)
    (row,) = rows(timed(arm, times, times > 1), "rmst_difference")
    assert row.estimate == pytest.approx(-0.075)
    assert row.conf_low < row.estimate < 0 < row.conf_high < 0.16 - 0.075


def test_a_horizon_before_the_first_event_has_no_interval_without_width():
    trial = factor_trial("tcc", n=80)
    trial = replace(trial, endpoints=(replace(trial.endpoints[0], horizon=1e-3), *trial.endpoints[1:]))
    estimators = ("saturated", "guarded", "sem", "bic", "super_learner", "fic", "bayes")
    found = rows(
        trial,
        "risk_difference",
        "rmst_difference",
        estimators=estimators,
        draws=50,
        options=(SuperLearnerOptions(repeats=2),),
    )
    assert all(row.conf_low is None or row.conf_high - row.conf_low > 1e-6 for row in found)
    assert found[0].conf_high == pytest.approx(stats.binomtest(0, 40).proportion_ci(method="wilson").high, rel=0.02)


@pytest.mark.parametrize("covariates", [0, 1])
def test_an_arm_of_clusters_without_events_has_one_test_for_every_contrast(covariates):
    trial = factor_trial("b", n=240, covariates=covariates, risk=0.1)
    trial.outcomes[trial.arm == 1] = 0
    trial = designed(trial, labels=np.arange(240) % 12)
    found = rows(trial, "risk_difference", "risk_ratio", "odds_ratio")
    assert [row.p_value for row in found] == pytest.approx([found[0].p_value] * 3)
    assert found[0].p_value > rows(designed(trial, labels=None), "risk_difference")[0].p_value
    assert found[1].conf_low == 0 < found[1].conf_high < np.inf


def test_clusters_have_imbens_and_kolesars_degrees_of_freedom():
    rng = np.random.default_rng(3)
    labels = np.repeat(np.arange(12), [40, 3, 5, 4, 6, 5] * 2)
    arm, x = 1 * (labels >= 6), rng.normal(size=len(labels))
    y = x + rng.normal(size=12)[labels] + rng.normal(size=len(labels))
    design, same = np.column_stack([np.ones(len(y)), x, arm]), labels[:, None] == labels
    maker = np.eye(len(y)) - design @ np.linalg.pinv(design)
    weights, residuals = linalg.inv(linalg.sqrtm(maker * same)) @ np.linalg.pinv(design)[2], maker @ y
    covariance = np.mean(np.outer(residuals, residuals)[same & ~np.eye(len(y), dtype=bool)])
    working = np.where(np.eye(len(y)), np.mean(residuals**2), covariance * same)
    terms = maker @ (weights[:, None] * np.eye(12)[labels])
    eigenvalues = np.linalg.eigvalsh(terms.T @ working @ terms)
    trial = Trial.of(arm, y[:, None], endpoints_of("c"), x[:, None], (Variable("x", "continuous"),))
    (row,) = rows(designed(trial, labels=labels), "mean_difference")
    critical = stats.t.ppf(0.975, eigenvalues.sum() ** 2 / (eigenvalues**2).sum())
    assert covariance > 0
    assert row.conf_high - row.estimate == pytest.approx(critical * row.std_error)


def test_an_adjusted_time_has_the_leverages_of_a_regression_in_each_arm():
    """Uncensored, the restricted mean is Lin's estimate. Its variance also has that of the covariates' means."""
    rng, arm = np.random.default_rng(4), np.repeat([0, 1], [25, 175])
    x, times = rng.normal(size=(200, 10)), rng.exponential(size=200)
    centred = np.column_stack([np.ones(200), x - x.mean(axis=0)])
    design = np.hstack([centred * (arm == each)[:, None] for each in (0, 1)])
    inverse, y = np.linalg.pinv(design), np.minimum(times, 1)
    weights, leverage = inverse[11] - inverse[0], np.diag(design @ inverse)
    modified = centred[:, 1:] @ (inverse[12:] - inverse[1:11]) @ y
    modified -= np.array([modified[arm == each].mean() for each in (0, 1)])[arm]
    terms = weights * (y - design @ inverse @ y) + abs(weights) * np.bincount(arm)[arm] * modified / 200
    (row,) = rows(timed(arm, times, times < 0, x), "rmst_difference")
    assert row.estimate == pytest.approx(weights @ y)
    assert row.std_error == pytest.approx(np.sqrt(np.sum(terms**2 / (1 - leverage))), rel=0.01)


def test_hotellings_test_is_the_repeated_measures_one():
    """Wilks's lambda of the successive differences gives the same exact F."""
    sample = np.random.default_rng(5).normal(size=(9, 4)) + np.array([0, 0.5, 0, 1])
    differences = np.diff(sample, axis=1)
    wilks = np.linalg.det(8 * np.cov(differences.T)) / np.linalg.det(differences.T @ differences)
    test = hotelling_test(sample.mean(axis=0), np.cov(sample.T) / 9, 8)
    assert test.p_value == pytest.approx(stats.beta.cdf(wilks, 6 / 2, 3 / 2))
