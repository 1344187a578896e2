"""The design that docs/architecture.md describes: layers, and parts that are added from one file."""

import ast
import json
import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from cli.small_study import small_trial, succeed, write_study
from trials import codes_of, factor_trial, rows_of, run_analysis

import jointfx
from jointfx.core.design import DESIGNS, Design, Groups
from jointfx.core.estimands import ESTIMANDS, RiskDifference, estimands_for
from jointfx.core.families import FAMILIES, Family
from jointfx.core.settings import Settings
from jointfx.designs.individual import Participants
from jointfx.endpoints.continuous import Continuous
from jointfx.estimators import ESTIMATORS
from jointfx.estimators.averages.super_learner import SuperLearnerOptions
from jointfx.estimators.bayes.estimator import BayesOptions
from jointfx.estimators.effects import estimate_effects
from jointfx.estimators.interface import Estimator
from jointfx.execution.work import Stream
from jointfx.imputation import impute
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.saturated_tests import saturated_test

PACKAGE = Path(jointfx.__file__).parent
PAGE = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text("utf-8")
LAYERS = [*re.findall(r"^\| `(\w+)(?:/|\.py)` \|", PAGE.partition("## The main job")[0], re.MULTILINE), "version"]


def imports_of(path):
    body = ast.parse(path.read_text("utf-8")).body
    at_run_time = (
        each for each in body if not (isinstance(each, ast.If) and ast.unparse(each.test) == "TYPE_CHECKING")
    )
    for node in (node for each in at_run_time for node in ast.walk(each)):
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


def example(name):
    file = {}
    exec(next(block for block in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL) if name in block), file)
    return file[name]


def test_the_pages_estimator_reaches_the_spec_the_table_the_report_and_simulate(register, tmp_path, monkeypatch):
    register(ESTIMATORS, example("MedianDifference")())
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


def test_an_estimator_is_refused_where_it_suits_no_estimand_and_left_out_of_a_design(register):
    median = example("MedianDifference")()
    median.needs_independent_rows = True
    register(ESTIMATORS, median)
    with pytest.raises(jointfx.InputError, match=r'"median" estimates only "mean_difference", not "risk_ratio"'):
        run_analysis(factor_trial("bcc"), estimators="median", estimands="risk_ratio")
    results = run_analysis(
        factor_trial("ccc"), extra={"ward": np.arange(200) % 20}, cluster="ward", estimators="median"
    )
    assert [row["estimator"] for row in results["estimates"]] == ["saturated"]
    assert "estimator_left_out" in codes_of(results)


