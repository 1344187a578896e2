"""The saturated estimate's sandwich variance in one complete data set, corrected for a small sample."""

import math
from typing import NamedTuple

import numpy as np

from jointfx.core.estimands import Estimand
from jointfx.inference.cluster_robust import cr2, inflated, inverse_share, satterthwaite
from jointfx.models.influence import least_squares_influence
from jointfx.models.sample import Sample
from jointfx.models.trial_models import TrialModels

LEAST_RESIDUAL_SHARE = 0.5  # of the noise in arm's coefficient that must show in the residuals


class RobustVariance(NamedTuple):
    method: str
    variance: float  # NaN if the data leave it open
    degrees_of_freedom: float


def robust_variance(models: TrialModels, estimand: Estimand) -> RobustVariance:
    sample = models.sample
    if sample.clusters is None:
        return unclustered_variance(models, estimand)
    if not models.outcome.family.is_latent:
        variance, degrees = cr2(sample, sample.clusters)
    else:  # with covariates, a row's own leverage counts once more, as it does in HC3
        once_more = np.sqrt(_inflation(sample)) if models.outcome.has_covariates else 1.0
        variance, degrees = inflated(sample, sample.clusters, _influence(models, estimand) * once_more)
    return RobustVariance("cr2", variance if sample.residual_share >= LEAST_RESIDUAL_SHARE else math.nan, degrees)


def unclustered_variance(models: TrialModels, estimand: Estimand) -> RobustVariance:
    rows = _influence(models, estimand)
    if not models.outcome.has_covariates:
        return _by_arm(models, rows)
    return _augmented(models.sample, rows) if models.outcome.family.is_censored else _adjusted(models, rows)


def _influence(models: TrialModels, estimand: Estimand) -> np.ndarray:
    influence = models.univariate_influences[estimand.name]
    return influence.rows[0] if np.isfinite(influence.model_variance[0]) else np.full(models.sample.n, np.nan)


def _inflation(sample: Sample) -> np.ndarray:
    """1 / (1 - leverage)"""
    return inverse_share(1 - (sample.orthonormal_design**2).sum(axis=1))


def _by_arm(models: TrialModels, rows: np.ndarray) -> RobustVariance:
    """Welch's for means, and Brunner and Munzel's for the concordance: each arm's variance, and Satterthwaite's df."""
    sizes, variances = models.whole.tally.counts[0], rows**2 @ models.outcome.in_arm
    if models.outcome.family.has_event:  # the binomial variance
        return RobustVariance("robust", variances.sum(), math.inf)
    if not models.outcome.family.is_censored:  # Greenwood's, and Lin and Wei's, stay as other software has them
        variances *= sizes / (sizes - 1)
    total = variances.sum()
    degrees = total**2 / (variances**2 / (sizes - 1)).sum() if total > 0 else math.nan
    if models.outcome.family.is_censored:
        return RobustVariance("robust", total, degrees)
    return RobustVariance("satterthwaite" if models.outcome.family.is_latent else "welch", total, degrees)


def _adjusted(models: TrialModels, rows: np.ndarray) -> RobustVariance:
    """Each squared influence is inflated for its row's leverage, with Bell and McCaffrey's degrees of freedom.

    HC2 is unbiased for least squares. Logistic and probit fits overfit more than that allows for, and get HC3.
    """
    basis, whole = models.sample.orthonormal_design, models.whole
    inflation = _inflation(models.sample)
    if models.outcome.family.is_latent:
        method, terms = "hc3", (rows * inflation) ** 2
    else:  # as other software has it: not centred within arm
        method, terms = (
            "hc2",
            least_squares_influence(models.univariate, whole.batch, whole.univariate)[0] ** 2 * inflation,
        )
    variance = terms.sum() if models.sample.residual_share >= LEAST_RESIDUAL_SHARE else math.nan
    return RobustVariance(method, variance, satterthwaite(basis, basis[:, -1] * np.sqrt(inflation)))


def _augmented(sample: Sample, rows: np.ndarray) -> RobustVariance:
    """The same where each arm has a regression of its own, and so its own leverages."""
    covariates = sample.columns[: sample.leading].T
    by_arm = np.hstack([covariates * (sample.arm == arm)[:, None] for arm in (0, 1)])
    axes, roots, directions = np.linalg.svd(by_arm, full_matrices=False)
    kept = roots > 1e-7 * roots[0]
    basis, means = axes[:, kept], covariates.mean(axis=0)
    inflation = inverse_share(1 - (basis**2).sum(axis=1))
    weights = basis @ (directions[kept] @ np.concatenate([-means, means]) / roots[kept])
    # An influence takes each row to have the weight 1 / n of its arm. Imbalanced covariates make the weights uneven.
    terms = (rows * weights * np.bincount(sample.arm)[sample.arm]) ** 2 * inflation
    variance = terms.sum() if sample.residual_share >= LEAST_RESIDUAL_SHARE else math.nan
    return RobustVariance("hc2", variance, satterthwaite(basis, weights * np.sqrt(inflation)))
