"""Reading a time to an event: its two columns, and what is refused."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from data.clean_trial import GRADE, SPEC, TNE, changed, clean
from rich.console import Console
from trials import censored_in

import jointfx
from jointfx.core.errors import InputError
from jointfx.endpoints.survival.curves import NEVER_AT_RISK
from jointfx.io.read import read_study
from jointfx.io.starter import starter_spec
from jointfx.output.check import print_check
from jointfx.output.content.trial_description import described
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.load import load_spec
from jointfx.spec.simulation import SimulationSpec

DEATH = {"column": "days", "type": "time_to_event", "status": {"column": "cnsr", "event": 0}}


def timed():
    """Row 0 is treated, and the arms alternate. Every third time is censored; the longest are 1170 and 1140."""
    return clean().fillna({"tne": 1.0}).assign(days=np.arange(40)[::-1] * 30, cnsr=(np.arange(40) % 3 == 0) * 1)


def assert_times(trial, frame, place=0):
    np.testing.assert_array_equal(trial.outcomes[:, place], frame["days"])
    np.testing.assert_array_equal(censored_in(trial)[:, place], frame["cnsr"] != 0)
    assert censored_in(trial).sum() == censored_in(trial)[:, place].sum()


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
    np.testing.assert_array_equal(censored_in(trial)[:, 1], other["cnsr"])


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
        ({"entry": "age"}, "Delayed entry (left truncation) is not supported"),
        ({"status": {"column": "cnsr", "event": 0, "start_time": "age"}}, "Delayed entry"),
        ({"horizon": 0}, "must be above 0"),
        ({"horizon": 1171}, 'past the follow-up of the treated arm ("Drug"), which ends at 1170'),
        ({"type": "continuous"}, "only a time to an event has a status"),
        ({"type": "survival"}, "Write `type: time_to_event`"),
        ({"type": "TTE"}, "Write `type: time_to_event`"),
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
        [timed().assign(part="a"), timed().assign(part="b", cnsr=1), timed().assign(part="c", days=timed()["days"] / 3)]
    ).drop(columns="id")
    cohorts = read.study(frame, primary=DEATH | {"horizon": 500}, subgroups="part").cohorts
    assert [cohort.not_fitted for cohort in cohorts[:2]] == [None, None]
    assert "has no events" in cohorts[2].not_fitted
    assert "past the follow-up" in cohorts[3].not_fitted


def test_a_third_status_is_censored_with_a_warning(read):
    frame = changed("cnsr", [1, 2], 2, timed())
    assert_times(read.trial(frame, primary=DEATH), frame)
    assert read.warnings(frame, primary=DEATH) == {}  # ADaM's reasons for censoring
    frame = frame.rename(columns={"cnsr": "fate"})
    found = read.warnings(frame, primary=with_status(column="fate"))
    assert list(found) == ["competing_events"]
    assert "overstate the cumulative incidence" in found["competing_events"]
    assert read.warnings(frame, primary=with_status(column="fate", event=[0, 2])) == {}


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


def analysed(frame, **keys):
    spec = {"treatment": SPEC["treatment"], "estimators": ["saturated"], "bootstrap": 0} | keys
    with warnings.catch_warnings(action="ignore", category=jointfx.JointfxWarning):
        return jointfx.analyze(spec, data=frame)._record


def test_times_made_by_subtraction_are_tied_with_each_other_the_horizon_and_zero(read):
    exact = np.arange(40) % 7 * 3 / 10
    start = 60.1 + np.arange(40) * 0.7
    subtracted = (start + 0.3 + exact) - start - 0.3
    assert subtracted.min() < 0
    assert len(set(subtracted)) > 7
    for days in (subtracted, exact.astype(np.float32).astype(float)):
        times = read.trial(timed().assign(days=days), primary=DEATH | {"horizon": 1.2}).outcomes[:, 0]
        np.testing.assert_allclose(times, exact, rtol=1e-7)
        np.testing.assert_array_equal(times == 1.2, exact == 1.2)
        assert len(set(times)) == 7
    seconds_apart = timed().assign(days=300 + np.arange(40) / 86_400)
    assert_times(read.trial(seconds_apart, primary=DEATH), seconds_apart)


@pytest.mark.parametrize(
    ("column", "cells", "event", "warns"),
    [
        ("CNSR", [0, 1], 1, True),
        ("OS_CNSR", [0, 2], {"at_least": 1}, True),
        ("is_censored", ["No", "Yes"], "Yes", True),
        ("fate", ["Dead", "Censored"], "censored", True),
        ("CNSR", [0, 1], 0, False),
        ("CNSR", ["Dead", "Alive"], "Dead", False),
        ("censor", [2, 1], 2, False),
        ("cens", [1, 0], 1, False),
    ],
)
def test_censoring_taken_for_the_event(read, column, cells, event, warns):
    frame = timed().drop(columns="cnsr").assign(**{column: np.array(cells)[timed()["cnsr"]]})
    assert ("event_is_censoring" in read.warnings(frame, primary=with_status(column=column, event=event))) == warns


def test_cnsr_as_a_binary_endpoint(read):
    assert "event_is_censoring" in read.warnings(timed(), primary={"column": "cnsr", "type": "binary"})


@pytest.mark.parametrize(("time", "status"), [("AVAL", "CNSR"), ("OS_AVAL", "OS_CNSR"), ("futime", "status")])
@pytest.mark.parametrize("keys", [{"type": "continuous"}, {"type": "binary", "event": {"below": 365}}])
def test_a_time_analysed_without_its_censoring(read, time, status, keys):
    frame, primary = timed().rename(columns={"days": time, "cnsr": status}), {"column": time} | keys
    assert status in read.warnings(frame, primary=primary)["censoring_ignored"]
    assert read.warnings(frame.assign(**{status: 0}), primary=primary) == {}
    assert read.warnings(frame) == {}


@pytest.mark.parametrize("origin", [2000, 18_000, 22_601, 44_500, 20_210_000, 1.6e9])
def test_dates_stored_as_numbers(read, origin):
    assert "probable_dates" in read.warnings(timed().assign(days=timed()["days"] + origin), primary=DEATH)


def test_long_durations_are_no_dates(read):
    assert read.warnings(timed().assign(days=(timed()["days"] + 30) * 86_400), primary=DEATH) == {}


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%d.%m.%y", "%d%b%Y", "%B %d, %Y", "%Y-%m-%dT%H:%M:%S"])
def test_a_date_in_place_of_a_time(read, form):
    dates = pd.date_range("2021-12-21", periods=40).strftime(form)
    read.refuses(timed().assign(days=dates), "That is a date", primary=DEATH)


def test_mixed_units(read):
    frame, primary = timed().rename(columns={"days": "AVAL"}), DEATH | {"column": "AVAL"}
    assert "MONTHS" in read.warnings(frame.assign(AVALU=["DAYS", "MONTHS"] * 20), primary=primary)["mixed_units"]
    assert read.warnings(frame.assign(AVALU=["DAYS", "day", "d", ""] * 10), primary=primary) == {}
    frame = frame.assign(tne_unit=["mg/dL"] * 30 + ["mmol/L"] * 10)
    assert "mixed_units" in read.warnings(frame)
    assert read.warnings(frame, where={"tne_unit": "mg/dL"}) == {}


@pytest.mark.parametrize("save", ["to_parquet", "to_csv"])
def test_durations_are_read_in_days(read, save):
    frame = timed().assign(days=timed()["days"] + np.arange(40) % 4 / 4, age=timed()["age"] + 0.5)
    durations = {column: pd.to_timedelta(frame[column], unit="D") for column in ("days", "age")}
    getattr(frame.assign(**durations), save)(read.path)
    study = read.study(None, primary=DEATH)
    assert_times(study.cohorts[0].trial, frame)
    np.testing.assert_array_equal(study.cohorts[0].trial.covariate_values[:, 0], frame["age"])
    assert study.columns[1].read_as.endswith("in days")
    assert "in days" in described(study.design.primary)


def test_durations_with_a_blank_and_a_missing_code(read):
    frame = changed("days", [0, 1], ["", "9999 days"], timed().assign(days=[f"{day} days" for day in timed()["days"]]))
    times = read.trial(frame, primary=DEATH | {"blank": 1200, "missing_values": 9999}).outcomes[:3, 0]
    assert times.tolist() == [1200, NEVER_AT_RISK, 1110]


def test_a_horizon_after_a_curve_has_reached_zero(read):
    """Every control has the event, by day 200; of the treated, 5 have it by day 50 and 15 outlast the horizon."""
    days = np.column_stack([[10, 20, 30, 40, 50, *[400] * 15], np.arange(1, 21) * 10]).ravel()
    frame, primary = timed().assign(days=days, cnsr=(days == 400) * 1), DEATH | {"horizon": 300}
    results = analysed(frame, primary=primary, estimands=["risk_difference", "rmst_difference"])
    assert [row.estimate for row in results.estimates] == pytest.approx([0.25 - 1, (150 + 15 * 300) / 20 - 105])
    assert results.analyses[0].event_times[0].control.restricted_mean == pytest.approx(105)
    assert "curve_at_zero" in {warning.code for warning in results.warnings}
    read.refuses(changed("cnsr", 39, 1, frame), "past the follow-up of the control arm", primary=primary)
    read.refuses(frame, "past the follow-up of the treated arm", primary=DEATH | {"horizon": 401})


def test_imputations_that_fill_in_times():
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(200, 1)) + np.resize([0.5, 0], (200, 1))
    days, a, b = (factor + rng.normal(size=(200, 3))).T
    whole = pd.DataFrame({"arm": ["Drug", "Placebo"] * 100, "days": np.exp(days), "cnsr": 0, "a": a, "b": b})
    copies = [changed("days", range(60), np.nan, whole), whole, changed("cnsr", range(60), [0, 1, 1] * 20, whole)]
    secondary = [{"column": name, "type": "continuous"} for name in "ab"]
    keys = {"primary": DEATH, "secondary": secondary, "estimators": ["saturated", "sem"]}
    pooled = analysed(pd.concat(one.assign(**{".imp": n}) for n, one in enumerate(copies)), missing="provided", **keys)
    each = [analysed(one, **keys) for one in copies[1:]]
    logs = np.log([[row.estimate for row in results.estimates] for results in each])
    np.testing.assert_allclose([row.estimate for row in pooled.estimates], np.exp(logs.mean(axis=0)))
    curve, *own = (results.analyses[0].event_times[0].treated.sems["sem"] for results in (pooled, *each))
    steps = [np.append(1, one.survival)[np.searchsorted(one.times, curve.times, "right")] for one in own]
    np.testing.assert_allclose(curve.survival, np.mean(steps, axis=0))
