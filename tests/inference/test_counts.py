"""Counts: how they are read, their influences, their place in the SEM, and their simulation."""

import warnings

import numpy as np
import pandas as pd
import pytest
from trials import codes_of, rows_of

import jointfx
from jointfx.core.estimands import ESTIMANDS
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial, Variable
from jointfx.models.trial_models import TrialModels
from jointfx.simulation.scenarios import build_population
from jointfx.spec.scenario import Scenario

COUNT = {"column": "flares", "type": "count"}
EXPOSED = COUNT | {"exposure": "years"}
SECONDARY = [{"column": name, "type": "continuous"} for name in ("s1", "s2")]


def table(n=160, rate=1.5):
    rng = np.random.default_rng(3)
    arm, x, years = np.arange(n) % 2, rng.normal(size=n), rng.uniform(0.2, 2, n)
    factor = rng.normal(size=n) - 0.4 * arm
    flares = rng.poisson(rate * years * np.exp(0.6 * factor + 0.3 * x))
    s1, s2 = factor + 0.7 * rng.normal(size=(2, n))
    return pd.DataFrame({"arm": arm, "x": x, "years": years, "flares": flares, "s1": s1, "s2": s2})


def analyze(data, primary=EXPOSED, **more):
    spec = {"treatment": "arm", "primary": primary, "estimators": ["regression"], "bootstrap": 0}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", jointfx.JointfxWarning)
        return jointfx.analyze(spec | more, data, jobs=1).to_dict()


@pytest.mark.parametrize("estimand", ["rate_ratio", "rate_difference"])
@pytest.mark.parametrize("covariates", [0, 1])
@pytest.mark.parametrize("model", ["exposure", "sem"])
def test_an_influence_is_the_derivative_in_a_rows_weight(estimand, covariates, model):
    data, has_sem = table(80), model == "sem"
    endpoints = (Variable("flares", "count"), Variable("s1", "continuous"), Variable("s2", "continuous"))
    companions = np.outer(data.years, [not has_sem, 0, 0])
    values, names = data[["x"] * covariates], (Variable("x", "continuous"),) * covariates
    trial = Trial.of(data.arm, data[["flares", "s1", "s2"]], endpoints, values, names, companions)
    models = TrialModels(trial, Settings((estimand,), fits_sems=has_sem))
    direction = np.random.default_rng(0).normal(size=80)
    direction -= (np.bincount(trial.arm, direction) / 40)[trial.arm]
    ahead, behind = models.fit_draws(1 + np.outer([1e-3, -1e-3], direction), 1e-12).contrasts(ESTIMANDS[estimand])
    expected = [each[estimand].rows[0] @ direction for each in models.original_influences]
    assert (ahead - behind) / 2e-3 == pytest.approx(expected, rel=2e-3)


def test_the_unit_of_exposure_scales_the_difference_and_leaves_the_ratios():
    settings = {"estimands": ["rate_ratio", "rate_difference"], "covariates": "x"}
    years, days = (analyze(table().assign(years=lambda t, k=k: k * t.years), **settings) for k in (1, 365))
    for one, other in zip(years["estimates"], days["estimates"], strict=True):
        factor = 365 if one["estimand"] == "rate_difference" else 1
        assert (one["estimate"], one["p_value"]) == pytest.approx((factor * other["estimate"], other["p_value"]), 1e-6)


def test_without_an_exposure_the_sem_is_that_of_an_ordinal_endpoint():
    count, ordinal = (
        analyze(table(rate=0.7), COUNT | {"type": kind}, secondary=SECONDARY, estimators="sem")
        for kind in ("count", "ordinal")
    )
    row, expected = rows_of(count, "rate_ratio")["sem"], rows_of(ordinal, "concordance")["sem"]
    assert row["estimate"] == pytest.approx(expected["mean_score_treated"] / expected["mean_score_control"])
    assert count["analyses"][0]["models"] == ordinal["analyses"][0]["models"]


def test_many_distinct_counts_are_merged_without_moving_the_rates():
    data = table(600, rate=30)
    rows = rows_of(analyze(data, COUNT, secondary=SECONDARY, estimators="sem"), "rate_ratio")
    assert data.flares.nunique() > 100
    assert rows["saturated"]["mean_control"] == pytest.approx(data.flares[data.arm == 0].mean())
    assert rows["sem"]["mean_control"] + rows["sem"]["mean_treated"] == pytest.approx(2 * data.flares.mean(), rel=0.02)


