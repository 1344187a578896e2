"""Files with several tables, files cut short, dates, encodings and sizes, in each format that has them."""

import datetime
import gzip
import io
import json
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
import rdata
from data.clean_trial import GRADES, TNE, assert_holds, changed, clean, csv
from openpyxl.chart import BarChart

from jointfx.io.starter import starter_spec

PLAIN = clean().replace({"Genève": "Geneva", "Köln": "Koeln"})


def written(read, write, frame, **options):
    write(frame, read.path, **options)
    return read.path.read_bytes()


def dataset_json(frame, **keys):
    columns = [{"name": name, "dataType": "double" if frame[name].dtype.kind in "if" else "string"} for name in frame]
    rows = json.loads(frame.to_json(orient="values"))
    return {
        "datasetJSONVersion": "1.1.0",
        "records": len(frame),
        "name": "ADEFF",
        "columns": columns,
        "rows": rows,
        **keys,
    }


def ndjson(document):
    about = {key: value for key, value in document.items() if key != "rows"}
    return "".join(json.dumps(line) + "\n" for line in [about, *document["rows"]])


def version_1_0(**frames):
    groups = {name: dataset_json(frame) for name, frame in frames.items()}
    groups = {name: {"name": name, "items": one["columns"], "itemData": one["rows"]} for name, one in groups.items()}
    return json.dumps({"clinicalData": {"itemGroupData": groups}})


def for_r(frame):
    return frame.astype({"id": object, "arm": "category", "quit": object, "grade": object, "site": object})


def r_workspace(read, **frames):
    rdata.write_rda(read.path, {name: for_r(frame) for name, frame in frames.items()})
    return read.path.read_bytes()


def transport(read, version, **frames):
    options = {"file_format_version": version}
    files = [written(read, pyreadstat.write_xport, frame, table_name=name, **options) for name, frame in frames.items()]
    return files[0] + b"".join(file[240:] for file in files[1:])  # after the library's header


JSON_FORMS = {
    "compact": json.dumps(dataset_json(clean())),
    "indented, with a byte-order mark": json.dumps(dataset_json(clean()), indent=1, ensure_ascii=False).encode(
        "utf-8-sig"
    ),
    "utf-16": json.dumps(dataset_json(clean()), ensure_ascii=False).encode("utf-16"),
    "ndjson": ndjson(dataset_json(clean())),
    "ndjson, gzip and crlf": gzip.compress(ndjson(dataset_json(clean())).replace("\n", "\r\n\r\n").encode()),
    "version 1.0": version_1_0(ADEFF=clean()),
}


@pytest.mark.parametrize("form", JSON_FORMS)
def test_dataset_json(read, form):
    assert_holds(read.trial(JSON_FORMS[form]))


def test_dataset_json_decimals_and_times(read):
    document = dataset_json(clean().assign(tne=clean()["tne"].map("{:,.2f}".format, na_action="ignore")))
    document["columns"][3]["dataType"] = "decimal"
    document["columns"][5] |= {"dataType": "time", "targetDataType": "integer"}
    for row in document["rows"]:
        row[5] = str(datetime.time(0, *divmod(row[5], 60)))
    assert_holds(read.trial(json.dumps(document)))


def test_faulty_json(read):
    read.refuses(JSON_FORMS["compact"][:-50], "not valid JSON", "cut short")
    read.refuses(JSON_FORMS["ndjson"][:-9], "line 41", "not valid JSON")
    read.refuses("\n".join(JSON_FORMS["ndjson"].splitlines()[:-1]), "declares 40 records but holds 39")
    read.refuses(JSON_FORMS["ndjson"].replace('["P3", ', "["), "line 4: is not a list of 7 values")
    for orient in ("records", "split", "columns"):
        read.refuses(clean().to_json(orient=orient), "not CDISC Dataset-JSON")


