"""The saturated joint model: free effects and a free covariance, by full maximum likelihood.

With five to eight categorical endpoints it is integrated on a lattice, in steps that each have four times the points.

Its Gaussian part has a closed form. The categorical endpoints are a multivariate ordered probit regression on the
covariates, arm and the continuous endpoints.

    value = (log det(R) + the number of Gaussian columns) / 2 + that regression's value,  where R is their correlation
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations

import numpy as np

from jointfx.models.kernels.correlated import Correlated, correlation_places
from jointfx.models.kernels.free_categorical import FreeCategorical, Lattice
from jointfx.models.kernels.newton import CONVERGED, FAILED
from jointfx.models.kernels.one_factor import MixedFactor
from jointfx.models.kernels.orthants import MOST_CORRELATED
from jointfx.models.kernels.several_categorical import SeveralCategorical
from jointfx.models.layout import EXACT, RIVALRY, Fits, Layout, Objective, nodes_for
from jointfx.models.loadings import within_arm
from jointfx.models.sample import Batch, Sample

DRAW_ACCURACY = 0.2  # moves one draw's BIC weight by at most 0.05
DRAW_TOLERANCE, HEIGHT_TOLERANCE = 0.05, 1.0  # the second keeps the draws of `bic` within 0.02 SE of exact ones
SMALLEST_EIGENVALUE = 1e-3  # of a correlation matrix that was pieced together from pairs
SINGULAR = -60.0  # stands for the log-determinant of endpoints that are collinear in a draw
STEEPEST_START = 0.995  # of a correlation: any steeper, and a row of a new sample can be impossible
STEEPEST_LATTICE_START = 0.95
STEEP = 0.05  # the cosine of an angle below which the matrix is all but singular
HIGH = 0.5  # and below which a correlation, of 0.87, may have a rival at 1
LATTICE_SIZES = (61, 251, 1021, 4093, 16381, 65521)  # the largest primes below 4^3, ..., 4^8
MOST_CATEGORICAL = 8  # the integration rules have up to six dimensions, and two endpoints need none
FINAL_STEPS = 2  # the maximum needs far fewer points to find than its height does to measure
LATTICE_TOLERANCE, LATTICE_DRAW_TOLERANCE = 2e-4, 2e-3  # of BFGS, far below the accuracy of each


@dataclass(frozen=True, eq=False)
class OriginalFit:
    fits: Fits
    refinement: int = 0  # of the integration rule that draws use
    integration_error: float = 0.0


class Saturated:
    """With up to four categorical endpoints. `LatticeSaturated` takes more."""

    accuracy = 0.002  # of the log-likelihood, which near a boundary may be approached only slowly

    def __init__(self, sample: Sample, endpoints: Sequence[int]) -> None:
        self.sample = sample
        self.layout = Layout(sample, endpoints)
        self.count = len(self.layout.categorical)

    @property
    def associations(self) -> slice:
        """Among the parameters, between the thresholds and the slopes."""
        return slice(self.layout.thresholds, self.layout.thresholds + correlation_places(self.count))

    @property
    def size(self) -> int:
        return self.associations.stop + self.count * self.layout.design

    @property
    def n_parameters(self) -> int:
        endpoints = len(self.layout.endpoints)
        return self.layout.own_parameters + endpoints * (endpoints + 1) // 2

    def objective(self, tolerance: float = EXACT) -> Objective:
        assert 0 < self.count <= MOST_CORRELATED
        if self.count == 1:
            return Objective(self.layout.one_regression(), coefficients=self.size)
        regression = Correlated.new(self.layout.patterns, self.size, by_angles=True, nodes=nodes_for(tolerance))
        angles = range(self.size)[self.associations][: math.comb(self.count, 2)]
        return Objective(MixedFactor.alone(regression), angles=angles, coefficients=self.size)

    def fit_original(self) -> OriginalFit:
        """Never from another imputation's fit: near a boundary, a few imputed values can make another maximum."""
        original = self.sample.original
        fits = self._fit(original, self._blank(), EXACT)
        if self.count > 2 and fits.converged[0] and np.abs(np.cos(fits.parameters[0, self.associations])).min() < STEEP:
            # At a singular matrix some angles turn nothing, and a search can stop there.
            again = self._fit(original, self._off_boundary(fits), EXACT)
            fits = again if again.log_likelihood[0] > fits.log_likelihood[0] else fits
        return OriginalFit(self._try_nesting(fits))

    def _try_nesting(self, fits: Fits) -> Fits:
        """Beyond a high correlation there can be another maximum, at 1. Not if the way there is level, or falls far."""
        original = self.sample.original
        for place in range(self.size)[self.associations] if fits.converged[0] else ():
            sine, cosine = math.sin(fits.parameters[0, place]), math.cos(fits.parameters[0, place])
            if not STEEP < abs(cosine) < HIGH:
                continue
            start = fits.parameters[0].copy()
            start[place] = math.atan2(sine, math.copysign(STEEP, cosine))
            fall = fits.log_likelihood[0] - self._fit(original, start, np.inf).log_likelihood[0]
            if self.accuracy < abs(fall) < RIVALRY:
                nested = self._fit(original, start, EXACT)
                fits = nested if nested.log_likelihood[0] > fits.log_likelihood[0] + self.accuracy else fits
        return fits

    def log_probabilities(self, original: OriginalFit) -> np.ndarray | None:
        """(n,) of each row's categorical endpoints in the trial's own fit, if they are exact."""
        if not (0 < self.count <= MOST_CORRELATED and original.fits.converged[0]):
            return None
        return self.layout.log_probabilities(self.objective(), self.sample.original, original.fits.parameters)[0]

    def lower_bounds(self, batch: Batch, log_probabilities: np.ndarray | None) -> np.ndarray:
        """On each fit's log-likelihood: that with the categorical endpoints' regression left as it is in the trial."""
        if log_probabilities is None:
            return np.full(len(batch), -np.inf)
        values = -(batch.weights @ log_probabilities) / batch.totals
        return self.layout.log_likelihood(batch, values + self._gaussian_values(batch))

    def fit(self, batch: Batch, original: OriginalFit, is_expanded: bool = True) -> Fits:
        """Unless its expansion is wanted, only its height is."""
        start = self._off_boundary(original.fits) if original.fits.converged[0] else self._blank()
        return self._fit(batch, start, DRAW_TOLERANCE if is_expanded else HEIGHT_TOLERANCE)

    def fit_again(self, batch: Batch, original: OriginalFit) -> Fits:
        """More carefully, for a fit that failed or ended below what the SEM reached."""
        return self._fit(batch, self._blank(), 1e-5)

    def _blank(self) -> np.ndarray:
        return np.append(self.layout.marginal_thresholds(), np.zeros(self.size - self.layout.thresholds))

    def _off_boundary(self, fits: Fits) -> np.ndarray:
        """Away from the boundary, where rows of another sample are impossible and an angle's gradient vanishes."""
        moved = fits.parameters[0].copy()
        angles = moved[self.associations]
        sines, cosines = np.sin(angles).clip(-STEEPEST_START, STEEPEST_START), np.cos(angles)
        angles[:] = np.arctan2(sines, np.copysign(np.sqrt(1 - sines**2), cosines))
        return moved

    def _fit(self, batch: Batch, start: np.ndarray, tolerance: float) -> Fits:
        layout = self.layout
        if self.count:
            starts = np.broadcast_to(start, (len(batch), 1, self.size))
            minima, last = layout.run(self.objective(tolerance), batch, starts, tolerance, "quadratics")
            fits = replace(layout.fits_of(batch, minima), quadratics=last.quadratics)
        else:
            statuses, nothing = np.where(batch.sds[:, 0] > 0, CONVERGED, FAILED), np.empty((len(batch), 0))
            fits = Fits(nothing, layout.log_likelihood(batch, np.zeros(len(batch))), statuses, nothing)
        return self._with_gaussian_part(fits, batch)

    def _gaussian_values(self, batch: Batch) -> np.ndarray:
        sign, log_determinant = np.linalg.slogdet(self.layout.gaussian_correlations(batch))
        return 0.5 * (np.where(sign > 0, log_determinant, SINGULAR).clip(SINGULAR) + len(self.layout.gaussian))

    def _with_gaussian_part(self, fits: Fits, batch: Batch) -> Fits:
        return replace(fits, log_likelihood=fits.log_likelihood - batch.totals * self._gaussian_values(batch))

    def error_covariance(self, associations: np.ndarray) -> np.ndarray:
        """Of the categorical endpoints, given the Gaussian columns."""
        vectors = np.eye(self.count)  # each starts on its own axis, and is turned towards each earlier one
        for (j, k), angle in zip(combinations(range(self.count), 2), associations, strict=False):
            vectors[k, j], vectors[k, k] = vectors[k, k] * np.sin(angle), vectors[k, k] * np.cos(angle)
        return vectors @ vectors.T

    def correlation(self, fits: Fits) -> np.ndarray:
        """The trial's latent correlations of arm and `layout.continuous + layout.categorical`, given covariates."""
        layout, parameters = self.layout, fits.parameters[0]
        gaussian = layout.gaussian_correlations(self.sample.original)[0]
        slopes = parameters[self.associations.stop :].reshape(self.count, layout.design)
        mixing = np.vstack([np.eye(len(gaussian)), slopes[:, layout.covariates :]])
        covariance = mixing @ gaussian @ mixing.T
        covariance[len(gaussian) :, len(gaussian) :] += self.error_covariance(parameters[self.associations])
        sds = np.sqrt(np.diag(covariance))
        return covariance / np.outer(sds, sds)

    def at_boundary(self, fits: Fits) -> bool:
        """Some endpoint of the trial is predicted perfectly, by the others or by arm."""
        return bool(fits.flat[0] or np.linalg.eigvalsh(self.correlation(fits))[0] < 1e-4)  # all but singular


