"""`jointfx simulate`: build each scenario's population, simulate and analyse trials from it, and summarize."""

from collections.abc import Iterator, Sequence
from functools import partial

from jointfx.core.settings import Settings
from jointfx.estimators import ESTIMATORS, sem_users
from jointfx.execution.work import ChunksByLabel, Work
from jointfx.results.base import provenance
from jointfx.results.simulation import SimulationResults
from jointfx.simulation.experiment import Case, GridPoint, check_size, grid_of, schedule
from jointfx.simulation.scenarios import build_population
from jointfx.simulation.tabulate import tabulate
from jointfx.spec.simulation import SimulationSpec


def simulate(spec: SimulationSpec) -> Work[SimulationResults]:
    sizes = spec.sizes
    check_size(len(sizes) * sum(len(scenario.points()) for scenario in spec.scenarios), spec.replicates)
    grid = grid_of(list(_cases(spec)), sizes, spec.allocation, spec.seed)
    tasks, warnings = schedule(grid, spec.replicates)
    return Work(tasks, "trials", spec, None, partial(_finish, spec, grid), warnings)


def _finish(spec: SimulationSpec, grid: Sequence[GridPoint], chunks: ChunksByLabel) -> SimulationResults:
    tables = tabulate([point.collect(chunks) for point in grid], spec)
    estimands = tuple(dict.fromkeys(estimand for point in grid for estimand in point.case.settings.estimands))
    first, *others = (spec.of_scenario(scenario) for scenario in spec.scenarios)
    settled = first if all(each.guarded == first.guarded for each in others) else spec
    filled = settled.model_copy(update={"estimands": estimands}).model_dump(mode="json", exclude_none=True)
    return SimulationResults(**tables, spec=filled, provenance=provenance())


def _cases(spec: SimulationSpec) -> Iterator[Case]:
    imputations = spec.missing.imputations if spec.missing.method == "impute" else 0
    for scenario in spec.scenarios:
        own = spec.of_scenario(scenario)
        settings = Settings(
            estimands=spec.estimands_of(scenario),
            estimators=spec.estimators,
            draws=spec.bootstrap.draws,
            confidence=spec.confidence,
            options=tuple(section for name in ESTIMATORS if (section := getattr(own, name, None))),
            fits_sems=bool(sem_users(own)),
            margin=spec.margin,
        )
        for point in scenario.points():
            parameter, value = next(iter(point.items()), (None, None))
            population = build_population(scenario, point, spec.allocation)
            yield Case(scenario.title(point), scenario.title({}), parameter, value, population, settings, imputations)
