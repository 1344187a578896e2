"""The restricted likelihood of repeated measures with an unstructured covariance S, and its exact derivatives.

Participants who have the same visits form a pattern. With W the inverse of S among a pattern's visits, r the
residuals, and F = (X'WX)^-1 the covariance of the coefficients:

    -2 log-likelihood = sum of log|S| + r'Wr over participants, - log|F| + (values - coefficients) log(2 pi)

The parameters are the entries of S, so that each derivative of S is a constant matrix, E. With R = sum of r r' and
C = sum of X F X' in a pattern of n participants, Q_a = X'W E_a WX and u_a = X'W E_a Wr:

    2 score_a       = sum over patterns of tr(E_a W (R + C - n S) W)
    2 expected_ab   = sum over patterns of tr(E_a W E_b W (n S - 2 C) W) + tr(F Q_a F Q_b)
    observed_ab     = sum over patterns of tr(E_a W E_b W R W) - u_a' F u_b - expected_ab

The rows are passed over once, for each pattern's sums of squares and products. A coefficient c'b has the variance
v = c'Fc, with the derivatives g_a = c'F Q_a Fc, and Satterthwaite's degrees of freedom 2 v^2 / g' observed^-1 g.
"""

import math

import numpy as np

from jointfx.core.caching import cached_property
from jointfx.core.design import Groups
from jointfx.estimators.regression.fitting import Evaluation, independent_columns

LEAST_STARTING_EIGENVALUE = 0.05
FLAT = 1e-10  # of the largest eigenvalue of the standardized information


