"""A release's specs still run, to the same point estimates and to files that its users' scripts can read."""

import json
from contextlib import chdir
from pathlib import Path

import pytest
import yaml
from released.pinned import (
    CORRECTED,
    FOLDER,
    INTERFACES,
    RESEEDED,
    assert_same_headers,
    assert_same_rows,
    each_release,
    each_run,
    lost_fields,
    read_json,
    rows_of,
    runs,
    unpack,
)

from jointfx.cli import run

pytestmark = pytest.mark.slow

POINT_ESTIMATES = ("delta", "estimate", "weight_sem", "mean_control", "mean_treated")
POINT_SUMMARIES = ("truth", "bias", "sd", "rmse", "mean_weight_sem", "replicates", "failed", "infinite")
OPTIMIZER_ERROR = 1e-5
# `test_shards` fits these afresh, and takes the release's own draws, splits and chains.
ONLY_MERGED = ("times", "arms", "bayes", "covariate", "two_binary")


@pytest.fixture(scope="module", params=[each for each in runs() if each.name not in ONLY_MERGED], ids=str)
def folders(request, tmp_path_factory):
    """Today's output of a pinned run, and the release's."""
    pinned = request.param
    folder = unpack(pinned.version, tmp_path_factory.mktemp("trial"))
    with chdir(folder):
        # With imputations, today's default shares the repeats among them.
        repeats = read_json(f"saved/{pinned.name}/results.json")["spec"]["super_learner"]["repeats"]
        assert run([*pinned.arguments, "--set", f"super_learner.repeats={repeats}", "--out", "today", "-j", "1"]) == 0
    return folder / "today", folder / "saved" / pinned.name


def test_every_result_field_is_still_there(folders):
    today, released = (read_json(folder / "results.json") for folder in folders)
    assert lost_fields(today, released) == set()


def test_every_file_is_still_written_and_new_columns_follow_the_old(folders):
    assert_same_headers(*folders)


def test_point_estimates_are_the_releases(folders):
    today, released = (read_json(folder / "results.json") for folder in folders)
    if released["kind"] == "stress":  # corrected: it simulates other trials, but still for every estimator
        kept = [
            {(row["n"], row["estimand"], row["estimator"]) for row in each["summary"]} for each in (today, released)
        ]
        assert kept[0] >= kept[1]
    else:
        assert_same_rows(
            rows_of(today),
            rows_of(released),
            POINT_ESTIMATES + POINT_SUMMARIES,
            OPTIMIZER_ERROR,
            but=CORRECTED + RESEEDED,
        )


@each_run("full", "long", "workbook", "provided", "stress", "times", "arms", "bayes", "covariate")
def test_the_spec_that_results_hold_is_still_a_spec(pinned, tmp_path, monkeypatch):
    monkeypatch.chdir(unpack(pinned.version, tmp_path))
    Path("filled.yaml").write_text(json.dumps(read_json(f"saved/{pinned.name}/results.json")["spec"]))
    assert run(["check", "filled.yaml"]) == 0


def mappings(node):
    if isinstance(node, dict):
        yield set(node)
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from mappings(child)


@each_release
def test_the_pinned_specs_use_every_key_of_every_release(version):
    used = {"analysis": [], "simulation": []}
    for pinned in runs():
        command, spec, *_ = pinned.arguments
        document = yaml.safe_load((FOLDER / pinned.version / "inputs" / spec).read_bytes())
        used["simulation" if command == "simulate" else "analysis"] += mappings(document)
    for kind, sections in INTERFACES[version]["spec_keys"].items():
        for section, listed in sections.items():
            keys = set(listed.split())
            assert set().union(*(mapping for mapping in used[kind] if mapping <= keys)) == keys, section