def test_spss_portable(read):
    content = written(read, pyreadstat.write_por, PLAIN)
    np.testing.assert_allclose(read.trial(content).outcomes[:, 1], PLAIN["tne"], rtol=1e-12)
    assert read.trial(content).covariates[1].levels == ("Geneva", "Koeln", "Oslo")
    read.refuses(content[: content.index(b"P30") - 2], "cut short")


@pytest.mark.parametrize("form", [{}, {"compression": "xz"}, {"file_format": "ascii", "compression": None}])
def test_r_files(read, form):
    rdata.write_rds(read.path, for_r(clean()), **form)
    assert_holds(read.trial(None))


def test_an_r_file_without_a_whole_data_frame(read):
    rdata.write_rds(read.path, for_r(clean()), compression=None)
    read.refuses(read.path.read_bytes()[:900], "cut short")
    rdata.write_rds(read.path, np.arange(3))
    read.refuses(None, "no data frame")


def test_an_ordered_factor_and_havens_labels_in_an_r_file(read):
    """The file is written out in R's ASCII format, with a call to quit() beside the data frame."""

    def text(*items):
        return [16, len(items), *(part for item in items for part in (262153, len(item), item))]

    def vector(kind, items, **attributes):
        pairs = [part for name, value in attributes.items() for part in (1026, 1, *text(name)[2:], *value)]
        content = [part for item in items for part in (item if isinstance(item, list) else [item])]
        return [kind + 512 * bool(pairs), len(items), *content, *pairs, *[254] * bool(pairs)]

    order = {"levels": text(*GRADES), "class": text("ordered", "factor")}
    labels = {"labels": vector(14, [1, 2, 9], names=text("Yes", "No", "Refused")), "na_values": vector(14, [9])}
    columns = [
        text(*clean()["arm"]),
        vector(14, [9, *np.where(clean()["quit"] == "Yes", 1, 2)[1:]], **labels),
        vector(14, clean()["tne"].fillna(0).tolist()),
        vector(13, [GRADES.index(grade) + 1 for grade in clean()["grade"]], **order),
    ]
    about = {"class": text("data.frame"), "row.names": vector(13, ["NA", -40])}
    frame = vector(19, columns, names=text("arm", "quit", "tne", "grade"), **about)
    call = [6, 1, *text("quit")[2:], 254]
    content = "".join(f"{part}\n" for part in ["A", 2, 262658, 131840, *vector(19, [call, frame])])
    trial = read.trial(content, covariates=[], secondary=[TNE, {"column": "grade", "type": "ordinal"}])
    np.testing.assert_array_equal(trial.outcomes[:, 0], [np.nan, *(clean()["quit"] == "Yes")[1:]])
    np.testing.assert_array_equal(trial.outcomes[:, 2], clean()["grade"].map(GRADES.index))


@pytest.mark.parametrize(
    "pack",
    [
        lambda read, **frames: transport(read, 5, **frames),
        lambda read, **frames: gzip.compress(transport(read, 8, **frames)),
        lambda read, **frames: version_1_0(**frames),
        r_workspace,
    ],
    ids=["transport 5", "transport 8", "Dataset-JSON 1.0", "R"],
)
def test_one_of_several_data_sets_is_chosen_as_a_sheet_is(read, pack):
    content = pack(read, PILOT=clean(seed=1), MAIN=clean())
    read.refuses(content, '"PILOT", "MAIN"', "sheet")
    assert_holds(read.trial(content, data={"sheet": "main"}))
    assert_holds(read.trial(content, data={"sheet": 1}), clean(seed=1))
    assert_holds(read.trial(pack(read, MAIN=clean(), OTHER=clean().rename(columns={"tne": "x"}))))


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_cut_between_records_but_within_a_row(read, version):
    content = transport(read, version, MAIN=clean())
    for records in (1, 2, 3, 10):
        read.refuses(content[: -80 * records], "cut short")


@pytest.mark.parametrize(
    ("write", "form"),
    [(pyreadstat.write_xport, "TIME8."), (pyreadstat.write_sav, "TIME8"), (pyreadstat.write_dta, "%tcHH:MM")],
)
def test_a_time_is_the_number_that_was_stored(read, write, form):
    frame = clean().assign(tne=clean()["tne"].abs().round() * 100)  # some are longer than a day
    assert_holds(read.trial(written(read, write, frame, variable_format={"tne": form, "age": form})), frame)


