import re

import numpy as np
import pandas as pd
import pytest
from simulation.designs import CORRELATION, continuous, population_of

from jointfx.execution.run import run
from jointfx.execution.workers import Threads
from jointfx.io.read import read_study
from jointfx.simulation.imitation import imitate
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.load import load_spec
from jointfx.workflows.analyze import analyze as analyze_work
from jointfx.workflows.stress import stress as stress_work
from jointfx.workflows.stress import true_effects

QUICK = {"replicates": 3, "draws": 0, "repeats": 1, "points": 3}


def table_of(n_control, n_treated, **changes):
    trial = population_of(**changes).draw_trial(n_control, n_treated, np.random.default_rng(3))
    return pd.DataFrame(trial.outcomes, columns=["y", "a", "b"]).assign(arm=trial.arm)


def study_of(table, types=("continuous",) * 3, **settings):
    primary, *secondary = ({"column": name, "type": kind} for name, kind in zip("yab", types, strict=True))
    spec = {"treatment": {"column": "arm"}, "primary": primary, "secondary": secondary, **settings}
    return read_study(load_spec(spec, AnalysisSpec), table)


def stress(table, types=("continuous",) * 3, **settings):
    return run(stress_work(*study_of(table, types, **{"stress": QUICK} | settings)), Threads(1))


def test_the_imitation_of_a_large_trial_is_its_population():
    ordinal = {"type": "ordinal", "probabilities": [0.5, 0.3, 0.2], "effect": 0.35}
    binary = {"type": "binary", "risk_control": 0.3, "effect": 0}
    table = table_of(15_000, 15_000, primary=binary, secondary=[ordinal, continuous(3, sd=10, mean_control=50)])
    study, spec = study_of(table, ("binary", "ordinal", "continuous"))
    imitation = imitate(study.cohorts[0], spec)
    primary, first, second = imitation.population.margins
    assert [primary.effect, first.effect, second.effect] == pytest.approx([0, 0.35, 0.3], abs=0.04)
    assert [*primary.probabilities(0), *first.probabilities(0)] == pytest.approx([0.7, 0.3, 0.5, 0.3, 0.2], abs=0.012)
    assert (second.mean, second.sd) == pytest.approx((50, 10), abs=0.25)
    assert np.array(imitation.population.correlation) == pytest.approx(np.array(CORRELATION), abs=0.025)
    assert imitation.sem_effect > 0.15


def test_the_sem_invents_an_effect_and_the_answer_says_so():
    table = table_of(200, 300, primary=continuous(2, sd=8), secondary=[continuous(0.6), continuous(0.5)])
    results = stress(table, stress=QUICK | {"replicates": 40, "draws": 40})
    rows = {(row.scenario, row.estimator): row for row in results.summary}
    means = table.groupby("arm").y.mean()
    assert rows["as observed", "sem"].truth == pytest.approx(means[1] - means[0])
    assert (results.spec["stress"]["n"], results.spec["stress"]["allocation"]) == ([500], 0.6)

    null = [rows["no effect", name] for name in ("sem", "super_learner", "saturated")]
    assert null[0].truth == 0
    assert null[0].rejection_rate > 0.6
    assert null[2].rejection_rate < 0.2
    sentence = re.match(
        r"If treatment moved the secondary endpoints as seen here but not the primary, the SEM would still find an "
        r"effect in (\d+)% of trials, Super Learner in (\d+)%, the saturated estimator in (\d+)%\.",
        results.answer[0],
    )
    assert list(map(int, sentence.groups())) == pytest.approx([100 * row.rejection_rate for row in null], abs=0.51)


def test_points_fill_the_gaps_between_the_landmarks():
    assert true_effects([0, 0.1, 0.4], 5) == pytest.approx([0, 0.1, 0.2, 0.3, 0.4])
    assert true_effects([0, 0.2, -0.2], 5) == pytest.approx([-0.2, -0.1, 0, 0.1, 0.2])
    assert true_effects([0, 0, 0], 5) == [0]


def test_pilot_data_plan_a_new_trial():
    results = stress(table_of(30, 30), stress=QUICK | {"n": [400, 100], "target_power": 0.8})
    assert {row.n for row in results.summary} == {100, 400}
    assert {row.status for row in results.planning if row.scenario == "no effect"} == {"no_effect"}
    assert [sentence[:13] for sentence in results.answer[:2]] == ["With n = 100:", "With n = 400:"]


def test_it_says_what_it_does_not_imitate():
    table = table_of(60, 60, missingness=0.1).assign(age=np.arange(120) % 37, site=["x", "z"] * 60)
    missing = {"imputations": 2, "delta": [1]}
    results = stress(table, covariates="age", strata="site", subgroups="site", missing=missing)
    for topic in ("Covariates", "Strata", "Subgroups", "Missing values", "missing.delta", "normal"):
        assert any(topic in sentence for sentence in results.not_imitated), topic
    assert len(stress(table_of(60, 60)).not_imitated) == 2


def test_an_arm_without_events_gets_half_of_one():
    table = table_of(49, 49).assign(y=lambda table: (table.y > 1) & (table.arm == 1))
    results = stress(table, ("binary", "continuous", "continuous"), stress=QUICK | {"replicates": 10})
    truth = next(row.truth for row in results.summary if row.scenario == "as observed")
    assert truth == pytest.approx(table.y.sum() / 50)
    assert any("empty cell" in sentence for sentence in results.not_imitated)


def test_the_observed_effect_of_incomplete_data_is_the_analysis_estimate():
    binary = {"type": "binary", "risk_control": 0.2, "risk_treated": 0.4}
    table, types = table_of(60, 60, primary=binary, missingness=0.2), ("binary", "continuous", "continuous")
    settings = {"estimators": "saturated", "missing": {"imputations": 3}}
    (analysed,) = run(analyze_work(*study_of(table, types, **settings)), Threads(1)).estimates
    truth = next(row.truth for row in stress(table, types, **settings).summary if row.scenario == "as observed")
    assert truth == pytest.approx(analysed.estimate, abs=1e-6)


def test_every_true_effect_keeps_the_trials_number_of_events():
    table = table_of(40, 80, primary={"type": "binary", "risk_control": 0.1, "risk_treated": 0.4})
    study, spec = study_of(table, ("binary", "continuous", "continuous"))
    for effect in (0, -0.5, 2):
        primary = imitate(study.cohorts[0], spec).with_primary_effect(effect).margins[0]
        assert 40 * primary.probabilities(0)[1] + 80 * primary.probabilities(1)[1] == pytest.approx(table.y.sum())
