"""Files joined on `id`, and the starter specs for ADaM and REDCap files."""

import hashlib
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from data.clean_trial import GRADE, SPEC, TNE, assert_holds, changed, clean

from jointfx.cli import run
from jointfx.core.errors import InputError
from jointfx.io.read import load_analysis, read_study
from jointfx.io.starter import starter_spec

ROOT = Path(__file__).parents[2]
WEEK_12 = {"where": {"PARAMCD": "TNE", "AVISIT": "Week 12"}}
JOINED = SPEC | {
    "data": "adsl.csv",
    "id": "id",
    "primary": SPEC["primary"] | {"data": "adeff.csv"},
    "secondary": [TNE | {"data": "adlb.csv", "column": "AVAL", **WEEK_12}, GRADE | {"data": "adeff.csv"}],
}


def laboratory(frame):
    visits = [frame.assign(AVISIT="Week 12", AVAL=frame["tne"]), frame.assign(AVISIT="Week 4", AVAL=1.5)]
    return pd.concat(visits).dropna().assign(PARAMCD="TNE")[["id", "PARAMCD", "AVISIT", "AVAL"]]


def save(frame=None, **replaced):
    frame = clean() if frame is None else frame
    files = {"adsl": frame[["id", "arm", "age", "site"]], "adeff": frame[["id", "quit", "grade"]][::-1]}
    for name, table in (files | {"adlb": laboratory(frame)} | replaced).items():
        table.to_csv(f"{name}.csv", index=False)


def study_of(data=None, **keys):
    return read_study(load_analysis(JOINED | keys, data=data), data)[0]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save()


def test_the_files_give_the_arrays_of_one_and_each_its_checksum():
    study = study_of()
    assert_holds(study.cohorts[0].trial)
    assert not study.warnings
    expected = {f"{name}.csv": Path(f"{name}.csv").read_bytes() for name in ("adsl", "adeff", "adlb")}
    assert {file.path: file.sha256 for file in study.files} == {
        name: hashlib.sha256(content).hexdigest() for name, content in expected.items()
    }


def test_the_first_file_says_who_takes_part():
    assert_holds(study_of(where={"age": {"below": 55}}).cohorts[0].trial, clean().query("age < 55"))
    save(adsl=clean()[:30])
    study = study_of()
    assert_holds(study.cohorts[0].trial, clean()[:30])
    assert [(one.code, "10 rows" in one.message) for one in study.warnings][0] == ("unmatched_ids", True)  # noqa: RUF015


def test_each_file_has_its_own_format_and_the_missing_codes_of_the_first():
    with pd.ExcelWriter("book.xlsx") as book:
        clean().to_excel(book, sheet_name="People", index=False)
        laboratory(clean().fillna(-99)).to_excel(book, sheet_name="Lab", index=False)
    secondary = [JOINED["secondary"][0] | {"data": {"sheet": "Lab"}}, GRADE]
    for codes in ([-99], {"AVAL": -99}):
        keys = {"data": {"path": "book.xlsx", "sheet": "People", "missing_values": codes}, "secondary": secondary}
        study = read_study(load_analysis(JOINED | keys))[0]
        assert_holds(study.cohorts[0].trial)
        assert [file.path for file in study.files] == ["book.xlsx", "adeff.csv"]


@pytest.mark.parametrize(
    ("replaced", "keys", "phrase"),
    [
        ({"adeff": pd.concat([clean(), clean()[:1]])}, {}, '"P1" has more than one row'),
        ({"adeff": clean().assign(id=range(40))}, {}, "has none of the participants"),
        ({"adeff": changed("id", 0, "P-001")}, {}, '"P-001" in line 2 differs'),
        ({"adeff": clean().drop(columns="id")}, {}, 'adeff.csv has no column "id"'),
        ({}, {"where": {"AVISIT": "Week 12"}}, "applies to this file only"),
        ({}, {"id": None}, "Add `id"),
        ({}, {"primary": SPEC["primary"] | {"data": "-"}}, "only be the top-level"),
        ({}, {"covariates": [{"data": "./adeff.csv", "column": "QUIT", "name": "again"}]}, "is both"),
    ],
)
def test_what_cannot_be_joined(replaced, keys, phrase):
    save(**replaced)
    with pytest.raises(InputError, match=re.escape(phrase)):
        study_of(**keys)


def test_one_name_in_two_files_is_two_columns():
    save(adsl=clean().assign(quit=np.arange(40) % 3))
    assert study_of(covariates=["quit"], strata=["quit"]).design.covariates[0].name == "quit"


def test_stacked_imputations_take_a_covariate_from_another_file():
    pd.concat(clean().fillna(n).assign(**{".imp": n}) for n in (1, 2)).to_csv("stack.csv")
    keys = SPEC | {"data": "stack.csv", "id": "id", "missing": "provided"}
    study, _ = read_study(load_analysis(keys | {"covariates": [{"data": "adsl.csv", "column": "age"}, "site"]}))
    assert_holds(study.cohorts[0].provided[1], clean().fillna(2))


def test_data_replaces_the_first_file_or_the_folder_of_all(tmp_path, monkeypatch):
    assert_holds(
        study_of(clean().assign(age=clean()["age"] + 1)).cohorts[0].trial, clean().assign(age=clean()["age"] + 1)
    )
    Path("final").mkdir()
    monkeypatch.chdir("final")
    save(clean(seed=1))
    monkeypatch.chdir(tmp_path)
    study, spec = read_study(load_analysis(JOINED), "final")
    assert_holds(study.cohorts[0].trial, clean(seed=1))
    assert read_study(load_analysis(json.loads(spec.model_dump_json())))[0].sha256 == study.sha256