def test_dates_and_few_times_are_levels(read):
    frame = clean().assign(day=[0.0] * 30 + [1.0] * 10, hour=[8 * 3600.0] * 35 + [0.0] * 5)
    written(read, pyreadstat.write_xport, frame, variable_format={"day": "DATE9.", "hour": "TIME8."})
    assert_holds(read.trial(None, where={"day": "1960-01-01"}), clean()[:30])
    assert_holds(read.trial(None, where={"hour": "08:00:00"}), clean()[:35])


def test_dates_that_cannot_be_converted_stop_nothing(read):
    frame = clean().assign(far=9e8, near=np.float32(22000))
    for write, form in [(pyreadstat.write_xport, "DATE9."), (pyreadstat.write_dta, "%td")]:
        assert_holds(read.trial(written(read, write, frame, variable_format={"far": form, "near": form})))
        assert "constant: 2020-03-26" in starter_spec(str(read.path))
    table = pa.Table.from_pandas(clean()).append_column("far", pa.array([2**30] * 40, pa.date32()))
    pyarrow.parquet.write_table(table, read.path)
    assert "{column: far}" in starter_spec(str(read.path))


@pytest.mark.parametrize("encoding", ["latin-1", "cp1252", "iso8859_15", "mac_roman", "cp850", "utf_8", "utf-8-sig"])
def test_pythons_names_for_encodings(read, encoding):
    stored = "Köln".encode(encoding.removesuffix("-sig")).ljust(5)
    content = written(read, pyreadstat.write_xport, PLAIN).replace(b"Koeln", stored)
    assert read.trial(content, data={"encoding": encoding}).covariates[1].levels[1] == "Köln"


@pytest.mark.parametrize("write", [pyreadstat.write_xport, pyreadstat.write_sav, pyreadstat.write_dta])
@pytest.mark.parametrize("data", [{}, {"encoding": "utf-8"}])
def test_a_stray_byte_in_a_label_spoils_nothing_else(read, write, data):
    content = written(read, write, clean(), column_labels={"tne": "dose in ~g, or so"}).replace(b"in ~g", b"in \x81g")
    study = read.study(content, data=data)
    assert (study.design.covariates[1].levels, study.warnings) == (["Genève", "Köln", "Oslo"], ())


def book_of(frame):
    book = openpyxl.Workbook()
    for row in [list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]:
        book.active.append(row)
    return book


def saved(book, edit=lambda xml: xml):
    book.save(original := io.BytesIO())
    with zipfile.ZipFile(original) as old, zipfile.ZipFile(edited := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)))
    return edited.getvalue()


def with_result(result):
    return lambda xml: re.sub(rb"><f>1\+1</f><v ?/>|><f>1\+1</f><v></v>", result, xml)


@pytest.mark.parametrize("column", ["id", "arm", "quit", "tne", "site"])
def test_a_formula_with_no_saved_value(read, column):
    read.refuses(saved(book_of(changed(column, 5, "=1+1"))), f'"{column}"', "no saved value", "row 7", "Excel", id="id")


def test_formulas_with_a_value_or_out_of_use(read):
    book = book_of(changed("tne", 3, "=1+1"))
    assert read.trial(saved(book, with_result(b"><f>1+1</f><v>2</v>"))).outcomes[3, 1] == 2
    assert_holds(read.trial(saved(book, with_result(b' t="str"><f>1+1</f><v></v>'))))
    read.refuses(saved(book, with_result(b"><f>1+1</f><v>0</v>")), "no saved value")  # XlsxWriter's stand-in
    assert_holds(read.trial(saved(book_of(clean().assign(note="=1+1")))))
    assert "formulas with no saved value" in starter_spec(str(read.path))


