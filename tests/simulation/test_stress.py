import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from simulation.designs import CORRELATION, continuous, population_of

from jointfx.core.errors import InputError
from jointfx.core.settings import Settings
from jointfx.estimators.effects import estimate_effects
from jointfx.execution.run import run
from jointfx.execution.workers import Threads
from jointfx.io.read import read_study
from jointfx.simulation.imitation import imitate
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.load import load_spec
from jointfx.workflows.analyze import analyze as analyze_work
from jointfx.workflows.analyze import settings_of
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


def test_it_can_be_limited_to_the_specs_own_estimators():
    table, settings = table_of(40, 40), {"estimators": ["guarded"]}
    every, own = (stress(table, **settings, stress=QUICK | {"own_estimators": only}) for only in (False, True))
    assert {row.estimator for row in own.summary} == {"saturated", "guarded"}
    assert {row.estimator for row in every.summary} > {"saturated", "guarded", "sem"}
    assert own.summary == [row for row in every.summary if row.estimator in ("saturated", "guarded")]


def test_the_imitation_of_a_large_trial_is_its_population():
    ordinal = {"type": "ordinal", "probabilities": [0.5, 0.3, 0.2], "effect": 0.35}
    binary = {"type": "binary", "risk_control": 0.3, "effect": 0}
    table = table_of(15_000, 15_000, primary=binary, secondary=[ordinal, continuous(3, sd=10, mean_control=50)])
    study, spec = study_of(table, ("binary", "ordinal", "continuous"))
    imitation = imitate(study.cohorts[0], spec, settings_of(spec, study))
    primary, first, second = imitation.population.margins
    assert [primary.effect, first.effect, second.effect] == pytest.approx([0, 0.35, 0.3], abs=0.04)
    assert [*primary.probabilities(0), *first.probabilities(0)] == pytest.approx([0.7, 0.3, 0.5, 0.3, 0.2], abs=0.012)
    assert (second.mean, second.sd) == pytest.approx((50, 10), abs=0.25)
    assert np.array(imitation.population.correlation) == pytest.approx(np.array(CORRELATION), abs=0.025)
    assert imitation.implied_effect > 0.15


