"""What `init` offers and what a refusal advises must lead to the right rows and types."""

import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml

from jointfx.core.errors import InputError
from jointfx.io.read import load_analysis, read_study
from jointfx.io.starter import starter_spec

N = 40
PEOPLE = np.arange(N)
ADSL = pd.DataFrame({"USUBJID": [f"S{number}" for number in PEOPLE], "TRT01P": np.resize(["Drug", "Placebo"], N)})
SPEC = {"data": "adsl.csv", "id": "USUBJID", "treatment": {"column": "TRT01P", "treated": "Drug"}}
BASE = 300.0 + PEOPLE % 7
WEEKS = np.resize(["Week 6", "Week 12", "Week 18"], N)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ADSL.to_csv("adsl.csv", index=False)


def records(level, visit="Week 12", who=slice(None), **columns):
    """A row for each of these participants, whose value is `level` plus a quarter of their number."""
    return ADSL[["USUBJID"]].assign(PARAMCD="X", AVISIT=visit, AVAL=level + PEOPLE / 4, **columns)[who]


def values(level, who=slice(None)):
    return pd.Series(level + PEOPLE / 4)[who].reindex(PEOPLE).to_numpy()


def trial_of(primary, **keys):
    spec = SPEC | {"primary": primary, "estimators": ["saturated"]} | keys
    return read_study(load_analysis(spec))[0].cohorts[0].trial


def starter(*parts):
    pd.concat(parts).to_csv("bds.csv", index=False)
    return starter_spec("adsl.csv", "bds.csv")


def lines(text, lead=""):
    return [yaml.safe_load(line) for line in re.findall(rf"^#   {lead}(\{{data: bds.*\}})$", text, re.MULTILINE)]


