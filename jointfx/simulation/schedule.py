"""How long trials take, by the cost model and never by a clock, and so how they are cut into chunks."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from jointfx.core.errors import CodedWarning, InputError
from jointfx.execution.work import Chunk, Work
from jointfx.inference.cost import draw_seconds, split_seconds
from jointfx.inference.models import TrialModels
from jointfx.simulation.experiment import Cell, Experiment, Replicates

ResultT = TypeVar("ResultT")

MAX_TRIALS = 2_000_000
MAX_CELLS = 5000
CHUNK_SECONDS = 1.0
MOST_CHUNKS = 20_000
LONG_SECONDS = 1200
PROBES = 200  # trials that must all be refused before their scenario is
FIT_SECONDS = 8e-3  # the fixed cost of one data set
FIT_DRAWS = 5  # and its own, more exact, fits
IMPUTATION_SECONDS = 3e-3


def check_size(cells: int, replicates: int) -> None:
    if cells > MAX_CELLS or cells * replicates > MAX_TRIALS:
        raise InputError(
            f"{replicates:,} `replicates` of {cells:,} pairs of scenario and `n` are past the limit of "
            f"{MAX_TRIALS:,} trials or {MAX_CELLS:,} pairs. Ask for fewer, or split the spec."
        )


def trial_seconds(cells: Sequence[Cell]) -> list[float]:
    """Of one trial of each cell. Refuses a cell that has next to no trial fit to analyse."""
    costs: dict[tuple, tuple[float, float]] = {}
    seconds = []
    for cell in cells:
        case, method = cell.case, cell.case.method
        usable = next((replicate for replicate in range(PROBES) if not cell.refusal(replicate)), None)
        if usable is None:
            raise InputError(
                f"scenario {cell.title}: none of {PROBES} simulated trials could be analysed. In the first, "
                f"{cell.refusal(0)} Raise `n`, or bring `allocation` and the risks nearer to a half."
            )
        shape = (cell.n, method, *(len(margin.thresholds) for margin in case.population.margins))
        if shape not in costs:
            costs[shape] = _draw_and_split_seconds(cell, usable)
        draw, split = costs[shape]
        imputations = case.imputations if case.population.dropouts else 0
        per_set = FIT_SECONDS + FIT_DRAWS * draw + method.repeats * split
        seconds.append(method.draws * draw + max(imputations, 1) * per_set + imputations * IMPUTATION_SECONDS)
    return seconds


def schedule(
    cells: tuple[Cell, ...], replicates: int, inputs: str, finish: Callable[[list[Replicates]], ResultT]
) -> Work[ResultT]:
    """`inputs` must differ wherever the cells do."""
    seconds = trial_seconds(cells)
    total = replicates * sum(seconds)
    chunk_seconds = max(CHUNK_SECONDS, total / MOST_CHUNKS)
    spans = []
    for index, each in enumerate(seconds):
        step = math.ceil(replicates / math.ceil(replicates * each / chunk_seconds))
        spans += [(index, range(start, min(start + step, replicates))) for start in range(0, replicates, step)]
    experiment, sizes = Experiment(cells, tuple(spans)), [len(span) for _, span in spans]
    return Work(
        compute=experiment,
        sizes=sizes,
        unit="trials",
        fingerprint=hashlib.sha256(repr((inputs, sizes)).encode()).hexdigest(),
        finish=partial(_finish, experiment, finish),
        early_warnings=[_long_run(sum(sizes), total)] if total > LONG_SECONDS else [],
    )


def _finish(experiment: Experiment, finish: Callable[[list[Replicates]], ResultT], chunks: Sequence[Chunk]) -> ResultT:
    return finish(experiment.collect(chunks))


def _draw_and_split_seconds(cell: Cell, replicate: int) -> tuple[float, float]:
    # Missing values are made last, so this is the same trial with none.
    complete = replace(cell.case, population=replace(cell.case.population, dropouts=()))
    models = TrialModels(replace(cell, case=complete).trial(replicate), cell.case.method)
    return draw_seconds(models), split_seconds(models) if "super_learner" in models.averages else 0.0


def _long_run(trials: int, seconds: float) -> CodedWarning:
    duration = f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"
    return CodedWarning(
        "long_simulation",
        f"These {trials:,} trials will take roughly {duration} of one core's time. "
        "For a first look, use fewer `--replicates` and `--draws`; for more cores, `--shard` or `--scheduler`.",
    )
