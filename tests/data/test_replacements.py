"""Every value that the spec fills in or replaces is counted. Even rows are treated, and odd ones controls."""

import numpy as np
import pandas as pd
import pytest
from data.clean_trial import GRADE, SPEC, TNE, changed, clean

import jointfx
from jointfx.output.content.methods import methods
from jointfx.output.content.trial_description import participants


def counts(cohort):
    return {(row.what, row.key, row.value): (row.treated, row.control, row.other) for row in cohort.replaced}


def test_in_endpoints_and_covariates(read):
    frame = changed("tne", [0, 1, 2, 4, 5], ["<5", "<5", "<5", ">9000", "NA"])
    frame = changed("age", [0, 1, 3], [-99, -99, "NA"], frame)
    tne = TNE | {"blank": 7, "below_limit": "half", "above_limit": "limit"}
    [cohort] = read.study(frame, secondary=[tne, GRADE], data={"missing_values": [-99]}).cohorts
    assert counts(cohort) == {
        ("tne", "blank", "7"): (1, 1, 0),
        ("tne", "below_limit", "half the limit"): (2, 1, 0),
        ("tne", "above_limit", "the limit"): (1, 0, 0),
        ("age", "missing_values", None): (1, 1, 0),
    }
    assert read.study(clean()).cohorts[0].replaced == ()


def test_in_the_arm_the_selection_and_the_groups(read):
    frame = changed("arm", [1, 3, 39], ["", "", "?"]).assign(
        out=[""] * 38 + ["Y", ""], smoker=np.where(np.arange(40) < 20, "Y", "")
    )
    data = {"blank": {"arm": "Placebo", "out": "N", "smoker": "N"}, "missing_values": {"arm": "?"}}
    everyone, no, yes = read.study(frame, data=data, where={"out": "N"}, subgroups="smoker", strata="smoker").cohorts
    assert counts(everyone) == {
        ("arm", "blank", "Placebo"): (0, 2, 0),
        ("arm", "missing_values", None): (0, 0, 1),
        ("out", "blank", "N"): (19, 19, 1),
        ("smoker", "blank", "N"): (9, 9, 0),
    }
    assert counts(no) == {("out", "blank", "N"): (9, 9, 0), ("smoker", "blank", "N"): (9, 9, 0)}
    assert counts(yes) == {("arm", "blank", "Placebo"): (0, 2, 0), ("out", "blank", "N"): (10, 10, 0)}


def test_in_a_status_in_another_file(read, tmp_path):
    times = clean()[["id"]].assign(days=np.arange(40), died=["Y", "Y", "Y", ""] * 10)
    times[::-1].to_csv(tmp_path / "times.csv", index=False)
    status = {"column": "died", "event": "Y", "blank": "N"}
    primary = {"data": tmp_path / "times.csv", "column": "days", "type": "time_to_event", "status": status}
    [cohort] = read.study(clean(), id="id", primary=primary).cohorts
    assert counts(cohort) == {("the status of days", "blank", "N"): (0, 10, 0)}


def test_stacked_imputations_count_each_participant_once(read):
    stacked = pd.concat([clean().assign(**{".imp": number}) for number in range(3)])
    [cohort] = read.study(stacked, secondary=[TNE | {"blank": 0}, GRADE], missing="provided").cohorts
    assert counts(cohort) == {("tne", "blank", "0"): (1, 1, 0)}


@pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")
def test_the_table_and_the_methods_say_so():
    spec = {"treatment": SPEC["treatment"], "primary": TNE | {"blank": 7}, "estimators": "saturated"}
    results = jointfx.analyze(spec, data=clean())._record
    table = participants(results.analyses[0], results)
    assert ["Empty cells set to 7: tne", "1", "1", "2"] in table.rows
    assert "No value is missing" not in table.note
    assert "In tne, 2 empty cells (1 treated, 1 control) were set to 7." in methods(results)
