"""The guarded estimator: its formulas, its properties on awkward trials, and its error rate."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats
from trials import awkward_trial, codes_of, explained, factor_trial, rows_of, run_analysis

import jointfx
from jointfx.core.estimands import ESTIMANDS, estimands_for
from jointfx.core.settings import Settings
from jointfx.estimators.effects import estimate_effects
from jointfx.estimators.guarded.borrowing import GuardedOptions
from jointfx.estimators.guarded.tilted_test import ErrorSplit, TiltedTest
from jointfx.inference.fitted import FittedTrial
from jointfx.models.sem import Sem

BOTH = ("saturated", "guarded")
FOLLOW_THE_DIFFERENCE = ("risk_ratio", "odds_ratio", "probit_coefficient")
AWKWARD = [(types, seed) for types in ("ccc", "bcc", "occ", "cbcc", "tcc") for seed in range(5)]


def analysed(trial, one_sided_error=None, **settings):
    """By estimand, the saturated row and the guarded one."""
    estimands = estimands_for(trial.endpoints[0].family)
    options = (GuardedOptions().model_copy(update={"one_sided_error": one_sided_error}),)
    rows = estimate_effects([trial], Settings(estimands, BOTH, options=options, **settings), np.random.SeedSequence(0))
    return list(zip(rows[::2], rows[1::2], strict=True))


def numbers(row):
    return np.array([row.estimate, row.conf_low, row.conf_high, row.p_value], float)


@pytest.mark.parametrize("tilt", [-3, -0.5, 0, 0.2, 0.881])
def test_any_tilt_has_the_two_sided_error_and_keeps_to_the_one_sided(tilt):
    test = TiltedTest(ErrorSplit(0.05, 0.045), np.zeros(1), np.array([tilt]), np.zeros(1))
    tails = stats.norm.sf(test.limit(1)), stats.norm.cdf(test.limit(-1))
    assert sum(tails) == pytest.approx(0.05)
    assert max(tails) <= 0.045 + 1e-9
    assert integrate.quad(lambda z: test.p(z) * stats.norm.pdf(z), -9, 9, points=[0], limit=200)[0] == pytest.approx(
        0.5
    )


def test_a_gap_among_the_accepted_effects_is_spanned_by_the_interval_and_the_p_value():
    test = TiltedTest(ErrorSplit(0.05, 0.045), np.array([1.9, 2.0]), np.array([5.0, -5.0]), np.zeros(2))
    assert test.p(1.8) < 0.05 < test.p_value(1.8)
    assert test.limit(1) == pytest.approx(2.576, abs=1e-3)


def test_skewness_takes_back_only_a_tilt_that_favours_rejection():
    def limits(excess):
        test = TiltedTest(ErrorSplit(0.05, 0.045), np.zeros(1), np.ones(1), np.array([excess]))
        return test.limit(-1), test.limit(1)

    assert limits(-0.1) == pytest.approx((-2.576, 1.695), abs=1e-3)
    assert limits(0.1) == pytest.approx((-2.576, 1.695 + 0.1), abs=1e-3)
    assert limits(1.0) == pytest.approx((-2.576, 1.960), abs=1e-3)


def test_a_large_trial_has_the_first_order_formulas():
    trial = factor_trial("ccc", n=40_000, gamma=0.04, loadings=[0.5, 0.7, 0.6], seed=4)
    models = FittedTrial([trial], Settings(("mean_difference",))).first
    u, r = models.original.contrasts(ESTIMANDS["mean_difference"])[0]
    influences = np.array([each["mean_difference"].rows[0] for each in models.original_influences])
    (var_u, cov), (_, var_r) = influences @ influences.T
    s, k, v = np.sqrt(var_u), 1 - cov / var_u, var_r - cov**2 / var_u
    effects = np.append(np.linspace(u - 3 * s, u + 3 * s, 6001), 0)
    b = np.clip(2 * k * (r - u + k * (u - effects)) * s / v, -0.881, 0.881)
    distance = abs((u - effects) / s + b / 2)
    p = stats.norm.cdf(b / 2 - distance) + stats.norm.cdf(-b / 2 - distance)
    ((saturated, guarded),) = analysed(trial)
    estimate = u + np.clip((var_u - cov) / (var_u - 2 * cov + var_r) * (r - u), -0.4405 * s, 0.4405 * s)
    expected = [estimate, effects[p > 0.05].min(), effects[p > 0.05].max()]
    assert numbers(guarded)[:3] == pytest.approx(expected, abs=0.02 * s)
    assert guarded.p_value == pytest.approx(p[-1], rel=0.03)
    lengths = [row.conf_high - row.conf_low for row in (saturated, guarded)]
    assert guarded.ess == pytest.approx(40_000 * (lengths[0] / lengths[1]) ** 2)
    assert (guarded.interval, guarded.std_error, guarded.interval_method) == ("guarded", None, None)


@pytest.mark.parametrize(("types", "seed"), AWKWARD)
def test_the_interval_holds_the_estimate_agrees_with_p_and_lies_between_two_saturated_ones(types, seed):
    trial = awkward_trial(types, seed)
    levels = [analysed(trial, confidence=level, one_sided_error=(1 - level) / 2) for level in (0.91, 0.99)]
    for (saturated, guarded), (inner, _), (outer, _) in zip(analysed(trial), *levels, strict=True):
        order = [outer.conf_low, guarded.conf_low, inner.conf_low, guarded.estimate]
        order += [inner.conf_high, guarded.conf_high, outer.conf_high]
        assert all(low <= high + 1e-7 for low, high in pairwise(order))
        assert bool(guarded.conclusion) == (guarded.p_value <= 0.05)
        assert 0 <= guarded.weight_sem <= 1
        overall = [
            np.average([row.mean_control, row.mean_treated], weights=np.bincount(trial.arm))
            for row in (saturated, guarded)
        ]
        assert overall[1] == pytest.approx(overall[0])
        if guarded.estimand in ("mean_difference", "risk_difference"):
            assert guarded.mean_treated - guarded.mean_control == pytest.approx(guarded.estimate)
        if saturated.std_error and not (types[0] in "bt" and saturated.estimand in FOLLOW_THE_DIFFERENCE):
            scale = np.log if saturated.estimand == "hazard_ratio" else float
            assert abs(scale(guarded.estimate) - scale(saturated.estimate)) <= 0.4406 * saturated.std_error


def test_the_p_value_crosses_the_level_where_the_interval_crosses_no_effect():
    trial = factor_trial("ccc", n=80, seed=1)
    found = []
    for shift in np.linspace(-3, 1.5, 40):
        ((_, guarded),) = analysed(replace(trial, outcomes=trial.outcomes + np.outer(trial.arm, [shift, 0, 0])))
        found.append(guarded.conclusion)
        assert bool(guarded.conclusion) == (guarded.p_value <= 0.05)
    assert set(found) == {-1, 0, 1}


@pytest.mark.parametrize(("types", "seed"), AWKWARD[::2])
def test_it_is_unchanged_by_units_row_order_and_swapping_the_arms(types, seed):
    trial = awkward_trial(types, seed)
    is_continuous = np.array([kind == "c" for kind in types])
    units = np.where(is_continuous, [1e3, -0.01, 7, 2][: len(types)], 1)
    other = replace(trial, arm=1 - trial.arm, outcomes=trial.outcomes * units + 5 * is_continuous)
    other = other.rows(np.random.default_rng(0).permutation(trial.n))
    for (_, one), (_, swapped) in zip(analysed(trial), analysed(other), strict=True):
        estimand, values = ESTIMANDS[one.estimand], numbers(swapped)[[0, 2, 1]]
        with np.errstate(divide="ignore"):
            back = 1 / values if estimand.is_ratio else 2 * estimand.no_effect - values / units[0]
        assert [*back, swapped.p_value] == pytest.approx(numbers(one), rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("types", ["ccc", "bcc", "occ"])
def test_an_even_split_is_the_saturated_row(types):
    for saturated, guarded in analysed(awkward_trial(types, 0), one_sided_error=0.025):
        assert (numbers(guarded) == numbers(saturated)).all()
        assert (guarded.ess, guarded.weight_sem) == (saturated.n, 0)


def test_a_sem_that_cannot_be_fitted_leaves_the_saturated_row_and_a_warning(monkeypatch):
    search = Sem.search

    def failing(*given):
        fits = search(*given)
        fits.statuses[:] = 0
        return fits

    monkeypatch.setattr(Sem, "search", failing)
    results = run_analysis(factor_trial("ccc"), estimators="guarded")
    saturated, guarded = results["estimates"]
    for field in ("estimate", "conf_low", "conf_high", "p_value"):
        assert guarded[field] == pytest.approx(saturated[field])
    assert "guarded_without_sem" in codes_of(results)


@pytest.mark.slow
def test_the_tilt_does_not_leak_the_saturated_estimate():
    """In trials with no effect, keep those near the critical value, where the tilt decides.

    A tilt that is independent of the estimate favours rejection in half of them. Where the SEM borrows little, one
    that follows the estimate favours it in most.
    """
    favoured, seed = [], 0
    while len(favoured) < 250:
        trial, seed = factor_trial("ccc", n=60, seed=seed, gamma=0, loadings=[0.8, 0.6, 0.6]), seed + 1
        treated, control = (trial.outcomes[trial.arm == arm, 0] for arm in (1, 0))
        if abs(treated.mean() - control.mean()) > 1.6 * np.sqrt((treated.var() + control.var()) / 29):
            ((saturated, guarded),) = analysed(trial)
            if guarded.p_value != saturated.p_value:
                favoured.append(guarded.p_value < saturated.p_value)
    assert 0.4 < np.mean(favoured) < 0.6


def test_it_needs_no_bootstrap_and_works_with_the_rest_of_an_analysis(tmp_path):
    trial = factor_trial("bccc", n=240, covariates=1)
    trial.outcomes[:30, 0] = np.nan
    extra = {"sex": np.arange(240) % 4 // 2, "site": np.arange(240) // 40}
    settings = {"estimators": "guarded", "strata": "site", "subgroups": "sex", "estimands": ["odds_ratio"]}
    settings |= {"missing": {"imputations": 3, "delta": [-10]}}
    candidates = {"first": ["y1", "y3"], "second": ["y1", "y2"]}
    results = run_analysis(trial, extra=extra, to=tmp_path, candidates=candidates, **settings)
    assert [analysis["bootstrap"]["draws"] for analysis in results["analyses"]] == [0] * 3
    alone = run_analysis(trial, extra=extra, candidates={"first": candidates["first"]}, bootstrap=0, **settings)
    assert results["estimates"] == alone["estimates"]
    shifted = {(row["delta"], row["estimator"]): row for row in results["analyses"][0]["sensitivity"]["estimates"]}
    assert shifted[-10, "guarded"]["conf_high"] < shifted[0, "guarded"]["conf_high"]
    summary, report = explained(jointfx.load(tmp_path)), (tmp_path / "report.html").read_text()
    for words in ("Saturated *", "up to 4.5% can fall on one side", "wrong way", "extension", "first candidate, first"):
        assert words in summary
    assert "Borrowing by Guarded" in re.search(r'class="answer">(.*?)</section>', report, re.DOTALL)[1]


def test_it_is_the_same_beside_a_bootstrap():
    trial = factor_trial("ccc")
    rows = [
        rows_of(run_analysis(trial, estimators=each), "mean_difference") for each in ("guarded", ["bic", "guarded"])
    ]
    assert rows[0]["guarded"] == rows[1]["guarded"]


@pytest.mark.parametrize("error", [0.02, 0.05])
def test_the_one_sided_error_is_a_part_of_the_two_sided(error):
    with pytest.raises(jointfx.InputError, match=r"guarded.*at least 0\.025.*less than 0\.05"):
        run_analysis(factor_trial("ccc"), guarded={"one_sided_error": error})
    results = run_analysis(factor_trial("ccc"), confidence=0.9, estimators="saturated")
    assert results["spec"]["guarded"] == {"one_sided_error": 0.09, "model": "sem"}