@pytest.mark.parametrize("size", [1, 4])
@pytest.mark.parametrize("covariates", [0, 1])
def test_the_pages_estimand_has_the_jackknifes_standard_error(register, covariates, size):
    """With a ratio of 2, the arms' common level matters as much as their difference."""
    register(ESTIMANDS, example("MeanRatio")())
    trial, ward = factor_trial("ccc", n=1200, covariates=covariates), np.arange(1200) % (1200 // size)
    x, y = trial.covariate_values, trial.outcomes[:, 0]
    y += 3 * trial.arm + 4 * x.sum(axis=1) + np.random.default_rng(1).normal(size=1200)[ward]

    def log_ratio(kept):
        coefficient = np.linalg.lstsq(np.column_stack([np.ones(1200), x, trial.arm])[kept], y[kept])[0][-1]
        control = y[kept].mean() - trial.arm[kept].mean() * coefficient
        return np.log1p(coefficient / control)

    without = np.array([log_ratio(ward != each) for each in np.unique(ward)])
    clusters = {"cluster": "ward"} if size > 1 else {}
    results = run_analysis(trial, extra={"ward": ward}, estimands="mean_ratio", estimators="guarded", **clusters)
    saturated, guarded = results["estimates"]
    assert saturated["estimate"] == pytest.approx(np.exp(log_ratio(ward >= 0)))
    assert saturated["std_error"] == pytest.approx(without.std() * np.sqrt(len(without) - 1), rel=0.015)
    assert guarded["conf_low"] < saturated["estimate"] < guarded["conf_high"]


def test_an_incomplete_part_fails_at_once(register):
    class Wordless(Estimator):
        name = "wordless"

    class Unread(Family):
        name = "unread"

    class Unnamed(Participants):
        draws = Design.draws

    with pytest.raises(TypeError, match=r"effect.*suits"):
        Wordless()
    with pytest.raises(TypeError, match=r"analysis.*bounds.*read"):
        Unread()
    with pytest.raises(TypeError, match="must define draws"):
        register(DESIGNS, Unnamed)
    Wordless.__abstractmethods__ = frozenset()
    with pytest.raises(TypeError, match="must define label, meaning, needs_independent_rows, phrase"):
        register(ESTIMATORS, Wordless())
    with pytest.raises(TypeError, match="must define inverse_link, mean_slope"):
        type("Root", (RiskDifference,), {"name": "root", "link": lambda self, means: np.sqrt(means)})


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
    register(FAMILIES, type("Score", (Continuous,), {"name": "score", "mean_name": "mean score"})())
    trial = factor_trial("ccc")
    scored = replace(trial, endpoints=tuple(replace(endpoint, type="score") for endpoint in trial.endpoints))
    assert run_analysis(scored, to=tmp_path)["estimates"] == run_analysis(trial)["estimates"]
    assert "Mean score, by arm" in (tmp_path / "report.html").read_text()


def test_a_design_is_one_class(register):
    class Pairs(Participants):
        """Each pair of rows of one arm is a cell."""

        name = "pairs"

        def fixed_groups(self, arm):
            return Groups.of(np.arange(len(arm)) // 2)

    trial = factor_trial("ccc")
    free = rows_of(run_analysis(trial, estimators="sem"), "mean_difference")["sem"]
    register(DESIGNS, Pairs)
    paired = rows_of(run_analysis(trial, estimators="sem"), "mean_difference")["sem"]
    assert paired["conf_high"] - paired["conf_low"] < 0.8 * (free["conf_high"] - free["conf_low"])


@pytest.mark.parametrize("types", ["ccc", "bcc", "tcb"])
def test_neither_the_cost_model_nor_other_estimators_move_a_number(types, monkeypatch):
    trial = factor_trial(types, n=80, covariates=1)
    trial.outcomes[:8, 1] = np.nan

    def rows(*estimators):
        settings = {"draws": 140, "options": (SuperLearnerOptions(repeats=4), BayesOptions(draws=200))}
        settings = Settings(estimands_for(trial.endpoints[0].family)[:1], estimators, **settings)
        found = estimate_effects(impute(trial, 2, np.random.SeedSequence(0)), settings, np.random.SeedSequence(1))
        return {row.estimator: row for row in found}

    together = rows(*ESTIMATORS)
    monkeypatch.setattr("jointfx.estimators.tasks.CHUNK_SECONDS", 1e-6)
    for name in ESTIMATORS:
        assert rows(name)[name] == together[name]


def test_a_draws_random_numbers_do_not_depend_on_how_the_draws_are_cut():
    seed = np.random.SeedSequence(3)
    pieces = [Stream(seed, range(*ends)).uniforms(5) for ends in pairwise([0, 1, 63, 64, 130, 200])]
    assert (np.vstack(pieces) == Stream(seed, range(200)).uniforms(5)).all()
    assert len(np.unique(np.vstack(pieces))) == 1000


def test_any_endpoint_has_the_estimate_that_it_would_have_as_the_primary_one():
    trial = factor_trial("cbot", covariates=1)
    fitted = FittedTrial([trial], Settings(("mean_difference",)))
    for j, family in trial.families:
        (name, *_), columns = (
            estimands_for(family),
            {key: getattr(trial, key)[:, [j]] for key in ("outcomes", "companions")},
        )
        alone = FittedTrial([replace(trial, endpoints=(trial.endpoints[j],), **columns)], Settings((name,)))
        own, expected = (
            saturated_test(fitted, ESTIMANDS[name], j).interval,
            saturated_test(alone, ESTIMANDS[name]).interval,
        )
        assert (own.low, own.high) == pytest.approx((expected.low, expected.high))
        assert own.test(own.low) == pytest.approx(0.05)
