"""The plan's regressions and a count's rates, against R's on the same three arms."""

import warnings

import numpy as np
import pytest
from reference.stored import FOLDER, stored

import jointfx
from jointfx.estimators.regression.planned import fit_planned
from jointfx.io.read import load_analysis, read_study

EXPECTED = stored("regression")
PRIMARY = {
    "ancova": {"column": "v4", "type": "continuous"},
    "logistic": {"column": "response", "type": "binary"},
    "proportional_odds": {"column": "grade", "type": "ordinal"},
    "negative_binomial": {"column": "flares", "type": "count", "exposure": "years"},
    "cox": {"column": "time", "type": "time_to_event", "status": {"column": "event", "event": 1}},
}
VISITS = PRIMARY["ancova"] | {"visits": ["v1", "v2", "v3", "v4"]}


def spec_of(primary, **more):
    return {
        "data": str(FOLDER / "synthetic_planned.csv"),
        "treatment": {"column": "arm", "control": "placebo", "comparisons": {"low": "low", "high": "high"}},
        "primary": primary,
        "covariates": ["age", "site"],
        "strata": ["site"] * ("status" in primary),
        "estimators": ["regression"],
        "missing": "complete_case",
    } | more


def analyze(primary, **more):
    with warnings.catch_warnings(action="ignore", category=jointfx.JointfxWarning):
        return jointfx.analyze(spec_of(primary, **more), jobs=1).to_dict()


def assert_as_in_r(row, expected, tolerance=1e-5):
    estimate = row["estimate"] if row["estimand"] == "mean_difference" else np.log(row["estimate"])
    assert estimate == pytest.approx(expected["estimate"], abs=tolerance * expected["std_error"])
    assert row["std_error"] == pytest.approx(expected["std_error"], rel=tolerance)


@pytest.mark.parametrize("model", PRIMARY)
def test_one_model_of_all_arms_is_that_of_r(model):
    results, expected = analyze(PRIMARY[model]), EXPECTED[model]
    rows = {row["comparison"]: row for row in results["estimates"] if row["estimator"] == "regression"}
    for name, effect in expected["effects"].items():
        assert_as_in_r(rows[name], effect)
        assert rows[name]["ess"] is None
    record = results["analyses"][1]["regression"]
    assert (record["model"], record["arms"]) == (model, 3)
    assert record["log_likelihood"] == pytest.approx(expected["log_likelihood"], abs=1e-6)
    assert record["dispersion"] == (
        pytest.approx(expected["dispersion"], rel=1e-5) if "dispersion" in expected else None
    )


@pytest.mark.parametrize("model", PRIMARY)
def test_influences_give_the_sandwich_of_r(model):
    study, spec = read_study(load_analysis(spec_of(PRIMARY[model], id="id")))
    everyone = study.comparisons["high"][0].cohorts[0].randomized
    found = fit_planned(everyone, spec.regression)
    ward = (np.arange(180) // 6)[found.model.is_observed(everyone.trial)]
    sandwich = np.linalg.norm(np.bincount(ward, found.fit.coefficients[-1].influences))
    assert sandwich == pytest.approx(EXPECTED[model]["by_ward"], rel=1e-4)


def test_the_ancova_of_clusters_has_the_cr2_variance():
    row = analyze(PRIMARY["ancova"], cluster="ward")["estimates"][-1]
    assert (row["estimator"], row["interval_method"]) == ("regression", "cr2")
    assert row["std_error"] == pytest.approx(EXPECTED["ancova"]["cr2"])


def test_the_stratified_log_rank_test_is_that_of_r():
    (times,) = analyze(PRIMARY["cox"])["analyses"][1]["event_times"]
    assert times["stratified_log_rank"]["statistic"] == pytest.approx(EXPECTED["cox"]["log_rank"])


@pytest.mark.parametrize(("name", "by_visit"), [("every", None), ("age", ["AGE"])])
def test_the_mmrm_is_that_of_gls(name, by_visit):
    results, expected = analyze(VISITS, regression={"by_visit": by_visit}), EXPECTED["mmrm"][name]
    rows = {row["visit"]: row for row in results["visits"] if row["comparison"] == "high"}
    assert list(rows) == list(expected["effects"])
    for visit, effect in expected["effects"].items():
        assert_as_in_r(rows[visit], effect, tolerance=1e-4)  # as far as gls converges
    assert results["estimates"][-1]["estimate"] == rows["v4"]["estimate"]
    assert results["analyses"][1]["regression"]["log_likelihood"] == pytest.approx(expected["log_likelihood"], abs=1e-5)


@pytest.mark.parametrize("name", ["crude", "adjusted"])
def test_the_saturated_rate_ratio_is_that_of_a_poisson_regression_with_a_sandwich(name):
    results = analyze(PRIMARY["negative_binomial"], covariates=["age", "site"] * (name == "adjusted"))
    row = next(row for row in results["estimates"] if (row["comparison"], row["estimator"]) == ("high", "saturated"))
    assert_as_in_r(row, EXPECTED["rates"][name], tolerance=1e-4)  # influences are centred within arm, and R's are not
    if name == "adjusted":
        assert [row["mean_control"], row["mean_treated"]] == pytest.approx(EXPECTED["rates"]["standardized"])
