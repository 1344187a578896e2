"""Fits and estimates agree with OpenMx, lavaan, mvtnorm and R's regression functions."""

import math

import pandas as pd
import pytest
from reference.stored import FOLDER, analyze, rows_of, stored

pytestmark = pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")

# The agreement that docs/evidence.md reports: of log-likelihoods, of estimates in standard errors, and of standard
# errors relative to their size.
JOINT_AGREEMENT = {
    "continuous-lavaan": (1e-10, 1e-7, 1e-7),
    "continuous-OpenMx": (1e-9, 1e-5, 2e-4),
    "binary_primary-OpenMx": (1e-10, 1e-6, 1e-6),
    "ordinal_primary-OpenMx": (1e-10, 1e-5, 1e-6),
    "two_categorical-OpenMx": (1e-7, 1e-5, 1e-7),
    "three_categorical-OpenMx": (2e-4, 2e-4, 1e-5),
}
SATURATED_AGREEMENT = (1e-7, 1e-4)
SLACK = 3  # for another machine's rounding
MANY_CATEGORICAL_TOLERANCE = {"four_categorical": 0.002, "six_categorical": 0.05}  # 0.05 is the accuracy promised


def cases(file):
    found = stored(file)["cases"]
    return pytest.mark.parametrize(("name", "case"), found.items(), ids=found)


def analyze_case(case, **settings):
    return analyze("synthetic_complete.csv", case["endpoints"], covariates=case["covariates"], **settings)


def check_effects(rows, effects, of_estimate, of_std_error):
    for estimand, expected in effects.items():
        row = rows[estimand]
        estimate = math.log(row["estimate"]) if estimand.endswith("ratio") else row["estimate"]
        assert abs(estimate - expected["estimate"]) / expected["std_error"] <= SLACK * of_estimate, estimand
        assert row["std_error_model"] == pytest.approx(expected["std_error"], rel=SLACK * of_std_error), estimand


def check_fit(fit, expected, tolerance):
    assert fit["converged"]
    assert fit["n_parameters"] == expected["n_parameters"]
    assert fit["log_likelihood"] == pytest.approx(expected["log_likelihood"], abs=tolerance)


@cases("joint_models")
def test_both_joint_models(name, case):
    of_likelihood, *of_effects = JOINT_AGREEMENT[name.replace("-adjusted", "")]
    results = analyze_case(case, estimands=list(case["sem"]["effects"]))
    for model in ("sem", "saturated"):
        check_fit(results["analyses"][0]["models"][model], case[model], SLACK * of_likelihood)
    check_effects(rows_of(results, "sem"), case["sem"]["effects"], *of_effects)


@cases("many_categorical")
def test_the_saturated_likelihood_of_many_categorical_endpoints(name, case):
    fit = analyze_case(case)["analyses"][0]["models"]["saturated"]
    check_fit(fit, case["saturated"], MANY_CATEGORICAL_TOLERANCE[name])


@cases("saturated")
def test_saturated_estimates_and_their_robust_standard_errors(name, case):
    rows = rows_of(analyze_case(case, estimands=list(case["effects"])), "saturated")
    check_effects(rows, case["effects"], *SATURATED_AGREEMENT)


def test_a_small_adjusted_analysis_has_clubsandwichs_interval(tmp_path):
    pd.read_csv(FOLDER / "synthetic_complete.csv").head(30).to_csv(tmp_path / "few.csv", index=False)
    results = analyze(tmp_path / "few.csv", {"walk": "continuous"}, covariates=["age", "site"], estimators="saturated")
    (row,), expected = results["estimates"], stored("saturated")["small_ancova"]
    assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-9)
    assert (row["interval"], row["interval_method"]) == ("wald", "hc2")
