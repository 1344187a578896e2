"""Results and shards that were edited, or come from a later release, are refused with the place and the cure."""

import json
from functools import reduce
from pathlib import Path

import pytest
from cli.small_study import jointfx as command
from released.pinned import read_json, unpack

import jointfx

REMOVED = object()


@pytest.fixture(autouse=True)
def release(tmp_path, monkeypatch):
    monkeypatch.chdir(unpack("0.3.0", tmp_path))


def edit(path, place, value):
    content = read_json(path)
    *parents, key = (int(part) if part.isdigit() else part for part in place.split("."))
    node = reduce(lambda parent, part: parent[part], parents, content)
    if value is REMOVED:
        del node[key]
    else:
        node[key] = value
    Path(path).write_text(json.dumps(content))


def refusal(*arguments):
    outcome = command(*arguments)
    assert (outcome.status, outcome.out) == (2, "")
    return outcome.err


@pytest.mark.parametrize(
    ("run", "place", "value", "cause"),
    [
        ("covariate", "estimates.2.estimator", "novel[two]", "not a known estimator"),
        ("covariate", "estimates.3.estimand", "win_ratio", "not a known estimand"),
        ("covariate", "design.secondary.1.type", "tally", "not a known type of endpoint"),
        ("covariate", "estimates.0.n", "many", "integer"),
        ("covariate", "design.primary", REMOVED, "required"),
        ("covariate", "estimates", [], "empty"),
        ("covariate", "analyses", [], "empty"),
        ("covariate", "spec.confidence", REMOVED, "required"),
        ("covariate", "spec.confidence", "high", "not a number"),
        ("covariate", "spec.seed", REMOVED, "required"),  # only the report shows this and the next
        ("covariate", "spec.missing", [1, 2], "not one of the choices"),
        ("bayes", "analyses.1.posterior.curves.0.estimand", "win_ratio", "not a known estimand"),
        ("simulate_bayes", "summary", [], "empty"),
        ("simulate_bayes", "summary.4.estimator", "novel", "not a known estimator"),
        ("simulate_bayes", "scenarios.0.types.1", "tally", "not a known type of endpoint"),
        ("stress_imputed", "answer", [], "empty"),
        ("stress_imputed", "landmarks.0.name", "novel", "should be 'none'"),
    ],
)
def test_edited_results(run, place, value, cause):
    edit(file := f"saved/{run}/results.json", place, value)
    said = refusal("report", file)
    assert all(part in said for part in (f"results.json is damaged at `{place}", cause, "undo that")), said
    with pytest.raises(jointfx.InputError, match=cause):
        jointfx.load(file).save("elsewhere")
    assert not list(Path().rglob("report.html"))


def test_rows_that_belong_to_no_analysis():
    edit(file := "saved/bayes/results.json", "analyses.1", REMOVED)
    assert "at `estimates.7`: nothing in `analyses`" in refusal("report", file)


def test_a_label_that_fails_only_when_it_is_printed():
    edit(file := "saved/covariate/results.json", "spec.treatment.control_label", [1])
    assert "at `spec.treatment.control_label`" in refusal("report", file, "--no-report")
    for show in (repr, jointfx.AnalysisResult.plot):
        with pytest.raises(jointfx.InputError, match="control_label"):
            show(jointfx.load(file))


def test_a_later_release_opens_until_it_uses_something_unknown():
    edit(file := "saved/covariate/results.json", "provenance.jointfx", "10.0.0")
    edit(file, "novelty", [{"estimator": "novel"}])
    edit(file, "spec.novelty", 1)
    assert len(jointfx.load(file).estimates) == 4
    edit(file, "estimates.1.estimator", "novel")
    said = refusal("report", file)
    assert all(part in said for part in ('later release, "10.0.0"', "`estimates.1.estimator`", "Upgrade")), said


def test_a_failure_to_show_fresh_results_is_not_blamed_on_a_file(monkeypatch):
    monkeypatch.setattr("jointfx.output.files.report_html", lambda results: {}["surprise"])
    assert "This is a bug" in command("analyze", "covariate.yaml", "--draws", 0).err


@pytest.mark.parametrize(
    ("place", "value", "cause"),
    [
        ("format", 99, "at `format`, this version reads formats up to"),
        ("format", 0, "at `format`"),
        ("format", 1, "at `chunks`, format 1 cannot have it"),
        ("software.jointfx", REMOVED, "at `software`"),
        ("command", "novel", "at `command`"),
        ("shards", "two", "at `shards`"),
        ("chunks", REMOVED, "at `chunks`, format 2 needs it"),
        ("settings", None, "at `settings`"),
        ("settings", {}, "at `settings`"),
        ("settings.bootstrap", 40, "`bootstrap` must hold keys and values"),
    ],
)
def test_edited_manifests(place, value, cause):
    for path in Path("shards/simulate_bayes").rglob("shard-*.json"):
        edit(path, place, value)
    said = refusal("merge", "shards/simulate_bayes")
    assert all(part in said for part in ("-of-2.json is damaged", cause, "undo that")), said
