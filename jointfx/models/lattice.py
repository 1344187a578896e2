"""The saturated model with four to eight categorical endpoints, whose likelihood is integrated on a lattice."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from jointfx.models.integration import FINEST, integration_rule, steepest_resolved
from jointfx.models.kernels.correlated import MOST_CORRELATED
from jointfx.models.kernels.free_categorical import FreeCategorical
from jointfx.models.kernels.newton import FAILED
from jointfx.models.layout import Fits, Objective
from jointfx.models.sample import Batch, Sample
from jointfx.models.saturated import DRAW_ACCURACY, STEEPEST_START, Saturated, WholeFit, nearest_valid

MOST_CATEGORICAL = 8  # the integration rules have up to six dimensions, and two endpoints need none
FINAL_STEPS = 2  # the maximum needs far fewer points to find than its height does to measure
WHOLE_TOLERANCE, DRAW_TOLERANCE = 2e-4, 2e-3  # of BFGS, far below the accuracy of each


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

    def objective(self, refinement: int = 0, steepest: float = np.inf) -> Objective:
        rule = integration_rule(self.drawn, refinement)
        return Objective(FreeCategorical.new(rule, steepest, self.cholesky_start, self.size), secant=True)

    def fit_whole(self) -> WholeFit:
        """The trial itself, with ever finer integration until two rules agree."""
        whole = self.sample.whole
        fits, error = self._fit_on(0, whole, self._blank(), WHOLE_TOLERANCE), 0.0
        maxima = [fits.log_likelihood[0]]
        for refinement in range(1, 1 + FINEST - FINAL_STEPS):
            start = fits.parameters[0] if fits.converged[0] else self._blank()
            fits = self._fit_on(refinement, whole, start, WHOLE_TOLERANCE)
            maxima.append(fits.log_likelihood[0])
            if (error := abs(maxima[-1] - maxima[-2])) < self.accuracy / 2:
                break
        return WholeFit(fits, int(abs(maxima[0] - maxima[-1]) > DRAW_ACCURACY), error)

    def fit(self, batch: Batch, whole: WholeFit) -> Fits:
        return self._fit_on(whole.refinement, batch, self._eased(whole), DRAW_TOLERANCE)

    def fit_again(self, batch: Batch, whole: WholeFit) -> Fits:
        return self._fit_on(whole.refinement + 1, batch, self._blank(), DRAW_TOLERANCE)

    def _eased(self, whole: WholeFit) -> np.ndarray:
        layout, eased, angle = self.layout, whole.fits.parameters[0].copy(), self.cholesky_start[-1]
        eased[angle] = np.arcsin(np.sin(eased[angle]).clip(-STEEPEST_START, STEEPEST_START))
        for j, slopes in enumerate(eased[angle + 1 :].reshape(self.count, layout.design)):
            cholesky = eased[self.cholesky_start[j] : self.cholesky_start[j + 1]]
            shrinkage = 1 / max(1.0, float(np.linalg.norm(cholesky)) / 2.5)  # to a length of at most 2.5
            for part in (eased[layout.first_threshold[j] : layout.first_threshold[j + 1]], cholesky, slopes):
                part *= shrinkage
        return eased

    def _fit_on(self, refinement: int, batch: Batch, start: np.ndarray, tolerance: float) -> Fits:
        layout, objective = self.layout, self.objective(refinement, steepest_resolved(refinement))
        fits = layout.fit(objective, batch, np.broadcast_to(start, (len(batch), 1, self.size)), tolerance)
        values, _ = layout.evaluate(self.objective(refinement + FINAL_STEPS), batch, fits.parameters)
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
    correlation = np.eye(len(sample.families))
    for j, k in combinations(categorical, 2):
        pair = Saturated(sample, (*continuous, j, k))
        correlation[j, k] = correlation[k, j] = np.sin(pair.fit_whole().fits.parameters[0, pair.associations.start])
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
