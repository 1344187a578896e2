"""Draw one column's missing values given the others: first the model's parameters, then the values.

Every function serves `m` imputations at once. Predictors have the shape (m, rows, predictors), or (1, ...) when they
are the same in all: `known` for the rows where the column was observed, `unknown` for the rest.

The ordered probit has a normal prior on its slopes, and is fitted under a batch of row weights:

    log posterior = sum of weights * log(Phi(upper) - Phi(lower)) - prior_precision * |slopes - prior_mean|^2 / 2
    lower, upper = the thresholds below and above the row's level - predictors @ slopes

`models.kernels.one_categorical` has this likelihood too, but no prior, and one table of predictors for a whole batch.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator as Rng
from scipy.special import log_ndtr, ndtr, ndtri

from jointfx.imputation.predictors import ArmVariable

# Below this many residual degrees of freedom, draws of a variance are wild; the column's own variance makes them up.
_LEAST_RESIDUAL_DF = 4.0
# A prior SD of 2 on each probit slope: wide, but it keeps them finite under perfect prediction.
_PROBIT_PRECISION = 0.25
_DONORS = 10
_TIE_BREAKER = 1e-6  # in SDs; without it, rows with equal predictions would all have the same few donors
_MOST_EVALUATIONS = 100
# Newton's method stops once its next step is under a third of a posterior SD, and takes that step.
_SMALL_DECREMENT = 0.1
_FAR = 1e6  # stands for the infinite outer thresholds, so that a limit times its density is 0 and not NaN
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


@dataclass(frozen=True, eq=False)
class ImputedValues:
    """A column's imputed values: `latent` itself, or the one of `levels` that it falls in between `thresholds`."""

    latent: np.ndarray  # (m, missing)
    thresholds: np.ndarray | None = None  # (m, levels - 1)
    levels: np.ndarray | None = None
    without_response: np.ndarray | None = None  # (m, missing) of a responder's score; `latent` is then with one

    def given(self, responds: np.ndarray) -> np.ndarray:
        """A score's values for these (m, missing) responses."""
        assert self.without_response is not None
        return np.where(responds, self.latent, self.without_response)

    def values(self, shift: float = 0.0) -> np.ndarray:
        shifted = self.latent + shift
        if self.thresholds is None or self.levels is None:
            return shifted
        return self.levels[(shifted[:, :, None] > self.thresholds[:, None, :]).sum(axis=2)]


def draw_missing(column: ArmVariable, predictors: np.ndarray, m: int, rng: Rng) -> ImputedValues:
    """`predictors` covers all of the arm's rows."""
    known, unknown = predictors[:, ~column.missing], predictors[:, column.missing]
    centre = known.mean(axis=1, keepdims=True)
    draw = column.family.impute if column.family else _draw_unordered
    return draw(column, known - centre, unknown - centre, m, rng)


def _ridge(known: np.ndarray) -> float:
    """Prior precision of the slopes: next to none with many rows for each predictor, firm with one or fewer."""
    rows, predictors = known.shape[1:]
    return predictors * min(1.0, predictors / rows) / 2


def draw_normal(column: ArmVariable, known: np.ndarray, unknown: np.ndarray, m: int, rng: Rng) -> ImputedValues:
    """Bayesian linear regression; or its least squares fit with the column's own errors."""
    outcome = column.standardize(column.observed)
    rows, mean = len(outcome), outcome.mean()
    information, directions = np.linalg.eigh(known.mT @ known)
    # A direction that the observed rows say nothing about (a site with no outcome yet) gets one row's worth of prior.
    precision = np.maximum(information + _ridge(known), 1.0)
    slopes = _apply(directions, _apply(directions.mT, (outcome - mean) @ known) / precision)

    if column.has_own_errors:
        inverse = directions / precision[:, None] @ directions.mT
        return ImputedValues(column.centre + column.scale * _with_own_errors(outcome, known, unknown, inverse, m, rng))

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


def _with_own_errors(
    outcome: np.ndarray, known: np.ndarray, unknown: np.ndarray, inverse: np.ndarray, m: int, rng: Rng
) -> np.ndarray:
    """(m, missing) for errors whose spread and shape may follow the mean. `inverse` is that of the slopes' precision.

    The fit is perturbed by the wild bootstrap, which gives it the HC3 variance. Each missing row then takes the error
    of an observed row whose prediction is near its own (the local residual draws of Schenker and Taylor 1996).
    """
    rows, to_slopes = len(outcome), inverse @ known.mT

    def fitted(values: np.ndarray, predictors: np.ndarray) -> np.ndarray:
        return values.mean(axis=1, keepdims=True) + _apply(predictors, _apply(to_slopes, values))

    leverage = 1 / rows + (known * to_slopes.mT).sum(axis=2)
    own, predicted = fitted(outcome[None], known), fitted(outcome[None], unknown)
    errors = np.broadcast_to((outcome - own) / (1 - leverage).clip(0.1), (m, rows))
    perturbation = fitted(errors * rng.standard_normal((m, rows)), unknown)
    return predicted + perturbation + np.take_along_axis(errors, _donors(own, predicted, m, rng), 1)


def _donors(own: np.ndarray, predicted: np.ndarray, m: int, rng: Rng) -> np.ndarray:
    """(m, missing): for each missing row's prediction, one of the observed rows whose own is nearest in rank."""
    rows = own.shape[1]
    order, donors = np.broadcast_to(np.argsort(own, axis=1), (m, rows)), min(_DONORS, rows)
    ranks = np.array([np.searchsorted(np.sort(one), other) for one, other in zip(own, predicted, strict=True)])
    chosen = (ranks - donors // 2).clip(0, rows - donors) + rng.integers(donors, size=(m, predicted.shape[1]))
    return np.take_along_axis(order, chosen, 1)


def draw_score(column: ArmVariable, responds: np.ndarray, predictors: np.ndarray, m: int, rng: Rng) -> ImputedValues:
    """A value on each side of the cut, so that one agrees with the imputed response even after a shift.

    `responds` is of the observed rows. A side that this arm lacks takes the other arm's values.
    """
    known, unknown = predictors[:, ~column.missing], predictors[:, column.missing]
    without_response, with_response = (
        _matched(column.observed[responds == side], known[:, responds == side], unknown, m, rng)
        if side in responds
        else rng.choice(column.sides[side], (m, unknown.shape[1]))
        for side in (0, 1)
    )
    return ImputedValues(with_response, without_response=without_response)


def _matched(values: np.ndarray, known: np.ndarray, unknown: np.ndarray, m: int, rng: Rng) -> np.ndarray:
    """(m, missing) observed values, by predictive mean matching (Little 1988) in a bootstrap draw of the rows."""
    picks = rng.integers(len(values), size=(m, len(values)))
    drawn, known = values[picks], np.take_along_axis(known, picks[..., None], 1)
    centre = known.mean(axis=1, keepdims=True)
    known, unknown = known - centre, unknown - centre
    precision = known.mT @ known + (1 + _ridge(known)) * np.eye(known.shape[2])
    slopes = np.linalg.solve(precision, known.mT @ drawn[..., None] / (values.std() or 1.0))[..., 0]
    own, predicted = (_apply(each, slopes) + _TIE_BREAKER * rng.random(each.shape[:2]) for each in (known, unknown))
    return np.take_along_axis(drawn, _donors(own, predicted, m, rng), 1)


def draw_ordered(column: ArmVariable, known: np.ndarray, unknown: np.ndarray, m: int, rng: Rng) -> ImputedValues:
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