@pytest.mark.slow
def test_the_sem_invents_an_effect_and_the_answer_says_so():
    table = table_of(200, 300, primary=continuous(2, sd=8), secondary=[continuous(0.6), continuous(0.5)])
    results = stress(table, stress=QUICK | {"replicates": 40, "draws": 40})
    rows = {(row.scenario, row.estimator): row for row in results.summary}
    means = table.groupby("arm").y.mean()
    assert rows["as observed", "sem"].truth == pytest.approx(means[1] - means[0])
    assert (results.spec["stress"]["n"], results.spec["stress"]["allocation"]) == ([500], 0.6)

    null = [rows["no effect", name] for name in ("sem", "super_learner", "saturated", "guarded")]
    assert null[0].truth == 0
    assert null[0].rejection_rate > 0.6
    assert null[2].rejection_rate < 0.2
    sentence = re.match(
        r"If treatment moved the secondary endpoints as seen here but not the primary, the SEM would still find an "
        r"effect in (\d+)% \(SE \d\.\d\) of trials, Super Learner in (\d+)% .*, the saturated estimator in (\d+)% .*, "
        r"the guarded estimator in (\d+)% \(SE \d\.\d\)\.",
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
    missing = {"imputations": 6, "delta": [1], "auxiliary": "ward"}
    table["ward"] = [f"ward {number % 30}" for number in range(120)]
    results = stress(table, covariates="age", strata="ward", subgroups="site", missing=missing)
    for topic in (
        "Curved",
        "between strata",
        "Subgroups",
        "causes of missing",
        "6 imputations",
        '"ward"',
        "missing.delta",
    ):
        assert any(topic in sentence for sentence in results.not_imitated), topic
    assert len(stress(table_of(60, 60)).not_imitated) == 1


def with_baseline(n=400):
    """The treated arm starts much higher, so that adjusting changes the sign of the effect."""
    rng = np.random.default_rng(5)
    arm = np.arange(n) % 2
    baseline, common = rng.normal(size=n) + 0.6 * arm, rng.normal(size=n)
    skewed = np.exp(0.7 * rng.normal(size=n) + 0.5 * common) * (1 + arm)
    outcomes = {"y": 3 * baseline - 0.5 * arm + common + rng.normal(size=n), "a": baseline + skewed}
    outcomes |= {"b": baseline + common + 0.4 * arm + rng.normal(size=n), "early": common + rng.normal(size=n)}
    return pd.DataFrame(outcomes).assign(arm=arm, baseline=baseline, site=np.arange(n) // 100)


def imitated(table, types=("continuous",) * 3, n=20_000, **settings):
    study, spec = study_of(table, types, **settings)
    imitation = imitate(study.cohorts[0], spec, settings_of(spec, study))
    return imitation, imitation.population.draw_trial(n, n, np.random.default_rng(0))


def regression(outcomes, arm, baseline):
    design = np.column_stack([arm, baseline, np.ones(len(arm))])
    coefficients = np.linalg.lstsq(design, outcomes)[0]
    return coefficients, outcomes - design @ coefficients


def test_trials_have_the_adjusted_effects_the_residual_correlations_and_the_skewness():
    table = with_baseline()
    _, trial = imitated(table, covariates="baseline")
    real, real_residuals = regression(table[["y", "a", "b"]].to_numpy(), table.arm, table.baseline)
    found, residuals = regression(trial.outcomes, trial.arm, trial.covariate_values[:, 0])
    assert real[0, 0] < 0 < np.diff(table.groupby("arm").y.mean())
    assert found == pytest.approx(real, abs=0.06)
    assert np.corrcoef(residuals.T) == pytest.approx(np.corrcoef(real_residuals.T), abs=0.02)
    assert set(trial.covariate_values[:, 0]) == set(table.baseline)
    for arm in (0, 1):
        own, theirs = residuals[trial.arm == arm, 1], real_residuals[table.arm == arm, 1]
        assert (own.std(), stats.skew(own)) == pytest.approx((theirs.std(), stats.skew(theirs)), rel=0.1)
        assert stats.skew(own) > 1.5


def test_trials_have_the_strata_the_auxiliary_variables_and_each_arms_missing_values():
    table = with_baseline()
    table.loc[(table.arm == 1) & (table.index < 120), ["y", "b"]] = np.nan
    table.loc[[0, 2], "baseline"] = np.nan
    table["a"] += 5 * table.site
    _, trial = imitated(table, n=2000, covariates="baseline", strata="site", missing={"auxiliary": "early"})
    missing = np.isnan(np.hstack([trial.outcomes, trial.covariate_values]))
    assert missing[trial.arm == 1].mean(axis=0).tolist() == [0.3, 0, 0.3, 0]
    assert missing[trial.arm == 0].mean(axis=0).tolist() == [0, 0, 0, 0.01]
    assert (missing[:, 0] == missing[:, 2]).all()
    assert np.bincount(trial.design.cells(trial.arm)).tolist() == [500] * 8
    frame = pd.DataFrame({"a": trial.outcomes[:, 1], "b": trial.outcomes[:, 2], "early": trial.auxiliary_values[:, 0]})
    assert np.diff(frame.a.groupby(trial.design.strata).mean()) == pytest.approx([5] * 3, abs=1)
    assert frame.b.corr(frame.early) == pytest.approx(table.b.corr(table.early), abs=0.08)


@pytest.mark.parametrize("kind", ["continuous", "binary", "ordinal"])
def test_the_truths_are_those_of_the_adjusted_analysis(kind):
    table, types = with_baseline(), (kind, "continuous", "continuous")
    if kind != "continuous":
        table["y"] = np.searchsorted([1] if kind == "binary" else [-2, 1, 3], table.y + table.a - 2)
    table.loc[:30, "y"] = np.nan
    settings = {"covariates": "baseline", "estimators": "sem", "bootstrap": 0, "missing": {"imputations": 3}}
    saturated, sem = run(analyze_work(*study_of(table, types, **settings)), Threads(1)).estimates
    results = stress(table, types, stress=QUICK | {"replicates": 1}, **settings)
    truths = {row.scenario: row.truth for row in results.summary}
    assert [truths["as observed"], truths["as the SEM implies"]] == pytest.approx([saturated.estimate, sem.estimate])
    imitation, _ = imitated(table, types, n=2, **settings)
    for scenario, effect in (("no effect", 0), ("as the SEM implies", imitation.implied_effect)):
        trial = (
            imitation.with_primary_effect(effect)
            .without_missing_values()
            .draw_trial(30_000, 30_000, np.random.default_rng(1))
        )
        alone = trial.primary_alone()
        (found,) = estimate_effects([alone], Settings((sem.estimand,), ("saturated",)), np.random.SeedSequence(0))
        assert abs(found.estimate - truths[scenario]) < 3 * found.std_error


@pytest.mark.slow
def test_guarded_loses_power_when_the_secondary_endpoints_point_the_wrong_way():
    table = table_of(150, 150, secondary=[continuous(0.8), continuous(0.7)])
    table["y"] += (0.24 - np.diff(table.groupby("arm").y.mean())) * table.arm
    results = stress(table, stress=QUICK | {"replicates": 50})
    rows = {(row.scenario, row.estimator): row for row in results.summary}
    assert rows["the wrong way", "guarded"].truth == pytest.approx(-0.24)
    assert rows["the wrong way", "guarded"].power < rows["the wrong way", "saturated"].power - 0.1
    assert rows["as observed", "guarded"].power > rows["as observed", "saturated"].power
    assert f"the guarded estimator in {rows['the wrong way', 'guarded'].power:.0%} (SE" in results.answer[3]


def test_stress_needs_secondary_endpoints():
    with pytest.raises(InputError, match="List one or more"):
        stress(table_of(30, 30), secondary=[], estimators="saturated")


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
        primary = imitate(study.cohorts[0], spec, settings_of(spec, study)).with_primary_effect(effect).margins[0]
        assert 40 * primary.probabilities(0)[1] + 80 * primary.probabilities(1)[1] == pytest.approx(table.y.sum())
