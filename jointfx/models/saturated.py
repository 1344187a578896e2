"""The saturated joint model: free effects and a free covariance, by full maximum likelihood.

Its Gaussian part has a closed form. The categorical endpoints are a multivariate ordered probit regression on the
covariates, arm and the continuous endpoints.

    value = (log det(R) + the number of Gaussian columns) / 2 + that regression's value,  where R is their correlation
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from jointfx.models.integration import FINEST, integration_rule, steepest_resolved
from jointfx.models.kernels.free_categorical import FreeCategorical
from jointfx.models.kernels.newton import CONVERGED, FAILED
from jointfx.models.kernels.one_categorical import OneCategorical
from jointfx.models.layout import EXACT, RESAMPLED, Fits, Layout, Objective
from jointfx.models.sample import Batch, Sample

MOST_CATEGORICAL = 8  # the integration rules have up to six dimensions, and two endpoints need none
DRAW_ACCURACY = 0.2  # moves one draw's BIC weight by at most 0.05
SMALLEST_EIGENVALUE = 1e-3  # of a correlation matrix that was pieced together from pairs
SINGULAR = -60.0  # stands for the log-determinant of endpoints that are collinear in a draw
FINAL_STEPS = 2  # the maximum needs far fewer points to find than its height does to measure


@dataclass(frozen=True, eq=False)
class WholeFit:
    fits: Fits
    refinement: int  # of the integration rule that draws use
    integration_error: float


class Saturated:
    def __init__(self, sample: Sample, endpoints: Sequence[int]) -> None:
        self.sample = sample
        self.layout = layout = Layout(sample, _integration_order(sample, endpoints))
        self.count = len(layout.categorical)
        self.drawn = max(self.count - 2, 0)  # dimensions of numerical integration
        self.cholesky_start = layout.thresholds + np.cumsum([0, *(min(j, self.drawn) for j in range(self.count))])
        self.size = int(self.cholesky_start[-1]) + (self.count > 1) + self.count * layout.design

    @property
    def n_parameters(self) -> int:
        endpoints = len(self.layout.endpoints)
        return self.layout.own_parameters + endpoints * (endpoints + 1) // 2

    @property
    def accuracy(self) -> float:
        """Of the log-likelihood: quadrature serves up to three categorical endpoints, and a lattice more."""
        return 0.002 if self.count <= 3 else 0.05

    def objective(self, refinement: int = 0, steepest: float = np.inf) -> Objective:
        if self.count == 1:
            return Objective(OneCategorical.new(self.layout.pattern_count))
        rule = integration_rule(self.drawn, refinement)
        return Objective(FreeCategorical.new(rule, steepest, self.cholesky_start, self.size), secant=True)

    def fit_whole(self) -> WholeFit:
        """The trial itself, with ever finer integration until two rules agree."""
        whole = self.sample.whole
        tolerance = EXACT if self.count < 2 else 1e-7 if self.count < 4 else 2e-4  # Newton; BFGS; BFGS on a lattice
        fits, error = self._fit(whole, self._blank(), 0, tolerance), 0.0
        maxima = [fits.log_likelihood[0]]
        for refinement in range(1, 1 + FINEST - FINAL_STEPS if self.drawn else 0):
            fits = self._fit(whole, fits.parameters if fits.converged[0] else self._blank(), refinement, tolerance)
            maxima.append(fits.log_likelihood[0])
            if (error := abs(maxima[-1] - maxima[-2])) < self.accuracy / 2:
                break
        return WholeFit(fits, int(abs(maxima[0] - maxima[-1]) > DRAW_ACCURACY), error)

    def fit(self, batch: Batch, whole: WholeFit, at_least: np.ndarray) -> Fits:
        """A fit that fails, or ends below what the SEM reached, starts again on a finer rule."""
        if self.count < 2:
            return self._fit(batch, self._blank(), 0, RESAMPLED)
        tolerance = 1e-5 if self.count < 4 else 2e-3  # far below DRAW_ACCURACY, and looser on a lattice
        fits = self._fit(batch, self._eased(whole), whole.refinement, tolerance)
        if (poor := ~fits.converged | (fits.log_likelihood < at_least - DRAW_ACCURACY / 2)).any():
            fits.replace(poor, self._fit(batch.pick(poor), self._blank(), whole.refinement + 1, tolerance))
        return fits

    def _blank(self) -> np.ndarray:
        return np.append(self.layout.marginal_thresholds(), np.zeros(self.size - self.layout.thresholds))[None]

    def _eased(self, whole: WholeFit) -> np.ndarray:
        """Away from the boundary, where rows of another sample are impossible and the angle's gradient vanishes."""
        layout, eased, angle = self.layout, whole.fits.parameters[0].copy(), self.cholesky_start[-1]
        eased[angle] = np.arcsin(np.sin(eased[angle]).clip(-0.95, 0.95))  # the last two errors' correlation
        for j, slopes in enumerate(eased[angle + 1 :].reshape(self.count, layout.design)):
            cholesky = eased[self.cholesky_start[j] : self.cholesky_start[j + 1]]
            shrinkage = 1 / max(1.0, float(np.linalg.norm(cholesky)) / 2.5)  # to a length of at most 2.5
            for part in (eased[layout.first_threshold[j] : layout.first_threshold[j + 1]], cholesky, slopes):
                part *= shrinkage
        return eased[None]

    def _fit(self, batch: Batch, start: np.ndarray, refinement: int, tolerance: float) -> Fits:
        layout = self.layout
        sign, log_determinant = np.linalg.slogdet(layout.gaussian_correlations(batch))
        log_determinant = np.where(sign > 0, log_determinant, SINGULAR).clip(SINGULAR)
        gaussian = 0.5 * (log_determinant + len(layout.gaussian))
        if not self.count:
            statuses = np.where(batch.sds[:, 0] > 0, CONVERGED, FAILED)
            return Fits(np.empty((len(batch), 0)), layout.log_likelihood(batch, gaussian), statuses)
        starts = np.broadcast_to(start[:, None], (len(batch), 1, self.size))
        objective = self.objective(refinement, steepest_resolved(self.drawn, refinement))
        fits = layout.fit(objective, batch, starts, tolerance)
        if self.drawn:
            values, _ = layout.evaluate(self.objective(refinement + FINAL_STEPS), batch, fits.parameters)
            fits.statuses[~np.isfinite(values)] = FAILED
            fits.log_likelihood[:] = np.where(fits.converged, layout.log_likelihood(batch, values), np.nan)
        return Fits(fits.parameters, fits.log_likelihood - batch.totals * gaussian, fits.statuses)

    def correlation(self, fits: Fits) -> np.ndarray:
        """The trial's latent correlations of arm and `layout.continuous + layout.categorical`, given covariates."""
        layout, parameters = self.layout, fits.parameters[0]
        gaussian = layout.gaussian_correlations(self.sample.whole)[0]
        slopes = parameters[self.size - self.count * layout.design :].reshape(self.count, layout.design)
        cholesky, innovations = np.eye(self.count), np.eye(self.count)
        for j in range(self.count):
            cholesky[j, : min(j, self.drawn)] = parameters[self.cholesky_start[j] : self.cholesky_start[j + 1]]
        if self.count > 1:
            innovations[-1, -2] = innovations[-2, -1] = np.sin(parameters[self.cholesky_start[-1]])
        mixing = np.vstack([np.eye(len(gaussian)), slopes[:, layout.covariates :]])
        covariance = mixing @ gaussian @ mixing.T
        covariance[len(gaussian) :, len(gaussian) :] += cholesky @ innovations @ cholesky.T
        sds = np.sqrt(np.diag(covariance))
        return covariance / np.outer(sds, sds)

    def at_boundary(self, fits: Fits) -> bool:
        """Some endpoint of the trial is predicted perfectly, by the others or by arm."""
        return bool(fits.flat[0] or np.linalg.eigvalsh(self.correlation(fits))[0] < 1e-4)  # all but singular


