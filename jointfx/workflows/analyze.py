"""`jointfx analyze`: impute, fit, resample, estimate and diagnose, for the whole trial and for each subgroup."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS, default_estimand
from jointfx.core.settings import Candidate, Settings
from jointfx.core.trial import Trial
from jointfx.diagnostics.borrowing_warnings import borrowing_warnings, distrusted_rows
from jointfx.diagnostics.computation_warnings import computation_warnings, early_warnings, wald_warnings
from jointfx.diagnostics.data_warnings import adjustment_warnings, data_warnings, set_aside_warnings
from jointfx.diagnostics.interactions import interactions
from jointfx.diagnostics.missing_values import (
    complete_case_warnings,
    disagreement_warnings,
    fit_primary_alone,
    sensitivity,
)
from jointfx.diagnostics.sem_fit import diagnose, joint_fits
from jointfx.estimators import ESTIMATORS, SATURATED, estimator_of, sem_users
from jointfx.estimators.effects import endpoint_rows, estimate_rows, visit_rows
from jointfx.estimators.tasks import collect, estimators_in, fit_for_tasks, plan_tasks, reported_rows
from jointfx.execution.store import FORMAT
from jointfx.execution.work import Chunk, ChunksByLabel, Task, Work, joined, substream
from jointfx.execution.workers import in_parallel
from jointfx.imputation import (
    Shift,
    draw_imputations,
    imputation_warnings,
    unimputable,
)
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.multiplicity import holm
from jointfx.io.estimability import why_not_fitted
from jointfx.io.study import Cohort, Study
from jointfx.models.kernels.orthants import MOST_CORRELATED
from jointfx.models.saturated import MOST_CATEGORICAL
from jointfx.models.trial_models import TrialModels
from jointfx.results.analysis import Analysis, AnalysisResults, Column, Design, EndpointEffect, Estimate, Interaction
from jointfx.results.base import provenance
from jointfx.results.diagnostics import Bootstrap
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.suitability import can_have_sem

IMPUTATION, RESAMPLING = range(2)  # the seed's random streams, the same for every subgroup and shift
INTEGRATING = (
    "With over four categorical endpoints, fitting the saturated model (%s) takes from seconds to a few minutes for "
    "each complete data set."
)


@dataclass(frozen=True)
class FittedCohort:
    cohort: Cohort
    by_delta: dict[float, FittedTrial]  # by the shift of the imputed primary endpoint; empty if it is not fitted
    early_warnings: list[CodedWarning]
    primary_alone: FittedTrial | None  # of everyone whose primary endpoint is known, if those are other people
    covariates_filled: bool = False


def analyze(study: Study, spec: AnalysisSpec, chunk_format: int = FORMAT) -> Work[AnalysisResults]:
    """Impute and fit now. The resampling is left as tasks, after which `_finish` makes the results.

    `chunk_format` is that of the shards, when older ones are merged.
    """
    settings, seed = settings_of(spec, study), np.random.SeedSequence(spec.seed)
    is_corrected = chunk_format >= 3
    cohorts = [_with_obstacle(cohort.in_standard_order()) for cohort in study.cohorts]
    imputed = [_impute(cohort, spec, substream(seed, IMPUTATION), is_corrected) for cohort in cohorts]
    fitted = [
        _fit(cohort, data_sets, settings, is_corrected) for cohort, data_sets in zip(cohorts, imputed, strict=True)
    ]
    tasks = [task for each in fitted for task in _resample(each, substream(seed, RESAMPLING))]
    warnings = [warning for each in fitted for warning in each.early_warnings]
    return Work(tasks, "resamples", spec, study.sha256, partial(_finish, study, spec, fitted), warnings)


def _finish(study: Study, spec: AnalysisSpec, fitted: Sequence[FittedCohort], chunks: ChunksByLabel) -> AnalysisResults:
    estimates, analyses, warnings = [], [], [*study.warnings]
    for each in fitted:
        rows = _estimate(each, chunks)
        analysis = _diagnose(each, rows, spec)
        estimates += rows.get(0.0, [])
        analyses.append(analysis)
        warnings += [*each.early_warnings, *_placed(_warn(each, rows, analysis, spec), each.cohort)]
    unshifted = {each.cohort.subgroup: each.by_delta[0.0] for each in fitted if each.by_delta}
    return AnalysisResults(
        design=study.design,
        estimates=estimates,
        analyses=analyses,
        warnings=warnings,
        spec=spec.model_dump(mode="json"),
        provenance=provenance(study.sha256, study.files),
        attachments=draw_tables(unshifted, bool(spec.subgroups)) if spec.bootstrap.save else {},
        interactions=list(_interactions(fitted, estimates)),
        endpoints=[row for each in fitted for row in _endpoints(_for_endpoints(each, study, spec), study.design)],
        visits=[row for subgroup, each in unshifted.items() for row in visit_rows(each, subgroup)],
    )


def _for_endpoints(each: FittedCohort, study: Study, spec: AnalysisSpec) -> FittedCohort:
    """A subgroup that has no SEM, for want of one endpoint, still has the other endpoints' effects."""
    if each.cohort.usable_part is None:
        return each
    cohort = each.cohort.usable_part.in_standard_order()
    settings = replace(settings_of(spec, study), estimators=(SATURATED.name,), candidates=(), fits_sems=False)
    data_sets = _impute(cohort, spec, substream(np.random.SeedSequence(spec.seed), IMPUTATION), is_corrected=True)[0.0]
    return FittedCohort(cohort, {0.0: FittedTrial(data_sets, settings, cohort.trial)}, [], None)


