"""The saturated estimate's sandwich variance in one complete data set, corrected for a small sample."""

import math
from typing import NamedTuple

import numpy as np

from jointfx.core.estimands import Estimand
from jointfx.models.influence import least_squares_influence
from jointfx.models.trial_models import TrialModels

LEAST_RESIDUAL_SHARE = 0.5  # of the noise in arm's coefficient that must show in the residuals


class RobustVariance(NamedTuple):
    method: str
    variance: float  # NaN if the data leave it open
    degrees_of_freedom: float


def robust_variance(models: TrialModels, estimand: Estimand) -> RobustVariance:
    influence = models.univariate_influences[estimand.name]
    rows = influence.rows[0] if np.isfinite(influence.model_variance[0]) else np.full(models.sample.n, np.nan)
    return _adjusted(models, rows) if models.outcome.has_covariates else _by_arm(models, rows)


def _by_arm(models: TrialModels, rows: np.ndarray) -> RobustVariance:
    """Welch's for means, and Brunner and Munzel's for the concordance: each arm's variance, and Satterthwaite's df."""
    sizes, variances = models.whole.tally.counts[0], rows**2 @ models.outcome.in_arm
    if models.outcome.family.has_risk:  # the binomial variance, Greenwood's, or Lin and Wei's
        return RobustVariance("robust", variances.sum(), math.inf)
    variances *= sizes / (sizes - 1)
    total = variances.sum()
    degrees = total**2 / (variances**2 / (sizes - 1)).sum() if total > 0 else math.nan
    return RobustVariance("satterthwaite" if models.outcome.family.is_latent else "welch", total, degrees)


def _adjusted(models: TrialModels, rows: np.ndarray) -> RobustVariance:
    """Each squared influence is inflated for its row's leverage, with Bell and McCaffrey's degrees of freedom.

    HC2 is unbiased for least squares. Logistic and probit fits overfit more than that allows for, and get HC3.
    """
    basis, whole = models.sample.orthonormal_design, models.whole
    leverage = (basis**2).sum(axis=1)
    # Someone alone at a level of a covariate is fitted exactly, and says nothing of the variance.
    inflation = np.divide(1.0, 1 - leverage, out=np.zeros_like(leverage), where=leverage < 1 - 1e-8)
    if models.outcome.family.is_latent:
        method, terms = "hc3", (rows * inflation) ** 2
    else:  # as other software has it: not centred within arm
        method, terms = (
            "hc2",
            least_squares_influence(models.univariate, whole.batch, whole.univariate)[0] ** 2 * inflation,
        )
    variance = terms.sum() if models.sample.residual_share >= LEAST_RESIDUAL_SHARE else math.nan
    return RobustVariance(method, variance, _bell_mccaffrey(basis, leverage, basis[:, -1] ** 2 * inflation))


def _bell_mccaffrey(basis: np.ndarray, leverage: np.ndarray, weights: np.ndarray) -> float:
    """Satterthwaite's df of sum(weights * residuals^2) under equal variances: tr(WM)^2 / tr(WMWM), M = I - H."""
    trace = weights @ (1 - leverage)
    trace_of_square = weights**2 @ (1 - 2 * leverage) + np.square(basis.T * weights @ basis).sum()
    return trace**2 / trace_of_square if trace_of_square > 0 else math.nan