class RestrictedLikelihood:
    """Of (n, visits) values with NaN, on (n, columns) predictors that have one slope, or one for each visit.

    Values are kept as standardized least squares residuals, so that no digits are lost to their level or units.
    """

    def __init__(self, values: np.ndarray, design: np.ndarray, varies: np.ndarray) -> None:
        self.design, self.observed = design, ~np.isnan(values)
        self.visits, self.pairs = values.shape[1], np.triu_indices(values.shape[1])
        self.patterns = Groups.of(self.observed @ 2 ** np.arange(self.visits))
        self.seen = self.observed[self.patterns.first_rows]
        self.design_squares = self._by_pattern(design, design)

        # Cell (column, visit) of the table of slopes is the parameter of this number.
        starts = np.append(0, np.where(varies, self.visits, 1).cumsum())
        numbers = starts[:-1, None] + varies[:, None] * np.arange(self.visits)
        self._cells = np.eye(starts[-1])[numbers.ravel()]
        identity = self.seen[:, :, None] * np.eye(self.visits)
        kept = independent_columns(self.weighted_squares(identity))
        self._cells, self.is_estimable, self.rank = self._cells[:, kept], kept[numbers], int(kept.sum())

        values, centre = np.nan_to_num(values), np.nanmean(values)
        products = self.of_parameters(design.T @ ((values - centre) * self.observed))
        self.least_squares = self.as_table(np.linalg.solve(self.weighted_squares(identity), products))
        self.least_squares[0] += centre
        residuals = (values - design @ self.least_squares) * self.observed
        variances = np.square(residuals).sum(axis=0) / self.observed.sum(axis=0)
        self.unexplained_shares = variances / values.var(axis=0, where=self.observed)
        self.scale = math.sqrt(variances.mean()) or 1.0
        self.values = residuals / self.scale
        self.products, self.value_squares = (self._by_pattern(each, self.values) for each in (design, self.values))

    def _by_pattern(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.array([left[rows].T @ right[rows] for rows in self.patterns.each])

    def weighted_squares(self, weights: np.ndarray) -> np.ndarray:
        """X'WX, from (patterns, visits, visits) weights."""
        cells = np.tensordot(self.design_squares, weights, (0, 0)).transpose(0, 2, 1, 3)
        return self._cells.T @ cells.reshape(len(self._cells), -1) @ self._cells

    def of_parameters(self, tables: np.ndarray) -> np.ndarray:
        """(..., columns, visits) derivatives in the cells, to those in the coefficients."""
        return tables.reshape(*tables.shape[:-2], -1) @ self._cells

    def as_table(self, coefficients: np.ndarray) -> np.ndarray:
        """(..., coefficients) to (..., columns, visits)."""
        return (coefficients @ self._cells.T).reshape(*coefficients.shape[:-1], -1, self.visits)

    def covariance(self, parameters: np.ndarray) -> np.ndarray:
        matrix = np.empty((self.visits, self.visits))
        matrix[self.pairs] = matrix.T[self.pairs] = parameters
        return matrix

    def start(self) -> np.ndarray:
        """The residuals' pairwise covariances, which need not be positive definite until they are shrunk."""
        pairwise = self.value_squares.sum(axis=0) / ((self.seen.T * self.patterns.sizes) @ self.seen)
        scales = np.outer(*[np.sqrt(np.diag(pairwise))] * 2)
        least = np.linalg.eigvalsh(pairwise / scales)[0]
        shrinkage = max(LEAST_STARTING_EIGENVALUE - least, 0.0) / max(1 - least, 1e-12)
        return ((1 - shrinkage) * pairwise + shrinkage * np.diag(np.diag(pairwise)))[self.pairs]

    def at(self, parameters: np.ndarray) -> "RestrictedFit":
        return RestrictedFit(self, self.covariance(parameters))

    def evaluate(self, parameters: np.ndarray) -> Evaluation | None:
        """Far from the maximum, where the observed information is not positive, the expected one leads the way."""
        try:
            np.linalg.cholesky(self.covariance(parameters))
            fit = self.at(parameters)
        except np.linalg.LinAlgError:
            return None
        expected, observed = fit.informations
        if not np.isfinite(observed).all():
            return None
        return Evaluation(fit.log_likelihood, fit.score, observed if fit.is_strict_maximum else expected)


class RestrictedFit:
    """Generalized least squares under one covariance."""

    def __init__(self, reml: RestrictedLikelihood, covariance: np.ndarray) -> None:
        self.reml, both_seen = reml, reml.seen[:, :, None] & reml.seen[:, None]
        padded = np.where(both_seen, covariance, np.eye(reml.visits))
        self.weights = np.linalg.inv(padded) * both_seen
        precision = reml.weighted_squares(self.weights)
        self.covariance = np.linalg.inv(precision)
        self.slopes = reml.as_table(self.covariance @ reml.of_parameters((reml.products @ self.weights).sum(axis=0)))
        self.coefficients = reml.least_squares + reml.scale * self.slopes

        self.residual_products = reml.products - reml.design_squares @ self.slopes
        residual_squares = reml.value_squares - reml.products.mT @ self.slopes - self.slopes.T @ self.residual_products
        of_cells = reml.as_table(np.moveaxis(reml.as_table(self.covariance), 0, -1))
        fitted_squares = np.tensordot(reml.design_squares, of_cells, ([1, 2], [0, 2]))
        self._of_residuals, self._of_fitted = (
            self.weights @ each @ self.weights for each in (residual_squares, fitted_squares)
        )
        self._of_all = reml.patterns.sizes[:, None, None] * self.weights

        determinants = reml.patterns.sizes @ np.linalg.slogdet(padded)[1] + np.linalg.slogdet(precision)[1]
        constant = (reml.observed.sum() - reml.rank) * math.log(2 * math.pi * reml.scale**2)
        self.log_likelihood = -(determinants + (self.weights * residual_squares).sum() + constant) / 2

    def _by_parameter(self, array: np.ndarray) -> np.ndarray:
        """tr(E_a A) over the last two axes."""
        first, second = self.reml.pairs
        return (array[..., first, second] + array[..., second, first]) / (1 + (first == second))

    @property
    def score(self) -> np.ndarray:
        return self._by_parameter((self._of_residuals + self._of_fitted - self._of_all).sum(axis=0)) / 2

    def _traces(self, others: np.ndarray) -> np.ndarray:
        """The sum over patterns of tr(E_a W E_b A)."""
        products = np.tensordot(self.weights, others, (0, 0)).transpose(0, 2, 1, 3)
        return self._by_parameter(np.moveaxis(self._by_parameter(products), -1, 0))

    @cached_property
    def _precision_slopes(self) -> np.ndarray:
        """(parameters, coefficients, coefficients): F Q_a."""
        found = []
        for first, second in zip(*self.reml.pairs, strict=True):
            half = self.reml.weighted_squares(self.weights[:, first, :, None] * self.weights[:, second, None])
            found.append(self.covariance @ (half if first == second else half + half.T))
        return np.array(found)

    @cached_property
    def informations(self) -> tuple[np.ndarray, np.ndarray]:
        """The expected and the observed one."""
        slopes = self._precision_slopes
        through_coefficients = slopes.reshape(len(slopes), -1) @ slopes.mT.reshape(len(slopes), -1).T
        expected = (self._traces(self._of_all - 2 * self._of_fitted) + through_coefficients) / 2
        products = np.tensordot(self.residual_products @ self.weights, self.weights, (0, 0)).transpose(0, 3, 1, 2)
        moved = self.reml.of_parameters(np.moveaxis(self._by_parameter(products), -1, 0))
        return expected, self._traces(self._of_residuals) - moved @ self.covariance @ moved.T - expected

    @cached_property
    def is_strict_maximum(self) -> bool:
        """As far as the curvature tells."""
        observed = self.informations[1]
        if not (np.diag(observed) > 0).all():
            return False
        values = np.linalg.eigvalsh(observed / np.sqrt(np.outer(np.diag(observed), np.diag(observed))))
        return bool(values[0] > FLAT * values[-1])

    # The last predictor's coefficient at a visit, in the data's units

    def _contrast(self, visit: int) -> np.ndarray:
        table = np.zeros(self.slopes.shape)
        table[-1, visit] = 1.0
        return self.reml.of_parameters(table)

    def variance(self, visit: int) -> float:
        contrast = self._contrast(visit)
        return self.reml.scale**2 * (contrast @ self.covariance @ contrast)

    def degrees_of_freedom(self, visit: int) -> float:
        contrast = self._contrast(visit)
        gradient = self.reml.scale**2 * (contrast @ self._precision_slopes @ (self.covariance @ contrast))
        return 2 * self.variance(visit) ** 2 / (gradient @ np.linalg.solve(self.informations[1], gradient))

    @cached_property
    def _residuals(self) -> np.ndarray:
        return (self.reml.values - self.reml.design @ self.slopes) * self.reml.observed

    @cached_property
    def _weighted_residuals(self) -> np.ndarray:
        weighted = np.empty(self._residuals.shape)
        for rows, weights in zip(self.reml.patterns.each, self.weights, strict=True):
            weighted[rows] = self._residuals[rows] @ weights
        return weighted

    @property
    def mean_residuals(self) -> np.ndarray:
        return self._residuals.sum(axis=1) / self.reml.observed.sum(axis=1)

    def influences(self, visit: int) -> np.ndarray:
        """(n,): c'F X'Wr of each participant."""
        along = self.reml.design @ self.reml.as_table(self.covariance @ self._contrast(visit))
        return self.reml.scale * (along * self._weighted_residuals).sum(axis=1)
