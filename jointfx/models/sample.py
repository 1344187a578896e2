"""A complete trial in standardized columns, and batches of row weights on it.

The trial itself, a bootstrap draw and a training fold are all such weights.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from jointfx.core.caching import cached_property
from jointfx.core.covariates import Term, correlation_matrix, covariate_terms, linear_copies
from jointfx.core.design import Design
from jointfx.core.trial import Trial
from jointfx.models.kernels.compiled import compilable
from jointfx.models.kernels.row_weights import BLOCK, Groups, count_picks, partial_moments

REDUNDANT = 1e-8  # the share of a covariate's variance that the earlier ones must leave
FEWEST_ABSORBED = 6  # indicators; with fewer, their products are quicker than sums by group


@dataclass(frozen=True, eq=False)
class Bounds:
    """Where each row's latent normal variable lies: between the thresholds of its level, or anywhere up to it."""

    codes: np.ndarray  # (n,) levels, from 0
    is_open: np.ndarray  # (n,) bool: the level is only an upper bound
    levels: int
    scores: np.ndarray  # (n,) the latent variable's mean within each row's bounds

    def counts(self, codes: np.ndarray) -> np.ndarray:
        """(levels,) how many participants are at each."""
        return np.bincount(codes, minlength=self.levels)


@dataclass(frozen=True, eq=False)
class Sample:
    arm: np.ndarray  # (n,)
    columns: np.ndarray  # (baseline + 1 + endpoints, n): a constant, covariates, arm, endpoints (normal scores)
    centres: np.ndarray  # of each column, in the data's units
    scales: np.ndarray
    covariate_names: tuple[str, ...]
    absorbed: np.ndarray  # the columns of the indicators of one categorical covariate, if it has many levels
    groups: np.ndarray  # (n, groups) bool: who is in each level of each categorical or two-valued covariate
    outcomes: np.ndarray  # (n, endpoints) as in the Trial, but a latent endpoint as its level
    bounds: dict[int, Bounds]  # by latent endpoint
    row_weight: float
    design: Design

    @classmethod
    def of(cls, trial: Trial, row_weight: float = 1.0) -> "Sample":
        bounds = {j: found for j, family in trial.families if (found := family.bounds(trial, j, row_weight))}
        outcomes, endpoints = trial.outcomes.copy(), list(trial.outcomes.T)
        for j, each in bounds.items():
            outcomes[:, j], endpoints[j] = each.codes, each.scores
        terms = _covariate_terms(trial)
        columns = np.array([np.ones(trial.n), *(term.column(trial) for term in terms), trial.arm, *endpoints])
        centres, scales = columns.mean(axis=1), columns.std(axis=1)
        scales[np.ptp(columns, axis=1) == 0] = 1.0
        centres[0], centres[1 + len(terms)], scales[1 + len(terms)] = 0.0, 0.0, 1.0  # arm stays 0 or 1
        columns -= centres[:, None]
        columns /= scales[:, None]
        return cls(
            trial.arm,
            columns,
            centres,
            scales,
            tuple(term.name for term in terms),
            _absorbed(terms),
            _covariate_groups(trial),
            outcomes,
            bounds,
            row_weight,
            trial.design,
        )

    @property
    def n(self) -> int:
        return len(self.arm)

    @property
    def baseline_width(self) -> int:
        """How many columns the constant and the covariates take."""
        return 1 + len(self.covariate_names)

    @property
    def residual_df(self) -> int:
        """Of a regression on the covariates and arm."""
        return self.n - 1 - self.baseline_width

    @cached_property
    def levels(self) -> tuple[int, ...]:
        """How many each latent endpoint has; 0 for the others."""
        return tuple(self.bounds[j].levels if j in self.bounds else 0 for j in range(self.outcomes.shape[1]))

    def is_latent(self, endpoint: int) -> bool:
        return endpoint in self.bounds

    def column_of(self, endpoint: int) -> int:
        return self.baseline_width + 1 + endpoint

    def codes(self, endpoint: int) -> np.ndarray:
        return self.outcomes[:, endpoint].astype(np.int64)

    def level_counts(self, endpoint: int) -> np.ndarray:
        return self.bounds[endpoint].counts(self.codes(endpoint))

    @cached_property
    def orthonormal_design(self) -> np.ndarray:
        """(n, baseline + 1): the last column is arm's residual, to which its least squares weights are proportional."""
        return np.linalg.qr(self.columns[: self.baseline_width + 1].T)[0]

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """(n,) from least squares on the covariates and arm."""
        return values - self.orthonormal_design @ (values @ self.orthonormal_design)

    def standardized_residuals(self, batch: "Batch", places: np.ndarray) -> np.ndarray:
        """(batch, places, n) given the covariates, of the columns at these places in its moments."""
        fitted = batch.projections[:, places] @ self.columns[: self.baseline_width]
        return (self.columns[self.baseline_width + places] - fitted) * batch.inverse_sds[:, places, None]

    @cached_property
    def residual_share(self) -> float:
        """How much of the noise in arm's least squares coefficient shows in the residuals, where a sandwich looks."""
        basis = self.orthonormal_design
        return float(basis[:, -1] ** 2 @ (1 - (basis**2).sum(axis=1)))

    @cached_property
    def original(self) -> "Batch":
        """The trial itself."""
        return self.weighted(np.full((1, self.n), self.row_weight))

    @cached_property
    def absorbed_level(self) -> np.ndarray:
        """(n,) which of the absorbed indicators each row has, from 1; 0 if none."""
        return (1 + np.arange(len(self.absorbed))) @ (self.columns[self.absorbed] > 0)

    @cached_property
    def _unabsorbed(self) -> tuple[np.ndarray, np.ndarray, Groups]:
        """Which baseline columns are left, and all columns that are, with their rows in the groups' order."""
        left = np.delete(np.arange(len(self.columns)), self.absorbed)
        if not len(self.absorbed):
            return left[: self.baseline_width], self.columns, Groups(np.zeros(0, np.uint64), np.zeros(1, np.int64))
        codes = self.absorbed_level
        groups = Groups(np.argsort(codes, kind="stable").astype(np.uint64), np.append(0, np.bincount(codes).cumsum()))
        return left[left < self.baseline_width], np.ascontiguousarray(self.columns[left][:, groups.order]), groups

    def weighted(self, weights: np.ndarray) -> "Batch":
        (baseline, columns, groups), size = self._unabsorbed, len(weights)
        trailing = len(columns) - len(baseline)
        batch = Batch(
            compilable(weights),
            np.empty(size),
            np.empty((size, len(baseline)), bool),
            np.empty((size, trailing, len(baseline))),
            np.empty((size, trailing)),
            np.empty((size, trailing, trailing)),
        )
        means = np.empty((size, len(groups.starts) - 1, len(columns)))
        scratch = np.empty(len(groups.order)), np.empty(BLOCK), np.empty((len(columns), len(columns)))
        outputs = batch.totals, batch.usable, batch.projections, batch.sds, batch.correlations, means
        partial_moments(compilable(columns), batch.weights, Groups(*map(compilable, groups)), *scratch, *outputs)
        return self._with_indicators(batch, baseline, means) if len(self.absorbed) else batch

    def _with_indicators(self, within: "Batch", baseline: np.ndarray, means: np.ndarray) -> "Batch":
        """Each group's intercept, as a slope on its indicator. With the first group empty, the last takes its place."""
        fits, is_seen = np.arange(len(within)), means[..., 0] > 0
        intercepts = means[..., len(baseline) :].mT - within.projections[..., 1:] @ means[..., 1 : len(baseline)].mT
        reference = np.where(is_seen[:, 0], 0, len(self.absorbed) - is_seen[:, ::-1].argmax(axis=1))
        is_seen[fits, reference] = False
        differences = (intercepts - intercepts[fits, :, reference, None])[..., 1:] * is_seen[:, None, 1:]
        usable = np.empty((len(within), self.baseline_width), bool)
        usable[:, baseline], usable[:, self.absorbed] = within.usable, is_seen[:, 1:]
        projections = np.empty((*within.sds.shape, self.baseline_width))
        projections[..., baseline] = within.projections
        projections[..., self.absorbed] = differences * self.scales[self.absorbed]
        projections[..., 0] = intercepts[fits, :, reference] + differences @ self.centres[self.absorbed]
        return replace(within, usable=usable, projections=projections)


