"""Each model's log-likelihood around its maximum, in all of its parameters: what standard errors are made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jointfx.core.families import Link
from jointfx.models.regression import Regression
from jointfx.models.sample import Batch, tiled
from jointfx.models.sem import Sem
from jointfx.models.univariate import Univariate

STEP = 1e-5  # of central differences: near the cube root of machine precision
NUMBERS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class Expansion:
    point: np.ndarray  # (batch, parameters)
    information: np.ndarray  # (batch, parameters, parameters) observed, per participant
    row_values: Callable[[np.ndarray], np.ndarray]  # parameters to (batch, n) log-likelihoods, up to a constant
    regression: Callable[[np.ndarray], Regression]  # batches of parameters to the primary endpoint's regression
    relevant: Sequence[int]  # the parameters that this regression depends on


def central_differences(
    function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, places: Sequence[int], numbers_each: int
) -> np.ndarray:
    """(places, batch, ...): derivatives in these parameters. `function` takes several batches of points at once.

    That spares Python's overhead in a small trial. `numbers_each` is the memory that one point takes.
    """
    at_once, found = max(1, NUMBERS_AT_ONCE // (2 * len(point) * numbers_each)), []
    for start in range(0, len(places), at_once):
        steps = STEP * np.eye(point.shape[1])[places[start : start + at_once], None]
        values = function(np.concatenate([point + steps, point - steps]).reshape(-1, point.shape[1]))
        ahead, behind = values.reshape(2, len(steps), len(point), *values.shape[1:])
        with np.errstate(invalid="ignore"):  # infinite on both sides; callers see the NaN
            found.append((ahead - behind) / (2 * STEP))
    return np.concatenate(found)


def expand_ordered(univariate: Univariate, batch: Batch, link: Link, coefficients: np.ndarray) -> Expansion:
    layout, objective = univariate.layout, univariate.objective(link)

    def row_values(point: np.ndarray) -> np.ndarray:
        return layout.evaluate(objective, batch, point)[1].log_probabilities[:, layout.patterns.of_row]

    information = layout.evaluate(objective, batch, coefficients)[1].hessians

    def regression(points: np.ndarray) -> Regression:
        return univariate.ordered(link, batch.tiled(len(points)), points)

    return Expansion(coefficients, information, row_values, regression, range(coefficients.shape[1]))


def expand_sem(sem: Sem, batch: Batch, parameters: np.ndarray) -> Expansion:
    full = _FullSem(sem, batch, parameters)
    point = np.hstack([parameters, np.zeros((len(batch), full.places.size))])
    information = np.zeros((len(batch), point.shape[1], point.shape[1]))
    information[:, : sem.size, : sem.size] = sem.layout.evaluate(full.objective, batch, parameters)[1].hessians
    places = full.places.ravel().tolist()
    by_place = central_differences(full.gradient, point, places, sem.sample.n + point.shape[1] ** 2).swapaxes(0, 1)
    information[:, places], information[:, :, places] = by_place, by_place.mT
    own = np.concatenate(sem.own_places(0)) if sem.sample.is_latent(0) else full.places[1]
    relevant = [0, 1 + sem.order.index(0), *full.places[0], *own]
    return Expansion(point, information, full.row_values, full.regression, relevant)


class _FullSem:
    """The SEM with the Gaussian columns' slopes and SDs set free again.

    Each such column gets, after the SEM's own parameters, a change in its least squares coefficients (in residual
    SDs) and the logarithm of its SD over the least squares one.
    """

    def __init__(self, sem: Sem, batch: Batch, parameters: np.ndarray) -> None:
        self.sem, self.layout, self.batch, self.objective = sem, sem.layout, batch, sem.objective()
        self.precision, sample = np.linalg.inv(self._implied(parameters)), sem.sample
        self.leading_moments = _second_moments(sample.columns[: sample.leading], batch)
        columns, each = len(self.layout.gaussian), sample.leading + 1
        self.places = sem.size + np.arange(columns * each).reshape(columns, each)

    def _moved(self, point: np.ndarray) -> tuple[Batch, np.ndarray, np.ndarray]:
        """The batch as these parameters standardize it, the ratios of SDs, and the mean of residual times covariate."""
        batch, gaussian, own = self.batch.tiled(len(point)), self.layout.gaussian, point[:, self.places]
        shifts, sd_ratios = own[..., :-1] * batch.usable[:, None], np.exp(own[..., -1])
        projections, sds, correlations = batch.projections.copy(), batch.sds.copy(), batch.correlations.copy()
        projections[:, gaussian] += shifts * sds[:, gaussian, None]
        sds[:, gaussian] *= sd_ratios
        products = shifts @ tiled(self.leading_moments, len(point))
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
