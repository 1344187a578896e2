"""A trial as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jointfx.core.clusters import Clusters
from jointfx.core.families import FAMILIES, Family

NEVER_AT_RISK = -1.0  # the censored time of someone with no follow-up at all


@dataclass(frozen=True)
class Variable:
    """One column of a trial. Unless it is continuous, the value k stands for `levels[k]`; 1 is a binary event."""

    name: str
    type: str  # an endpoint family, or `categorical` for a covariate
    levels: tuple[str, ...] = ()
    label: str | None = None
    transform: str | None = None
    horizon: float | None = None  # of a time to an event: for its risks and its restricted mean

    @property
    def family(self) -> Family:
        """Of an endpoint."""
        return FAMILIES[self.type]

    @property
    def scores(self) -> list[float]:
        """The numbers that an ordinal endpoint's levels are written as; none if any is a word."""
        try:
            scores = [float(level) for level in self.levels]
        except ValueError:
            return []
        return scores if np.isfinite(scores).all() and self.family.is_ordinal else []


@dataclass(frozen=True, eq=False)
class Trial:
    """The participants of one analysis. NaN marks a missing value."""

    arm: np.ndarray  # (n,) int64: 0 control, 1 treated
    outcomes: np.ndarray  # (n, endpoints) float64, transformed; the primary endpoint comes first
    endpoints: tuple[Variable, ...]
    covariate_values: np.ndarray  # (n, covariates) float64
    covariates: tuple[Variable, ...]
    auxiliary_values: np.ndarray  # (n, auxiliaries) float64; used only to impute
    auxiliaries: tuple[Variable, ...]
    strata: np.ndarray  # (n,) int64 codes; all zero without strata
    censored: np.ndarray  # (n, endpoints) bool: the outcome is a time at which the event had not yet come
    cluster_labels: np.ndarray | None = None  # (n,) int64, if groups of participants were randomized

    @classmethod
    def of(
        cls,
        arm: np.ndarray,
        outcomes: np.ndarray,
        endpoints: tuple[Variable, ...],
        covariate_values: np.ndarray | None = None,
        covariates: tuple[Variable, ...] = (),
        censored: np.ndarray | None = None,
    ) -> "Trial":
        """A trial without strata or auxiliary variables."""
        nothing = np.empty((len(arm), 0))
        values = nothing if covariate_values is None else np.asarray(covariate_values, float)
        arm = np.asarray(arm, np.int64)
        outcomes = np.asarray(outcomes, float)
        censored = np.zeros(outcomes.shape, bool) if censored is None else censored
        return cls(arm, outcomes, endpoints, values, covariates, nothing, (), np.zeros_like(arm), censored)

    @property
    def n(self) -> int:
        return len(self.arm)

    @property
    def complete_rows(self) -> np.ndarray:
        """Which participants have every endpoint and covariate."""
        return ~(np.isnan(self.outcomes).any(axis=1) | np.isnan(self.covariate_values).any(axis=1))

    @property
    def cells(self) -> np.ndarray:
        """A code for each participant's arm and stratum: the groups within which the bootstrap resamples."""
        return self.arm * (self.strata.max(initial=0) + 1) + self.strata

    @cached_property
    def clusters(self) -> Clusters | None:
        """None where each participant is their own."""
        clusters = None if self.cluster_labels is None else Clusters.of(self.cluster_labels)
        return clusters if clusters and len(clusters) < self.n else None

    @cached_property
    def units(self) -> "Trial":
        """A row for each unit of randomization: the trial itself, or the first member of each cluster."""
        return self.rows(self.clusters.first_rows) if self.clusters else self

    def rows(self, keep: np.ndarray) -> "Trial":
        """The participants picked by a mask or by indices."""
        return replace(
            self,
            arm=self.arm[keep],
            outcomes=self.outcomes[keep],
            covariate_values=self.covariate_values[keep],
            auxiliary_values=self.auxiliary_values[keep],
            strata=self.strata[keep],
            censored=self.censored[keep],
            cluster_labels=None if self.cluster_labels is None else self.cluster_labels[keep],
        )

    def primary_alone(self) -> "Trial":
        return replace(self, outcomes=self.outcomes[:, :1], endpoints=self.endpoints[:1], censored=self.censored[:, :1])


def stack(trials: Sequence[Trial]) -> Trial:
    """The participants of several trials that have the same columns, as one."""
    arrays = ("arm", "outcomes", "covariate_values", "auxiliary_values", "strata", "censored")
    joined: dict[str, Any] = {name: np.concatenate([getattr(trial, name) for trial in trials]) for name in arrays}
    return replace(trials[0], **joined, cluster_labels=None)
