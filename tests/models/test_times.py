"""Times to an event in the joint models: the likelihood, what the SEM implies, and what may not matter."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special, stats
from trials import censored_in, factor_trial

from jointfx.core.estimands import ESTIMANDS
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial, Variable
from jointfx.endpoints.survival.curves import KaplanMeier
from jointfx.endpoints.survival.timeline import Timeline
from jointfx.estimators.averages.super_learner import SuperLearnerOptions
from jointfx.estimators.effects import estimate_effects
from jointfx.imputation import impute
from jointfx.models.trial_models import TrialModels

ALL = ("hazard_ratio", "risk_difference", "risk_ratio", "rmst_difference")
EVERY = ("saturated", "guarded", "sem", "bic", "super_learner", "fic")


def analysed(trial, estimands=ALL, estimators=EVERY, **settings):
    rows = estimate_effects(
        [trial],
        Settings(estimands, estimators, options=(SuperLearnerOptions(repeats=3),), **settings),
        np.random.SeedSequence(0),
    )
    return {(row.estimand, row.estimator): row for row in rows}


def slow_log_likelihood(x, trial, codes, place):
    """The SEM as the paper writes it, with the factor integrated out by quadrature."""
    gamma, loadings, intercepts, log_sds, gaps = np.split(x, [1, 4, 7, 9])
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    means = intercepts[:, None, None] + loadings[:, None, None] * (gamma * trial.arm[:, None] + nodes)
    others = [j for j in range(3) if j != place]
    density = stats.norm.pdf(trial.outcomes.T[others, :, None], means[others], np.exp(log_sds)[:, None, None]).prod(
        axis=0
    )
    cuts = np.concatenate([[-np.inf, 0], np.exp(gaps).cumsum(), [np.inf]])
    lower, upper = np.where(censored_in(trial)[:, place], -np.inf, cuts[codes]), cuts[codes + 1]
    chance = special.ndtr(upper[:, None] - means[place]) - special.ndtr(lower[:, None] - means[place])
    return np.log(density * chance @ weights / weights.sum()).sum()


@pytest.mark.parametrize("types", ["tcc", "cct"])
def test_the_maximum_is_that_of_a_slow_implementation(types):
    trial, place = factor_trial(types, n=70), types.index("t")
    models = TrialModels(trial, Settings(("hazard_ratio" if place == 0 else "mean_difference",)))
    codes = models.sample.codes(place)
    start = np.concatenate(
        [[0.3, 1, 1, 1], np.where(np.arange(3) == place, 0, 3), [0.3, 0.3], [-1] * (codes.max() - 1)]
    )
    best = optimize.minimize(lambda x: -slow_log_likelihood(x, trial, codes, place), start, options={"gtol": 1e-4})
    assert censored_in(trial)[:, place].any()
    assert models.joint[0].sem_fit.log_likelihood[0] == pytest.approx(-best.fun, abs=1e-5)
    assert models.joint[0].sem.n_parameters == len(start)
    gamma, loading = best.x[0], best.x[1]
    effect = gamma * loading / (np.sqrt(1 + loading**2) if place == 0 else 1)
    sem = models.joint[0].sem
    assert sem.regression(sem.sample.original, models.joint[0].sem_fit.parameters, 0).effect[0] == pytest.approx(
        effect, abs=1e-4
    )


def test_the_censored_are_credited_so_that_the_life_table_is_kaplan_meiers():
    """With a spike of censoring, and few stretches."""
    rng = np.random.default_rng(0)
    times, limits = rng.exponential(size=300), np.where(rng.random(300) < 0.3, 0.4, rng.uniform(0, 2, 300))
    timeline = Timeline.of(np.minimum(times, limits), times > limits, None)
    credited = len(timeline.cuts) - timeline.codes
    outlasted = np.where(timeline.censored, np.searchsorted(timeline.cuts, timeline.times, "right"), credited)

    def error(stretch):
        events = np.bincount(stretch[~timeline.censored])
        at_risk = events + [np.count_nonzero(stretch > k) for k in range(len(events))]
        return np.abs(np.cumprod(1 - events / at_risk) - timeline.pooled.survival(timeline.cuts)).max()

    assert error(credited) < error(outlasted) / 10


@pytest.mark.parametrize(("types", "covariates"), [("tcc", 0), ("tcc", 1), ("cct", 0)])
def test_an_increasing_transformation_of_time_changes_nothing(types, covariates):
    trial, place = factor_trial(types, n=120, covariates=covariates), types.index("t")
    outcomes, endpoints = trial.outcomes.copy(), list(trial.endpoints)
    outcomes[:, place] = 1e3 * np.log1p(outcomes[:, place] ** 3)
    endpoints[place] = replace(endpoints[place], horizon=1e3 * np.log1p(endpoints[place].horizon ** 3))
    estimands = ALL[:3] if place == 0 else ("mean_difference",)
    before = analysed(trial, estimands, draws=5)
    after = analysed(replace(trial, outcomes=outcomes, endpoints=tuple(endpoints)), estimands, draws=5)
    assert all(row.estimate is not None and row.conf_low < row.conf_high for row in before.values())
    assert after == before


@pytest.mark.slow
def test_the_sem_is_unbiased_on_a_scale_far_from_log_normal():
    """Half of 20,000 times are censored, and their distribution has two humps."""
    rng, loadings, horizon = np.random.default_rng(3), np.array([0.6, 0.8, 0.7]), 5.0
    knots, time_at = np.array([-9, -1, -0.3, 0.2, 1, 9]), np.array([40, 9, 7.5, 1.5, 1, 0])

    def simulated(n):
        arm = np.arange(n) % 2
        latent = np.outer(rng.normal(size=n) - 0.6 * arm, loadings) + np.sqrt(1 - loadings**2) * rng.normal(size=(n, 3))
        times, limits = np.interp(latent[:, 0], knots, time_at), rng.uniform(0, 12, n)
        latent[:, 0], censored = np.minimum(times, limits), np.outer(times > limits, [True, False, False])
        endpoints = (
            Variable("t", "time_to_event", horizon=horizon),
            Variable("a", "continuous"),
            Variable("b", "continuous"),
        )
        return Trial.of(arm, latent, endpoints, companions=censored)

    trial, grid = simulated(20_000), np.linspace(0, horizon, 5001)
    survival = special.ndtr(np.interp(grid, time_at[::-1], knots[::-1]) + np.array([[0], [0.36]]))
    risks = 1 - survival[:, -1]
    truths = {"risk_difference": np.diff(risks)[0], "rmst_difference": np.diff(np.trapezoid(survival, grid))[0]}
    large = analysed(simulated(400_000).primary_alone(), ALL[:1], ("saturated",))
    truths["hazard_ratio"] = large["hazard_ratio", "saturated"].estimate
    rows = analysed(trial, estimators=("sem",))
    assert 0.45 < censored_in(trial)[:, 0].mean() < 0.55
    for name, truth in truths.items():
        row = rows[name, "sem"]
        assert abs(np.log(row.estimate / truth) if "ratio" in name else row.estimate - truth) < 2.5 * row.std_error, (
            name
        )
        assert row.std_error < 0.8 * rows[name, "saturated"].std_error
    assert [row.mean_control, row.mean_treated] == pytest.approx(risks, abs=0.01)


def test_an_arm_without_events_has_ratios_of_zero_with_score_intervals():
    trial = factor_trial("tcc", n=80, gamma=-0.8)
    trial.companions[trial.arm == 1, 0] = True
    rows, times, censored = analysed(trial, draws=40), trial.outcomes[:, 0], censored_in(trial)[:, 0]
    log_rank = stats.logrank(
        *(stats.CensoredData.right_censored(times[own], censored[own]) for own in (trial.arm == 0, trial.arm == 1))
    )
    for name in ("saturated", "guarded"):
        for row in (rows["hazard_ratio", name], rows["risk_ratio", name]):
            assert row.estimate == row.conf_low == 0 < row.conf_high < 0.5
        assert rows["hazard_ratio", name].p_value == pytest.approx(log_rank.pvalue)
    control = KaplanMeier.of(times[trial.arm == 0], censored[trial.arm == 0])
    assert rows["risk_difference", "saturated"].estimate == pytest.approx(
        control.survival(trial.endpoints[0].horizon) - 1
    )
    assert all(rows["risk_difference", name].estimate < -0.5 for name in EVERY)
    assert all(rows["risk_difference", name].conf_high < 0 for name in ("saturated", "guarded", "sem", "bic"))


def test_times_that_all_end_in_an_event_and_take_three_values():
    trial = factor_trial("tcc", n=1500)
    trial.outcomes[:, 0], trial.companions[:] = np.searchsorted([0.5, 1.5], trial.outcomes[:, 0]), False
    rows = analysed(trial, estimators=("guarded", "sem"))
    for name in ("risk_difference", "rmst_difference"):
        assert (
            abs(rows[name, "sem"].estimate - rows[name, "saturated"].estimate) < 2 * rows[name, "saturated"].std_error
        )
    means = [np.minimum(trial.outcomes[trial.arm == arm, 0], trial.endpoints[0].horizon).mean() for arm in (0, 1)]
    assert rows["rmst_difference", "saturated"].estimate == pytest.approx(means[1] - means[0])


@pytest.mark.parametrize("estimand", ALL[:2])
def test_super_learner_follows_the_sem_only_where_it_is_right(estimand):
    trials = [
        factor_trial("tcc", n=1000, seed=seed, direct=np.array([direct, 0, 0]))
        for direct in (0.0, -0.6)
        for seed in range(3)
    ]
    weights = [
        analysed(trial, (estimand,), ("super_learner",))[estimand, "super_learner"].weight_sem for trial in trials
    ]
    assert np.mean(weights[:3]) > 0.5 > 0.15 > max(weights[3:])


def test_pseudo_values_are_the_jackknifes():
    trial = factor_trial("tcc", n=200)
    models = TrialModels(trial, Settings(ALL))
    whole, sizes = models.original, np.bincount(trial.arm)[trial.arm]
    batch = models.sample.weighted(1 - np.eye(200))
    without = models.univariate.fit(batch, models.outcome.arm_sums(batch.weights), 0.0, False).arms
    for estimand in (ESTIMANDS["risk_difference"], ESTIMANDS["rmst_difference"]):
        with_all = estimand.by_arm(whole.arms[0])[0, trial.arm]
        jackknife = sizes * with_all - (sizes - 1) * estimand.by_arm(without)[np.arange(200), trial.arm]
        found = models.univariate.pseudo_values(whole.batch, whole.arm_sums, whole.univariate, estimand.name)[0]
        assert found == pytest.approx(jackknife, abs=0.02)


def test_a_secondary_endpoint_is_imputed_from_the_event_and_its_time():
    trial = factor_trial("tcc", n=4000, loadings=[0.9, 0.9, 0.1])
    full = trial.outcomes[:, 1].copy()
    missing = np.random.default_rng(0).random(4000) < np.where(censored_in(trial)[:, 0], 0.1, 0.6)
    trial.outcomes[missing, 1] = np.nan
    imputed = np.mean([each.outcomes[:, 1] for each in impute(trial, 5, np.random.SeedSequence(0))], axis=0)
    assert full.mean() - np.nanmean(trial.outcomes[:, 1]) > 0.25
    assert imputed.mean() == pytest.approx(full.mean(), abs=0.04)
    early = missing & (trial.outcomes[:, 0] < 0.5) & ~censored_in(trial)[:, 0]
    assert imputed[early].mean() == pytest.approx(full[early].mean(), abs=0.2)
