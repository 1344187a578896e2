"""Which columns a joint model covers, and the running of its fits: on the rows, or on a quadratic expansion of them.

The regression of the categorical endpoints is nearly quadratic in its own coefficients. All that makes a SEM hard to
fit lies in how its loadings give those coefficients, and in the Gaussian part, and both of these stay exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import special

from jointfx.models.kernels.compiled import compilable
from jointfx.models.kernels.multistart import Evaluation, Inputs, Minima, minimize_batch
from jointfx.models.kernels.newton import FAILED, FLAT, Search
from jointfx.models.kernels.one_categorical import OneCategorical
from jointfx.models.kernels.one_factor import MixedFactor
from jointfx.models.kernels.patterns import FitRows, Patterns, jacobian_shape
from jointfx.models.sample import Batch, Sample, distinct_rows

EXACT = 1e-9
"""Tolerances on twice the log-likelihood left to gain. Newton's last step then roughly squares what is left."""
RESAMPLED = 1e-4
FOLD = 1e-2
EXACT_NODES, RESAMPLED_NODES = 8, 5  # in each panel of an orthant's integrals
PATIENCE, PATIENCE_WITH_EXPANSION = 1000, 25  # evaluations; an expansion may have no minimum
SAME_MAXIMUM = 0.002  # in log-likelihood
RIVALRY = 10.0  # a maximum this far below the best may overtake it when the weights change
COSTLY_ROWS = 200  # patterns of one categorical endpoint; a pattern of several costs four times as much, or more
PARTICIPANTS_PER_PARAMETER = 25
FARTHEST_FOLD = 0.05  # the typical change in a linear predictor up to which a fold's expansion is believed
FARTHEST_START = 0.25  # and up to which its solution is the better start for a fit to the rows
ONE_STEP = 0.1  # a tolerance that such a start usually meets at once
MOST_CURVATURE = 0.6  # of one endpoint in its linear predictor; more comes from correlations, which bend it sooner
ANOTHER_MAXIMUM = 0.2  # in some loading
RIVAL_MARGIN = 3.0  # how wrong an expansion may be about a rival maximum's log-likelihood,
RIVAL_SHARE = 0.5  # and by this share more of its distance from the saturated one


def nodes_for(tolerance: float) -> int:
    return EXACT_NODES if tolerance <= EXACT else RESAMPLED_NODES


@dataclass(eq=False)
class Fits:
    parameters: np.ndarray  # (batch, parameters)
    log_likelihood: np.ndarray  # (batch,) in the data's units, given arm and covariates; NaN if the fit failed
    statuses: np.ndarray
    levels: np.ndarray  # (batch, categorical) a bit for each level that the fit saw
    quadratics: np.ndarray | None = None  # of a saturated fit: its regression's expansion
    lead: np.ndarray | None = None  # of a search: how much higher it is than the next maximum that was seen
    rivals: np.ndarray | None = None  # and (batch, any, parameters) those within RIVALRY of it, among rows of NaN

    @property
    def converged(self) -> np.ndarray:
        return self.statuses != FAILED

    @property
    def flat(self) -> np.ndarray:
        """The maximum is at infinity, or is not unique."""
        return self.statuses == FLAT

    def pick(self, which: np.ndarray) -> "Fits":
        return Fits(self.parameters[which], self.log_likelihood[which], self.statuses[which], self.levels[which])

    def replace(self, which: np.ndarray, others: "Fits") -> None:
        self.parameters[which] = others.parameters
        self.log_likelihood[which] = others.log_likelihood
        self.statuses[which] = others.statuses
        self.levels[which] = others.levels

    def maxima(self) -> np.ndarray:
        """(batch, any, parameters): each fit, and its rivals."""
        return self.parameters[:, None] if self.rivals is None else np.hstack([self.parameters[:, None], self.rivals])

    def add_rivals(self, which: np.ndarray, rivals: np.ndarray) -> None:
        added = np.full((len(self.parameters), *rivals.shape[1:]), np.nan)
        added[which] = rivals
        self.rivals = np.hstack([self.maxima()[:, 1:], added])