FEW, MOST = slice(0, 5), slice(0, 30)
LAYOUTS = {
    "best response": ([records(100, WEEKS)], [values(100)]),
    "some without a visit": ([records(100, np.where(PEOPLE < 9, "", "Week 12"))], [values(100)]),
    "one row each, some flagged": ([records(100, ANL01FL=np.where(PEOPLE < 9, "", "Y"))], [values(100)]),
    "one row each, some imputed": ([records(100, DTYPE=np.where(PEOPLE < 9, "WC", ""))], [values(100)]),
    "best response after a baseline": ([records(0, "Baseline"), records(100, WEEKS)], [values(100)]),
    "a flagged best response": (
        [records(100, WEEKS, ANL01FL="Y"), records(200, np.roll(WEEKS, 1))],
        [values(100)],
    ),
    "a best response, twice for one": ([records(100, WEEKS), records(200, "Week 24", slice(0, 1))], []),
    "unscheduled": ([records(0, "Baseline"), records(100), records(200, "Unscheduled 99", MOST)], [values(100)]),
    "a late visit of a few": ([records(100), records(200, "Week 52", FEW)], [values(100)]),
    "early withdrawal": (
        [records(0, "Baseline"), records(100, who=MOST), records(200, "Early withdrawal", slice(30, N))],
        [values(100, MOST)],
    ),
    "carried forward": (
        [records(0, "Week 4"), records(100, who=MOST), records(0, who=slice(30, N), DTYPE="LOCF")],
        [values(100, MOST)],
    ),
    "repeats, flagged": ([records(100, ANL01FL="Y"), records(200, who=FEW)], [values(100)]),
    "repeats, numbered": ([records(100, TRY=1), records(200, who=FEW, TRY=2)], [values(100)]),
    "repeats that differ in a result": ([records(100, ANRIND="LOW"), records(200, who=FEW, ANRIND="HIGH")], []),
    "time points": (
        [records(100, ATPT="Lying", ANL01FL="Y"), records(200, who=MOST, ATPT="Standing", ANL01FL="Y")],
        [values(100), values(200, MOST)],
    ),
    "a blank time point": ([records(100, ATPT="1 h"), records(200)], [values(100), values(200)]),
    "eyes and readers": (
        [records(100 * (2 * eye + reader), EYE="LR"[eye], READER=reader) for eye in (0, 1) for reader in (0, 1)],
        [values(level) for level in (0, 100, 200, 300)],
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_line_selects_one_row_each_and_keeps_all_who_have_one(layout):
    parts, expected = LAYOUTS[layout]
    text = starter(*parts)
    offered = lines(text)
    np.testing.assert_array_equal([trial_of(line).outcomes[:, 0] for line in offered], expected)
    assert len({line["name"] for line in offered}) == len(offered)
    assert ("No line" in text) == (not expected)
    assert ("30 of its 40 participants" in text) == bool(np.isnan(expected).any())


@pytest.mark.parametrize("column", ["ATPT", "BASETYPE"])
def test_each_line_has_its_own_baseline_also_for_those_who_left(column, monkeypatch):
    monkeypatch.setattr("jointfx.io.starter._SAMPLED_ROWS", N)
    visits = [("Baseline", slice(None)), ("Week 12", MOST)]
    kinds = [{column: "A", "BASE": BASE}, {column: "B", "BASE": BASE + 100}]
    text = starter(*(records(100, visit, who, **kind) for kind in kinds for visit, who in visits))
    pairs = zip(lines(text), lines(text, "Baseline: "), strict=True)
    found = [trial_of(line, covariates=[baseline]).covariate_values[:, 0] for line, baseline in pairs]
    np.testing.assert_array_equal(found, [BASE, BASE + 100])


def test_the_baseline_of_a_later_period_is_that_periods():
    text = starter(records(100, "Week 4", BASE=BASE), records(200, BASE=BASE + 100))
    [line], [baseline] = lines(text), lines(text, "Baseline: ")
    np.testing.assert_array_equal(trial_of(line, covariates=[baseline]).covariate_values[:, 0], BASE + 100)


@pytest.mark.parametrize(
    ("column", "codes", "kind"),
    [
        ("SITEGR1", range(701, 711), "categorical"),
        ("centre", [1, 2, 3, 4], "categorical"),
        ("site", [1.1, 1.2, 2.1, 2.2, 2.3, 3.1, 3.2, 4.1], "categorical"),
        ("surgeon_id", range(10), "categorical"),
        ("unit", [f"{number:03}" for number in range(12)], "categorical"),
        ("TRT01PN", [0, 54, 81], "categorical"),
        ("days_in_hospital", range(10), "continuous"),
        ("age", range(50, 60), "continuous"),
        ("grade", range(4), "ordinal"),
    ],
)
def test_numbers_that_stand_for_groups_are_offered_as_categorical(column, codes, kind):
    ADSL.assign(**{column: np.resize(list(codes), N)}).to_csv("adsl.csv", index=False)
    assert f"{{column: {column}, type: {kind}}}" in starter_spec("adsl.csv")


def test_so_are_many_codes_with_labels():
    labels = {"job": {code: f"Trade {letter}" for code, letter in enumerate("ABCDEFGHIJ")}}
    pyreadstat.write_sav(ADSL.assign(job=PEOPLE % 10), "adsl.sav", variable_value_labels=labels)
    assert "{column: job, type: categorical}" in starter_spec("adsl.sav")


PRIMARY = {"data": "bds.csv", "column": "AVAL", "type": "continuous", "where": {"PARAMCD": "X"}}


@pytest.mark.parametrize(
    ("first", "second", "advice"),
    [
        ({"ATPT": "Lying"}, {"ATPT": "Standing"}, 'told apart by "ATPT" ("Lying", "Standing").'),
        ({"eye": "L", "ASEQ": 1}, {"eye": "R", "ASEQ": 2}, 'told apart by "eye" ("L", "R").'),
        ({"ANL02FL": "Y"}, {"who": FEW}, 'told apart by "ANL02FL" ("Y" or blank).'),
        ({"ADT": PEOPLE}, {"ADT": PEOPLE + 1}, 'differ only in "AVAL", "ADT", so'),
        ({}, {"level": 100}, "the same in every column"),
    ],
)
def test_a_refusal_names_what_tells_the_rows_apart(first, second, advice):
    parts = [records(100, **first), records(**{"level": 200} | second)]
    pd.concat(parts).assign(ANL01FL="Y").to_csv("bds.csv", index=False)
    with pytest.raises(InputError, match=re.escape(advice)) as caught:
        trial_of(PRIMARY)
    assert "ANL01FL" not in str(caught.value)


def test_so_does_that_of_a_covariate():
    parts = [records(100, ATPT="Lying", BASE=values(0)), records(200, ATPT="Standing", BASE=values(1), other=1)]
    pd.concat(parts).to_csv("bds.csv", index=False)
    with pytest.raises(InputError, match=r'different values.*\n.*told apart by "ATPT"'):
        trial_of(PRIMARY | {"where": {"other": 1}}, covariates=[PRIMARY | {"column": "BASE"}])


def test_so_does_that_of_a_long_data_frame():
    frame = pd.concat([ADSL.assign(y=values(week), week=week) for week in (4, 12)])
    spec = SPEC | {"primary": {"column": "y", "type": "continuous"}, "estimators": ["saturated"]}
    with pytest.raises(InputError, match=re.escape('told apart by "week" ("4", "12")')):
        read_study(load_analysis(spec), frame)
