"""What every estimator starts from: a trial's complete data sets, their models, and the draws of every estimate."""

import hashlib
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jointfx.core.caching import cached_property
from jointfx.core.settings import Settings
from jointfx.core.trial import Randomized, Trial
from jointfx.execution.work import Chunk, joined
from jointfx.execution.workers import in_parallel
from jointfx.inference.pooling import Pooled, pool
from jointfx.models.trial_models import TrialModels
from jointfx.models.univariate import Univariate

MOST_FAILED = 0.01  # with a larger share of failed draws, an estimator gets no interval
T = TypeVar("T")
Subset = tuple[int, ...]  # of the endpoints


@dataclass(frozen=True, eq=False)
class PointEstimates:
    """One row's estimates under a batch of row weights: the trial itself, or its draws."""

    values: dict[str, np.ndarray]  # by estimand, (batch,) on the working scale; NaN if failed, or if 0/0
    failed: np.ndarray  # (batch,)
    weights: dict[str, np.ndarray] = field(default_factory=dict)  # of an average: by estimand, (batch, models)


@dataclass(frozen=True, eq=False)
class Draws:
    chunk: Chunk  # `<estimand>/<row>`, `failed/<row>` and `at_boundary`, each with an entry for each draw

    @classmethod
    def of(cls, estimates: Mapping[str, PointEstimates], at_boundary: np.ndarray) -> "Draws":
        chunk = {"at_boundary": at_boundary}
        for row, points in estimates.items():
            chunk[f"failed/{row}"] = points.failed
            chunk |= {f"{estimand}/{row}": values for estimand, values in points.values.items()}
        return cls(chunk)

    def __len__(self) -> int:
        return len(self.at_boundary)

    @property
    def rows(self) -> list[str]:
        return [name.removeprefix("failed/") for name in self.chunk if name.startswith("failed/")]

    @property
    def at_boundary(self) -> np.ndarray:
        return self.chunk["at_boundary"]

    def values(self, estimand: str, row: str) -> np.ndarray:
        return self.chunk[f"{estimand}/{row}"]

    def failed(self, *rows: str) -> np.ndarray:
        """In which draws any of these rows failed; by default, any row at all."""
        return np.any([self.chunk[f"failed/{row}"] for row in rows or self.rows], axis=0)

    def usable(self, estimand: str, row: str) -> np.ndarray:
        """The draws that did not fail; none at all if too many did."""
        failed = self.failed(row)
        return self.values(estimand, row)[~failed] if failed.mean() <= MOST_FAILED else np.empty(0)

    def variances(self, estimand: str, *rows: str) -> list[float]:
        """Of each row, in the draws in which none of them failed; NaN if any of its draws is infinite."""
        kept = [self.values(estimand, row)[~self.failed(*rows)] for row in rows]
        return [float(each.var(ddof=1)) if len(each) > 1 and np.isfinite(each).all() else math.nan for each in kept]


class FittedTrial:
    """A trial's complete data sets (itself, or its imputations) with their models, and the random work on each."""

    def __init__(
        self,
        data_sets: Sequence[Trial],
        settings: Settings,
        observed: Trial | None = None,
        randomized: Randomized | None = None,
    ) -> None:
        self.observed = observed or data_sets[0]  # row for row, with NaN where a value is missing
        self.randomized = randomized or Randomized.of(self.observed)
        self.design = self.observed.design
        self.settings = settings = replace(settings, data_sets=len(data_sets))
        self.first = first = TrialModels(data_sets[0], settings)  # for what they all share, such as their shape
        self.data_sets = [first, *in_parallel(lambda trial: TrialModels(trial, settings, first), data_sets[1:])]
        self.n = self.first.sample.n
        self.work: list[dict[str, Chunk]] = [{} for _ in data_sets]  # by name, once it is done
        self._known: dict[Hashable, Any] = {}

    @property
    def imputations(self) -> int:
        return len(self.data_sets) if len(self.data_sets) > 1 else 0

    def analyses(self, endpoint: int = 0) -> list[Univariate]:
        """An endpoint's ordinary analysis in each data set."""
        return [self.data_sets[first].analysis_of(endpoint) for first in self._first_alike([endpoint])]

    def by_subset(
        self, compute: Callable[[TrialModels, Subset], T], subsets: Sequence[Subset], doing: str = ""
    ) -> list[list[T]]:
        """(subsets, data sets) of what depends on some endpoints alone. Imputations that agree in those share it."""
        places = [[(first, subset) for first in self._first_alike(subset)] for subset in subsets]
        distinct = list(dict.fromkeys(chain(*places)))
        results = in_parallel(lambda place: compute(self.data_sets[place[0]], place[1]), distinct, doing)
        found = dict(zip(distinct, results, strict=True))
        return [[found[place] for place in own] for own in places]

    def _first_alike(self, endpoints: Sequence[int]) -> list[int]:
        """For each data set, the first that has the same arms, covariates and values of these endpoints."""
        if not self.imputations:
            return [0]
        keys = [(baseline, *(by_endpoint[j] for j in endpoints)) for baseline, by_endpoint in self._digests]
        return [keys.index(key) for key in keys]

    @cached_property
    def _digests(self) -> list[tuple[bytes, list[bytes]]]:
        """For each data set: of its arms and covariates, and of each endpoint."""
        return [
            (_digest(trial.arm, trial.covariate_values), list(map(_digest, trial.outcomes.T, trial.companions.T)))
            for trial in (models.trial for models in self.data_sets)
        ]

    @cached_property
    def draws(self) -> Draws | None:
        """Of all data sets together."""
        return Draws(joined([work["draws"] for work in self.work])) if "draws" in self.work[0] else None

    @property
    def draws_by_data_set(self) -> list[Draws]:
        return [Draws(work["draws"]) for work in self.work if "draws" in work]

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """For what several rows, or a row and its warnings, have in common."""
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def pool(self, estimates: ArrayLike, variances: ArrayLike) -> Pooled:
        return pool(estimates, variances, self.first.sample.residual_df if self.imputations else math.inf)


def _digest(*columns: np.ndarray) -> bytes:
    return hashlib.sha256(np.column_stack(columns).tobytes()).digest()
