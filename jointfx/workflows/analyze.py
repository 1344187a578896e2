"""The main job: from a study and its spec to chunks of work, and from those to results."""

import hashlib
from collections.abc import Sequence
from functools import partial

import numpy as np

from jointfx.core.settings import Candidate, Method, MissingData
from jointfx.execution.work import Chunk, Work
from jointfx.inference.bootstrap import Task
from jointfx.inference.cohort import CohortPlan, draw_table
from jointfx.io.study import Study
from jointfx.results.analysis import AnalysisResults
from jointfx.results.provenance import provenance
from jointfx.spec.analysis import AnalysisSpec


def plan_analysis(study: Study, spec: AnalysisSpec) -> Work[AnalysisResults]:
    """Impute, and fit the models to each subgroup. The bootstrap and the cross-validation are left as work."""
    method, missing, seed = method_of(spec, study), _missing_data(spec), np.random.SeedSequence(spec.seed)
    plans = [CohortPlan(cohort, method, missing, seed) for cohort in study.cohorts]
    tasks = [task for plan in plans for task in plan.tasks]
    return Work(
        compute=partial(_run_task, tasks),
        sizes=[task.count for task in tasks],
        unit="resamples",
        fingerprint=_fingerprint(study, spec, tasks),
        finish=partial(_results, study, spec, plans),
        early_warnings=[warning for plan in plans for warning in plan.early_warnings],
    )


def method_of(spec: AnalysisSpec, study: Study) -> Method:
    places = {column.name: place for place, column in enumerate(study.design.secondary, start=1)}
    candidates = (Candidate(name, tuple(places[each] for each in names)) for name, names in spec.candidates.items())
    return Method(
        estimands=tuple(spec.estimands),
        estimators=tuple(spec.estimators),
        candidates=tuple(candidates),
        draws=spec.bootstrap.draws or 0,
        folds=spec.super_learner.folds,
        repeats=spec.super_learner.repeats,
        confidence=spec.confidence,
    )


def _missing_data(spec: AnalysisSpec) -> MissingData:
    imputations, delta = spec.missing.imputations or 0, spec.missing.delta
    if delta is None:
        return MissingData(imputations)
    return MissingData(imputations, int(delta.arm == "treated"), tuple(map(float, delta.values)))


def _run_task(tasks: Sequence[Task], number: int) -> Chunk:
    return tasks[number].run()


def _fingerprint(study: Study, spec: AnalysisSpec, tasks: Sequence[Task]) -> str:
    settings = spec.model_dump_json(exclude={"data": {"path"}, "output": True})
    return hashlib.sha256(repr((study.sha256, settings, [task.count for task in tasks])).encode()).hexdigest()


def _results(study: Study, spec: AnalysisSpec, plans: Sequence[CohortPlan], chunks: Sequence[Chunk]) -> AnalysisResults:
    remaining = iter(chunks)
    cohorts = [plan.finish(remaining) for plan in plans]
    warnings = [*study.warnings]
    for plan, cohort in zip(plans, cohorts, strict=True):
        warnings += [*plan.early_warnings, *cohort.warnings]
    draws = draw_table(cohorts) if spec.bootstrap.save else {}
    return AnalysisResults(
        design=study.design,
        estimates=[row for cohort in cohorts for row in cohort.estimates],
        analyses=[cohort.analysis for cohort in cohorts],
        warnings=warnings,
        spec=spec.model_dump(mode="json"),
        provenance=provenance(study.sha256),
        attachments={"draws": draws} if draws else {},
    )
