"""The interface of a design: how a trial was randomized. The designs are in `designs/`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from jointfx.core.caching import cached_property
from jointfx.core.registry import Registry

if TYPE_CHECKING:
    from jointfx.core.errors import CodedWarning
    from jointfx.core.estimands import Estimand
    from jointfx.core.trial import Trial
    from jointfx.estimators.interface import Estimator
    from jointfx.estimators.regression.fitting import Coefficient, Predictors
    from jointfx.execution.work import Stream
    from jointfx.inference.fitted import FittedTrial
    from jointfx.inference.sandwich import RobustVariance
    from jointfx.models.influence import Influence
    from jointfx.models.sample import Resamples, Sample
    from jointfx.models.trial_models import JointModels
    from jointfx.models.univariate import Univariate
    from jointfx.results.analysis import AnalysisResults, Clustering, Estimate
    from jointfx.results.diagnostics import FitTest


@dataclass(frozen=True, eq=False)
class Groups:
    """Which rows belong together."""

    codes: np.ndarray  # (n,) each row's group, from 0 with no gaps
    sizes: np.ndarray  # (groups,)
    order: np.ndarray  # (n,) the rows, group by group
    starts: np.ndarray  # (groups,) positions in `order`

    @classmethod
    def of(cls, labels: np.ndarray) -> Groups:
        _, codes, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        return cls(codes, sizes, np.argsort(codes, kind="stable"), sizes.cumsum() - sizes)

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def first_rows(self) -> np.ndarray:
        return self.order[self.starts]

    @property
    def each(self) -> list[np.ndarray]:
        """Each group's rows."""
        return np.split(self.order, self.starts[1:])

    def sums(self, values: np.ndarray) -> np.ndarray:
        """(..., n) to (..., groups)."""
        return np.add.reduceat(values[..., self.order], self.starts, axis=-1)

    def members(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of these groups, which may repeat, and for each row its group's position among them."""
        sizes = self.sizes[chosen]
        positions = np.arange(len(chosen)).repeat(sizes)
        offsets = (self.starts[chosen] - sizes.cumsum() + sizes)[positions]
        return self.order[np.arange(len(positions)) + offsets], positions

    def varies_within(self, values: np.ndarray) -> np.ndarray:
        """(groups,)"""
        return self.sums(1 * (values != values[self.first_rows][self.codes])) > 0


@dataclass(frozen=True, eq=False)
class Design(ABC):
    """It is chosen once for a study. Subgroups, imputations and simulated trials keep it, whatever rows they have."""

    name: ClassVar[str]
    unit_name: ClassVar[str]  # in the plural: what was randomized
    has_independent_rows: ClassVar[bool]

    strata: np.ndarray  # (n,) int64 codes; all zero without strata
    labels: np.ndarray | None = None  # (n,) int64: each row's group, if the spec names such a column

    @classmethod
    @abstractmethod
    def suits(cls, has_strata: bool, has_groups: bool) -> bool: ...

    def rows(self, keep: np.ndarray) -> Self:
        return type(self)(self.strata[keep], None if self.labels is None else self.labels[keep])

    def cells(self, arm: np.ndarray) -> np.ndarray:
        """(n,) a code for each row's arm and stratum."""
        return arm * (self.strata.max(initial=0) + 1) + self.strata

    @classmethod
    def allows(cls, estimator: Estimator) -> bool:
        return cls.has_independent_rows or not estimator.needs_independent_rows

    # Units

    @cached_property
    def units(self) -> Groups:
        """Of randomization, which are independent of each other."""
        return Groups.of(np.arange(len(self.strata)))

    def largest_share(self, arm: np.ndarray) -> float:
        """Of an arm's participants, in any one unit."""
        return float((self.units.sizes / np.bincount(arm)[arm[self.units.first_rows]]).max())

    def by_unit(self, influences: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(batch, k, n) influences and (batch, n) weights of rows, as those of the units."""
        return influences, weights

    # Resampling

    @abstractmethod
    def draws(self, arm: np.ndarray, stream: Stream, folds: int) -> Resamples:
        """Bootstrap draws, each with a split into folds."""

    @abstractmethod
    def splits(self, arm: np.ndarray, stream: Stream, folds: int) -> Resamples:
        """The trial itself, split into folds at random."""

    # Variances

    @abstractmethod
    def covariances(self, arm: np.ndarray, influences: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(batch, k, k) of estimates with (batch, k, n) influences, under (batch, n) row weights."""

    @abstractmethod
    def variance(self, analysis: Univariate, estimand: Estimand) -> RobustVariance:
        """Of an endpoint's own estimate in one complete data set, with its degrees of freedom."""

    @abstractmethod
    def model_variance(self, sample: Sample, influence: Influence) -> tuple[float, float | None]:
        """Of a joint model's estimate, and its degrees of freedom if it does not come from the likelihood."""

    @abstractmethod
    def coefficient_variance(self, coefficient: Coefficient, predictors: Predictors) -> RobustVariance:
        """Of the treated arm's coefficient in `regression`."""

    def effective_sizes(self, analyses: Sequence[Univariate], sizes: np.ndarray) -> tuple[np.ndarray, float]:
        """(2,) sizes of arms as if rows were independent, to what they are worth; and their degrees of freedom."""
        return sizes, np.inf

    @abstractmethod
    def fit_test(self, joints: Sequence[JointModels], stacked: Sample) -> FitTest | None:
        """Of the SEM, which `joints` has for each data set. `stacked` holds all the data sets as one."""

    # Checks and words

    def obstacles(self, arm: np.ndarray, arms: Mapping[str, np.ndarray]) -> Iterable[str]:
        """Why these rows cannot be analysed so, with a cure. `arms` has each arm's rows, by its words."""
        return ()

    def warnings(self, fitted: FittedTrial, rows: Sequence[Estimate]) -> Iterable[CodedWarning]:
        return ()

    @abstractmethod
    def record(self, trial: Trial, fitted: FittedTrial | None) -> Clustering | None: ...

    @classmethod
    @abstractmethod
    def resampling_words(cls, results: AnalysisResults) -> str:
        """Such as "participants were resampled within arm"."""

    @classmethod
    def methods(cls, results: AnalysisResults) -> Iterable[str]:
        """Its sentences in the methods paragraph."""
        return ()


DESIGNS: Registry[type[Design]] = Registry(
    "jointfx.designs.individual:Participants",
    "jointfx.designs.individual:Strata",
    "jointfx.designs.clusters:Clusters",
)


def design_for(has_strata: bool = False, has_groups: bool = False) -> type[Design]:
    """Later designs are the more specific."""
    return [design for design in DESIGNS.values() if design.suits(has_strata, has_groups)][-1]
