"""Draw one column's missing values given the others: first the model's parameters, then the values.

Every function serves `m` imputations at once. Predictors have the shape (m, rows, predictors), or (1, ...) when they
are the same in all: `known` for the rows where the column was observed, `unknown` for the rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from jointfx.imputation.columns import Column
from jointfx.imputation.probit import fit_ordered_probit

# Below this many residual degrees of freedom, draws of a variance are wild; the column's own variance makes them up.
_LEAST_RESIDUAL_DF = 4.0
# A prior SD of 2 on each probit slope: wide, but it keeps them finite under perfect prediction.
_PROBIT_PRECISION = 0.25


@dataclass(frozen=True, eq=False)
class Draws:
    """A column's imputed values: `latent` itself, or the one of `levels` that it falls in between `cuts`."""

    latent: np.ndarray  # (m, missing)
    cuts: np.ndarray | None = None  # (m, levels - 1)
    levels: np.ndarray | None = None

    def values(self, shift: float = 0.0) -> np.ndarray:
        shifted = self.latent + shift
        if self.cuts is None or self.levels is None:
            return shifted
        return self.levels[(shifted[:, :, None] > self.cuts[:, None, :]).sum(axis=2)]


def draw_missing(column: Column, predictors: np.ndarray, m: int, rng: np.random.Generator) -> Draws:
    """`predictors` covers all of the arm's rows."""
    known, unknown = predictors[:, ~column.missing], predictors[:, column.missing]
    center = known.mean(axis=1, keepdims=True)
    draw = {"continuous": _draw_normal, "categorical": _draw_unordered}.get(column.variable.type, _draw_ordered)
    return draw(column, known - center, unknown - center, m, rng)


def _ridge(known: np.ndarray) -> float:
    """Prior precision of the slopes: next to none with many rows for each predictor, firm with one or fewer."""
    rows, predictors = known.shape[1:]
    return predictors * min(1.0, predictors / rows) / 2


def _draw_normal(column: Column, known: np.ndarray, unknown: np.ndarray, m: int, rng: np.random.Generator) -> Draws:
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
    return Draws(column.center + column.scale * (mean + _apply(unknown, slopes) + sd * errors))


def _draw_ordered(column: Column, known: np.ndarray, unknown: np.ndarray, m: int, rng: np.random.Generator) -> Draws:
    """Ordered probit regression, on a latent scale with unit variance within the arm.

    Parameters are drawn by the Bayesian bootstrap, the slopes' prior being centred on a draw from itself. The usual
    normal approximation to the posterior would inflate a rare event's risk.
    """
    levels, (rows, predictors) = column.distinct, known.shape[1:]
    slopes, cuts = np.zeros((m, predictors)), np.empty((m, 0))
    if len(levels) > 1:
        precision = _PROBIT_PRECISION + _ridge(known)
        prior_mean = rng.standard_normal((m, predictors)) / np.sqrt(precision)
        codes = np.searchsorted(levels, column.observed)
        slopes, cuts = fit_ordered_probit(known, codes, rng.standard_exponential((m, rows)), prior_mean, precision)
    fitted, predicted = _apply(known, slopes), _apply(unknown, slopes)

    # An extreme level that only the other arm shows is rare here, not impossible, and a shift must be able to reach it.
    lowest, highest = column.extremes
    if lowest < levels[0]:
        cut = np.minimum(-_cut_below_unseen(-fitted, rng), cuts.min(axis=1, initial=np.inf))
        levels, cuts = np.append(lowest, levels), np.column_stack([cut, cuts])
    if highest > levels[-1]:
        cut = np.maximum(_cut_below_unseen(fitted, rng), cuts.max(axis=1, initial=-np.inf))
        levels, cuts = np.append(levels, highest), np.column_stack([cuts, cut])

    sd = np.sqrt(1 + np.hstack([fitted, predicted]).var(axis=1, keepdims=True))
    return Draws((predicted + rng.standard_normal(predicted.shape)) / sd, cuts / sd, levels)


def _cut_below_unseen(fitted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The (m,) cuts above which lies a level that none of these rows had, given half a participant's chance."""
    m, rows = fitted.shape
    chance = rng.beta(1, 2 * rows + 1, m)
    low, high = fitted.min(axis=1) - 8, fitted.max(axis=1) + 8
    while (high - low).max() > 1e-3:
        middle = (low + high) / 2
        too_low = ndtr(fitted - middle[:, None]).mean(axis=1) > chance
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return high


def _draw_unordered(column: Column, known: np.ndarray, unknown: np.ndarray, m: int, rng: np.random.Generator) -> Draws:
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
    return Draws(column.distinct[(log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=2)])


def _apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]
