"""Missing values, censoring and shapes that break an assumption: each is mended, or else warned of."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import chi2
from trials import codes_of, explained, factor_trial, rows_of, run_analysis

import jointfx
from jointfx.core.design import design_for

pytestmark = pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")
PLAIN = {"estimators": ["saturated"], "bootstrap": 0}
TIME = {"column": "time", "type": "time_to_event", "status": {"column": "event", "event": 1}}


def least_squares(y, *columns):
    return np.linalg.lstsq(np.column_stack([np.ones(len(y)), *columns]), y)[0][-1]


def shown(folder):
    return " ".join(repr(jointfx.load(folder)).split())


@pytest.mark.parametrize("more", [{}, {"cluster": "ward"}])
def test_a_missing_covariate_gets_the_mean_of_both_arms_and_no_imputations(more, tmp_path):
    trial = factor_trial("ccc", covariates=1)
    x = trial.covariate_values[:, 0]
    x[x > 0.5] = np.nan
    results = run_analysis(trial, extra={"ward": np.arange(200) % 20}, to=tmp_path, **PLAIN, **more)
    expected = least_squares(trial.outcomes[:, 0], np.where(np.isnan(x), np.nanmean(x), x), trial.arm)
    assert results["estimates"][0]["estimate"] == pytest.approx(expected)
    assert (results["analyses"][0]["imputations"], results["analyses"][0]["n"]) == (0, 200)
    report = (tmp_path / "report.html").read_text()
    assert "filled in from both arms together" in report
    assert "left out (complete-case" not in report
    assert "chained equations" not in report


@pytest.mark.parametrize(("lacking", "level"), [(4, "a"), (5, "own")])
def test_a_missing_category_is_a_level_of_its_own_unless_very_few_lack_it(lacking, level):
    trial, site = factor_trial("ccc"), np.random.default_rng(0).choice(list("aabc"), 200).astype(object)
    site[:lacking] = None
    results = run_analysis(trial, ["site"], {"site": site}, **PLAIN)
    dummies = pd.get_dummies(pd.Series(site).fillna(level), drop_first=True).to_numpy(float)
    assert results["estimates"][0]["estimate"] == pytest.approx(least_squares(trial.outcomes[:, 0], dummies, trial.arm))


@pytest.mark.parametrize("step", [1, 2])
def test_a_covariate_that_one_arm_lacks_more_often(step):
    trial = factor_trial("ccc", covariates=1)
    trial.covariate_values[: 30 * step : step] = np.nan
    assert ("covariate_missing_by_arm" in codes_of(run_analysis(trial, **PLAIN))) == (step == 2)


@pytest.mark.parametrize("shift", [0, 1])
def test_a_covariate_that_treatment_moves(shift):
    trial = factor_trial("ccc", covariates=1)
    trial.covariate_values[:, 0] += shift * trial.arm
    assert ("covariate_differs_by_arm" in codes_of(run_analysis(trial, **PLAIN))) == bool(shift)


def test_strata_with_their_own_allocation_are_no_imbalance():
    rng, site = np.random.default_rng(0), np.arange(600) % 2
    arm = (rng.random(600) < 0.2 + 0.6 * site).astype(int)
    x = site + rng.normal(size=600)
    trial = replace(factor_trial("ccc", n=600, covariates=1), arm=arm, covariate_values=x[:, None])
    mantel = chi2.sf(599 * np.corrcoef(arm, x)[0, 1] ** 2, 1)  # its variance is the least that is taken
    assert mantel <= trial.balance_p_value(x) < 2 * mantel
    assert replace(trial, design=design_for(has_strata=True)(site)).balance_p_value(x) > 0.05


def test_lognormal_predictors_do_not_bias_the_imputed_primary_endpoint():
    trial = factor_trial("ccc", n=20_000, loadings=[0.95] * 3, gamma=0)
    y, x = trial.outcomes[:, 0].copy(), trial.outcomes[:, 0] + np.random.default_rng(0).normal(0, 2, 20_000)
    trial.outcomes[:, 1:] = np.exp(trial.outcomes[:, 1:] / 2)
    trial.outcomes[np.random.default_rng(1).random(20_000) < trial.arm * expit(x - 4), 0] = np.nan
    (row,) = run_analysis(trial, ["x"], {"x": x}, missing={"imputations": 3}, **PLAIN)["estimates"]
    assert row["estimate"] == pytest.approx(least_squares(y, x, trial.arm), abs=row["std_error"])


@pytest.mark.parametrize("steepness", [0, 3])
def test_the_observed_primary_endpoint_stands_beside_the_imputed_one(steepness, tmp_path):
    trial, rng = factor_trial("ccc", n=4000, loadings=[0.9] * 3), np.random.default_rng(0)
    trial.outcomes[rng.random(4000) < 0.3, 0] = np.nan
    trial.outcomes[rng.random(4000) < trial.arm * expit(steepness * (3 - trial.outcomes[:, 1])), 1:] = np.nan
    results = run_analysis(trial, to=tmp_path, missing={"imputations": 10}, **PLAIN)
    y, (observed,) = trial.outcomes[:, 0], results["analyses"][0]["all_with_primary"]
    assert observed["estimate"] == pytest.approx(np.nanmean(y[trial.arm == 1]) - np.nanmean(y[trial.arm == 0]))
    assert f"Observed {np.count_nonzero(~np.isnan(y)):,}" in shown(tmp_path)
    assert codes_of(results) & {"imputation_disagrees", "known_primary_left_out"} == (
        {"imputation_disagrees"} if steepness else set()
    )


def censored_by(column, **more):
    rng, arm = np.random.default_rng(0), np.arange(400) % 2
    frame = pd.DataFrame(rng.normal(size=(400, 3)), columns=["x", "noise", "score"]).assign(arm=arm)
    event = rng.exponential(np.exp(-0.6 * (frame.x + frame.score)))
    end = rng.exponential(2 * np.exp(-arm * frame[column]))
    spec = {"treatment": "arm", "primary": TIME, "secondary": [{"column": "score", "type": "continuous"}]}
    frame = frame.assign(time=np.minimum(event, end), event=1 * (event < end), site=np.arange(400) // 100)
    return jointfx.analyze(spec | {"covariates": ["x", "noise"]} | PLAIN | more, frame, jobs=1)


@pytest.mark.parametrize(
    ("column", "expected"),
    [("x", {"censoring_depends_on_covariates"}), ("score", {"censoring_depends_on_endpoints"}), ("noise", set())],
)
def test_censoring_is_warned_of_only_if_it_follows_the_prognosis(column, expected):
    assert {code for code in codes_of(censored_by(column).to_dict()) if "censoring" in code} == expected


def test_a_table_says_what_its_ratio_is_not():
    primary, estimands = TIME | {"horizon": 1}, ["hazard_ratio", "risk_difference"]
    text = explained(censored_by("noise", strata="site", primary=primary, estimands=estimands))
    for words in ("hazard ratio is marginal", "do not stratify", "1 - Kaplan-Meier"):
        assert words in text
    plain = repr(censored_by("noise", covariates=[]))
    assert "marginal" not in plain
    assert "stratify" not in plain


@pytest.mark.parametrize(
    ("is_skewed", "estimator", "warns"), [(True, "sem", True), (False, "sem", False), (True, "guarded", False)]
)
def test_a_skewed_endpoint_is_warned_of_where_a_row_trusts_the_joint_model(is_skewed, estimator, warns):
    trial = factor_trial("bcc", gamma=2)
    trial.outcomes[:, 1] = np.exp(trial.outcomes[:, 1] / 2) if is_skewed else trial.outcomes[:, 1]
    assert ("skewed_endpoint" in codes_of(run_analysis(trial, estimators=[estimator], bootstrap=0))) == warns


@pytest.mark.parametrize("loading", [0.0, 0.6])
def test_a_pull_towards_no_effect_is_not_shown_as_a_gain(loading, tmp_path):
    trial = factor_trial("cccc", n=400, loadings=[loading, 0.8, 0.8, 0.8], gamma=0)
    results = run_analysis(trial, to=tmp_path, estimators=["guarded", "sem"], main_estimator="guarded", bootstrap=0)
    rows, is_unrelated = rows_of(results, "mean_difference"), not loading
    assert ("primary_unrelated" in codes_of(results)) == is_unrelated
    assert [row["only_shrinks"] for row in rows.values()] == [False, is_unrelated, is_unrelated]
    assert rows["sem"]["ess"] > (10_000 if is_unrelated else 400)
    report = (tmp_path / "report.html").read_text()
    for text in (shown(tmp_path), report, (tmp_path / "forest.svg").read_text()):
        assert (f"{rows['sem']['ess']:,.0f}" in text) != is_unrelated
    assert ("Borrowing made the range" in report) != is_unrelated
