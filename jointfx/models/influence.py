"""How much each participant moves each estimate: the source of analytic standard errors and of the focused weight.

It comes from a model's log-likelihood around its maximum, in all of its parameters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jointfx.core.estimands import ESTIMANDS, Arms
from jointfx.models.layout import Fits
from jointfx.models.outcome import ArmSums, Outcome
from jointfx.models.regression import Regression
from jointfx.models.sample import Batch, Sample, tiled
from jointfx.models.sem import Sem

STEP = 1e-5  # of central differences: near the cube root of machine precision
NUMBERS_AT_ONCE = 200_000
UNINFORMED = 1e-7  # information per participant below which the data say nothing about a direction
OPEN_SHARE = 1e-6  # of an estimate's squared gradient that may lie in such directions
PREDICTIONS_PER_ROW = 4  # two arms, and usually two levels


@dataclass(frozen=True, eq=False)
class Expansion:
    point: np.ndarray  # (batch, parameters)
    information: np.ndarray  # (batch, parameters, parameters) observed, per participant
    row_values: Callable[[np.ndarray], np.ndarray]  # parameters to (batch, n) log-likelihoods, up to a constant
    regression: Callable[[np.ndarray], Regression]  # batches of parameters to the primary endpoint's regression
    relevant: Sequence[int]  # the parameters that this regression depends on


def central_differences(
    function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, indices: Sequence[int], numbers_each: int
) -> np.ndarray:
    """(places, batch, ...): derivatives in these parameters. `function` takes several batches of points at once.

    That spares Python's overhead in a small trial. `numbers_each` is the memory that one point takes.
    """
    at_once, found = max(1, NUMBERS_AT_ONCE // (2 * len(point) * numbers_each)), []
    for start in range(0, len(indices), at_once):
        steps = STEP * np.eye(point.shape[1])[indices[start : start + at_once], None]
        values = function(np.concatenate([point + steps, point - steps]).reshape(-1, point.shape[1]))
        ahead, behind = values.reshape(2, len(steps), len(point), *values.shape[1:])
        with np.errstate(invalid="ignore"):  # infinite on both sides; callers see the NaN
            found.append((ahead - behind) / (2 * STEP))
    return np.concatenate(found)


def expand_sem(sem: Sem, batch: Batch, parameters: np.ndarray) -> Expansion:
    full = _FullSem(sem, batch, parameters)
    point = np.hstack([parameters, np.zeros((len(batch), full.indices.size))])
    information = np.zeros((len(batch), point.shape[1], point.shape[1]))
    information[:, : sem.size, : sem.size] = sem.layout.evaluate(full.objective, batch, parameters)[1].hessians
    indices = full.indices.ravel().tolist()
    by_place = central_differences(full.gradient, point, indices, sem.sample.n + point.shape[1] ** 2).swapaxes(0, 1)
    information[:, indices], information[:, :, indices] = by_place, by_place.mT
    own = np.concatenate(sem.own_parameters_at(0)) if 0 in sem.layout.categorical else full.indices[1]
    relevant = [0, 1 + sem.order.index(0), *full.indices[0], *own]
    return Expansion(point, information, full.row_values, full.regression, relevant)


class _FullSem:
    """The SEM with the Gaussian columns' slopes and SDs set free again.

    Each such column gets, after the SEM's own parameters, a change in its least squares coefficients (in residual
    SDs) and the logarithm of its SD over the least squares one.
    """

    def __init__(self, sem: Sem, batch: Batch, parameters: np.ndarray) -> None:
        self.sem, self.layout, self.batch, self.objective = sem, sem.layout, batch, sem.objective()
        self.precision, sample = np.linalg.inv(self._implied(parameters)), sem.sample
        self.baseline_moments = _second_moments(sample.columns[: sample.baseline_width], batch)
        columns, each = len(self.layout.gaussian), sample.baseline_width + 1
        self.indices = sem.size + np.arange(columns * each).reshape(columns, each)

    def _moved(self, point: np.ndarray) -> tuple[Batch, np.ndarray, np.ndarray]:
        """The batch as these parameters standardize it, the ratios of SDs, and the mean of residual times covariate."""
        batch, gaussian, own = self.batch.tiled(len(point)), self.layout.gaussian, point[:, self.indices]
        shifts, sd_ratios = own[..., :-1] * batch.usable[:, None], np.exp(own[..., -1])
        projections, sds, correlations = batch.projections.copy(), batch.sds.copy(), batch.correlations.copy()
        projections[:, gaussian] += shifts * sds[:, gaussian, None]
        sds[:, gaussian] *= sd_ratios
        products = shifts @ tiled(self.baseline_moments, len(point))
        moments = self.layout.gaussian_correlations(batch) + products @ shifts.mT
        correlations[:, gaussian[:, None], gaussian] = moments / (sd_ratios[:, :, None] * sd_ratios[:, None])
        moved = replace(batch, projections=projections, sds=sds, correlations=correlations)
        return moved, sd_ratios, -products / sd_ratios[..., None]

    def _implied(self, point: np.ndarray) -> np.ndarray:
        loadings = self.sem.loadings(point)[:, : len(self.layout.gaussian)]
        return np.where(np.eye(loadings.shape[1], dtype=bool), 1.0, loadings[:, :, None] * loadings[:, None])

    def gradient(self, point: np.ndarray) -> np.ndarray:
        """Where the SEM's own parameters are at the maximum."""
        layout, precision, (moved, sd_ratios, products) = (
            self.layout,
            tiled(self.precision, len(point)),
            self._moved(point),
        )
        _, evaluation = layout.evaluate(self.objective, moved, point[:, : self.sem.size])
        by_shift = -precision @ products
        by_log_sd = 1 - (precision * layout.gaussian_correlations(moved)).sum(axis=2)
        if count := len(layout.categorical):
            # Moving a standardized column is the same as moving the regression coefficients that multiply it.
            shape, first_slope = (len(point), count, layout.design), -count * layout.design
            slopes = evaluation.coefficients[:, first_slope:].reshape(shape)[..., layout.covariates :]
            by_coefficient = evaluation.coefficient_gradients
            by_covariate, by_gaussian = np.split(by_coefficient[:, first_slope:].reshape(shape), [layout.covariates], 2)
            by_intercept = -np.add.reduceat(by_coefficient[:, : layout.thresholds], layout.first_threshold[:-1], axis=1)
            by_shift -= slopes.mT @ np.concatenate([by_intercept[..., None], by_covariate], axis=2)
            by_log_sd -= (slopes * by_gaussian).sum(axis=1)
        by_shift *= moved.usable[:, None] / sd_ratios[..., None]
        own = np.concatenate([by_shift, by_log_sd[..., None]], axis=2)
        return np.hstack([evaluation.gradients, own.reshape(len(point), -1)])

    def row_values(self, point: np.ndarray) -> np.ndarray:
        layout, (moved, sd_ratios, _), implied = self.layout, self._moved(point), self._implied(point)
        residuals = layout.transforms(moved)[:, layout.covariates :] @ self.sem.sample.columns[layout.columns]
        values = -0.5 * (residuals * (np.linalg.inv(implied) @ residuals)).sum(axis=1)
        values -= (0.5 * np.linalg.slogdet(implied)[1] + np.log(sd_ratios).sum(axis=1))[:, None]
        if layout.categorical:
            _, evaluation = layout.evaluate(self.objective, moved, point[:, : self.sem.size])
            values += evaluation.log_probabilities[:, layout.patterns.of_row]
        return values

    def regression(self, point: np.ndarray) -> Regression:
        return self.sem.regression(self._moved(point)[0], point, 0)


