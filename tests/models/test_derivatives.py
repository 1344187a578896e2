"""Analytic derivatives against finite differences."""

import numpy as np
import pytest
from trials import factor_trial

from jointfx.endpoints.proportions import OrderedRegression
from jointfx.models.sample import Sample
from jointfx.models.saturated import saturated_model
from jointfx.models.sem import Sem

STEP = 1e-5


def assert_derivatives(layout, objective, point, with_hessian=True):
    weights = np.random.default_rng(0).poisson(1.0, layout.sample.n).astype(float)
    points = np.vstack([point, point + STEP * np.eye(len(point)), point - STEP * np.eye(len(point))])
    values, evaluation = layout.evaluate(objective, layout.sample.weighted(np.tile(weights, (len(points), 1))), points)
    ahead, behind = slice(1, 1 + len(point)), slice(1 + len(point), None)
    np.testing.assert_allclose(evaluation.gradients[0], (values[ahead] - values[behind]) / (2 * STEP), atol=1e-6)
    if with_hessian:
        differences = (evaluation.gradients[ahead] - evaluation.gradients[behind]) / (2 * STEP)
        np.testing.assert_allclose(evaluation.hessians[0], differences, atol=1e-5)


def near(point):
    return point + np.random.default_rng(1).uniform(-0.1, 0.1, len(point))


@pytest.mark.parametrize(
    "types", ["ccc", "ccccc", "bcc", "coc", "boc", "ooc", "bob", "cbobc", "bbob", "bbbb", "boob", "bobbb", "tcc", "cct"]
)
@pytest.mark.parametrize("covariates", [0, 2])
@pytest.mark.parametrize("on_boundary", [False, True])
def test_sem(types, covariates, on_boundary):
    sem = Sem(Sample.of(factor_trial(types, n=120, covariates=covariates)), range(len(types)))
    point = near(sem.fit_original().parameters[0])
    if on_boundary:
        point[1] = np.pi / 2 - 0.05 * (types.count("c") == 0)
    assert_derivatives(sem.layout, sem.objective(), point)


def test_sem_with_a_time_among_two_categorical_endpoints():
    sem = Sem(Sample.of(factor_trial("bct", n=120, covariates=2)), range(3))
    assert_derivatives(sem.layout, sem.objective(), near(sem.fit_original().parameters[0]))


@pytest.mark.parametrize("types", ["bcc", "occ", "boc", "bobc", "bbob", "bbbb", "bbbob", "bbbbb", "tcc", "btc", "oot"])
def test_saturated(types):
    saturated = saturated_model(Sample.of(factor_trial(types, n=80, covariates=1)), range(len(types)))
    point = near(saturated.fit_original().fits.parameters[0])
    objective = saturated.lattice_objective(0, steepest=0.5) if saturated.count > 4 else saturated.objective()
    assert_derivatives(saturated.layout, objective, point, with_hessian=not objective.secant)


def test_logistic_regression():
    plain = OrderedRegression(Sample.of(factor_trial("bcc", covariates=2)), 0, "logit")
    assert_derivatives(plain.layout, plain.objective(), np.array([0.4, -0.3, 0.2, 0.5]))


@pytest.mark.parametrize(
    "angles", [(0.3, 0.5, 0.6), (-0.9, 0.5, 0.6), (0.1, 1.1, 1.2)], ids=["factor", "none", "steep"]
)
def test_three_ordinal_endpoints_with_or_without_a_common_factor(angles):
    saturated = saturated_model(Sample.of(factor_trial("ooo", n=60, loadings=[0.8, 0.8, 0.8])), range(3))
    point = saturated.fit_original().fits.parameters[0]
    point[saturated.associations] = angles
    assert_derivatives(saturated.layout, saturated.objective(), point)