@dataclass(frozen=True, eq=False)
class Batch:
    """Row weights, and under each the moments of arm (first) and the endpoints, given the covariates."""

    weights: np.ndarray  # (batch, n)
    totals: np.ndarray  # (batch,)
    usable: np.ndarray  # (batch, baseline): False for a covariate that is constant or redundant under these weights
    projections: np.ndarray  # (batch, 1 + endpoints, baseline) least squares coefficients
    sds: np.ndarray  # (batch, 1 + endpoints) of the residuals
    correlations: np.ndarray  # (batch, 1 + endpoints, 1 + endpoints) of the residuals

    def __len__(self) -> int:
        return len(self.totals)

    def pick(self, which: np.ndarray) -> "Batch":
        return Batch(*(getattr(self, field.name)[which] for field in fields(self)))

    def tiled(self, times: int) -> "Batch":
        """A copy, with the whole of it over and over."""
        return self.pick(np.tile(np.arange(len(self)), times))

    def moments(self, which: np.ndarray, weights: np.ndarray, totals: np.ndarray) -> "Batch":
        """Those of some fits, as the scale on which to take other weights."""
        return Batch(weights, totals, *(getattr(self, field.name)[which] for field in fields(self)[2:]))

    @cached_property
    def inverse_sds(self) -> np.ndarray:
        """A constant column standardizes to zero."""
        return np.divide(1.0, self.sds, out=np.zeros_like(self.sds), where=self.sds > 0)


