"""Single formulas behind estimates, variances and tests, each against the same worked out another way."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats
from trials import designed, factor_trial, rows_of, run_analysis, stream

from jointfx.core.estimands import ESTIMANDS
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial, Variable
from jointfx.designs.individual import Participants
from jointfx.endpoints.survival.curves import KaplanMeier, LogRank
from jointfx.estimators import ESTIMATORS
from jointfx.estimators.guarded.borrowing import _pooled, _shifts
from jointfx.estimators.guarded.tilted_test import ErrorSplit
from jointfx.estimators.guarded.working_models import SURROGATE, MovedTrials, move
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.intervals import percentile
from jointfx.inference.multiplicity import hotelling_test
from jointfx.inference.sandwich import RobustVariance, intraclass_correlation
from jointfx.inference.saturated_tests import saturated_test
from jointfx.models.sample import Sample
from jointfx.models.trial_models import TrialModels
from jointfx.spec.analysis import AnalysisSpec

RISK_DIFFERENCE = ESTIMANDS["risk_difference"]


def models_of(trial, estimand):
    return TrialModels(trial, Settings((estimand,)))


def test_guardeds_pair_is_pooled_by_rubins_rules():
    rng = np.random.default_rng(0)
    estimates, within = rng.normal(size=(5, 1, 2)), rng.uniform(size=(5, 1, 2, 2))
    pooled = _pooled([MovedTrials(*each, np.zeros(1), np.zeros(1)) for each in zip(estimates, within, strict=True)])
    assert pooled.covariances[0] == pytest.approx(within.mean(axis=0)[0] + 1.2 * np.cov(estimates[:, 0].T))


def test_a_clustered_risk_difference_has_imbens_and_kolesars_degrees_of_freedom():
    labels = np.arange(8).repeat([40, 12, 6, 6, 20, 20, 8, 8])
    arm, same = 1 * (labels >= 4), labels[:, None] == labels
    events = np.random.default_rng(1).random(120) < 0.25 + 0.4 * (labels % 2)
    trial = designed(Trial.of(arm, events[:, None], (Variable("y", "binary", ("0", "1")),)), labels=labels)
    sizes = np.bincount(arm)[arm]
    annihilator = np.eye(120) - (arm[:, None] == arm) / sizes
    residuals = annihilator @ events
    icc = np.outer(residuals, residuals)[same & ~np.eye(120, dtype=bool)].mean() / np.mean(residuals**2)
    weights = 1 / sizes / np.sqrt(1 - same.sum(axis=1) / sizes)
    by_cluster = annihilator @ (weights[:, None] * np.eye(8)[labels])
    eigenvalues = np.linalg.eigvalsh(by_cluster.T @ (icc * same + (1 - icc) * np.eye(120)) @ by_cluster)
    found = trial.design.variance(models_of(trial, "risk_difference").univariate, RISK_DIFFERENCE)
    assert found.degrees_of_freedom == pytest.approx(eigenvalues.sum() ** 2 / (eigenvalues**2).sum())


def one_factor_covariance(covariance):
    """By the EM algorithm."""
    loadings, unique = np.sqrt(np.diag(covariance) / 2), np.diag(covariance) / 2
    for _ in range(3000):
        scores = np.linalg.solve(np.outer(loadings, loadings) + np.diag(unique), loadings)
        loadings = covariance @ scores / (1 - scores @ loadings + scores @ covariance @ scores)
        unique = np.diag(covariance) - loadings * (covariance @ scores)
    return np.outer(loadings, loadings) + np.diag(unique)


def test_the_clustered_fit_test_is_a_wald_test_of_the_clusters_log_likelihood_ratios(monkeypatch):
    """With continuous endpoints, the SEM is a factor model in which arm is one more indicator."""
    monkeypatch.setattr("jointfx.designs.clusters.STEP", 0.01)  # so that a difference is a derivative
    labels = np.arange(240) % 12
    trial = designed(factor_trial("ccc", n=240, direct=np.array([0.4, 0, 0])), labels=labels)
    columns = np.column_stack([trial.arm, trial.outcomes])
    covariance = np.cov(columns.T, ddof=0)
    saturated, sem = (
        stats.multivariate_normal(columns.mean(axis=0), each).logpdf(columns)
        for each in (covariance, one_factor_covariance(covariance))
    )
    parts = np.bincount(labels, saturated - sem).reshape(6, 2)
    variance = np.square(parts - parts.mean(axis=0)).sum() * 6 / 5
    models = models_of(trial, "mean_difference")
    found = trial.design.fit_test(models.joint, models.sample)
    assert found.statistic == pytest.approx((2 * parts.sum()) ** 2 / variance * 9 / 10, rel=1e-5)


def test_a_huge_effect_does_not_change_the_intraclass_correlation():
    trial = designed(factor_trial("c", n=120), labels=np.arange(120) % 12)
    shifted = replace(trial, outcomes=trial.outcomes + 1000 * trial.arm[:, None])
    assert intraclass_correlation(Sample.of(shifted), 0) == pytest.approx(intraclass_correlation(Sample.of(trial), 0))


def test_a_continuous_endpoints_effect_and_sd_are_those_of_least_squares():
    trial = factor_trial("c", n=20, covariates=2)
    design = np.column_stack([np.ones(20), trial.covariate_values, trial.arm])
    coefficients, squares, *_ = np.linalg.lstsq(design, trial.outcomes[:, 0])
    [endpoint], sample = trial.endpoints, Sample.of(trial)
    assert endpoint.family.regression(sample, 0)[1] == pytest.approx(coefficients[-1])
    assert endpoint.family.observed_margin(trial, sample, 0, endpoint).sd == pytest.approx(np.sqrt(squares[0] / 16))


def test_a_levels_score_is_the_mean_of_its_part_of_a_normal_variable():
    trial = factor_trial("o")
    codes = trial.outcomes[:, 0].astype(int)
    cuts = stats.norm.ppf(np.append(0, np.bincount(codes).cumsum()) / trial.n)
    assert Sample.of(trial).bounds[0].scores == pytest.approx(stats.truncnorm.mean(cuts[:-1], cuts[1:])[codes])


def test_only_an_arm_without_events_is_separated():
    trial = factor_trial("b")
    emptied = replace(trial, outcomes=trial.outcomes * trial.arm[:, None])
    assert [trial.endpoints[0].family.is_separated(each, 0) for each in (trial, emptied)] == [False, True]


def test_a_draw_without_any_event_has_no_probit_coefficient():
    trial = factor_trial("b")
    outcome = models_of(trial, "probit_coefficient").outcome
    arm_sums = outcome.arm_sums(1 - trial.outcomes.T)
    assert np.isnan(outcome.arms(arm_sums.distributions, np.array([0.3]), arm_sums).probit).all()


def test_a_useless_covariate_hardly_changes_the_score_interval():
    arm, rank = np.arange(400) % 2, np.arange(400) // 2
    events, endpoints = rank < np.where(arm, 8, 4), (Variable("y", "binary", ("0", "1")),)
    plain = Trial.of(arm, events[:, None], endpoints)
    adjusted = Trial.of(arm, events[:, None], endpoints, rank[:, None] % 2, (Variable("x", "continuous"),))
    first, second = (
        saturated_test(FittedTrial([each], Settings(("risk_difference",))), RISK_DIFFERENCE).interval
        for each in (plain, adjusted)
    )
    assert (second.method, second.high - second.low) == ("score", pytest.approx(first.high - first.low, rel=0.02))


def test_with_three_events_the_hazard_ratios_influence_is_still_its_derivative():
    censored = ~np.isin(np.arange(30), [2, 5, 9])
    endpoints = (Variable("time", "time_to_event"),)
    trial = Trial.of(np.arange(30) % 2, 1 + np.arange(30)[:, None], endpoints, companions=censored[:, None])
    models, estimand = models_of(trial, "hazard_ratio"), ESTIMANDS["hazard_ratio"]
    step = 1e-4 * (np.eye(30)[2] - np.eye(30)[4])
    ahead, behind = models.saturated_estimates(1 + np.array([step, -step]), estimand)
    assert models.univariate.influence(estimand) @ step == pytest.approx((ahead - behind) / 2, rel=1e-4)


def test_without_censoring_the_held_out_errors_of_a_time_are_those_of_a_proportion():
    trial = factor_trial("tcc")
    trial = replace(trial, companions=0 * trial.companions)
    models, splits = models_of(trial, "risk_difference"), trial.design.splits(trial.arm, stream(1), 5)
    _, terms = models.univariate.held_out_errors(models.original, models.fit_folds(splits.training, models.original))
    events = trial.outcomes[:, 0] <= 1
    for training, errors in zip(splits.training > 0, terms[..., 0], strict=True):
        for arm, error in enumerate(errors):
            own = trial.arm == arm
            assert error == pytest.approx((events[own & ~training] - events[own & training].mean()).sum())


def test_without_draws_the_sems_interval_and_p_value_are_walds():
    row = rows_of(run_analysis(factor_trial("ccc"), estimators=["sem"], bootstrap=0), "mean_difference")["sem"]
    assert row["p_value"] == pytest.approx(2 * stats.norm.sf(abs(row["estimate"]) / row["std_error"]))
    assert (row["conf_low"], row["conf_high"]) == pytest.approx(
        stats.norm.interval(0.95, row["estimate"], row["std_error"])
    )


def test_with_no_formula_to_calibrate_by_a_standard_error_is_that_of_the_draws(monkeypatch, tmp_path):
    monkeypatch.setattr(Participants, "variance", lambda *_: RobustVariance("welch", np.nan, 50.0))
    results = run_analysis(factor_trial("ccc"), to=tmp_path, estimators=["sem"], bootstrap={"draws": 50, "save": True})
    draws = np.genfromtxt(tmp_path / "draws.csv", delimiter=",", names=True)["sem"]
    assert rows_of(results, "mean_difference")["sem"]["std_error"] == pytest.approx(draws.std(ddof=1))


def test_super_learner_has_no_estimate_if_no_split_could_be_fitted(monkeypatch):
    monkeypatch.setattr(TrialModels, "has_converged", False)
    results = run_analysis(
        factor_trial("cccc"),
        estimators=["super_learner"],
        bootstrap=0,
        candidates={"a": ["y1", "y2"], "b": ["y2", "y3"]},
    )
    assert rows_of(results, "mean_difference")["super_learner"]["estimate"] is None


@pytest.mark.parametrize("far", [-1.0, 1.0])
def test_a_percentile_interval_needs_only_its_own_limits_to_differ(far):
    interval = percentile(np.array([far] * 5 + [0.0] * 194), 0.95)
    assert (interval.low, interval.high, interval.p_value) == (min(far, 0), max(far, 0), 1)


def test_a_concordances_standard_error_goes_to_the_logit_scale_by_the_delta_method():
    _, std_error = ESTIMANDS["concordance"].stabilized(np.array(0.7), np.array(1e-6))
    assert std_error == pytest.approx(special.logit(0.7 + 1e-6) - special.logit(0.7), rel=1e-4)


def test_hotellings_test_of_two_estimates_is_a_t_test_down_to_one_degree_of_freedom():
    test = hotelling_test(np.array([1.0, 4.0]), np.array([[2.0, 0.5], [0.5, 3.0]]), 1.5)
    assert test.p_value == pytest.approx(2 * stats.t.sf(3 / 2, 1.5))


def test_the_share_that_strata_explain_is_beyond_what_chance_gives():
    strata = np.arange(40) // 10
    trial = factor_trial("c", n=40)
    trial = designed(replace(trial, outcomes=trial.outcomes + strata[:, None]), strata=strata)
    values, cells = trial.outcomes[:, 0], 2 * strata + trial.arm
    within, total = (
        np.square(values - (np.bincount(by, values) / np.bincount(by))[by]).sum() for by in (cells, trial.arm)
    )
    [warning] = trial.design.warnings(FittedTrial([trial], Settings(("mean_difference",))), [])
    assert f"about {1 - within / total - 6 / 40:.0%} of" in warning.message


def test_the_cumulative_hazard_is_nelson_and_aalens():
    curve = KaplanMeier.of(np.array([1.0, 2, 2, 3, 4]), np.array([False, False, False, True, False]))
    assert curve.cumulative_hazard(np.array([0.5, 2, 4])) == pytest.approx([0, 1 / 5 + 2 / 4, 1 / 5 + 2 / 4 + 1])


def test_the_log_rank_statistic_of_one_event():
    """The event falls in a group that has a quarter of those at risk."""
    found = LogRank.of(np.arange(1.0, 5), np.array([False, True, True, True]), np.arange(4) == 0)
    assert found.z == pytest.approx((1 - 1 / 4) / np.sqrt(3 / 16))


@pytest.mark.parametrize(("n", "covariates", "method"), [(40, 0, "cox_score"), (40, 1, "hc2"), (300, 0, "robust")])
def test_only_a_small_unadjusted_trial_gets_coxs_score_test(n, covariates, method):
    fitted = FittedTrial([factor_trial("t", n=n, covariates=covariates)], Settings(("hazard_ratio",)))
    assert saturated_test(fitted, ESTIMANDS["hazard_ratio"]).method == method


def test_the_hazard_ratios_influence_does_not_depend_on_the_weights_scale():
    analysis = models_of(factor_trial("t", n=40), "hazard_ratio").univariate
    _, rows = analysis.estimates_under(
        analysis.sample.weighted(np.outer([1, 0.01], np.ones(40))), ESTIMANDS["hazard_ratio"]
    )
    assert rows[1] == pytest.approx(100 * rows[0])


def test_the_trial_is_moved_to_where_the_limits_of_a_lopsided_interval_can_lie():
    fitted = FittedTrial([factor_trial("bcc", n=150, risk=0.25)], Settings(("risk_ratio",)))
    estimand, split = ESTIMANDS["risk_ratio"], ErrorSplit(0.05, 0.045)
    test = saturated_test(fitted, estimand)
    shifts = _shifts(test, split)
    quantiles = np.linspace(*stats.norm.isf([0.045, 0.005]), 3)
    below, above = np.abs(np.array([test.interval.low, test.interval.high]) - test.pooled.estimate) / 1.959964
    assert shifts[1:7] == pytest.approx([*(-below * quantiles), *(above * quantiles)])
    reached = move(SURROGATE, fitted.first, estimand, shifts).estimates[:, 0] - test.pooled.estimate
    assert reached == pytest.approx(shifts, rel=0.02, abs=1e-9)


def test_a_model_that_is_far_off_moves_the_estimate_by_half_the_largest_tilt():
    trial = factor_trial("cc", loadings=[0.8, 0.8], direct=np.array([0, 3.0]))
    saturated, guarded = run_analysis(trial, estimators=["saturated", "guarded"])["estimates"]
    largest_tilt = stats.norm.ppf(0.045) - stats.norm.ppf(0.005)
    assert guarded["estimate"] - saturated["estimate"] == pytest.approx(largest_tilt / 2 * saturated["std_error"])


def test_with_the_error_split_evenly_guardeds_estimate_is_the_saturated_one():
    results = run_analysis(factor_trial("ccc"), estimators=["guarded"], guarded={"one_sided_error": 0.025})
    saturated, guarded = results["estimates"]
    assert guarded["estimate"] == saturated["estimate"]


def test_a_binary_endpoints_coefficient_is_the_difference_of_its_probits():
    trial = factor_trial("b")
    [endpoint], risks = trial.endpoints, np.bincount(trial.arm, trial.outcomes[:, 0]) / 100
    assert endpoint.family.regression(Sample.of(trial), 0)[1] == pytest.approx(np.diff(stats.norm.ppf(risks))[0])
    emptied = replace(trial, outcomes=trial.outcomes * trial.arm[:, None])
    with_halves = (np.array([0, 100 * risks[1]]) + 0.5) / 101
    margin = endpoint.family.observed_margin(emptied, Sample.of(emptied), 0, endpoint)
    assert margin.effect == pytest.approx(np.diff(stats.norm.ppf(with_halves))[0])


def test_a_site_without_events_adds_none_to_either_arms_risk_and_other_sites_keep_theirs():
    trial, site = factor_trial("b", n=120), np.arange(120) // 40
    covariates = (Variable("site", "categorical", tuple("abc")),)
    trial = Trial.of(trial.arm, trial.outcomes * (site > 0)[:, None], trial.endpoints, site[:, None], covariates)
    everyone, others = (models_of(each, "risk_difference").univariate for each in (trial, trial.rows(site > 0)))
    assert everyone.original_fit.arms.means == pytest.approx(2 / 3 * others.original_fit.arms.means, rel=1e-4)


def test_an_adjusted_risk_without_a_variance_gets_no_score_interval(monkeypatch):
    fitted = FittedTrial([factor_trial("b", n=60, covariates=1, risk=0.15)], Settings(("risk_difference",)))
    monkeypatch.setattr(
        fitted.first.univariate, "variance_if_independent", lambda _: RobustVariance("hc3", np.nan, 50.0)
    )
    assert saturated_test(fitted, RISK_DIFFERENCE).interval is None


def test_the_spec_states_super_learners_splits_for_each_imputation():
    endpoints = [{"column": name, "type": "continuous"} for name in "abc"]
    keys = {"super_learner": {"repeats": 7}, "treatment": "arm", "primary": endpoints[0], "secondary": endpoints[1:]}
    specs = (AnalysisSpec.model_validate(keys | {"missing": missing}) for missing in ({}, {"imputations": 3}))
    assert [ESTIMATORS["super_learner"].options(spec).repeats for spec in specs] == [7, 21]


def test_the_sem_gives_a_site_without_events_no_risk_at_all():
    trial, site = factor_trial("bcc", n=120), np.arange(120) // 40
    outcomes, covariates = trial.outcomes.copy(), (Variable("site", "categorical", tuple("abc")),)
    outcomes[site == 0, 0] = 0
    models = models_of(Trial.of(trial.arm, outcomes, trial.endpoints, site[:, None], covariates), "risk_difference")
    risks = models.original.sem_predictions[0].by_row()[0, :, :, 1]
    assert ((risks == 0) == (site == 0)).all()


def test_few_events_are_counted_by_arm():
    trial = factor_trial("b", n=80, risk=0.2)
    control, treated = np.bincount(trial.arm, trial.outcomes[:, 0])
    [warning] = run_analysis(trial, estimators=["saturated"])["warnings"]
    assert f"few events ({treated:g} in the treated arm, {control:g} in the control" in warning["message"]
