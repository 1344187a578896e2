"""How long trials take, by the cost model and never by a clock, and so how they are cut into tasks."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from jointfx.core.errors import CodedWarning, InputError
from jointfx.core.wording import duration
from jointfx.estimators.tasks import draw_seconds, estimators_in, uses_bootstrap
from jointfx.execution.work import Task
from jointfx.models.trial_models import TrialModels
from jointfx.simulation.experiment import GridPoint

MAX_TRIALS = 2_000_000
MAX_POINTS = 5000
CHUNK_SECONDS = 1.0
MOST_CHUNKS = 20_000
LONG_SECONDS = 1200
PROBES = 200  # trials that must all be refused before their scenario is
FIT_SECONDS = 8e-3  # the fixed cost of one data set
FIT_DRAWS = 5  # and its own, more exact, fits
IMPUTATION_SECONDS = 3e-3


def check_size(points: int, replicates: int) -> None:
    if points > MAX_POINTS or points * replicates > MAX_TRIALS:
        raise InputError(
            f"{replicates:,} `replicates` of {points:,} pairs of scenario and `n` are past the limit of "
            f"{MAX_TRIALS:,} trials or {MAX_POINTS:,} pairs. Ask for fewer, or split the spec."
        )


def trial_seconds(grid: Sequence[GridPoint]) -> list[float]:
    """Of one trial of each point. Refuses a point that has next to no trial fit to analyse."""
    costs: dict[tuple, tuple[float, float]] = {}
    seconds = []
    for point in grid:
        case, settings = point.case, point.case.settings
        usable = next((replicate for replicate in range(PROBES) if not point.refusal(replicate)), None)
        if usable is None:
            raise InputError(
                f"scenario {point.title}: none of {PROBES} simulated trials could be analysed. In the first, "
                f"{point.refusal(0)} Raise `n`, or bring `allocation` and the risks nearer to a half."
            )
        shape = (
            point.n,
            settings,
            *((margin.variable.type, len(margin.thresholds)) for margin in case.population.margins),
        )
        imputations = case.imputations if case.population.has_missing_values else 0
        if shape not in costs:
            costs[shape] = _costs(point, usable, imputations)
        draw, own_work = costs[shape]
        draws = settings.draws * draw if uses_bootstrap(settings) else 0.0
        data_sets = max(imputations, 1) * (FIT_SECONDS + FIT_DRAWS * draw) + imputations * IMPUTATION_SECONDS
        seconds.append(draws + data_sets + own_work * max(imputations, 1))
    return seconds


def schedule(grid: Sequence[GridPoint], replicates: int) -> tuple[list[Task], list[CodedWarning]]:
    """The tasks, and a warning if they will take long."""
    seconds = trial_seconds(grid)
    total = replicates * sum(seconds)
    chunk_seconds, tasks = max(CHUNK_SECONDS, total / MOST_CHUNKS), []
    for point, each in zip(grid, seconds, strict=True):
        step = math.ceil(replicates / math.ceil(replicates * each / chunk_seconds))
        spans = (range(start, min(start + step, replicates)) for start in range(0, replicates, step))
        tasks += [Task(point.label, len(span), partial(point.simulate, span)) for span in spans]
    return tasks, [_long_run(replicates * len(grid), total)] if total > LONG_SECONDS else []


def _costs(point: GridPoint, replicate: int, imputations: int) -> tuple[float, float]:
    """The seconds of a draw, and of the estimators' own work on a data set."""
    complete = replace(point.case, population=point.case.population.without_missing_values())
    settings = replace(point.case.settings, data_sets=max(imputations, 1))
    models = TrialModels(replace(point, case=complete).trial(replicate), settings)
    fits = sum(estimator.fit_seconds(models) for estimator in estimators_in(models))
    own_work = [work for estimator in estimators_in(models) for work in estimator.own_work(models)]
    return draw_seconds(models), sum(work.count * work.seconds for work in own_work) + fits


def _long_run(trials: int, seconds: float) -> CodedWarning:
    return CodedWarning(
        "long_simulation",
        f"These {trials:,} trials will take roughly {duration(seconds)} of one core's time. "
        "For a first look, use fewer `--replicates` and `--draws`; for more cores, `--shard` or `--scheduler`.",
    )