def _endpoints(each: FittedCohort, design: Design) -> list[EndpointEffect]:
    """One that has no p-value still counts in Holm's, for it was planned."""
    cohort, fitted = each.cohort, each.by_delta.get(0.0)
    found = endpoint_rows(fitted, cohort.subgroup) if fitted else {}
    p_values = {name: row.p_value for name, row in found.items() if row.p_value is not None}
    adjusted = dict(zip(p_values, holm(list(p_values.values()), 1 + len(design.secondary)), strict=True))

    def row(column: Column) -> EndpointEffect:
        if column.name in found:
            return found[column.name].model_copy(update={"p_value_adjusted": adjusted.get(column.name)})
        return EndpointEffect(
            subgroup=cohort.subgroup,
            estimand=default_estimand(column.family).name,
            estimator=SATURATED.name,
            n=cohort.trial.n,
            endpoint=column.name,
            reason=cohort.set_aside.get(column.name, cohort.not_fitted),
        )

    return [row(column) for column in (design.primary, *design.secondary)]


def _interactions(fitted: Sequence[FittedCohort], estimates: Sequence[Estimate]) -> Iterator[Interaction]:
    for column in dict.fromkeys(each.cohort.column for each in fitted if each.cohort.column):
        subgroups = {each.cohort.subgroup: each.by_delta.get(0.0) for each in fitted if each.cohort.column == column}
        yield from interactions(column, subgroups, estimates)


def settings_of(spec: AnalysisSpec, study: Study) -> Settings:
    places = {column.name: place for place, column in enumerate(study.design.secondary, start=1)}
    candidates = (Candidate(name, tuple(places[each] for each in names)) for name, names in spec.candidates.items())
    # Where nothing borrows, results.json still has the SEM's diagnostics.
    is_only_diagnosed = can_have_sem(spec.endpoints) and not any(ESTIMATORS[name].borrows for name in spec.estimators)
    return Settings(
        estimands=tuple(spec.estimands),
        estimators=tuple(spec.estimators),
        candidates=tuple(candidates),
        draws=(spec.bootstrap.draws or 0) * (spec.missing.imputations or 1),
        confidence=spec.confidence,
        options=tuple(filter(None, (estimator.options(spec) for estimator in ESTIMATORS.values()))),
        fits_sems=bool(sem_users(spec)) or is_only_diagnosed,
        margin=spec.margin,
    )


def _with_obstacle(cohort: Cohort) -> Cohort:
    """A subgroup that cannot be imputed is not fitted. For the whole trial that is an error."""
    if cohort.needs_imputing and cohort.subgroup != "all":
        return replace(cohort, not_fitted=cohort.not_fitted or unimputable(cohort.trial))
    return cohort


def _impute(
    cohort: Cohort, spec: AnalysisSpec, seed: np.random.SeedSequence, is_corrected: bool
) -> dict[float, Sequence[Trial]]:
    """The complete data sets, by delta."""
    if cohort.not_fitted:
        return {}
    if cohort.provided:
        return {0.0: cohort.provided}
    imputations = draw_imputations(cohort.trial, spec.missing.imputations or 0, seed, is_corrected)
    return {0.0: imputations.completed()} | {
        each.delta: imputations.completed(each) for each in shifts_of(cohort, spec)
    }


