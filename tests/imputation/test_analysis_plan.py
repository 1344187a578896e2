"""Subgroups, shifts and candidates, from a spec to its results."""

import numpy as np
import pandas as pd
import pytest
from imputation.incomplete_trials import full_trial

import jointfx

pytestmark = pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")


def table(seed, n, endpoints=3):
    trial = full_trial(np.random.default_rng(seed), n, ["continuous"] * endpoints)
    return pd.DataFrame(trial.outcomes, columns=list("yabcd"[:endpoints])).assign(arm=trial.arm)


def analyze(data, secondary="ab", **settings):
    spec = {
        "treatment": {"column": "arm"},
        "primary": {"column": "y", "type": "continuous"},
        "secondary": [{"column": name, "type": "continuous"} for name in secondary],
        "estimators": ["saturated", "sem"],
        "bootstrap": {"draws": 0},
    }
    return jointfx.analyze(spec | settings, data).to_dict()


def saturated(rows, key):
    return {row[key]: row for row in rows if row["estimator"] == "saturated"}


def test_a_subgroups_effect_is_not_diluted_by_the_others():
    data = table(1, 2000).assign(sex=np.repeat(["F", "M"], 1000))
    data.loc[data.sex == "F", "y"] += 3 * data.arm
    truth = data.groupby(["sex", "arm"]).y.mean().unstack().diff(axis=1)[1]
    data.loc[data.index % 5 < 2, "y"] = np.nan
    rows = saturated(analyze(data, subgroups=["sex"])["estimates"], "subgroup")
    assert [rows[f"sex={sex}"]["estimate"] for sex in "FM"] == pytest.approx(truth.tolist(), abs=0.1)


def test_a_subgroup_with_nothing_to_impute_from_is_reported_and_the_rest_run():
    data = table(2, 200).assign(sex=np.repeat(["F", "M"], 100))
    data.loc[(data.sex == "F") & (data.arm == 1), "a"] = np.nan
    results = analyze(data, subgroups=["sex"])
    assert list(saturated(results["estimates"], "subgroup")) == ["all", "sex=M"]
    assert '"a"' in results["analyses"][1]["not_fitted"]


def test_a_shift_moves_the_estimate_by_its_share_until_the_conclusion_tips():
    data = table(3, 400)
    data.loc[(data.arm == 1) & (data.index < 100), "y"] = np.nan
    deltas = [-1.5, -0.1, 0, 1]
    results = analyze(data, missing={"delta": {"arm": "treated", "values": deltas}})
    sensitivity = results["analyses"][0]["sensitivity"]
    rows, unshifted = saturated(sensitivity["estimates"], "delta"), results["estimates"][0]["estimate"]
    assert [rows[delta]["estimate"] - unshifted for delta in deltas] == pytest.approx(np.multiply(deltas, 0.25))
    tipping = sensitivity["tipping_points"][0]
    assert (tipping["excludes_no_effect"], tipping["delta_below"], tipping["delta_above"]) == (True, -1.5, None)


def mean_candidate_weights(n, averages):
    """(right or wrong, averages), over ten trials in which treatment also moves c and d directly."""
    settings = {
        "candidates": {"right": ["a", "b"], "wrong": ["c", "d"]},
        "estimators": averages,
        "super_learner": {"repeats": 5},
    }
    weights = []
    for seed in range(10):
        data = table(seed, n, endpoints=5).eval("c = c + 0.3 * arm").eval("d = d + 0.3 * arm")
        sems = analyze(data, "abcd", **settings)["analyses"][0]["diagnostics"]["sems"]
        weights.append([[sem["weights"][name] for name in averages] for sem in sems])
    return np.mean(weights, axis=0)


@pytest.mark.slow
def test_the_weight_moves_to_the_right_candidate_as_the_trial_grows():
    small, large = (mean_candidate_weights(n, ["bic", "super_learner", "fic"]) for n in (60, 4000))
    assert (small[1] > 0.2).all()
    assert (large[1] < 0.15).all()
    assert (large[0] > small[0]).all()
    assert large[0, 0] > 0.95
