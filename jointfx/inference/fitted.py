"""What every estimator starts from."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from jointfx.core.settings import Settings
from jointfx.core.trial import Trial
from jointfx.execution.work import Chunk, joined
from jointfx.execution.workers import in_parallel
from jointfx.inference.bootstrap import Draws
from jointfx.inference.pooling import Pooled, pool
from jointfx.models.trial_models import TrialModels

T = TypeVar("T")


class FittedTrial:
    """A trial's complete data sets (itself, or its imputations) with their models, and the random work on each."""

    def __init__(self, data_sets: Sequence[Trial], settings: Settings) -> None:
        self.settings = settings = replace(settings, data_sets=len(data_sets))
        self.data_sets = in_parallel(lambda trial: TrialModels(trial, settings), data_sets)
        self.first = self.data_sets[0]  # for what they all share, such as their shape
        self.n = self.first.sample.n
        self.work: list[dict[str, Chunk]] = [{} for _ in data_sets]  # by name, once it is done
        self._known: dict[Hashable, Any] = {}

    @property
    def imputations(self) -> int:
        return len(self.data_sets) if len(self.data_sets) > 1 else 0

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
