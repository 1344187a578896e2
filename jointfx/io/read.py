"""A spec and its data to a Study, with an account of how each column was read."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jointfx.core.errors import CodedWarning, InputError, of_comparisons
from jointfx.core.trial import Randomized, Trial, Variable
from jointfx.core.wording import quoted, refusal
from jointfx.estimators import ESTIMATORS, sem_users
from jointfx.io.arms import OTHER_ARM, Allocation, arm_name, assign_arms, count_arms
from jointfx.io.assemble import Assembled, Assembler
from jointfx.io.cluster_column import (
    check_clusters,
    check_nothing_to_impute,
    reused_label_warnings,
    unstated_cluster_warnings,
    with_settled_design,
)
from jointfx.io.dataset import Dataset
from jointfx.io.formats.source import Source
from jointfx.io.join import join
from jointfx.io.measurements import Measured
from jointfx.io.mentions import measurements
from jointfx.io.participants import Participants, blank_filter_warnings, find_participants, repeated_id_warnings
from jointfx.io.provided import unstack
from jointfx.io.replacements import Replacement, count_replaced, merged
from jointfx.io.resolve import after_reading, agreed, before_reading
from jointfx.io.roles import selection_warnings, shared_status_warnings
from jointfx.io.sources import read_datasets
from jointfx.io.study import Cohort, ColumnSummary, Study, make_cohorts
from jointfx.results.analysis import Column, Design, Replaced
from jointfx.results.base import FileChecksum
from jointfx.spec.analysis import AnalysisSpec, check_total_draws
from jointfx.spec.columns import has_event, has_levels, is_ordered, levels_of
from jointfx.spec.load import Loaded, SpecError, load_spec

_LEVELS_SHOWN = 12
_INVERSES: dict[str, np.ufunc] = {"log": np.exp, "log1p": np.expm1, "sqrt": np.square}


def summarize_columns(
    design: Design, arm: np.ndarray, assembled: Assembled, rows: np.ndarray
) -> tuple[ColumnSummary, ...]:
    """Among `rows` of what was assembled, whose arms are `arm`."""
    arms = Variable(design.treatment_column, "binary", (f"control {design.control}", f"treated {design.treated}"))
    summaries = [ColumnSummary("treatment", arms.name, "arms", _values(arms, arm), 0)]
    for role, group in assembled.by_role.items():
        for one in group:
            variable, values = one.variable, one.values[rows]
            detail = f"event: {variable.levels[1]}" if has_event(variable.type) else variable.transform
            if one.companion:
                name, levels = one.companion.name, one.companion.levels
                detail = f"event: {name} is {levels[1]}" if levels else f"{variable.family.companion_key}: {name}"
            read_as = f"{variable.type}, {detail}" if detail else variable.type
            read_as += f", in {one.unit}" if one.unit else ""
            missing = int(np.isnan(values).sum())
            summaries.append(ColumnSummary(role, variable.name, read_as, _values(variable, values), missing))
    return tuple(summaries)


def _values(variable: Variable, values: np.ndarray) -> str:
    """A continuous variable's range in the file's units, or the count of each level."""
    values = values[~np.isnan(values)]
    if not len(values):
        return "no values"
    if not has_levels(variable.type):
        original = _INVERSES[variable.transform](values) if variable.transform else values
        low, median, high = np.quantile(original, [0, 0.5, 1])
        return f"{low:.6g} to {high:.6g}, median {median:.6g}"
    counts = np.bincount(values.astype(np.int64), minlength=len(variable.levels))
    shown = [f"{level} ({count:,})" for level, count in zip(variable.levels[:_LEVELS_SHOWN], counts, strict=False)]
    rest = f", and {len(counts) - _LEVELS_SHOWN:,} more" * (len(counts) > _LEVELS_SHOWN)
    return (" < " if is_ordered(variable.type) else ", ").join(shown) + rest


def load_analysis(
    source: str | Path | Mapping[str, Any], overrides: Sequence[str] = (), data: "Source | None" = None
) -> Loaded[AnalysisSpec]:
    """Load a spec. If it is refused, its unknown columns and levels are reported along with its other problems."""
    try:
        return load_spec(source, AnalysisSpec, overrides)
    except SpecError as error:
        unknown: list[str] = []
        with suppress(InputError):  # the data may be unreadable because of the very problems found
            if error.rest and (data if isinstance(data, str) else error.rest.spec.data.path) != "-":
                unknown = _unknown_names(read_datasets(error.rest, before_reading(error.rest.spec), data), error.rest)
        raise refusal(error.problems + unknown) from None


def read_study(loaded: Loaded[AnalysisSpec], data: "Source | None" = None) -> tuple[Study, AnalysisSpec]:
    """Read the spec's data, or `data` in its place (`-` is standard input). The spec comes back resolved."""
    datasets = read_datasets(loaded, before_reading(loaded.spec), data)
    if unknown := _unknown_names(datasets, loaded):
        raise refusal(unknown)
    if not loaded.spec.treatment.comparisons:
        return _without_obstacle(*_two_arm_study(datasets, loaded), loaded)
    spec, comparisons = datasets[0].spec, {}
    for name in spec.treatment.comparisons:
        with _in_comparison(name):
            comparisons[name] = _two_arm_study(_with_spec(datasets, spec.of_comparison(name)), loaded)
    comparisons |= _with_every_arm(comparisons, datasets, loaded)
    for name, own in comparisons.items():
        with _in_comparison(name):
            _without_obstacle(*own, loaded)
    first, _ = next(iter(comparisons.values()))
    warnings = of_comparisons({name: study.warnings for name, (study, _) in comparisons.items()})
    study = replace(first, warnings=tuple(warnings), comparisons=comparisons, arms=count_arms(datasets[0]))
    return study, agreed(spec, [resolved for _, resolved in comparisons.values()])


