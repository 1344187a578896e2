"""Vectors as R saves them: in its alternative representations, and times in their zones.

The files are spelt out in R's ASCII format. The expected texts are what R 4.2 shows.
"""

import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import rdata

from jointfx.core.errors import InputError
from jointfx.io.formats.source import read_table
from jointfx.io.table import ReadOptions
from jointfx.spec.columns import DataFile

LOGICAL, INTEGER, REAL, TEXT, LIST, ALTREP, NULL = 10, 13, 14, 16, 19, 238, 254
WINTER, SUMMER = 1709247600, 1719784800  # midnight in Berlin, on 1 March and 1 July 2024


def string(item):
    return [262153, len(item), item]


def pairs(attributes):
    return [*(part for name, value in attributes.items() for part in (1026, 1, *string(name), *value)), NULL]


def vector(kind, items, **attributes):
    content = [part for item in items for part in (item if isinstance(item, list) else [item])]
    return [kind + 512 * bool(attributes), len(items), *content, *(pairs(attributes) if attributes else [])]


def text(*items):
    return vector(TEXT, [string(item) for item in items])


def altrep(name, state, **attributes):
    about = [2, 1, *string(name), 2, 1, *string("base"), 2, *vector(INTEGER, [INTEGER]), NULL]
    return [ALTREP, *about, *state, *pairs(attributes)]


def sequence(length, first, step, kind="intseq", **attributes):
    return altrep(f"compact_{kind}", vector(REAL, [length, first, step]), **attributes)


def as_character(numbers):
    return altrep("deferred_string", [2, *numbers, *vector(INTEGER, [0])])


def wrapped(kind, inner, **attributes):
    return altrep(f"wrap_{kind}", [2, *inner, *vector(INTEGER, [0, 0])], **attributes)


def about_frame(names, rows=3):
    return {"names": text(*names), "class": text("data.frame"), "row.names": vector(INTEGER, ["NA", -rows])}


def frame(rows=3, **columns):
    return vector(LIST, list(columns.values()), **about_frame(columns, rows))


def times(*seconds, zone=None):
    attributes = {"class": text("POSIXct", "POSIXt")} | ({} if zone is None else {"tzone": text(zone)})
    return vector(REAL, seconds, **attributes)


@pytest.fixture
def cells(tmp_path):
    def of_column_x(saved):
        (path := tmp_path / "data.rds").write_text("".join(f"{part}\n" for part in ["A", 2, 262658, 131840, *saved]))
        column = read_table(path, ReadOptions(DataFile(), ("x",), optional=("other",))).cells("x")
        return [text.removesuffix(".0") for text in column.texts]

    return of_column_x


FACTOR = {"class": text("factor")}
FORMS = {
    "1:3": (sequence(3, 1, 1), "1 2 3"),
    "3:1": (sequence(3, 3, -1), "3 2 1"),
    "1:-1": (sequence(3, 1, -1), "1 0 -1"),
    "beyond integers": (sequence(3, 2**31 + 2, -1, "realseq"), "2147483650 2147483649 2147483648"),
    "dates": (sequence(3, 2, -1, **{"class": text("Date")}), "1970-01-03 1970-01-02 1970-01-01"),
    "as.character(3:1)": (as_character(sequence(3, 3, -1)), "3 2 1"),
    "as.character, with NA": (as_character(vector(REAL, [0.1 + 0.2, "NA", 2])), "0.3  2"),
    "levels": (vector(INTEGER, [1, 3, 3], levels=as_character(sequence(3, 9, -1)), **FACTOR), "9 7 7"),
    "wrapped twice": (wrapped("integer", wrapped("integer", sequence(3, 3, -1))), "3 2 1"),
    "wrapped logical": (wrapped("logical", vector(LOGICAL, [1, "NA", 0])), "true  false"),
    "wrapped factor": (wrapped("integer", sequence(3, 3, -1), levels=text("a", "b", "c"), **FACTOR), "c b a"),
    "from arrow": (altrep("arrow::array_string_vector", text("a", "b", "c")), "a b c"),
}


