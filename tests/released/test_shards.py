"""A complete set of a release's shards merges after an upgrade. Nothing else uses them, and nothing deletes them."""

import hashlib
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from released.pinned import (
    CORRECTED,
    assert_same_headers,
    assert_same_rows,
    close_to,
    contents,
    each_run,
    leaves,
    lost_fields,
    read_json,
    rows_of,
    unpack,
)

from jointfx.cli import run
from jointfx.execution.store import software

ANALYSES, SIMULATIONS = ("full", "plain"), ("simulate", "stress")
FIGURES = ("estimate", "weight_sem", "std_error", "conf_low", "conf_high", "p_value", "p_value_adjusted")
VALUES = ("/values", "/mean_difference/sem", "/mean_difference/super_learner")  # in formats 1 and 2
ROUNDING = 1e-9
OPTIMIZER_ERROR = 1e-5


@pytest.fixture
def output(pinned, tmp_path, monkeypatch):
    monkeypatch.setitem(software(), "jointfx source", "upgraded")  # even while the source is the last release's
    monkeypatch.chdir(unpack(pinned.version, tmp_path))
    return Path("shards", pinned.name)


def released_results(pinned):
    return read_json(f"saved/{pinned.name}/results.json")


def percentile_rows(results):
    return [row for row in rows_of(results) if row["interval"] == "percentile"]


def merged(output, pinned):
    chunks = contents(output)
    assert run(["merge", str(output), "--no-report"]) == 0
    assert chunks.items() <= contents(output).items()
    results = read_json(output / "results.json")
    (note,) = (warning["message"] for warning in results["warnings"] if warning["code"] == "earlier_version")
    assert pinned.version in note
    return results


def assert_refused(output, capsys, cause):
    before = contents(output)
    assert run(["merge", str(output)]) == 2
    assert contents(output) == before
    assert re.search(cause, capsys.readouterr().err)


def alter_values(output, change):
    """Today's code may compute the very same values, so only altered ones show whether the saved ones are read."""
    for path in list(output.glob("chunks/*/*.npz")):
        with np.load(path) as bundle:
            arrays = {name: change(array) if name.endswith(VALUES) else array for name, array in bundle.items()}
        np.savez(content := io.BytesIO(), **arrays)
        checksum = hashlib.sha256(path.parent.name.encode() + content.getvalue()).hexdigest()[:20]
        path.unlink()
        path.with_stem(checksum).write_bytes(content.getvalue())


@each_run(*ANALYSES)
def test_an_analysis_merges_to_the_releases_intervals(pinned, output):
    found, expected = merged(output, pinned), released_results(pinned)
    assert_same_rows(rows_of(found), rows_of(expected), ("delta", "estimate", "weight_sem"), OPTIMIZER_ERROR)
    assert_same_rows(percentile_rows(found), percentile_rows(expected), ("conf_low", "conf_high", "p_value"), ROUNDING)


@each_run("times", "arms", "bayes", "covariate", "two_binary")
def test_an_analysis_merges_to_every_row_and_test_of_the_release(pinned, output):
    found, expected = merged(output, pinned), released_results(pinned)
    assert lost_fields(found, expected) == set()
    assert_same_headers(output, Path("saved", pinned.name), suffix=".csv")
    # An adjusted time's saturated variance was corrected, and it calibrates the other rows' standard errors.
    figures = FIGURES[:2] if pinned.name == "times" else FIGURES
    assert_same_rows(rows_of(found), rows_of(expected), figures, OPTIMIZER_ERROR, but=CORRECTED)
    assert_same_rows(percentile_rows(found), percentile_rows(expected), ("conf_low", "conf_high", "p_value"), ROUNDING)
    if expected["spec"]["subgroups"] and figures == FIGURES:
        assert_same_rows(found["interactions"], expected["interactions"], ("column", "p_value"), OPTIMIZER_ERROR)


@each_run("bayes")
def test_the_chains_merge_to_the_releases_posterior(pinned, output):
    found, expected = merged(output, pinned), released_results(pinned)
    for new, old in zip(found["analyses"], expected["analyses"], strict=True):
        wanted = {path: close_to(value, OPTIMIZER_ERROR) for path, value in leaves(old["posterior"])}
        assert {path: value for path, value in leaves(new["posterior"]) if path in wanted} == wanted
    draws = pd.read_csv(output / "posterior.csv").query("subgroup == 'all'")["mean_difference"]
    row = next(row for row in expected["estimates"] if row["estimator"] == "bayes")
    assert (len(draws), draws.median()) == (400, pytest.approx(row["estimate"]))


@each_run(
    *SIMULATIONS, "simulate_clusters", "simulate_bayes", "stress_imputed", "simulate_responder", "stress_responder"
)
def test_a_simulation_merges_to_the_releases_summary(pinned, output):
    found, expected = merged(output, pinned)["summary"], released_results(pinned)["summary"]
    assert_same_rows(found, expected, expected[0], ROUNDING)


@each_run("plain", "arms", "covariate")
def test_merging_reads_the_saved_draws(pinned, output):
    alter_values(output, lambda draws: 2 * draws)
    expected = [2 * row["conf_high"] for row in percentile_rows(released_results(pinned))]
    assert [row["conf_high"] for row in percentile_rows(merged(output, pinned))] == pytest.approx(expected)


@each_run("stress")
@pytest.mark.parametrize("failed", [0, 1])
def test_simulated_trials_saved_without_an_estimate_count_as_failed(pinned, output, failed):
    alter_values(output, lambda values: np.where(np.arange(values.shape[1])[:, None] < failed, np.nan, values))
    results = merged(output, pinned)
    assert {row["failed"] for row in results["summary"]} == {failed}
    assert ("trials_failed" in {warning["code"] for warning in results["warnings"]}) == bool(failed)


@each_run(*ANALYSES, *SIMULATIONS, "arms", "bayes")
@pytest.mark.parametrize("lost", [0, -1])
def test_an_incomplete_set_is_refused(pinned, output, capsys, lost):
    sorted(output.glob("chunks/*/*.npz"))[lost].unlink()
    assert_refused(output, capsys, "missing|unfinished|incomplete")


@each_run(*ANALYSES, *SIMULATIONS)
def test_a_changed_spec_is_refused(pinned, output, capsys):
    spec = Path(pinned.arguments[1])
    spec.write_text(re.sub(r"(?m)^confidence:.*\n", "", spec.read_text()) + "confidence: 0.8\n")
    assert_refused(output, capsys, "spec is not")


@each_run(*ANALYSES, "stress")
def test_changed_data_are_refused(pinned, output, capsys):
    data = Path("synthetic.csv")
    data.write_bytes(data.read_bytes().replace(b"placebo", b"drug", 1))
    assert_refused(output, capsys, "data are not")


@each_run("times")
def test_a_changed_second_file_is_refused(pinned, output, capsys):
    data = Path("synthetic_times.csv")
    data.write_bytes(data.read_bytes().replace(b",Y", b",", 1))
    assert_refused(output, capsys, "data are not")


@each_run("plain")
def test_a_fresh_run_in_their_folder_neither_uses_nor_deletes_them(pinned, output):
    alter_values(output, lambda draws: 2 * draws)
    chunks = contents(output)
    for folder in (str(output), "elsewhere"):
        assert run([*pinned.arguments, "--out", folder, "--no-report", "-j", "1"]) == 0
    assert read_json(output / "results.json") == read_json("elsewhere/results.json")
    assert chunks.items() <= contents(output).items()