def nearest_valid(correlation: np.ndarray) -> np.ndarray:
    """Correlations estimated pair by pair need not be possible together."""
    values, vectors = np.linalg.eigh(correlation)
    if values[0] >= SMALLEST_EIGENVALUE:
        return correlation
    covariance = (vectors * values.clip(SMALLEST_EIGENVALUE)) @ vectors.T
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def observed_correlations(sample: Sample) -> np.ndarray:
    """Given arm and covariates, from the saturated model of each pair: Pearson, polyserial or polychoric."""
    return _from_saturated_models(sample, list(combinations(range(len(sample.levels)), 2)))


def joint_correlations(sample: Sample) -> np.ndarray:
    """The same with every continuous endpoint in each model, which does not need those to be normal."""
    continuous, latent = [j for j in range(len(sample.levels)) if j not in sample.bounds], list(sample.bounds)
    subsets = [(*continuous, *some) for some in combinations(latent, min(len(latent), 2))]
    correlation = _from_saturated_models(sample, subsets)
    return nearest_valid(correlation) if np.isfinite(correlation).all() else correlation


def _from_saturated_models(sample: Sample, subsets: list[tuple[int, ...]]) -> np.ndarray:
    correlation = np.eye(len(sample.levels))
    for subset in subsets:
        correlation[np.ix_(subset, subset)] = correlations_within(sample, subset)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def correlations_within(sample: Sample, endpoints: Sequence[int]) -> np.ndarray:
    """Given arm and covariates, from these endpoints' saturated model. NaN if that cannot be fitted."""
    model = Saturated(sample, endpoints)
    if not (fits := model.fit_original().fits).converged[0]:
        return np.full((len(endpoints), len(endpoints)), np.nan)
    upper = np.triu(within_arm(model.correlation(fits)), 1)
    places = [[*model.layout.continuous, *model.layout.categorical].index(j) for j in endpoints]
    return (np.eye(len(upper)) + upper + upper.T)[np.ix_(places, places)]


