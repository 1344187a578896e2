import bz2
import gzip
import hashlib
import io
import lzma
import sys
from csv import QUOTE_ALL, QUOTE_NONNUMERIC

import pytest
from data.clean_trial import SPEC, assert_holds, changed, clean, csv

from jointfx.core.errors import InputError
from jointfx.io.read import read_study
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.load import load_spec

HEADER, *ROWS = csv().splitlines()


def lines(*rows):
    return "\n".join(rows) + "\n"


SAME_AS_CLEAN = {
    "commas": csv(),
    "semicolons": csv(sep=";"),
    "tabs": csv(sep="\t"),
    "pipes": csv(sep="|"),
    "decimal commas": csv(sep=";", decimal=","),
    "quoted decimal commas": csv(decimal=","),
    "sep line": "sep=;\r\n" + csv(sep=";", decimal=","),
    "unusual sep line": "sep=^\n" + csv(sep="^"),
    "utf-8 bom": csv().encode("utf-8-sig"),
    "bom before a quote": csv(clean().iloc[:, 1:], quoting=QUOTE_ALL).encode("utf-8-sig"),
    "utf-16": csv(sep="\t").encode("utf-16"),
    "utf-16 without bom": csv().encode("utf-16-le"),
    "utf-16 big-endian without bom": csv().encode("utf-16-be"),
    "windows-1252": csv().encode("cp1252"),
    "one stray windows byte": csv().encode().replace("è".encode(), b"\xe8", 1),
    "crlf": csv(lineterminator="\r\n"),
    "cr": csv(lineterminator="\r"),
    "mixed line ends": csv().replace("\n", "\r\n", 7),
    "no last line end": csv().rstrip(),
    "dos end of file": csv() + "\x1a",
    "title": lines("Trial 7; final, locked", "", HEADER, *ROWS),
    "title padded by a spreadsheet": lines("Trial 7,,,,,,", "Exported,arm,,,,,", ",,,,,,", HEADER, *ROWS),
    "empty rows": lines(HEADER, *ROWS[:5], "", "   ", ",,,,,,", *ROWS[5:], ",,,,,,", ""),
    "trailing empty columns": lines(*(row + ",," for row in [HEADER, *ROWS])),
    "trailing separator below the header": lines(HEADER, *(row + "," for row in ROWS)),
    "write.csv": csv(index=True, na_rep="NA", quoting=QUOTE_NONNUMERIC),
    "write.table with tabs": csv(index=True, index_label=False, sep="\t", quoting=QUOTE_NONNUMERIC),
    "write.table": csv(index=True, index_label=False, sep=" ", na_rep="NA", quoting=QUOTE_NONNUMERIC),
    "spaces after separators": csv(quoting=QUOTE_ALL).replace(",", ", "),
    "line breaks in a cell": csv(clean().assign(note='two\nlines, "quoted"')),
    "header in capitals with spaces": lines(HEADER.upper().replace(",", " , "), *ROWS),
    "repeated name that is not used": lines(HEADER + ",x,x", *(row + ",1,2" for row in ROWS)),
    "gzip": gzip.compress(csv().encode("utf-16")),
    "bzip2": bz2.compress(csv().encode()),
    "xz": lzma.compress(csv().encode()),
}

REFUSED = {
    "empty": (b"", "empty"),
    "header only": (HEADER, "no rows"),
    "extra field": (lines(HEADER, *ROWS[:4], ROWS[4].replace(".", ","), *ROWS[5:]), "line 6: 8 fields"),
    "extra field that ends empty": (lines(HEADER, *ROWS, "P99,Drug,No,1,5,Mild,40,"), "line 42: 8 fields"),
    "extra field under an unnamed column": (lines(HEADER + ",", *ROWS, "P99,Drug,No,1,5,Mild,40,Oslo"), "line 42: 8"),
    "cut short": (csv()[:-12], "line 41"),
    "unclosed quote": (lines(HEADER, *ROWS[:4], '"' + ROWS[4], *ROWS[5:]), "line 6: a quotation mark"),
    "repeated name": (lines(HEADER + ",tne", *(row + ",1" for row in ROWS)), "positions 4, 8"),
    "names that collide": (lines(HEADER.replace("tne", "Tne") + ",TNE", *(r + ",1" for r in ROWS)), '"Tne", "TNE"'),
    "damaged gzip": (gzip.compress(csv().encode())[:-20], "cut short"),
    "damaged utf-16": (csv().encode("utf-16")[:-1], "UTF-16"),
    "binary": (bytes(range(256)) * 9, "not a table"),
    "R data": (gzip.compress(b"RDX3\nX\n"), "cut short"),
    "html": ("<html><table>", "HTML"),
}


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_gives_the_arrays_of_the_clean_file(read, form):
    trial = read.trial(SAME_AS_CLEAN[form])
    assert_holds(trial)
    assert trial.covariates[1].levels == ("Genève", "Köln", "Oslo")


@pytest.mark.parametrize("form", REFUSED)
def test_is_refused_by_name(read, form):
    read.refuses(REFUSED[form][0], "trial.csv", REFUSED[form][1])


def test_an_exact_name_settles_a_collision(read):
    assert_holds(read.trial(clean().assign(TNE=1)))


def test_line_numbers_count_titles_empty_rows_and_breaks_in_cells(read):
    text = "Title\n\n" + csv(changed("tne", 2, "high").assign(note="a\nb")).replace("\nP2,", "\n\nP2,")
    read.refuses(text, '"high" in line 9')


def test_a_code_page_is_recognized_by_the_specs_own_words(read):
    text = csv().replace("Drug", "Препарат").replace("è", "e").replace("ö", "o")
    assert_holds(read.trial(text.encode("cp1251"), treatment=SPEC["treatment"] | {"treated": "Препарат"}))


def test_an_assumed_code_page_is_warned_of_and_can_be_declared(read):
    content = csv().replace("Genève", "Łódź").encode("cp1250")
    assert "encoding_assumed" in read.warnings(content)
    study = read.study(content, data={"encoding": "cp1250"})
    assert "Łódź" in study.design.covariates[1].levels
    assert not study.warnings


def test_unquoted_row_names_are_read_with_a_warning(read):
    study = read.study(csv(index=True, index_label=False))
    assert_holds(study.cohorts[0].trial)
    assert [notice.code for notice in study.warnings] == ["row_names"]


def test_standard_input_gives_the_same_arrays_and_its_own_hash(monkeypatch):
    content = gzip.compress(csv().encode())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    study, spec = read_study(load_spec(SPEC, AnalysisSpec), "-")
    assert_holds(study.cohorts[0].trial)
    assert (study.sha256, spec.data.path) == (hashlib.sha256(content).hexdigest(), "-")


def test_a_misspelt_file_gets_its_nearest_match(tmp_path):
    (tmp_path / "trial.csv").write_text("")
    with pytest.raises(InputError, match=r'Did you mean "trial\.csv"'):
        read_study(load_spec(SPEC, AnalysisSpec), tmp_path / "trail.csv")


@pytest.mark.slow
def test_more_than_a_million_participants_are_refused(read):
    keys = {"treatment": "a", "primary": {"column": "b", "type": "binary"}, "covariates": []}
    read.refuses(b"a,b\n" + b"1,1\n" * 1_000_001, "limit of 1,000,000 participants", **keys)