def shifts_of(cohort: Cohort, spec: AnalysisSpec) -> list[Shift]:
    """None where the arm has no value of the primary endpoint to impute."""
    delta, trial = spec.missing.delta, cohort.trial
    arm = int(delta is not None and delta.arm == "treated")
    has_missing = np.isnan(trial.outcomes[trial.arm == arm, 0]).any()
    return [Shift(arm, float(value)) for value in delta.values] if delta and has_missing else []


def _fit(cohort: Cohort, imputed: dict[float, Sequence[Trial]], settings: Settings, is_corrected: bool) -> FittedCohort:
    if not imputed:
        return FittedCohort(cohort, {}, [], None)
    shifted = replace(
        settings, estimators=tuple(name for name in settings.estimators if ESTIMATORS[name].is_on_data_sets)
    )
    by_delta = {
        delta: FittedTrial(
            data_sets, shifted if delta else replace(settings, is_detailed=True), cohort.trial, cohort.randomized
        )
        for delta, data_sets in imputed.items()
    }
    if MOST_CORRELATED < by_delta[0.0].first.most_categorical <= MOST_CATEGORICAL:
        logging.getLogger("jointfx").info(INTEGRATING, cohort.subgroup)
    in_parallel(fit_for_tasks, [models for fitted in by_delta.values() for models in fitted.data_sets], "Fitting")
    warnings = _placed(early_warnings(list(by_delta.values())), cohort)
    is_filled = is_corrected and not cohort.provided and bool(np.isnan(cohort.trial.covariate_values).any())
    return FittedCohort(cohort, by_delta, warnings, _fit_primary_alone(cohort, settings), is_filled)


def _fit_primary_alone(cohort: Cohort, settings: Settings) -> FittedTrial | None:
    known = ~np.isnan(cohort.trial.outcomes[:, 0])
    if known.all():
        return fit_primary_alone(cohort.with_primary, settings) if cohort.with_primary else None
    observed = cohort.trial.primary_alone().rows(known)
    return None if why_not_fitted(observed) else fit_primary_alone(observed, settings)


def _resample(each: FittedCohort, seed: np.random.SeedSequence) -> Iterator[Task]:
    for delta, fitted in each.by_delta.items():
        yield from plan_tasks(fitted, seed, subgroup=each.cohort.subgroup, delta=delta)


def _estimate(each: FittedCohort, chunks: ChunksByLabel) -> dict[float, list[Estimate]]:
    """The rows of the estimates, by delta."""
    for delta, fitted in each.by_delta.items():
        collect(fitted, chunks, subgroup=each.cohort.subgroup, delta=delta)
        in_parallel(_fit_for_results, fitted.data_sets, "Finding standard errors")
    return {delta: estimate_rows(fitted, each.cohort.subgroup) for delta, fitted in each.by_delta.items()}


def _fit_for_results(models: TrialModels) -> None:
    models.fit_now([joint for joint in models.joint if joint.has_saturated_likelihood], with_influences=True)


def _diagnose(each: FittedCohort, rows: dict[float, list[Estimate]], spec: AnalysisSpec) -> Analysis:
    cohort, fitted, delta = each.cohort, each.by_delta.get(0.0), spec.missing.delta
    control, treated = np.bincount(cohort.trial.arm, minlength=2)
    diagnostics = diagnose(fitted) if fitted else None
    return Analysis(
        subgroup=cohort.subgroup,
        n=cohort.trial.n,
        n_treated=treated,
        n_control=control,
        left_out=list(cohort.left_out),
        missing=list(cohort.missing),
        replaced=list(cohort.replaced),
        imputations=fitted.imputations if fitted else 0,
        not_fitted=cohort.not_fitted,
        models=joint_fits(fitted) if fitted and fitted.first.joint else None,
        bootstrap=_bootstrap(fitted) if fitted else None,
        diagnostics=diagnostics,
        sensitivity=sensitivity(delta.arm, delta.values, rows) if fitted and delta else None,
        distrusted=distrusted_rows(fitted, rows[0.0], diagnostics) if fitted and diagnostics else [],
        all_with_primary=estimate_rows(each.primary_alone, cohort.subgroup) if each.primary_alone else [],
        clusters=cohort.trial.design.record(cohort.trial, fitted),
        covariates_filled=each.covariates_filled,
        **own_records(cohort.trial, fitted),
    )


