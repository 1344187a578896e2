"""The weights against their definitions, worked out the long way."""

import numpy as np
import pytest
from scipy import optimize
from trials import designed, factor_trial, stream

from jointfx.core.estimands import estimands_for
from jointfx.core.settings import Candidate, Settings
from jointfx.estimators.averages.average import focused_weights, log_loss_weights, squared_error_weights
from jointfx.estimators.averages.super_learner import SuperLearnerOptions, cross_validate
from jointfx.estimators.effects import estimate_effects
from jointfx.models.trial_models import TrialModels


def least_on_simplex(loss, size):
    sums_to_one = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    start, bounds = np.full(size, 1 / size), [(0, 1)] * size
    return optimize.minimize(loss, start, method="SLSQP", bounds=bounds, constraints=sums_to_one, tol=1e-14).x


def held_out_predictions(trial, settings, picks, folds):
    """(rows, models): each fold analysed as a trial of its own, which knows nothing of weights."""
    predictions = np.empty((len(picks), 1 + max(len(settings.candidates), 1)))
    for fold in range(folds):
        held = np.arange(len(picks)) % folds == fold
        training, test = trial.rows(picks[~held]), trial.rows(picks[held])
        fitted = TrialModels(training, settings).original
        if trial.endpoints[0].type == "ordinal":
            by_model = [fitted.univariate.predictions, *fitted.sem_predictions]
            predictions[held] = np.transpose(
                [p.by_row()[0, test.arm, 0, test.outcomes[:, 0].astype(int)] for p in by_model]
            )
            continue
        designs = [np.column_stack([np.ones(t.n), t.arm, t.covariate_values]) for t in (training, test)]
        plain = designs[1] @ np.linalg.lstsq(designs[0], training.outcomes[:, 0])[0]
        gaps = [(arms.means - fitted.arms[0].means)[0, test.arm] for arms in fitted.arms]
        predictions[held] = plain[:, None] + np.transpose(gaps)
    return predictions


@pytest.mark.parametrize(("types", "covariates"), [("cccc", 0), ("cccc", 2), ("bccc", 0), ("occc", 0)])
@pytest.mark.parametrize("candidates", [(), (Candidate("a", (1, 2)), Candidate("b", (2, 3)))])
def test_super_learner_in_a_draw(types, covariates, candidates):
    trial = factor_trial(types, n=300, covariates=covariates, direct=np.array([0.35, 0, 0, 0.2]))
    settings = Settings(estimands_for(trial.endpoints[0].family)[:1], candidates=candidates)
    models = TrialModels(trial, settings)
    draws = trial.design.draws(trial.arm, stream(3, 0), 5)
    found = cross_validate(models, draws, models.fit_draws(draws.weights)).weights(models)
    for picks, weights in zip(draws.picks, found, strict=True):
        predictions, y = held_out_predictions(trial, settings, picks, 5), trial.outcomes[picks, 0]

        def loss(weights, predictions=predictions, y=y):
            mixed = predictions @ weights
            return -np.log(mixed).sum() if types[0] == "o" else ((y - mixed) ** 2).sum()

        assert weights == pytest.approx(least_on_simplex(loss, len(weights)), abs=0.005)


def test_resamples_keep_arms_and_strata_and_folds_are_balanced_by_arm():
    trial = factor_trial("ccc", n=103)
    trial = designed(trial, np.arange(103) % 3)
    cells = np.eye(6)[3 * trial.arm + trial.design.strata]
    for resample in (trial.design.draws, trial.design.splits):
        made = resample(trial.arm, stream(20), 10)
        assert made.weights @ cells == pytest.approx(np.tile(cells.sum(axis=0), (20, 1)))
        held_out = made.weights[:, None] - made.training.reshape(20, 10, -1)
        assert (held_out.sum(axis=1) == made.weights).all()
        assert np.ptp(held_out @ np.eye(2)[trial.arm], axis=1).max() == pytest.approx(made.pick_weights.max(), abs=0.02)
    assert (made.weights == 1).all()


def test_a_tie_goes_to_the_saturated_model():
    ones = np.ones((1, 4))
    assert squared_error_weights(ones, ones, np.full((1, 4, 1), 1e-9)).tolist() == [[1, 0]]
    assert log_loss_weights(ones, np.full((1, 4, 2), 0.3) + np.array([0, 1e-9])).tolist() == [[1, 0]]


def test_the_focused_weight_of_one_sem():
    rng = np.random.default_rng(0)
    plain, gaps = rng.normal(size=(50, 30)), rng.normal(scale=4, size=50)
    difference = rng.uniform(-1, 0.3, (50, 1)) * plain + 0.3 * rng.normal(size=(50, 30))
    expected = -(plain * difference).sum(axis=1) / np.maximum(gaps**2, (difference**2).sum(axis=1))
    found = focused_weights(np.ones((50, 30)), plain, (plain + difference)[:, None], gaps[:, None])
    assert found[:, 1] == pytest.approx(expected.clip(0, 1))


def test_a_lone_candidate_is_the_analysis_of_its_endpoints():
    trial, seed = factor_trial("bccc"), np.random.SeedSequence(1)
    subset = type(trial).of(trial.arm, trial.outcomes[:, [0, 1, 3]], trial.endpoints[:3])
    shared = {
        "estimands": ("risk_ratio",),
        "estimators": ("sem", "bic", "super_learner", "fic"),
        "options": (SuperLearnerOptions(repeats=5),),
    }
    among_all = estimate_effects([trial], Settings(**shared, candidates=(Candidate("some", (1, 3)),)), seed)
    alone = estimate_effects([subset], Settings(**shared), seed)
    assert [row.estimator for row in among_all] == ["saturated", "sem[some]", "bic", "super_learner", "fic"]
    assert [row.estimate for row in among_all] == pytest.approx([row.estimate for row in alone])


@pytest.mark.parametrize("types", ["ccc", "bcc"])
@pytest.mark.slow
def test_the_seed_hardly_moves_the_super_learner(types):
    trial = factor_trial(types, n=250, direct=np.array([0.15, 0, 0]))
    settings = Settings(estimands_for(trial.endpoints[0].family)[:1], ("super_learner",))
    runs = [estimate_effects([trial], settings, np.random.SeedSequence(seed)) for seed in range(30)]
    assert 0.05 < runs[0][1].weight_sem < 0.95  # a weight at its limit could not move
    assert np.std([learner.estimate for _, learner in runs], ddof=1) < 0.05 * runs[0][0].std_error
