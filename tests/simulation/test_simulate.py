"""Whole simulations, small and seeded."""

import pandas as pd
import pytest
from simulation.designs import by_estimator, codes, continuous, scenario, simulate

import jointfx
from jointfx.output.files import save_results
from jointfx.output.formats import to_json
from jointfx.simulation import experiment as schedule

RARE = {"type": "binary", "risk_control": 0.02, "risk_treated": 0.04}


@pytest.mark.slow
def test_the_sem_is_more_precise_when_it_holds():
    rows = by_estimator(simulate(scenario(), replicates=300, estimators=["saturated", "sem"]))
    plain, sem = rows["saturated"], rows["sem"]
    assert plain.sd == pytest.approx(2 / 250**0.5, rel=0.1)
    assert sem.sd < 0.85 * plain.sd
    for row in (plain, sem):
        assert abs(row.bias) < 3 * row.bias_mcse
        assert row.coverage == pytest.approx(0.95, abs=0.04)


def test_bic_weight_goes_to_one_if_the_sem_holds_and_to_zero_if_not():
    both = scenario(name="right"), scenario(name="wrong", primary=continuous(0))
    results = simulate(*both, n=[200, 10_000], replicates=15, estimators="bic")
    weight = {(row.scenario, row.n): row.mean_weight_sem for row in results.summary if row.estimator == "bic"}
    assert weight["right", 200] < weight["right", 10_000] > 0.995
    assert weight["wrong", 200] > 0.5
    assert weight["wrong", 10_000] < 0.001


def test_imputation_removes_the_bias_of_complete_cases():
    dropout = {"share": 0.4, "arm": "treated", "depends_on": "secondary_1", "odds_ratio": 10}
    settings = {"n": 1000, "replicates": 20, "estimators": "saturated"}
    (left_out,) = simulate(scenario(missingness=dropout), missing="complete_case", **settings).summary
    (imputed,) = simulate(scenario(missingness=dropout), missing={"imputations": 3}, **settings).summary
    assert left_out.bias < -5 * left_out.bias_mcse
    assert abs(imputed.bias) < 3 * imputed.bias_mcse


def test_results_depend_on_neither_threads_nor_chunks_nor_other_scenarios(monkeypatch):
    ordinal = scenario(name="ordinal", primary={"type": "ordinal", "probabilities": [0.5, 0.3, 0.2], "effect": 0.3})
    settings = {"n": 60, "replicates": 4, "bootstrap": 40}
    alone = simulate(ordinal, **settings)
    together = simulate(scenario(), ordinal, **settings)
    assert together.summary[4:] == alone.summary
    monkeypatch.setattr(schedule, "CHUNK_SECONDS", 1e-6)
    assert to_json(simulate(scenario(), ordinal, jobs=2, **settings)) == to_json(together)
    assert simulate(ordinal, seed=2, **settings).summary != alone.summary


@pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")
def test_a_saved_trial_gives_analyze_the_saved_estimates(tmp_path):
    primary = {"name": "cured", "type": "binary", "risk_control": 0.3, "risk_treated": 0.5}
    estimators = ["saturated", "sem", "bic", "fic"]
    results = simulate(
        scenario(primary=primary), n=90, allocation=2 / 3, estimators=estimators, save_trial=True, save_replicates=True
    )
    save_results(results, tmp_path, report=False)
    assert pd.read_csv(tmp_path / "trial.csv").arm.sum() == 60
    spec = {
        "data": tmp_path / "trial.csv",
        "treatment": {"column": "arm"},
        "primary": {"column": "cured", "type": "binary"},
        "secondary": [{"column": f"secondary_{number}", "type": "continuous"} for number in (1, 2)],
        "estimators": estimators,
        "bootstrap": {"draws": 0},
    }
    replicates = pd.read_csv(tmp_path / "replicates.csv")
    assert list(replicates.query("replicate == 1").estimate) == pytest.approx(
        list(jointfx.analyze(spec).estimates.estimate)
    )
    errors = replicates.query("estimator == 'sem'").estimate - 0.2
    assert by_estimator(results)["sem"].bias == pytest.approx(errors.mean())


def test_trials_without_events_are_counted_and_warned_of(monkeypatch):
    monkeypatch.setattr(schedule, "CHUNK_SECONDS", 1e-6)  # so that some chunks hold refused trials only
    results = simulate(scenario(primary=RARE), n=40, replicates=30, estimands="risk_ratio", estimators="saturated")
    (row,) = results.summary
    assert row.failed == pytest.approx(30 * 0.98**20 * 0.96**20, abs=6)
    assert row.infinite > 0
    assert row.without_interval == row.failed  # the score interval needs no finite estimate
    assert round(30 * row.coverage) <= 30 - row.without_interval
    assert codes(results) == {"trials_refused", "trials_infinite"}
    by_formula = simulate(
        scenario(primary=RARE), n=40, replicates=30, estimands="risk_ratio", estimators="sem", bootstrap=0
    )
    assert "trials_without_interval" in codes(by_formula)


def test_each_scenario_gets_the_estimands_that_suit_it():
    binary = scenario(primary=RARE | {"risk_control": 0.3})
    results = simulate(scenario(), binary, estimands=["odds_ratio"], estimators="saturated")
    assert [row.estimand for row in results.summary] == ["mean_difference", "odds_ratio"]


@pytest.mark.slow
def test_planning_finds_that_the_sem_needs_fewer():
    results = simulate(scenario(), n=[100, 900], replicates=150, target_power=0.8, estimators=["sem", "bic"])
    plain, sem, bic = results.planning
    assert plain.n == pytest.approx(503, abs=3 * plain.n_mcse)
    assert sem.n < 0.75 * plain.n
    assert bic.status == "no_interval"
