"""A complete trial in standardized columns, and batches of row weights on it.

The trial itself, a bootstrap draw and a training fold are all such weights.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import special

from jointfx.core.clusters import Clusters
from jointfx.core.design import correlation_matrix, covariate_terms, linear_copies
from jointfx.core.families import Family
from jointfx.core.trial import Trial
from jointfx.models.kernels.compiled import compilable
from jointfx.models.kernels.moments import BLOCK, partial_moments
from jointfx.models.timeline import Timeline

REDUNDANT = 1e-8  # the share of a covariate's variance that the earlier ones must leave


@dataclass(frozen=True, eq=False)
class Sample:
    arm: np.ndarray  # (n,)
    columns: np.ndarray  # (leading + 1 + endpoints, n): a constant, covariates, arm, endpoints (normal scores)
    centres: np.ndarray  # of each column, in the data's units
    scales: np.ndarray
    covariate_names: tuple[str, ...]
    groups: np.ndarray  # (n, groups) bool: who is in each level of each categorical or two-valued covariate
    outcomes: np.ndarray  # (n, endpoints) as in the Trial, but a time to an event as its level
    censored: np.ndarray  # (n, endpoints) the level is only an upper bound
    timelines: dict[int, Timeline]  # by endpoint
    families: tuple[Family, ...]
    levels: tuple[int, ...]  # how many each latent endpoint has; 0 for the others
    row_weight: float
    clusters: Clusters | None

    @classmethod
    def of(cls, trial: Trial, row_weight: float = 1.0) -> "Sample":
        outcomes, levels, endpoints, timelines = trial.outcomes.copy(), [], [], {}
        for j, (endpoint, values) in enumerate(zip(trial.endpoints, trial.outcomes.T, strict=True)):
            if endpoint.family.is_censored:
                timelines[j] = timeline = Timeline.of(values, trial.censored[:, j], endpoint.horizon, row_weight)
                outcomes[:, j] = codes = timeline.codes
                levels.append(len(timeline.cuts) + 1)
                endpoints.append(timeline.normal_scores(codes))
            else:
                is_latent = endpoint.family.is_latent
                levels.append(max(2, len(endpoint.levels), int(values.max()) + 1) if is_latent else 0)
                endpoints.append(_normal_scores(values) if is_latent else values)
        covariates = _covariate_columns(trial)
        columns = np.array([np.ones(trial.n), *covariates.values(), trial.arm, *endpoints])
        centres, scales = columns.mean(axis=1), columns.std(axis=1)
        scales[np.ptp(columns, axis=1) == 0] = 1.0
        centres[0], centres[1 + len(covariates)], scales[1 + len(covariates)] = 0.0, 0.0, 1.0  # arm stays 0 or 1
        columns -= centres[:, None]
        columns /= scales[:, None]
        return cls(
            trial.arm,
            columns,
            centres,
            scales,
            tuple(covariates),
            _covariate_groups(trial),
            outcomes,
            trial.censored,
            timelines,
            tuple(endpoint.family for endpoint in trial.endpoints),
            tuple(levels),
            row_weight,
            trial.clusters,
        )

    @property
    def n(self) -> int:
        return len(self.arm)

    @property
    def leading(self) -> int:
        """How many columns the constant and the covariates take."""
        return 1 + len(self.covariate_names)

    @property
    def residual_df(self) -> int:
        """Of a regression on the covariates and arm."""
        return self.n - 1 - self.leading

    def is_latent(self, endpoint: int) -> bool:
        return self.families[endpoint].is_latent

    def column_of(self, endpoint: int) -> int:
        return self.leading + 1 + endpoint

    def codes(self, endpoint: int) -> np.ndarray:
        return self.outcomes[:, endpoint].astype(np.int64)

    def level_counts(self, endpoint: int) -> np.ndarray:
        """For a time to an event, as many as there would be without censoring."""
        if endpoint in self.timelines:
            return self.n * self.timelines[endpoint].masses
        return np.bincount(self.codes(endpoint), minlength=self.levels[endpoint])

    @cached_property
    def orthonormal_design(self) -> np.ndarray:
        """(n, leading + 1): the last column is arm's residual, to which its least squares weights are proportional."""
        return np.linalg.qr(self.columns[: self.leading + 1].T)[0]

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """(n,) from least squares on the covariates and arm."""
        return values - self.orthonormal_design @ (values @ self.orthonormal_design)

    @cached_property
    def residual_share(self) -> float:
        """How much of the noise in arm's least squares coefficient shows in the residuals, where a sandwich looks."""
        basis = self.orthonormal_design
        return float(basis[:, -1] ** 2 @ (1 - (basis**2).sum(axis=1)))

    @cached_property
    def whole(self) -> "Batch":
        """The trial itself."""
        return self.weighted(np.full((1, self.n), self.row_weight))

    def weighted(self, weights: np.ndarray) -> "Batch":
        size, count = len(weights), len(self.columns)
        trailing = count - self.leading
        batch = Batch(
            compilable(weights),
            np.empty(size),
            np.empty((size, self.leading), bool),
            np.empty((size, trailing, self.leading)),
            np.empty((size, trailing)),
            np.empty((size, trailing, trailing)),
        )
        scratch = np.empty(BLOCK), np.empty((count, count))
        outputs = batch.totals, batch.usable, batch.projections, batch.sds, batch.correlations
        partial_moments(compilable(self.columns), batch.weights, *scratch, *outputs)
        return batch


