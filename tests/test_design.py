"""The design that docs/architecture.md describes: layers, and parts that are added from one file."""

import ast
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cli.small_study import small_trial, succeed, write_study
from trials import factor_trial, rows_of, run_analysis

import jointfx
from jointfx.core.estimands import ESTIMANDS, RiskDifference
from jointfx.core.families import CONTINUOUS, FAMILIES
from jointfx.estimators import ESTIMATORS
from jointfx.models.sample import SCHEMES, Scheme

PACKAGE = Path(jointfx.__file__).parent
PAGE = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text("utf-8")
LAYERS = [*re.findall(r"^\| `(\w+)(?:/|\.py)` \|", PAGE.partition("## The main job")[0], re.MULTILINE), "version"]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path}: a relative import would escape this test"
            yield from (f"{node.module}.{name.name}" for name in node.names)
        elif isinstance(node, ast.Import):
            yield from (name.name for name in node.names)


def test_imports_point_down_the_layers():
    upward = []
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("__*__.py")):
        own = LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        imported = [name for name in imports_of(path) if name.startswith("jointfx.")]
        upward += [f"{path}: {name}" for name in imported if LAYERS.index(name.split(".")[1]) < own]
    assert upward == []


@pytest.fixture
def register():
    added = []

    def add(registry, part):
        registry.register(part)
        added.append((registry, part.name))

    yield add
    for registry, name in added:
        del registry[name]


def test_the_pages_estimator_reaches_the_spec_the_table_the_report_and_simulate(register, tmp_path, monkeypatch):
    file = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], file)
    register(ESTIMATORS, file["MedianDifference"]())
    monkeypatch.chdir(write_study(tmp_path))
    assert "median" in succeed("schema", "analysis").out

    table = succeed("analyze", "trial.yaml", "--set", "estimators=[median]", "--out", "out").out
    results, report = json.loads(Path("out/results.json").read_text()), Path("out/report.html").read_text()
    medians = (
        small_trial().groupby(results["design"]["treatment_column"])[results["design"]["primary"]["name"]].median()
    )
    medians.index = medians.index.astype(str)
    expected = medians[results["design"]["treated"]] - medians[results["design"]["control"]]
    assert rows_of(results, "mean_difference")["median"]["estimate"] == pytest.approx(expected)
    assert results["analyses"][0]["bootstrap"]["draws"] == 0
    assert re.search(r"^Medians +-?\d", table, re.MULTILINE)
    assert "Medians: the difference" in report
    assert "Medians" in Path("out/forest.svg").read_text()

    simulated = succeed("simulate", "study.yaml", "--set", "estimators=[median]", "--out", "sim", "--format", "json")
    rows = [row for row in json.loads(simulated.out)["summary"] if row["estimator"] == "median"]
    assert rows
    assert all(row["failed"] == 0 and row["rmse"] > 0 for row in rows)


def test_an_estimand_is_one_class(register):
    class AngularDifference(RiskDifference):
        name = "angular_difference"

        def link(self, means):
            return np.arcsin(np.sqrt(means))

        def inverse_link(self, linked):
            return np.sin(linked) ** 2

        def mean_slope(self, means):
            return 2 * np.sqrt(means * (1 - means))

    register(ESTIMANDS, AngularDifference())
    trial = factor_trial("bcc")
    rows = rows_of(run_analysis(trial, estimands="angular_difference"), "angular_difference")
    control, treated = (np.arcsin(np.sqrt(trial.outcomes[trial.arm == arm, 0].mean())) for arm in (0, 1))
    assert rows["saturated"]["estimate"] == pytest.approx(treated - control)
    assert rows["saturated"]["std_error"] == pytest.approx(np.sqrt(1 / 400 + 1 / 400))
    assert rows["super_learner"]["conf_low"] < rows["super_learner"]["estimate"] < rows["super_learner"]["conf_high"]


def test_a_family_is_known_by_its_traits_and_not_its_name(register, tmp_path):
    register(FAMILIES, replace(CONTINUOUS, name="score", mean_name="mean score"))
    trial = factor_trial("ccc")
    scored = replace(trial, endpoints=tuple(replace(endpoint, type="score") for endpoint in trial.endpoints))
    assert run_analysis(scored, to=tmp_path)["estimates"] == run_analysis(trial)["estimates"]
    assert "Mean score, by arm" in (tmp_path / "report.html").read_text()


def test_a_resampling_scheme_overrides_one_method(register):
    class Alone(Scheme):
        name = "alone"

        def cells(self, trial):
            return np.arange(trial.n)

    register(SCHEMES, Alone())
    row = rows_of(run_analysis(factor_trial("ccc"), estimators="sem"), "mean_difference")["sem"]
    assert [row["conf_low"], row["conf_high"]] == pytest.approx([row["estimate"]] * 2, abs=1e-4)
