"""Warnings, each from an input that earns it and not from one close by."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from trials import codes_of, factor_trial, rows_of, run_analysis

import jointfx
from jointfx.cli import run
from jointfx.core.errors import catalogue

TESTS = Path(__file__).parent
MODELS_ONLY = {"estimators": ["saturated", "sem"], "bootstrap": {"draws": 0}}
CONTINUOUS = {"type": "continuous", "effect": 0.3}
pytestmark = pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")


def test_the_catalogue_has_every_warning_code_and_no_other():
    nodes = [
        node for path in (TESTS.parent / "jointfx").rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))
    ]
    notices = [node for node in nodes if isinstance(node, ast.Call) and ast.unparse(node.func) == "CodedWarning"]
    codes = {call.args[0].value for call in notices if call.args and isinstance(call.args[0], ast.Constant)}
    assert len(codes) > 30
    assert codes - set(catalogue()) == set()
    assert set(catalogue()) - {node.value for node in nodes if isinstance(node, ast.Constant)} == set()


def test_every_documented_code_is_named_by_a_test():
    documented = set(catalogue())
    nodes = (node for path in TESTS.rglob("test_*.py") for node in ast.walk(ast.parse(path.read_bytes())))
    named = {word for node in nodes if isinstance(node, ast.Constant) for word in re.findall(r"\w+", str(node.value))}
    assert len(documented) > 50
    assert documented - named == set()


@pytest.mark.parametrize(("n", "warns"), [(39, True), (40, False)])
def test_an_arm_under_twenty(n, warns):
    assert ("small_arms" in codes_of(run_analysis(factor_trial("ccc", n=n), **MODELS_ONLY))) == warns


@pytest.mark.parametrize(("size", "warns"), [(4, True), (30, False)])
def test_a_subgroup_too_small_to_fit(size, warns):
    site = {"site": np.where(np.arange(100) < size, "small", "large")}
    results = run_analysis(factor_trial("ccc", n=100), extra=site, subgroups=["site"], **MODELS_ONLY)
    assert ("subgroup_not_fitted" in codes_of(results)) == warns
    fitted = {row["subgroup"] for row in results["estimates"]}
    assert {"all", "site=large", "site=small"} - fitted == ({"site=small"} if warns else set())


@pytest.mark.parametrize(
    ("crossed", "expected"),
    [
        (1, {"no_analytic_std_error", "failed_splits", "fit_failed"}),
        (2, {"no_analytic_std_error", "failed_splits"}),
        (20, set()),
    ],
)
def test_a_site_that_is_the_arm_but_for_a_few_participants(crossed, expected):
    """Training rows without any of those few cannot be fitted. A lone one is held out in every split."""
    trial = factor_trial("ccc", n=60)
    site = {"site": np.where((np.arange(60) < crossed) == trial.arm, "east", "west")}
    results = run_analysis(trial, ["site"], site, bootstrap={"draws": 0}, super_learner={"folds": 2, "repeats": 20})
    rows = rows_of(results, "mean_difference")
    assert codes_of(results) & {"no_analytic_std_error", "failed_splits", "fit_failed"} == expected
    assert (rows["super_learner"]["estimate"] is None) == ("fit_failed" in expected)
    assert (rows["saturated"]["std_error"] is None) == ("no_analytic_std_error" in expected)


@pytest.mark.parametrize(("spread", "draws", "warns"), [(4, 0, True), (1, 0, False), (4, 50, False)])
def test_a_wald_interval_when_the_smaller_arm_varies_more(spread, draws, warns):
    trial = factor_trial("ccc")
    trial.outcomes[trial.arm == 1, 0] *= spread
    unequal = trial.rows(np.flatnonzero((trial.arm == 0) | (np.arange(trial.n) < 60)))
    results = run_analysis(unequal, estimators=["sem"], bootstrap={"draws": draws})
    assert ("wald_too_narrow" in codes_of(results)) == warns


@pytest.mark.parametrize(("draws", "warns"), [(38, True), (39, False)])
def test_a_95_percent_interval_needs_39_draws(draws, warns):
    results = run_analysis(factor_trial("ccc"), estimators=["sem"], bootstrap={"draws": draws})
    assert ("too_few_draws" in codes_of(results)) == warns
    assert ("simulation_few_draws" in codes_of(simulated(bootstrap=draws))) == warns


@pytest.mark.parametrize(("loading", "warns"), [(0.995, True), (0.7, False)])
def test_binary_endpoints_that_nearly_determine_each_other(loading, warns):
    results = run_analysis(factor_trial("bbbbb", n=200, loadings=[loading] * 5), **MODELS_ONLY)
    assert ("integration_inexact" in codes_of(results)) == warns


def simulation_spec(primary=CONTINUOUS, secondary=(CONTINUOUS, CONTINUOUS), missingness=(), **settings):
    scenario = {"primary": primary, "secondary": list(secondary), "missingness": list(missingness)}
    scenario["loadings"] = [0.6] * (1 + len(secondary))
    return {"n": 80, "replicates": 1, "scenarios": [scenario], **MODELS_ONLY} | settings


def simulated(**settings):
    return jointfx.simulate(simulation_spec(**settings), jobs=1).to_dict()


@pytest.mark.parametrize(("estimator", "warns"), [("bic", True), ("sem", False)])
def test_bic_in_a_simulation_of_nine_binary_endpoints(estimator, warns):
    results = simulated(secondary=[{"type": "binary", "risk_control": 0.4, "effect": 0.3}] * 9, estimators=[estimator])
    assert ("simulation_without_bic" in codes_of(results)) == warns
    assert (estimator not in {row["estimator"] for row in results["summary"]}) == warns


@pytest.mark.parametrize(("replicates", "warns"), [(20_000, True), (20, False)])
def test_a_long_simulation_says_so_before_it_starts(tmp_path, capsys, replicates, warns):
    spec = tmp_path / "spec.yaml"
    settings = {"replicates": replicates, "estimators": ["super_learner"], "bootstrap": 2000}
    spec.write_text(yaml.safe_dump(simulation_spec(**settings)))
    # The last of so many shards has next to nothing to do.
    assert run(["simulate", str(spec), "--out", str(tmp_path), "--shard", "10000/10000", "-j", "1"]) == 0
    assert ("[long_simulation]" in capsys.readouterr().err) == warns


@pytest.mark.parametrize(("size", "draws", "warns"), [(4, 40, True), (4, 0, False), (40, 40, False)])
def test_small_strata_matter_only_to_the_bootstrap(size, draws, warns):
    site = {"site": np.arange(200) // size}
    results = run_analysis(factor_trial("ccc"), extra=site, strata="site", estimators="sem", bootstrap=draws)
    assert ("small_strata" in codes_of(results)) == warns


@pytest.mark.parametrize("is_adjusted", [False, True])
def test_strata_of_clusters_that_are_covariates_already_are_not_advised_as_such(is_adjusted):
    trial, school = factor_trial("ccc", n=240), np.arange(240) % 24
    trial.outcomes[:, 0] += school // 2 + np.random.default_rng(0).normal(size=24)[school]
    columns, covariates = {"school_id": school, "pair": school // 2}, [{"column": "pair", "type": "categorical"}]
    design = {"cluster": "school_id", "strata": "pair", "estimators": "saturated"}
    codes = codes_of(run_analysis(trial, covariates * is_adjusted, columns, **design))
    assert codes & {"strata_not_adjusted", "small_strata"} == (set() if is_adjusted else {"strata_not_adjusted"})


@pytest.mark.parametrize("design", [{"cluster": "id"}, {}])
def test_the_cluster_column_is_not_taken_for_a_repeated_id(design):
    results = run_analysis(factor_trial("ccc"), extra={"id": np.arange(200) % 20}, estimators="saturated", **design)
    assert ("repeated_ids" in codes_of(results)) != bool(design)


def test_a_warning_names_its_subgroup_and_comparison():
    dose = np.where(np.arange(200) % 2, 1 + (np.arange(200) > 150), 0)
    columns = {"dose": dose, "sex": np.where(np.arange(200) % 10 < 4, "F", "M")}
    treatment = {"column": "dose", "control": 0, "comparisons": {"low": 1, "high": 2}}
    results = run_analysis(
        factor_trial("c"), extra=columns, treatment=treatment, subgroups="sex", estimators="saturated"
    )
    small = [(each["comparison"], each["subgroup"]) for each in results["warnings"] if each["code"] == "small_arms"]
    assert small == [("high", "sex=F"), ("high", "sex=M")]
