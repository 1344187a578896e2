"""How much each participant moves each estimate: the source of analytic standard errors and of the focused weight."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from jointfx.core.clusters import by_unit
from jointfx.core.estimands import ESTIMANDS, Arms
from jointfx.models.expansion import STEP, Expansion, central_differences, expand_ordered, expand_sem
from jointfx.models.layout import Fits
from jointfx.models.outcome import Outcome, Tally
from jointfx.models.regression import Regression
from jointfx.models.sample import Batch, Sample, tiled
from jointfx.models.sem import Sem
from jointfx.models.univariate import Univariate, UnivariateFit

UNINFORMED = 1e-7  # information per participant below which the data say nothing about a direction
OPEN_SHARE = 1e-6  # of an estimate's squared gradient that may lie in such directions
PREDICTIONS_PER_ROW = 4  # two arms, and usually two levels


@dataclass(frozen=True, eq=False)
class Influence:
    rows: np.ndarray  # (batch, n): the change from one more copy of a row; centred within arm
    model_variance: np.ndarray  # (batch,) by the delta method; NaN where the data leave the estimate open

    def variance(self, sample: Sample) -> float:
        """The sandwich variance, if this is an influence in the trial itself."""
        rows, weights = by_unit(sample.clusters, self.rows[:, None], sample.whole.weights)
        return np.nan if np.isnan(self.model_variance[0]) else float((weights * rows[:, 0] ** 2).sum())


Influences = dict[str, Influence]  # by estimand


def sem_influence(
    sem: Sem, outcome: Outcome, batch: Batch, tally: Tally, fits: Fits, arms: Arms, estimands: Sequence[str]
) -> Influences:
    gradients, is_probit = outcome.contrast_gradients(estimands, arms), _is_probit(estimands)

    def estimates(regression: Regression) -> np.ndarray:
        distributions = outcome.standardized(regression, tally.tiled(len(regression.effect)))
        return _apply(gradients, distributions) + regression.effect[:, None] * is_probit

    rows, variance = _through_parameters(expand_sem(sem, batch, fits.parameters), estimates, batch)
    predictions = outcome.predict(sem.regression(batch, fits.parameters, 0), tally)
    rows += _through_covariates(predictions.by_row(), gradients, batch)
    return by_estimand(estimands, rows, variance, outcome, tally)


@singledispatch
def univariate_influence(
    univariate: Univariate, batch: Batch, tally: Tally, fit: UnivariateFit, estimands: Sequence[str]
) -> Influences:
    outcome, predictions = univariate.outcome, fit.predictions.by_row()
    gradients = outcome.contrast_gradients(estimands, fit.arms)
    rows, variance = np.zeros((len(batch), len(estimands), outcome.sample.n)), np.zeros((len(batch), len(estimands)))
    if not outcome.has_covariates or not univariate.is_canonical:
        for arm in (0, 1):
            residuals = (outcome.values - predictions[:, arm]) / tally.counts[:, arm, None, None]
            rows += gradients[:, :, arm] @ residuals.mT * outcome.in_arm[:, arm]

    def adjusted(regression: Regression) -> np.ndarray:
        copies = tally.tiled(len(regression.effect))
        return _apply(gradients, univariate.adjusted(outcome.predict(regression, copies), copies))

    parts = []
    if outcome.has_covariates and outcome.family.is_latent:
        rows += _through_covariates(predictions, gradients, batch)
        expansion = expand_ordered(univariate, batch, univariate.link, fit.fits[univariate.link].parameters)
        parts.append(_through_parameters(expansion, adjusted, batch))
    elif outcome.has_covariates:
        rows += gradients[:, :, 1] * least_squares_influence(univariate, batch, fit)[:, None]
    if (is_probit := _is_probit(estimands)).any():
        expansion = expand_ordered(univariate, batch, "probit", fit.fits["probit"].parameters)
        parts.append(_through_parameters(expansion, lambda regression: regression.effect[:, None] * is_probit, batch))
    for more_rows, more_variance in parts:
        rows += more_rows
        variance += more_variance
    return by_estimand(estimands, rows, variance, outcome, tally)


def least_squares_influence(univariate: Univariate, batch: Batch, fit: UnivariateFit) -> np.ndarray:
    """(batch, n): on arm's coefficient, which is the sum of arm's residual times the endpoint, over its own square."""
    outcome, sample = univariate.outcome, univariate.outcome.sample
    residuals = outcome.values[:, 0] - fit.predictions.by_row()[:, sample.arm, np.arange(sample.n), 0]
    arm_residuals = sample.arm - batch.projections[:, 0] @ sample.columns[: sample.leading]
    return residuals * arm_residuals * (batch.inverse_sds[:, 0] ** 2 / batch.totals)[:, None]


def _through_parameters(
    expansion: Expansion, estimates: Callable[[Regression], np.ndarray], batch: Batch
) -> tuple[np.ndarray, np.ndarray]:
    """A row's score along (information^-1 gradient) is its influence; that direction's length is the variance."""
    point = expansion.point
    numbers_each = PREDICTIONS_PER_ROW * batch.weights.shape[1]
    derivatives = central_differences(
        lambda x: estimates(expansion.regression(x)), point, expansion.relevant, numbers_each
    )
    gradient = np.zeros((*derivatives.shape[1:], point.shape[1]))
    gradient[..., expansion.relevant] = np.moveaxis(derivatives, 0, -1)
    eigenvalues, axes = np.linalg.eigh(np.nan_to_num(expansion.information, posinf=0, neginf=0))
    along, informed = gradient @ axes, eigenvalues[:, None] > UNINFORMED
    scaled = np.divide(along, eigenvalues[:, None], out=np.zeros_like(along), where=informed)
    scaled /= batch.totals[:, None, None]
    is_open = (along**2 * ~informed).sum(axis=2) > OPEN_SHARE * (along**2).sum(axis=2)
    rows = []
    for direction in (scaled @ axes.mT).swapaxes(0, 1):
        length = np.linalg.norm(direction, axis=1, keepdims=True)
        step = STEP * np.divide(direction, length, out=np.zeros_like(direction), where=length > 0)
        with np.errstate(invalid="ignore"):  # a row can be impossible on both sides; callers see the NaN
            change = expansion.row_values(point + step) - expansion.row_values(point - step)
        rows.append(change * length / (2 * STEP))
    return np.stack(rows, axis=1), np.where(is_open, np.nan, (along * scaled).sum(axis=2))


def _through_covariates(predictions: np.ndarray, gradients: np.ndarray, batch: Batch) -> np.ndarray:
    """A row is also one of those whose predictions are averaged."""
    return np.einsum("beal,banl->ben", gradients, predictions) / batch.totals[:, None, None]


def _apply(gradients: np.ndarray, distributions: np.ndarray) -> np.ndarray:
    return np.einsum("beal,bal->be", tiled(gradients, len(distributions)), distributions)


def _is_probit(estimands: Sequence[str]) -> np.ndarray:
    return np.array([ESTIMANDS[name].is_coefficient for name in estimands])


def by_estimand(
    estimands: Sequence[str], rows: np.ndarray, variance: np.ndarray, outcome: Outcome, tally: Tally
) -> Influences:
    rows = np.where(tally.weights[:, None] > 0, rows, 0.0)
    means = (rows * tally.weights[:, None]) @ outcome.in_arm / tally.counts[:, None]
    rows = rows - means @ outcome.in_arm.T  # arm sizes are fixed, as they are in the bootstrap
    return {name: Influence(rows[:, e], variance[:, e]) for e, name in enumerate(estimands)}
