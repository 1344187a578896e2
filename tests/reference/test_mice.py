"""Imputation and pooling agree with R's mice."""

import math
from dataclasses import asdict

import pandas as pd
import pytest
from reference.stored import FOLDER, analyze, rows_of, stored
from scipy import stats

from jointfx.inference.pooling import pool

MICE = stored("mice")
PRIMARIES = pytest.mark.parametrize(("primary", "kind"), [("walk", "continuous"), ("response", "binary")])
pytestmark = pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")


def saturated_row(data, primary, kind, missing):
    endpoints = {primary: kind, "marker": "continuous", "score": "continuous"}
    (row,) = rows_of(analyze(data, endpoints, missing=missing), "saturated").values()
    return row


@pytest.mark.parametrize("case", MICE["rules"].values(), ids=MICE["rules"])
def test_rubins_rules(case):
    pooled = pool(case["estimates"], case["variances"], float(case["complete_df"]))
    # Where the imputations all agree, mice still charges for them; the complete data's analysis stands here.
    unchanged = {"degrees_of_freedom": case["complete_df"], "fraction_missing_information": 0}
    expected = case["pooled"] | (unchanged if len(set(case["estimates"])) == 1 else {})
    assert asdict(pooled) == pytest.approx(expected, rel=1e-12)


@PRIMARIES
@pytest.mark.slow
def test_chained_equations_within_monte_carlo_error(primary, kind):
    m, expected = MICE["imputations"], MICE["chained"][primary]
    row = saturated_row("synthetic_incomplete.csv", primary, kind, {"imputations": m, "auxiliary": ["age"]})

    # Each is the standard error of a difference between two independent runs of m imputations.
    between = expected["between_variance"]
    estimate_error, variance_error = math.sqrt(2 * between / m), between * math.sqrt(4 / (m - 1))
    assert row["estimate"] == pytest.approx(expected["estimate"], abs=3 * estimate_error)
    assert row["std_error"] ** 2 == pytest.approx(expected["variance"], abs=3 * variance_error)

    complete_cases = pd.read_csv(FOLDER / "synthetic_incomplete.csv").groupby("arm")[primary].mean()
    assert abs(complete_cases[1] - complete_cases[0] - expected["estimate"]) > 10 * estimate_error


def test_a_run_of_20_is_within_three_monte_carlo_errors_of_mices_default_logistic_method():
    expected = MICE["augmented"]
    row = saturated_row("synthetic_incomplete.csv", "response", "binary", {"auxiliary": ["age"]})
    between = expected["between_variance"]
    assert row["estimate"] == pytest.approx(expected["estimate"], abs=3 * math.sqrt(between / 20))
    assert row["std_error"] ** 2 == pytest.approx(expected["variance"], abs=3 * between * math.sqrt(2 / 19))


@PRIMARIES
def test_imputations_stacked_by_mice(primary, kind):
    expected = MICE["provided"][primary]
    row = saturated_row("synthetic_stacked.csv", primary, kind, {"method": "provided", "column": ".imp"})
    law = stats.t(expected["degrees_of_freedom"], expected["estimate"], math.sqrt(expected["variance"]))
    assert row["n"] == 240
    assert row["estimate"] == pytest.approx(expected["estimate"], rel=1e-12)
    assert row["std_error"] ** 2 == pytest.approx(expected["variance"], rel=1e-12)
    # mice takes n - 2 complete-data degrees of freedom and a t interval; jointfx takes Welch's, or a score interval.
    distance = (0.001 if kind == "continuous" else 0.1) * row["std_error"]
    assert (row["conf_low"], row["conf_high"]) == pytest.approx(law.interval(0.95), abs=distance)
    assert row["fraction_missing_information"] == pytest.approx(expected["fraction_missing_information"], abs=0.01)
