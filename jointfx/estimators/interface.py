"""The interface of an estimator. A new one needs its words, `needs_independent_rows`, `suits` and `effect`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS, Estimand
from jointfx.core.families import Family
from jointfx.core.sections import Section
from jointfx.core.settings import Settings
from jointfx.core.trial import Randomized
from jointfx.execution.work import Chunk, Stream
from jointfx.inference.fitted import FittedTrial, PointEstimates
from jointfx.inference.intervals import Interval
from jointfx.inference.pooling import Pooled
from jointfx.models.sample import Resamples
from jointfx.models.trial_models import JointModels, ModelFits, TrialModels, is_primary_unrelated
from jointfx.results.analysis import AnalysisResults

if TYPE_CHECKING:
    from jointfx.spec.analysis import AnalysisSpec
    from jointfx.spec.simulation import SimulationSpec


@dataclass(frozen=True)
class Effect:
    """An estimate on the estimand's working scale, over all imputations. What is not known is NaN."""

    estimate: float
    variance: float = math.nan
    interval: Interval | None = None
    model_variance: float = math.nan  # from a formula
    weight_sem: float = math.nan
    distributions: np.ndarray | None = None  # (2, levels) as in `Arms`: control, then treated
    fraction_missing_information: float = math.nan
    efficiency: float = math.nan  # ESS over n, for a row that has no variance to tell it by
    probability_positive: float = math.nan
    degrees_of_freedom: float = math.inf  # of a t interval
    n: int | None = None  # if its participants are not those of the data sets

    @classmethod
    def by_formula(cls, pooled: Pooled, interval: Interval | None) -> Effect:
        return cls(
            estimate=pooled.estimate,
            variance=pooled.variance,
            interval=interval,
            model_variance=pooled.variance,
            fraction_missing_information=pooled.fraction_missing_information,
            degrees_of_freedom=pooled.degrees_of_freedom,
        )


@dataclass(frozen=True)
class RandomWork:
    """Repetitions on one complete data set. They are cut into chunks, and come back in `FittedTrial.work`."""

    name: str  # it also names the stream of random numbers
    count: int
    seconds: float  # of one repetition, from `inference.cost`
    compute: Callable[[TrialModels, Stream], Chunk]  # the stream's repetitions
    size: int = 1  # the draws in one repetition
    batch: int | None = None  # repetitions at once, if not as many as of bootstrap draws


class Estimator(ABC):
    name: str  # in specs and results
    label: str  # in tables and plots
    phrase: str  # inside a sentence
    meaning: str  # under a table
    needs_independent_rows: bool  # so a design whose rows are not independent leaves it out
    left_out_code = "estimator_left_out"  # of the warning that says so
    under_misfit = ""  # what a warning that the SEM is wrong adds about it
    borrows = True  # from the secondary endpoints
    keeps_coverage = False  # however wrong the SEM is
    is_focused = False  # its weights differ from one estimand to the next
    has_formula = True  # for an interval without the bootstrap
    has_test = True  # and so p-values
    tilts_saturated_test = False  # so its error on one side is not half the whole, and it has no test of its own
    is_on_data_sets = True  # or else on `FittedTrial.randomized`, and so without ESS, imputations or shifts
    explains_failure = False  # in its own warnings, when it has no estimate
    uses_bootstrap = False
    needs_saturated_likelihood = False  # within each draw
    has_own_kernels = False  # for `jointfx compile`
    draw_files: tuple[str, ...] = ()  # the stems of its `draw_tables`
    interval_words: str | None = None  # under a table, if its interval is neither a formula's nor the bootstrap's

    @abstractmethod
    def suits(self, estimand: Estimand) -> bool:
        """It has rows for these estimands only."""

    @abstractmethod
    def effect(self, fitted: FittedTrial, estimand: Estimand, row: str) -> Effect | None:
        """None if a fit that it needs has failed."""

    def estimands(self, asked: Sequence[str], family: Family) -> Sequence[str]:
        """Those of its rows, for a primary endpoint of this type."""
        return [name for name in asked if self.suits(ESTIMANDS[name])]

    def tests_margin(self, estimand: Estimand, first_estimand: str) -> bool:
        return self.has_test and not self.tilts_saturated_test and estimand.shares_scale_with(first_estimand)

    def effects_by_visit(self, fitted: FittedTrial) -> Mapping[str, Effect]:
        return {}

    def obstacle(self, randomized: Randomized, spec: AnalysisSpec) -> str | None:
        """Why the whole trial must be refused, with the cure."""
        return None

    def options(self, spec: AnalysisSpec) -> Section | None:
        """Its settings, from the spec's section of its name. `Settings.of` gives them back."""
        return getattr(spec, self.name, None)

    def uses_sem(self, spec: AnalysisSpec | SimulationSpec) -> bool:
        return self.borrows

    def stress_options(self, spec: AnalysisSpec) -> Section | None:
        """The same for each trial of a stress test."""
        return self.options(spec)

    def folds(self, settings: Settings) -> int:
        """Into how many each bootstrap draw must be split."""
        return 0

    def records(self, fitted: FittedTrial) -> Mapping[str, Any]:
        """What it adds to an `Analysis`, by field."""
        return {}

    def draw_tables(self, fitted: FittedTrial) -> Mapping[str, Chunk]:
        """What it adds to `--save-draws`, by file stem."""
        return {}

    def key(self, spec: dict) -> str:
        """What is said of it under a table."""
        return self.meaning

    def note(self, results: AnalysisResults, subgroup: str) -> str:
        """What must stand beside its row in a two-arm analysis."""
        return ""

    def methods(self, results: AnalysisResults) -> str:
        """Its sentences in the report's methods paragraph."""
        return self.meaning

    def rows(self, models: TrialModels) -> list[str]:
        """The names of its rows in the results; none if it cannot be had for this trial."""
        return [self.name]

    def sems(self, models: TrialModels, row: str) -> Sequence[JointModels]:
        """Those that this row borrows through."""
        return models.joint if self.borrows else ()

    def only_shrinks(self, fitted: FittedTrial, row: str) -> bool:
        """Whether the model that it borrows through can only pull the estimate towards no effect."""
        sems = zip(*(self.sems(models, row) for models in fitted.data_sets), strict=True)
        return any(map(is_primary_unrelated, sems))

    def own_work(self, models: TrialModels) -> Iterable[RandomWork]:
        return ()

    def on_draws(self, models: TrialModels, fits: ModelFits, resamples: Resamples, row: str) -> PointEstimates:
        """If it `uses_bootstrap`: its estimates on a batch of draws, to which the models have been fitted."""
        raise TypeError(f"{type(self).__name__} uses the bootstrap, and so must define on_draws.")

    def fit_seconds(self, models: TrialModels) -> float:
        """What `effect` takes for each complete data set."""
        return 0.0

    def draw_seconds(self, models: TrialModels) -> float:
        """What `on_draws` adds to the time of a draw."""
        return 0.0

    def early_warnings(self, models: TrialModels) -> Iterable[CodedWarning]:
        """Shown before the work starts."""
        return ()

    def warnings(self, fitted: FittedTrial) -> Iterable[CodedWarning]:
        return ()


def first_candidate_note(spec: dict) -> str:
    """For the key of an estimator that uses only one SEM."""
    return f" It uses the first candidate, {next(iter(spec['candidates']))}." if spec.get("candidates") else ""