def test_shards_and_the_report_account_for_every_file(capsys):
    save(clean().fillna(1.0))
    Path("spec.yaml").write_text(yaml.safe_dump(JOINED | {"estimators": "saturated", "bootstrap": 4}))
    assert run(["analyze", "spec.yaml", "--out", "out", "--shard", "1/1", "-j", "1"]) == 0
    shutil.copytree(".", "moved", ignore=shutil.ignore_patterns("out", "moved"))
    save(clean().fillna(1.0), adlb=laboratory(clean().fillna(2.0)))
    assert run(["merge", "out"]) == 2
    assert "The data are not those" in capsys.readouterr().err
    assert run(["merge", "out", "--data", "moved"]) == 0
    files = json.loads(Path("out/results.json").read_bytes())["provenance"]["data_files"]
    assert [Path(file["path"]) for file in files] == [
        Path("moved", f"{name}.csv") for name in ("adsl", "adeff", "adlb")
    ]
    assert all(file["sha256"] in Path("out/report.html").read_text("utf-8") for file in files)


def test_the_starter_for_adam_files_works_once_its_lines_are_pasted():
    folder = ROOT / "sample_data" / "adam_synthetic"
    text = starter_spec(str(folder / "*.xpt"))
    assert "Visits: Baseline, Week 4, Week 12" in text
    crp, esr, pain = map(yaml.safe_load, re.findall(r"^#   (\{.*column: AVAL.*\})", text, re.MULTILINE))
    baseline = yaml.safe_load(re.findall(r"Baseline: (\{.*\})", text)[-1])
    spec = yaml.safe_load(text) | {"primary": pain, "secondary": [crp, esr], "covariates": [baseline]}
    spec["treatment"] |= {"treated": "High dose", "control": "Placebo"}
    study, resolved = read_study(load_analysis(spec))
    assert (study.warnings, resolved.estimators, resolved.missing.method) == ((), ("saturated", "regression"), "impute")
    adsl, adqs = (
        pd.read_sas(folder / f"{name}.xpt", encoding="ascii").set_index("USUBJID") for name in ("adsl", "adqs")
    )
    expected = adqs.query("AVISITN == 12 and DTYPE != 'LOCF'")["AVAL"].reindex(adsl.query("TRT01P != 'Low dose'").index)
    np.testing.assert_allclose(study.cohorts[0].trial.outcomes[:, 0], expected, atol=1e-9)


def test_the_starters_line_with_visits_reads_what_was_observed_at_each():
    folder = ROOT / "sample_data" / "adam_synthetic"
    text = starter_spec(str(folder / "*.xpt"))
    pain = yaml.safe_load(re.findall(r"With its earlier visits: (\{.*\})", text)[-1])
    spec = yaml.safe_load(text) | {"primary": pain, "estimators": ["regression"]}
    spec["treatment"] |= {"treated": ["High dose", "Low dose"], "control": "Placebo"}
    trial = read_study(load_analysis(spec))[0].cohorts[0].randomized.trial
    adqs = pd.read_sas(folder / "adqs.xpt", encoding="ascii").query("AVISITN in (4, 12) and DTYPE != 'LOCF'")
    everyone = pd.read_sas(folder / "adsl.xpt", encoding="ascii")["USUBJID"]
    expected = adqs.pivot(index="USUBJID", columns="AVISITN", values="AVAL").reindex(everyone)
    np.testing.assert_allclose(trial.by_visit, expected, atol=1e-9)


def test_the_starter_lists_parameters_beyond_the_first_rows(monkeypatch):
    monkeypatch.setattr("jointfx.io.starter._SAMPLED_ROWS", 10)
    rows = laboratory(clean()).rename(columns={"id": "USUBJID"})
    pd.concat([rows, rows.assign(PARAMCD="LAST")]).to_csv("adlb.csv")
    assert "where: {PARAMCD: LAST, AVISIT: Week 12}" in starter_spec("adlb.csv")


@pytest.mark.parametrize(
    ("column", "event"), [("redcap_event_name", "{}_arm_{}"), ("Event Name", "{} (Arm {}: Some name)")]
)
def test_the_starter_for_redcap_has_the_arms_and_visits(column, event):
    arm = np.where(clean()["arm"] == "Drug", 1, 2)
    visits = {"baseline": ["id", "age", "site"], "week_12": ["id", "quit", "tne", "grade"]}
    rows = (
        clean()[fields].assign(**{column: [event.format(visit, n) for n in arm]}) for visit, fields in visits.items()
    )
    pd.concat(rows).to_csv("export.csv", index=False)
    text = starter_spec("export.csv")
    assert re.search(r"column: tne.*at week_12", text)
    treated, control = map(yaml.safe_load, re.findall(r"(\[.*\]) +# Arm \d", text))
    late = yaml.safe_load(re.findall(r"(where: .*) # week_12", text)[0])
    keys = {"primary": SPEC["primary"] | late, "secondary": [TNE | late, GRADE | late], "covariates": ["age", "site"]}
    spec = yaml.safe_load(text) | keys | {"treatment": {"column": column, "treated": treated, "control": control}}
    assert_holds(read_study(load_analysis(spec))[0].cohorts[0].trial)
