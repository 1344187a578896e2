"""Bayesian shrinkage: its limits, its modes, its warnings, and its work with every other feature."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from trials import codes_of, endpoints_of, factor_trial, rows_of, run_analysis, stream

import jointfx
from jointfx.cli import run
from jointfx.core.estimands import ESTIMANDS
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial
from jointfx.estimators.bayes.chains import Convergence, Posterior, misfit_prior, run_chains
from jointfx.estimators.bayes.estimator import BayesOptions, tipping_misfits
from jointfx.estimators.effects import estimate_effects
from jointfx.models.outcome import Outcome
from jointfx.models.sample import Sample
from jointfx.output.content.posterior import tipping
from jointfx.results.diagnostics import AtMisfit, MisfitCurve

FEW = {"estimators": ["bayes"], "bayes": {"draws": 400}}


def estimates(trial, estimands, scale=0.1, draws=1000):
    settings = Settings(
        estimands, ("saturated", "sem", "bayes"), options=(BayesOptions(misfit_scale=scale, draws=draws),)
    )
    return {
        (row.estimand, row.estimator): row for row in estimate_effects([trial], settings, np.random.SeedSequence(1))
    }


def assert_agrees(ours, theirs):
    """To a quarter of a standard error, which is six Monte Carlo errors."""
    scale = np.log if ESTIMANDS[ours.estimand].is_ratio else float
    assert scale(ours.estimate) == pytest.approx(scale(theirs.estimate), abs=0.25 * theirs.std_error)
    assert ours.std_error == pytest.approx(theirs.std_error, rel=0.12)


CASES = [
    ("cco", ("mean_difference",)),
    ("bcc", ("risk_difference", "risk_ratio", "odds_ratio", "probit_coefficient")),
    ("obc", ("concordance", "probit_coefficient")),
    ("tcc", ("hazard_ratio", "risk_difference", "rmst_difference")),
]


@pytest.mark.parametrize(("types", "estimands"), CASES)
@pytest.mark.slow
def test_in_a_large_trial_a_tiny_scale_gives_the_sem(types, estimands):
    found = estimates(factor_trial(types, n=2000, covariates=1), estimands, scale=1e-6)
    for name in estimands:
        assert_agrees(found[name, "bayes"], found[name, "sem"])


@pytest.mark.parametrize(("types", "estimands"), CASES[:3])
@pytest.mark.slow
def test_and_a_huge_one_the_saturated_estimate_where_the_sem_is_wrong(types, estimands):
    found = estimates(factor_trial(types, n=4000, covariates=1, direct=np.array([-0.7, 0.3, 0])), estimands, scale=1e6)
    for name in estimands:
        saturated = found[name, "saturated"]
        assert abs(found[name, "sem"].estimate - saturated.estimate) > 3 * saturated.std_error
        assert_agrees(found[name, "bayes"], saturated)


def with_two_modes(n, with_arm, between):
    """Arm is correlated with the primary endpoint alone, and the two others with each other, exactly so."""
    arm, correlation = np.arange(n) % 2, np.eye(4)
    correlation[[0, 1, 2, 3], [1, 0, 3, 2]] = with_arm, with_arm, between, between
    columns = np.column_stack([np.ones(n), arm, np.random.default_rng(0).normal(size=(n, 3))])
    basis = np.sqrt(n) * np.linalg.qr(columns)[0][:, 1:]
    basis[:, 0] = 2 * arm - 1
    trial = Trial.of(arm, (basis @ np.linalg.cholesky(correlation).T)[:, 1:], endpoints_of("ccc"))
    return Posterior(Outcome(Sample.of(trial), 0), range(3))


def effects_at_no_misfit(posterior, draws, chains):
    return run_chains(posterior, ["mean_difference"], 0.0, True, draws, stream(chains).generators())["mean_difference"]


def test_every_chain_leaves_a_minor_mode_whatever_its_start():
    assert effects_at_no_misfit(with_two_modes(3000, 0.3, 0.25), 100, 12).mean(axis=1) == pytest.approx(0.6, abs=0.02)
    assert effects_at_no_misfit(with_two_modes(3000, 0.25, 0.3), 100, 12).mean(axis=1) == pytest.approx(0.0, abs=0.02)


def test_every_chain_spends_half_its_time_in_each_of_two_equal_modes():
    shares = (effects_at_no_misfit(with_two_modes(250, 0.3, 0.3), 250, 4) > 0.25).mean(axis=1)
    assert shares == pytest.approx(0.5, abs=0.2)


def test_the_prior_of_the_misfit_is_half_normal_where_the_matrix_is_possible():
    rng = np.random.default_rng(1)
    misfits, loadings = np.abs(rng.normal(0, 0.3, 40_000)), rng.uniform(-1, 1, (40_000, 4))
    upper = np.triu(
        loadings[:, :, None] * loadings[:, None] + misfits[:, None, None] * rng.normal(size=(40_000, 4, 4)), 1
    )
    kept = misfits[np.linalg.eigvalsh(upper + upper.mT + np.eye(4))[:, 0] > 0]
    levels = [0.1, 0.5, 0.9]
    assert np.quantile(misfit_prior(4, 0.3), levels) == pytest.approx(np.quantile(kept, levels), rel=0.03)
    assert np.quantile(misfit_prior(4, 1e-4), levels) == pytest.approx(stats.halfnorm.ppf(levels, scale=1e-4), rel=0.01)


def test_an_arm_without_events_gets_a_finite_ratio():
    trial = factor_trial("bcc", n=80, risk=0.2)
    trial.outcomes[trial.arm == 0, 0] = 0
    row = estimates(trial, ("risk_ratio",))["risk_ratio", "bayes"]
    assert 1 < row.conf_low < row.estimate < row.conf_high < math.inf


def test_absent_levels_and_a_constant_secondary_endpoint_change_nothing():
    trial = factor_trial("occb")
    trial.outcomes[trial.outcomes[:, 0] == 2, 0], trial.outcomes[:, 3] = 3, 0
    renumbered = trial.outcomes[:, :3].copy()
    renumbered[:, 0] = np.minimum(renumbered[:, 0], 2)
    plain = Trial.of(trial.arm, renumbered, endpoints_of("occ"))
    one, other = (estimates(each, ("concordance",))["concordance", "bayes"] for each in (trial, plain))
    assert (one.estimate, one.conf_low) == pytest.approx((other.estimate, other.conf_low), abs=1e-9)


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    """With imputation, a shift, subgroups and saved draws."""
    trial, folder = factor_trial("ccc", n=160, direct=np.array([-0.2, 0, 0])), tmp_path_factory.mktemp("bayes")
    trial.outcomes[::7, 0] = np.nan
    missing, extra = {"imputations": 2, "delta": [3]}, {"sex": np.arange(160) // 80}
    settings = {
        "missing": missing,
        "subgroups": ["sex"],
        "bootstrap": {"save": True, "draws": 0},
        "bayes": {"draws": 1000},
    }
    return run_analysis(trial, extra=extra, to=folder, estimators=["sem", "bayes"], **settings), folder


def test_the_row_summarizes_the_saved_draws_of_all_imputations(full):
    results, folder = full
    draws = pd.read_csv(folder / "posterior.csv")
    assert list(draws) == [".chain", ".iteration", ".draw", "mean_difference", "misfit", "subgroup"]
    for row in (row for row in results["estimates"] if row["estimator"] == "bayes"):
        own = draws[draws.subgroup == row["subgroup"]]
        assert own.groupby(".chain").size().tolist() == [250] * 4
        effects = own.mean_difference
        expected = *effects.quantile([0.5, 0.025, 0.975]), effects.std(), (effects > 0).mean()
        fields = "estimate", "conf_low", "conf_high", "std_error", "probability_positive"
        assert [row[field] for field in fields] == pytest.approx(expected)
        assert (row["interval"], row["p_value"], row["p_value_wald"]) == ("credible", None, None)


def test_it_follows_a_shift_and_has_no_test_of_interaction(full):
    results, _ = full
    shifted = [row for row in results["analyses"][0]["sensitivity"]["estimates"] if row["estimator"] == "bayes"]
    assert shifted[1]["estimate"] - shifted[0]["estimate"] == pytest.approx(3 / 7, abs=0.2)
    assert [test["estimator"] for test in results["interactions"]] == ["saturated", "sem"]


def test_the_report_says_what_the_interval_is_and_shows_the_curve(full, capsys):
    results, folder = full
    report, points = (folder / "report.html").read_text(), results["analyses"][0]["posterior"]["curves"][0]["points"]
    assert "credible one, with no promised error rate" in report
    assert report.count("if the misfit were known</title>") == 6  # wide and narrow, for the trial and each subgroup
    assert (points[0]["misfit"], points[-1]["misfit"]) == (0, None)
    rows = rows_of({"estimates": results["estimates"][:3]}, "mean_difference")
    for point, row in ((points[0], rows["sem"]), (points[-1], rows["saturated"])):
        assert point["estimate"] == pytest.approx(row["estimate"], abs=0.3 * row["std_error"])
    assert run(["report", str(folder), "--no-report", "--explain"]) == 0
    assert "R-hat and effective draws are" in " ".join(capsys.readouterr().out.split())


def curve_of(lows):
    misfits = [0, 0.05, 0.1, None]
    points = [
        AtMisfit(
            misfit=misfit, effective_draws=500, conf_low=low, conf_high=9, conclusion=None if low is None else low > 0
        )
        for misfit, low in zip(misfits, lows, strict=True)
    ]
    found = list(tipping_misfits(points, ESTIMANDS["mean_difference"]))
    return MisfitCurve(
        estimand="mean_difference", points=points, changes=len(found), tipping_misfit=min(found, default=None)
    )


@pytest.mark.parametrize(
    ("lows", "sentence"),
    [
        ([3, 2, 1, 1], "lies above 0 at every misfit from the SEM to the saturated model."),
        ([-1, None, -1, -2], "includes 0 at every misfit that could be computed."),
        ([1, -1, -2, -2], "lies above 0 up to a misfit of about 0.017, and includes 0 beyond it."),
        ([-3, -2, -1, 1], "includes 0 up to a misfit of about 0.25, and lies above 0 beyond it."),
        ([1, 0, 1, -1], "about 0.050, and its conclusion changes 3 times in all"),
    ],
)
def test_one_sentence_says_where_the_conclusion_changes(lows, sentence):
    assert sentence in tipping(curve_of(lows))


@pytest.mark.parametrize(("apart", "code"), [(0.35, "bayes_poorly_mixed"), (5.0, "bayes_withheld")])
def test_chains_that_disagree_are_warned_of_and_then_withheld(apart, code, monkeypatch):
    def chains_apart(posterior, estimands, misfit, is_fixed, draws, generators):
        rng, count = generators[0], len(generators)
        effects = rng.normal(size=(count, draws)) + apart * np.linspace(-1, 1, draws) * (
            not is_fixed or (misfit == 0 and apart > 1)
        )
        own = {
            "misfit": rng.random((count, draws)),
            "distributions": np.zeros((count, 2, 1)),
            "thinning": np.ones(count),
        }
        return own | {"mean_difference": effects / 2}

    monkeypatch.setattr("jointfx.estimators.bayes.estimator.run_chains", chains_apart)
    results = run_analysis(factor_trial("ccc"), estimators=["bayes"])
    is_withheld = code == "bayes_withheld"
    assert codes_of(results) == {code} | ({"misfit_curve_incomplete"} if is_withheld else set())
    assert (rows_of(results, "mean_difference")["bayes"]["estimate"] is None) == is_withheld
    assert (results["analyses"][0]["posterior"]["curves"][0]["points"][0]["estimate"] is None) == is_withheld


def test_differences_between_imputations_are_no_disagreement():
    rng = np.random.default_rng(0)
    assert not Convergence.of([shift + rng.normal(size=(2, 100)) for shift in range(20)]).is_poor
    assert Convergence.of([np.c_[[0, 3]] + rng.normal(size=(2, 100)) for _ in range(20)]).is_bad


def test_it_is_left_out_with_clusters():
    results = run_analysis(factor_trial("ccc"), extra={"ward": np.arange(200) % 20}, cluster="ward", **FEW)
    assert "bayes_left_out" in codes_of(results)
    assert list(rows_of(results, "mean_difference")) == ["saturated"]


@pytest.mark.slow
def test_simulate_measures_it():
    scenario = {"primary": {"type": "continuous"}, "secondary": [{"type": "continuous"}] * 2}
    scenario |= {"name": "A", "loadings": [0.5, 0.7, 0.6], "gamma": 0.5}
    spec = {"n": 250, "replicates": 40, "scenarios": [scenario], "estimators": ["bayes"]}
    saturated, bayes = jointfx.simulate(spec).to_dict()["summary"]
    assert bayes["rmse"] < 0.95 * saturated["rmse"]
    assert bayes["coverage"] > 0.8
    assert (bayes["failed"], bayes["rejection_rate_wald"]) == (0, None)


def test_shards_and_threads_give_the_same_bytes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trial = factor_trial("bcc", n=80)
    pd.DataFrame(trial.outcomes, columns=["y", "a", "b"]).assign(arm=trial.arm).to_csv("trial.csv", index=False)
    secondary = [{"column": name, "type": "continuous"} for name in "ab"]
    spec = {"data": "trial.csv", "treatment": {"column": "arm"}, "primary": {"column": "y", "type": "binary"}}
    Path("trial.yaml").write_text(json.dumps(spec | FEW | {"secondary": secondary}))
    common = ["analyze", "trial.yaml", "--save-draws", "--no-report", "--quiet", "--out"]
    assert run([*common, "threads", "-j", "3"]) == 0
    assert [run([*common, "shards", "-j", "1", "--shard", f"{shard}/2"]) for shard in (2, 1)] == [0, 0]
    assert run(["merge", "shards"]) == 0
    for name in ("results.json", "posterior.csv"):
        assert Path("threads", name).read_bytes() == Path("shards", name).read_bytes()
