"""Ordered probit regression with a normal prior on the slopes, for a batch of row weights."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri

_MOST_EVALUATIONS = 100
# Newton's method stops once its next step is under a third of a posterior SD, and takes that step.
_SMALL_DECREMENT = 0.1
_FAR = 1e6  # stands for the infinite outer cuts, so that a limit times its density is 0 and not NaN
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


def fit_ordered_probit(
    predictors: np.ndarray, codes: np.ndarray, weights: np.ndarray, prior_mean: np.ndarray, prior_precision: float
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mode: (m, p) slopes and (m, levels - 1) ascending cuts.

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
    slopes, cuts = np.hsplit(best + step, [prior_mean.shape[1]])
    return slopes, np.sort(cuts, axis=1)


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
        with np.errstate(all="ignore"):  # a step that crosses two cuts gives NaN, and is turned down
            value, gradient, information = self._derivatives(parameters)
        valid = np.isfinite(value) & np.isfinite(information).all(axis=(1, 2))
        identity = np.eye(parameters.shape[1])
        value[~valid], gradient[~valid], information[~valid] = -np.inf, 0.0, identity
        # A cut in a wide gap between perfectly separated levels has no curvature of its own.
        step = np.linalg.solve(information + 1e-8 * identity, gradient[:, :, None])[:, :, 0]
        return value, step, (step * gradient).sum(axis=1)

    def _derivatives(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x, weights, (m, p) = self.predictors, self.weights, self.prior_mean.shape
        slopes, cuts = parameters[:, :p], parameters[:, p:]
        limits = np.hstack([np.full((m, 1), -_FAR), cuts, np.full((m, 1), _FAR)])
        fitted = (x @ slopes[:, :, None])[:, :, 0]
        lower, upper = limits[:, self.codes] - fitted, limits[:, self.codes + 1] - fitted
        log_chance = _log_normal_interval(lower, upper)
        at_lower, at_upper = (np.exp(-(limit**2) / 2 - _LOG_ROOT_TWO_PI - log_chance) for limit in (lower, upper))
        from_prior = slopes - self.prior_mean
        value = (weights * log_chance).sum(axis=1) - self.prior_precision * np.square(from_prior).sum(axis=1) / 2

        below_cut, above_cut = self.membership[:, :-1], self.membership[:, 1:]
        pull_lower, pull_upper = weights * at_lower, weights * at_upper
        by_slope = ((pull_lower - pull_upper)[:, None, :] @ x)[:, 0] - self.prior_precision * from_prior
        gradient = np.hstack([by_slope, pull_upper @ below_cut - pull_lower @ above_cut])

        both = pull_lower * at_upper
        bend_lower, bend_upper = pull_lower * (at_lower - lower), pull_upper * (at_upper + upper)
        lower_x, upper_x = (bend_lower - both)[:, :, None] * x, (bend_upper - both)[:, :, None] * x
        information = np.zeros((m, *2 * parameters.shape[1:]))
        information[:, :p, :p] = x.mT @ (lower_x + upper_x) + self.prior_precision * np.eye(p)
        information[:, :p, p:] = -(upper_x.mT @ below_cut + lower_x.mT @ above_cut)
        information[:, p:, :p] = information[:, :p, p:].mT
        cut = np.arange(p, parameters.shape[1])
        information[:, cut, cut] = bend_upper @ below_cut + bend_lower @ above_cut
        information[:, cut[1:], cut[:-1]] = information[:, cut[:-1], cut[1:]] = -both @ self.membership[:, 1:-1]
        return value, gradient, information


def _log_normal_interval(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """log P(lower < Z < upper), mirrored into the left tail, where it stays accurate however far out."""
    near, far = log_ndtr(np.minimum(upper, -lower)), log_ndtr(np.minimum(lower, -upper))
    return near + np.log1p(-np.exp(far - near))
