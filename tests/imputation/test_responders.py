"""One column as a responder endpoint and its score: read, imputed, simulated and imitated so that the two agree."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import jointfx
from jointfx.cli import run
from jointfx.imputation import Shift, draw_imputations
from jointfx.io.read import load_analysis, read_study
from jointfx.simulation.imitation import imitate
from jointfx.simulation.scenarios import build_population
from jointfx.spec.scenario import Scenario
from jointfx.workflows.analyze import settings_of

pytestmark = pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")

RESPONDER = {"column": "y", "type": "binary", "event": {"above": 0}}
SCORE, OTHER = ({"column": name, "type": "continuous"} for name in ("y", "other"))
HIGH = {"column": "y", "name": "high", "type": "binary", "event": {"at_least": 3}}


def mostly_zero(n, lost=0.3):
    """Synthetic. Those who are high on the other endpoint drop out more often."""
    rng, arm = np.random.default_rng(2), np.arange(n) % 2
    latent = rng.normal(size=n) + 0.4 * arm
    table = pd.DataFrame({"arm": arm, "other": latent + rng.normal(size=n), "x": latent + 2 * rng.normal(size=n)})
    table["complete"] = np.where(latent > 0.7, np.ceil(np.exp(latent) - 2), 0.0)
    return table.assign(y=table.complete.mask(rng.random(n) < 2 * lost * stats.norm.cdf(table.other)))


def study_of(table, primary, *secondary, **keys):
    spec = {"treatment": "arm", "primary": primary, "secondary": secondary, "estimators": ["saturated", "guarded"]}
    return read_study(load_analysis(spec | {"guarded": {"model": "surrogate"}} | keys), table)


@pytest.mark.parametrize("shift", [None, Shift(1, 1.5)])
@pytest.mark.parametrize(
    "endpoints",
    [
        (RESPONDER, SCORE),
        (RESPONDER, OTHER, HIGH, SCORE | {"transform": "log1p"}),
        (SCORE, RESPONDER, OTHER),
        (OTHER, SCORE, RESPONDER),
        (RESPONDER, SCORE | {"type": "ordinal"}, OTHER),
    ],
)
def test_an_imputed_response_agrees_with_its_imputed_score(endpoints, shift):
    table = mostly_zero(200)
    table.loc[::7, "other"] = np.nan
    trial = study_of(table, *endpoints)[0].cohorts[0].trial
    [score] = (j for j, each in enumerate(endpoints) if each["column"] == "y" and "event" not in each)
    for each in draw_imputations(trial, 4, np.random.SeedSequence(0)).completed(shift):
        values = each.outcomes[:, score]
        assert np.isfinite(each.outcomes).all()
        assert (each.outcomes[:, endpoints.index(RESPONDER)] == (values > 0)).all()
        assert HIGH not in endpoints or (each.outcomes[:, 2] == (values >= np.log1p(3))).all()
        np.testing.assert_array_equal(each.outcomes[trial.complete_rows], trial.outcomes[trial.complete_rows])


def test_a_score_that_is_mostly_zero_biases_neither_the_risk_nor_its_own_mean():
    table = mostly_zero(8000)
    trial = study_of(table, RESPONDER, SCORE, OTHER)[0].cohorts[0].trial
    risk, mean, _ = np.mean(
        [each.outcomes for each in draw_imputations(trial, 5, np.random.SeedSequence(0)).completed()], (0, 1)
    )
    assert risk == pytest.approx((table.complete > 0).mean(), abs=0.01)
    assert mean == pytest.approx(table.complete.mean(), abs=0.1)  # three times its SD over seeds
    assert table.y.mean() < table.complete.mean() - 0.25


def test_an_arm_without_responders_takes_their_scores_from_the_other():
    table = mostly_zero(80)
    table.loc[(table.arm == 1) & (table.y > 0), "y"] = 0.0
    trial = study_of(table, RESPONDER, SCORE)[0].cohorts[0].trial
    shifted = draw_imputations(trial, 2, np.random.SeedSequence(0)).completed(Shift(1, 9.0))[0]
    imputed = shifted.outcomes[np.isnan(trial.outcomes[:, 0]) & (trial.arm == 1), 1]
    assert set(imputed) <= set(table.y[table.y > 0])


@pytest.mark.parametrize(
    ("secondary", "words"),
    [
        ([HIGH], "listed twice"),
        ([SCORE, SCORE | {"type": "ordinal", "name": "again"}], "listed twice"),
    ],
)
def test_refusals(secondary, words):
    with pytest.raises(jointfx.InputError, match=words):
        study_of(mostly_zero(80), RESPONDER, *secondary)


def test_the_two_must_be_missing_together():
    rows, table = {"where": {"visit": 1}}, mostly_zero(80).assign(visit=1, id=range(80))
    with pytest.raises(jointfx.InputError, match="only one of the two is missing"):
        study_of(table, RESPONDER | rows | {"blank": 0}, SCORE | rows, id="id")


@pytest.mark.parametrize(
    ("secondary", "keys", "said", "unsaid"),
    [
        ([], {"estimators": ["saturated"]}, "type: continuous}` under `secondary`", "model: surrogate"),
        ([OTHER], {}, "model: surrogate", "write `estimators"),
        ([SCORE], {}, "ready to analyse", "can borrow from them"),
    ],
)
def test_check_points_out_the_score(secondary, keys, said, unsaid, tmp_path, capsys):
    mostly_zero(80).to_csv(tmp_path / "trial.csv", index=False)
    spec = {"data": "trial.csv", "treatment": "arm", "primary": RESPONDER, "secondary": secondary}
    (tmp_path / "spec.yaml").write_text(yaml.safe_dump(spec | {"estimators": ["guarded"]} | keys))
    assert run(["check", str(tmp_path / "spec.yaml")]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert said in printed
    assert unsaid not in printed


def scenario(primary, score=(), **keys):
    secondary = {"name": "change", "type": "continuous", "effect": -3, "mean_control": -2, "sd": 8, **dict(score)}
    return Scenario.model_validate(
        {"primary": {"type": "binary", "score": "change"} | primary, "secondary": secondary} | keys
    )


def test_a_stated_responder_has_the_risks_of_its_score():
    margin = build_population(scenario({"event": {"at_most": -10}}), {}).margins[0]
    assert [margin.probabilities(arm)[1] for arm in (0, 1)] == pytest.approx(stats.norm.cdf(-10, [-2, -5], 8))


def test_simulated_responders_have_their_true_risks_and_go_missing_with_their_scores():
    population = build_population(scenario({"risk_control": 0.3}, {"skewness": 2}, missingness=0.2), {})
    trial = population.draw_trial(40_000, 40_000, np.random.default_rng(0))
    responds, scores = trial.outcomes.T
    risks = [np.nanmean(responds[trial.arm == arm]) for arm in (0, 1)]
    assert risks == pytest.approx([0.3, population.margins[0].probabilities(1)[1]], abs=0.008)
    assert (np.isnan(responds) == np.isnan(scores)).all()
    assert np.isnan(scores).mean() == pytest.approx(0.2, abs=0.01)
    assert scores[responds == 0].max() < scores[responds == 1].min()


@pytest.mark.parametrize(
    ("primary", "words"),
    [
        ({"risk_control": 0.3, "score": "other"}, "no continuous endpoint"),
        ({"risk_control": 0.3, "effect": 0.2}, "exclude each other"),
        ({"event": {"above": 1, "below": 2}}, "one bound"),
        ({"event": {"above": 1000}}, "lie on one side"),
    ],
)
def test_impossible_responders_are_refused(primary, words):
    with pytest.raises((ValueError, jointfx.InputError), match=words):
        build_population(scenario(primary), {})


def test_stress_sets_the_effect_on_the_responder_and_keeps_the_scores_on_each_side():
    table = mostly_zero(600, lost=0)
    study, spec = study_of(table, RESPONDER, SCORE, OTHER, covariates="x")
    imitation = imitate(study.cohorts[0], spec, settings_of(spec, study))
    trial = imitation.with_primary_effect(0.0).draw_trial(30_000, 30_000, np.random.default_rng(0))
    responds, scores, _ = trial.outcomes.T
    assert (responds == (scores > 0)).all()
    assert [responds[trial.arm == arm].mean() for arm in (0, 1)] == pytest.approx([(table.y > 0).mean()] * 2, abs=0.01)
    assert np.quantile(scores[scores > 0], [0.2, 0.5]) == pytest.approx(
        table.y[table.y > 0].quantile([0.2, 0.5]), abs=1
    )
    assert [each.score for each in trial.responders] == [1]


@pytest.mark.slow
def test_planning_finds_that_a_responder_needs_fewer_with_its_score():
    stated = scenario({"event": {"at_most": -6}}).model_dump(exclude_none=True)
    spec = {"n": [150, 300], "replicates": 300, "target_power": 0.55, "estimators": ["guarded"], "scenarios": stated}
    saturated, guarded = jointfx.simulate(spec, jobs=1).to_dict()["planning"]
    assert guarded["n"] < 0.92 * saturated["n"]
