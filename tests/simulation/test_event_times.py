"""Simulated times to an event have the stated distribution, and `stress` imitates a real trial's."""

import numpy as np
import pandas as pd
import pytest
from simulation.designs import continuous, population_of, scenario, simulate
from trials import censored_in, factor_trial

import jointfx
from jointfx.core.estimands import ESTIMANDS
from jointfx.core.settings import Settings
from jointfx.endpoints.survival.curves import KaplanMeier
from jointfx.estimators.effects import estimate_effects
from jointfx.io.read import load_analysis, read_study
from jointfx.simulation.imitation import imitate
from jointfx.workflows.analyze import settings_of

pytestmark = pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")
ALL = ("hazard_ratio", "risk_difference", "risk_ratio", "rmst_difference")
TIME = {"type": "time_to_event", "median_control": 12, "horizon": 18}
FOLLOW_UP = {"accrual": 12, "follow_up": 12, "dropout_median": 60}


def assert_true_values_are_estimated(population, n=60_000):
    trial = population.without_missing_values().draw_trial(n, n, np.random.default_rng(1))
    for row in estimate_effects([trial.primary_alone()], Settings(ALL, ("saturated",)), np.random.SeedSequence(0)):
        truth = population.margins[0].true_value(ESTIMANDS[row.estimand])
        error = np.log(row.estimate / truth) if "ratio" in row.estimand else row.estimate - truth
        assert abs(error) < 3 * row.std_error, row.estimand
    return trial


def test_exponential_times_have_their_closed_forms_and_the_stated_censoring():
    population = population_of(primary=TIME | {"hazard_ratio": 0.7}, **FOLLOW_UP)
    rates = np.log(2) / 12 * np.array([1, 0.7])
    risks = 1 - np.exp(-18 * rates)
    expected = [0.7, np.diff(risks)[0], risks[1] / risks[0], np.diff(risks / rates)[0]]
    assert [population.margins[0].true_value(ESTIMANDS[name]) for name in ALL] == pytest.approx(expected, rel=1e-7)
    trial = assert_true_values_are_estimated(population)
    followed = KaplanMeier.of_censoring(trial.outcomes[:, 0], censored_in(trial)[:, 0])
    assert followed.survival(np.array([10, 18])) == pytest.approx([0.5 ** (10 / 60), 0.5 * 0.5 ** (18 / 60)], abs=0.01)
    assert not censored_in(trial)[:, 1:].any()


@pytest.mark.parametrize(
    "effect", [{"effect": -0.3, "shape": 2}, {"hazard_ratio": 0.8, "shape": 0.7, "shape_treated": 1.5}]
)
def test_the_true_hazard_ratio_is_what_cox_regression_tends_to(effect):
    assert_true_values_are_estimated(population_of(primary=TIME | effect, **FOLLOW_UP))


def test_simulate_plans_a_survival_trial():
    secondary = [continuous(-0.5), TIME | {"median_control": 6, "hazard_ratio": 0.6, "horizon": None}]
    given = scenario(primary=TIME | {"hazard_ratio": 0.5}, secondary=secondary, **FOLLOW_UP)
    results = simulate(given, n=[40, 400], replicates=6, target_power=0.8, estimators=["guarded"], save_trial=True)
    assert [(row.estimand, row.truth, row.failed) for row in results.summary] == [("hazard_ratio", 0.5, 0)] * 4
    assert [row.status for row in results.planning] == ["found"] * 2
    assert set(results.attachments["trial"]["primary_event"]) == {0, 1}


@pytest.mark.parametrize(
    ("changes", "settings", "words"),
    [
        ({"primary": {"type": "time_to_event", "effect": 0}}, {}, "needs `median_control`"),
        ({"primary": TIME | {"effect": 0, "hazard_ratio": 2}}, {}, "exclude each other"),
        ({"primary": TIME | {"effect": 0}, "missingness": 0.1}, {}, "Use `dropout_median`"),
        ({"primary": TIME | {"effect": 0}, "accrual": 5}, {}, "Add `follow_up`"),
        ({"follow_up": 5}, {}, "need an endpoint of `type: time_to_event`"),
        ({"primary": TIME | {"effect": 0, "horizon": None}}, {"estimands": "rmst_difference"}, "needs a `horizon`"),
        ({"primary": TIME | {"effect": 0}, "follow_up": 12}, {"estimands": "risk_ratio"}, "horizon"),
    ],
)
def test_impossible_scenarios_are_refused(changes, settings, words):
    with pytest.raises(jointfx.InputError, match=words):
        simulate(scenario(**changes), **settings)


def test_stress_keeps_the_curve_the_censoring_and_the_estimate():
    real = factor_trial("tcc", n=400, covariates=1)
    table = pd.DataFrame(real.outcomes.round(2), columns=["time", "a", "b"])
    table = table.assign(arm=real.arm, x=real.covariate_values, censored=censored_in(real)[:, 0] * 1)
    primary = {"column": "time", "type": "time_to_event", "status": {"column": "censored", "event": 0}, "horizon": 1}
    secondary = [{"column": name, "type": "continuous"} for name in "ab"]
    spec = {
        "treatment": "arm",
        "primary": primary,
        "secondary": secondary,
        "covariates": "x",
        "estimators": "saturated",
    }
    study, resolved = read_study(load_analysis(spec, data=table), table)
    imitation = imitate(study.cohorts[0], resolved, settings_of(resolved, study))
    trial = assert_true_values_are_estimated(imitation.with_primary_effect(-0.4), n=30_000)
    at = np.linspace(0.1, 2, 8)
    for estimate, arms in ((KaplanMeier.of, [0, 1]), (KaplanMeier.of_censoring, [0]), (KaplanMeier.of_censoring, [1])):
        ours, theirs = np.isin(trial.arm, arms), np.isin(real.arm, arms)
        found = estimate(trial.outcomes[ours, 0], censored_in(trial)[ours, 0]).survival(at)
        assert found == pytest.approx(
            estimate(table.time.to_numpy()[theirs], censored_in(real)[theirs, 0]).survival(at), abs=0.02
        )
    summary = jointfx.stress(spec | {"stress": {"replicates": 2, "draws": 0, "repeats": 1, "points": 3}}, table).summary
    truths = summary.groupby("scenario").truth.first()
    assert [truths["no effect"], truths["as observed"]] == pytest.approx(
        [1, jointfx.analyze(spec, table).estimates.estimate[0]]
    )
    assert not summary.failed.any()
