"""What each command prints, and where it puts its files."""

import csv
import io
import json
import logging
import os
import re
from pathlib import Path

import jsonschema
import pytest
import yaml
from cli.small_study import ANALYSIS, SIMULATION, contents, jointfx, process, small_trial, succeed

from jointfx import __version__
from jointfx.cli import run
from jointfx.cli.commands import jointfx as group
from jointfx.cli.streams import showing_notes

FILES = {"results.json", "estimates.csv", "endpoints.csv", "report.html", "forest.svg", "endpoints.svg"}
DOCS = Path(__file__).parents[2] / "docs"


def results(*arguments):
    return json.loads(succeed(*arguments, "--format", "json").out)


def test_a_table_is_printed_and_files_go_to_the_default_folder():
    outcome = succeed("analyze", "trial.yaml")
    assert "Super Learner" in outcome.out
    assert set(contents(Path("results/trial"))) == FILES
    assert "Saved in" in outcome.err
    assert "Saved in" not in outcome.out
    assert not re.search("[\x1b\r]", outcome.out + outcome.err)


@pytest.mark.parametrize(("format", "file"), [("json", "results.json"), ("csv", "estimates.csv")])
def test_json_and_csv_write_files_only_to_a_named_folder(study, format, file):
    before = contents(study)
    printed = succeed("analyze", "trial.yaml", "--format", format).out
    assert contents(study) == before
    assert succeed("analyze", "trial.yaml", "--format", format, "--out", "a/b").out == printed
    assert Path("a/b", file).read_bytes() == printed.encode()


def test_the_specs_output_is_relative_to_it_and_yields_to_out(study, monkeypatch):
    monkeypatch.chdir("..")
    arguments = ["analyze", "study/trial.yaml", "--set", "output=mine", "--format", "json", "--no-report"]
    succeed(*arguments, "--out", "other")
    assert not (study / "mine").exists()
    succeed(*arguments)
    assert contents(study / "mine") == contents(Path("other"))
    assert set(contents(study / "mine")) == {"results.json", "estimates.csv", "endpoints.csv"}


def test_options_change_the_spec_and_win_over_set():
    spec = results("analyze", "trial.yaml", "--draws", "1e2", "--seed", 9, "--set", "seed=3", "--set", "confidence=0.9")
    assert [spec["spec"][key] for key in ("seed", "confidence")] == [9, 0.9]
    assert results("analyze", "trial.yaml", "--draws", 0)["spec"]["bootstrap"]["draws"] == 0


def test_draws_are_saved_on_request_and_never_dropped_in_silence():
    succeed("analyze", "trial.yaml", "--save-draws", "--out", "out")
    assert len(Path("out/draws.csv").read_text().splitlines()) > 200
    assert "draws.csv was not written" in succeed("analyze", "trial.yaml", "--save-draws", "--format", "csv").err


def test_stress_has_its_own_draws_and_folder():
    succeed("stress", "trial.yaml", "--draws", 30, "--n", 50, "--n", 70, "--replicates", 5)
    saved = json.loads(Path("results/trial/stress/results.json").read_text())
    assert (saved["spec"]["stress"]["draws"], saved["spec"]["bootstrap"]["draws"]) == (30, 100)
    assert {row["n"] for row in saved["summary"]} == {50, 70}
    assert not Path("results/trial/results.json").exists()


def test_simulate_prints_its_summary_as_csv():
    rows = list(csv.DictReader(io.StringIO(succeed("simulate", "study.yaml", "--n", 40, "--format", "csv").out)))
    assert {(row["scenario"], row["n"], float(row["truth"])) for row in rows} == {
        ("effect", "40", 0.25),
        ("none", "40", 0),
    }


def test_quiet_keeps_warnings_and_drops_notes():
    trial = small_trial()
    trial.loc[5, "mood"] = -999
    trial.to_csv("coded.csv", index=False)
    outcome = succeed("analyze", "trial.yaml", "--data", "coded.csv", "--quiet")
    assert outcome.err.count("[probable_missing_code]") == 1
    assert "Saved in" not in outcome.err
    assert "Warning [" not in outcome.out


