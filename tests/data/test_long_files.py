import numpy as np
import pandas as pd
import pytest
from data.clean_trial import GRADE, SPEC, TNE, assert_holds, changed, clean

PROVIDED = {"missing": {"method": "provided"}}


def at_week_12(endpoint):
    return endpoint | {"column": "AVALC", "where": {"PARAMCD": endpoint["column"].upper(), "AVISIT": "Week 12"}}


ADAM = {"id": "USUBJID", "primary": at_week_12(SPEC["primary"]), "secondary": [at_week_12(TNE), at_week_12(GRADE)]}
FOLLOW_UP = {"where": {"redcap_event_name": "week_12"}}
REDCAP = {"id": "id", "primary": SPEC["primary"] | FOLLOW_UP, "secondary": [TNE | FOLLOW_UP, GRADE | FOLLOW_UP]}


def adam():
    """A row for each value that was measured, at two visits, in no order."""
    earlier = clean().assign(**clean(seed=1)[["quit", "tne", "grade"]], AVISIT="Week 4")
    wide = pd.concat([earlier, clean().assign(AVISIT="Week 12")]).rename(columns={"id": "USUBJID"})
    long = wide.melt(["USUBJID", "arm", "age", "site", "AVISIT"], var_name="PARAMCD", value_name="AVALC").dropna()
    return long.assign(PARAMCD=long["PARAMCD"].str.upper(), DTYPE="").sample(frac=1, random_state=0, ignore_index=True)


def redcap():
    baseline = clean()[["id", "arm", "age", "site"]].assign(tne=np.sqrt(np.arange(40)), redcap_event_name="baseline")
    return pd.concat([baseline, clean()[["id", "quit", "tne", "grade"]].assign(redcap_event_name="week_12")])


def stacked(numbers=(0, 1, 2, 3)):
    copies = [clean().fillna({"tne": n + 0.5} if n else {}).assign(**{".imp": n, ".id": range(1, 41)}) for n in numbers]
    return pd.concat(copies, ignore_index=True)


def test_adam_gives_the_arrays_of_the_wide_file(read):
    study = read.study(adam(), **ADAM)
    assert_holds(study.cohorts[0].trial)
    assert study.design.secondary[0].name == "AVALC (TNE, Week 12)"
    assert not study.warnings


def test_two_rows_for_one_participant_are_shown_even_if_equal(read):
    frame = adam()
    row = frame.query("USUBJID == 'P7' and PARAMCD == 'TNE' and AVISIT == 'Week 12'")
    lines = [f"line {row.index[0] + 2}", f"line {len(frame) + 2}"]
    read.refuses(pd.concat([frame, row]), '"P7" has more than one row', *lines, **ADAM)


def test_imputed_records_are_warned_of_and_can_be_left_out(read):
    frame = adam()
    frame.loc[(frame["USUBJID"] == "P1") & (frame["PARAMCD"] == "TNE"), "DTYPE"] = "LOCF"
    assert "1 imputed or derived record " in read.warnings(frame, **ADAM)["imputed_records"]
    study = read.study(frame, **ADAM, where={"DTYPE": ""})
    assert_holds(study.cohorts[0].trial, changed("tne", 0, np.nan).astype({"tne": float}))
    assert not study.warnings


@pytest.mark.parametrize(("column", "values"), [("arm", ["Drug", "Placebo"]), ("age", [30, 31])])
def test_a_participants_rows_must_agree(read, column, values):
    frame = adam()
    rows = frame.index[frame["USUBJID"] == "P1"][:2]
    read.refuses(changed(column, rows, values, frame), f'column "{column}"', '"P1" has different values', **ADAM)


@pytest.mark.parametrize("name", ["USUBJID", "id", "ID", "Subject", "patient_id", "Patient ID"])
def test_a_long_file_without_id_is_warned_of(read, name):
    assert "repeated_ids" in read.warnings(pd.concat([clean(), clean(seed=1)]).rename(columns={"id": name}))


def test_missing_or_ambiguous_ids_that_the_spec_does_not_use_are_harmless(read):
    assert not read.warnings(changed("id", [0, 1], "NA"))
    assert not read.warnings(pd.concat([clean(), clean()[["id"]]], axis=1))


def test_redcap_events_share_the_baseline_row(read):
    baseline_tne = {"column": "tne", "where": {"redcap_event_name": "baseline"}}
    assert_holds(read.trial(redcap(), **REDCAP))
    values = read.trial(redcap(), **REDCAP, covariates=[baseline_tne]).covariate_values
    np.testing.assert_array_equal(values[:, 0], np.sqrt(np.arange(40)))


def test_where_on_a_baseline_column_selects_participants(read):
    cohort = read.study(redcap(), **REDCAP, where={"age": {"at_least": 35}}).cohorts[0]
    assert_holds(cohort.trial, clean().query("age >= 35"))
    assert cohort.left_out[0].treated + cohort.left_out[0].control == (clean()["age"] < 35).sum()


def test_ids_are_unique_after_where_and_never_missing(read):
    twice = pd.concat([clean().assign(visit=2), clean(seed=1).assign(visit=1)])
    read.refuses(twice, '"P1" has more than one row', "line 2", "line 42", "39 others", id="id")
    cohort = read.study(twice, id="id", where={"visit": 2}).cohorts[0]
    assert_holds(cohort.trial)
    assert not cohort.left_out
    read.refuses(changed("id", 4, ""), "line 6", "missing id", id="id")