def distinct_rows(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a (columns, n) table: one row of each kind, in order of their values, and each row's kind."""
    order = np.lexsort(columns[::-1])
    ordered = columns[:, order]
    is_new = np.append(True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0))
    of_row = np.empty(len(order), np.int64)
    of_row[order] = is_new.cumsum() - 1
    return order[is_new], of_row


def _covariate_groups(trial: Trial) -> np.ndarray:
    groups = [np.empty((trial.n, 0), bool)]
    for covariate, values in zip(trial.covariates, trial.covariate_values.T, strict=True):
        distinct = np.unique(values)
        if covariate.type != "continuous" or len(distinct) == 2:
            groups.append(values[:, None] == distinct)
    return np.hstack(groups)


def _covariate_terms(trial: Trial) -> list[Term]:
    """Without those that are constant, or that earlier ones make redundant."""
    if not (terms := list(covariate_terms(trial))):
        return []
    correlation = correlation_matrix(trial, terms)[: len(terms), : len(terms)]
    redundant = dict(linear_copies(correlation, REDUNDANT))
    return [term for j, term in enumerate(terms) if correlation[j, j] and j not in redundant]


def _absorbed(terms: list[Term]) -> np.ndarray:
    covariates = np.array([term.covariate for term in terms], np.int64)
    columns = 1 + np.flatnonzero(covariates == np.bincount(covariates, minlength=1).argmax())
    return columns if len(columns) >= FEWEST_ABSORBED else columns[:0]


@dataclass(frozen=True, eq=False)
class Resamples:
    picks: np.ndarray  # (batch, positions) rows of the trial
    fold: np.ndarray  # (positions,) in which the pick at each position is held out
    pick_weights: np.ndarray  # (positions,) or (batch, positions)
    weights: np.ndarray  # (batch, n) of each row's picks together
    training: np.ndarray  # (batch * folds, n)

    @classmethod
    def of(cls, picks: np.ndarray, n: int, folds: int, factors: np.ndarray | None = None) -> "Resamples":
        """Picks come cell by cell, so dealing them out in turn balances the folds by arm and stratum."""
        count, positions = picks.shape
        folds = min(folds, positions)
        fold = np.arange(positions) % max(folds, 1)
        weights, training = np.empty((count, n)), np.empty((count, folds, n))
        factors = np.ones(positions) if factors is None else factors
        count_picks(picks, fold, factors, weights, training)
        return cls(picks, fold, factors, weights, training.reshape(count * folds, n))