def _integration_order(sample: Sample, endpoints: Sequence[int]) -> list[int]:
    """An endpoint that earlier ones nearly determine makes the integrand steep, unless it is one of the last two."""
    continuous = [j for j in endpoints if not sample.is_latent(j)]
    categorical = [j for j in endpoints if sample.is_latent(j)]
    if not 3 <= len(categorical) <= MOST_CATEGORICAL:
        return list(endpoints)
    correlation = np.eye(len(sample.families))
    for j, k in combinations(categorical, 2):
        pair = Saturated(sample, (*continuous, j, k))
        correlation[j, k] = correlation[k, j] = np.sin(pair.fit_whole().fits.parameters[0, pair.cholesky_start[-1]])
    correlation = nearest_valid(correlation)

    def unexplained(last: int, given: Sequence[int]) -> float:
        return 1 / np.linalg.inv(correlation[np.ix_([*given, last], [*given, last])])[-1, -1]

    def ending_in(pair: tuple[int, int]) -> tuple[float, list[int]]:
        """The steepness of the order, and the order."""
        rest, order = [j for j in categorical if j not in pair], list(pair)
        steepness = sum(1 / unexplained(j, rest) for j in pair)
        while rest:
            variance, last = min((unexplained(j, [k for k in rest if k != j]), j) for j in rest)
            rest.remove(last)
            steepness, order = steepness + 1 / variance, [last, *order]
        return steepness, order

    return [*continuous, *min(map(ending_in, combinations(categorical, 2)))[1]]


def nearest_valid(correlation: np.ndarray) -> np.ndarray:
    """Correlations estimated pair by pair need not be possible together."""
    values, vectors = np.linalg.eigh(correlation)
    if values[0] >= SMALLEST_EIGENVALUE:
        return correlation
    covariance = (vectors * values.clip(SMALLEST_EIGENVALUE)) @ vectors.T
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
