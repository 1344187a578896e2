"""Shards and `jointfx merge`."""

import io
import json
import os
from pathlib import Path

import numpy as np
import pytest
from cli.small_study import MANY_CHUNKS, contents, jointfx, small_trial, succeed, write_study

from jointfx.execution.store import software
from jointfx.io import resolve

ANALYZE = ["analyze", "trial.yaml", *MANY_CHUNKS]
OUT = Path("results/trial")


@pytest.fixture(autouse=True)
def in_a_study(tmp_path, monkeypatch):
    monkeypatch.chdir(write_study(tmp_path / "study"))


def run_shards(arguments, count=2, only=None):
    for index in only or range(count, 0, -1):
        assert succeed(*arguments, "--shard", f"{index}/{count}").out == ""


def refusal(*options):
    outcome = jointfx("merge", OUT, *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert not (OUT / "results.json").exists()
    return outcome.err


def test_shards_give_the_bytes_of_one_thread_when_merged_from_elsewhere(from_one_thread, monkeypatch):
    run_shards(ANALYZE, 3)
    monkeypatch.chdir("..")
    merged = succeed("merge", "study" / OUT, "--format", "json")
    assert contents("study" / OUT) == from_one_thread
    assert merged.out.encode() == from_one_thread["results.json"]


@pytest.mark.parametrize(
    "arguments",
    [
        ["simulate", "study.yaml", "--seed", 5, "--save-replicates", "--save-trial"],
        ["stress", "trial.yaml", "--data", "other.csv", "--draws", 30, "--no-report"],
        ["analyze", "trial.yaml", "--data", "other.csv", "--set", "confidence=0.9", "--save-draws"],
        ["analyze", "trial.yaml", "--draws", 0],
    ],
    ids=["simulate", "stress", "analyze", "more shards than chunks"],
)
@pytest.mark.slow
def test_every_command_merges_with_its_options(arguments, tmp_path, monkeypatch):
    small_trial(80).to_csv("other.csv", index=False)
    plain = succeed(*arguments, "--out", tmp_path / "plain")
    run_shards([*arguments, "--out", tmp_path / "sharded"], 3)
    monkeypatch.chdir(tmp_path)
    assert succeed("merge", "sharded").out == plain.out
    assert contents(tmp_path / "sharded") == contents(tmp_path / "plain")


def test_missing_shards_are_named():
    run_shards(ANALYZE, 9, only=[1, 3])
    assert "shards 2, 4-9 of 9 are missing" in refusal()


@pytest.mark.slow
def test_a_truncated_shard_is_named_and_can_be_run_again(from_one_thread):
    run_shards(ANALYZE, only=[2])
    for bundle in OUT.rglob("*.npz"):
        bundle.write_bytes(bundle.read_bytes()[:200])
    run_shards(ANALYZE, only=[1])
    assert "shard 2 of 2 is missing or unfinished" in refusal()
    run_shards(ANALYZE, only=[2])
    succeed("merge", OUT)
    assert contents(OUT) == from_one_thread


def test_shards_of_two_seeds_do_not_complete_each_other():
    run_shards([*ANALYZE, "--seed", 1], only=[1])
    os.utime(next(OUT.rglob("*.json")), (0, 0))
    run_shards([*ANALYZE, "--seed", 2], only=[2])
    said = refusal()
    assert "shard 1 of 2 is missing" in said
    assert "earlier shards of another spec" in said


def test_a_changed_spec_data_file_or_version_is_refused():
    run_shards(["analyze", "trial.yaml"], 1)
    manifest = next(OUT.rglob("*.json"))
    for path, old, new, cause in [
        (Path("trial.yaml"), "draws: 100", "draws: 101", "The spec is not the one"),
        (Path("trial.yaml"), "data:", "confidence: 0.8\ndata:", "The spec is not the one"),
        (Path("trial.csv"), "north", "west", "The data are not those"),
        (manifest, '"format": ', '"format": 9', "a later version of jointfx"),
        (manifest, "}", "", "is damaged"),
    ]:
        before = path.read_text()
        path.write_text(before.replace(old, new))
        assert cause in refusal()
        path.write_text(before)
    succeed("merge", OUT)
    assert "removed once they are merged" in jointfx("merge", OUT).err


def as_from_another_version(monkeypatch):
    monkeypatch.setitem(software(), "jointfx", "9.9")


def test_a_complete_set_merges_after_an_upgrade_that_changes_a_default(monkeypatch):
    Path("trial.yaml").write_text(Path("trial.yaml").read_text().replace("draws: 100", "save: false"))
    monkeypatch.setattr(resolve, "DEFAULT_DRAWS", 60)
    before = json.loads(succeed("analyze", "trial.yaml", "--format", "json").out)
    run_shards(["analyze", "trial.yaml"])
    as_from_another_version(monkeypatch)
    monkeypatch.setattr(resolve, "DEFAULT_DRAWS", 70)
    merged = json.loads(succeed("merge", OUT, "--format", "json").out)
    assert merged["estimates"] == before["estimates"]
    assert merged["warnings"][0]["code"] == "earlier_version"
    assert f"computed by jointfx {before['provenance']['jointfx']}" in merged["warnings"][0]["message"]
    assert list(OUT.rglob("*.npz"))


def test_two_versions_never_complete_each_other(monkeypatch):
    run_shards(ANALYZE, only=[1])
    os.utime(next(OUT.rglob("*.json")), (0, 0))
    as_from_another_version(monkeypatch)
    assert "never mixes versions" in refusal()
    run_shards(ANALYZE, only=[2])
    assert "shard 1 of 2 is missing" in refusal()


@pytest.mark.parametrize("renamed", [False, True])
@pytest.mark.slow
def test_a_moved_study_can_be_merged(from_one_thread, tmp_path, renamed):
    run_shards(ANALYZE)
    moved = Path.cwd().rename(tmp_path / "moved")
    if renamed:
        Path("trial.yaml").rename("renamed.yaml")
        assert "--spec FILE" in refusal()
    succeed("merge", OUT, *["--spec", "renamed.yaml"] * renamed)
    assert contents(moved / OUT) == from_one_thread


def test_data_from_standard_input_must_be_given_again(monkeypatch):
    def piping(*arguments):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(Path("trial.csv").read_bytes())))
        return succeed(*arguments, "--data", "-", "--format", "json").out

    plain = piping("analyze", "trial.yaml")
    piping("analyze", "trial.yaml", "--shard", "1/1")
    assert "standard input" in refusal()
    assert piping("merge", OUT) == plain
    assert json.loads(plain)["analyses"][0]["n"] == 120


def test_shards_hold_nothing_with_a_row_for_each_participant():
    run_shards(["analyze", "trial.yaml"], 1)
    assert {path.suffix for path in OUT.rglob("*.*")} == {".json", ".npz"}
    for path in OUT.rglob("*.npz"):
        with np.load(path, allow_pickle=False) as bundle:
            assert all(len(small_trial()) not in array.shape for array in bundle.values())
