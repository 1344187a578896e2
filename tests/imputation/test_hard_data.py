"""Imputation fills every hole with a sensible value, whatever the data, or says why it cannot."""

from dataclasses import replace

import numpy as np
import pytest
from imputation.incomplete_trials import full_trial, imputed, with_holes, without_primary

from jointfx.core.errors import InputError
from jointfx.imputation import imputation_warnings, impute, unimputable

pytestmark = pytest.mark.filterwarnings("error")
TYPES = ["continuous", "binary", "ordinal", "categorical"]


def codes(trial):
    return [notice.code for notice in imputation_warnings(trial)]


def mixed_trial(seed, n=120):
    rng = np.random.default_rng(seed)
    return with_holes(full_trial(rng, n, TYPES[:3], TYPES[::3], TYPES[:2]), rng, 0.15)


@pytest.mark.parametrize("seed", range(30))
def test_random_small_trials_are_completed_with_plausible_values(seed):
    rng = np.random.default_rng(seed)
    kinds = rng.choice(TYPES[:3], 3), rng.choice(TYPES, rng.integers(4)), rng.choice(TYPES, rng.integers(6))
    full = full_trial(rng, rng.integers(4, 40), *kinds)
    trial = with_holes(full, rng, rng.uniform(0.1, 0.7))
    trial.outcomes[:2], trial.covariate_values[:2] = full.outcomes[:2], full.covariate_values[:2]
    given, completed = np.hstack([trial.outcomes, trial.covariate_values]), imputed(trial, m=4)

    seen = ~np.isnan(given)
    assert (completed[:, seen] == given[seen]).all()
    assert np.abs(completed).max() < 30
    for index, variable in enumerate(trial.endpoints + trial.covariates):
        assert variable.type == "continuous" or np.isin(completed[:, :, index], given[:, index]).all()


def test_a_seed_can_be_reused_and_the_trial_is_left_as_it_was():
    trial, seed = mixed_trial(1), np.random.SeedSequence(1)
    first, second = impute(trial, 2, seed), impute(trial, 2, seed)
    assert np.array_equal(first[1].outcomes, second[1].outcomes)
    assert not np.array_equal(first[0].outcomes, first[1].outcomes)
    assert not np.array_equal(first[0].outcomes, impute(trial, 2, np.random.SeedSequence(2))[0].outcomes)
    assert np.array_equal(trial.outcomes, mixed_trial(1).outcomes, equal_nan=True)


@pytest.mark.parametrize("factor", [1e6, 1e-6, -3.0])
def test_units_and_sign_of_a_column_change_nothing_else(factor):
    trial, converted = mixed_trial(2), mixed_trial(2)
    for table in (converted.outcomes, converted.covariate_values, converted.auxiliary_values):
        table[:, 0] = factor * (table[:, 0] + 100)
    completed = imputed(converted, m=3)
    completed[:, :, [0, 3]] = completed[:, :, [0, 3]] / factor - 100
    assert completed == pytest.approx(imputed(trial, m=3), abs=1e-6)


def test_one_arm_learns_nothing_from_the_other():
    trial, changed = mixed_trial(3), mixed_trial(3)
    changed.outcomes[trial.arm == 1, 0] += 50
    changed.outcomes[5::2, 1] = np.nan
    control = trial.arm == 0
    assert np.array_equal(imputed(trial, m=3)[:, control], imputed(changed, m=3)[:, control])


@pytest.mark.parametrize("primary", TYPES[:3])
def test_copies_of_a_predictor_do_no_harm(primary):
    trial = full_trial(np.random.default_rng(4), 300, [primary, "continuous"], auxiliaries=["continuous"] * 3)
    trial = without_primary(trial, np.s_[:60])
    trial.auxiliary_values[:] = np.column_stack([trial.outcomes[:, 1], 5 - 2 * trial.outcomes[:, 1], np.ones(300)])
    plain = replace(trial, auxiliaries=(), auxiliary_values=np.empty((300, 0)))
    got, expected = (imputed(each, m=400)[:, :60, 0] for each in (trial, plain))
    assert got.mean(axis=0) == pytest.approx(expected.mean(axis=0), abs=0.2)
    assert got.std(axis=0).mean() == pytest.approx(expected.std(axis=0).mean(), rel=0.05)


def test_a_copy_missing_in_the_same_rows_does_not_freeze_the_chain():
    rng = np.random.default_rng(5)
    full = full_trial(rng, 2000, auxiliaries=["continuous"])
    trial = without_primary(full, full.outcomes[:, 1] > 0.7)
    trial.auxiliary_values[:, 0] = trial.outcomes[:, 0]
    trial.outcomes[:100, 2] = np.nan
    assert imputed(trial, m=5)[:, :, 0].mean() == pytest.approx(full.outcomes[:, 0].mean(), abs=0.06)


