"""Which columns a joint model covers, and the running of its fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import special

from jointfx.models.kernels.compiled import compilable
from jointfx.models.kernels.mixed_factor import MixedFactor
from jointfx.models.kernels.multistart import Evaluation, Inputs, Minima, minimize_batch
from jointfx.models.kernels.newton import FAILED, FLAT, Search
from jointfx.models.kernels.one_categorical import OneCategorical
from jointfx.models.kernels.patterns import FitRows, Patterns
from jointfx.models.sample import Batch, Sample, distinct_rows

EXACT = 1e-9
"""Tolerances on twice the log-likelihood left to gain. Newton's last step then roughly squares what is left."""
RESAMPLED = 1e-4
FOLD = 1e-2
SAME_MAXIMUM = 0.002  # in log-likelihood
COSTLY_ROWS = 200  # patterns of one categorical endpoint; a pattern of several costs four times as much, or more


@dataclass(frozen=True, eq=False)
class Fits:
    parameters: np.ndarray  # (batch, parameters)
    log_likelihood: np.ndarray  # (batch,) in the data's units, given arm and covariates; NaN if the fit failed
    statuses: np.ndarray
    levels: np.ndarray  # (batch, categorical) a bit for each level that the fit saw
    quadratics: np.ndarray | None = None  # of a saturated fit: its regression's expansion
    lead: np.ndarray | None = None  # of a search: how much higher it is than the next maximum that was seen

    @property
    def converged(self) -> np.ndarray:
        return self.statuses != FAILED

    @property
    def flat(self) -> np.ndarray:
        """The maximum is at infinity, or is not unique."""
        return self.statuses == FLAT

    def replace(self, which: np.ndarray, others: "Fits") -> None:
        self.parameters[which] = others.parameters
        self.log_likelihood[which] = others.log_likelihood
        self.statuses[which] = others.statuses
        self.levels[which] = others.levels


@dataclass(frozen=True)
class Objective:
    """A likelihood's kernel data, with what the optimizer has to know of it."""

    likelihood: Any
    angles: int = 0
    secant: bool = False  # its Hessian is only a first approximation, to be updated by BFGS
    coefficients: int = 0  # of its regression, if that can be expanded
    unit: float = 1.0  # of its linear predictor, that matches a probit's


class Layout:
    """Some endpoints of a sample, split into the Gaussian columns (arm first) and the categorical endpoints."""

    def __init__(self, sample: Sample, endpoints: Sequence[int]) -> None:
        self.sample = sample
        self.endpoints = tuple(endpoints)
        self.continuous = [j for j in endpoints if not sample.is_latent(j)]
        self.categorical = [j for j in endpoints if sample.is_latent(j)]
        self.gaussian = np.array([0, *(1 + j for j in self.continuous)])  # places in a Batch's moments
        self.covariates = sample.leading - 1
        self.design = self.covariates + len(self.gaussian)
        self.first_threshold = np.cumsum([0, *(sample.levels[j] - 1 for j in self.categorical)])
        self.thresholds = int(self.first_threshold[-1])
        self.columns = [*range(sample.leading), *(sample.leading + self.gaussian)]
        self.patterns = self._find_patterns()

    def _find_patterns(self) -> Patterns:
        count = len(self.categorical)
        if not count:
            codes = np.zeros((0, 0), np.int64)
            return Patterns(np.zeros(0, np.int64), np.zeros((1, 0)), codes, codes, self.first_threshold)
        sample = self.sample
        table = np.vstack(
            [sample.outcomes.T[self.categorical], sample.censored.T[self.categorical], sample.columns[self.columns]]
        )
        first, of_row = distinct_rows(table)
        table = np.ascontiguousarray(table[:, first])
        codes, censored = table[: 2 * count].astype(np.int64).reshape(2, count, -1)
        return Patterns(of_row, table[2 * count :], codes, censored, self.first_threshold)

    @property
    def pattern_count(self) -> int:
        return self.patterns.values.shape[1]

    @property
    def has_costly_rows(self) -> bool:
        """Enough for an expansion to save time."""
        return self.pattern_count * (1 if len(self.categorical) < 2 else 4) >= COSTLY_ROWS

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
        residuals = transforms[:, self.covariates :, : self.sample.leading]
        residuals[:] = -batch.projections[:, self.gaussian] * inverse_sds[:, :, None]
        return transforms

    def log_likelihood(self, batch: Batch, values: np.ndarray) -> np.ndarray:
        """Add the constants to a kernel's values, and take out arm's own Gaussian term."""
        scales = self.sample.scales[self.sample.leading + self.gaussian[1:]]
        sds = np.maximum(batch.sds[:, self.gaussian[1:]], 1e-6) * scales  # finite for a constant endpoint
        constants = np.log(sds * np.sqrt(2 * np.pi)).sum(axis=1)
        return -batch.totals * (values - 0.5 + constants)  # arm's term is half its standardized variance

    def fit(self, objective: Objective, batch: Batch, starts: np.ndarray, tolerance: float) -> Fits:
        """The best maximum from (batch, starts, parameters) starting values."""
        return self.fits_of(batch, self.run(objective, batch, starts, tolerance)[0])

    def fits_of(self, batch: Batch, minima: Minima) -> Fits:
        minima.statuses[batch.sds[:, 0] == 0] = FAILED  # the covariates give the arm away
        values = np.where(minima.statuses == FAILED, np.nan, minima.values)
        fits = Fits(minima.parameters, self.log_likelihood(batch, values), minima.statuses, minima.levels)
        if not len(minima.ends):
            return fits
        shortfalls = batch.totals[:, None] * (minima.ends[..., 0] - np.nan_to_num(values)[:, None])
        return replace(fits, lead=np.where(shortfalls > SAME_MAXIMUM, shortfalls, np.inf).min(axis=1))

    def evaluate(self, objective: Objective, batch: Batch, parameters: np.ndarray) -> tuple[np.ndarray, Evaluation]:
        """The kernel's values and derivatives at (batch, parameters)."""
        minima, evaluation = self.run(objective, batch, parameters[:, None], np.inf, "derivatives")
        return minima.values, evaluation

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
            centres=np.zeros((count * (keep in ("centres", "quadratics")), coefficients)),
            quadratics=np.zeros((count * (keep == "quadratics"), 1 + coefficients, 1 + coefficients)),
        )
        patterns = Patterns(*map(compilable, self.patterns))
        rows = FitRows.new(patterns, coefficients, is_expanded, has_quadratic=is_expanded or keep == "quadratics")
        search = Search.new(size, objective.angles, tolerance)
        inputs = Inputs(*map(compilable, arrays))
        bfgs = np.zeros((size, size)) if objective.secant else None
        own_patterns = patterns if self.categorical else None
        minimize_batch(objective.likelihood, own_patterns, rows, search, bfgs, inputs, minima, evaluation)
        return minima, evaluation
