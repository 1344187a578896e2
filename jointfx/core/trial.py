"""A trial as plain arrays."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jointfx.core.design import Design, design_for
from jointfx.core.families import FAMILIES, Family


@dataclass(frozen=True)
class Cut:
    """How a responder endpoint follows from its score, which is another endpoint. The two are missing together."""

    score: str
    edges: tuple[float, ...]  # ascending, on the score's scale as analysed; each goes with the values above it
    lowest_responds: bool

    def responders(self, scores: np.ndarray) -> np.ndarray:
        passed = np.searchsorted(self.edges, scores, "right")
        return np.where(np.isnan(scores), np.nan, (passed + self.lowest_responds) % 2)


class Visit(NamedTuple):
    label: str
    column: str  # the name of the endpoint or auxiliary variable that holds its values


@dataclass(frozen=True)
class Variable:
    """One column of a trial. Unless it is continuous, the value k stands for `levels[k]`; 1 is a binary event."""

    name: str
    type: str  # an endpoint family, or `categorical` for a covariate
    levels: tuple[str, ...] = ()
    label: str | None = None
    transform: str | None = None
    horizon: float | None = None  # of a time to an event: for its risks and its restricted mean
    cut: Cut | None = None  # of a responder endpoint
    visits: tuple[Visit, ...] = ()  # if it was measured several times; the last is itself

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


class Responder(NamedTuple):
    """A responder endpoint's column of a trial, and its score's."""

    endpoint: int
    score: int
    cut: Cut
    leads: bool  # it is imputed or imitated as any binary endpoint, and the score after it; else it follows the score


def responders_of(endpoints: Sequence[Variable]) -> list[Responder]:
    """A score's first responder leads, for a model of the score can be far off at the cut. No primary one follows."""
    names, found = [each.name for each in endpoints], list[Responder]()
    for j, cut in enumerate(each.cut for each in endpoints):
        if cut and cut.score in names:
            score = names.index(cut.score)
            found.append(Responder(j, score, cut, score > 0 and all(each.score != score for each in found)))
    return found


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
    companions: np.ndarray  # (n, endpoints) float64: an endpoint's second number, such as 1 for a censored time
    design: Design

    @classmethod
    def of(
        cls,
        arm: np.ndarray,
        outcomes: np.ndarray,
        endpoints: tuple[Variable, ...],
        covariate_values: np.ndarray | None = None,
        covariates: tuple[Variable, ...] = (),
        companions: np.ndarray | None = None,
    ) -> "Trial":
        """A trial of freely randomized participants, without auxiliary variables."""
        nothing = np.empty((len(arm), 0))
        values = nothing if covariate_values is None else np.asarray(covariate_values, float)
        arm = np.asarray(arm, np.int64)
        outcomes = np.asarray(outcomes, float)
        companions = np.zeros(outcomes.shape) if companions is None else np.asarray(companions, float)
        return cls(arm, outcomes, endpoints, values, covariates, nothing, (), companions, design_for()(0 * arm))

    @property
    def n(self) -> int:
        return len(self.arm)

    @property
    def complete_rows(self) -> np.ndarray:
        """Which participants have every endpoint and covariate."""
        return ~(np.isnan(self.outcomes).any(axis=1) | np.isnan(self.covariate_values).any(axis=1))

    @property
    def families(self) -> list[tuple[int, Family]]:
        """Each endpoint's column and type."""
        return [(j, endpoint.family) for j, endpoint in enumerate(self.endpoints)]

    @property
    def responders(self) -> list[Responder]:
        return responders_of(self.endpoints)

    @property
    def unknown(self) -> np.ndarray:
        """(n, endpoints): missing, or only stood in for."""
        return np.column_stack([family.unknown(self, j) for j, family in self.families])

    @property
    def by_visit(self) -> np.ndarray:
        """(n, visits) of the primary endpoint."""
        names = [variable.name for variable in (*self.endpoints, *self.auxiliaries)]
        columns = [names.index(visit.column) for visit in self.endpoints[0].visits]
        return np.hstack([self.outcomes, self.auxiliary_values])[:, columns]

    @property
    def sort_keys(self) -> list[np.ndarray]:
        """For `np.lexsort`, to put the rows in an order that does not depend on the file's."""
        columns = [*self.auxiliary_values.T, *self.covariate_values.T, *self.companions.T, *self.outcomes.T]
        units = [] if self.design.has_independent_rows else [self.design.units.codes]
        return [*columns, *units, self.design.strata, self.arm]

    def balance_p_value(self, values: np.ndarray) -> float:
        """Of the score test that randomization alone made the arms' values differ, within strata. NaN takes no part."""
        known = ~np.isnan(values)
        strata = self.design.strata[known]
        sizes = np.bincount(strata).clip(1)
        arm, values = (each - (np.bincount(strata, each) / sizes)[strata] for each in (self.arm[known], values[known]))
        scores = np.bincount(self.design.units.codes[known], arm * values)
        under_chance = np.sum(np.bincount(strata, arm**2) * np.bincount(strata, values**2) / np.maximum(sizes - 1, 1))
        variance = max(under_chance, scores @ scores)  # the second allows for clusters, and for rare values
        return float(special.chdtrc(1, scores.sum() ** 2 / variance)) if variance > 0 else 1.0

    def with_gaps_closed(self) -> "Trial":
        """With what stands for the missing values of each endpoint that is never imputed."""
        trial = self
        for j, family in self.families:
            trial = family.with_gaps_closed(trial, j)
        return trial

    def with_auxiliaries(self, added: Sequence[tuple[Variable, np.ndarray]]) -> "Trial":
        values = np.column_stack([self.auxiliary_values, *(values for _, values in added)])
        return replace(self, auxiliary_values=values, auxiliaries=(*self.auxiliaries, *(each for each, _ in added)))

    def without_auxiliaries(self) -> "Trial":
        """But for the primary endpoint's earlier visits."""
        visits = {visit.column for visit in self.endpoints[0].visits}
        kept = [j for j, variable in enumerate(self.auxiliaries) if variable.name in visits]
        auxiliaries = tuple(self.auxiliaries[j] for j in kept)
        return replace(self, auxiliary_values=self.auxiliary_values[:, kept], auxiliaries=auxiliaries)

    def rows(self, keep: np.ndarray) -> "Trial":
        """The participants picked by a mask or by indices."""
        return replace(
            self,
            arm=self.arm[keep],
            outcomes=self.outcomes[keep],
            covariate_values=self.covariate_values[keep],
            auxiliary_values=self.auxiliary_values[keep],
            companions=self.companions[keep],
            design=self.design.rows(keep),
        )

    def of_endpoints(self, kept: Sequence[int]) -> "Trial":
        endpoints, columns = tuple(self.endpoints[j] for j in kept), list(kept)
        return replace(
            self, outcomes=self.outcomes[:, columns], endpoints=endpoints, companions=self.companions[:, columns]
        )

    def without(self, names: Collection[str]) -> "Trial":
        """Those endpoints."""
        return (
            self.of_endpoints([j for j, each in enumerate(self.endpoints) if each.name not in names]) if names else self
        )

    def primary_alone(self) -> "Trial":
        return self.of_endpoints([0])


@dataclass(frozen=True, eq=False)
class Randomized:
    """Everyone as observed, before anyone is left out or anything imputed, and with the other comparisons' arms."""

    trial: Trial
    arms: np.ndarray  # (n,) 0 for control, and a number for each treated arm
    treated: int = 1  # this comparison's
    is_complete_case: bool = False  # whoever lacks a covariate is to be left out

    @classmethod
    def of(cls, trial: Trial) -> "Randomized":
        return cls(trial, trial.arm)

    def rows(self, keep: np.ndarray) -> "Randomized":
        return replace(self, trial=self.trial.rows(keep), arms=self.arms[keep])

    @property
    def two_arms(self) -> Trial:
        return self.trial.rows(np.isin(self.arms, [0, self.treated]))


def stack(trials: Sequence[Trial]) -> Trial:
    """The participants of several imputations of a trial, as one."""
    arrays = ("arm", "outcomes", "covariate_values", "auxiliary_values", "companions")
    joined: dict[str, Any] = {name: np.concatenate([getattr(trial, name) for trial in trials]) for name in arrays}
    design = trials[0].design.rows(np.tile(np.arange(trials[0].n), len(trials)))
    return replace(trials[0], **joined, design=design)
