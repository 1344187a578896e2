"""What `guarded` rests on beyond a plain trial: its covariances, the skewness, and one answer for every contrast."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from trials import awkward_trial, codes_of, designed, factor_trial, run_analysis

from jointfx.core.estimands import ESTIMANDS
from jointfx.core.settings import Settings
from jointfx.estimators.effects import estimate_effects, estimate_rows
from jointfx.estimators.guarded.working_models import FirstSem, move
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.saturated_tests import saturated_test

MEAN = Settings(("mean_difference",), ("saturated", "guarded"))
N = 20_000


def stratified():
    """The strata's means of the primary and the secondary endpoints run opposite ways."""
    trial, strata = factor_trial("ccc", n=N, gamma=0, seed=1), np.arange(N) // 2 % 10
    return [designed(replace(trial, outcomes=trial.outcomes + np.outer(strata, [0.4, -0.1, -0.1])), strata=strata)]


def clustered():
    """Only the primary endpoint has a cluster effect."""
    trial, labels = factor_trial("ccc", n=N, gamma=0, seed=2), np.arange(N) % 1000
    effects = np.random.default_rng(0).normal(size=1000)[labels]
    return [designed(replace(trial, outcomes=trial.outcomes + np.outer(effects, [0.8, 0, 0])), labels=labels)]


def imputed():
    """Only the secondary endpoints differ between the data sets."""
    trial = factor_trial("ccc", n=N, gamma=0, seed=3)
    return [replace(trial, outcomes=trial.outcomes + np.outer(trial.arm, [0, 1, 1]) * by) for by in (-0.03, 0, 0.03)]


def design_covariance(models):
    trial = models.trial
    frame = pd.DataFrame([each["mean_difference"].rows[0] for each in models.original_influences]).T
    units = np.arange(N) if trial.design.labels is None else trial.design.labels
    by_unit = frame.groupby([trial.arm, trial.design.strata, units]).sum()
    return sum(len(cell) * cell.cov().to_numpy() for _, cell in by_unit.groupby(level=[0, 1]))


@pytest.mark.parametrize("make", [stratified, clustered, imputed])
@pytest.mark.slow
def test_the_tilt_is_of_what_the_saturated_estimate_leaves_of_the_sems_under_the_design(make):
    """Two standard errors from no effect, where the tilt matters, and too small to be bounded."""
    data_sets, estimand = make(), ESTIMANDS["mean_difference"]

    def shifted(primary, secondary):
        change = np.outer(data_sets[0].arm, [primary, secondary, secondary])
        fitted = FittedTrial([replace(each, outcomes=each.outcomes + change) for each in data_sets], MEAN)
        pairs, m = np.array([each.original.contrasts(estimand)[0] for each in fitted.data_sets]), len(data_sets)
        between = (1 + 1 / m) * np.cov(pairs.T) if m > 1 else 0
        (var_u, cov), (_, var_r) = np.mean([design_covariance(each) for each in fitted.data_sets], axis=0) + between
        u, r = pairs.mean(axis=0)
        tilt = 2 * (1 - cov / var_u) * (r - cov / var_u * u) * np.sqrt(var_u) / (var_r - cov**2 / var_u)
        return estimate_rows(fitted), tilt

    (start, _), _ = shifted(0, 0)
    primary = 2 * start.std_error - start.estimate
    at_zero, at_more = shifted(primary, 0)[1], shifted(primary, 0.01)[1]
    (saturated, guarded), tilt = shifted(primary, 0.01 * (0.3 - at_zero) / (at_more - at_zero))
    distance = stats.norm.isf(saturated.p_value / 2) + tilt / 2
    assert tilt == pytest.approx(0.3, abs=0.1)
    assert guarded.p_value == pytest.approx(stats.norm.cdf([tilt / 2 - distance, -tilt / 2 - distance]).sum(), rel=0.04)


@pytest.mark.parametrize("size", [1, 5])
def test_the_estimates_skewness_is_that_of_a_difference_of_means_of_the_units(size):
    trial = factor_trial("ccc", n=400, seed=4)
    arm, labels = 1 * (np.arange(400) < 100), np.arange(400) // size
    trial = designed(replace(trial, arm=arm), labels=labels)
    trial.outcomes[:, 0] = np.exp(trial.outcomes[:, 0] / 2 + np.random.default_rng(0).normal(size=400)[labels] / 2)
    control, treated = (trial.outcomes[arm == each, 0].reshape(-1, size).mean(axis=1) for each in (0, 1))
    third = stats.moment(treated, 3) / len(treated) ** 2 - stats.moment(control, 3) / len(control) ** 2
    expected = third / (treated.var() / len(treated) + control.var() / len(control)) ** 1.5
    moved = move(FirstSem(), FittedTrial([trial], MEAN).first, ESTIMANDS["mean_difference"], np.zeros(1))
    assert expected > 0.1
    assert moved.skewness[0] == pytest.approx(expected)