@pytest.mark.parametrize("address", ["AZ1048576", "XFD1048576", "K60"])
def test_a_stray_cell_on_the_datas_sheet_or_another(read, address):
    book = book_of(clean())
    book.active[address] = book.create_sheet("Notes")[address] = "x"
    study = read.study(saved(book), id="id")
    assert_holds(study.cohorts[0].trial)
    assert not study.warnings


def test_rows_keep_their_numbers_beside_a_stray_cell(read):
    book = book_of(changed("tne", 5, "high"))
    book.active.insert_rows(3, 10)
    book.active["XFD1048576"] = "x"
    read.refuses(saved(book), '"high" in row 17')


def test_chart_sheets_odd_dates_and_unequal_time_stamps(read):
    book = book_of(clean().assign(day=1e12, before=-5.5, span=1e15))
    for cell, form in zip(book.active[2][-3:], ["yyyy-mm-dd", "hh:mm", "[h]:mm:ss"], strict=True):
        cell.number_format = form
    book.create_chartsheet("Chart", 0).add_chart(BarChart())
    content = bytearray(saved(book))
    content[10] ^= 1  # the time in the first entry's own header
    assert_holds(read.trial(bytes(content)))
    assert "{column: day" in starter_spec(str(read.path))


def open_document(cell="<table:table-cell/>", below=""):
    """The clean trial with this cell for each missing value."""
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    rows = ("".join(cell if pd.isna(v) else text(v) for v in row) for row in [list(clean()), *clean().to_numpy()])
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows) + below
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest></manifest:manifest>")
        archive.writestr("content.xml", f'<office:body><table:table table:name="S">{table}</table:table></office:body>')
    return content.getvalue()


def test_the_same_faults_in_an_open_document(read):
    formula = '<table:table-cell table:formula="of:=1/0"'
    read.refuses(open_document(formula + "/>"), "2 formulas with no saved value", "row 5")
    error = ' office:value-type="string" office:string-value="" calcext:value-type="error"><text:p>#DIV/0!</text:p>'
    read.refuses(open_document(f"{formula}{error}</table:table-cell>"), '"#DIV/0!" in row 5')
    gap = '<table:table-row table:number-rows-repeated="1048000"><table:table-cell/></table:table-row>'
    stray = '<table:table-cell table:number-columns-repeated="999"/><table:table-cell office:value="1"/>'
    assert_holds(read.trial(open_document(below=f"{gap}<table:table-row>{stray}</table:table-row>")))


def test_other_causes_than_damage_are_named(read):
    read.refuses(b"\x1c" + bytes(7) + b"ENCRYPTEDSAV" + bytes(99), "has a password")
    with zipfile.ZipFile(read.path, "w") as archive:
        archive.writestr("[Content_Types].xml", "")
        archive.writestr("word/document.xml", "")
    read.refuses(None, "Word")


def test_limits_on_what_a_file_expands_to(read, monkeypatch):
    monkeypatch.setattr("jointfx.io.formats.containers.MAX_WHOLE_BYTES", 100_000)
    monkeypatch.setattr("jointfx.io.formats.grid._MAX_EMPTY_ROWS", 1000)
    read.refuses(gzip.compress(csv().encode() + b"\n" * 2_000_000), "expands past the limit", "unpack")
    with zipfile.ZipFile(read.path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", " " * 2_000_000)
    read.refuses(None, "expands past the limit")
    read.refuses(json.dumps(dataset_json(clean(), label="x" * 100_000)), "past the limit", "NDJSON")
    read.refuses(csv() + "\n" * 2000, "limit of 1,000 empty lines")


def test_limits_on_lines_and_cells(read):
    read.refuses(csv() + "1," * 2_000_001, "line 42", "4,000,000 characters")
    read.refuses(changed("site", 0, "x" * 1001), '"site"', "1,000 characters")
    assert_holds(read.trial(pd.concat([clean(), pd.Series(["x" * 1001] * 40, name="note")], axis=1)))
    assert "{column: note}" in starter_spec(str(read.path))
