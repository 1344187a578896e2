"""Reading a time to an event: its two columns, and what is refused."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from data.clean_trial import GRADE, TNE, changed, clean
from rich.console import Console

from jointfx.core.errors import InputError
from jointfx.core.trial import NEVER_AT_RISK
from jointfx.io.read import read_study
from jointfx.io.starter import starter_spec
from jointfx.output.check import print_check
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.load import load_spec
from jointfx.spec.simulation import SimulationSpec

DEATH = {"column": "days", "type": "time_to_event", "status": {"column": "cnsr", "event": 0}}


def timed():
    """Row 0 is treated, and the arms alternate. Every third time is censored; the longest are 1170 and 1140."""
    return clean().fillna({"tne": 1.0}).assign(days=np.arange(40)[::-1] * 30, cnsr=(np.arange(40) % 3 == 0) * 1)


def assert_times(trial, frame, place=0):
    np.testing.assert_array_equal(trial.outcomes[:, place], frame["days"])
    np.testing.assert_array_equal(trial.censored[:, place], frame["cnsr"] != 0)
    assert trial.censored.sum() == trial.censored[:, place].sum()


def with_status(**keys):
    return DEATH | {"status": DEATH["status"] | keys}


def test_as_primary_or_secondary(read):
    frame = changed("days", [5, 6], [999, 99], timed())
    study, spec = read.resolved(frame, primary=DEATH | {"horizon": 1140})
    assert_times(study.cohorts[0].trial, frame)
    assert (spec.estimands, study.design.primary.horizon, study.warnings) == (("hazard_ratio",), 1140, ())
    assert_times(read.trial(frame, secondary=[TNE, DEATH]), frame, 2)


@pytest.mark.parametrize(
    ("cells", "keys"),
    [
        (["Dead", "Alive"], {"event": "dead"}),
        ([2, 1], {"event": {"above": 1}}),
        (["Y", ""], {"event": "Y", "blank": "N"}),
    ],
)
def test_any_coding_of_the_status(read, cells, keys):
    frame = timed().assign(cnsr=np.array(cells)[timed()["cnsr"]])
    assert_times(read.trial(frame, primary=with_status(**keys)), timed())


def test_a_status_whose_labels_are_other_numbers_than_its_codes(read):
    read.path = read.path.with_suffix(".dta")
    frame = timed().drop(columns="site").assign(cnsr=timed()["cnsr"] + 1)
    frame.to_stata(read.path, write_index=False, value_labels={"cnsr": {1: "0", 2: "1"}})
    read.refuses(None, "could be a code or a value label", primary=with_status(event=1), covariates=[])
    by_code = read.trial(None, primary=with_status(event=1), covariates=[], data={"numbers_mean": "codes"})
    assert_times(by_code, timed())


def test_a_long_file_of_its_own(read, tmp_path):
    frame = timed()
    other = frame.assign(days=frame["days"] % 7, cnsr=1 - frame["cnsr"])
    long = pd.concat([frame.assign(code="OS"), other.assign(code="PFS")])[["id", "code", "days", "cnsr"]]
    long[::-1].to_csv(tmp_path / "adtte.csv", index=False)
    death, progression = (DEATH | {"data": tmp_path / "adtte.csv", "where": {"code": code}} for code in ("OS", "PFS"))
    trial = read.trial(frame.drop(columns=["days", "cnsr"]), id="id", primary=death, secondary=[progression, TNE])
    assert_times(trial.primary_alone(), frame)
    np.testing.assert_array_equal(trial.censored[:, 1], other["cnsr"])


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        ({"status": "cnsr"}, "say which value is the event"),
        ({"status": {"column": "cnsr"}}, "say which value is the event"),
        ({"status": None}, "needs a `status`"),
        ({"status": {"column": "days", "event": 0}}, "holds the time"),
        ({"status": {"column": "cnsr", "event": 2}}, 'column "cnsr" has no level "2"'),
        ({"status": {"column": "cnsor", "event": 0}}, 'Did you mean "cnsr"'),
        ({"event": 1}, "Write `status:"),
        ({"transform": "log"}, "its own scale"),
        ({"levels": [1, 2]}, "has no levels"),
        ({"above_limit": "limit"}, "no detection limit"),
        ({"horizon": 0}, "must be above 0"),
        ({"horizon": 1141}, 'past the follow-up of the control arm ("Placebo"), which ends at 1140'),
        ({"type": "continuous"}, "only a time to an event has a status"),
        ({"type": "survival"}, "Write `type: time_to_event`"),
        ({"type": "TTE"}, "Write `type: time_to_event`"),
        ({"type": "count"}, "write `type: continuous`"),
        ({"type": "recurrent_events"}, "time to the first event"),
    ],
)
def test_a_wrong_endpoint(read, keys, phrase):
    read.refuses(timed(), phrase, primary=DEATH | keys)


def test_a_simulation_is_told_the_same():
    with pytest.raises(InputError, match="Write `type: time_to_event`"):
        load_spec({"n": 80, "scenarios": [{"primary": {"type": "survival"}}]}, SimulationSpec)


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        ({"estimands": ["hazard_ratio", "rmst_difference"]}, '"rmst_difference" needs a time'),
        ({"estimands": "odds_ratio"}, 'has no "odds_ratio"'),
        ({"missing": {"delta": [1]}}, "never imputed"),
        ({"covariates": ["cnsr"]}, 'is both the status of an endpoint ("days") and a covariate'),
        ({"subgroups": ["cnsr"]}, 'the status of an endpoint ("days") and in `subgroups`'),
        ({"secondary": [TNE, {"column": "cnsr", "type": "binary"}]}, 'and an endpoint ("cnsr")'),
    ],
)
def test_a_wrong_spec_around_it(read, keys, phrase):
    read.refuses(timed(), phrase, primary=DEATH, **keys)


TREATED, CENSORED = np.arange(0, 40, 2), np.arange(0, 40, 3)


@pytest.mark.parametrize(
    ("frame", "phrase"),
    [
        (changed("days", 4, -3, timed()), '"-3" in line 6 is a negative time'),
        (changed("days", 4, ">50", timed()), "Write the time alone"),
        (changed("days", CENSORED, "", timed()), "missing for all 14 participants without the event"),
        (changed("cnsr", CENSORED, "", timed()), "blank: N"),
        (changed("days", TREATED, "", timed()), 'nobody at risk in the treated arm ("Drug")'),
        (changed("cnsr", [*TREATED, 39], 1, changed("days", TREATED, 5, timed())), "the first event is at 60"),
        (timed().assign(days=5, cnsr=0), "is constant"),
        (timed().assign(tne=timed()["days"] / 7), 'linear copy of the times of "days"'),
    ],
)
def test_wrong_data(read, frame, phrase):
    read.refuses(frame, phrase, primary=DEATH)


def test_the_same_times_are_a_copy_only_with_the_same_status(read):
    frame = timed().assign(root=np.sqrt(timed()["days"]), other=timed()["cnsr"])
    secondary = [TNE, with_status(column="other") | {"column": "root"}]
    read.refuses(frame, '"root" is a linear copy of "days"', primary=DEATH, secondary=secondary)
    frame = frame.assign(root=frame["days"], other=1 - frame["cnsr"])
    assert read.trial(frame, primary=DEATH, secondary=secondary).n == 40


@pytest.mark.parametrize(
    "frame",
    [timed().assign(days=np.arange(40) // 15), timed().assign(days=7), changed("cnsr", TREATED, 1, timed())],
    ids=["zeros and ties", "one time", "an arm without events"],
)
def test_ordinary_data(read, frame):
    assert_times(read.trial(frame, primary=DEATH), frame)


def test_a_subgroup_without_events_or_follow_up_is_not_fitted(read):
    frame = pd.concat(
        [timed().assign(part="a"), timed().assign(part="b", cnsr=1), timed().assign(part="c", days=timed()["age"])]
    ).drop(columns="id")
    cohorts = read.study(frame, primary=DEATH | {"horizon": 500}, subgroups="part").cohorts
    assert [cohort.not_fitted for cohort in cohorts[:2]] == [None, None]
    assert "has no events" in cohorts[2].not_fitted
    assert "past the follow-up" in cohorts[3].not_fitted


def test_a_third_status_is_censored_with_a_warning(read):
    frame = changed("cnsr", [1, 2], 2, timed())
    assert_times(read.trial(frame, primary=DEATH), frame)
    warnings = read.warnings(frame, primary=DEATH)
    assert list(warnings) == ["competing_events"]
    assert "overstate the cumulative incidence" in warnings["competing_events"]
    assert read.warnings(frame, primary=with_status(event=[0, 2])) == {}


def test_two_times_may_share_a_status_with_a_warning(read):
    frame = timed().assign(onset=np.arange(40) % 7, other=timed()["cnsr"])
    for column, expected in (("cnsr", ["shared_status"]), ("other", [])):
        secondary = [TNE, with_status(column=column) | {"column": "onset"}]
        assert list(read.warnings(frame, primary=DEATH, secondary=secondary)) == expected


def test_a_missing_time_or_status_is_censored_before_follow_up(read):
    frame = changed("cnsr", [2, 4], "", changed("days", 1, "", timed()))
    study, spec = read.resolved(frame, primary=DEATH)
    [cohort], [warning] = study.cohorts, study.warnings
    assert_times(cohort.trial, changed("cnsr", [1, 2, 4], 1, changed("days", [1, 2, 4], NEVER_AT_RISK, frame)))
    assert warning.code == "no_follow_up"
    assert "(2 treated, 1 control)" in warning.message
    assert (cohort.needs_imputing, cohort.missing[0].treated, cohort.missing[0].control) == (False, 2, 1)
    again = read_study(load_spec(spec.model_dump(mode="json"), AnalysisSpec), read.path)[0]
    assert again.cohorts[0].trial.n == 40

    study = read.study(frame, primary=DEATH, missing="complete_case")
    assert_times(study.cohorts[0].trial, frame.drop([1, 2, 4]))
    assert study.warnings == ()


def test_provided_imputations(read):
    whole = changed("days", 1, "", timed())
    copies = [changed("tne", 3, value, whole).assign(**{".imp": n}) for n, value in enumerate(["", 1, 2])]
    keys = {"primary": DEATH, "secondary": [TNE, GRADE], "missing": "provided"}
    [cohort] = read.study(pd.concat(copies), **keys).cohorts
    for trial in (cohort.trial, *cohort.provided):
        assert_times(trial, changed("cnsr", 1, 1, changed("days", 1, NEVER_AT_RISK, whole)))
    copies[2] = changed("cnsr", 2, 1, copies[2])
    read.refuses(pd.concat(copies), 'imputation 2 changes 1 observed value of "days"', **keys)


def test_the_starter_recognises_adtte_and_check_counts_its_events(tmp_path):
    frame = timed().rename(columns={"id": "USUBJID", "arm": "TRT01P", "days": "AVAL", "cnsr": "CNSR"})
    adsl, adtte = tmp_path / "adsl.csv", tmp_path / "adtte.csv"
    frame[["USUBJID", "TRT01P"]].to_csv(adsl, index=False)
    frame[["USUBJID", "AVAL", "CNSR"]].assign(PARAMCD="OS").to_csv(adtte, index=False)
    text = starter_spec(str(adtte), str(adsl))
    assert "26 events (CNSR 0), 14 censored" in text
    [line] = re.findall(r"^#   (\{.*\})$", text, re.MULTILINE)
    text = text.replace("\nprimary:", f"\nprimary: {line}").replace("[saturated, guarded]", "saturated")
    (tmp_path / "spec.yaml").write_text(text.replace("  treated:", "  treated: Drug"), "utf-8")
    study, spec = read_study(load_spec(tmp_path / "spec.yaml", AnalysisSpec))
    assert_times(study.cohorts[0].trial, timed())
    print_check(study, spec, console := Console(file=io.StringIO(), width=160))
    shown = " ".join(console.file.getvalue().split())
    assert "Events 13 13 Censored 7 7" in shown
    assert "Longest follow-up 1170 1140" in shown
