"""A shift moves the imputed primary endpoint in one arm, and nothing else."""

import numpy as np
import pytest
from imputation.incomplete_trials import full_trial, imputed, with_holes, without_primary
from scipy.special import ndtri

from jointfx.imputation import Shift, draw_imputations


def incomplete(primary):
    rng = np.random.default_rng(1)
    trial = with_holes(full_trial(rng, 120, [primary, "continuous", "binary"], ["continuous"]), rng, 0.2)
    return trial, np.isnan(trial.outcomes[:, 0])


@pytest.mark.parametrize("arm", [0, 1])
def test_a_continuous_shift_is_added_in_the_data_units(arm):
    trial, missing = incomplete("continuous")
    trial.outcomes[:, 0] *= -40
    expected = imputed(trial, m=3)
    expected[:, missing & (trial.arm == arm), 0] += 7.5
    assert np.array_equal(imputed(trial, m=3, shift=Shift(arm, 7.5)), expected)


@pytest.mark.parametrize("primary", ["binary", "ordinal"])
def test_levels_rise_with_the_shift_from_lowest_to_highest(primary):
    trial, missing = incomplete(primary)
    drawn = draw_imputations(trial, 5, np.random.SeedSequence(1))
    outcomes = np.array([[each.outcomes for each in drawn.completed(Shift(1, d))] for d in (-9, -0.5, 0, 0.5, 9)])
    assert np.array_equal(outcomes[2], imputed(trial, m=5)[:, :, :3])
    assert (np.diff(outcomes, axis=0) >= 0).all()

    moved = np.zeros(trial.outcomes.shape, bool)
    moved[:, 0] = missing & (trial.arm == 1)
    assert (outcomes[0][:, ~moved] == outcomes[-1][:, ~moved]).all()
    assert (outcomes[0][:, moved] == 0).all()
    assert (outcomes[-1][:, moved] == np.nanmax(trial.outcomes[:, 0])).all()


def test_a_latent_shift_is_on_the_scale_of_the_probit_coefficient():
    full = full_trial(np.random.default_rng(2), 20_000, ["binary", "continuous", "continuous"])
    trial = without_primary(full, np.s_[1:10_000:2])
    risks = [imputed(trial, m=4, shift=Shift(1, delta))[:, 1:10_000:2, 0].mean() for delta in (0, -0.6)]
    assert np.diff(ndtri(risks)) == pytest.approx(-0.6, abs=0.03)


def test_a_shift_can_bring_events_to_an_arm_that_showed_none():
    trial, missing = incomplete("binary")
    trial.outcomes[~missing & (trial.arm == 0), 0] = 0
    assert (imputed(trial, shift=Shift(0, 9))[:, missing & (trial.arm == 0), 0] == 1).all()
