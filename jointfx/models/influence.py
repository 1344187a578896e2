"""How much each participant moves each estimate: the source of analytic standard errors and of the focused weight.

It comes from a model's log-likelihood around its maximum, in all of its parameters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jointfx.core.estimands import ESTIMANDS, Arms
from jointfx.models.kernels.multistart import Evaluation
from jointfx.models.layout import Fits
from jointfx.models.outcome import ArmSums, Outcome
from jointfx.models.regression import RegressionGradient
from jointfx.models.sample import Batch, Sample
from jointfx.models.sem import Sem

STEP = 1e-5  # of central differences: near the cube root of machine precision
UNINFORMED = 1e-7  # information per participant below which the data say nothing about a direction
OPEN_SHARE = 1e-6  # of an estimate's squared gradient that may lie in such directions


@dataclass(frozen=True, eq=False)
class Expansion:
    point: np.ndarray  # (batch, parameters)
    information: np.ndarray  # (batch, parameters, parameters) observed, per participant
    row_values: Callable[[np.ndarray], np.ndarray]  # (any, batch, parameters) to rows' log-likelihoods, but a constant


class _FullSem:
    """A fitted SEM, with the Gaussian columns' slopes and SDs set free again. `docs/likelihoods.md` derives it.

    After the SEM's own parameters comes, for each such column, the logarithm of its SD over the least squares one.
    The slopes are independent of all those, and have the influence of least squares.
    """

    def __init__(self, sem: Sem, batch: Batch, parameters: np.ndarray) -> None:
        self.sem, self.layout, self.batch, self.parameters = sem, sem.layout, batch, parameters
        self.objective, self.columns = sem.objective(), len(sem.layout.gaussian)
        self.regression = sem.regression(batch, parameters, 0)
        self.residuals = sem.sample.standardized_residuals(batch, sem.layout.gaussian)
        self.loadings, self.primary = sem.loadings(parameters), 1 + sem.order.index(0)
        self.correlation = self.loadings[:, 0] * self.loadings[:, self.primary]  # of arm and the primary endpoint
        self.implied = self._implied(parameters)
        self.precision = np.linalg.inv(self.implied)

    def expansion(self) -> Expansion:
        _, evaluation = self.layout.evaluate(self.objective, self.batch, self.parameters)
        across, within = self._gaussian_information()
        if self.layout.categorical:
            more_across, more_within = self._categorical_information(evaluation)
            across, within = across + more_across, within + more_within
        point = np.hstack([self.parameters, np.zeros((len(self.batch), self.columns))])
        return Expansion(point, np.block([[evaluation.hessians, across], [across.mT, within]]), self._row_values)

    def _gaussian_information(self) -> tuple[np.ndarray, np.ndarray]:
        """In the SEM's parameters and the SDs; and in two SDs."""
        sem, columns, precision = self.sem, self.columns, self.precision
        correlation = self.layout.gaussian_correlations(self.batch)
        product, others = precision @ correlation, self.loadings[:, None, :columns] * (1 - np.eye(columns))
        by_loading = precision * (others @ product) + (others @ precision) * product
        across = np.zeros((len(self.batch), sem.size, columns))
        across[:, :columns] = by_loading * sem.loading_derivatives(self.parameters)[:, :columns, None]
        return across, precision * correlation + np.eye(columns) * product

    def _categorical_information(self, at: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        """The same. Scaling a standardized column is scaling its slopes in the regressions that it is in."""
        layout, size = self.layout, at.coefficients.shape[1]
        is_slope = np.zeros((size, self.columns))
        for end in size - layout.design * np.arange(len(layout.categorical)):
            is_slope[end - self.columns : end] = np.eye(self.columns)
        moves, gradient_moves = -at.coefficients[..., None] * is_slope, -at.coefficient_gradients[..., None] * is_slope
        moved_gradient = at.coefficient_hessians @ moves + gradient_moves
        return self.sem.coefficient_jacobian(self.parameters, at) @ moved_gradient, moves.mT @ moved_gradient

    def _implied(self, points: np.ndarray) -> np.ndarray:
        loadings = self.sem.loadings(points)[..., : self.columns]
        return np.where(np.eye(self.columns, dtype=bool), 1.0, loadings[..., None] * loadings[..., None, :])

    def _row_values(self, points: np.ndarray) -> np.ndarray:
        layout, implied = self.layout, self._implied(points)
        parameters, log_sds = np.dsplit(points, [self.sem.size])
        residuals = self.residuals * np.exp(-log_sds)[..., None]
        values = -0.5 * (residuals * (np.linalg.inv(implied) @ residuals)).sum(axis=2)
        values -= (0.5 * np.linalg.slogdet(implied)[1] + log_sds.sum(axis=2))[..., None]
        if layout.categorical:
            scaled = self.batch.tiled(len(points))
            scaled.sds[:, layout.gaussian] *= np.exp(np.concatenate(log_sds))
            values += layout.log_probabilities(self.objective, scaled, np.concatenate(parameters)).reshape(values.shape)
        return values

    def in_parameters(self, gradient: RegressionGradient) -> np.ndarray:
        """(batch, estimates, parameters): back through `Sem.regression`."""
        sem, batch, correlation = self.sem, self.batch, self.correlation[:, None]
        found, by_effect = np.zeros((*gradient.effect.shape, sem.size + self.columns)), gradient.in_effect(batch)
        by_log_effect = by_effect * self.regression.effect[:, None]
        found[..., sem.size] = -by_log_effect
        if 0 in self.layout.categorical:
            own, error_sd = np.concatenate(sem.own_parameters_at(0)), np.sqrt(1 - correlation**2)
            by_numerators = gradient.in_ordered(batch) / error_sd[..., None]
            found[..., own] = by_numerators[..., :-1]
            by_log_scale = (found[..., own] * self.parameters[:, None, own]).sum(axis=2) + by_log_effect
            by_correlation = by_numerators[..., -1] + by_log_scale * correlation / error_sd**2
        else:
            found[..., sem.size + self.primary] = by_log_effect
            by_correlation = by_effect * (self._primary_sd() * batch.inverse_sds[:, 0])[:, None]
        derivatives = sem.loading_derivatives(self.parameters)
        for one, other in ((0, self.primary), (self.primary, 0)):
            found[..., one] = by_correlation * (derivatives[:, one] * self.loadings[:, other])[:, None]
        return found

    def through_slopes(self, by_baseline: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `through_parameters`, for estimates with this gradient in the primary endpoint's `Regression.baseline`."""
        batch, sample, usable = self.batch, self.sem.sample, self.batch.usable
        moves = self._baseline_moves()[:, None]
        moments = np.where(usable[:, None] & usable[..., None], moments, np.eye(sample.baseline_width))
        directions, variance = _over_information(by_baseline * usable[:, None], moments, batch)
        rows = (directions @ sample.columns[: sample.baseline_width]) * (moves @ self.residuals)
        return rows, variance * (moves @ self.implied @ moves.mT)[:, 0]

    def _baseline_moves(self) -> np.ndarray:
        """(batch, columns): how far that coefficient follows each column's own, in residual SDs."""
        moves = np.zeros((len(self.batch), self.columns))
        if 0 in self.layout.categorical:
            weights = (self.precision @ self.loadings[:, : self.columns, None])[..., 0]
            moves += weights * (self.loadings[:, self.primary] / np.sqrt(1 - self.correlation**2))[:, None]
        else:
            moves[:, self.primary] = self._primary_sd()
        moves[:, 0] -= self.regression.effect * self.batch.sds[:, 0]
        return moves

    def _primary_sd(self) -> np.ndarray:
        return self.batch.sds[:, 1] * self.sem.sample.scales[self.sem.sample.column_of(0)]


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
    full, gradients = _FullSem(sem, batch, fits.parameters), outcome.contrast_gradients(estimands, arms)
    gradient = outcome.regression_gradient(full.regression, arm_sums, gradients)
    gradient = replace(gradient, effect=gradient.effect + are_coefficients(estimands))
    rows, variance = through_parameters(full.expansion(), full.in_parameters(gradient), batch)
    more_rows, more_variance = full.through_slopes(gradient.baseline, outcome.baseline_moments(arm_sums))
    rows += more_rows + through_covariates(outcome.predict(full.regression, arm_sums).by_row(), gradients, batch)
    return by_estimand(estimands, rows, variance + more_variance, outcome, arm_sums)


def through_parameters(expansion: Expansion, gradient: np.ndarray, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """A row's score along (information^-1 gradient) is its influence. `gradient` is (batch, estimates, parameters)."""
    point, information = expansion.point, np.nan_to_num(expansion.information, posinf=0, neginf=0)
    directions, variance = _over_information(gradient, information, batch)
    rows = []
    for direction in directions.swapaxes(0, 1):
        length = np.linalg.norm(direction, axis=1, keepdims=True)
        step = STEP * np.divide(direction, length, out=np.zeros_like(direction), where=length > 0)
        with np.errstate(invalid="ignore"):  # a row can be impossible on both sides; callers see the NaN
            ahead, behind = expansion.row_values(np.array([point + step, point - step]))
            rows.append((ahead - behind) * length / (2 * STEP))
    return np.stack(rows, axis=1), variance


def _over_information(gradient: np.ndarray, information: np.ndarray, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """gradient @ inverse(everyone's information), and the variance by the delta method.

    Both are within the directions that the data inform. The variance is NaN if the gradient lies in others too.
    """
    try:  # usually they inform all, and eigenvectors would take three times as long
        np.linalg.cholesky(information - UNINFORMED * np.eye(information.shape[1]))
        directions, is_open = np.linalg.solve(information, gradient.mT).mT, False
    except np.linalg.LinAlgError:
        eigenvalues, axes = np.linalg.eigh(information)
        along, informed = gradient @ axes, eigenvalues[:, None] > UNINFORMED
        directions = np.divide(along, eigenvalues[:, None], out=np.zeros_like(along), where=informed) @ axes.mT
        is_open = (along**2 * ~informed).sum(axis=2) > OPEN_SHARE * (along**2).sum(axis=2)
    directions = directions / batch.totals[:, None, None]
    return directions, np.where(is_open, np.nan, (gradient * directions).sum(axis=2))


def through_covariates(predictions: np.ndarray, gradients: np.ndarray, batch: Batch) -> np.ndarray:
    """A row is also one of those whose predictions are averaged."""
    return np.einsum("beal,banl->ben", gradients, predictions) / batch.totals[:, None, None]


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
