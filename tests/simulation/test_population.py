"""Simulated data have the stated distribution, and the truths are those of that distribution."""

import numpy as np
import pytest
from scipy import stats
from simulation.designs import CORRELATION, continuous, population_of

from jointfx.core.errors import InputError
from jointfx.core.estimands import ESTIMANDS
from jointfx.simulation.shapes import HeavyTailed, Skewed

HALF = 200_000
BINARY = {"type": "binary", "risk_control": 0.15, "risk_treated": 0.25}
ORDINAL = {"type": "ordinal", "probabilities": [0.5, 0.3, 0.2], "effect": 0.3}


def arms_of(population):
    trial = population.draw_trial(HALF, HALF, np.random.default_rng(1))
    return trial.outcomes[trial.arm == 0], trial.outcomes[trial.arm == 1]


@pytest.mark.parametrize("errors", [{}, {"skewness": 2}, {"skewness": -1.5}, {"t_df": 6}])
def test_continuous_endpoints_have_the_stated_moments(errors):
    primary = continuous(5, mean_control=50, sd=20, **errors)
    population = population_of(primary=primary, secondary=[continuous(0.35, **errors), continuous(0.3)])
    control, treated = arms_of(population)
    sds = np.array([20, 1, 1])
    assert control.mean(axis=0) / sds == pytest.approx([2.5, 0, 0], abs=0.008)
    assert treated.mean(axis=0) / sds == pytest.approx([2.75, 0.35, 0.3], abs=0.008)
    for arm in (control, treated):
        assert arm.std(axis=0) == pytest.approx(sds, rel=0.012)
        assert np.corrcoef(arm.T) == pytest.approx(np.array(CORRELATION), abs=0.007)
    assert true_value("mean_difference", population.margins[0]) == 5


def true_value(estimand, margin):
    return margin.true_value(ESTIMANDS[estimand])


def test_shapes_are_the_named_distributions():
    normal = np.linspace(-5, 5, 21)
    assert HeavyTailed(5)(normal) == pytest.approx(stats.t(5).ppf(stats.norm.cdf(normal)) / stats.t(5).std(), abs=1e-7)
    lognormal = stats.lognorm(0.5)
    expected = (np.exp(0.5 * normal) - lognormal.mean()) / lognormal.std()
    skewness = float(lognormal.stats("s"))
    assert Skewed(skewness)(normal) == pytest.approx(expected)
    assert Skewed(-skewness)(-normal) == pytest.approx(-expected)


def test_lognormal_correlation_matches_its_closed_form():
    skewed = {"skewness": float(stats.lognorm(1).stats("s"))}
    population = population_of(primary=continuous(0, **skewed), secondary=[continuous(0, **skewed), continuous(0)])
    assert population.normal_correlation[0][1] == pytest.approx(np.log1p(0.35 * np.expm1(1)), abs=1e-9)
    assert population.normal_correlation[0][2] == pytest.approx(0.30 * np.sqrt(np.expm1(1)), abs=1e-9)


def test_a_correlation_that_skewed_errors_cannot_have_is_refused():
    skewed = continuous(0, skewness=10)
    with pytest.raises(InputError, match=r'"opposed".*cannot be given these correlations'):
        population_of(name="opposed", primary=skewed, secondary=[skewed] * 2, correlation=None, loadings=[0.8, -0.8, 0])


def test_categorical_endpoints_have_the_stated_shares_and_latent_correlation():
    control, treated = arms_of(population_of(primary=BINARY, secondary=[ORDINAL, continuous(0.3)]))
    assert [control[:, 0].mean(), treated[:, 0].mean()] == pytest.approx([0.15, 0.25], abs=0.003)
    assert np.bincount(control[:, 1].astype(int)) / HALF == pytest.approx([0.5, 0.3, 0.2], abs=0.003)
    assert np.mean(treated[:, 1] == 0) == pytest.approx(stats.norm.cdf(-0.3), abs=0.003)
    biserial = np.cov(control[:, 0], control[:, 2])[0, 1] / stats.norm.pdf(stats.norm.ppf(0.15))
    assert biserial == pytest.approx(0.30, abs=0.01)


def test_truths_of_a_binary_endpoint():
    primary = population_of(primary=BINARY).margins[0]
    assert true_value("risk_difference", primary) == 0.1
    assert true_value("risk_ratio", primary) == pytest.approx(5 / 3)
    assert true_value("odds_ratio", primary) == pytest.approx(17 / 9)
    assert true_value("probit_coefficient", primary) == pytest.approx(stats.norm.ppf(0.25) - stats.norm.ppf(0.15))


def test_true_concordance_is_the_mann_whitney_probability():
    population = population_of(primary=ORDINAL)
    control, treated = arms_of(population)
    observed = stats.mannwhitneyu(treated[:, 0], control[:, 0]).statistic / HALF**2
    assert true_value("concordance", population.margins[0]) == pytest.approx(observed, abs=0.003)


def test_no_effect_is_exactly_null():
    binary = population_of(primary=BINARY | {"risk_treated": "0.1 + 0.05"}).margins[0]
    assert [true_value(name, binary) for name in ("risk_difference", "risk_ratio", "odds_ratio")] == [0, 1, 1]
    assert true_value("concordance", population_of(primary=ORDINAL | {"effect": 0}).margins[0]) == 0.5


def test_loadings_and_gamma_stand_for_effects_and_correlation():
    population = population_of(
        primary=continuous(sd=4),
        secondary=[continuous(), continuous(0)],
        correlation=None,
        loadings=[0.5, 0.7, 0.6],
        gamma=0.5,
    )
    assert np.array(population.correlation) == pytest.approx(np.array(CORRELATION))
    assert [margin.effect for margin in population.margins] == pytest.approx([0.25, 0.35, 0])
    assert true_value("mean_difference", population.margins[0]) == 1


def test_missingness_has_the_stated_share_arm_and_odds_ratio():
    causes = [
        {"share": 0.25, "arm": "treated", "depends_on": "secondary_1", "odds_ratio": 3},
        {"share": 0.1, "endpoint": "secondary_2"},
    ]
    control, treated = arms_of(population_of(secondary=[BINARY, continuous(0.3)], missingness=causes))
    assert np.isnan(control).mean(axis=0) == pytest.approx([0, 0, 0.1], abs=0.003)
    assert np.isnan(treated).mean(axis=0) == pytest.approx([0.25, 0, 0.1], abs=0.003)
    without, with_event = (np.isnan(treated[treated[:, 1] == level, 0]).mean() for level in (0, 1))
    assert with_event / (1 - with_event) / (without / (1 - without)) == pytest.approx(3, rel=0.04)
