"""Fits and estimates agree with OpenMx, lavaan, mvtnorm and R's regression functions."""

import math

import pytest
from reference.stored import analyze, rows_of, stored

pytestmark = pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")


def cases(name):
    found = stored(name)["cases"]
    return pytest.mark.parametrize("case", found.values(), ids=found)


def analyze_case(case, **settings):
    return analyze("synthetic_complete.csv", case["endpoints"], covariates=case["covariates"], **settings)


def check_effects(rows, effects):
    for estimand, expected in effects.items():
        row = rows[estimand]
        estimate = math.log(row["estimate"]) if estimand.endswith("ratio") else row["estimate"]
        assert estimate == pytest.approx(expected["estimate"], abs=0.003 * expected["std_error"]), estimand
        assert row["std_error_model"] == pytest.approx(expected["std_error"], rel=0.001), estimand


def check_fit(fit, expected, tolerance):
    assert fit["converged"]
    assert fit["n_parameters"] == expected["n_parameters"]
    assert fit["log_likelihood"] == pytest.approx(expected["log_likelihood"], abs=tolerance)


@cases("joint_models")
def test_both_joint_models(case):
    results = analyze_case(case, estimands=list(case["sem"]["effects"]))
    for model in ("sem", "saturated"):
        check_fit(results["analyses"][0]["models"][model], case[model], 0.002)
    check_effects(rows_of(results, "sem"), case["sem"]["effects"])


@cases("many_categorical")
def test_the_saturated_likelihood_of_many_categorical_endpoints(case):
    check_fit(analyze_case(case)["analyses"][0]["models"]["saturated"], case["saturated"], 0.05)


@cases("saturated")
def test_saturated_estimates_and_their_robust_standard_errors(case):
    check_effects(rows_of(analyze_case(case, estimands=list(case["effects"])), "saturated"), case["effects"])
