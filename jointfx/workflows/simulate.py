"""`jointfx simulate`: from a spec's scenarios to chunks of work, and from those to results."""

from collections.abc import Iterator, Sequence
from functools import partial

from jointfx.core.settings import Method
from jointfx.execution.work import Work
from jointfx.results.provenance import provenance
from jointfx.results.simulation import SimulationResults
from jointfx.simulation.experiment import Case, Replicates, cells_of
from jointfx.simulation.results import shared_results
from jointfx.simulation.scenarios import build_population
from jointfx.simulation.schedule import check_size, schedule
from jointfx.spec.simulation import SimulationSpec


def plan_simulation(spec: SimulationSpec) -> Work[SimulationResults]:
    check_size(len(spec.n) * sum(len(scenario.points()) for scenario in spec.scenarios), spec.replicates)
    cells = cells_of(list(_cases(spec)), spec.n, spec.allocation, spec.seed)
    return schedule(cells, spec.replicates, spec.model_dump_json(exclude={"output"}), partial(_results, spec))


def _cases(spec: SimulationSpec) -> Iterator[Case]:
    imputations = spec.missing.imputations if spec.missing.method == "impute" else 0
    for scenario in spec.scenarios:
        method = Method(
            estimands=spec.estimands_of(scenario),
            estimators=spec.estimators,
            draws=spec.bootstrap.draws,
            folds=spec.super_learner.folds,
            repeats=spec.super_learner.repeats,
            confidence=spec.confidence,
        )
        for point in scenario.points():
            parameter, value = next(iter(point.items()), (None, None))
            population = build_population(scenario, point)
            yield Case(scenario.title(point), scenario.title({}), parameter, value, population, method, imputations)


def _results(spec: SimulationSpec, done: Sequence[Replicates]) -> SimulationResults:
    estimands = tuple(dict.fromkeys(estimand for each in done for estimand in each.cell.case.method.estimands))
    filled = spec.model_copy(update={"estimands": estimands}).model_dump(mode="json", exclude_none=True)
    return SimulationResults(**shared_results(done, spec), spec=filled, provenance=provenance())
