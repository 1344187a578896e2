"""The saturated row's tests in small trials, against SciPy's and against their definitions."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from trials import codes_of, endpoints_of, factor_trial, rows_of, run_analysis

import jointfx
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial
from jointfx.estimators.effects import estimate_effects

LINKS = {
    "risk_difference": (lambda p: p, lambda x: x),
    "risk_ratio": (np.log, np.exp),
    "odds_ratio": (special.logit, special.expit),
    "probit_coefficient": (special.ndtri, special.ndtr),
}


def saturated(trial, estimand):
    alone = trial.primary_alone()
    return estimate_effects([alone], Settings((estimand,), ("saturated",)), np.random.SeedSequence(0))[0]


def two_by_two(treated_events, treated, control_events, control):
    events = np.concatenate([np.arange(control) < control_events, np.arange(treated) < treated_events])
    return Trial.of(np.repeat([0, 1], [control, treated]), events[:, None], endpoints_of("b"))


def test_means_have_welchs_test():
    trial = factor_trial("ccc", n=36).rows(np.flatnonzero(np.arange(36) % 4 != 0))
    row = saturated(trial, "mean_difference")
    welch = stats.ttest_ind(*(trial.outcomes[trial.arm == arm, 0] for arm in (1, 0)), equal_var=False)
    assert (row.p_value, row.conf_low, row.conf_high) == pytest.approx((welch.pvalue, *welch.confidence_interval()))
    assert (row.interval, row.interval_method) == ("wald", "welch")


def test_the_concordance_has_brunner_and_munzels_test():
    trial = factor_trial("occ", n=41)
    expected = stats.brunnermunzel(*(trial.outcomes[trial.arm == arm, 0] for arm in (1, 0)))
    assert saturated(trial, "concordance").p_value == pytest.approx(expected.pvalue)


def score_chi_square(estimand, effect, events, sizes):
    """Pearson's statistic about the likeliest risks with this effect, found by a plain search, times (N - 1) / N."""
    link, inverse = LINKS[estimand]

    def risks(control):
        return np.array([control, inverse(link(control) + effect)])

    def deviance(control):
        return -stats.binom.logpmf(events, sizes, risks(control).clip(1e-300, 1)).sum()

    with np.errstate(divide="ignore"):
        bounds = np.clip(inverse(link(np.array([0.0, 1.0])) - effect), 1e-12, 1 - 1e-12)
    best = risks(optimize.minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-13}).x)
    return ((events - sizes * best) ** 2 / (sizes * best * (1 - best))).sum() * (sizes.sum() - 1) / sizes.sum()


@pytest.mark.parametrize("estimand", LINKS)
@pytest.mark.parametrize("table", [(56, 70, 48, 80), (9, 10, 3, 10), (5, 56, 0, 29), (0, 25, 4, 20), (12, 12, 7, 15)])
def test_risks_have_miettinen_and_nurminens_interval(estimand, table):
    row, events, sizes = saturated(two_by_two(*table), estimand), np.array(table[2::-2]), np.array(table[:0:-2])
    assert row.interval_method == "score"
    assert row.conf_low <= row.estimate <= row.conf_high
    assert row.p_value == pytest.approx(stats.chi2.sf(score_chi_square(estimand, 0.0, events, sizes), 1), rel=1e-5)
    with np.errstate(divide="ignore"):
        estimate, *limits = (np.log if "ratio" in estimand else np.array)([row.estimate, row.conf_low, row.conf_high])
    for limit in limits:
        if np.isfinite(limit):
            assert score_chi_square(estimand, limit, events, sizes) == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-5)
        else:
            assert limit == estimate


def test_arms_that_do_not_overlap_reach_the_end_of_the_scale():
    row = saturated(two_by_two(10, 10, 0, 20), "risk_difference")
    assert (row.estimate, row.conf_high) == (1, 1)
    assert 0.7 < row.conf_low < 0.73


@pytest.mark.parametrize(("types", "covariates"), [("ccc", 0), ("ccc", 1), ("bcc", 0), ("occ", 0)])
def test_a_missing_secondary_value_leaves_the_saturated_row_as_it_is(types, covariates):
    trial = factor_trial(types, n=40, covariates=covariates)
    (before,) = run_analysis(trial, estimators="saturated")["estimates"]
    trial.outcomes[0, 1] = np.nan
    (after,) = run_analysis(trial, estimators="saturated", missing={"imputations": 3})["estimates"]
    for field in ("estimate", "std_error", "conf_low", "conf_high", "p_value"):
        assert after[field] == pytest.approx(before[field], rel=1e-7)
    assert (after["fraction_missing_information"], after["interval_method"]) == (0, before["interval_method"])


def test_the_score_interval_over_imputations_is_rubins_in_a_large_trial():
    trial = factor_trial("bcc", n=3000)
    trial.outcomes[::4, 0] = trial.outcomes[1::4, 0] = np.nan
    results = run_analysis(trial, estimators="saturated", missing={"imputations": 60})
    row = rows_of(results, "risk_difference")["saturated"]
    assert row["fraction_missing_information"] > 0.3
    assert row["conf_high"] - row["conf_low"] == pytest.approx(2 * 1.97 * row["std_error"], rel=0.01)


def test_it_needs_no_secondary_endpoint(tmp_path):
    trial = factor_trial("ccc", covariates=1)
    trial.outcomes[:9, 0] = np.nan
    settings = {"secondary": [], "missing": {"imputations": 3, "auxiliary": ["y1", "y2"], "delta": [1]}}
    results = run_analysis(
        trial, to=tmp_path, estimators="saturated", subgroups="half", extra={"half": np.arange(200) // 100}, **settings
    )
    assert [row["estimator"] for row in results["estimates"]] == ["saturated"] * 3
    assert results["analyses"][0]["models"] is None
    assert codes_of(results) <= {"nothing_to_shift"}
    assert "SEM fit" not in repr(jointfx.load(tmp_path))
    with pytest.raises(jointfx.InputError, match=r"write `estimators: \[saturated\]`"):
        run_analysis(trial, **settings)
