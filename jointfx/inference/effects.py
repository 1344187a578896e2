"""From a trial, or its imputations, to the rows of the estimates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jointfx.core.estimands import natural
from jointfx.core.settings import Method
from jointfx.core.trial import Trial
from jointfx.execution.work import Chunk
from jointfx.inference.averaging import Estimates, average, estimator_names
from jointfx.inference.bootstrap import Task, joined, plan_tasks, substream
from jointfx.inference.intervals import MOST_FAILED, percentile, wald
from jointfx.inference.models import TrialModels
from jointfx.inference.pooling import Pooled, pool
from jointfx.inference.validation import HeldOut
from jointfx.models.influence import Influence
from jointfx.results.analysis import Estimate

LEAST_RESIDUAL_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Completed:
    """What became of one complete data set."""

    models: TrialModels
    estimates: Estimates  # a batch of one
    draws: Chunk | None  # values, failed and at_boundary, with a row for each draw
    failed_splits: int

    @cached_property
    def influences(self) -> list[Influence]:
        return self.models.influences(self.models.whole, self.models.method.estimands)

    @cached_property
    def analytic_variances(self) -> np.ndarray:
        """(estimands, models): robust for the saturated estimate, from the observed information for each SEM."""
        sample, outcome, counts = self.models.sample, self.models.outcome, self.models.whole.tally.counts[0]
        # Without covariates these corrections give Welch's variance, the binomial one, and DeLong's.
        correction = np.ones(2) if outcome.is_binary else counts / (counts - 1).clip(1)
        correction = correction[sample.arm] * (sample.n - 2) / max(sample.n - 1 - sample.leading, 1)
        if outcome.has_covariates and sample.residual_share < LEAST_RESIDUAL_SHARE:
            correction = correction * np.nan
        plain, *sems = self.influences
        return np.column_stack([plain.variance(correction[None])[0], *(sem.model_variance[0] for sem in sems)])

    def bootstrap_variance(self, estimand: int, estimator: int) -> float:
        if self.draws is None:
            return math.nan
        values = self.draws["values"][~self.draws["failed"][:, estimator], estimand, estimator]
        return float(values.var(ddof=1)) if len(values) > 1 and np.isfinite(values).all() else math.nan


class Plan:
    """The tasks of one analysis. The same seed gives the same draws, whatever else is analysed beside it."""

    def __init__(self, completed: Sequence[Trial], method: Method, seed: np.random.SeedSequence) -> None:
        self.models = [TrialModels(trial, method) for trial in completed]
        self.tasks = [task for m, models in enumerate(self.models) for task in plan_tasks(models, substream(seed, m))]

    def collect(self, chunks: Sequence[Chunk]) -> list[Completed]:
        done = list(zip(self.tasks, chunks, strict=True))
        return [_collect(models, [pair for pair in done if pair[0].models is models]) for models in self.models]


def estimate_effects(completed: Sequence[Trial], method: Method, seed: np.random.SeedSequence) -> list[Estimate]:
    """Analyse one trial, given complete or as its imputations, in the calling thread."""
    plan = Plan(completed, method, seed)
    return estimate_rows(plan.collect([task.run() for task in plan.tasks]))


def _collect(models: TrialModels, done: Sequence[tuple[Task, Chunk]]) -> Completed:
    splits, draws = ([chunk for task, chunk in done if task.kind == kind] for kind in ("splits", "draws"))
    gaps = np.column_stack([joint.whole_gap for joint in models.joint]) if "bic" in models.averages else None
    learned, failed_splits = np.full((1, 1 + len(models.joint)), np.nan), 0
    if splits:
        pooled = joined(splits)
        failed_splits = int(np.count_nonzero(~pooled["converged"]))
        if pooled["converged"].any():
            learned = HeldOut(pooled["counts"][None], pooled["terms"][None], np.ones(1, bool)).weights(models)
    return Completed(
        models, average(models, models.whole, gaps, learned), joined(draws) if draws else None, failed_splits
    )


def usable_draws(completed: Sequence[Completed], estimand: int, estimator: int) -> np.ndarray:
    """All imputations' draws that did not fail; none at all if too many did."""
    draws = [each.draws for each in completed if each.draws is not None]
    if not draws:
        return np.empty(0)
    values = np.concatenate([each["values"][:, estimand, estimator] for each in draws])
    failed = np.concatenate([each["failed"][:, estimator] for each in draws])
    return values[~failed] if failed.mean() <= MOST_FAILED else np.empty(0)


