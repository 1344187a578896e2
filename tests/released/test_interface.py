"""A release's commands, options, warning codes and Python names still work."""

import ast
import inspect
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from released.pinned import FOLDER, INTERFACES, each_release, read_json, unpack

import jointfx
from jointfx.cli import run

ROOT = FOLDER.parents[1]
RETIRED_CODES = {}
"""Codes whose cause can no longer arise, each with the reason. They stay in the manual, for old results hold them."""

pytestmark = pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")


@pytest.fixture
def trial(tmp_path, monkeypatch):
    monkeypatch.chdir(unpack("0.1.0", tmp_path))


@pytest.fixture
def printed(capsys):
    def standard_output(line):
        assert run(line.split()) == 0, line
        return capsys.readouterr().out

    return standard_output


@each_release
def test_every_command_takes_every_option_and_choice(version, printed):
    assert jointfx.__version__ in printed("--version")
    for command, parameters in INTERFACES[version]["commands"].items():
        # Options are parsed before help is shown, so an unknown one, or a flag that wants a value, is an error.
        words = re.findall(r"[\w-]+", printed(f"{command} {' '.join(parameters)} -h"))
        assert set(re.findall(r"[\w-]+", " ".join(parameters))) - {"VALUE"} <= set(words), command


def test_init_check_and_schema(trial, printed):
    assert "value" in printed("init synthetic_long.csv --delimiter ; --decimal , --encoding cp1252")
    assert "marker" in printed("init synthetic.xlsx --sheet synthetic")
    checked = printed("check plain.yaml --data synthetic.xlsx --set primary.name=renamed")
    assert "synthetic.xlsx" in checked
    assert "renamed" in checked
    for name in ("analysis", "simulation", "results"):
        assert "$schema" in json.loads(printed(f"schema {name}"))


@pytest.mark.parametrize(("command", "section"), [("simulate simulate.yaml", None), ("stress pilot.yaml", "stress")])
def test_the_options_of_simulations(trial, printed, command, section):
    options = "--n 44 --n 46 --replicates 1 --draws 0 --seed 9 --set confidence=0.8 --save-replicates --save-trial"
    spec = json.loads(printed(f"{command} {options} --out here --format json --no-report --quiet --jobs 1"))["spec"]
    settings = spec[section] if section else spec | spec["bootstrap"]
    assert (settings["n"], settings["replicates"], settings["draws"]) == ([44, 46], 1, 0)
    assert (spec["seed"], spec["confidence"]) == (9, 0.8)
    assert {"replicates.csv", "trial.csv"} <= {path.name for path in Path("here").iterdir()}
    assert not Path("here/report.html").exists()


def test_the_options_of_shards_and_merge(trial, printed):
    for shard in (1, 2):
        printed(f"analyze plain.yaml --draws 40 --save-draws --shard {shard}/2 --out here -q -j 1")
    Path("plain.yaml").rename("moved.yaml")
    Path("synthetic.csv").rename("moved.csv")
    table = printed("merge here --spec moved.yaml --data moved.csv --format csv --no-report --quiet")
    assert table == Path("here/estimates.csv").read_text()
    assert pd.read_csv("here/draws.csv")["draw"].max() == 40


def test_every_warning_code_is_documented_and_still_raised():
    codes = {code for interface in INTERFACES.values() for code in interface["warning_codes"]}
    manual = (ROOT / "docs/reference/warnings.md").read_text(encoding="utf-8")
    nodes = (node for path in (ROOT / "jointfx").rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes())))
    raised = {node.value for node in nodes if isinstance(node, ast.Constant)}
    assert {code for code in codes if f"`{code}`" not in manual} == set()
    assert codes - raised == codes & RETIRED_CODES.keys()


def assert_as_described(thing, described):
    if "signature" in described:
        released = ast.parse(f"def released{described['signature']}: ...").body[0].args
        signature = inspect.signature(thing)
        positional = [argument.arg for argument in released.args]
        defaults = dict(zip(reversed(positional), reversed(released.defaults), strict=False))
        defaults |= zip((argument.arg for argument in released.kwonlyargs), released.kw_defaults, strict=True)
        assert list(signature.bind(*positional).arguments) == positional
        signature.bind(**dict.fromkeys([*positional, *defaults]))
        for name, default in defaults.items():
            assert signature.parameters[name].default == ast.literal_eval(default), name
    assert set(described.get("bases", ())) <= {base.__name__ for base in getattr(thing, "__mro__", ())}
    for name, member in described.get("members", {}).items():
        assert_as_described(getattr(thing, name), member)


@each_release
def test_every_python_name_takes_the_same_arguments(version):
    for name, described in INTERFACES[version]["python"].items():
        assert name in jointfx.__all__
        assert_as_described(getattr(jointfx, name), described)


def test_the_python_functions_give_the_releases_results(trial):
    analysis = jointfx.analyze(spec="workbook.yaml", data="synthetic.xlsx", jobs=1)
    stress = jointfx.stress(spec="pilot.yaml", data=pd.read_csv("synthetic.csv"), jobs=1)
    simulation = jointfx.simulate(spec="simulate.yaml", jobs=1)
    for name, result, kind, table, column in [
        ("workbook", analysis, jointfx.AnalysisResult, "estimates", "estimate"),
        ("pilot", stress, jointfx.SimulationResult, "summary", "bias"),
        ("simulate", simulation, jointfx.SimulationResult, "summary", "bias"),
    ]:
        assert isinstance(result, kind)
        expected = [row[column] for row in read_json(f"saved/{name}/results.json")[table]]
        found = list(getattr(result, table)[column])
        if result is stress:  # its simulated trials were corrected
            assert len(found) >= len(expected)
        else:
            is_fixed = (getattr(result, table).estimator != "super_learner").to_numpy()  # by more than the seed
            assert np.array(found)[is_fixed] == pytest.approx(np.array(expected)[is_fixed], rel=1e-5, abs=1e-5)
        assert Path(name, "results.json") in result.save(dir=name, report=False)
        assert read_json(f"{name}/results.json") == result.to_dict()
