"""How much each participant moves each estimate: the source of analytic standard errors and of the focused weight.

It comes from a model's log-likelihood around its maximum, in all of its parameters.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from jointfx.core.estimands import ESTIMANDS, Arms
from jointfx.models.kernels.multistart import Evaluation
from jointfx.models.layout import Fits
from jointfx.models.outcome import ArmSums, Outcome
from jointfx.models.regression import Regression
from jointfx.models.sample import Batch, Sample, tiled
from jointfx.models.sem import Sem

STEP = 1e-5  # of central differences: near the cube root of machine precision
NUMBERS_AT_ONCE = 200_000
UNINFORMED = 1e-7  # information per participant below which the data say nothing about a direction
OPEN_SHARE = 1e-6  # of an estimate's squared gradient that may lie in such directions
PREDICTIONS_PER_PROFILE = 4  # two arms, and usually two levels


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
    full = _FullSem(sem, batch)
    point = np.hstack([parameters, np.zeros((len(batch), full.indices.size))])
    own = np.concatenate(sem.own_parameters_at(0)) if 0 in sem.layout.categorical else full.indices[1]
    relevant = [0, 1 + sem.order.index(0), *full.indices[0], *own]
    return Expansion(point, full.information(parameters), full.row_values, full.regression, relevant)


class _FullSem:
    """The SEM with the Gaussian columns' slopes and SDs set free again.

    Each such column gets, after the SEM's own parameters, a *shift* of its least squares coefficients (in residual
    SDs) and the logarithm of its SD over the least squares one. `docs/likelihoods.md` derives their information.
    """

    def __init__(self, sem: Sem, batch: Batch) -> None:
        self.sem, self.layout, self.batch, self.objective = sem, sem.layout, batch, sem.objective()
        columns, each = len(self.layout.gaussian), sem.sample.baseline_width + 1
        self.indices = sem.size + np.arange(columns * each).reshape(columns, each)

    def information(self, parameters: np.ndarray) -> np.ndarray:
        _, evaluation = self.layout.evaluate(self.objective, self.batch, parameters)
        across, within = self._gaussian_information(parameters)
        if self.layout.categorical:
            more_across, more_within = self._categorical_information(parameters, evaluation)
            across, within = across + more_across, within + more_within
        return np.block([[evaluation.hessians, across], [across.mT, within]])

    def _gaussian_information(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In the SEM's parameters and the added ones; and in two added ones."""
        sem, batch, (columns, each) = self.sem, self.batch, self.indices.shape
        precision, correlation = np.linalg.inv(self._implied(parameters)), self.layout.gaussian_correlations(batch)
        product, diagonal = precision @ correlation, np.arange(columns)
        moments = (
            _second_moments(sem.sample.columns[: each - 1], batch) * batch.usable[:, None] * batch.usable[..., None]
        )

        within = np.zeros((len(batch), columns, each, columns, each))
        within[:, :, :-1, :, :-1] = precision[:, :, None, :, None] * moments[:, None, :, None]
        within[:, :, -1, :, -1] = precision * correlation + np.eye(columns) * product[:, diagonal, diagonal, None]

        others = sem.loadings(parameters)[:, None, :columns] * (1 - np.eye(columns))
        by_loading = precision * (others @ product) + (others @ precision) * product
        across = np.zeros((len(batch), sem.size, columns, each))
        across[:, :columns, :, -1] = by_loading * sem.loading_derivatives(parameters)[:, :columns, None]
        return across.reshape(len(batch), sem.size, -1), within.reshape(len(batch), columns * each, -1)

    def _categorical_information(self, parameters: np.ndarray, at: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        """The same. Moving a standardized column is moving the coefficients of the regression that it is in."""
        layout, usable, (columns, each) = self.layout, self.batch.usable, self.indices.shape
        count, size = at.coefficients.shape
        moves, gradient_moves = np.zeros((2, count, size, columns, each))  # of the coefficients, and of their gradient
        bends = np.zeros((count, columns, each, columns, each))  # the gradient times the moves' own derivatives
        for j in range(len(layout.categorical)):
            thresholds = slice(layout.first_threshold[j], layout.first_threshold[j + 1])
            slopes = size - (len(layout.categorical) - j) * layout.design + np.arange(layout.design)
            of_covariates, of_columns = np.split(slopes, [layout.covariates])
            by_intercept = -at.coefficient_gradients[:, thresholds].sum(axis=1)
            by_baseline = np.column_stack([by_intercept, at.coefficient_gradients[:, of_covariates]]) * usable
            for k, place in enumerate(of_columns):
                slope, by_slope = at.coefficients[:, place, None], at.coefficient_gradients[:, place, None]
                moves[:, thresholds, k, 0] = slope
                moves[:, of_covariates, k, 1 + np.arange(layout.covariates)] = -slope * usable[:, 1:]
                moves[:, place, k, -1:] = -slope
                gradient_moves[:, place, k] = -np.hstack([by_baseline, by_slope])
                bends[:, k, -1, k] -= slope * gradient_moves[:, place, k]
                bends[:, k, :-1, k, -1] += slope * by_baseline
        moves, gradient_moves = moves.reshape(count, size, -1), gradient_moves.reshape(count, size, -1)
        through_hessian = at.coefficient_hessians @ moves
        across = self.sem.coefficient_jacobian(parameters, at) @ (through_hessian + gradient_moves)
        return across, moves.mT @ through_hessian + bends.reshape(count, columns * each, -1)

    def _moved(self, point: np.ndarray, batch: Batch) -> Batch:
        """As these parameters standardize it. Its correlations, which neither caller reads, are left as they were."""
        gaussian, own = self.layout.gaussian, point[:, self.indices]
        projections, sds = batch.projections.copy(), batch.sds.copy()
        projections[:, gaussian] += own[..., :-1] * batch.usable[:, None] * sds[:, gaussian, None]
        sds[:, gaussian] *= np.exp(own[..., -1])
        return replace(batch, projections=projections, sds=sds)

    def _implied(self, point: np.ndarray) -> np.ndarray:
        loadings = self.sem.loadings(point)[:, : len(self.layout.gaussian)]
        return np.where(np.eye(loadings.shape[1], dtype=bool), 1.0, loadings[:, :, None] * loadings[:, None])

    def row_values(self, point: np.ndarray) -> np.ndarray:
        layout, moved, implied = self.layout, self._moved(point, self.batch), self._implied(point)
        residuals = layout.transforms(moved)[:, layout.covariates :] @ self.sem.sample.columns[layout.columns]
        values = -0.5 * (residuals * (np.linalg.inv(implied) @ residuals)).sum(axis=1)
        values -= (0.5 * np.linalg.slogdet(implied)[1] + point[:, self.indices[:, -1]].sum(axis=1))[:, None]
        if layout.categorical:
            _, evaluation = layout.evaluate(self.objective, moved, point[:, : self.sem.size])
            values += evaluation.log_probabilities[:, layout.patterns.of_row]
        return values

    def regression(self, point: np.ndarray) -> Regression:
        return self.sem.regression(self._moved(point, self.batch.tiled_moments(len(point))), point, 0)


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

    rows, variance = through_parameters(expand_sem(sem, batch, fits.parameters), estimates, batch, arm_sums)
    predictions = outcome.predict(sem.regression(batch, fits.parameters, 0), arm_sums)
    rows += through_covariates(predictions.by_row(), gradients, batch)
    return by_estimand(estimands, rows, variance, outcome, arm_sums)


def through_parameters(
    expansion: Expansion, estimates: Callable[[Regression], np.ndarray], batch: Batch, arm_sums: ArmSums
) -> tuple[np.ndarray, np.ndarray]:
    """A row's score along (information^-1 gradient) is its influence; that direction's length is the variance."""
    point = expansion.point
    numbers_each = PREDICTIONS_PER_PROFILE * arm_sums.by_profile.shape[1] + 2 * point.shape[1]
    derivatives = central_differences(
        lambda x: estimates(expansion.regression(x)), point, expansion.relevant, numbers_each
    )
    gradient = np.zeros((*derivatives.shape[1:], point.shape[1]))
    gradient[..., expansion.relevant] = np.moveaxis(derivatives, 0, -1)
    directions, is_open = _over_information(gradient, np.nan_to_num(expansion.information, posinf=0, neginf=0))
    directions /= batch.totals[:, None, None]
    rows = []
    for direction in directions.swapaxes(0, 1):
        length = np.linalg.norm(direction, axis=1, keepdims=True)
        step = STEP * np.divide(direction, length, out=np.zeros_like(direction), where=length > 0)
        with np.errstate(invalid="ignore"):  # a row can be impossible on both sides; callers see the NaN
            change = expansion.row_values(point + step) - expansion.row_values(point - step)
        rows.append(change * length / (2 * STEP))
    return np.stack(rows, axis=1), np.where(is_open, np.nan, (gradient * directions).sum(axis=2))


def _over_information(gradient: np.ndarray, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """gradient @ inverse(information), in the directions that the data inform; and whether it lies in others too."""
    with suppress(np.linalg.LinAlgError):  # usually they inform all, and eigenvectors would take three times as long
        np.linalg.cholesky(information - UNINFORMED * np.eye(information.shape[1]))
        return np.linalg.solve(information, gradient.mT).mT, np.zeros(gradient.shape[:2], bool)
    eigenvalues, axes = np.linalg.eigh(information)
    along, informed = gradient @ axes, eigenvalues[:, None] > UNINFORMED
    scaled = np.divide(along, eigenvalues[:, None], out=np.zeros_like(along), where=informed)
    return scaled @ axes.mT, (along**2 * ~informed).sum(axis=2) > OPEN_SHARE * (along**2).sum(axis=2)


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
