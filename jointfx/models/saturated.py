"""The saturated joint model: free effects and a free covariance, by full maximum likelihood.

Its Gaussian part has a closed form. The categorical endpoints are a multivariate ordered probit regression on the
covariates, arm and the continuous endpoints.

    value = (log det(R) + the number of Gaussian columns) / 2 + that regression's value,  where R is their correlation
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jointfx.models.kernels.correlated import MOST_CORRELATED, Correlated
from jointfx.models.kernels.mixed_factor import MixedFactor
from jointfx.models.kernels.newton import CONVERGED, FAILED
from jointfx.models.layout import EXACT, Fits, Layout, Objective
from jointfx.models.sample import Batch, Sample

DRAW_ACCURACY = 0.2  # moves one draw's BIC weight by at most 0.05
DRAW_TOLERANCE = 0.05  # only the height is wanted, which Newton's last step then gives to about 0.003
SMALLEST_EIGENVALUE = 1e-3  # of a correlation matrix that was pieced together from pairs
SINGULAR = -60.0  # stands for the log-determinant of endpoints that are collinear in a draw
STEEPEST_START = 0.95  # of a correlation: any steeper, and a row of a new sample can be impossible


@dataclass(frozen=True, eq=False)
class WholeFit:
    fits: Fits
    refinement: int = 0  # of the integration rule that draws use
    integration_error: float = 0.0


class Saturated:
    """With up to three categorical endpoints. `lattice.LatticeSaturated` takes more."""

    accuracy = 0.002  # of the log-likelihood, which near a boundary may be approached only slowly

    def __init__(self, sample: Sample, endpoints: Sequence[int]) -> None:
        self.sample = sample
        self.layout = Layout(sample, endpoints)
        self.count = len(self.layout.categorical)

    @property
    def associations(self) -> slice:
        """Among the parameters, between the thresholds and the slopes."""
        return slice(self.layout.thresholds, self.layout.thresholds + self.count * (self.count > 1))

    @property
    def size(self) -> int:
        return self.associations.stop + self.count * self.layout.design

    @property
    def n_parameters(self) -> int:
        endpoints = len(self.layout.endpoints)
        return self.layout.own_parameters + endpoints * (endpoints + 1) // 2

    def objective(self) -> Objective:
        assert 0 < self.count <= MOST_CORRELATED
        if self.count == 1:
            return Objective(self.layout.one_regression(), coefficients=self.size)
        regression = Correlated.new(self.count, self.layout.pattern_count, self.size, by_angles=True)
        return Objective(MixedFactor.alone(regression), coefficients=self.size)

    def fit_whole(self) -> WholeFit:
        return WholeFit(self._fit(self.sample.whole, self._blank(), EXACT))

    def fit(self, batch: Batch, whole: WholeFit) -> Fits:
        return self._fit(batch, self._eased(whole) if whole.fits.converged[0] else self._blank(), DRAW_TOLERANCE)

    def fit_again(self, batch: Batch, whole: WholeFit) -> Fits:
        """More carefully, for a fit that failed or ended below what the SEM reached."""
        return self._fit(batch, self._blank(), 1e-5)

    def _blank(self) -> np.ndarray:
        return np.append(self.layout.marginal_thresholds(), np.zeros(self.size - self.layout.thresholds))

    def _eased(self, whole: WholeFit) -> np.ndarray:
        """Away from the boundary, where rows of another sample are impossible and an angle's gradient vanishes."""
        eased = whole.fits.parameters[0].copy()
        angles = eased[self.associations]
        sines, cosines = np.sin(angles).clip(-STEEPEST_START, STEEPEST_START), np.cos(angles)
        angles[:] = np.arctan2(sines, np.copysign(np.sqrt(1 - sines**2), cosines))
        return eased

    def _fit(self, batch: Batch, start: np.ndarray, tolerance: float) -> Fits:
        layout = self.layout
        if self.count:
            starts = np.broadcast_to(start, (len(batch), 1, self.size))
            minima, last = layout.run(self.objective(), batch, starts, tolerance, "quadratics")
            fits = replace(layout.fits_of(batch, minima), quadratics=last.quadratics)
        else:
            statuses, nothing = np.where(batch.sds[:, 0] > 0, CONVERGED, FAILED), np.empty((len(batch), 0))
            fits = Fits(nothing, layout.log_likelihood(batch, np.zeros(len(batch))), statuses, nothing)
        return self._with_gaussian_part(fits, batch)

    def _with_gaussian_part(self, fits: Fits, batch: Batch) -> Fits:
        sign, log_determinant = np.linalg.slogdet(self.layout.gaussian_correlations(batch))
        value = 0.5 * (np.where(sign > 0, log_determinant, SINGULAR).clip(SINGULAR) + len(self.layout.gaussian))
        return replace(fits, log_likelihood=fits.log_likelihood - batch.totals * value)

    def error_covariance(self, associations: np.ndarray) -> np.ndarray:
        """Of the categorical endpoints, given the Gaussian columns."""
        vectors = np.eye(self.count)
        if self.count == 2:
            vectors[1] = np.sin(associations[0]), np.cos(associations[0])
        elif self.count == 3:
            sines, cosines = np.sin(associations), np.cos(associations)
            vectors[1:] = [sines[2], cosines[2], 0], [sines[1], cosines[1] * sines[0], cosines[1] * cosines[0]]
        return vectors @ vectors.T

    def correlation(self, fits: Fits) -> np.ndarray:
        """The trial's latent correlations of arm and `layout.continuous + layout.categorical`, given covariates."""
        layout, parameters = self.layout, fits.parameters[0]
        gaussian = layout.gaussian_correlations(self.sample.whole)[0]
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
