"""The observed times of a real trial, against R's survival package."""

from pathlib import Path

import numpy as np
import pytest
from reference.stored import stored

from jointfx.io.read import load_analysis, read_study
from jointfx.workflows.analyze import own_records

SPEC = Path(__file__).parents[2] / "configs" / "supraclavicular.yaml"


def test_events_medians_curves_and_the_log_rank_test():
    study, _ = read_study(load_analysis(SPEC, ["secondary.1.horizon=15"]))
    described = own_records(study.cohorts[0].trial, None)["event_times"]
    assert [times.name for times in described] == ["onset_sensory", "med_duration"]
    for times in described:
        expected = stored("event_times")[times.name]
        assert dict(times.log_rank) == pytest.approx(expected["log_rank"], rel=1e-9)
        assert times.risk_table_times[:5] == [0, 10, 20, 30, 40]
        for name in ("treated", "control"):
            arm, theirs = getattr(times, name), expected[name]
            for key in ("events", "median_time", "median_follow_up", "restricted_mean"):
                assert getattr(arm, key) == (None if theirs[key] == "NA" else pytest.approx(theirs[key], rel=1e-9))
            assert arm.at_risk[:5] == theirs["at_risk"]
            steps = np.searchsorted(arm.kaplan_meier.times, times.risk_table_times[:5], "right")
            assert np.array([1, *arm.kaplan_meier.survival])[steps] == pytest.approx(theirs["survival"], abs=1e-12)
