import csv
import errno
import io
import json
import math
import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from output import made_up

from jointfx.core.errors import RunError
from jointfx.output.files import save_results
from jointfx.output.formats import main_table, to_csv, to_json

SHIFTED = {"method": "impute", "imputations": 5, "delta": [1]}


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def with_tables(results, **attachments):
    return results.model_copy(update={"attachments": attachments})


@pytest.mark.parametrize(
    ("results", "names"),
    [
        (made_up.analysis(missing=SHIFTED), "estimates.csv forest.svg sensitivity.csv"),
        (made_up.simulation(values=[None], sizes=[100, 200]), "summary.csv planning.csv performance.svg"),
        (made_up.stress(), "summary.csv performance.svg"),
    ],
)
def test_each_command_writes_its_files_and_the_same_bytes_again(results, names, tmp_path):
    written = save_results(results, tmp_path / "one" / "deep")
    save_results(results, tmp_path / "two")
    assert {path.name for path in written} == {"results.json", "report.html", *names.split()}
    assert {path.name: path.read_bytes() for path in written} == snapshot(tmp_path / "two")


def test_json_is_strict_and_csv_holds_the_same_rows():
    results = made_up.analysis(label="é", fields={"conf_high": math.inf, "std_error": math.nan})
    text = to_json(results)
    rows = json.loads(text, parse_constant=pytest.fail)["estimates"]
    assert text.isascii()
    assert (rows[0]["conf_high"], rows[0]["std_error"], rows[0]["estimate"]) == (None, None, -0.4321)
    as_text = [{key: "" if value is None else str(value) for key, value in row.items()} for row in rows]
    assert list(csv.DictReader(io.StringIO(to_csv(results)))) == as_text
    pd.testing.assert_frame_equal(main_table(results), pd.read_csv(io.StringIO(to_csv(results))))


def test_bulk_tables_read_back_exactly_and_stay_out_of_the_json(tmp_path):
    values = np.append(np.random.default_rng(1).normal(size=10_500), [np.nan, np.inf, -np.inf])
    results = with_tables(made_up.analysis(), draws={"draw": np.arange(len(values)), "sem": values})
    save_results(results, tmp_path, report=False)
    table = np.genfromtxt(tmp_path / "draws.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(table["sem"], values)
    assert (tmp_path / "results.json").read_text() == to_json(made_up.analysis())


def test_files_of_an_earlier_run_go_and_the_users_stay(tmp_path):
    save_results(with_tables(made_up.analysis(missing=SHIFTED), draws={"sem": np.ones(2)}), tmp_path, True, ["pdf"])
    (tmp_path / "summary.csv").write_text("mine")
    save_results(made_up.analysis(scale=2), tmp_path, report=False)
    assert set(snapshot(tmp_path)) == {"results.json", "estimates.csv", "summary.csv"}


@pytest.mark.usefixtures("undrawn")
def test_nothing_is_removed_from_a_folder_without_earlier_results(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    save_results(made_up.analysis(), tmp_path, report=False)
    assert (tmp_path / "report.html").read_text() == "mine"


@pytest.fixture
def undrawn(monkeypatch):
    """For tests of the moving of files, which save many times."""
    monkeypatch.setattr(
        "jointfx.output.files._report_and_plots",
        lambda results, _: dict.fromkeys(["report.html", "forest.svg"], (to_csv(results),)),
    )


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize(("owner", "step", "calls"), [(os, "fsync", 4), (Path, "replace", 9)])
def test_a_full_disk_at_any_step_leaves_the_earlier_results(owner, step, calls, tmp_path, monkeypatch):
    save_results(made_up.analysis(missing=SHIFTED), tmp_path)
    before, real = snapshot(tmp_path), getattr(owner, step)
    for failing in range(calls):
        countdown = iter(range(failing, -100, -1))

        def full(*arguments, countdown=countdown):
            if next(countdown) == 0:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(*arguments)

        monkeypatch.setattr(owner, step, full)
        with pytest.raises(RunError, match="No space left"):
            save_results(made_up.analysis(scale=2), tmp_path)
        assert snapshot(tmp_path) == before


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize(("owner", "step", "kept"), [(os, "fsync", "old"), (Path, "replace", "new")])
def test_an_interrupt_leaves_one_whole_set(owner, step, kept, tmp_path, monkeypatch):
    runs = {"old": made_up.analysis(), "new": made_up.analysis(scale=2)}
    save_results(runs[kept], tmp_path / "expected")
    save_results(runs["old"], tmp_path / "out")
    real = getattr(owner, step)
    monkeypatch.setattr(owner, step, lambda *arguments: (real(*arguments), signal.raise_signal(signal.SIGINT)))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs start with it ignored
    try:
        with pytest.raises(KeyboardInterrupt):
            save_results(runs["new"], tmp_path / "out")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert snapshot(tmp_path / "out") == snapshot(tmp_path / "expected")


@pytest.mark.usefixtures("undrawn")
def test_a_kill_at_any_moment_would_find_no_mix(tmp_path, monkeypatch):
    old = {path.name: path.read_bytes() for path in save_results(made_up.analysis(), tmp_path)}
    real, moments = Path.replace, []

    def watched(source, target):
        real(source, target)
        moments.append({path.name: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()})

    monkeypatch.setattr(Path, "replace", watched)
    save_results(made_up.analysis(scale=2), tmp_path)
    new = snapshot(tmp_path)
    assert len(moments) == 8
    for files in moments:
        assert files.items() <= old.items() or files.items() <= new.items()
        assert "results.json" not in files or files == new


@pytest.mark.usefixtures("undrawn")
def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "taken").write_text("")
    with pytest.raises(RunError, match=r"(?s)taken.*--out"):
        save_results(made_up.analysis(), tmp_path / "taken")


@pytest.mark.usefixtures("undrawn")
def test_files_have_ordinary_permissions(tmp_path):
    (tmp_path / "ordinary").write_text("")
    modes = {path.stat().st_mode for path in save_results(made_up.analysis(), tmp_path)}
    assert modes == {(tmp_path / "ordinary").stat().st_mode}