@pytest.mark.parametrize(("quiet", "expected"), [(False, "Compiling \\x1b[2J\n"), (True, "")])
def test_the_packages_notes_go_to_standard_error(capsys, quiet, expected):
    with showing_notes(quiet):
        logging.getLogger("jointfx.models").info("Compiling \x1b[2J")
    assert capsys.readouterr() == ("", expected)


def test_a_terminal_gets_a_progress_bar(capsys, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert run(["analyze", "trial.yaml", "--format", "json"]) == 0
    out, err = capsys.readouterr()
    assert re.search(r"(\d+) of \1 resamples", err)
    assert json.loads(out)["schema_version"] == 1


def test_init_and_check_describe_the_data_and_write_nothing(study):
    before = contents(study)
    assert yaml.safe_load(succeed("init", "trial.csv").out)["data"] == "trial.csv"
    checked = succeed("check", "trial.yaml", "--set", "covariates=[site]").out
    assert all(word in checked for word in ("pain", "sleep", "mood", "north"))
    assert contents(study) == before


def test_the_schemas_accept_real_specs_and_results():
    for name, documents in {
        "analysis": [ANALYSIS],
        "simulation": [SIMULATION],
        "results": [
            results("analyze", "trial.yaml"),
            results("simulate", "study.yaml"),
            results("stress", "trial.yaml"),
        ],
    }.items():
        validator = jsonschema.Draft202012Validator(json.loads(succeed("schema", name).out))
        for document in documents:
            validator.validate(document)
        assert not validator.is_valid({"seed": 1})


def test_version():
    assert succeed("--version").out == f"jointfx {__version__}\n"


def test_help_imports_no_numerics():
    shown, imports = process("analyze", "--help", start=["-X", "importtime", "-m", "jointfx"]).communicate()
    assert "--scheduler" in shown
    assert "click" in imports
    assert not re.search(r"\| +(numpy|pandas|scipy|numba|pydantic|rich|matplotlib)\b", imports)


@pytest.mark.slow
def test_the_analysis_of_a_csv_file_imports_no_slow_library_that_it_can_do_without():
    succeed("analyze", "trial.yaml")  # which leaves nothing to compile
    shown, imports = process("analyze", "trial.yaml", start=["-X", "importtime", "-m", "jointfx"]).communicate()
    assert "Saturated" in shown
    assert not re.search(r"\| +(pandas|pyarrow|scipy\.(linalg|optimize|stats)|numba\.np\.linalg)\b", imports)
    assert not re.search(r"\| +(numpy\.(f2py|testing)\.|coverage\.)", imports)


@pytest.mark.slow
def test_what_a_command_leaves_out_of_its_imports_changes_no_plot_and_can_still_be_had():
    afterwards = "import jointfx.cli, numpy; jointfx.cli.main(); numpy.testing.assert_equal(1, 1); import coverage"
    running = process("analyze", "trial.yaml", "--out", "command", start=["-c", afterwards])
    assert running.communicate() and running.returncode == 0
    in_python = "import jointfx; jointfx.analyze('trial.yaml').save('python')"
    assert (running := process(start=["-c", in_python])).communicate() and running.returncode == 0
    assert Path("command/report.html").read_bytes() == Path("python/report.html").read_bytes()


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("an", "plain,analyze"), ("analyze x --sh", "plain,--shard"), ("analyze x --format j", "plain,json")],
)
def test_shell_completion(monkeypatch, typed, offered):
    words = {"_JOINTFX_COMPLETE": "bash_complete", "COMP_WORDS": f"jointfx {typed}", "COMP_CWORD": len(typed.split())}
    monkeypatch.setattr("os.environ", os.environ | {name: str(value) for name, value in words.items()})
    assert jointfx().out.split() == [offered]


def test_the_manual_has_every_command_and_option():
    manual = (DOCS / "reference" / "commands.md").read_text()
    for name, command in group.commands.items():
        assert f"`jointfx {name} " in manual
        for option in (option for parameter in command.params for option in parameter.opts if option[0] == "-"):
            assert re.search(f"`{option}[ `]", manual), option