@dataclass(frozen=True, eq=False)
class Batch:
    """Row weights, and under each the moments of arm (first) and the endpoints, given the covariates."""

    weights: np.ndarray  # (batch, n)
    totals: np.ndarray  # (batch,)
    usable: np.ndarray  # (batch, leading): False for a covariate that is constant or redundant under these weights
    projections: np.ndarray  # (batch, 1 + endpoints, leading) least squares coefficients
    sds: np.ndarray  # (batch, 1 + endpoints) of the residuals
    correlations: np.ndarray  # (batch, 1 + endpoints, 1 + endpoints) of the residuals

    def __len__(self) -> int:
        return len(self.totals)

    def pick(self, which: np.ndarray) -> "Batch":
        return Batch(*(getattr(self, field.name)[which] for field in fields(self)))

    def tiled(self, length: int) -> "Batch":
        return Batch(*(tiled(getattr(self, field.name), length) for field in fields(self)))

    @property
    def inverse_sds(self) -> np.ndarray:
        """A constant column standardizes to zero."""
        return np.divide(1.0, self.sds, out=np.zeros_like(self.sds), where=self.sds > 0)


def tiled(array: np.ndarray, length: int) -> np.ndarray:
    """The whole of a batch's array, over and over to this length."""
    return array if len(array) == length else np.concatenate([array] * (length // len(array)))


def _normal_scores(codes: np.ndarray) -> np.ndarray:
    """Each level's mean under a standard normal that is cut to the observed shares."""
    _, level, counts = np.unique(codes, return_inverse=True, return_counts=True)
    cuts = special.ndtri(np.append(0, counts.cumsum()) / len(codes))
    return (-np.diff(np.exp(-0.5 * cuts**2)) / np.sqrt(2 * np.pi) * len(codes) / counts)[level]


def _covariate_groups(trial: Trial) -> np.ndarray:
    groups = [np.empty((trial.n, 0), bool)]
    for covariate, values in zip(trial.covariates, trial.covariate_values.T, strict=True):
        distinct = np.unique(values)
        if covariate.type != "continuous" or len(distinct) == 2:
            groups.append(values[:, None] == distinct)
    return np.hstack(groups)


def _covariate_columns(trial: Trial) -> dict[str, np.ndarray]:
    """Without those that are constant, or that earlier ones make redundant."""
    if not (terms := list(covariate_terms(trial))):
        return {}
    correlation = correlation_matrix(trial, terms)[: len(terms), : len(terms)]
    redundant = dict(linear_copies(correlation, REDUNDANT))
    return {term.name: term.column(trial) for j, term in enumerate(terms) if correlation[j, j] and j not in redundant}
