"""The interface of an estimator. A new one needs a name, its words, and `effect`; the rest have defaults."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import Estimand
from jointfx.execution.work import Chunk
from jointfx.inference.bootstrap import PointEstimates
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.intervals import Interval
from jointfx.inference.pooling import Pooled
from jointfx.inference.resampling import Resamples
from jointfx.models.trial_models import JointModels, ModelFits, TrialModels
from jointfx.results.analysis import AnalysisResults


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

    @classmethod
    def by_formula(cls, pooled: Pooled, interval: Interval | None) -> "Effect":
        return cls(
            estimate=pooled.estimate,
            variance=pooled.variance,
            interval=interval,
            model_variance=pooled.variance,
            fraction_missing_information=pooled.fraction_missing_information,
        )


@dataclass(frozen=True)
class RandomWork:
    """Repetitions on one complete data set. They are cut into chunks, and come back in `FittedTrial.work`."""

    name: str
    stream: int  # of random numbers; each kind of work has its own
    count: int
    seconds: float  # of one repetition, from `inference.cost`
    compute: Callable[[TrialModels, np.random.Generator, int], Chunk]  # so many repetitions
    size: int = 1  # the draws in one repetition
    per_chunk: int | None = None  # repetitions, where that must not follow `seconds`


class Estimator:
    name: str  # in specs and results
    label: str  # in tables and plots
    phrase: str  # inside a sentence
    meaning: str  # under a table
    under_misfit = ""  # what a warning that the SEM is wrong adds about it
    preference = 0  # above 0 it can be recommended, and the highest in a table gets the star
    borrows = True  # from the secondary endpoints
    keeps_coverage = False  # however wrong the SEM is
    is_focused = False  # its weights differ from one estimand to the next
    has_formula = True  # for an interval without the bootstrap
    has_test = True  # and so p-values
    explains_failure = False  # in its own warnings, when it has no estimate
    uses_bootstrap = False
    uses_folds = False  # within each draw

    def effect(self, fitted: FittedTrial, estimand: Estimand, row: str) -> Effect | None:
        """None if a fit that it needs has failed."""
        raise NotImplementedError

    def key(self, spec: dict) -> str:
        """What is said of it under a table."""
        return self.meaning

    def methods(self, results: AnalysisResults) -> str:
        """Its sentences in the report's methods paragraph."""
        return self.meaning

    def rows(self, models: TrialModels) -> list[str]:
        """The names of its rows in the results; none if it cannot be had for this trial."""
        return [self.name]

    def sems(self, models: TrialModels, row: str) -> Sequence[JointModels]:
        """Those that this row borrows through."""
        return models.joint if self.borrows else ()

    def own_work(self, models: TrialModels) -> Iterable[RandomWork]:
        return ()

    def on_draws(self, models: TrialModels, fits: ModelFits, resamples: Resamples, row: str) -> PointEstimates:
        """If it `uses_bootstrap`: its estimates on a batch of draws, to which the models have been fitted."""
        raise NotImplementedError

    def fit_seconds(self, models: TrialModels) -> float:
        """What `effect` takes for each complete data set."""
        return 0.0

    def draw_seconds(self, models: TrialModels) -> float:
        """What `on_draws` adds to the time of a draw."""
        return 0.0

    def draw_numbers(self, models: TrialModels) -> int:
        """How many numbers it adds to a draw's memory."""
        return 0

    def early_warnings(self, models: TrialModels) -> Iterable[CodedWarning]:
        """Shown before the work starts."""
        return ()

    def warnings(self, fitted: FittedTrial) -> Iterable[CodedWarning]:
        return ()


def first_candidate_note(spec: dict) -> str:
    """For the key of an estimator that uses only one SEM."""
    return f" It uses the first candidate, {next(iter(spec['candidates']))}." if spec.get("candidates") else ""
