import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from data.clean_trial import GRADE, SPEC, TNE, assert_holds, changed, clean

from jointfx.core.sections import spec_schema
from jointfx.io.read import read_study
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.load import load_spec

CONFIGS = Path(__file__).parents[2] / "configs"
EXTRA = {"column": "extra", "type": "continuous"}


def counts(rows):
    return {row.what: (row.treated, row.control, row.other) for row in rows}


def test_everyone_is_analysed_or_counted_with_a_reason(read):
    frame = changed("arm", [10, 11, 12], ["Open label", "", "NA"]).assign(itt=["N"] * 3 + ["Y"] * 37)
    study = read.study(frame, where={"itt": "Y"}, missing="complete_case")
    assert counts(study.cohorts[0].left_out) == {
        "not selected by where": (2, 1, 0),
        'other arm ("Open label")': (0, 0, 1),
        "no arm recorded": (0, 0, 2),
        "incomplete data": (1, 1, 0),
    }
    assert counts(study.cohorts[0].missing)["tne"] == (1, 1, 0)
    assert_holds(study.cohorts[0].trial, clean().drop([0, 1, 2, 3, 8, 10, 11, 12]))
    assert [(n.code, "2 participants, the first in line 13" in n.message) for n in study.warnings] == [("no_arm", True)]


def test_bad_values_of_those_left_out_do_not_matter(read):
    assert_holds(read.trial(changed("tne", 0, "lost", changed("arm", 0, "Other"))), clean()[1:])


def test_control_may_be_left_out_only_if_one_level_remains(read):
    treatment = {"column": "arm", "treated": "Drug"}
    assert_holds(read.trial(clean(), treatment=treatment))
    read.refuses(changed("arm", 0, "Other"), '"Other", "Placebo"', treatment=treatment)


def test_subgroups_follow_all_and_a_small_one_is_not_fitted(read):
    frame = clean().assign(sex=["M"] * 20 + ["F"] * 15 + ["X"] * 4 + [""])
    study = read.study(frame, subgroups=["sex"])
    assert [(c.subgroup, c.trial.n, bool(c.not_fitted)) for c in study.cohorts] == [
        ("all", 40, False),
        ("sex=F", 15, False),
        ("sex=M", 20, False),
        ("sex=X", 4, True),
    ]
    assert_holds(study.cohorts[2].trial, clean()[:20])
    assert counts(study.cohorts[1].left_out) == {"sex not recorded": (0, 1, 0)}
    assert [notice.code for notice in study.warnings] == ["subgroup_missing"]