def test_text_that_is_passed_over_is_read_as_rdata_reads_it(tmp_path):
    names = np.array(["Zoë", "", None, "a,b", "NA"] * 20, object)
    table = pd.DataFrame({"before": names[::-1], "x": names, "after": names}, dtype=object).assign(y=np.arange(100.0))
    rdata.write_rds(path := tmp_path / "data.rds", table, compression=None)
    read = read_table(path, ReadOptions(DataFile(), ("x", "y")))
    assert list(read.cells("x").texts) == list(rdata.read_rds(path)["x"].fillna(""))
    assert [float(each) for each in read.cells("y").texts] == list(range(100))
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError):
        read_table(path, ReadOptions(DataFile(), ("x",)))


@pytest.mark.parametrize("form", FORMS)
def test_an_alternative_representation_is_read_as_its_values(cells, form):
    column, expected = FORMS[form]
    assert cells(frame(x=column)) == expected.split(" ")


def test_the_frame_and_its_row_names_may_have_one_too(cells):
    about = about_frame(["x"]) | {"row.names": sequence(3, 3, -1)}
    assert cells(wrapped("list", vector(LIST, [text("a", "b", "c")]), **about)) == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (altrep("of_a_package", text("a", "path", "perhaps")), "only an R package reads.*version = 2"),
        (times(0, 1, 2, zone="Europe/Atlantis"), 'time zone "Europe/Atlantis".*format'),
        (vector(INTEGER, range(6)), "a list or a matrix"),
    ],
)
def test_a_column_that_cannot_be_read_is_refused_only_if_it_is_used(cells, column, cause):
    assert cells(frame(x=sequence(3, 1, 1), other=column)) == ["1", "2", "3"]
    with pytest.raises(InputError, match=f'column "x": .*{cause}'):
        cells(frame(x=column))


@pytest.mark.parametrize(
    "saved",
    [
        frame(10**5, **{f"x{number or ''}": sequence(10**5, 1, 1) for number in range(200)}),
        frame(x=sequence(3, 1, 1), unused=sequence(10**15, 1, 1, "realseq")),
        frame(x=vector(INTEGER, [1, 2, 3], levels=as_character(sequence(10**9, 1, 1)), **FACTOR)),
    ],
    ids=["many columns", "one column", "levels"],
)
def test_sequences_are_refused_before_they_fill_the_memory(cells, saved, monkeypatch):
    cells(frame(x=sequence(3, 1, 1)))  # imports the parser
    monkeypatch.setattr("jointfx.io.formats.containers.MAX_WHOLE_BYTES", 10**6)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="expands past the limit"):
            cells(saved)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("zone", "expected"),
    [
        ("Europe/Berlin", ["2024-03-01 00:00:00", "2024-07-01 00:00:00", "1970-01-01 00:59:59"]),
        ("America/St_Johns", ["2024-02-29 19:30:00", "2024-06-30 19:30:00", "1969-12-31 20:29:59"]),
        ("UTC", ["2024-02-29 23:00:00", "2024-06-30 22:00:00", "1969-12-31 23:59:59"]),
    ],
)
def test_a_time_is_shown_in_its_own_zone(cells, zone, expected):
    assert cells(frame(4, x=times(WINTER, SUMMER, -0.5, "NA", zone=zone))) == [*expected, ""]


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="needs to set the process's time zone")
@pytest.mark.parametrize("zone", [None, ""])
def test_a_time_without_a_zone_is_shown_in_this_computers(cells, zone, monkeypatch):
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
            time.tzset()
            found = cells(frame(x=times(WINTER, SUMMER, np.inf, zone=zone)))
    finally:
        time.tzset()
    assert found == ["2024-03-01 00:00:00", "2024-07-01 00:00:00", "inf"]
