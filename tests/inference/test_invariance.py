"""What must not change an estimate, or must change it in a known way."""

from dataclasses import replace

import numpy as np
import pytest
from trials import factor_trial

from jointfx.core.estimands import estimands_for
from jointfx.core.settings import Settings
from jointfx.estimators.effects import estimate_effects

CASES = [(types, seed) for types in ("cccc", "bcc", "occ", "cbo", "obb") for seed in range(3)]


def summary(trial):
    """By estimand and estimator: the contrast on a scale where zero is no effect, its standard error, the weight."""
    method = Settings(estimands_for(trial.endpoints[0].family), ("saturated", "sem", "bic", "fic"))
    rows = estimate_effects([trial], method, np.random.SeedSequence(0))
    centred = {"risk_ratio": np.log, "odds_ratio": np.log, "concordance": lambda value: value - 0.5}
    values = [(centred.get(r.estimand, float)(r.estimate), r.std_error_model or 0, r.weight_sem) for r in rows]
    return np.array(values), np.array([row.estimand for row in rows])


def assert_same(changed, expected):
    np.testing.assert_allclose(changed, expected, rtol=2e-4, atol=2e-5)


@pytest.fixture(params=CASES, ids=str)
def case(request):
    types, seed = request.param
    trial = factor_trial(types, n=150, seed=seed, covariates=seed % 2, direct=0.2 * seed * (np.arange(len(types)) == 1))
    return trial, np.random.default_rng(seed), *summary(trial)


def test_the_order_of_rows_and_of_secondary_endpoints(case):
    trial, rng, expected, _ = case
    order = [0, *range(len(trial.endpoints) - 1, 0, -1)]
    changed = replace(trial, outcomes=trial.outcomes[:, order], endpoints=tuple(trial.endpoints[j] for j in order))
    assert_same(summary(changed.rows(rng.permutation(trial.n)))[0], expected)


def test_which_arm_is_called_treated(case):
    trial, _, expected, _ = case
    assert_same(summary(replace(trial, arm=1 - trial.arm))[0], expected * [-1, 1, 1])


def test_units_and_signs(case):
    trial, rng, expected, estimands = case
    is_continuous = np.array([endpoint.type == "continuous" for endpoint in trial.endpoints])
    scales = -np.where(is_continuous, 10 ** rng.uniform(-6, 6, len(is_continuous)), 1)
    shifts = np.where(is_continuous, 1000 * scales, trial.outcomes.max(axis=0))
    changed = replace(
        trial, outcomes=trial.outcomes * scales + shifts, covariate_values=50 - 1e4 * trial.covariate_values
    )
    mirrors = estimands != "risk_ratio"  # the ratio of the other outcome's risks is another estimand
    assert_same((summary(changed)[0] / [scales[0], -scales[0], 1])[mirrors], expected[mirrors])
