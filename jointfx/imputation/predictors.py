"""What is done to a trial before its endpoints are imputed: covariates are filled in, and skewed predictors tamed."""

from dataclasses import replace

import numpy as np
from scipy import special

from jointfx.core.families import CONTINUOUS
from jointfx.core.trial import Trial, Variable
from jointfx.imputation.arm_variables import variables_of

FEWEST_IN_OWN_LEVEL = 5  # the coefficient of a smaller level would absorb much of what its members say of the effect
NOT_RECORDED = "not recorded"
# A column is far from normal if its normal scores leave more of its variance than the first plus the second over n.
UNEXPLAINED_SHARE, UNEXPLAINED_BY_CHANCE = 0.05, 3.0


def prepared(trial: Trial) -> Trial:
    """Complete, unless an endpoint is missing."""
    return with_normal_scores(with_covariates_filled(trial))


def with_covariates_filled(trial: Trial) -> Trial:
    """A number gets the mean of both arms together, and a category a level of its own (White and Thompson 2005).

    Randomization protects an adjusted estimate only while the covariates are independent of arm. A value imputed
    within arm, or from anything measured later, is not.
    """
    values, covariates = trial.covariate_values.copy(), list(trial.covariates)
    has_primary = ~np.isnan(trial.outcomes[:, 0])
    for place, (covariate, column) in enumerate(zip(trial.covariates, values.T, strict=True)):
        missing = np.isnan(column)
        if not missing.any():
            continue
        if covariate.type == CONTINUOUS.name:
            column[missing] = column[~missing].mean()
        elif np.count_nonzero(missing & has_primary) >= FEWEST_IN_OWN_LEVEL:
            column[missing] = len(covariate.levels)
            covariates[place] = replace(covariate, levels=(*covariate.levels, NOT_RECORDED))
        else:
            column[missing] = np.bincount(column[~missing].astype(int)).argmax()
    return replace(trial, covariate_values=values, covariates=tuple(covariates))


def with_normal_scores(trial: Trial) -> Trial:
    """Each predictor of a missing primary endpoint that is far from normal gets its normal scores beside it.

    A straight line through a long tail extrapolates badly. With both forms, the regression can follow either the
    column or something like its logarithm. Where the column is missing, its scores are imputed as one more variable.
    """
    if not np.isnan(trial.outcomes[:, 0]).any():
        return trial
    added = {}
    for variable, values in variables_of(trial)[1:]:
        if variable.type != CONTINUOUS.name:
            continue
        scores, is_far = np.full(trial.n, np.nan), False
        for arm in (0, 1):
            known = (trial.arm == arm) & ~np.isnan(values)
            scores[known] = _normal_scores(values[known])
            is_far |= _is_far_from_normal(values[known], scores[known])
        if is_far:
            added[Variable(f"normal score of {variable.name}", CONTINUOUS.name)] = scores
    auxiliary_values = np.column_stack([trial.auxiliary_values, *added.values()])
    return replace(trial, auxiliary_values=auxiliary_values, auxiliaries=(*trial.auxiliaries, *added))


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Phi^-1((mid-rank - 1/2) / n)"""
    _, kind, counts = np.unique(values, return_inverse=True, return_counts=True)
    return special.ndtri((counts.cumsum() - counts / 2) / max(len(values), 1))[kind]


def _is_far_from_normal(values: np.ndarray, scores: np.ndarray) -> bool:
    """By Shapiro and Francia's statistic."""
    if len(np.unique(values)) < 3:
        return False
    unexplained = 1 - np.corrcoef(values, scores)[0, 1] ** 2
    return bool(unexplained > UNEXPLAINED_SHARE + UNEXPLAINED_BY_CHANCE / len(values))