@dataclass(frozen=True)
class Objective:
    """A likelihood's kernel data, with what the optimizer has to know of it."""

    likelihood: Any
    loadings: int = 0  # how many of its leading parameters are their angles
    angles: range = range(0)  # its other angles, if it has none of those
    secant: bool = False  # its Hessian is only a first approximation, to be updated by BFGS
    coefficients: int = 0  # of its regression, if that can be expanded
    unit: float = 1.0  # of its linear predictor, that matches a probit's
    holds_nesting: bool = False  # endpoints that are nested at the start stay so


class Layout:
    """Some endpoints of a sample, split into the Gaussian columns (arm first) and the categorical endpoints."""

    def __init__(self, sample: Sample, endpoints: Sequence[int]) -> None:
        self.sample = sample
        self.endpoints = tuple(endpoints)
        self.continuous = [j for j in endpoints if not sample.is_latent(j)]
        self.categorical = [j for j in endpoints if sample.is_latent(j)]
        self.gaussian = np.array([0, *(1 + j for j in self.continuous)])  # places in a Batch's moments
        self.covariates = sample.baseline_width - 1
        self.design = self.covariates + len(self.gaussian)
        self.first_threshold = np.cumsum([0, *(sample.levels[j] - 1 for j in self.categorical)])
        self.thresholds = int(self.first_threshold[-1])
        self.columns = [*range(sample.baseline_width), *(sample.baseline_width + self.gaussian)]
        self.patterns = self._find_patterns()

    def _find_patterns(self) -> Patterns:
        sample, count = self.sample, len(self.categorical)
        if not count:
            codes, none = np.zeros((0, 0), np.int64), np.zeros(0, np.int64)
            return Patterns(
                none, np.zeros((1, 0)), codes, codes, self.first_threshold, none, none, np.zeros((2, 0)), none
            )
        written_out = np.delete(self.columns, sample.absorbed)
        is_open = [sample.bounds[j].is_open for j in self.categorical]
        keys = [sample.outcomes.T[self.categorical], *is_open, sample.columns[written_out], sample.absorbed_level]
        first, of_row = distinct_rows(table := np.vstack(keys))
        codes, censored = np.ascontiguousarray(table[: 2 * count, first], np.int64).reshape(2, count, -1)
        scales = sample.scales[sample.absorbed]
        return Patterns(
            of_row=of_row,
            values=np.ascontiguousarray(table[2 * count : -1, first]),
            codes=codes,
            censored=censored,
            first_threshold=self.first_threshold,
            dense=np.delete(np.arange(self.design), sample.absorbed - 1),
            indicators=sample.absorbed - 1,
            indicator_values=np.array([-sample.centres[sample.absorbed] / scales, 1 / scales]),
            group=(sample.absorbed_level[first] - 1) % (len(sample.absorbed) + 1),
        )

    @property
    def pattern_count(self) -> int:
        return self.patterns.values.shape[1]

    @property
    def has_costly_rows(self) -> bool:
        """Enough for an expansion to save time."""
        return self.pattern_count * (1 if len(self.categorical) < 2 else 4) >= COSTLY_ROWS

    def expands_folds(self, parameters: int) -> bool:
        """A binary endpoint says so little that in a small trial its folds move too far."""
        has_binary = any(self.sample.levels[j] == 2 for j in self.categorical)
        return self.has_costly_rows and not (has_binary and self.sample.n < PARTICIPANTS_PER_PARAMETER * parameters)

    @property
    def own_parameters(self) -> int:
        """How many both joint models spend on intercepts, thresholds, variances and covariates."""
        thresholds = sum(np.count_nonzero(self.sample.level_counts(j)) - 1 for j in self.categorical)
        return int(thresholds) + 2 * len(self.continuous) + self.covariates * len(self.endpoints)

    def one_regression(self, logistic: bool = False) -> Any:
        """The likelihood of a lone categorical endpoint, in the form that adds least to the trial's compiling."""
        regression = OneCategorical.new(self.pattern_count, logistic)
        is_the_sems_too = np.count_nonzero(self.sample.levels) == 1 and len(self.sample.levels) > 2
        return MixedFactor.alone(regression) if is_the_sems_too else regression

    def marginal_thresholds(self) -> np.ndarray:
        """Starting values, in strict order."""
        counts = [self.sample.level_counts(j) + 0.01 for j in self.categorical]  # so that no level is empty
        return np.concatenate([[], *(special.ndtri(count.cumsum()[:-1] / count.sum()) for count in counts)])

    def gaussian_correlations(self, batch: Batch) -> np.ndarray:
        return np.ascontiguousarray(batch.correlations[:, self.gaussian[:, None], self.gaussian])

    def transforms(self, batch: Batch) -> np.ndarray:
        """(batch, design, 1 + design): from `columns` to the covariates and the standardized Gaussian residuals."""
        inverse_sds, diagonal = batch.inverse_sds[:, self.gaussian], np.arange(self.design)
        transforms = np.zeros((len(batch), self.design, 1 + self.design))
        transforms[:, diagonal, diagonal + 1] = np.hstack([batch.usable[:, 1:], inverse_sds])
        residuals = transforms[:, self.covariates :, : self.sample.baseline_width]
        residuals[:] = -batch.projections[:, self.gaussian] * inverse_sds[:, :, None]
        return transforms

    def log_likelihood(self, batch: Batch, values: np.ndarray) -> np.ndarray:
        """Add the constants to a kernel's values, and take out arm's own Gaussian term."""
        scales = self.sample.scales[self.sample.baseline_width + self.gaussian[1:]]
        sds = np.maximum(batch.sds[:, self.gaussian[1:]], 1e-6) * scales  # finite for a constant endpoint
        constants = np.log(sds * np.sqrt(2 * np.pi)).sum(axis=1)
        return -batch.totals * (values - 0.5 + constants)  # arm's term is half its standardized variance

    def fit(self, objective: Objective, batch: Batch, starts: np.ndarray, tolerance: float) -> Fits:
        """The best maximum from (batch, starts, parameters) starting values."""
        return self.fits_of(batch, self.run(objective, batch, starts, tolerance)[0])

    def fit_with_rivals(self, objective: Objective, batch: Batch, starts: np.ndarray, tolerance: float) -> Fits:
        return self.fits_of(batch, self.run(objective, batch, starts, tolerance, "ends")[0])

    def fits_of(self, batch: Batch, minima: Minima) -> Fits:
        minima.statuses[batch.sds[:, 0] == 0] = FAILED  # the covariates give the arm away
        values = np.where(minima.statuses == FAILED, np.nan, minima.values)
        fits = Fits(minima.parameters, self.log_likelihood(batch, values), minima.statuses, minima.levels)
        if not len(minima.ends):
            return fits
        shortfalls = batch.totals[:, None] * (minima.ends[..., 0] - np.nan_to_num(values)[:, None])
        shortfalls[~(shortfalls > SAME_MAXIMUM)] = np.inf
        rivals = np.where(shortfalls[..., None] < RIVALRY, minima.ends[..., 1:], np.nan)
        return replace(fits, lead=shortfalls.min(axis=1), rivals=rivals)

    def evaluate(self, objective: Objective, batch: Batch, parameters: np.ndarray) -> tuple[np.ndarray, Evaluation]:
        """The kernel's values and derivatives at (batch, parameters)."""
        minima, evaluation = self.run(objective, batch, parameters[:, None], np.inf, "derivatives")
        return minima.values, evaluation

    def log_probabilities(self, objective: Objective, batch: Batch, parameters: np.ndarray) -> np.ndarray:
        """(batch, n) of each row's categorical endpoints, given the design."""
        return self.evaluate(objective, batch, parameters)[1].log_probabilities[:, self.patterns.of_row]

    def expand(
        self, objective: Objective, batch: Batch, parameters: np.ndarray, levels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The regression's coefficients at these parameters, and its quadratic there; NaN if that is impossible."""
        minima, last = self.run(objective, batch, parameters[:, None], np.inf, "quadratics", levels=levels)
        last.quadratics[minima.statuses == FAILED] = np.nan
        return last.centres, last.quadratics

    def run(
        self,
        objective: Objective,
        batch: Batch,
        starts: np.ndarray,
        tolerance: float,
        keep: Literal["derivatives", "quadratics", "centres", "ends"] | None = None,
        quadratics: np.ndarray | None = None,
        levels: np.ndarray | None = None,
    ) -> tuple[Minima, Evaluation]:
        """The kernel itself. `quadratics` stand in for the rows, and `levels` for those that the weights show."""
        count, searches, size = starts.shape
        coefficients, is_expanded = objective.coefficients, quadratics is not None
        transforms = self.transforms(batch) if self.categorical and not is_expanded else np.zeros((count, 0, 0))
        expansions = np.zeros((0, 0, 0)) if quadratics is None else quadratics
        arrays = batch.weights, batch.totals, transforms, self.gaussian_correlations(batch), starts, expansions
        minima = Minima(
            parameters=np.array(starts[:, 0], order="C"),
            values=np.empty(count),
            statuses=np.empty(count, np.int64),
            levels=np.zeros((count, len(self.categorical)), np.int64) if levels is None else levels,
            ends=np.full((count * (keep == "ends"), searches, 1 + size), np.inf),
        )
        kept = count * (keep == "derivatives")
        evaluation = Evaluation(
            gradients=np.zeros((kept, size)),
            hessians=np.zeros((kept, size, size)),
            log_probabilities=np.zeros((kept, self.pattern_count)),
            coefficients=np.zeros((kept, coefficients)),
            coefficient_gradients=np.zeros((kept, coefficients)),
            coefficient_hessians=np.zeros((kept, coefficients, coefficients)),
            jacobians=np.zeros((kept, *jacobian_shape(objective.loadings, coefficients))),
            centres=np.zeros((count * (keep in ("centres", "quadratics")), coefficients)),
            quadratics=np.zeros((count * (keep == "quadratics"), 1 + coefficients, 1 + coefficients)),
        )
        patterns = rows = None
        if self.categorical:
            patterns, has_quadratic = Patterns(*map(compilable, self.patterns)), is_expanded or keep == "quadratics"
            rows = FitRows.new(patterns, objective.loadings, coefficients, is_expanded, has_quadratic)
        patience = PATIENCE_WITH_EXPANSION if is_expanded else PATIENCE
        angles = objective.angles or range(objective.loadings)
        search = Search.new(size, angles, bool(objective.loadings), patience, tolerance, objective.holds_nesting)
        inputs = Inputs(*map(compilable, arrays))
        bfgs = np.zeros((size, size)) if objective.secant else None
        minimize_batch(objective.likelihood, patterns, rows, search, bfgs, inputs, minima, evaluation)
        return minima, evaluation


def fit_folds_by_expansion(
    layout: Layout,
    objective: Objective,
    folds: Batch,
    parent: Batch,
    fits: Fits,
    starts: np.ndarray,
    is_exact: bool,
    is_smooth: np.ndarray | None = None,
) -> Fits:
    """The folds of each of the parent's fits come in a row. `starts` and `is_smooth` have an entry for each fit."""
    of_parent = np.arange(len(parent)).repeat(len(folds) // len(parent))
    starts = starts[of_parent, None]
    is_expanded = np.ones(len(folds), bool) if is_smooth is None else is_smooth[of_parent]
    if is_exact or not (layout.expands_folds(starts.shape[2]) and is_expanded.any()):
        return layout.fit(objective, folds, starts, RESAMPLED if is_exact else FOLD)

    # One pass over the held-out rows expands every fold, since its training rows are those of the other folds.
    weights = parent.weights[:, None] - folds.weights.reshape(len(parent), -1, layout.sample.n)
    held_out = parent.moments(of_parent, weights.reshape(folds.weights.shape), totals=np.ones(len(folds)))
    centres, own = layout.expand(objective, held_out, fits.parameters[of_parent], fits.levels[of_parent])
    everyone = own.reshape(len(parent), -1, *own.shape[1:]).sum(axis=1)
    training = (everyone[of_parent] - own) / folds.totals[:, None, None]

    to_parent = _change_of_basis(layout, objective.coefficients, folds, held_out)
    unless_sharp = np.where(is_expanded[:, None, None], starts, np.nan)
    minima, last = layout.run(objective, folds, unless_sharp, FOLD, "centres", to_parent.mT @ training @ to_parent)
    moves = (to_parent[:, :-1, :-1] @ last.centres[..., None])[..., 0] + to_parent[:, :-1, -1] - centres
    found, distances = layout.fits_of(folds, minima), _distances(layout, moves, training[:, :-1, :-1]) / objective.unit
    if (far := ~(found.converged & (distances < FARTHEST_FOLD))).any():
        is_closer = found.converged & (distances < FARTHEST_START)
        starts = np.where(is_closer[:, None, None], found.parameters[:, None], starts)
        for which, tolerance in ((far & is_closer, ONE_STEP), (far & ~is_closer, FOLD)):
            if which.any():
                found.replace(which, layout.fit(objective, folds.pick(which), starts[which], tolerance))
    return found


def _change_of_basis(layout: Layout, size: int, fold: Batch, parent: Batch) -> np.ndarray:
    """(batch, 1 + size, 1 + size): from (coefficients, 1) on a fold's design to the same on its parent's."""
    gaussian, covariates, inverse_sds = layout.gaussian, layout.covariates, fold.inverse_sds[:, layout.gaussian]
    shifts = (parent.projections[:, gaussian] - fold.projections[:, gaussian]) * inverse_sds[..., None]
    ratios = np.hstack([fold.usable[:, 1:], parent.sds[:, gaussian] * inverse_sds])
    change = np.tile(np.eye(1 + size), (len(fold), 1, 1))
    for j in range(count := len(layout.categorical)):
        slopes = size - (count - j) * layout.design + np.arange(layout.design)
        of_gaussian = slice(slopes[covariates], slopes[-1] + 1)
        change[:, slopes, slopes] = ratios
        change[:, slopes[:covariates], of_gaussian] = shifts[..., 1:].mT
        change[:, layout.first_threshold[j] : layout.first_threshold[j + 1], of_gaussian] = -shifts[:, None, :, 0]
    return change


def _distances(layout: Layout, moves: np.ndarray, hessians: np.ndarray) -> np.ndarray:
    """The root mean square change in the linear predictors, over the rows that the likelihood is sensitive to."""
    of_endpoint = np.eye(len(layout.categorical)).repeat(np.diff(layout.first_threshold), axis=0)
    curvatures = (hessians[:, : layout.thresholds, : layout.thresholds] @ of_endpoint * of_endpoint).sum(axis=1)
    squares = np.abs(moves[:, None] @ hessians @ moves[..., None])[:, 0, 0]
    return np.sqrt(squares / curvatures.clip(1e-9, MOST_CURVATURE).sum(axis=1))


def search_by_expansion(
    layout: Layout, objective: Objective, batch: Batch, starts: np.ndarray, saturated: Fits
) -> tuple[Fits, np.ndarray]:
    """Every start is followed on the saturated fit's expansion, and only the highest maxima there on the rows.

    So is the first start, the trial's own fit, if the expansion leads away from it.
    Also gives where the expansion was believed. Elsewhere every start was then followed on the rows.
    """
    minima, _ = layout.run(objective, batch, starts, RESAMPLED, "ends", saturated.quadratics)
    order = np.argsort(minima.ends[..., 0], axis=1, kind="stable")
    ends = np.take_along_axis(minima.ends, order[..., None], axis=1)
    with np.errstate(invalid="ignore"):
        misfits = saturated.log_likelihood[:, None] - layout.log_likelihood(batch, ends[..., 0].T).T
        is_rival = misfits < RIVAL_MARGIN + (1 + RIVAL_SHARE) * misfits[:, :1].clip(0)
        is_rival[:, 1:] &= np.diff(misfits, axis=1) > SAME_MAXIMUM
        loadings, own = (np.abs(np.sin(each[:, 0, : objective.loadings])) for each in (ends[..., 1:], starts))
        has_moved = np.abs(loadings - own).max(axis=1) > ANOTHER_MAXIMUM
        is_followed, candidates = np.column_stack([is_rival, has_moved]), np.hstack([ends[..., 1:], starts[:, :1]])
        fits = layout.fit(objective, batch, np.where(is_followed[..., None], candidates, np.nan), RESAMPLED)
        error = np.abs(saturated.log_likelihood - fits.log_likelihood - misfits[:, 0])
    is_believed = (minima.statuses != FAILED) & (error < (RIVAL_MARGIN + RIVAL_SHARE * misfits[:, 0]) / 3)
    if not is_believed.all():
        starts = np.hstack([fits.parameters[:, None], starts])[~is_believed]
        fits.replace(~is_believed, layout.fit(objective, batch.pick(~is_believed), starts, RESAMPLED))
    return replace(fits, lead=layout.fits_of(batch, minima).lead), is_believed