@contextmanager
def _in_comparison(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In the comparison {quoted(name)}: {error}") from None


def _with_spec(datasets: list[Dataset], spec: AnalysisSpec) -> list[Dataset]:
    return [Dataset(one.table, spec, one.file) for one in datasets]


def _with_every_arm(
    comparisons: Mapping[str, tuple[Study, AnalysisSpec]], datasets: list[Dataset], loaded: Loaded[AnalysisSpec]
) -> Iterator[tuple[str, tuple[Study, AnalysisSpec]]]:
    """The comparisons whose arm is one level share a model. Their arms are read together, to be coded alike."""
    spec = datasets[0].spec
    arms = {name: levels_of(arm)[0] for name, arm in spec.treatment.comparisons.items() if len(levels_of(arm)) == 1}
    if len(arms) < 2 or all(ESTIMATORS[name].is_on_data_sets for name in spec.estimators):
        return
    treatment = spec.treatment.model_copy(update={"treated": tuple(arms.values()), "comparisons": {}})
    together = _with_spec(datasets, spec.model_copy(update={"treatment": treatment}))
    everyone = {each.subgroup: each.randomized for each in _two_arm_study(together, loaded, True)[0].cohorts}
    for number, name in enumerate(arms, start=1):
        study, own = comparisons[name]
        shared = (everyone[cohort.subgroup] for cohort in study.cohorts)
        cohorts = [
            replace(cohort, randomized=each and replace(each, treated=number))
            for cohort, each in zip(study.cohorts, shared, strict=True)
        ]
        yield name, (replace(study, cohorts=tuple(cohorts)), own)


def _without_obstacle(study: Study, spec: AnalysisSpec, loaded: Loaded[AnalysisSpec]) -> tuple[Study, AnalysisSpec]:
    for name in spec.estimators:
        if (everyone := study.cohorts[0].randomized) and (obstacle := ESTIMATORS[name].obstacle(everyone, spec)):
            raise InputError(f"{loaded.locate('estimators')}: {obstacle}")
    return study, spec


def _two_arm_study(
    datasets: list[Dataset], loaded: Loaded[AnalysisSpec], keeps_levels_apart: bool = False
) -> tuple[Study, AnalysisSpec]:
    """With `keeps_levels_apart`, each level of the treated arm is an arm of its own in `Cohort.randomized`."""
    main, spec, table = datasets[0], datasets[0].spec, datasets[0].table
    participants = find_participants(main)
    arms = assign_arms(main, participants)
    assembler = Assembler(join(datasets, participants, arms), arms)
    assembled = assembler.assemble()
    design = _design(arms, assembled)

    trial, rows = assembled.trial(arms.arm[arms.analysed]), np.arange(arms.analysed.sum())
    subgroups = [(one.variable, one.values) for one in assembled.subgroups]
    if spec.cluster:
        check_clusters(assembled, trial.arm, main)
    of_clusters = [*unstated_cluster_warnings(assembled, trial.arm), *reused_label_warnings(assembled, spec)]
    provided: tuple[Trial, ...] = ()
    if spec.missing.column is not None:
        numbers, people = participants.imputation[arms.analysed], participants.person[arms.analysed]
        unstacked = unstack(trial, numbers, people, table.cells(spec.missing.column))
        trial, provided, rows = unstacked.original, unstacked.imputations, unstacked.blocks[0]
        subgroups = [(variable, unstacked.of_original(codes)) for variable, codes in subgroups]

    trial, *completed = with_settled_design([trial, *provided], bool(spec.strata))
    provided = tuple(completed)
    if spec.missing.method != "complete_case":
        trial = trial.with_gaps_closed()
    resolved = after_reading(spec, arms.treatment, assembled, trial, len(provided))
    try:
        check_total_draws(resolved.bootstrap.draws or 0, resolved.missing.imputations or 1)
    except ValueError as error:
        raise InputError(f"{loaded.locate('bootstrap', 'draws')}: {error}") from None
    if spec.cluster and resolved.missing.method == "impute":
        check_nothing_to_impute(trial, main.cells(spec.cluster_columns[-1]))
    if resolved.missing.method != "impute":
        trial = trial.without_auxiliaries()
    numbers = arms.treated_level[arms.analysed][rows] if keeps_levels_apart else trial.arm
    everyone = Randomized(trial, numbers, is_complete_case=resolved.missing.method == "complete_case")
    replacements = merged([*assembler.of_selection(), *assembled.replacements(resolved.missing.method == "impute")])
    replaced = partial(_replaced, replacements, participants, arms, rows)
    has_sem = bool(sem_users(spec) or spec.candidates)
    cohorts = tuple(make_cohorts(design, everyone, provided, arms.left_out, subgroups, replaced, has_sem))
    _refuse_unfit(cohorts[0], table.source)

    warnings = [warning for file in assembler.files for warning in (*file.dataset.warnings(), *file.warnings)]
    warnings += [*arms.warnings, *assembled.warnings(), *of_clusters]
    first = provided[0] if provided else trial
    warnings += [warning for j, family in first.families for warning in family.reading_warnings(first, j)]
    warnings += [*repeated_id_warnings(main, arms.rows), *blank_filter_warnings(main, participants)]
    warnings += [*selection_warnings(main, assembler.uses), *shared_status_warnings(assembler.uses)]
    if spec.missing.delta and not resolved.missing.delta:
        warnings.append(CodedWarning("nothing_to_shift", "No value is missing, so `missing.delta` is ignored."))
    tables = [dataset.table for dataset in datasets]
    origin = "\n".join(f"{one.source}: {len(one.lines):,} rows; {one.form}" for one in tables)
    columns = summarize_columns(design, trial.arm, assembled, rows)
    sha256, files = _checksums(datasets)
    return Study(design, cohorts, tuple(dict.fromkeys(warnings)), sha256, origin, columns, files), resolved


def _replaced(
    replacements: list[Replacement],
    participants: Participants,
    arms: Allocation,
    rows: np.ndarray,
    members: np.ndarray | None,
) -> tuple[Replaced, ...]:
    """In the whole file, or among `members` of the trial, which is made of these `rows` of the analysed entries."""
    among = participants.imputation == participants.imputation.min()
    if members is not None:
        among = np.isin(np.arange(len(among)), np.flatnonzero(arms.analysed)[rows[members]])
    return count_replaced(replacements, np.where(arms.analysed, arms.arm, OTHER_ARM), among)


def _unknown_names(datasets: list[Dataset], loaded: Loaded[AnalysisSpec]) -> list[str]:
    return [problem for dataset in datasets for problem in dataset.unknown_names(loaded.places)]


def _checksums(datasets: list[Dataset]) -> tuple[str, tuple[FileChecksum, ...]]:
    """The SHA-256 of the data, and if that is of several files, those of each."""
    main = datasets[0]
    each = {one.file.path or main.file.path: one.table.sha256 for one in datasets}
    if len(each) == 1:
        return main.table.sha256, ()
    files = tuple(FileChecksum(path=path, sha256=sha256) for path, sha256 in each.items())
    # It also covers which file each column comes from, so that the files' paths do not matter.
    used = [(one.data and one.data.path) or main.file.path for one in measurements(main.spec).values()]
    return hashlib.sha256(" ".join(each[path] for path in (main.file.path, *used)).encode()).hexdigest(), files


def _design(arms: Allocation, assembled: Assembled) -> Design:
    primary, *secondary = map(_column, assembled.endpoints)
    return Design(
        treatment_column=arms.treatment.column,
        treated=arm_name(arms.treatment.treated),
        control=arm_name(arms.treatment.control),
        primary=primary,
        secondary=secondary,
        covariates=[*map(_column, assembled.covariates)],
        cluster_column=next((one.variable.name for one in assembled.clusters), None),
    )


def _column(measured: Measured) -> Column:
    fields = asdict(measured.variable)
    cut, fields["visits"] = fields.pop("cut"), [visit.label for visit in measured.variable.visits]
    return Column(**fields, unit=measured.unit, score=cut and cut["score"])


def _refuse_unfit(everyone: Cohort, source: str) -> None:
    if everyone.not_fitted:
        counts = [f"{count.treated + count.control + count.other:,} {count.what}" for count in everyone.left_out]
        left_out = f"\nLeft out before that: {'; '.join(counts)}." if counts else ""
        raise InputError(f"{source}: {everyone.not_fitted}{left_out}")
