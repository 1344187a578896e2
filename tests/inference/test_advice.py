"""What the warnings, the report and `check` say follows from the numbers at hand."""

import re

import numpy as np
import pytest
from cli.small_study import succeed, write_study
from scipy import stats
from trials import codes_of, explained, factor_trial, rows_of, run_analysis

import jointfx
from jointfx.diagnostics import computation_warnings


def message(results, code):
    return next(warning["message"] for warning in results["warnings"] if warning["code"] == code)


def shown(folder):
    """The terminal's summary and the report's opening, each on one line."""
    opening = re.search(r'class="answer">(.*?)</section>', (folder / "report.html").read_text(), re.DOTALL)[1]
    return explained(jointfx.load(folder)), opening


def test_complete_cases_are_shown_beside_everyone_with_the_primary_endpoint(tmp_path):
    trial = factor_trial("ccc", n=300)
    trial.outcomes[:100, 2], trial.outcomes[295:] = np.nan, np.nan
    results = run_analysis(trial, to=tmp_path, missing="complete_case", bootstrap=0)
    (everyone,) = results["analyses"][0]["all_with_primary"]
    welch = stats.ttest_ind(*(trial.outcomes[:295][trial.arm[:295] == arm, 0] for arm in (1, 0)), equal_var=False)
    assert (everyone["n"], everyone["p_value"]) == (295, pytest.approx(welch.pvalue))
    assert "leaves out 100 participants" in message(results, "known_primary_left_out")
    assert f"All 295 {everyone['estimate']:.3f}" in shown(tmp_path)[0]
    trial.outcomes[:100] = np.nan
    assert "known_primary_left_out" not in codes_of(run_analysis(trial, missing="complete_case", bootstrap=0))


def test_a_missing_covariate_keeps_nobody_out_of_that_analysis():
    trial = factor_trial("bcc", covariates=1)
    trial.covariate_values[:20] = np.nan
    site = np.where(np.arange(200) % 50 == 49, None, np.array(list("ab"))[np.arange(200) // 100])
    results = run_analysis(trial, ["site"], {"site": site}, missing="complete_case", estimators="saturated")
    assert [results["estimates"][0]["n"], results["analyses"][0]["all_with_primary"][0]["n"]] == [176, 200]


@pytest.mark.parametrize(("direct", "leans"), [([0, 0.5, -0.5], True), ([-0.6, 0, 0], False)])
def test_the_advice_on_a_misfit_goes_by_each_rows_weight(direct, leans, tmp_path):
    trial = factor_trial("ccc", n=600, seed=2, loadings=[0.6, 0.7, 0.7], direct=np.array(direct))
    results = run_analysis(trial, to=tmp_path)
    weight = rows_of(results, "mean_difference")["super_learner"]["weight_sem"]
    avoid, _, rest = message(results, "sem_misfit").partition("Do not rely on")[2].partition("Little is borrowed")
    assert (weight > 0.25) == leans
    assert f"Super Learner (weight {weight:.2f})" in (avoid if leans else rest)
    summary, opening = shown(tmp_path)
    assert "Saturated *" in summary
    assert ("Super Learner" in opening, "contradict" in opening) == (not leans, leans)


@pytest.mark.parametrize(("estimators", "is_shown"), [("guarded", False), ("sem", True)])
def test_a_misfit_that_harms_no_row_is_a_diagnostic(estimators, is_shown, tmp_path):
    trial = factor_trial("ccc", n=600, seed=2, loadings=[0.6, 0.7, 0.7], direct=np.array([0, 0.5, -0.5]))
    assert "sem_misfit" in codes_of(run_analysis(trial, to=tmp_path, estimators=estimators, bootstrap=0))
    short, long = (succeed("report", str(tmp_path), "--no-report", *more) for more in ([], ["--explain"]))
    assert ("fits badly" in short.err, "fits badly" in short.out) == (is_shown, False)
    assert (long.out + long.err).count("fits badly") == 1


def test_the_words_for_imputed_data_and_for_the_smallest_p_value(tmp_path):
    trial = factor_trial("ccc", n=300, gamma=1.5)
    trial.outcomes[:40, 0] = np.nan
    results = run_analysis(trial, to=tmp_path, missing={"imputations": 5}, bootstrap=100)
    summary, report = shown(tmp_path)[0], (tmp_path / "report.html").read_text()
    assert not re.search("endpoint alone|excludes no effect", summary + report)
    assert len(re.findall("<0.004", summary)) == 3
    test = results["analyses"][0]["diagnostics"]["sems"][0]["fit_test"]
    degrees = test["degrees_of_freedom"], test["denominator_degrees_of_freedom"]
    assert test["p_value"] == pytest.approx(stats.f.sf(test["statistic"] / degrees[0], *degrees))
    assert f"F = {test['statistic'] / degrees[0]:.2f} on 2 and {degrees[1]:,.0f} df" in summary


def test_ordinal_means_are_on_the_users_scale(tmp_path):
    trial = factor_trial("occ")
    grades = np.array([1, 2, 5, 10])[trial.outcomes[:, 0].astype(int)]
    (row,) = run_analysis(trial, extra={"y0": grades}, to=tmp_path, estimators="saturated")["estimates"]
    assert row["mean_treated"] == pytest.approx(trial.outcomes[trial.arm == 1, 0].mean())
    assert row["mean_score_treated"] == pytest.approx(grades[trial.arm == 1].mean())
    assert f"Mean level {grades[trial.arm == 1].mean():.2f}" in shown(tmp_path)[0]


def test_an_ordinal_endpoint_takes_its_article():
    with pytest.raises(jointfx.InputError, match="an ordinal primary"):
        run_analysis(factor_trial("occ"), estimands="risk_ratio")


def test_check_gives_the_work_that_analyze_does(tmp_path, monkeypatch):
    monkeypatch.chdir(write_study(tmp_path))
    said = " ".join(succeed("check", "trial.yaml", "--set", "missing.imputations=20").out.split())
    assert "100 bootstrap draws and 10 Super Learner splits for each imputation: 2,000 and 200 in all" in said
    assert re.search(r"roughly \d+ seconds", said)
    assert "for each imputation" in " ".join(succeed("analyze", "--help").out.split())


def test_splits_count_towards_a_long_run(monkeypatch):
    monkeypatch.setattr(computation_warnings, "LONG_SECONDS", 0.01)
    trial = factor_trial("ccc")
    assert "long_run" in codes_of(run_analysis(trial, bootstrap=0, super_learner={"repeats": 1000}))
    assert "long_run" not in codes_of(run_analysis(trial, bootstrap=0, super_learner={"repeats": 1}))


@pytest.mark.slow
def test_repeats_shared_among_imputations_keep_the_weight_stable():
    """Against all 200 splits on each of the same imputations."""
    trial = factor_trial("ccc", n=250, direct=np.array([0.15, 0, 0]))
    trial.outcomes[:30, 0] = np.nan
    gaps = []
    for seed in range(1, 5):
        shared, each = (
            run_analysis(trial, bootstrap=0, seed=seed, super_learner=given)["estimates"]
            for given in ({}, {"repeats": 200})
        )
        assert 0.05 < each[3]["weight_sem"] < 0.95
        gaps.append(abs(shared[3]["estimate"] - each[3]["estimate"]) / each[0]["std_error"])
    assert np.mean(gaps) < 0.02