@pytest.mark.parametrize("risk", [0.1, 0.9])
@pytest.mark.parametrize("name", ["risk_difference", "risk_ratio", "odds_ratio"])
def test_the_heavy_tail_of_a_wald_test_is_the_one_that_is_guarded(name, risk):
    """The treated arm is the smaller, and skews the estimate. Binomial sums show which tail is heavy."""
    sizes, estimand = np.array([3000, 300]), ESTIMANDS[name]
    events = np.stack(np.meshgrid(np.arange(-99, 100), np.arange(-29, 30)), axis=-1) + np.round(sizes * risk)
    risks, chances = events / sizes, stats.binom.pmf(events, sizes, risk).prod(axis=-1)
    errors = np.sqrt((risks * (1 - risks) / sizes / estimand.mean_slope(risks) ** 2).sum(axis=-1))
    z = np.diff(estimand.link(risks))[..., 0] / errors
    heavy_side = np.sign(chances[z > 1.7].sum() - chances[z < -1.7].sum())

    test = saturated_test(
        FittedTrial([factor_trial("bcc", n=900, covariates=1, risk=risk)], Settings((name,))), estimand
    )
    assert np.sign(test.quantile_shift(1.7, np.sign(0.5 - risk))) == heavy_side


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("types", ["bcc", "tcc"])
def test_every_contrast_is_of_one_pair_of_risks_and_stops_short_of_the_sems(types, seed):
    trial = awkward_trial(types, seed)
    trial.outcomes[:, 1:] = np.exp(trial.outcomes[:, 1:] / 2)  # the SEM then shifts both risks
    estimands = ("risk_difference", "risk_ratio", *(("odds_ratio", "probit_coefficient") if types == "bcc" else ()))
    settings = Settings(estimands, ("saturated", "guarded", "sem"))
    rows = estimate_effects([trial], settings, np.random.SeedSequence(0))
    first = rows[2]
    for saturated, sem, guarded in zip(rows[::3], rows[1::3], rows[2::3], strict=True):
        estimand, pair = ESTIMANDS[guarded.estimand], np.array([first.mean_control, first.mean_treated])
        assert [guarded.mean_control, guarded.mean_treated] == pytest.approx(pair)
        with np.errstate(divide="ignore"):
            assert guarded.estimate == pytest.approx(estimand.natural(np.diff(estimand.link(pair))[0]), abs=1e-5)
        low, high = sorted([saturated.estimate, sem.estimate])
        assert low - 1e-6 <= guarded.estimate <= high + 1e-6
        if saturated.interval_method == "score":
            assert guarded.p_value == pytest.approx(first.p_value)
    alone = estimate_effects([trial], replace(settings, estimands=("risk_ratio",)), np.random.SeedSequence(0))
    assert dict(alone[2]) == pytest.approx(dict(rows[5]))


def test_the_estimate_of_a_mean_never_passes_the_sems():
    weights = []
    for seed in range(30):
        settings = replace(MEAN, estimators=("saturated", "guarded", "sem"))
        saturated, sem, guarded = estimate_effects([awkward_trial("ccc", seed)], settings, np.random.SeedSequence(0))
        expected = saturated.estimate + guarded.weight_sem * (sem.estimate - saturated.estimate)
        assert guarded.estimate == pytest.approx(expected, abs=1e-5)
        weights.append(guarded.weight_sem)
    assert max(weights) == pytest.approx(1)


@pytest.mark.parametrize(("largest", "borrows"), [(44, True), (46, False)])
def test_it_does_not_borrow_where_one_cluster_is_nearly_half_of_its_arm(largest, borrows):
    rows = np.arange(200)
    ward = np.where((rows % 2 == 1) & (rows < 2 * largest), -1, 2 * (rows // 10) + rows % 2)
    results = run_analysis(factor_trial("ccc"), extra={"ward": ward}, cluster="ward", estimators=["guarded"])
    saturated, guarded = results["estimates"]
    assert (guarded["conf_low"] != saturated["conf_low"]) == borrows
    assert ("guarded_not_tilted" in codes_of(results)) != borrows
