"""How much each participant moves each estimate: the source of analytic standard errors and of the focused weight."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from jointfx.core.estimands import Arms, contrast_slopes
from jointfx.models.expansion import STEP, Expansion, expand_linear, expand_ordered, expand_sem
from jointfx.models.outcome import Outcome, Tally
from jointfx.models.regression import Regression
from jointfx.models.sample import Batch
from jointfx.models.sem import Sem
from jointfx.models.univariate import Univariate, UnivariateFit

UNINFORMED = 1e-7  # information per participant below which the data say nothing about a direction


@dataclass(frozen=True, eq=False)
class Influence:
    rows: np.ndarray  # (batch, estimands, n): the change from one more copy of a row; centred within arm
    model_variance: np.ndarray  # (batch, estimands) by the delta method; NaN where the data leave the estimate open

    def variance(self, weights: np.ndarray) -> np.ndarray:
        """(batch, estimands): the sandwich variance."""
        return np.where(np.isnan(self.model_variance), np.nan, (weights[:, None] * self.rows**2).sum(axis=2))


def sem_influence(
    sem: Sem, outcome: Outcome, batch: Batch, tally: Tally, parameters: np.ndarray, arms: Arms, estimands: Sequence[str]
) -> Influence:
    slopes, is_probit = contrast_slopes(estimands, arms.distributions), _is_probit(estimands)

    def estimates(regression: Regression) -> np.ndarray:
        distributions = outcome.standardize(outcome.predict(regression, tally), tally)
        return _apply(slopes, distributions) + regression.effect[:, None] * is_probit

    rows, variance = _through_parameters(expand_sem(sem, batch, parameters), estimates, batch)
    rows += _through_covariates(outcome.predict(sem.regression(batch, parameters, 0), tally), slopes, batch)
    return Influence(_centred(rows, outcome, tally), variance)


def univariate_influence(
    plain: Univariate, batch: Batch, tally: Tally, fit: UnivariateFit, estimands: Sequence[str]
) -> Influence:
    outcome, slopes = plain.outcome, contrast_slopes(estimands, fit.arms.distributions)
    rows, variance = np.zeros((len(batch), len(estimands), outcome.sample.n)), np.zeros((len(batch), len(estimands)))
    if not outcome.has_covariates or (outcome.levels and not outcome.is_binary):
        for arm in (0, 1):
            residuals = (outcome.values - fit.predictions[:, arm]) / tally.counts[:, arm, None, None]
            rows += slopes[:, :, arm] @ residuals.mT * outcome.in_arm[:, arm]

    def adjusted(regression: Regression) -> np.ndarray:
        return _apply(slopes, plain.adjusted(outcome.predict(regression, tally), tally))

    parts = []
    if outcome.has_covariates:
        rows += _through_covariates(fit.predictions, slopes, batch)
        if outcome.levels:
            expansion = expand_ordered(plain, batch, plain.link, fit.coefficients[plain.link])
        else:
            expansion = expand_linear(plain, batch)
        parts.append(_through_parameters(expansion, adjusted, batch))
    if (is_probit := _is_probit(estimands)).any():
        expansion = expand_ordered(plain, batch, "probit", fit.coefficients["probit"])
        parts.append(_through_parameters(expansion, lambda regression: regression.effect[:, None] * is_probit, batch))
    for more_rows, more_variance in parts:
        rows += more_rows
        variance += more_variance
    return Influence(_centred(rows, outcome, tally), variance)


def _through_parameters(
    expansion: Expansion, estimates: Callable[[Regression], np.ndarray], batch: Batch
) -> tuple[np.ndarray, np.ndarray]:
    """A row's score along (information^-1 gradient) is its influence; that direction's length is the variance."""
    point = expansion.point
    gradient = np.zeros((*estimates(expansion.regression(point)).shape, point.shape[1]))
    for k in expansion.relevant:
        step = STEP * (np.arange(point.shape[1]) == k)
        ahead, behind = expansion.regression(point + step), expansion.regression(point - step)
        gradient[..., k] = (estimates(ahead) - estimates(behind)) / (2 * STEP)
    amounts, axes = np.linalg.eigh(np.nan_to_num(expansion.information, posinf=0, neginf=0))
    along, informed = gradient @ axes, amounts[:, None] > UNINFORMED
    scaled = np.divide(along, amounts[:, None], out=np.zeros_like(along), where=informed) / batch.totals[:, None, None]
    is_open = (along**2 * ~informed).sum(axis=2) > 1e-6 * (along**2).sum(axis=2)
    rows = []
    for direction in (scaled @ axes.mT).swapaxes(0, 1):
        length = np.linalg.norm(direction, axis=1, keepdims=True)
        step = STEP * np.divide(direction, length, out=np.zeros_like(direction), where=length > 0)
        with np.errstate(invalid="ignore"):  # a row can be impossible on both sides; callers see the NaN
            change = expansion.row_values(point + step) - expansion.row_values(point - step)
        rows.append(change * length / (2 * STEP))
    return np.stack(rows, axis=1), np.where(is_open, np.nan, (along * scaled).sum(axis=2))


def _through_covariates(predictions: np.ndarray, slopes: np.ndarray, batch: Batch) -> np.ndarray:
    """A row is also one of those whose predictions are averaged."""
    return np.einsum("beal,banl->ben", slopes, predictions) / batch.totals[:, None, None]


def _centred(rows: np.ndarray, outcome: Outcome, tally: Tally) -> np.ndarray:
    """Arm sizes are fixed, as they are in the bootstrap."""
    rows = np.where(tally.weights[:, None] > 0, rows, 0.0)
    means = (rows * tally.weights[:, None]) @ outcome.in_arm / tally.counts[:, None]
    return rows - means @ outcome.in_arm.T


def _apply(slopes: np.ndarray, distributions: np.ndarray) -> np.ndarray:
    return np.einsum("beal,bal->be", slopes, distributions)


def _is_probit(estimands: Sequence[str]) -> np.ndarray:
    return np.array([estimand == "probit_coefficient" for estimand in estimands])