def test_with_an_exposure_only_the_surrogate_model_borrows():
    results = analyze(table(), secondary=SECONDARY, estimators="guarded")
    assert (results["spec"]["guarded"]["model"], results["analyses"][0]["models"]) == ("surrogate", None)
    assert analyze(table(), secondary=SECONDARY)["analyses"][0]["models"] is None
    with pytest.raises(jointfx.InputError, match=r"cannot hold a count with its `exposure`.*guarded"):
        analyze(table(), secondary=SECONDARY, estimators="sem")


def test_whoever_lacks_a_count_or_an_exposure_adds_nothing_and_is_counted():
    data = table()
    gaps = data.assign(flares=data.flares.mask(data.index < 4), years=data.years.mask(data.index == 4))
    gaps.loc[5, ["flares", "years"]] = 0
    results, without = (analyze(each, covariates="x") for each in (gaps, data[6:]))
    for found, expected in zip(results["estimates"], without["estimates"], strict=True):
        assert found["estimate"] == pytest.approx(expected["estimate"])
        assert found["std_error"] == pytest.approx(expected["std_error"], rel=1e-4)  # they count in an arm's centring
    assert "no_follow_up" in codes_of(results)
    assert results["analyses"][0]["missing"][0] == {"what": "flares", "treated": 3, "control": 3, "other": 0}


def test_counts_that_vary_less_than_poisson_ones_get_the_poisson_regression():
    data = table().assign(flares=lambda t: 2 + t.arm + (t.x > 0))
    results, events = analyze(data, COUNT), data.groupby("arm").flares.sum()
    assert results["analyses"][0]["regression"]["dispersion"] == 0
    assert results["estimates"][-1]["std_error"] == pytest.approx(np.sqrt((1 / events).sum()))


@pytest.mark.parametrize(
    ("change", "more", "message"),
    [
        ({"flares": 1.5}, {}, "is no count"),
        ({"flares": -9}, {}, "is no count"),
        ({"years": -1}, {}, "is no exposure"),
        ({"years": 0, "flares": 2}, {}, "is 0 for 1 participant with events"),
        ({}, {"primary": EXPOSED | {"exposure": "days"}}, 'primary.exposure.*"days"'),
        ({}, {"primary": EXPOSED | {"type": "ordinal"}}, "only a count has an exposure"),
        ({}, {"primary": EXPOSED | {"transform": "log"}}, "only a continuous column"),
        ({}, {"missing": {"delta": 1}}, "never imputed"),
    ],
)
def test_what_is_no_count_is_refused(change, more, message):
    data = table().astype(float)
    data.loc[7, list(change)] = list(change.values())
    with pytest.raises(jointfx.InputError, match=message):
        analyze(data, **more)


@pytest.mark.parametrize("followed", [False, True])
def test_a_simulated_count_has_the_stated_rates_and_dispersion(followed):
    primary = {"type": "count", "rate_control": 2, "rate_ratio": 0.6, "dispersion": 0.8}
    scenario = {"primary": primary | {"exposure": 1.5}, "dropout_median": 2} if followed else {"primary": primary}
    population = build_population(Scenario.model_validate(scenario), {})
    trial = population.draw_trial(100_000, 100_000, np.random.default_rng(0))
    exposure = trial.companions[:, 0] if followed else 1
    means = exposure * np.where(trial.arm, 1.2, 2)
    assert np.bincount(trial.arm, trial.outcomes[:, 0]) == pytest.approx(np.bincount(trial.arm, means), rel=0.015)
    assert np.mean((trial.outcomes[:, 0] - means) ** 2) == pytest.approx(np.mean(means + 0.8 * means**2), rel=0.03)
    assert not followed or np.mean(exposure == 1.5) == pytest.approx(0.5**0.75, abs=0.005)
    assert population.margins[0].true_value(ESTIMANDS["rate_ratio"]) == 0.6


@pytest.mark.slow
@pytest.mark.parametrize("primary", [COUNT, EXPOSED], ids=["plain", "exposed"])
def test_stress_imitates_the_observed_rates_without_bias(primary):
    data, spec = table(400), {"treatment": "arm", "primary": primary, "secondary": SECONDARY, "covariates": "x"}
    spec |= {"estimators": "guarded", "stress": {"own_estimators": True, "replicates": 150, "points": 3}}
    rows = jointfx.stress(spec, data, jobs=1).summary.query("estimator == 'saturated'").set_index("scenario")
    observed = analyze(data, primary, covariates="x")["estimates"][0]
    assert rows.truth["as observed"] == pytest.approx(observed["estimate"])
    assert rows.sd["as observed"] == pytest.approx(observed["std_error"], rel=0.25)
    assert (rows.bias.abs() < 3 * rows.bias_mcse).all()