def own_records(trial: Trial, fitted: FittedTrial | None) -> dict[str, Any]:
    """What the endpoints' types and the estimators add to an `Analysis`."""
    records: dict[str, Any] = {}
    for j, family in trial.families:
        for field, added in family.records(trial, j, fitted).items():
            records[field] = records.get(field, []) + added
    if fitted:
        for estimator in estimators_in(fitted.first):
            records |= estimator.records(fitted)
    return records


def _warn(
    each: FittedCohort, rows: dict[float, list[Estimate]], analysis: Analysis, spec: AnalysisSpec
) -> list[CodedWarning]:
    cohort, diagnostics = each.cohort, analysis.diagnostics
    if diagnostics is None:
        return [CodedWarning("subgroup_not_fitted", str(cohort.not_fitted))]
    fitted = each.by_delta[0.0]
    warnings = [] if cohort.provided else imputation_warnings(cohort.trial)
    warnings += complete_case_warnings(rows[0.0], analysis.all_with_primary, fitted.design.has_independent_rows)
    warnings += disagreement_warnings(fitted, each.primary_alone) if each.primary_alone else []
    warnings += fitted.design.warnings(fitted, rows[0.0])
    observed = cohort.provided[0] if cohort.provided else cohort.trial
    warnings += set_aside_warnings(cohort.set_aside)
    warnings += data_warnings(observed, cohort.with_primary or cohort.trial, rows[0.0])
    if any(estimator_of(row.estimator).sems(fitted.first, row.estimator) for row in rows[0.0]):
        warnings += [warning for j, family in observed.families for warning in family.sem_warnings(observed, j)]
    warnings += adjustment_warnings(fitted)
    warnings += borrowing_warnings(fitted, rows[0.0], diagnostics)
    warnings += computation_warnings(fitted, rows[0.0])
    warnings += wald_warnings(rows[0.0], diagnostics)
    for delta, shifted in each.by_delta.items():
        new = [warning for warning in computation_warnings(shifted, rows[delta]) if warning not in warnings]
        warnings += [replace(warning, message=f"With delta {delta:g}: {warning.message}") for warning in new]
    if spec.missing.delta and not shifts_of(cohort, spec):
        message = "No value of the primary endpoint is missing in the shifted arm, so `delta` changes nothing."
        warnings.append(CodedWarning("nothing_to_shift", message))
    return warnings


def _placed(warnings: Iterable[CodedWarning], cohort: Cohort) -> list[CodedWarning]:
    return [warning.of_subgroup(cohort.subgroup) for warning in warnings]


def _bootstrap(fitted: FittedTrial) -> Bootstrap:
    if not (draws := fitted.draws):
        return Bootstrap(draws=0, failed=0, at_boundary=0)
    return Bootstrap(draws=len(draws), failed=int(draws.failed().sum()), at_boundary=int(draws.at_boundary.sum()))


def draw_tables(by_subgroup: Mapping[str, FittedTrial], has_subgroups: bool) -> dict[str, Chunk]:
    """By file stem."""
    blocks: dict[str, list[Chunk]] = defaultdict(list)
    for subgroup, fitted in by_subgroup.items():
        blocks["draws"] += _bootstrap_blocks(subgroup, fitted)
        for estimator in estimators_in(fitted.first):
            for stem, table in estimator.draw_tables(fitted).items():
                rows = len(next(iter(table.values())))
                # Without subgroups, such a column would pass for a parameter.
                blocks[stem].append(table | ({"subgroup": np.full(rows, subgroup)} if has_subgroups else {}))
    return {stem: joined(own) for stem, own in blocks.items() if own}


def _bootstrap_blocks(subgroup: str, fitted: FittedTrial) -> Iterator[Chunk]:
    """A row for each draw and estimand, a column for each estimator that was drawn."""
    for imputation, draws in enumerate(fitted.draws_by_data_set, start=1):
        rows = [row for row in reported_rows(fitted.first) if row in draws.rows]
        for name in fitted.settings.estimands:
            keys = {"subgroup": subgroup, "imputation": imputation, "estimand": name}
            yield (
                {column: np.full(len(draws), key) for column, key in keys.items()}
                | {"draw": np.arange(1, len(draws) + 1), "failed": draws.failed(), "at_boundary": draws.at_boundary}
                | {row: ESTIMANDS[name].natural(draws.values(name, row)) for row in rows}
            )