def test_strata_cross_their_columns_and_missing_is_a_stratum(read):
    frame = clean().assign(a=np.arange(40) // 20, b=np.resize(["x"] * 4 + ["y"] * 4 + [""] * 4, 40))
    study = read.study(frame, strata=["a", "b"])
    strata, groups = study.cohorts[0].trial.design.strata, frame.groupby(["a", "b"]).ngroup().to_numpy()
    np.testing.assert_array_equal(strata[:, None] == strata, groups[:, None] == groups)
    assert [notice.code for notice in study.warnings] == ["stratum_missing"]


def test_strata_that_would_freeze_the_bootstrap(read):
    read.refuses(clean(), "alone in their arm and stratum", strata=["id"])


DEGENERATE = {
    "constant": (lambda f: 4.2, '"extra" is constant'),
    "rounded copy": (lambda f: (3 - f["tne"] / 2.2046).round(2), '"extra" is a linear copy of "tne"'),
    "change from baseline": (lambda f: f["tne"] - f["age"], 'copy of the covariate "age" and "tne"'),
    "copy of the arm": (lambda f: 5.0 * (f["arm"] == "Drug"), "copy of the arm"),
    "unobserved in an arm": (lambda f: f["age"].where(f["arm"] == "Drug"), "0 values in the control arm"),
}


@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_endpoints_are_refused(read, case):
    column, phrase = DEGENERATE[case]
    read.refuses(clean().assign(extra=column), "trial.csv", phrase, secondary=[TNE, GRADE, EXTRA])


def test_a_covariate_may_repeat_another_but_not_the_arm(read):
    frame = clean().assign(months=lambda f: 12 * f["age"], same=1, dose=lambda f: 50 * (f["arm"] == "Drug"))
    assert read.trial(frame, covariates=["age", "months", "same"]).covariate_values.shape == (40, 3)
    read.refuses(frame, 'the arm is a linear copy of the covariate "dose"', covariates=["age", "dose"])


def test_no_events_in_one_arm_is_ordinary_but_none_at_all_is_not(read):
    frame = clean().assign(quit=lambda f: f["quit"].where(f["arm"] == "Drug", "No"))
    assert_holds(read.trial(frame), frame)
    read.refuses(frame, "no one has the event", where={"quit": "No"})


def test_an_empty_arm_and_too_few_rows_are_refused(read):
    read.refuses(clean(), "`arm: Drug`", "control arm empty", "20 rows", where={"arm": "Drug"})
    read.refuses(clean()[:8], "8 participants are too few")
    read.refuses(clean(), "`age: {above: 200}`", "no row", where={"age": {"above": 200}})


@pytest.mark.parametrize(
    ("hole", "missing", "expected"),
    [
        (None, {}, ("impute", 20, 500)),
        (None, {"imputations": 3}, ("impute", 3, 3334)),
        (None, "complete_case", ("complete_case", None, 10_000)),
        (1.5, "impute", ("complete_case", None, 10_000)),
    ],
)
def test_defaults_for_missing_data_and_draws(read, hole, missing, expected):
    _, spec = read.resolved(changed("tne", [3, 8], hole), missing=missing)
    assert (spec.missing.method, spec.missing.imputations, spec.bootstrap.draws) == expected


def test_default_imputations_count_towards_the_limit_of_draws(read):
    read.refuses(clean(), "bootstrap.draws", "10,000,000", bootstrap={"draws": 600_000})


def test_the_resolved_spec_gives_the_same_study_and_is_complete(read, monkeypatch):
    frame = clean().replace({"Placebo": 0, "Drug": 1, "None": 0, "Mild": 1, "Severe": 2}).assign(bmi=np.arange(40) % 7)
    frame.to_csv(read.path)
    monkeypatch.chdir(read.path.parent)
    short = {
        "treatment": {"column": "arm", "treated_label": "Drug"},
        "primary": {"column": "quit", "type": "binary"},
        "secondary": [TNE, {"column": "grade", "type": "ordinal"}],
        "missing": {"auxiliary": "bmi", "delta": 1},
        "candidates": {"both": ["TNE", "grade"]},
    }
    _, spec = read_study(load_spec(SPEC | short, AnalysisSpec), "trial.csv")
    written = json.loads(spec.model_dump_json(exclude_none=True))
    jsonschema.validate(written, spec_schema(AnalysisSpec))
    study, again = read_study(load_spec(written, AnalysisSpec))
    assert again == spec
    assert_holds(study.cohorts[0].trial)
    np.testing.assert_array_equal(study.cohorts[0].trial.auxiliary_values[:, 0], frame["bmi"])
    assert (written["data"]["path"], written["estimands"]) == ("trial.csv", ["risk_difference"])
    assert written["treatment"].items() >= {"treated": "1", "control": "0", "treated_label": "Drug"}.items()
    assert written["secondary"][1]["levels"] == ["0", "1", "2"]


@pytest.mark.parametrize(("name", "n"), [("licorice", 235), ("licorice_ordinal", 235), ("smoking", 99)])
def test_the_samples_read_without_a_warning(name, n):
    study, _ = read_study(load_spec(CONFIGS / f"{name}.yaml", AnalysisSpec))
    assert (study.cohorts[0].trial.n, study.warnings) == (n, ())