def test_long_numeric_ids_stay_distinct(read):
    assert_holds(read.trial(clean().assign(id=10**17 + np.arange(40)), id="id"))


@pytest.mark.parametrize(
    "frame",
    [stacked(), stacked((1, 2, 3)), stacked().drop(columns=".id"), stacked().sort_values([".id", ".imp"])],
    ids=["with the original", "without it", "without .id", "by participant"],
)
def test_provided_imputations(read, frame):
    study, spec = read.resolved(frame, **PROVIDED)
    cohort = study.cohorts[0]
    assert_holds(cohort.trial)
    assert (len(cohort.provided), spec.missing.imputations, spec.bootstrap.draws) == (3, 3, 3334)
    for number, trial in enumerate(cohort.provided, 1):
        assert_holds(trial, clean().fillna({"tne": number + 0.5}))
    assert (cohort.missing[1].treated, cohort.missing[1].control) == (1, 1)


def test_provided_imputations_are_counted_once_and_split_by_subgroup(read):
    everyone, *sites = read.study(stacked(), **PROVIDED, where={"age": {"below": 60}}, subgroups="site").cohorts
    assert everyone.left_out[0].treated + everyone.left_out[0].control == (clean()["age"] >= 60).sum()
    expected = clean().fillna({"tne": 2.5}).query("age < 60 and site == 'Oslo'")
    np.testing.assert_array_equal(sites[2].provided[1].outcomes[:, 1], expected["tne"])


@pytest.mark.parametrize(
    ("frame", "phrase"),
    [
        (stacked((0, 1)), "1 imputation"),
        (stacked()[:-1], "same participants"),
        (changed("arm", 40, "Placebo", stacked()), "same arms"),
        (changed("tne", 83, None, stacked()), 'imputation 2 still lacks 1 value of "tne"'),
        (changed("tne", 40, 7.0, stacked()), "imputation 1 changes 1 observed value"),
        (changed(".imp", 5, 1.5, stacked()), "line 7"),
    ],
)
def test_bad_stacks_are_refused(read, frame, phrase):
    read.refuses(frame, '".imp"', phrase, **PROVIDED)


def test_a_conflict_shows_values_that_differ(read):
    frame = adam().sort_values(["USUBJID", "PARAMCD"], ignore_index=True)
    frame["age"] = np.where(frame["PARAMCD"] == "TNE", 31, 30)
    read.refuses(frame, 'different values: "30" in line 2, "31" in line 6.', **ADAM)


def test_the_condition_that_empties_an_endpoint_is_named(read):
    frame = adam()
    derived = frame.assign(DTYPE=np.where(frame["PARAMCD"] == "TNE", "AVERAGE", ""))
    read.refuses(derived, "`DTYPE: ''` in the top-level `where`", '"AVERAGE"', **ADAM, where={"DTYPE": ""})
    derived.loc[frame["arm"] == "Drug", "DTYPE"] = ""
    read.refuses(derived, "`DTYPE: ''`", "no value in the control arm", **ADAM, where={"DTYPE": ""})
    early = frame.query("PARAMCD != 'TNE' or AVISIT == 'Week 4'")
    read.refuses(early, "`AVISIT: Week 12` in the `where` of", "with `PARAMCD: TNE`", '"Week 4"', **ADAM)


def test_the_condition_that_hides_the_baseline_row_is_named(read):
    named, keys = "`redcap_event_name: week_12` in the top-level `where`", {"id": "id", **FOLLOW_UP}
    read.refuses(redcap(), named, "no row with an arm", "goes in the `where` of each", **keys)
    frame = redcap().assign(arm=np.tile(clean()["arm"], 2))
    read.refuses(frame, named, '"age" no value', **keys)
    read.refuses(frame, named, '"site" no value', **keys, covariates=[], subgroups="site")
    read.refuses(frame, named, **keys, covariates=[{"column": "site", "blank": "N"}])
    for unused in ({"strata": "site"}, {"missing": {"auxiliary": "age"}}):
        assert named in read.warnings(frame, **keys, covariates=[], **unused)["emptied_by_where"]


def test_an_arm_that_is_only_in_the_events_name(read):
    frame = redcap()
    frame["arm"] = frame["redcap_event_name"] + np.resize(["_arm_1", "_arm_2"], 80)
    arms = {"column": "arm", "treated": "baseline_arm_1", "control": "baseline_arm_2"}
    read.refuses(frame, 'treated: ["baseline_arm_1", "week_12_arm_1"]', **REDCAP, treatment=arms)
    arms |= {"treated": ["baseline_arm_1", "week_12_arm_1"], "control": ["baseline_arm_2", "week_12_arm_2"]}
    assert_holds(read.trial(frame, **REDCAP, treatment=arms))


def test_a_flag_in_the_baseline_row_is_the_participants(read):
    smokes = np.arange(40) % 5 < 2
    frame = redcap().assign(smoker=[*np.where(smokes, "Y", ""), *[""] * 40])
    values = read.trial(frame, **REDCAP, covariates=[{"column": "smoker", "blank": "N"}]).covariate_values
    np.testing.assert_array_equal(values[:, 0], smokes)
    assert "blank_selects_everyone" in read.warnings(frame, **REDCAP, where={"smoker": ""})
    for wanted, who in [("Y", smokes), ("N", ~smokes)]:
        assert_holds(
            read.trial(frame, **REDCAP, where={"smoker": wanted}, data={"blank": {"smoker": "N"}}), clean()[who]
        )
