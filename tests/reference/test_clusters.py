"""Clusters and comparisons against clubSandwich and R's own functions; clusters.R makes the values."""

import json
from pathlib import Path

import pandas as pd
import pytest

import jointfx
from jointfx.inference.multiplicity import holm, welch_test

pytestmark = pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")
FOLDER = Path(__file__).parent
R, DATA = json.loads((FOLDER / "clusters.json").read_text()), FOLDER / "synthetic_clusters.csv"
SPEC = {
    "treatment": {"column": "arm", "treated": "high", "control": "usual"},
    "primary": {"column": "y", "type": "continuous"},
    "estimators": "saturated",
}


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("plain", {}),
        ("adjusted", {"covariates": ["age", "region"], "strata": "region"}),
        ("binary", {"primary": {"column": "event", "type": "binary"}}),
    ],
)
def test_cr2(name, changes):
    [row] = jointfx.analyze(SPEC | {"cluster": "clinic"} | changes, DATA).to_dict()["estimates"]
    assert [row["estimate"], row["std_error"]] == pytest.approx([R[name]["estimate"], R[name]["std_error"]], rel=1e-9)
    # clubSandwich's degrees of freedom take the rows as independent; ours allow for the ICC, and are fewer.
    assert R[name]["p_value"] < row["p_value"] < 1.2 * R[name]["p_value"]
    assert row["interval_method"] == "cr2"


def test_the_intraclass_correlation_and_the_design_effect():
    found = jointfx.analyze(SPEC | {"cluster": "clinic"}, DATA).to_dict()["analyses"][0]["clusters"]
    assert found["icc"] == pytest.approx(R["icc"], rel=1e-9)
    unclustered = jointfx.analyze(SPEC, DATA).estimates.std_error[0]
    assert found["design_effect"] == pytest.approx((R["plain"]["std_error"] / unclustered) ** 2)
    sizes = pd.read_csv(DATA).query("arm == 'high'").clinic.value_counts()
    assert list(found["treated"].values()) == [9, sizes.min(), sizes.median(), sizes.max()]


def test_holm():
    treatment = {
        "column": "arm",
        "control": "usual",
        "comparisons": {"low": "low", "high": "high", "any": ["low", "high"]},
    }
    rows = jointfx.analyze(SPEC | {"treatment": treatment}, DATA).estimates
    assert dict(zip(rows.comparison, rows.p_value_adjusted, strict=True)) == pytest.approx(R["holm"], rel=1e-9)
    assert holm([0.04, 0.01, 0.6, 0.011], 5) == pytest.approx([0.12, 0.05, 1, 0.05])


def test_welchs_analysis_of_variance():
    groups = pd.read_csv(DATA).groupby("band").y
    test = welch_test(groups.mean().to_numpy(), groups.sem().to_numpy() ** 2, groups.size().to_numpy() - 1)
    assert [*test, test.p_value] == pytest.approx(R["oneway"], rel=1e-9)
