"""Seeded property tests: any dialect reads back the same, and any damage ends in a result or an InputError."""

import gzip
import random
import re
from contextlib import suppress
from csv import QUOTE_ALL, QUOTE_MINIMAL

import pytest
import yaml
from data.clean_trial import SPEC, assert_holds, clean, csv

from jointfx.core.errors import InputError
from jointfx.io.read import load_analysis, read_study
from jointfx.io.starter import starter_spec

pytestmark = pytest.mark.filterwarnings("error")

FULL_SPEC = SPEC | {
    "data": {"path": "trial.csv", "missing_values": [-99], "encoding": "utf-8"},
    "id": "id",
    "where": {"age": {"at_least": 21}, "site": ["Oslo", "Köln", "Genève"]},
    "subgroups": ["site"],
    "strata": ["site"],
    "candidates": {"both": ["tne", "grade"]},
    "missing": {"imputations": 5, "delta": {"arm": "control", "values": [1, 2]}},
    "bootstrap": {"draws": 100},
}
SPLINTERS = [
    *"\"',;\t\n\r\0:[]{}&*!#-<.%|\\ ",
    "",
    "NA",
    "1e999",
    "-99",
    "9" * 400,
    "null",
    "\ufeff",
    "²",
    "[]",
    "{}",
    "0",
]


def random_dialect(frame, rng):
    frame = frame.sample(frac=1, axis=1, random_state=rng.randrange(1000))
    for column in ("arm", "quit", "grade"):
        frame[column] = frame[column].map(rng.choice([str, str.upper, str.lower, "{} ".format, "  {}".format]))
    frame["age"] = frame["age"].astype(rng.choice([int, float]))
    sep = rng.choice(",;\t|")
    rows = csv(
        frame.rename(columns=rng.choice([str, str.upper, " {} ".format])),
        sep=sep,
        decimal=rng.choice(".,"),
        na_rep=rng.choice(["", "NA", "N/A", "NaN", "#N/A", "NULL", ".", ".m"]),
        quoting=rng.choice([QUOTE_MINIMAL, QUOTE_ALL]),
        index=rng.random() < 0.3,
    ).splitlines()
    padding = sep * rng.choice([0, 0, 1, 3])
    rows = [row + padding for row in rows]
    rows.insert(rng.randrange(1, len(rows)), rng.choice(["", "  ", sep * 6]))
    rows = rng.choice([[], [f"sep={sep}"], ["Trial 12, locked", ""]]) + rows
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    text = rng.choice(["\n", "\r\n", "\r"]).join(rows)
    content = text.replace("-", rng.choice("-\u2013" if encoding == "cp1252" else "-\u2212")).encode(encoding)
    return gzip.compress(content) if rng.random() < 0.2 else content


def damaged(text, rng):
    pieces = re.findall(r"[\w.]+|.", text, re.DOTALL)
    for _ in range(rng.choice([1, 1, 2, 8])):
        start = rng.randrange(len(pieces) if rng.random() < 0.7 else 20)
        pieces[start : start + rng.choice([0, 1, 1, 1, 9])] = [rng.choice(rng.choice([SPLINTERS, pieces]))]
    content = bytearray("".join(pieces).encode(rng.choice(["utf-8"] * 9 + ["utf-16"])))
    if rng.random() < 0.1:
        content[rng.randrange(len(content))] = rng.randrange(256)
    return bytes(content[: rng.randrange(len(content))] if rng.random() < 0.1 else content)


@pytest.mark.parametrize("seed", range(4))
def test_any_dialect_reads_back_the_same_arrays(read, seed):
    rng = random.Random(seed)
    for _ in range(40):
        frame = clean(rng.randrange(30, 60), rng.randrange(1000))
        assert_holds(read.trial(random_dialect(frame, rng)), frame)
        assert "{column: tne, type: continuous}" in starter_spec(str(read.path)).lower()


@pytest.mark.parametrize("seed", range(4))
def test_damage_never_gives_another_error(tmp_path, seed):
    rng, outcomes = random.Random(seed), set()
    for _ in range(80):
        style = rng.choice([True, False, None])
        files = {
            "spec.yaml": yaml.safe_dump(FULL_SPEC, default_flow_style=style, allow_unicode=True),
            "trial.csv": csv(),
        }
        victim = rng.choice(list(files))
        for name, text in files.items():
            (tmp_path / name).write_bytes(damaged(text, rng) if name == victim else text.encode())
        try:
            read_study(load_analysis(tmp_path / "spec.yaml"))
            outcomes.add("read")
        except InputError as error:
            assert all(line.isprintable() for line in str(error).split("\n"))
            outcomes.add("refused")
        with suppress(InputError):
            assert yaml.safe_load(starter_spec(str(tmp_path / "trial.csv")))["primary"] is None
    assert outcomes == {"read", "refused"}
