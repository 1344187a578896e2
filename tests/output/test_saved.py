"""`jointfx.load` and `jointfx report`."""

import json
import math
import pickle

import numpy as np
import pytest
from cli.small_study import jointfx as command
from cli.small_study import succeed, write_study
from output import made_up

import jointfx
from jointfx.output.files import save_results
from jointfx.output.formats import to_json
from jointfx.results import saved


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def written(folder, results=None, **changes):
    file = folder / "results.json"
    file.write_text(json.dumps(json.loads(to_json(results or made_up.analysis())) | changes))
    return file


@pytest.mark.parametrize(
    ("results", "kind", "bulk"),
    [
        (made_up.analysis(missing={"imputations": 2, "delta": [1]}), jointfx.AnalysisResult, "draws"),
        (made_up.simulation(values=[None], sizes=[100, 200]), jointfx.SimulationResult, "replicates"),
        (made_up.stress(), jointfx.SimulationResult, "replicates"),
    ],
)
def test_loaded_results_are_the_same_and_saving_them_again_loses_nothing(results, kind, bulk, tmp_path):
    save_results(results.model_copy(update={"attachments": {bulk: {"x": np.ones(2)}}}), tmp_path, report=False)
    before, loaded = snapshot(tmp_path), jointfx.load(str(tmp_path))
    assert type(loaded) is kind
    assert repr(pickle.loads(pickle.dumps(loaded))) == repr(kind(results))
    loaded.save(tmp_path, report=False)
    assert f"{bulk}.csv" in before
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    "fields",
    [
        {"conf_high": math.inf},
        {"estimate": math.inf, "conf_high": math.inf},
        {"conf_low": -math.inf, "conf_high": math.inf},
        {"estimate": None, "conf_low": None, "conf_high": None, "interval": None},
    ],
)
def test_infinite_numbers_are_shown_as_they_were(fields, tmp_path):
    results = made_up.analysis(fields=fields, missing={"imputations": 2, "delta": [1]})
    assert repr(jointfx.load(written(tmp_path, results))) == repr(jointfx.AnalysisResult(results))


def test_unknown_fields_and_undefined_numbers_are_kept(tmp_path):
    content = json.loads(to_json(made_up.analysis()))
    content["estimates"][0]["novelty"] = [1]
    content["analyses"][0]["diagnostics"]["sems"][0]["fit_test"]["statistic"] = None
    del content["estimates"][1]["ess"]
    assert jointfx.load(written(tmp_path, **content)).to_dict() == content


def test_a_migration_is_applied_to_older_files(tmp_path, monkeypatch):
    monkeypatch.setattr(saved, "MIGRATIONS", [lambda content: content | {"warnings": []}])
    assert jointfx.load(written(tmp_path)).to_dict()["warnings"] == []


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        (b'{"schema_version": 1, "ki', "not JSON"),
        (b"\xff\x00\x80", "not JSON"),
        (b"[1]", "holds no results"),
        ({"kind": ["analysis"]}, "holds no results"),
        ({"schema_version": 99, "kind": "new"}, "later release.*Upgrade"),
        ({"estimates": [{"n": 3}]}, r"damaged at `estimates\.0\.estimand`"),
        ({"estimates": []}, "damaged"),
        ({"spec": {}}, "damaged"),
    ],
)
def test_what_cannot_be_opened_is_refused_with_the_cause(content, cause, tmp_path):
    if isinstance(content, dict):
        written(tmp_path, **content)
    elif content:
        (tmp_path / "results.json").write_bytes(content)
    with pytest.raises(jointfx.InputError, match=rf"results\.json.*{cause}"):
        jointfx.load(tmp_path)


def test_report_repeats_a_run_without_its_data_and_touches_only_the_report_and_plots(tmp_path, monkeypatch):
    monkeypatch.chdir(write_study(tmp_path / "study"))
    out = tmp_path / "out"
    first = succeed("analyze", "trial.yaml", "--out", str(out), "--save-draws", "--plot-format", "pdf")
    before, stamp = snapshot(out), (out / "results.json").stat().st_mtime_ns
    assert set(before) == {
        "results.json",
        "estimates.csv",
        "draws.csv",
        "report.html",
        "forest.pdf",
        "endpoints.csv",
        "endpoints.pdf",
    }
    (tmp_path / "study/trial.csv").unlink()
    (out / "report.html").unlink()
    for format, name in (("json", "results.json"), ("csv", "estimates.csv")):
        assert succeed("report", str(out / "results.json"), "--format", format).out.encode() == before[name]
    assert not (out / "report.html").exists()
    assert succeed("report", str(out)).out == first.out
    after = snapshot(out)
    assert all(after.pop(name).startswith(b"<svg") for name in ("forest.svg", "endpoints.svg"))
    assert (after, (out / "results.json").stat().st_mtime_ns) == (before, stamp)


def test_report_writes_elsewhere_but_not_beside_other_results(tmp_path):
    file = written(tmp_path)
    succeed("report", str(file), "--out", str(tmp_path / "new"), "--plot-format", "png")
    assert set(snapshot(tmp_path / "new")) == {"report.html", "forest.png"}
    written(tmp_path / "new", made_up.stress())
    refused = command("report", str(file), "--out", str(tmp_path / "new"))
    assert refused.status == 2
    assert "other results" in refused.err


def test_merge_draws_the_format_that_it_is_given(tmp_path, monkeypatch):
    monkeypatch.chdir(write_study(tmp_path / "study"))
    succeed("analyze", "trial.yaml", "--out", "out", "--draws", "0", "--shard", "1/1", "--no-report")
    succeed("merge", "out", "--plot-format", "pdf")
    assert [path.name for path in (tmp_path / "study/out").glob("forest.*")] == ["forest.pdf"]


@pytest.mark.parametrize("option", ["--no-report", "--shard=1/2"])
def test_a_plot_format_is_refused_where_no_plot_is_drawn(option):
    refused = command("analyze", "trial.yaml", "--plot-format", "png", option)
    assert refused.status == 2
    assert "draw no plot" in refused.err
