"""The saturated estimates of a time to an event agree with R's survival package."""

import math

import pytest
from reference.stored import FOLDER, rows_of, stored

import jointfx

pytestmark = pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")
EXPECTED = stored("survival")


def saturated(estimands, **settings):
    primary = {"column": "time", "type": "time_to_event", "status": {"column": "event", "event": 1}}
    spec = {"treatment": "arm", "primary": primary | {"horizon": EXPECTED["horizon"]}, "estimators": "saturated"}
    results = jointfx.analyze(spec | {"estimands": list(estimands), **settings}, FOLDER / "synthetic_times.csv")
    rows = rows_of(results.to_dict(), "saturated")
    return {
        name: (math.log(row["estimate"]) if "ratio" in name else row["estimate"], row["std_error"])
        for name, row in rows.items()
    }


def test_cox_and_kaplan_meier():
    for name, (estimate, std_error) in saturated(EXPECTED["unadjusted"]).items():
        expected = EXPECTED["unadjusted"][name]
        assert estimate == pytest.approx(expected["estimate"], abs=1e-7 * std_error), name
        # Arm sizes are fixed here, which takes a little off the robust variance of Cox's coefficient.
        assert std_error == pytest.approx(expected["std_error"], rel=1e-3 if name == "hazard_ratio" else 1e-9), name


def test_augmentation_by_covariates():
    for name, (estimate, std_error) in saturated(EXPECTED["adjusted"], covariates=["age", "site"]).items():
        assert estimate == pytest.approx(EXPECTED["adjusted"][name], abs=1e-7 * std_error), name
        assert std_error < EXPECTED["unadjusted"][name]["std_error"]