FINEST = len(LATTICE_SIZES) - 1


def steepest_resolved(refinement: int) -> float:
    """The greatest slope in a probit of the integration variable that a rule can follow."""
    return 3.0 * 1.8**refinement


@cache
def integration_rule(dimensions: int, refinement: int) -> tuple[np.ndarray, np.ndarray]:
    """Points, and the shift between patterns. The kernel folds a point p into |2p - 1|."""
    size = LATTICE_SIZES[refinement]
    shift = np.sqrt([2, 3, 5, 7, 11, 13][:dimensions]) % 1  # roots of primes, so no two patterns share a shift
    return _korobov_lattice(size, dimensions), shift


def _korobov_lattice(size: int, dimensions: int) -> np.ndarray:
    """The best of 60 multipliers by the weighted worst-case error, in which early dimensions count most."""
    importance = 0.6 ** np.arange(1, dimensions + 1)

    def lattice(multiplier: int) -> np.ndarray:
        return np.outer(np.arange(size), [pow(multiplier, k, size) for k in range(dimensions)]) % size / size

    def error(multiplier: int) -> float:
        points = lattice(multiplier)
        bernoulli = points * (points - 1) + 1 / 6  # the second Bernoulli polynomial
        return float((1 + importance * np.pi**2 * bernoulli).prod(axis=1).mean())

    return lattice(min(map(int, np.unique(np.linspace(2, size // 2, 60).astype(int))), key=error))


def saturated_model(sample: Sample, endpoints: Sequence[int]) -> Saturated:
    is_small = sum(map(sample.is_latent, endpoints)) <= MOST_CORRELATED
    return Saturated(sample, endpoints) if is_small else LatticeSaturated(sample, endpoints)


class LatticeSaturated(Saturated):
    accuracy = 0.05

    def __init__(self, sample: Sample, endpoints: Sequence[int]) -> None:
        super().__init__(sample, _integration_order(sample, endpoints))
        self.drawn = self.count - 2  # dimensions of numerical integration
        self.cholesky_start = self.layout.thresholds + np.cumsum([0, *(min(j, self.drawn) for j in range(self.count))])

    @property
    def associations(self) -> slice:
        return slice(self.layout.thresholds, int(self.cholesky_start[-1]) + 1)

    def lattice_objective(self, refinement: int, steepest: float = np.inf) -> Objective:
        layout, row_start = self.layout, self.cholesky_start - self.layout.thresholds
        lattice = Lattice.new(*integration_rule(self.drawn, refinement), row_start, layout.thresholds > self.count)
        regression = SeveralCategorical.new(lattice, len(lattice.associations), layout.patterns)
        return Objective(FreeCategorical(regression, float(steepest)), secant=True)

    def fit_original(self) -> OriginalFit:
        """The trial itself, with ever finer integration until two rules agree."""
        original = self.sample.original
        fits, error = self._fit_on(0, original, self._blank(), LATTICE_TOLERANCE), 0.0
        maxima = [fits.log_likelihood[0]]
        for refinement in range(1, 1 + FINEST - FINAL_STEPS):
            start = fits.parameters[0] if fits.converged[0] else self._blank()
            fits = self._fit_on(refinement, original, start, LATTICE_TOLERANCE)
            maxima.append(fits.log_likelihood[0])
            if (error := abs(maxima[-1] - maxima[-2])) < self.accuracy / 2:
                break
        return OriginalFit(fits, int(abs(maxima[0] - maxima[-1]) > DRAW_ACCURACY), error)

    def fit(self, batch: Batch, original: OriginalFit, is_expanded: bool = False) -> Fits:
        return self._fit_on(original.refinement, batch, self._off_boundary(original.fits), LATTICE_DRAW_TOLERANCE)

    def fit_again(self, batch: Batch, original: OriginalFit) -> Fits:
        return self._fit_on(original.refinement + 1, batch, self._blank(), LATTICE_DRAW_TOLERANCE)

    def _off_boundary(self, fits: Fits) -> np.ndarray:
        layout, moved, angle = self.layout, fits.parameters[0].copy(), self.cholesky_start[-1]
        moved[angle] = np.arcsin(np.sin(moved[angle]).clip(-STEEPEST_LATTICE_START, STEEPEST_LATTICE_START))
        for j, slopes in enumerate(moved[angle + 1 :].reshape(self.count, layout.design)):
            cholesky = moved[self.cholesky_start[j] : self.cholesky_start[j + 1]]
            shrinkage = 1 / max(1.0, float(np.linalg.norm(cholesky)) / 2.5)  # to a length of at most 2.5
            for part in (moved[layout.first_threshold[j] : layout.first_threshold[j + 1]], cholesky, slopes):
                part *= shrinkage
        return moved

    def _fit_on(self, refinement: int, batch: Batch, start: np.ndarray, tolerance: float) -> Fits:
        layout, objective = self.layout, self.lattice_objective(refinement, steepest_resolved(refinement))
        fits = layout.fit(objective, batch, np.broadcast_to(start, (len(batch), 1, self.size)), tolerance)
        values, _ = layout.evaluate(self.lattice_objective(refinement + FINAL_STEPS), batch, fits.parameters)
        fits.statuses[~np.isfinite(values)] = FAILED
        fits.log_likelihood[:] = np.where(fits.converged, layout.log_likelihood(batch, values), np.nan)
        return self._with_gaussian_part(fits, batch)

    def error_covariance(self, associations: np.ndarray) -> np.ndarray:
        cholesky, innovations = np.eye(self.count), np.eye(self.count)
        for j, row in enumerate(np.split(associations[:-1], self.cholesky_start[1:-1] - self.layout.thresholds)):
            cholesky[j, : len(row)] = row
        innovations[-1, -2] = innovations[-2, -1] = np.sin(associations[-1])
        return cholesky @ innovations @ cholesky.T


def _integration_order(sample: Sample, endpoints: Sequence[int]) -> list[int]:
    """An endpoint that earlier ones nearly determine makes the integrand steep, unless it is one of the last two."""
    continuous = [j for j in endpoints if not sample.is_latent(j)]
    categorical = [j for j in endpoints if sample.is_latent(j)]
    if len(categorical) > MOST_CATEGORICAL:
        return list(endpoints)
    correlation = np.eye(len(sample.levels))
    for j, k in combinations(categorical, 2):
        pair = Saturated(sample, (*continuous, j, k))
        correlation[j, k] = correlation[k, j] = np.sin(pair.fit_original().fits.parameters[0, pair.associations.start])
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
