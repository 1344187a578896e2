"""The fits are global maxima, and reweighting is the same as resampling."""

import numpy as np
import pytest
from trials import awkward_trial, best_of_random_starts, factor_trial

from jointfx.models.layout import EXACT
from jointfx.models.loadings import paper_parameters
from jointfx.models.sample import Sample
from jointfx.models.saturated import Saturated
from jointfx.models.sem import Sem

MIX = ["ccc"] * 7 + ["ccccc"] * 3 + ["bcc"] * 5 + ["occc"] * 2 + ["cbc", "boc", "bbb"]


@pytest.mark.slow
def test_thirty_random_starts_beat_at_most_one_of_500_fits_and_the_saturated_model_none():
    beaten = {"trials": 0, "draws": 0}
    for seed in range(500):
        types, rng = MIX[seed % len(MIX)], np.random.default_rng(seed)
        sample = Sample.of(awkward_trial(types, seed))
        sem = Sem(sample, range(len(types)))
        whole, draw = (
            sem.fit_original(),
            sample.weighted(rng.multinomial(sample.n, np.ones(sample.n) / sample.n, 1) * 1.0),
        )
        for what, batch, fits in (
            ("trials", sample.original, whole),
            ("draws", draw, sem.search(draw, whole.parameters)),
        ):
            assert fits.converged[0], (what, seed)
            beaten[what] += best_of_random_starts(sem, batch, rng)[0] > fits.log_likelihood[0] + 1e-3
        saturated = Saturated(sample, range(len(types))).fit_original().fits
        assert saturated.log_likelihood[0] > whole.log_likelihood[0] - 1e-6, seed
    assert max(beaten.values()) <= 1, beaten


@pytest.mark.parametrize("types", ["ccc", "occ", "obc", "oob"])
def test_weights_stand_for_rows_and_an_absent_level_is_merged_away(types):
    trial = factor_trial(types, covariates=1)
    picks = np.random.default_rng(0).choice(np.flatnonzero(trial.outcomes[:, 0] != 2), 150)
    sample, resampled = Sample.of(trial), trial.rows(picks)
    if types[0] == "o":
        resampled.outcomes[resampled.outcomes[:, 0] == 3, 0] = 2
    sem, alone = Sem(sample, range(3)), Sem(Sample.of(resampled), range(3))
    batch = sample.weighted(np.bincount(picks, minlength=trial.n)[None] * 1.0)
    weighted, direct = sem.search(batch, sem.fit_original().parameters), alone.fit_original()
    assert weighted.log_likelihood == pytest.approx(direct.log_likelihood, abs=1e-5)
    effect = alone.regression(alone.sample.original, direct.parameters, 0).effect
    assert sem.regression(batch, weighted.parameters, 0).effect == pytest.approx(effect, abs=1e-4)


def test_a_search_leaves_a_boundary_that_is_no_maximum():
    sem = Sem(Sample.of(factor_trial("ccc")), range(3))
    whole = sem.sample.original
    stationary = np.arcsin(whole.correlations[:, 1])  # the factor is the primary endpoint itself
    assert sem.follow(whole, stationary).log_likelihood == pytest.approx(sem.fit_original().log_likelihood, abs=1e-6)


def test_the_papers_parameters_are_recovered_in_the_datas_units():
    loadings = np.array([0.6, 0.7, 0.8])
    sem = Sem(Sample.of(factor_trial("coc", n=60_000, loadings=loadings, gamma=0.5)), range(3))
    gamma, endpoints = paper_parameters(sem, sem.fit_original().parameters)
    sign, unit = np.sign(gamma), 1 / np.sqrt(1 - 0.7**2)
    assert abs(gamma) == pytest.approx(0.5, abs=0.02)
    assert [sign * endpoints[j].loading for j in range(3)] == pytest.approx([1.2, 0.7 * unit, 1.6], abs=0.03)
    assert [endpoints[j].residual_variance for j in range(3)] == pytest.approx([4 * 0.64, 1, 4 * 0.36], abs=0.06)
    intercepts = [3 - 1.2 / 4, (0.6 - 0.7 / 4) * unit, 3 - 1.6 / 4]
    assert [endpoints[j].intercept for j in range(3)] == pytest.approx(intercepts, abs=0.03)
    assert endpoints[1].thresholds == pytest.approx(np.array([0, 0.8, 1.6]) * unit, abs=0.03)


def test_the_saturated_fit_goes_on_to_a_higher_maximum_at_a_correlation_of_one():
    saturated = Saturated(
        Sample.of(factor_trial("bbc", n=150, seed=84, covariates=2, loadings=[0.98, 0.98, 0.6])), range(3)
    )
    starts = np.zeros((20, 1, saturated.size))
    starts[:, 0, : saturated.layout.thresholds] = saturated.layout.marginal_thresholds()
    starts[:, 0, saturated.associations.start] = np.linspace(0, 1.55, 20)
    ends = saturated.layout.fit(saturated.objective(), saturated.sample.original.pick(np.zeros(20, int)), starts, EXACT)
    highest = ends.parameters[np.nanargmax(ends.log_likelihood)]
    assert np.nanmax(ends.log_likelihood) > ends.log_likelihood[0] + 0.3
    assert saturated.fit_original().fits.parameters[0] == pytest.approx(highest, abs=1e-3)