@pytest.mark.parametrize("primary", TYPES[:3])
def test_more_predictors_than_rows_still_predict_and_are_announced(primary):
    full = full_trial(np.random.default_rng(6), 80, [primary], auxiliaries=["continuous"] * 50)
    trial = without_primary(full, np.s_[:30])
    draws = imputed(trial, m=50)[:, :30, 0]
    assert np.corrcoef(draws.mean(axis=0), full.outcomes[:30, 0])[0, 1] > 0.4
    assert 0.7 < draws.std() / full.outcomes[:, 0].std() < 1.6
    assert codes(trial) == ["imputation_sparse"] * 2


@pytest.mark.parametrize("primary", ["binary", "ordinal"])
def test_perfect_prediction_is_followed(primary):
    full = full_trial(np.random.default_rng(7), 200, [primary, "continuous"])
    full.outcomes[:, 1] = full.outcomes[:, 0]
    draws = imputed(without_primary(full, np.s_[:50]))[:, :50, 0]
    assert (draws == full.outcomes[:50, 0]).mean() > 0.9


def test_a_wild_outlier_in_a_predictor_leaves_the_risk_alone():
    full = full_trial(np.random.default_rng(8), 4000, ["binary", "continuous", "continuous"])
    full.outcomes[-1] = [0, 1e9, 500]
    draws = imputed(without_primary(full, np.s_[:1000]), m=5)[:, :1000, 0]
    assert draws.mean() == pytest.approx(full.outcomes[1000:, 0].mean(), abs=0.04)


@pytest.mark.parametrize("level", [0, 1])
def test_a_level_unseen_in_one_arm_has_half_a_participants_chance(level):
    trial = full_trial(np.random.default_rng(9), 100, ["binary", "continuous", "continuous"])
    trial.outcomes[trial.arm == 0, 0] = 1 - level
    trial = without_primary(trial, np.s_[:20])
    assert (imputed(trial, m=4000)[:, :20:2, 0] == level).mean() == pytest.approx(0.5 / 41, rel=0.15)
    assert codes(trial) == ["imputation_one_value"]


def test_a_site_with_no_observed_outcome_is_uncertain_but_not_wild():
    trial = full_trial(np.random.default_rng(10), 3000, covariates=["categorical"])
    trial.covariate_values[:20] = 3
    site_means = imputed(without_primary(trial, np.s_[:20]), m=100)[:, :20:2, 0].mean(axis=1)
    assert 0.5 < site_means.std() < 2


def test_a_large_trial_is_imputed_in_independent_batches():
    full = full_trial(np.random.default_rng(11), 100_000, ["binary", "continuous", "continuous"])
    completed = imputed(without_primary(full, full.outcomes[:, 1] > 1.2), m=4)[:, :, 0]
    assert completed.mean(axis=1) == pytest.approx(full.outcomes[:, 0].mean(), abs=0.006)
    assert len(np.unique(completed.sum(axis=1))) == 4


@pytest.mark.parametrize(
    ("table", "index", "words"),
    [("outcomes", 0, '"y0".*`where`.$'), ("outcomes", 2, '"y2".*`secondary`'), ("covariate_values", 1, "`covariates`")],
)
def test_a_column_with_no_value_in_one_arm_is_refused(table, index, words):
    trial = mixed_trial(12)
    assert unimputable(trial) is None
    getattr(trial, table)[trial.arm == 1, index] = np.nan
    assert "treated arm" in unimputable(trial)
    with pytest.raises(InputError, match=words):
        imputed(trial)


def test_an_auxiliary_with_no_value_in_one_arm_is_passed_over_with_a_warning():
    trial = mixed_trial(13)
    assert codes(trial) == []
    trial.auxiliary_values[trial.arm == 0, 1] = np.nan
    (notice,) = imputation_warnings(trial)
    assert notice.code == "auxiliary_unused"
    assert '"z1"' in notice.message and "control arm" in notice.message
    assert np.isfinite(imputed(trial, m=2)).all()


def test_heavy_missingness_is_announced_with_its_counts():
    (notice,) = imputation_warnings(without_primary(full_trial(np.random.default_rng(14), 100), np.s_[1:60:2]))
    assert notice.code == "much_missing"
    assert "treated arm" in notice.message and '"y0" (20 of 50 observed)' in notice.message
