"""Ordered probit regression with a normal prior on the slopes, for a batch of row weights.

    log posterior = sum of weights * log(Phi(upper) - Phi(lower)) - prior_precision * |slopes - prior_mean|^2 / 2
    lower, upper = the thresholds below and above the row's level - predictors @ slopes

`models.kernels.one_categorical` has this likelihood too, but no prior, and one table of predictors for a whole batch.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri

_MOST_EVALUATIONS = 100
# Newton's method stops once its next step is under a third of a posterior SD, and takes that step.
_SMALL_DECREMENT = 0.1
_FAR = 1e6  # stands for the infinite outer thresholds, so that a limit times its density is 0 and not NaN
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


def fit_ordered_probit(
    predictors: np.ndarray, codes: np.ndarray, weights: np.ndarray, prior_mean: np.ndarray, prior_precision: float
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mode: (m, p) slopes and (m, levels - 1) ascending thresholds.

    `predictors` is (m or 1, n, p), `weights` (m, n) and `prior_mean` (m, p). The (n,) `codes` hold every level from 0
    up. The log posterior is strictly concave, so Newton's method with step halving finds its one maximum.
    """
    membership = np.eye(codes.max() + 1)[codes]
    posterior = _Posterior(predictors, codes, membership, weights, prior_mean, prior_precision)
    below = np.cumsum(weights @ membership, axis=1)
    best = np.hstack([np.zeros_like(prior_mean), ndtri(below[:, :-1] / below[:, -1:])])
    best_value, step, decrement = posterior.newton_step(best)
    for _ in range(_MOST_EVALUATIONS):
        if decrement.max() < _SMALL_DECREMENT:
            break
        value, next_step, next_decrement = posterior.newton_step(best + step)
        better = value >= best_value
        best[better] += step[better]
        step /= 2
        best_value[better], step[better], decrement[better] = value[better], next_step[better], next_decrement[better]
    slopes, thresholds = np.hsplit(best + step, [prior_mean.shape[1]])
    return slopes, np.sort(thresholds, axis=1)


@dataclass(frozen=True, eq=False)
class _Posterior:
    predictors: np.ndarray
    codes: np.ndarray
    membership: np.ndarray  # (n, levels) indicators
    weights: np.ndarray
    prior_mean: np.ndarray
    prior_precision: float

    def newton_step(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log posterior at (m, p + levels - 1) parameters, Newton's step from there, and its decrement."""
        with np.errstate(all="ignore"):  # a step that crosses two thresholds gives NaN, and is turned down
            value, gradient, information = self._derivatives(parameters)
        valid = np.isfinite(value) & np.isfinite(information).all(axis=(1, 2))
        identity = np.eye(parameters.shape[1])
        value[~valid], gradient[~valid], information[~valid] = -np.inf, 0.0, identity
        # A threshold in a wide gap between perfectly separated levels carries no information.
        step = np.linalg.solve(information + 1e-8 * identity, gradient[:, :, None])[:, :, 0]
        return value, step, (step * gradient).sum(axis=1)

    def _derivatives(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x, weights, (m, p) = self.predictors, self.weights, self.prior_mean.shape
        slopes, thresholds = parameters[:, :p], parameters[:, p:]
        limits = np.hstack([np.full((m, 1), -_FAR), thresholds, np.full((m, 1), _FAR)])
        linear_predictor = (x @ slopes[:, :, None])[:, :, 0]
        lower, upper = limits[:, self.codes] - linear_predictor, limits[:, self.codes + 1] - linear_predictor
        log_probability = _log_normal_interval(lower, upper)
        at_lower, at_upper = (np.exp(-(z**2) / 2 - _LOG_ROOT_TWO_PI - log_probability) for z in (lower, upper))
        from_prior = slopes - self.prior_mean
        value = (weights * log_probability).sum(axis=1) - self.prior_precision * np.square(from_prior).sum(axis=1) / 2

        below, above = self.membership[:, :-1], self.membership[:, 1:]
        weighted_lower, weighted_upper = weights * at_lower, weights * at_upper
        by_slope = ((weighted_lower - weighted_upper)[:, None, :] @ x)[:, 0] - self.prior_precision * from_prior
        gradient = np.hstack([by_slope, weighted_upper @ below - weighted_lower @ above])

        cross = weighted_lower * at_upper
        lower_lower, upper_upper = weighted_lower * (at_lower - lower), weighted_upper * (at_upper + upper)
        lower_x, upper_x = (lower_lower - cross)[:, :, None] * x, (upper_upper - cross)[:, :, None] * x
        information = np.zeros((m, *2 * parameters.shape[1:]))
        information[:, :p, :p] = x.mT @ (lower_x + upper_x) + self.prior_precision * np.eye(p)
        information[:, :p, p:] = -(upper_x.mT @ below + lower_x.mT @ above)
        information[:, p:, :p] = information[:, :p, p:].mT
        own = np.arange(p, parameters.shape[1])
        information[:, own, own] = upper_upper @ below + lower_lower @ above
        information[:, own[1:], own[:-1]] = information[:, own[:-1], own[1:]] = -cross @ self.membership[:, 1:-1]
        return value, gradient, information


def _log_normal_interval(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """log P(lower < Z < upper), mirrored into the left tail, where it stays accurate however far out."""
    near, far = log_ndtr(np.minimum(upper, -lower)), log_ndtr(np.minimum(lower, -upper))
    return near + np.log1p(-np.exp(far - near))
