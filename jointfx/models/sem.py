"""The one-factor structural equation model, by full maximum likelihood.

Arm counts as one more Gaussian column, and all columns and the factor have unit variance given the covariates. The
Gaussian columns' own intercepts, covariate slopes and variances then equal their least squares values at the
maximum. What is left to search: the angles whose sines are the loadings (arm, continuous endpoints, categorical
ones), the thresholds, and the categorical endpoints' covariate slopes.

    column j = its regression on the covariates + loading[j] * factor + an error of variance 1 - loading[j]^2
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jointfx.core.caching import cached_property
from jointfx.models.kernels.correlated import Correlated, correlation_places
from jointfx.models.kernels.factor_integral import FactorNodes
from jointfx.models.kernels.multistart import Evaluation
from jointfx.models.kernels.one_categorical import OneCategorical
from jointfx.models.kernels.one_factor import GaussianFactor, Implied, MixedFactor, Source
from jointfx.models.kernels.orthants import MOST_CORRELATED
from jointfx.models.kernels.several_categorical import SeveralCategorical
from jointfx.models.layout import (
    EXACT,
    FOLD,
    RESAMPLED,
    SAME_MAXIMUM,
    Fits,
    Layout,
    Objective,
    fit_folds_by_expansion,
    nodes_for,
    search_by_expansion,
)
from jointfx.models.regression import Regression
from jointfx.models.sample import Batch, Sample

SMALLEST_RESIDUAL = 1e-10  # keeps the implied correlation matrix invertible
SMALLEST_INTEGRATED_RESIDUAL = 1e-6  # of several categorical endpoints: it limits how steep the integrand gets
HEYWOOD = 1e-4  # a residual share of variance below this is reported as zero
NESTED = 0.03  # the residual SD, of two columns at once
NEARLY_NESTED, NESTED_START = 0.4, 0.003  # residual SDs
# With several categorical endpoints, an expansion misses up to 1 maximum in 6 unless both of these hold.
WELL_APART, NEAR = 0.5, 0.015  # a residual SD; and the log-likelihood below the saturated one, for each participant
ANCHOR = 0.95  # a start's loading on the column that its factor is close to
TIGHT_ANCHOR = 0.995
MOST_PAIRED = 8  # columns; more would take too many starts
FEWEST_PAIRED = 3  # categorical endpoints of a draw; with fewer, those starts alone found 1 maximum in 24,000
MOST_SEARCHED = 1000  # patterns; with more, the trial itself takes further starts only as a draw does
CLOSE_RIVAL = 4.0  # in log-likelihood
FEWEST_SCREENED = 200  # participants; with fewer, an expansion can lack a maximum that the likelihood has
SAME_LOADINGS, HIGHEST_COMPARED = 0.15, 0.9999  # in Fisher's z, and as a loading
FEW = 20  # participants outside an endpoint's commonest level
STEEPEST_START = 1.45  # of a categorical endpoint's angle: any steeper, and a row of a new sample can be impossible


class Sem:
    def __init__(self, sample: Sample, endpoints: Sequence[int]) -> None:
        self.sample = sample
        self.layout = layout = Layout(sample, endpoints)
        self.order = [*layout.continuous, *layout.categorical]  # of the loadings, after arm's
        self.angles = 1 + len(self.order)
        self.size = self.angles + layout.thresholds + len(layout.categorical) * layout.covariates
        self.floor = np.full(self.angles, SMALLEST_RESIDUAL)
        if len(layout.categorical) > 1:
            self.floor[len(layout.gaussian) :] = SMALLEST_INTEGRATED_RESIDUAL

    @cached_property
    def keeps_factor(self) -> bool:
        """In the errors, which are then correlated. Else it is integrated over, as four endpoints' corners are many."""
        levels = [self.sample.levels[j] for j in self.layout.categorical]
        return len(levels) < MOST_CORRELATED or (len(levels) == MOST_CORRELATED and sorted(levels)[-2] == 2)

    @property
    def n_parameters(self) -> int:
        return self.layout.own_parameters + self.angles

    def own_parameters_at(self, endpoint: int) -> tuple[np.ndarray, np.ndarray]:
        """Where a categorical endpoint's thresholds and covariate slopes are among the parameters."""
        layout, j = self.layout, self.layout.categorical.index(endpoint)
        thresholds = self.angles + np.arange(layout.first_threshold[j], layout.first_threshold[j + 1])
        return thresholds, self.angles + layout.thresholds + j * layout.covariates + np.arange(layout.covariates)

    def objective(self, tolerance: float = EXACT) -> Objective:
        layout, count = self.layout, len(self.layout.categorical)
        gaussian = GaussianFactor.new(self.floor, len(layout.gaussian))
        if not count:
            return Objective(gaussian, self.angles)
        sources, patterns = self._sources, layout.patterns
        regression: OneCategorical | Correlated | SeveralCategorical
        if count == 1:
            regression = OneCategorical.new(layout.pattern_count)
        elif self.keeps_factor:
            regression = Correlated.new(patterns, len(sources), by_angles=False, nodes=nodes_for(tolerance))
        else:
            regression = SeveralCategorical.new(FactorNodes.new(count), count, patterns)
        likelihood = MixedFactor(Implied.new(gaussian, sources, self.size, self.keeps_factor), regression)
        return Objective(likelihood, self.angles, coefficients=len(sources))

    @cached_property
    def _sources(self) -> list[Source]:
        """Of the implied regression's coefficients, in their order."""
        columns = len(self.layout.gaussian)  # the posterior holds a weight for each, then its SD
        thresholds, associations, slopes = [], [], []
        for j, endpoint in enumerate(self.layout.categorical):
            own_thresholds, own_slopes = self.own_parameters_at(endpoint)
            thresholds += [Source(j, index, from_posterior=False) for index in own_thresholds]
            associations += [Source(j, columns, from_posterior=True)]
            slopes += [Source(j, index, from_posterior=False) for index in own_slopes]
            slopes += [Source(j, index, from_posterior=True) for index in range(columns)]
        places = correlation_places(len(associations)) if self.keeps_factor else len(associations)
        return thresholds + (2 * associations)[:places] + slopes  # any beyond the first of each are not read

    def fit_original(self) -> Fits:
        """The trial itself. Unless it is large, its search can afford every start."""
        original, objective = self.sample.original, self.objective()
        blank = np.zeros((1, self.size))
        blank[:, self.angles : self.angles + self.layout.thresholds] = self.layout.marginal_thresholds()
        starts = self._anchored_starts(original, blank, ANCHOR)
        if self.layout.pattern_count > MOST_SEARCHED:
            return self._search_from(original, starts, blank, EXACT)
        if self.angles <= MOST_PAIRED:
            starts = np.hstack([starts, self._further_starts(original, blank)])
        return self.try_nesting(self.layout.fit_with_rivals(objective, original, starts, EXACT), original, EXACT)

    @property
    def can_screen_starts(self) -> bool:
        """Whether `search` can use the saturated fits. With more endpoints those have other coefficients."""
        return self.keeps_factor and self.layout.has_costly_rows and self.sample.n >= FEWEST_SCREENED

    def search(
        self, batch: Batch, near: np.ndarray, tolerance: float = RESAMPLED, saturated: Fits | None = None
    ) -> Fits:
        """The global maximum, from the (batch or 1, parameters) fit `near` and from each anchored start."""
        starts = self._first_starts(batch, near)
        return self._search_from(batch, starts, starts[:, 0], tolerance, saturated)

    def _search_from(
        self, batch: Batch, starts: np.ndarray, rest: np.ndarray, tolerance: float, saturated: Fits | None = None
    ) -> Fits:
        """Further starts, where these leave a doubt, take all but their loadings from `rest`."""
        objective = self.objective(tolerance)
        if saturated:
            fits, _ = search_by_expansion(self.layout, objective, batch, starts, saturated)
        else:
            fits = self.layout.fit_with_rivals(objective, batch, starts, tolerance)
        if (doubted := self._may_hide_a_maximum(fits)).any():
            again = batch.pick(doubted)
            unscreened = [starts[doubted]] if saturated else []
            with_pairs = tolerance == EXACT or len(self.layout.categorical) >= FEWEST_PAIRED
            more = self._further_starts(again, rest[doubted], with_pairs)
            starts = np.hstack([fits.parameters[doubted, None], *unscreened, more])
            further = self.layout.fit_with_rivals(objective, again, starts, tolerance)
            fits.add_rivals(doubted, further.maxima())
            fits.replace(doubted, further)
        return self.try_nesting(fits, batch, tolerance)

    def try_nesting(self, fits: Fits, batch: Batch, tolerance: float) -> Fits:
        """If no row contradicts that two endpoints are nested, a maximum lies where both are the factor itself.

        It is too narrow to be found from afar. So where loadings are already high, start with the highest two nested,
        with the highest three, and so on.
        """
        angles = fits.parameters[:, None, : self.angles]
        distances, counts = np.abs(np.cos(angles)), np.arange(2, self.angles + 1)[:, None]
        is_moved = (distances.argsort().argsort() < counts) & (distances > NESTED_START)
        are_high = np.sort(distances[:, 0])[:, 1:] < NEARLY_NESTED
        is_start = are_high & is_moved[..., len(self.layout.gaussian) :].any(axis=2)
        if (is_tried := is_start.any(axis=1) & fits.converged).any():
            starts = np.repeat(fits.parameters[:, None], 1 + len(counts), axis=1)
            starts[:, 1:, : self.angles] = np.where(is_moved, np.copysign(np.arccos(NESTED_START), angles), angles)
            starts[:, 1:][~is_start] = np.nan
            found = self.layout.fit(self.objective(tolerance), batch.pick(is_tried), starts[is_tried], tolerance)
            is_higher = found.log_likelihood > fits.log_likelihood[is_tried]
            fits.replace(np.flatnonzero(is_tried)[is_higher], found.pick(is_higher))
        return fits

    def believes_expansion(self, fits: Fits, saturated: Fits) -> bool:
        """Whether the trial's saturated fit can stand in for its rows, in finding the SEM's own."""
        apart, misfit = self._apart(fits.parameters)[0], (saturated.log_likelihood - fits.log_likelihood)[0]
        is_quadratic = len(self.layout.categorical) < 2 or (apart > WELL_APART and misfit < NEAR * self.sample.n)
        if not (is_quadratic and apart > NESTED):
            return False
        original = self.sample.original
        starts = self._first_starts(original, fits.parameters)
        return bool(search_by_expansion(self.layout, self.objective(RESAMPLED), original, starts, saturated)[1][0])

    def _first_starts(self, batch: Batch, near: np.ndarray) -> np.ndarray:
        near = np.broadcast_to(self._off_boundary(near), (len(batch), self.size))
        return np.hstack([near[:, None], self._anchored_starts(batch, near, ANCHOR)])

    @cached_property
    def is_sparse(self) -> bool:
        return any(self.sample.n - self.sample.level_counts(j).max() < FEW for j in self.layout.categorical)

    def _may_hide_a_maximum(self, fits: Fits) -> np.ndarray:
        """A few rows of a categorical endpoint can make a maximum that the first starts miss. These are its signs."""
        if not self.layout.categorical or fits.lead is None:
            return np.zeros(len(fits.parameters), bool)
        is_separated = self.is_sparse & self.on_boundary(fits.parameters)[:, len(self.layout.gaussian) :].any(axis=1)
        return (fits.lead < CLOSE_RIVAL) | is_separated

    def _further_starts(self, batch: Batch, rest: np.ndarray, with_pairs: bool = True) -> np.ndarray:
        """With the factor tighter about each column, and midway between each two."""
        around = self._anchored_starts(batch, rest, TIGHT_ANCHOR)
        if self.angles > MOST_PAIRED or not with_pairs:
            return around
        anchored = np.sin(self._anchored_starts(batch, rest, ANCHOR)[..., : self.angles])
        one, other = np.triu_indices(self.angles, 1)
        correlations = anchored[:, one, other, None]
        midway = (anchored[:, one] + np.sign(correlations) * anchored[:, other]) / np.sqrt(2 + 2 * np.abs(correlations))
        paired = np.repeat(rest[:, None], len(one), axis=1)
        paired[..., : self.angles] = np.arcsin(midway.clip(-ANCHOR, ANCHOR))
        return np.hstack([around, paired])

    def follow(self, batch: Batch, near: np.ndarray) -> Fits:
        """The maximum next to each of the (batch, parameters) fits `near`; a full search where that fails."""
        fits = self.layout.fit(self.objective(RESAMPLED), batch, self._off_boundary(near)[:, None], RESAMPLED)
        return self._refit_failures(fits, batch, near)

    def distinct_maxima(self, batch: Batch, fits: Fits) -> np.ndarray:
        """(batch, any, parameters) of a search, the highest first, among rows of NaN.

        A search gives up on a start that is far behind, and a ridge has many ends. Followed, these are equally high.
        """
        maxima = self._without_repeats(fits.maxima())
        heights = np.full(maxima.shape[:2], np.nan)
        heights[:, 0] = fits.log_likelihood
        if (is_rival := ~np.isnan(maxima[..., 0]) & (np.arange(maxima.shape[1]) > 0)).any():
            rivals = batch.pick(np.nonzero(is_rival)[0])
            ends = self.layout.fit(self.objective(RESAMPLED), rivals, maxima[is_rival][:, None], RESAMPLED)
            maxima[is_rival], heights[is_rival] = ends.parameters, ends.log_likelihood
        is_repeat = np.tril(np.abs(heights[:, :, None] - heights[:, None]) < SAME_MAXIMUM, -1).any(axis=2)
        return np.where((is_repeat | np.isnan(heights))[..., None], np.nan, maxima)

    def revisit(self, batch: Batch, own: Fits, others: np.ndarray) -> Fits:
        """The highest maximum next to the trial's `own`, or to (batch, any, parameters) of much the same data.

        Every row is possible in the trial's fit, which can so start on its boundary. The tip of a cone is started
        both in it and outside.
        """
        own_maxima = self.distinct_maxima(self.sample.original, own).repeat(len(batch), axis=0)
        maxima = self._without_repeats(np.hstack([own_maxima, others]))
        is_tip = (self._apart(maxima.reshape(-1, self.size)) <= NESTED).reshape(len(batch), -1, 1)
        is_own = np.arange(maxima.shape[1])[:, None] == 0
        as_they_are = np.where(is_tip | is_own, maxima, np.nan)
        off_boundary = np.where(is_tip | ~is_own, self._off_boundary(maxima), np.nan)
        fits = self.layout.fit(self.objective(RESAMPLED), batch, np.hstack([as_they_are, off_boundary]), RESAMPLED)
        return self._refit_failures(fits, batch, maxima[:, 0])

    def _without_repeats(self, maxima: np.ndarray) -> np.ndarray:
        """Loadings are compared as Fisher's z, which tells the tip of a cone from a maximum near it."""
        maxima = maxima[:, (~np.isnan(maxima[..., 0])).any(axis=0) | (np.arange(maxima.shape[1]) == 0)]
        z = np.arctanh(np.sin(maxima[..., : self.angles]).clip(-HIGHEST_COMPARED, HIGHEST_COMPARED))
        same, mirrored = (np.abs(z[:, :, None] - sign * z[:, None]).max(axis=3) for sign in (1, -1))
        is_repeat = np.tril(np.minimum(same, mirrored) < SAME_LOADINGS, -1).any(axis=2)
        return np.where(is_repeat[..., None], np.nan, maxima)

    def fit_folds(self, folds: Batch, parent: Batch, fits: Fits, is_exact: bool) -> Fits:
        """The same for the folds of each of the parent's fits, which come in a row.

        A fold has no row that its parent lacks, so endpoints that are nested there can stay so, unless events are few.
        """
        objective = self.objective(EXACT if is_exact else FOLD)
        if is_exact or self.is_sparse:
            starts, is_smooth = self._off_boundary(fits.parameters), self.is_smooth(fits.parameters)
        else:
            objective, starts, is_smooth = replace(objective, holds_nesting=True), fits.parameters, None
        found = fit_folds_by_expansion(self.layout, objective, folds, parent, fits, starts, is_exact, is_smooth)
        return self._refit_failures(found, folds, fits.parameters.repeat(len(folds) // len(parent), axis=0))

    def _refit_failures(self, fits: Fits, batch: Batch, near: np.ndarray) -> Fits:
        if (failed := ~fits.converged).any():
            fits.replace(failed, self.search(batch.pick(failed), near[failed]))
        return fits

    def _off_boundary(self, parameters: np.ndarray) -> np.ndarray:
        moved, categorical = parameters.copy(), slice(len(self.layout.gaussian), self.angles)
        moved[..., categorical] = moved[..., categorical].clip(-STEEPEST_START, STEEPEST_START)
        return moved

    def _anchored_starts(self, batch: Batch, rest: np.ndarray, anchor: float) -> np.ndarray:
        """(batch, angles, parameters): the factor close to arm, and to each endpoint in turn."""
        indices = np.array([0, *(1 + j for j in self.order)])
        # The SD of a categorical endpoint's normal scores is also their correlation with its latent variable.
        attenuation = np.ones(self.angles)
        categorical = slice(len(self.layout.gaussian), None)
        attenuation[categorical] = self.sample.scales[self.sample.baseline_width + indices[categorical]]
        loadings = batch.correlations[:, indices[:, None], indices] / np.outer(attenuation, attenuation)
        loadings = loadings.clip(-0.9, 0.9)  # correcting for attenuation can carry them past 1
        loadings[:, np.arange(self.angles), np.arange(self.angles)] = anchor
        starts = np.repeat(rest[:, None], self.angles, axis=1)
        starts[:, :, : self.angles] = np.arcsin(loadings)
        return starts

    def loadings(self, parameters: np.ndarray) -> np.ndarray:
        """(batch, angles): each column's correlation with the factor, given the covariates."""
        return np.sin(parameters[..., : self.angles]) * np.sqrt(1 - self.floor)

    def loading_derivatives(self, parameters: np.ndarray) -> np.ndarray:
        """(batch, angles), each in its angle."""
        return np.cos(parameters[:, : self.angles]) * np.sqrt(1 - self.floor)

    def coefficient_jacobian(self, parameters: np.ndarray, at: Evaluation) -> np.ndarray:
        """(batch, parameters, coefficients) of the implied regression, from an evaluation at these parameters."""
        jacobian = np.zeros((len(parameters), self.size, len(self._sources)))
        jacobian[:, : self.angles] = (
            at.jacobians[..., : self.angles].mT * self.loading_derivatives(parameters)[..., None]
        )
        own = [e for e, source in enumerate(self._sources) if not source.from_posterior]
        jacobian[:, [self._sources[e].place for e in own], own] = at.jacobians[:, own, -1]
        return jacobian

    def is_smooth(self, parameters: np.ndarray) -> np.ndarray:
        """(batch,) whether the likelihood there can be expanded: not if two endpoints are nested."""
        return self._apart(parameters) > NESTED

    def _apart(self, parameters: np.ndarray) -> np.ndarray:
        """(batch,) the second least residual SD, which is zero if two columns are nested."""
        return np.sort(np.abs(np.cos(parameters[:, : self.angles])))[:, 1]

    def on_boundary(self, parameters: np.ndarray) -> np.ndarray:
        """(batch, angles): the Heywood cases, which are the columns that the factor explains entirely."""
        return np.cos(parameters[:, : self.angles]) ** 2 < HEYWOOD

    def regression(self, batch: Batch, parameters: np.ndarray, endpoint: int) -> Regression:
        """What the model implies for one endpoint, whatever the others are."""
        index = 1 + self.order.index(endpoint)
        max_correlation = np.sqrt((1 - self.floor[0]) * (1 - self.floor[index]))
        correlation = max_correlation * np.sin(parameters[:, 0]) * np.sin(parameters[:, index])
        if not self.sample.is_latent(endpoint):
            return Regression.linear(self.sample, batch, endpoint, correlation)
        thresholds, slopes = self.own_parameters_at(endpoint)
        error_sd = np.sqrt(1 - correlation**2)[:, None]
        all_slopes = np.column_stack([parameters[:, slopes], correlation])
        return Regression.ordered("probit", batch, parameters[:, thresholds] / error_sd, all_slopes / error_sd)
