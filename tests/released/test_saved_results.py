"""Results that a release saved still open, whole and without their data."""

from pathlib import Path

import pytest
from released.pinned import each_run, leaves, read_json, unpack

import jointfx
from jointfx.cli import run

pytestmark = each_run()


@pytest.fixture
def saved(pinned, tmp_path, monkeypatch):
    monkeypatch.chdir(unpack(pinned.version, tmp_path, inputs=False))
    return Path("saved", pinned.name)


def test_load_keeps_every_value(saved):
    released = read_json(saved / "results.json")
    del released["schema_version"]  # a migration may raise it
    result = jointfx.load(saved / "results.json")
    loaded = dict(leaves(result.to_dict()))
    assert {path: value for path, value in leaves(released) if loaded.get(path, "absent") != value} == {}

    name = "estimates" if released["kind"] == "analysis" else "summary"
    table, columns = getattr(result, name), read_json(saved / "files.json")[f"{name}.csv"].split(",")
    assert list(table.columns[: len(columns)]) == columns
    assert list(table["estimator"]) == [row["estimator"] for row in released[name]]


@pytest.mark.slow
def test_report_shows_them_and_rewrites_only_the_report_and_plots(saved, capsys):
    before = (saved / "results.json").read_bytes()
    assert run(["report", str(saved)]) == 0
    assert "saturated" in capsys.readouterr().out.lower()
    assert (saved / "results.json").read_bytes() == before
    for name in read_json(saved / "files.json"):
        if name.endswith((".html", ".svg")) and name != "endpoints.svg":
            assert "saturated" in (saved / name).read_text(encoding="utf-8").lower(), name
