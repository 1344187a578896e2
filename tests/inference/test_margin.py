"""Non-inferiority: the one-sided p-value, the conclusion in words, the plot, and planning."""

import numpy as np
import pytest
from scipy import stats
from trials import factor_trial, rows_of, run_analysis

import jointfx


@pytest.mark.parametrize(("margin", "side"), [(-0.5, "greater"), (0.4, "less"), (1.5, "less")])
def test_a_mean_has_welchs_one_sided_test(margin, side):
    trial = factor_trial("c")
    control, treated = (trial.outcomes[trial.arm == arm, 0] for arm in (0, 1))
    rows = rows_of(run_analysis(trial, estimators="regression", margin=margin), "mean_difference")
    for name, equal in (("saturated", False), ("regression", True)):
        expected = stats.ttest_ind(treated - margin, control, equal_var=equal, alternative=side).pvalue
        assert rows[name]["p_value_margin"] == pytest.approx(expected)


@pytest.mark.parametrize("estimands", [["odds_ratio", "risk_difference"], ["risk_difference", "odds_ratio"]])
def test_it_agrees_with_each_interval_and_is_blank_where_it_would_not(estimands):
    trial, estimators = factor_trial("bcc", gamma=0), ["regression", "guarded", "sem", "bayes"]
    settings = {"estimands": estimands, "estimators": estimators, "bayes": {"draws": 400}}
    rows = run_analysis(trial, **settings)["estimates"]
    tested = {"saturated", "sem", *["regression"] * (estimands[0] == "odds_ratio")}
    own = [row for row in rows if row["estimator"] in tested and row["estimand"] != estimands[1]]
    margin = own[0]["conf_low"]
    with_margin = run_analysis(trial, margin=margin, **settings)["estimates"]
    assert [row["p_value_margin"] is not None for row in with_margin] == [row in own for row in rows]
    assert with_margin[0]["p_value_margin"] == pytest.approx(0.025)
    for row in (row for row in with_margin[1:] if row["p_value_margin"] is not None):
        assert (row["p_value_margin"] <= 0.025) == (row["conf_low"] > margin)


@pytest.mark.parametrize(("margin", "words"), [(-0.9, "is shown"), (-0.001, "is not shown")])
def test_the_terminal_the_report_and_the_plot_say_it(margin, words, tmp_path):
    settings = {"estimators": "guarded", "main_estimator": "guarded", "margin": margin}
    run_analysis(factor_trial("cc", gamma=0, seed=2), to=tmp_path, **settings)
    results = jointfx.load(tmp_path)
    for text in (" ".join(repr(results).split()), (tmp_path / "report.html").read_text()):
        assert f"Non-inferiority {words}" in text
        assert "Guarded has no test of this margin" in text
    (line,) = (line for line in results.plot().axes[0].lines if line.get_label() == "margin")
    assert set(line.get_xdata()) == {margin}


@pytest.mark.parametrize(
    ("estimand", "margin"), [("risk_difference", 0), ("risk_difference", -10), ("risk_ratio", -0.1)]
)
def test_a_margin_off_the_estimands_scale_is_refused(estimand, margin):
    with pytest.raises(jointfx.InputError, match=f"`margin` cannot be {margin}"):
        run_analysis(factor_trial("b"), estimators="saturated", estimands=estimand, margin=margin)


def test_planning_finds_the_size_of_the_usual_formula():
    scenarios = [{"name": str(effect), "primary": {"type": "continuous", "effect": effect}} for effect in (0, -0.5)]
    spec = {"n": [90, 170], "replicates": 250, "target_power": 0.8, "margin": -0.5, "estimators": "saturated"}
    results = jointfx.simulate(spec | {"scenarios": scenarios}, jobs=1).to_dict()
    equal, inferior = results["planning"]
    assert equal["n"] == pytest.approx(4 * (1.96 + 0.8416) ** 2 / 0.25 + 2, abs=3 * equal["n_mcse"])
    assert (inferior["status"], inferior["margin"]) == ("no_effect", -0.5)
    errors = [row["power_margin"] for row in results["summary"] if row["truth"] == -0.5]
    assert np.mean(errors) == pytest.approx(0.025, abs=0.02)