def _second_moments(columns: np.ndarray, batch: Batch) -> np.ndarray:
    return (batch.weights[:, None] * columns) @ columns.T / batch.totals[:, None, None]


@dataclass(frozen=True, eq=False)
class Influence:
    rows: np.ndarray  # (batch, n): the change from one more copy of a row; centred within arm
    model_variance: np.ndarray  # (batch,) by the delta method; NaN where the data leave the estimate open

    def variance(self, sample: Sample) -> float:
        """The sandwich variance, if this is an influence in the trial itself."""
        rows, weights = sample.design.by_unit(self.rows[:, None], sample.original.weights)
        return np.nan if np.isnan(self.model_variance[0]) else float((weights * rows[:, 0] ** 2).sum())


Influences = dict[str, Influence]  # by estimand


def sem_influence(
    sem: Sem, outcome: Outcome, batch: Batch, arm_sums: ArmSums, fits: Fits, arms: Arms, estimands: Sequence[str]
) -> Influences:
    """The SEM's: through its parameters, and through the covariates over which its predictions are averaged."""
    gradients, is_probit = outcome.contrast_gradients(estimands, arms), are_coefficients(estimands)

    def estimates(regression: Regression) -> np.ndarray:
        distributions = outcome.standardized(regression, arm_sums.tiled(len(regression.effect)))
        return applied(gradients, distributions) + regression.effect[:, None] * is_probit

    rows, variance = through_parameters(expand_sem(sem, batch, fits.parameters), estimates, batch)
    predictions = outcome.predict(sem.regression(batch, fits.parameters, 0), arm_sums)
    rows += through_covariates(predictions.by_row(), gradients, batch)
    return by_estimand(estimands, rows, variance, outcome, arm_sums)


def through_parameters(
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


def through_covariates(predictions: np.ndarray, gradients: np.ndarray, batch: Batch) -> np.ndarray:
    """A row is also one of those whose predictions are averaged."""
    return np.einsum("beal,banl->ben", gradients, predictions) / batch.totals[:, None, None]


def applied(gradients: np.ndarray, distributions: np.ndarray) -> np.ndarray:
    return np.einsum("beal,bal->be", tiled(gradients, len(distributions)), distributions)


def are_coefficients(estimands: Sequence[str]) -> np.ndarray:
    return np.array([ESTIMANDS[name].is_coefficient for name in estimands], bool)


def by_estimand(
    estimands: Sequence[str], rows: np.ndarray, variance: np.ndarray, outcome: Outcome, arm_sums: ArmSums
) -> Influences:
    rows = np.where(arm_sums.weights[:, None] > 0, rows, 0.0)
    means = (rows * arm_sums.weights[:, None]) @ outcome.in_arm / arm_sums.counts[:, None]
    rows = rows - means @ outcome.in_arm.T  # arm sizes are fixed, as they are in the bootstrap
    return {name: Influence(rows[:, e], variance[:, e]) for e, name in enumerate(estimands)}


def through_arm_means(
    outcome: Outcome, predictions: np.ndarray, gradients: np.ndarray, arm_sums: ArmSums
) -> np.ndarray:
    """(batch, estimands, n): a row moves its own arm's mean by its residual over the arm's size."""
    rows = np.zeros((*gradients.shape[:2], outcome.sample.n))
    for arm in (0, 1):
        residuals = (outcome.values - predictions[:, arm]) / arm_sums.counts[:, arm, None, None]
        rows += gradients[:, :, arm] @ residuals.mT * outcome.in_arm[:, arm]
    return rows
