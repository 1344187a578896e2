import gzip
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from data.clean_trial import GRADES, SPEC, TNE, assert_holds, changed, clean

from jointfx.core.errors import InputError
from jointfx.io.read import read_study
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.load import load_spec

WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "sas7bdat": pyreadstat.write_sas7bdat,
}
LABELS = {"arm": {1: "Placebo", 2: "Drug"}, "quit": {1: "Yes", 2: "No"}, "grade": dict(enumerate(GRADES))}
BY_CODE = {
    "treatment": {"column": "arm", "treated": 2, "control": 1},
    "primary": {"column": "quit", "type": "binary"},
    "secondary": [TNE, {"column": "grade", "type": "ordinal"}],
}


def saved(read, extension, frame):
    read.path = read.path.with_suffix(f".{extension}")
    WRITERS[extension](frame, read.path)
    return read.path.read_bytes()


def coded():
    return clean().assign(**{c: clean()[c].map({v: k for k, v in labels.items()}) for c, labels in LABELS.items()})


@pytest.mark.parametrize("extension", WRITERS)
def test_gives_the_arrays_of_the_clean_file(read, extension):
    content = saved(read, extension, clean())
    assert_holds(read.trial(content))
    assert_holds(read.trial(gzip.compress(content)))


@pytest.mark.parametrize("extension", WRITERS)
def test_a_file_cut_short_is_refused(read, extension):
    content = saved(read, extension, clean())
    read.refuses(content[: len(content) * 2 // 3 + 1], read.path.name, "damaged")


@pytest.mark.parametrize(
    ("extension", "module"), [("xlsx", "python_calamine"), ("sav", "pyreadstat"), ("parquet", "pyarrow")]
)
def test_without_the_extra_the_message_says_what_to_install(read, monkeypatch, extension, module):
    content = saved(read, extension, clean())
    monkeypatch.setitem(sys.modules, module, None)
    read.refuses(content, "pip install '.[formats]'")


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_levels_go_by_value_label_or_by_code(read, write):
    write(coded(), read.path, variable_value_labels=LABELS)
    assert_holds(read.trial(None))
    trial = read.trial(None, **BY_CODE)
    assert_holds(trial)
    assert trial.endpoints[2].levels == tuple(GRADES)


def test_codes_and_labels_that_disagree_are_refused(read):
    frame = coded().assign(quit=coded()["quit"] - 1)
    pyreadstat.write_sav(frame, read.path, variable_value_labels={"quit": {0: "Yes", 1: "No"}})
    read.refuses(None, "which is the event", **BY_CODE)
    pyreadstat.write_sav(coded(), read.path, variable_value_labels=LABELS | {"arm": {1: "0", 2: "1"}})
    read.refuses(None, "1 could be a code or a value label", **BY_CODE)


def test_missing_codes_that_the_file_declares_are_honoured(read):
    frame = changed("tne", [3, 8], [-9999, 99998]).astype({"tne": float})
    pyreadstat.write_sav(frame, read.path, missing_ranges={"tne": [-9999, {"lo": 99990, "hi": 99999}]})
    assert_holds(read.trial(None))
    pyreadstat.write_dta(changed("tne", [3, 8], ["a", "b"]), read.path, missing_user_values={"tne": ["a", "b"]})
    assert_holds(read.trial(None))


def test_a_value_label_can_be_declared_missing(read):
    labels = LABELS | {"quit": {**LABELS["quit"], 8: "Refused"}}
    pyreadstat.write_sav(coded().assign(quit=[8, *coded()["quit"][1:]]), read.path, variable_value_labels=labels)
    assert np.isnan(read.trial(None, data={"missing_values": ["Refused"]}).outcomes[0, 0])


def test_single_precision_does_not_move_a_value_across_a_threshold(read):
    clean().assign(quit=np.float32(np.where(clean()["quit"] == "Yes", 0.1, 0.2))).to_stata(read.path, version=118)
    assert_holds(read.trial(None, primary=SPEC["primary"] | {"event": {"at_most": 0.1}}))


def test_a_transport_file_in_a_windows_code_page(read):
    assert_holds(read.trial(saved(read, "xpt", clean()).replace("Köln".encode(), b"K\xf6ln ")))


def workbook(read, sheets, **options):
    read.path = read.path.with_suffix(".xlsx")
    with pd.ExcelWriter(read.path) as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, index=False, **options)


def test_the_sheet_is_the_one_with_the_columns_or_the_one_named(read):
    workbook(read, {"Notes": pd.DataFrame({"About": ["a trial"]}), "Final": clean()})
    assert_holds(read.trial(None))
    workbook(read, {"Interim": clean(seed=1), "Final": clean()})
    read.refuses(None, '"Interim", "Final"', "sheet")
    read.refuses(None, 'Did you mean "Final"?', data={"sheet": "Finl"})
    assert_holds(read.trial(None, data={"sheet": "final"}))
    assert_holds(read.trial(None, data={"sheet": 2}))


@pytest.mark.parametrize("cell", ["#DIV/0!", "pending"])
def test_a_bad_cell_in_a_table_away_from_the_corner_is_found_in_its_row(read, cell):
    workbook(read, {"Data": changed("tne", [3, 8], ["#N/A", cell])}, startrow=3, startcol=2)
    read.refuses(None, f'column "tne": "{cell}" in row 13 is not')
    assert_holds(read.trial(None, data={"missing_values": [cell]}))


def test_stored_numbers_beside_text_with_decimal_commas(read):
    workbook(read, {"Data": changed("tne", [0, 1], [1.234, "2,5"])}, startrow=2)
    book = openpyxl.load_workbook(read.path)
    book.active["A1"] = "A title"
    book.save(read.path)
    assert read.trial(None, data={"decimal": ","}).outcomes[:2, 1].tolist() == [1.234, 2.5]


def test_a_zip_archive_is_named_as_such(read):
    with zipfile.ZipFile(read.path, "w") as archive:
        archive.writestr("trial.csv", "a,b")
    read.refuses(None, "Unpack")


def test_a_dataframe_of_any_dtypes():
    frame = clean().convert_dtypes().assign(quit=clean()["quit"] == "Yes")
    frame["grade"] = pd.Categorical(frame["grade"], GRADES, ordered=True)
    loaded = load_spec(SPEC | BY_CODE | {"treatment": SPEC["treatment"], "id": "id"}, AnalysisSpec)
    study, spec = read_study(loaded, frame.set_index("id"))
    assert_holds(study.cohorts[0].trial)
    assert spec.data.path is None
    assert study.sha256 != read_study(loaded, frame.assign(age=frame["age"] + 1))[0].sha256
    with pytest.raises(InputError, match="pandas DataFrame"):
        read_study(loaded, frame.to_dict())
