"""The saturated joint model: free effects and a free covariance, by full maximum likelihood.

Its Gaussian part has a closed form. The categorical endpoints are a multivariate ordered probit regression on the
covariates, arm and the continuous endpoints.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jointfx.models.integration import FINEST, integration_rule
from jointfx.models.kernels.free_categorical import FreeCategorical
from jointfx.models.kernels.newton import CONVERGED, FAILED
from jointfx.models.kernels.one_categorical import OneCategorical
from jointfx.models.layout import EXACT, RESAMPLED, Fits, Layout, Objective
from jointfx.models.sample import Batch, Sample

MOST_CATEGORICAL = 8
SECANT_TOLERANCE = 1e-5
FINAL_STEPS = 2  # the maximum needs far fewer points to find than its height does to measure


@dataclass(frozen=True, eq=False)
class WholeFit:
    fits: Fits
    refinement: int  # the coarsest integration rule that was accurate enough; draws use it
    integration_error: float


class Saturated:
    def __init__(self, sample: Sample, endpoints: Sequence[int]) -> None:
        self.sample = sample
        self.layout = layout = Layout(sample, _most_correlated_last(sample, endpoints))
        self.count = len(layout.categorical)
        self.drawn = max(self.count - 2, 0)  # dimensions of numerical integration
        self.first_multiple = layout.thresholds + np.cumsum([0, *(min(j, self.drawn) for j in range(self.count))])
        self.size = int(self.first_multiple[-1]) + (self.count > 1) + self.count * layout.design

    @property
    def n_parameters(self) -> int:
        endpoints = len(self.layout.endpoints)
        return self.layout.own_parameters + endpoints * (endpoints + 1) // 2

    @property
    def accuracy(self) -> float:
        """Of the log-likelihood."""
        return 0.002 if self.count <= 3 else 0.05

    def objective(self, refinement: int = 0) -> Objective:
        if self.count == 1:
            return Objective(OneCategorical.new(self.layout.pattern_count))
        rule = integration_rule(self.drawn, refinement)
        return Objective(FreeCategorical.new(*rule, self.first_multiple, self.size), secant=True)

    def fit_whole(self) -> WholeFit:
        """The trial itself, with ever finer integration until two rules agree."""
        whole = self.sample.whole
        fits = self._fit(whole, self._blank(), 0, EXACT if self.count < 2 else 0.01 * SECANT_TOLERANCE)
        refinement, error = 0, 0.0
        for refinement in range(FINEST - FINAL_STEPS if self.drawn else 0):
            start = fits.parameters if fits.converged[0] else self._blank()
            coarser, fits = fits, self._fit(whole, start, refinement + 1, 0.1 * SECANT_TOLERANCE)
            error = abs(float(fits.log_likelihood[0] - coarser.log_likelihood[0]))
            if error < self.accuracy / 2:
                break
        return WholeFit(fits, refinement, error)

    def fit(self, batch: Batch, whole: WholeFit) -> Fits:
        if self.count < 2:
            return self._fit(batch, self._blank(), 0, RESAMPLED)
        fits = self._fit(batch, self._eased(whole.fits.parameters), whole.refinement, SECANT_TOLERANCE)
        if (failed := ~fits.converged).any():
            fits.replace(failed, self._fit(batch.pick(failed), self._blank(), whole.refinement, SECANT_TOLERANCE))
        return fits

    def _blank(self) -> np.ndarray:
        return np.append(self.layout.marginal_thresholds(), np.zeros(self.size - self.layout.thresholds))[None]

    def _eased(self, parameters: np.ndarray) -> np.ndarray:
        """Off the boundary, where the angle's gradient vanishes."""
        eased, angle = parameters.copy(), self.first_multiple[-1]
        eased[:, angle] = np.arcsin(np.sin(eased[:, angle]).clip(-0.95, 0.95))
        return eased

    def _fit(self, batch: Batch, start: np.ndarray, refinement: int, tolerance: float) -> Fits:
        layout = self.layout
        eigenvalues = np.linalg.eigvalsh(layout.gaussian_correlations(batch))
        gaussian = 0.5 * (np.log(eigenvalues.clip(1e-14)) + 1).sum(axis=1)
        if not self.count:
            statuses = np.where(batch.sds[:, 0] > 0, CONVERGED, FAILED)
            return Fits(np.empty((len(batch), 0)), layout.log_likelihood(batch, gaussian), statuses)
        starts = np.broadcast_to(start[:, None], (len(batch), 1, self.size))
        fits = layout.fit(self.objective(refinement), batch, starts, tolerance)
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
        multiples, fresh = np.eye(self.count), np.eye(self.count)
        for j in range(self.count):
            multiples[j, : min(j, self.drawn)] = parameters[self.first_multiple[j] : self.first_multiple[j + 1]]
        if self.count > 1:
            fresh[-1, -2] = fresh[-2, -1] = np.sin(parameters[self.first_multiple[-1]])
        mixing = np.vstack([np.eye(len(gaussian)), slopes[:, layout.covariates :]])
        covariance = mixing @ gaussian @ mixing.T
        covariance[len(gaussian) :, len(gaussian) :] += multiples @ fresh @ multiples.T
        sds = np.sqrt(np.diag(covariance))
        return covariance / np.outer(sds, sds)

    def at_boundary(self, fits: Fits) -> bool:
        """Some endpoint of the trial is predicted perfectly, by the others or by arm."""
        return bool(fits.flat[0] or np.linalg.eigvalsh(self.correlation(fits))[0] < 1e-4)


def _most_correlated_last(sample: Sample, endpoints: Sequence[int]) -> list[int]:
    """The last two categorical endpoints are integrated exactly, which matters most for the closest pair."""
    rest = [j for j in endpoints if sample.levels[j]]
    if len(rest) < 3:
        return list(endpoints)
    scales = sample.scales[sample.leading + 1 :]
    closeness = np.abs(sample.whole.correlations[0, 1:, 1:]) / np.outer(scales, scales)
    pair = max(((j, k) for j in rest for k in rest if j < k), key=lambda pair: closeness[pair])
    others = sorted(set(rest) - set(pair), key=lambda j: closeness[j, rest].sum() - closeness[j, j])
    return [*(j for j in endpoints if j not in rest), *others, *pair]
