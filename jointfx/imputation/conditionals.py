"""Draw one column's missing values given the others: first the model's parameters, then the values.

Every function serves `m` imputations at once. Predictors have the shape (m, rows, predictors), or (1, ...) when they
are the same in all: `known` for the rows where the column was observed, `unknown` for the rest.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator as Rng
from scipy.special import ndtr

from jointfx.imputation.arm_variables import ArmVariable
from jointfx.imputation.probit import fit_ordered_probit

# Below this many residual degrees of freedom, draws of a variance are wild; the column's own variance makes them up.
_LEAST_RESIDUAL_DF = 4.0
# A prior SD of 2 on each probit slope: wide, but it keeps them finite under perfect prediction.
_PROBIT_PRECISION = 0.25


@dataclass(frozen=True, eq=False)
class ImputedValues:
    """A column's imputed values: `latent` itself, or the one of `levels` that it falls in between `thresholds`."""

    latent: np.ndarray  # (m, missing)
    thresholds: np.ndarray | None = None  # (m, levels - 1)
    levels: np.ndarray | None = None

    def values(self, shift: float = 0.0) -> np.ndarray:
        shifted = self.latent + shift
        if self.thresholds is None or self.levels is None:
            return shifted
        return self.levels[(shifted[:, :, None] > self.thresholds[:, None, :]).sum(axis=2)]


def draw_missing(column: ArmVariable, predictors: np.ndarray, m: int, rng: Rng) -> ImputedValues:
    """`predictors` covers all of the arm's rows."""
    known, unknown = predictors[:, ~column.missing], predictors[:, column.missing]
    centre = known.mean(axis=1, keepdims=True)
    draw = _draw_unordered if column.family is None else _draw_ordered if column.family.is_latent else _draw_normal
    return draw(column, known - centre, unknown - centre, m, rng)


def _ridge(known: np.ndarray) -> float:
    """Prior precision of the slopes: next to none with many rows for each predictor, firm with one or fewer."""
    rows, predictors = known.shape[1:]
    return predictors * min(1.0, predictors / rows) / 2


def _draw_normal(column: ArmVariable, known: np.ndarray, unknown: np.ndarray, m: int, rng: Rng) -> ImputedValues:
    """Bayesian linear regression."""
    outcome = column.standardize(column.observed)
    rows, mean = len(outcome), outcome.mean()
    information, directions = np.linalg.eigh(known.mT @ known)
    # A direction that the observed rows say nothing about (a site with no outcome yet) gets one row's worth of prior.
    precision = np.maximum(information + _ridge(known), 1.0)
    slopes = _apply(directions, _apply(directions.mT, (outcome - mean) @ known) / precision)

    squares = np.square(outcome - mean - _apply(known, slopes)).sum(axis=1)
    leverage = information / precision
    df = rows - 1 - (leverage * (2 - leverage)).sum(axis=1)
    prior_df = np.maximum(_LEAST_RESIDUAL_DF - df, 0.0)
    sd = np.sqrt((squares + prior_df) / rng.chisquare(df + prior_df, m))[:, None]

    # The symmetric square root, because eigenvectors alone have no fixed sign.
    noise = _apply(directions.mT, rng.standard_normal((m, known.shape[2])))
    slopes = slopes + sd * _apply(directions, noise / np.sqrt(precision))
    errors = rng.standard_normal((m, 1)) / np.sqrt(rows) + rng.standard_normal((m, unknown.shape[1]))
    return ImputedValues(column.centre + column.scale * (mean + _apply(unknown, slopes) + sd * errors))


def _draw_ordered(column: ArmVariable, known: np.ndarray, unknown: np.ndarray, m: int, rng: Rng) -> ImputedValues:
    """Ordered probit regression, on a latent scale with unit variance within the arm.

    Parameters are drawn by the Bayesian bootstrap, the slopes' prior being centred on a draw from itself. The usual
    normal approximation to the posterior would inflate a rare event's risk.
    """
    levels, (rows, predictors) = column.distinct, known.shape[1:]
    slopes, thresholds = np.zeros((m, predictors)), np.empty((m, 0))
    if len(levels) > 1:
        precision = _PROBIT_PRECISION + _ridge(known)
        prior_mean = rng.standard_normal((m, predictors)) / np.sqrt(precision)
        codes = np.searchsorted(levels, column.observed)
        weights = rng.standard_exponential((m, rows))
        slopes, thresholds = fit_ordered_probit(known, codes, weights, prior_mean, precision)
    fitted, predicted = _apply(known, slopes), _apply(unknown, slopes)

    # An extreme level that only the other arm shows is rare here, not impossible, and a shift must be able to reach it.
    lowest, highest = column.extremes
    if lowest < levels[0]:
        threshold = np.minimum(-_threshold_below_unseen(-fitted, rng), thresholds.min(axis=1, initial=np.inf))
        levels, thresholds = np.append(lowest, levels), np.column_stack([threshold, thresholds])
    if highest > levels[-1]:
        threshold = np.maximum(_threshold_below_unseen(fitted, rng), thresholds.max(axis=1, initial=-np.inf))
        levels, thresholds = np.append(levels, highest), np.column_stack([thresholds, threshold])

    sd = np.sqrt(1 + np.hstack([fitted, predicted]).var(axis=1, keepdims=True))
    return ImputedValues((predicted + rng.standard_normal(predicted.shape)) / sd, thresholds / sd, levels)


def _threshold_below_unseen(fitted: np.ndarray, rng: Rng) -> np.ndarray:
    """The (m,) thresholds above which lies a level that none of these rows had, given half a participant's chance."""
    m, rows = fitted.shape
    chance = rng.beta(1, 2 * rows + 1, m)
    low, high = fitted.min(axis=1) - 8, fitted.max(axis=1) + 8  # bisection, from 8 SDs beyond every row
    while (high - low).max() > 1e-3:
        middle = (low + high) / 2
        too_low = ndtr(fitted - middle[:, None]).mean(axis=1) > chance
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return high


def _draw_unordered(column: ArmVariable, known: np.ndarray, unknown: np.ndarray, m: int, rng: Rng) -> ImputedValues:
    """Linear discriminant analysis, with parameters drawn by the Bayesian bootstrap.

    Its probabilities are those that the joint models imply for a covariate given continuous endpoints, and unlike a
    multinomial regression it stays quick with many sites.
    """
    rows, predictors = known.shape[1:]
    codes = np.searchsorted(column.distinct, column.observed)
    membership = np.eye(len(column.distinct))[codes].T
    weights = rng.standard_exponential((m, rows, 1))
    sizes = membership @ weights
    means = membership @ (weights * known) / sizes
    residuals = known - means[:, codes]
    prior_rows = 1 + _ridge(known)
    scatter = residuals.mT @ (weights * residuals) + prior_rows * np.eye(predictors)
    slopes = np.linalg.solve(scatter / (rows - len(column.distinct) + prior_rows), means.mT)
    log_odds = np.log(sizes.mT) + unknown @ slopes - (means.mT * slopes).sum(axis=1, keepdims=True) / 2
    return ImputedValues(column.distinct[(log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=2)])


def _apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]
