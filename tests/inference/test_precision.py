"""Precision is not invented: not by small strata, nor by setting a bootstrap beside a formula."""

import numpy as np
import pytest
from trials import codes_of, designed, factor_trial, rows_of, run_analysis, stream

from jointfx.estimators.averages.information_criteria import BicAverage


@pytest.mark.parametrize("size", [2, 3, 10])
def test_draws_have_the_unbiased_variance_of_a_stratified_total(size):
    trial = factor_trial("ccc", n=120)
    trial = designed(trial, np.arange(120) // (2 * size))
    draws, values = trial.design.draws(trial.arm, stream(20_000, 0), 0), trial.outcomes[:, 0]
    unbiased = sum(
        size * values[trial.design.cells(trial.arm) == cell].var(ddof=1)
        for cell in np.unique(trial.design.cells(trial.arm))
    )
    assert (draws.weights @ values).var() == pytest.approx(unbiased, rel=0.03)
    assert draws.weights.mean(axis=0) == pytest.approx(np.ones(120), abs=0.04)


def test_participants_alone_in_their_stratum_still_vary():
    trial = factor_trial("ccc", n=60)
    trial = designed(trial, np.minimum(np.arange(60) // 2, 10))
    assert (trial.design.draws(trial.arm, stream(200, 0), 0).weights.std(axis=0) > 0.5).all()


def test_meaningless_strata_of_six_leave_the_interval_as_long():
    trial, lengths = factor_trial("ccc", n=1200), []
    for strata in ([], "block"):
        results = run_analysis(
            trial, extra={"block": np.arange(1200) // 6}, strata=strata, estimators="sem", bootstrap=3000
        )
        row = rows_of(results, "mean_difference")["sem"]
        lengths.append([row["conf_high"] - row["conf_low"], row["std_error"]])
    assert lengths[1] == pytest.approx(lengths[0], rel=0.07)
    assert "small_strata" in codes_of(results)


@pytest.mark.parametrize("types", ["ccc", "bcc", "occ"])
@pytest.mark.parametrize("draws", [3, 40])
def test_an_average_that_never_borrows_has_an_ess_of_n(types, draws, monkeypatch):
    monkeypatch.setattr(BicAverage, "trial_weights", lambda *given: np.array([[1.0, 0.0]]))
    monkeypatch.setattr(BicAverage, "draw_weights", lambda _, models, fits, *rest: np.eye(2)[[0] * len(fits.batch)])
    trial = factor_trial(types, n=120, covariates=1)
    trial.outcomes[:15, 0] = np.nan
    settings = {"estimators": ["bic", "sem"], "strata": "block", "bootstrap": draws, "missing": {"imputations": 3}}
    saturated, sem, never = run_analysis(trial, extra={"block": np.arange(120) // 8}, **settings)["estimates"]
    assert never["ess"] == pytest.approx(120, rel=1e-9)
    assert sem["ess"] == pytest.approx(120 * (saturated["std_error"] / sem["std_error"]) ** 2)
