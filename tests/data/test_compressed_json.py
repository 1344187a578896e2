"""Compressed Dataset-JSON (.dsjc), which its standard defines as NDJSON in a bare zlib stream."""

import zlib

import pytest
from data.clean_trial import assert_holds, clean, csv
from data.test_containers import dataset_json, ndjson

LINES = ndjson(dataset_json(clean())).encode()


@pytest.mark.parametrize("level", [0, 1, 5, 6, 9])
@pytest.mark.parametrize("window", [9, 12, 15])
def test_every_level_and_window(read, level, window):
    assert_holds(read.trial(zlib.compress(LINES, level, window)))


def test_a_stream_of_many_blocks(read):
    assert_holds(read.trial(zlib.compress(ndjson(dataset_json(clean(3000))).encode())), clean(3000))


def test_records_may_be_objects(read):
    document = dataset_json(clean())
    document["rows"] = [dict(sorted(zip(clean().columns, row, strict=True))) for row in document["rows"]]
    assert_holds(read.trial(zlib.compress(ndjson(document).encode())))
    del document["rows"][2]["tne"]
    read.refuses(zlib.compress(ndjson(document).encode()), "line 4", "one for each column")


@pytest.mark.parametrize("name", ["x^2", "HK", "XG", "hCG", "8O"])
def test_text_that_starts_like_a_zlib_header_is_text(read, name):
    assert_holds(read.trial(csv(clean().rename(columns={"id": name}))))


def test_a_damaged_stream_is_refused(read):
    whole = zlib.compress(LINES)
    for damaged in (whole[:-1], whole[:200], whole[:-4] + bytes(4), whole + whole):
        read.refuses(damaged, "damaged or cut short")


def test_the_limit_on_what_it_expands_to(read, monkeypatch):
    monkeypatch.setattr("jointfx.io.formats.containers.MAX_WHOLE_BYTES", 100_000)
    read.refuses(zlib.compress(LINES + b"\n" * 2_000_000), "expands past the limit")