def reported_estimators(models: TrialModels) -> dict[int, str]:
    """By their place among the estimates. The saturated one is always reported: the others are judged by it."""
    names = enumerate(estimator_names(models))
    return {place: name for place, name in names if not place or name.split("[")[0] in models.method.estimators}


def estimate_rows(completed: Sequence[Completed], subgroup: str = "all") -> list[Estimate]:
    models, rows = completed[0].models, []
    for e in range(len(models.method.estimands)):
        plain_variance = pooled_estimate(completed, e, 0, analytic=True).variance
        for place, name in reported_estimators(models).items():
            rows.append(_row(completed, subgroup, e, place, name, plain_variance))
    return rows


def pooled_estimate(completed: Sequence[Completed], e: int, place: int, analytic: bool) -> Pooled:
    values, sample = [each.estimates.values[0, e, place] for each in completed], completed[0].models.sample
    if not analytic:
        variances = [each.bootstrap_variance(e, place) for each in completed]
    elif place < completed[0].analytic_variances.shape[1]:
        variances = [each.analytic_variances[e, place] for each in completed]
    else:
        variances = [math.nan] * len(completed)
    return pool(values, variances, sample.n - 1 - sample.leading if len(completed) > 1 else math.inf)


def _row(
    completed: Sequence[Completed], subgroup: str, e: int, place: int, name: str, plain_variance: float
) -> Estimate:
    models = completed[0].models
    estimand, confidence, n = models.method.estimands[e], models.method.confidence, models.sample.n
    key = {"subgroup": subgroup, "estimand": estimand, "estimator": name, "n": n}
    if any(each.estimates.failed[0, place] for each in completed):
        return Estimate.model_validate(key)

    pooled = analytic = pooled_estimate(completed, e, place, analytic=True)
    if place and completed[0].draws is not None:
        pooled, draws = pooled_estimate(completed, e, place, analytic=False), usable_draws(completed, e, place)
        interval = None if math.isnan(pooled.estimate) else percentile(draws, confidence)
        std_error = math.sqrt(pooled.variance) if len(draws) else math.nan
    else:
        std_error = math.sqrt(pooled.variance)
        interval = wald(pooled.estimate, std_error, confidence, pooled.degrees_of_freedom)
    normal_test = wald(pooled.estimate, std_error, confidence)
    weights = np.array([each.estimates.weights[0, e, place] for each in completed])
    means = np.array([[arms.means[0] for arms in each.models.whole.arms] for each in completed])
    control, treated = np.where(weights[..., None] == 0, 0.0, weights[..., None] * means).sum(axis=1).mean(axis=0)
    numbers = {
        "estimate": natural(estimand, pooled.estimate),
        "std_error": std_error,
        "std_error_model": math.sqrt(analytic.variance),
        "ess": n * plain_variance / std_error**2 if std_error > 0 and plain_variance > 0 else math.nan,
        "weight_sem": min(weights[:, 1:].sum(axis=1).mean(), 1.0),
        "mean_control": control,
        "mean_treated": treated,
        "fraction_missing_information": pooled.fraction_missing_information,
        "p_value_wald": normal_test.p_value if normal_test else math.nan,
    }
    if interval:
        key["interval"] = interval.kind
        numbers["conf_low"], numbers["conf_high"] = natural(estimand, np.array([interval.low, interval.high]))
        numbers["p_value"] = interval.p_value
    return Estimate.model_validate(key | {field: number(value) for field, value in numbers.items()})


def number(value: float | np.floating | np.ndarray) -> float | None:
    """For a record, in which None stands for NaN."""
    return None if np.isnan(value) else float(value)
