"""Simulated trials, through the estimation that `analyze` runs, and cut into tasks by the cost model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from jointfx.core.errors import CodedWarning, InputError
from jointfx.core.estimands import ESTIMANDS, Estimand, default_estimand
from jointfx.core.sections import MAX_PARTICIPANTS
from jointfx.core.settings import Settings
from jointfx.core.trial import Randomized, Trial
from jointfx.core.wording import duration, quoted
from jointfx.estimators import ESTIMATORS, REGRESSION
from jointfx.estimators.effects import estimate_effects
from jointfx.estimators.tasks import draw_seconds, estimators_in, uses_bootstrap
from jointfx.execution.work import Chunk, ChunksByLabel, Task, label
from jointfx.imputation import impute
from jointfx.io.estimability import unusable_secondary, why_not_fitted
from jointfx.models.trial_models import TrialModels
from jointfx.results.analysis import Estimate
from jointfx.simulation.population import Population
from jointfx.simulation.summary import KEPT

DATA, IMPUTATION, INFERENCE = range(3)  # a trial's random streams
MAX_TRIALS = 2_000_000
MAX_POINTS = 5000
CHUNK_SECONDS = 1.0
MOST_CHUNKS = 20_000
LONG_SECONDS = 1200
PROBES = 200  # trials that must all be refused before their scenario is
FIT_SECONDS = 8e-3  # the fixed cost of one data set
FIT_DRAWS = 5  # and its own, more exact, fits
IMPUTATION_SECONDS = 3e-3
LARGE_TRIAL = 400_000  # participants, for a truth that is off by a twentieth of the standard error at n = 1,000


@dataclass(frozen=True)
class Case:
    """A scenario, at one value of its swept parameter if it has one."""

    name: str
    sweep: str  # the name that the cases of one sweep share
    parameter: str | None
    value: float | None
    population: Population
    settings: Settings
    imputations: int = 0  # none: leave incomplete participants out


@dataclass(frozen=True, eq=False)
class Replicates:
    """What became of a grid point's trials."""

    point: "GridPoint"
    values: dict[tuple[str, str], np.ndarray]  # by estimand and estimator: (trials,) of KEPT, NaN for no value
    refused: np.ndarray  # (trials,)


@dataclass(frozen=True)
class GridPoint:
    """A case at one sample size."""

    case: Case
    units: int  # of randomization: participants, or clusters
    units_treated: int
    seed: int

    @property
    def clusters(self) -> int | None:
        return self.units if self.case.population.clustering else None

    @property
    def n(self) -> int:
        """The participants; with clusters, as many as are expected."""
        clustering = self.case.population.clustering
        return round(self.units * clustering.mean_size) if clustering else self.units

    @property
    def title(self) -> str:
        return f"{quoted(self.case.name)} with n = {self.n:,}"

    @property
    def label(self) -> str:
        return label(work="trials", scenario=self.case.name, n=self.n)

    def trial(self, replicate: int) -> Trial:
        rng = np.random.default_rng(self._stream(replicate, DATA))
        return self.case.population.draw_trial(self.units - self.units_treated, self.units_treated, rng)

    def refusal(self, replicate: int) -> str | None:
        """Why `analyze` would refuse this trial, if it would."""
        return self._analysed(self.trial(replicate))[1]

    def estimates(self, replicate: int) -> list[Estimate]:
        """None at all for a trial that is refused."""
        everyone = self.trial(replicate)
        trial, refusal = self._analysed(everyone)
        if refusal:
            return []
        completed = impute(trial, self.case.imputations, self._stream(replicate, IMPUTATION))
        randomized = Randomized(everyone, everyone.arm, is_complete_case=not self.case.imputations)
        return estimate_effects(completed, self.case.settings, self._stream(replicate, INFERENCE), trial, randomized)

    def true_value(self, estimand: Estimand) -> float:
        """A regression's ratio is the marginal one if it is given nothing. Otherwise no formula tells it."""
        population = self.case.population
        primary, family = population.margins[0], population.margins[0].variable.family
        if not estimand.is_of_regression:
            return primary.true_value(estimand)
        if estimand.marginal and not population.has_baseline:
            return primary.true_value(ESTIMANDS[estimand.marginal])
        if not primary.contrast(default_estimand(family)):
            return estimand.no_effect
        return _limit_of_regression(self.case, round(self.units_treated / self.units, 2))

    def simulate(self, replicates: range) -> Chunk:
        """`refused` for every trial, and `<estimand>/<estimator>` for those that were not."""
        trials = [self.estimates(replicate) for replicate in replicates]
        chunk = {"refused": np.array([not rows for rows in trials])}
        for same in zip(*filter(None, trials), strict=True):
            values = [tuple(getattr(row, field) for field in KEPT.names or ()) for row in same]
            chunk[f"{same[0].estimand}/{same[0].estimator}"] = np.array(values, KEPT)
        return chunk

    def collect(self, chunks: ChunksByLabel) -> Replicates:
        own, settings = chunks[self.label], self.case.settings
        refused = np.concatenate([chunk["refused"] for chunk in own])
        names = dict.fromkeys(name for chunk in own for name in chunk if name != "refused")
        values = {}
        family = self.case.population.margins[0].variable.family
        asked = [(name, ESTIMATORS[name].estimands(settings.estimands, family)) for name in settings.estimators]
        for name in names or (f"{estimand}/{estimator}" for estimator, own in asked for estimand in own):
            estimand, _, estimator = name.partition("/")
            values[estimand, estimator] = np.full(len(refused), np.nan, KEPT)
            if names:
                values[estimand, estimator][~refused] = np.concatenate([chunk[name] for chunk in own if name in chunk])
        return Replicates(self, values, refused)

    def _analysed(self, trial: Trial) -> tuple[Trial, str | None]:
        """What `analyze` would keep of the trial, and why it would refuse it."""
        trial = trial if self.case.imputations else trial.rows(trial.complete_rows)
        refusal = why_not_fitted(trial)
        if refusal and not self.case.settings.fits_sems and (set_aside := unusable_secondary([trial])):
            return trial.without(set_aside), None
        return trial, refusal

    def _stream(self, replicate: int, purpose: int) -> np.random.SeedSequence:
        # Cases share their random numbers, so they compare closely and none depends on what else is in the spec.
        return np.random.SeedSequence(self.seed, spawn_key=(self.units, replicate, purpose))


@lru_cache(maxsize=1)  # a case's sizes come in a row
def _limit_of_regression(case: Case, allocation: float) -> float:
    population = case.population.without_missing_values()
    units = round(LARGE_TRIAL / (population.clustering.mean_size if population.clustering else 1))
    treated = round(units * min(max(allocation, 0.01), 0.99))
    large = population.draw_trial(units - treated, treated, np.random.default_rng(0))
    return REGRESSION.true_value(large, case.settings)


def grid_of(cases: Sequence[Case], sizes: Sequence[int], allocation: float, seed: int) -> list[GridPoint]:
    grid = [GridPoint(case, n, math.floor(n * allocation + 0.5), seed) for case in cases for n in sorted(sizes)]
    if (largest := max(grid, key=lambda point: point.n)).n > MAX_PARTICIPANTS:
        raise InputError(
            f"scenario {largest.title} is past the limit of {MAX_PARTICIPANTS:,}. Ask for fewer `clusters`."
        )
    return grid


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
