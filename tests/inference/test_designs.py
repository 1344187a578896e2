"""Several arms, clusters and tests of subgroup differences, from a spec to the results."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from trials import designed, factor_trial, stream

import jointfx
from jointfx.cli import run

pytestmark = pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")
DATA = Path(__file__).parents[1] / "reference" / "synthetic_clusters.csv"
EVERY = ["saturated", "guarded", "sem", "bic", "super_learner", "fic"]
ARMS = {"low": "low", "high": "high", "any": ["low", "high"]}
SEVERAL = {"treatment": {"column": "arm", "control": "usual", "comparisons": ARMS}}
SPEC = {
    "treatment": {"column": "arm", "treated": "high", "control": "usual"},
    "primary": {"column": "y", "type": "continuous"},
    "secondary": [{"column": name, "type": "continuous"} for name in "ab"],
    "estimators": EVERY,
    "bootstrap": 40,
    "super_learner": {"repeats": 2},
}


@pytest.fixture
def table():
    return pd.read_csv(DATA)


def analyze(table, **changes):
    return jointfx.analyze(SPEC | changes, table, jobs=1).to_dict()


def codes(results):
    return {warning["code"] for warning in results["warnings"]}


def without(record, *fields):
    return {key: value for key, value in record.items() if key not in fields}


def test_each_comparison_is_its_own_two_arm_analysis(table):
    """Only those with the low dose need imputing, so their defaults differ."""
    table.loc[table.index[table.arm == "low"][:5], "y"] = np.nan
    keys = {
        "subgroups": "band",
        "covariates": "age",
        "missing": {"imputations": 2, "delta": [1]},
        "estimators": EVERY[:5],
    }
    together = analyze(table, **SEVERAL, **keys)
    for name, arm in ARMS.items():
        alone = analyze(table, treatment=SPEC["treatment"] | {"treated": arm}, **keys)
        for field in ("estimates", "interactions"):
            own = [
                without(row, "comparison", "p_value_adjusted") for row in together[field] if row["comparison"] == name
            ]
            assert own == [without(row, "comparison", "p_value_adjusted") for row in alone[field]]
        own = [
            without(each, "comparison", "sensitivity", "all_with_primary")
            for each in together["analyses"]
            if each["comparison"] == name
        ]
        assert own == [without(each, "comparison", "sensitivity", "all_with_primary") for each in alone["analyses"]]
        assert all(any(w["message"] in x["message"] for x in together["warnings"]) for w in alone["warnings"])
    assert together["arms"] == table.arm.value_counts().to_dict()
    assert jointfx.analyze(together["spec"], table).to_dict()["estimates"] == together["estimates"]


@pytest.mark.slow
def test_shards_and_threads_give_the_same_bytes_and_the_report_has_every_arm(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    keys = {"data": str(DATA), "cluster": "clinic", "subgroups": "band", "bootstrap": {"draws": 40, "save": True}}
    Path("trial.yaml").write_text(json.dumps(SPEC | SEVERAL | keys | {"estimators": ["guarded", "super_learner"]}))
    assert run(["check", "trial.yaml"]) == run(["analyze", "trial.yaml", "--out", "whole", "-j", "2"]) == 0
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("Comparison any", "Holm's p", "Clusters, by arm", "each level of band?"))
    for shard in ("1/2", "2/2"):
        assert run(["analyze", "trial.yaml", "--out", "parts", "--shard", shard]) == 0
    assert run(["merge", "parts", "--no-report"]) == 0
    for name in ("results.json", "estimates.csv", "interactions.csv", "draws.csv"):
        assert Path("parts", name).read_bytes() == Path("whole", name).read_bytes()
    assert set(pd.read_csv("whole/draws.csv").comparison) == set(ARMS)
    assert Path("whole/forest.svg").read_text(encoding="utf-8").count("Interaction with band") == 3
    report = Path("whole/report.html").read_text(encoding="utf-8")
    assert all(words in report for words in ("by Holm", "average effect over participants", "clusters were resampled"))
    assert jointfx.load("whole").estimates.p_value_adjusted.notna().all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"treatment": SEVERAL["treatment"] | {"treated": "low"}}, "take the place of `treated`"),
        ({"treatment": {"column": "arm", "comparisons": ARMS}}, "with the `control` arm"),
        ({"treatment": SEVERAL["treatment"] | {"comparisons": {"x": ["low", "usual"]}}}, "also the control arm"),
        ({"treatment": SEVERAL["treatment"] | {"comparisons": {"x": "low", "y": "low"}}}, "the same arm"),
        ({"treatment": SEVERAL["treatment"] | {"comparisons": {"x": "lwo"}}}, "lwo"),
        ({"cluster": "region"}, "(?s)both arms are in 5 clusters.*`strata` and `covariates`"),
        ({"cluster": "clinic", "strata": "band"}, 'stratum "band" varies within'),
        ({"cluster": "clinic", "strata": "clinic"}, "also in `strata`"),
        ({"cluster": "clinic", "where": {"clinic": [2, 3, 6, 9]}}, "treated arm .* is one cluster"),
        ({"cluster": "clinic", "where": {"clinic": [1, 2, 3, 4, 6]}} | SEVERAL, 'comparison "high".* is one cluster'),
        ({"cluster": "gappy"}, "is the `cluster`, and is missing for"),
        (
            {"cluster": "clinic", "primary": {"column": "gappy", "type": "continuous"}},
            "(?s)imputes participants independently.*complete_case",
        ),
        ({"cluster": "y"}, "is both an endpoint"),
        ({"cluster": "clinic", "stress": {"n": 100}}, "planned in clusters"),
        ({"covariates": {"column": "clinic", "type": "categorical"}}, "goes under `cluster`"),
    ],
)
def test_refusals(table, changes, words):
    with pytest.raises(jointfx.InputError, match=words):
        analyze(table.assign(gappy=table.clinic.where(table.index % 7 > 0)), **changes)


def test_clusters_of_one_give_the_unclustered_result(table):
    table.loc[3:9, "a"] = np.nan
    keys = {"primary": {"column": "event", "type": "binary"}, "missing": {"imputations": 2}}
    assert (
        analyze(table.assign(own=table.index), cluster="own", **keys)["estimates"]
        == analyze(table, **keys)["estimates"]
    )


@pytest.mark.parametrize("changes", [{"strata": "clinic"}, {"covariates": "clinic"}])
def test_groups_that_hold_one_arm_each_are_warned_of(table, changes):
    quick = {"estimators": "saturated"}
    assert "looks_clustered" in codes(analyze(table, **quick, **changes))
    assert "looks_clustered" not in codes(
        analyze(table, **quick, strata="region", covariates=["age", "a"], secondary=[])
    )


PRIMARIES = {
    "continuous": {},
    "binary": {"column": "event"},
    "ordinal": {"column": "grade"},
    "time_to_event": {"column": "time", "status": {"column": "ended", "event": 1}},
}


@pytest.mark.parametrize("kind", PRIMARIES)
def test_copies_within_a_cluster_add_nothing(table, kind):
    """Each participant three times over is a cluster, and worth one participant to every estimator."""
    table = table.assign(grade=np.searchsorted([1.5, 2.5], table.y), time=np.exp(-table.y), ended=1 * (table.age < 66))
    keys = {"primary": {"column": "y", "type": kind} | PRIMARIES[kind], "covariates": "age", "bootstrap": 150}
    keys["estimators"] = ["guarded", "sem", "super_learner", "fic"]
    once = analyze(table, **keys)
    thrice = analyze(pd.concat([table.assign(own=table.index)] * 3), cluster="own", **keys)
    for first, second in zip(once["estimates"], thrice["estimates"], strict=True):
        width = first["conf_high"] - first["conf_low"]
        assert second["estimate"] == pytest.approx(first["estimate"], abs=0.15 * width)
        assert second["conf_high"] - second["conf_low"] == pytest.approx(
            width, rel=0.3 if first["interval"] == "percentile" else 0.08
        )
    assert thrice["analyses"][0]["clusters"]["design_effect"] == pytest.approx(3, rel=0.05)


def test_the_fit_test_and_the_sems_formula_allow_for_clusters(table):
    table["a"] += 0.9 * (table.arm == "high")
    copies, keys = pd.concat([table.assign(own=table.index)] * 4), {"estimators": ["sem", "bic"], "bootstrap": 0}
    once, clustered = analyze(table, **keys), analyze(copies, cluster="own", **keys)
    first, second = (each["analyses"][0]["diagnostics"]["sems"][0] for each in (once, clustered))
    assert first["fit_test"]["statistic"] > 5
    assert second["fit_test"]["statistic"] == pytest.approx(first["fit_test"]["statistic"], rel=0.3)
    assert second["std_error_sandwich"] == pytest.approx(first["std_error_sandwich"], rel=1e-4)
    assert [row["estimator"] for row in clustered["estimates"]] == ["saturated", "sem"]
    assert clustered["estimates"][1]["std_error"] == pytest.approx(
        first["std_error_sandwich"]["mean_difference"], rel=0.01
    )
    assert "bic_left_out" in codes(clustered)


def test_clusters_are_drawn_and_held_out_whole():
    trial = factor_trial("ccc", n=120)
    trial = designed(trial, labels=2 * np.random.default_rng(0).integers(8, size=120) + trial.arm)
    for resample in (trial.design.draws, trial.design.splits):
        made = resample(trial.arm, stream(20), 4)
        for weights in (made.weights, made.training):
            assert (weights == weights[:, trial.design.units.first_rows][:, trial.design.units.codes]).all()
        assert made.weights[:, trial.design.units.first_rows] @ np.eye(2)[
            trial.arm[trial.design.units.first_rows]
        ] == pytest.approx(np.full((20, 2), 8))
        assert made.pick_weights.reshape(20, 4, -1).sum(axis=1) == pytest.approx(made.weights)


def test_two_clusters_an_arm_and_an_arm_without_events(table):
    results = analyze(table, cluster="clinic", where={"clinic": [2, 3, 5, 6]})
    assert {"few_clusters", "few_clusters_to_resample", "interval_withheld"} <= codes(results)
    assert results["estimates"][0]["conf_low"] < results["estimates"][0]["estimate"]
    table.loc[table.arm == "usual", "event"] = 0
    keys = {"primary": {"column": "event", "type": "binary"}, "estimands": "risk_ratio", "estimators": "saturated"}
    assert (
        0
        < analyze(table, cluster="clinic", **keys)["estimates"][0]["conf_low"]
        < analyze(table, **keys)["estimates"][0]["conf_low"]
    )


def test_the_interaction_of_two_subgroups_is_welchs_test_of_four_means(table):
    table = table.assign(old=1 * (table.age > 60), rare=np.where(table.index < 2, "few", table.band))
    results = analyze(table, subgroups=["old", "rare"], estimators=["guarded", "sem"], bootstrap=0)
    cells = table[table.arm != "low"].groupby(["old", "arm"]).y
    contrast, variances = cells.mean() @ [1, -1, -1, 1], cells.sem() ** 2
    degrees = variances.sum() ** 2 / (variances**2 / (cells.size() - 1)).sum()
    saturated, sem, guarded = (test for test in results["interactions"] if test["column"] == "old")
    assert saturated["p_value"] == pytest.approx(2 * stats.t.sf(abs(contrast) / np.sqrt(variances.sum()), degrees))
    assert without(guarded, "estimator") == without(saturated, "estimator")
    assert 0 < sem["p_value"] != saturated["p_value"]


def test_a_subgroup_that_is_not_fitted_is_named_in_the_test(table):
    table.loc[table.index[table.arm == "high"][:1], "band"] = "z"
    [test] = analyze(table, subgroups="band", estimators="saturated")["interactions"]
    assert (test["degrees_of_freedom"], test["subgroups_left_out"]) == (2, ["band=z"])


def test_subgroups_that_share_clusters_are_compared_within_them(table):
    """Large differences between clinics cancel out, and leave a clear difference between the subgroups' effects."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"clinic": np.arange(400) // 20, "half": np.arange(400) % 2})
    table["arm"] = np.where(table.clinic % 2, "high", "usual")
    table["y"] = 5 * rng.normal(size=20)[table.clinic] + rng.normal(size=400) + table.half * (table.arm == "high")
    [test] = analyze(table, cluster="clinic", subgroups="half", estimators="saturated", secondary=[])["interactions"]
    gaps = table.groupby(["arm", "clinic", "half"]).y.mean().unstack().diff(axis=1)[1]
    assert test["p_value"] == pytest.approx(stats.ttest_ind(gaps["high"], gaps["usual"]).pvalue, rel=1e-6)
    assert test["p_value"] < 0.01
