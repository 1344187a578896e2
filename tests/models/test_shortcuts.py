"""The quick ways to fit and predict under many weights, against the plain ones."""

from dataclasses import replace

import numpy as np
import pytest
from trials import best_of_random_starts, factor_trial, run_analysis, stream

from jointfx.core.estimands import ESTIMANDS
from jointfx.core.settings import Settings
from jointfx.core.trial import Variable
from jointfx.endpoints.proportions import LevelOutcome
from jointfx.estimators.guarded.working_models import FirstSem, move, move_each
from jointfx.inference.fitted import FittedTrial
from jointfx.models.layout import EXACT, RESAMPLED
from jointfx.models.regression import Regression
from jointfx.models.sample import Sample
from jointfx.models.sem import Sem
from jointfx.models.trial_models import JointModels, TrialModels

ESTIMAND = {"c": "mean_difference", "b": "risk_difference", "o": "concordance", "t": "hazard_ratio"}


def root_mean_square(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize(("types", "n"), [("bcc", 900), ("cco", 600), ("tcc", 800), ("bbc", 300), ("obo", 250)])
def test_draws_and_folds_are_within_a_hundredth_of_a_standard_error_of_exact_refits(types, n):
    trial = factor_trial(types, n=n, covariates=2, direct=np.array([-0.3, 0, 0]))
    models = TrialModels(trial, Settings((ESTIMAND[types[0]],)))
    joint, resamples = models.joint[0], trial.design.draws(trial.arm, stream(3, 0), 10)
    assert joint.starts == "screened"
    draws = models.fit_draws(resamples.weights)
    folds, std_error = models.fit_folds(resamples.training, draws), 2 / np.sqrt(n) * (2 if types[0] == "c" else 1)
    for quick, weights in ((draws, resamples.weights), (folds, resamples.training)):
        exact = models.fit_draws(weights, EXACT)
        one, other = (joint.sem.regression(fits.batch, fits.sems[0].parameters, 0).effect for fits in (quick, exact))
        assert root_mean_square(one - other) < 0.01 * std_error
        if types[0] in "bo":
            assert root_mean_square(quick.arms[0].distributions - exact.arms[0].distributions) < 0.004 * std_error
    careful = joint.saturated.fit_again(draws.batch, joint.saturated_fit)
    assert draws.saturated[0].log_likelihood == pytest.approx(careful.log_likelihood, abs=0.01)


def test_screening_finds_the_maximum_that_a_full_search_does_among_rivals():
    loadings, direct, second = np.array([0.0, 0.6, 0.5]), np.array([0.75, 0, 0]), np.zeros(3)
    trial = factor_trial("bcc", n=400, loadings=loadings, gamma=0, direct=direct, second=second)
    joint = TrialModels(trial, Settings(("risk_difference",))).joint[0]
    batch = joint.sem.sample.weighted(trial.design.draws(trial.arm, stream(200, 0), 0).weights)
    (screened, saturated), (full, none) = (joint.fit_draws(batch, tolerance) for tolerance in (RESAMPLED, EXACT))
    assert saturated and not none
    assert 0.1 < np.mean(joint.sem.regression(batch, full.parameters, 0).effect > 0.4) < 0.9  # either can be highest
    assert screened.log_likelihood == pytest.approx(full.log_likelihood, abs=1e-3)


def test_an_absorbed_covariate_gives_least_squares_even_when_levels_are_empty():
    trial, rng = factor_trial("ccc", n=300, covariates=1), np.random.default_rng(0)
    site = rng.integers(9, size=300)
    covariates = (Variable("site", "categorical", tuple("abcdefghi")), *trial.covariates)
    sample = Sample.of(replace(trial, covariates=covariates, covariate_values=np.c_[site, trial.covariate_values]))
    assert len(sample.absorbed) == 8
    weights = rng.random((3, 300)) * [site >= 0, site != 4, ~np.isin(site, [0, 8])]
    absorbed, plain = sample.weighted(weights), replace(sample, absorbed=sample.absorbed[:0]).weighted(weights)
    assert (absorbed.usable == plain.usable).all()
    for name in ("totals", "projections", "sds", "correlations"):
        assert getattr(absorbed, name) == pytest.approx(getattr(plain, name), abs=1e-10)


@pytest.mark.parametrize("link", ["probit", "logit"])
def test_predictions_summed_on_a_grid_are_those_summed_row_by_row(link):
    rng, outcome = np.random.default_rng(0), LevelOutcome(Sample.of(factor_trial("occ", n=500, covariates=2)), 0)
    weights = 1.0 * rng.poisson(size=(3, 500))
    weights[1, outcome.sample.codes(0) == 1] = 0
    baseline = rng.normal(size=(3, 3)) * [[1], [1], [25]]  # some rows of the last lie beyond the grid
    regression, tally = (
        Regression(link, baseline, rng.normal(size=3), np.sort(rng.normal(size=(3, 3)))),
        outcome.arm_sums(weights),
    )
    by_row = np.einsum("bn,no,banl->boal", weights, outcome.in_arm, outcome.predict(regression, tally).by_row())
    for is_exact, error in ((True, 1e-9), (False, 1e-3)):
        assert outcome.predict(regression, tally, is_exact).sums(weights) == pytest.approx(by_row, abs=error)


@pytest.mark.parametrize("types", ["bcc", "occ", "bbc", "boc"])
def test_indicators_summed_by_level_give_the_likelihood_of_indicators_written_out(types):
    trial, rng = factor_trial(types, n=300, covariates=1), np.random.default_rng(0)
    site = rng.integers(9, size=300)
    covariates = (*trial.covariates, Variable("site", "categorical", tuple("abcdefghi")))
    sample = Sample.of(replace(trial, covariates=covariates, covariate_values=np.c_[trial.covariate_values, site]))
    weights, found = rng.random((3, 300)) * [site >= 0, site != 4, ~np.isin(site, [0, 8])], []
    for each in (sample, replace(sample, absorbed=sample.absorbed[:0])):
        sem = Sem(each, range(3))
        point = np.random.default_rng(1).uniform(-0.4, 0.4, (3, sem.size))
        point[:, sem.angles : sem.angles + sem.layout.thresholds] = sem.layout.marginal_thresholds()
        values, at = sem.layout.evaluate(sem.objective(), each.weighted(weights), point)
        found.append((len(sem.layout.patterns.indicators), values, at.gradients, at.hessians))
    assert [each[0] for each in found] == [8, 0]
    for by_level, written_out in zip(found[0][1:], found[1][1:], strict=True):
        assert by_level == pytest.approx(written_out, abs=1e-10)


def draws_of(joint, count):
    sample = joint.sem.sample
    return sample.weighted(sample.design.draws(sample.arm, stream(count, 0), 0).weights)


def test_a_rehearsal_spares_the_other_starts_only_where_they_find_nothing():
    clear = JointModels(Sample.of(factor_trial("bbc", n=1200)), range(3), draws=1000)
    assert clear.starts == "one"
    batch = draws_of(clear, 20)
    best = best_of_random_starts(clear.sem, batch, np.random.default_rng(0), RESAMPLED)
    assert clear.fit_draws(batch, RESAMPLED)[0].log_likelihood == pytest.approx(best, abs=1e-3)

    loadings, direct = np.array([0.0, 0.6, 0.5]), np.array([0.75, 0, 0])
    with_rivals = Sample.of(factor_trial("bcc", n=400, loadings=loadings, gamma=0, direct=direct))
    assert JointModels(with_rivals, range(3), draws=1000).starts == "screened"
    with_few_events = Sample.of(factor_trial("bbc", n=1200, risk=0.01))
    assert JointModels(with_few_events, range(3), draws=1000).starts in ("screened", "all")


def test_draws_of_nearly_nested_endpoints_need_the_nested_start_to_reach_the_best_of_random_starts(monkeypatch):
    trial = factor_trial("bbc", n=150, seed=1, covariates=2, loadings=[0.999, 0.99, 0.6])
    joint = JointModels(Sample.of(trial), range(3))
    batch = draws_of(joint, 100)
    best = best_of_random_starts(joint.sem, batch, np.random.default_rng(0), RESAMPLED)
    assert (joint.fit_draws(batch, RESAMPLED)[0].log_likelihood > best - 0.01).all()
    monkeypatch.setattr("jointfx.models.sem.NEARLY_NESTED", 0.0)
    assert (joint.fit_draws(batch, RESAMPLED)[0].log_likelihood < best - 0.01).any()


@pytest.mark.parametrize("types", ["bcc", "bbc", "bbbb"])
def test_a_ratio_is_left_as_a_lower_bound_only_where_that_is_decisive(types):
    direct = np.array([0.9, 0, -0.5, 0])[: len(types)]
    joint = JointModels(Sample.of(factor_trial(types, n=300, covariates=1, direct=direct)), range(len(types)))
    batch = draws_of(joint, 20)
    sems = joint.sem.search(batch, joint.sem_fit.parameters)
    exact = joint.saturated.fit_again(batch, joint.saturated_fit).log_likelihood - sems.log_likelihood
    decisive = np.quantile(exact, 0.15)
    found = joint.log_likelihood_ratios(batch, sems, None, decisive)
    is_bound = np.abs(found - exact) > 0.1
    assert 0 < is_bound.sum() < 20
    assert (decisive < found[is_bound]).all() and (found[is_bound] < exact[is_bound]).all()


def test_the_highest_two_loadings_are_nested_though_a_third_is_high_too():
    trial = factor_trial("bbcc", n=250, seed=12, covariates=2, loadings=[0.999, 0.995, 0.94, 0.6])
    joint = JointModels(Sample.of(trial), range(4))
    batch = draws_of(joint, 40)
    best = best_of_random_starts(joint.sem, batch, np.random.default_rng(0), RESAMPLED)
    assert (joint.fit_draws(batch, RESAMPLED)[0].log_likelihood > best - 0.01).all()


@pytest.mark.parametrize(("loadings", "direct"), [([0.99, 0.97, 0.8], [0.3, 0, 0]), ([0.7, 0.7, 0.7], [1.2, 0, -1.2])])
def test_several_categorical_endpoints_are_not_screened_if_nearly_nested_or_far_from_the_sem(loadings, direct):
    trial = factor_trial("bbb", n=400, loadings=np.array(loadings), direct=np.array(direct))
    assert JointModels(Sample.of(trial), range(3)).starts == "all"


def test_screening_follows_the_trials_own_fit_when_the_expansion_leads_away_from_it():
    direct, second = np.array([[-0.1, -0.2, -0.05, -0.3], [-0.5, -0.4, 0.5, 0.7]])
    trial = factor_trial("bbcc", n=300, loadings=np.full(4, 0.9), direct=direct, second=second)
    joint = JointModels(Sample.of(trial), range(4))
    joint.starts, batch = "screened", draws_of(joint, 30)
    followed = joint.sem.follow(batch, joint.sem_fit.parameters.repeat(30, axis=0))
    assert (joint.fit_draws(batch, RESAMPLED)[0].log_likelihood > followed.log_likelihood - 0.01).all()


@pytest.mark.parametrize("types", ["bbc", "bbbc"])
def test_folds_of_nested_endpoints_are_within_a_fiftieth_of_a_standard_error_of_exact_refits(types):
    loadings = np.array([1, 1, 0.6, 0.5])[: len(types)]
    trial, rarer = (factor_trial(types, 1000, covariates=3, loadings=loadings, risk=risk) for risk in (0.4, 0.39))
    trial.outcomes[:, 1] = rarer.outcomes[:, 0]
    models = TrialModels(trial, Settings(("risk_difference",)))
    resamples = trial.design.draws(trial.arm, stream(4, 0), 10)
    draws = models.fit_draws(resamples.weights)
    assert not models.joint[0].sem.is_smooth(draws.sems[0].parameters).any()
    quick, exact = (models.fit_folds(resamples.training, draws, is_exact) for is_exact in (False, True))
    errors = np.diff(quick.arms[1].distributions - exact.arms[1].distributions, axis=1)
    assert root_mean_square(errors) < 0.02 / np.sqrt(1000)


def imputations_of(trial, count):
    """Each has other values of the primary endpoint in a tenth of the rows."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        outcomes = trial.outcomes.copy()
        outcomes[::10, 0] = rng.permutation(outcomes[::10, 0])
        yield replace(trial, outcomes=outcomes)


def test_a_later_imputation_takes_every_start_if_the_first_one_has_to():
    clear, settings = factor_trial("bbc", n=1200), Settings(("risk_difference",), draws=1000)
    assert [each.joint[0].starts for each in FittedTrial([clear, clear], settings).data_sets] == ["one", "one"]
    first, later = (each.joint[0] for each in FittedTrial([clear, clear], settings).data_sets)
    first.starts = "all"
    assert later.starts in ("screened", "all")


@pytest.mark.parametrize("types", ["bbc", "bbb"])
def test_moved_imputations_reach_the_maxima_of_a_full_search_from_those_of_the_first(types):
    trial = factor_trial(types, n=150, loadings=np.array([0.1, 0.7, 0.6]), gamma=0, direct=np.array([0.7, 0, 0]))
    data_sets = FittedTrial(list(imputations_of(trial, 4)), Settings(("risk_difference",))).data_sets
    estimand, shifts = ESTIMANDS["risk_difference"], np.linspace(-0.2, 0.2, 6)
    guided = np.array([each.estimates for each in move_each(FirstSem(), data_sets, estimand, shifts)])
    searched = np.array([move(FirstSem(), models, estimand, shifts).estimates for models in data_sets])
    assert guided == pytest.approx(searched, abs=1e-4)
    assert np.abs(np.diff(searched[..., 1] - searched[..., 0])).max() > 0.1  # on the way, another maximum takes over


def test_imputations_share_only_what_rests_on_values_that_they_agree_in():
    trial = factor_trial("btc", n=40, covariates=1)
    fields = ("outcomes", 0), ("outcomes", 2), ("companions", 1), ("covariate_values", 0)
    data_sets = [trial, replace(trial)]
    for field, column in fields:
        data_sets.append(replace(trial, **{field: (values := getattr(trial, field).copy())}))
        values[0, column] = 1 - values[0, column]
    fitted = FittedTrial(data_sets, Settings(("risk_difference",)))
    found = fitted.by_subset(lambda models, subset: fitted.data_sets.index(models), [(0,), (1,), (0, 2)])
    assert found == [[0, 0, 2, 0, 0, 5], [0, 0, 0, 0, 4, 5], [0, 0, 2, 3, 0, 5]]


def test_sharing_among_imputations_changes_no_result(monkeypatch):
    trial = factor_trial("bcbc", n=120, covariates=1)
    trial.outcomes[:8, 1] = trial.outcomes[10, 2] = np.nan
    settings = {"estimators": ["saturated", "guarded"], "bootstrap": 0, "missing": {"imputations": 5}}
    shared = run_analysis(trial, **settings)
    monkeypatch.setattr(FittedTrial, "_first_alike", lambda fitted, endpoints: range(len(fitted.data_sets)))
    assert shared["analyses"][0]["imputations"] == 5
    assert shared == run_analysis(trial, **settings)
