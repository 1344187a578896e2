"""Simulated clusters have the stated sizes and correlations, and `stress` imitates a real trial's."""

from pathlib import Path

import numpy as np
import pytest
from simulation.designs import scenario, simulate, spec_of

import jointfx
from jointfx.inference.sandwich import intraclass_correlation
from jointfx.io.read import load_analysis, read_study
from jointfx.models.sample import Sample
from jointfx.simulation.imitation import imitate
from jointfx.simulation.scenarios import build_population
from jointfx.workflows.analyze import settings_of
from jointfx.workflows.stress import LEAST_EFFORT, stress

pytestmark = pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")
CLUSTERS = {"cluster_size": 10, "cluster_size_cv": 0.5, "icc": 0.1}
SPEC = {
    "data": str(Path(__file__).parents[1] / "reference" / "synthetic_clusters.csv"),
    "treatment": {"column": "arm", "treated": "high", "control": "usual"},
    "primary": {"column": "y", "type": "continuous"},
    "secondary": [{"column": name, "type": "continuous"} for name in "ab"],
    "cluster": "clinic",
    "covariates": "age",
    "strata": "region",
}


@pytest.mark.parametrize("primary", [{"type": "continuous", "skewness": 2}, {"type": "binary", "risk_control": 0.2}])
def test_the_icc_is_that_of_the_endpoint_as_observed(primary):
    given = spec_of(scenario(primary=primary | {"effect": 0}, **CLUSTERS), n=[], clusters=10).scenarios[0]
    trial = build_population(given, {}).draw_trial(8000, 8000, np.random.default_rng(0))
    sizes = trial.design.units.sizes
    assert (len(sizes), sizes.mean(), sizes.std()) == pytest.approx((16_000, 10, 5), rel=0.02)
    assert not trial.design.units.varies_within(trial.arm).any()
    assert [intraclass_correlation(Sample.of(trial), j) for j in (0, 1)] == pytest.approx([0.1, 0.1], abs=0.008)


def test_a_trial_is_planned_in_clusters():
    given = scenario(primary={"type": "continuous", "effect": 0.5}, **CLUSTERS | {"cluster_size_cv": 0})
    keys = {"replicates": 150, "target_power": 0.8, "estimators": "saturated", "save_trial": True}
    results = simulate(given, n=[], clusters=[14, 40], **keys)
    assert [(row.n, row.clusters) for row in results.summary] == [(140, 14), (400, 40)]
    needed = 4 * (1.96 + 0.84) ** 2 / 0.5**2 * (1 + 9 * 0.1) / 10 + 2
    assert results.planning[0].clusters == pytest.approx(needed, abs=3 * results.planning[0].n_mcse / 10 + 1)
    assert len(set(results.attachments["trial"]["cluster"])) == 14


@pytest.mark.parametrize(
    ("changes", "settings", "words"),
    [
        (CLUSTERS, {}, "Give their number as `clusters`"),
        ({}, {"n": [], "clusters": 10}, "needs a `cluster_size` and an `icc`"),
        (CLUSTERS, {"clusters": 10}, "either `n`"),
        (CLUSTERS | {"missingness": 0.1}, {"n": [], "clusters": 10}, "missing: complete_case"),
        (CLUSTERS | {"icc": 1}, {"n": [], "clusters": 10}, "`icc` cannot be 1"),
    ],
)
def test_refusals(changes, settings, words):
    with pytest.raises(jointfx.InputError, match=words):
        simulate(scenario(**changes), **settings)


def test_stress_keeps_the_sizes_the_strata_and_the_correlations():
    study, spec = read_study(load_analysis(SPEC))
    real = study.cohorts[0].trial
    population = imitate(study.cohorts[0], spec, settings_of(spec, study)).population
    trial = population.draw_trial(9, 9, np.random.default_rng(0))
    assert sorted(trial.design.units.sizes) == sorted(real.design.units.sizes)
    assert sorted(trial.covariate_values[:, 0]) == sorted(real.covariate_values[:, 0])
    assert not (
        trial.design.units.varies_within(trial.arm) | trial.design.units.varies_within(trial.design.strata)
    ).any()
    large, own = Sample.of(population.draw_trial(3000, 3000, np.random.default_rng(0))), Sample.of(real)
    for j in range(3):
        assert intraclass_correlation(large, j) == pytest.approx(max(intraclass_correlation(own, j), 0), abs=0.015)


def test_a_quick_trial_of_clusters_gets_more_than_the_least_effort():
    assert stress(*read_study(load_analysis(SPEC))).spec.stress.replicates > LEAST_EFFORT[0]


def test_stress_runs_for_the_comparison_that_is_named():
    effort = {"replicates": 2, "draws": 0, "repeats": 1, "points": 3, "clusters": 20}
    several = {"treatment": {"column": "arm", "control": "usual", "comparisons": {"a little": "low", "a lot": "high"}}}
    with pytest.raises(jointfx.InputError, match="--comparison NAME"):
        jointfx.stress(SPEC | several)
    named = jointfx.stress(SPEC | several | {"stress": effort | {"comparison": "a lot"}}).to_dict()
    assert named["summary"] == jointfx.stress(SPEC | {"stress": effort}).to_dict()["summary"]
    assert {(row["clusters"], row["failed"]) for row in named["summary"]} == {(20, 0)}
