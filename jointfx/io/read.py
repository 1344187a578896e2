"""A spec and its data to a Study."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from jointfx.core.errors import CodedWarning, InputError
from jointfx.core.trial import Trial
from jointfx.core.wording import refusal
from jointfx.io.arms import Allocation, assign_arms
from jointfx.io.assemble import Assembled, Assembler
from jointfx.io.cohorts import make_cohorts, strata_warnings
from jointfx.io.dataset import Dataset, read_options
from jointfx.io.formats.source import Source, read_table
from jointfx.io.participants import find_participants, repeated_id_warnings
from jointfx.io.provided import unstack
from jointfx.io.resolve import after_reading, before_reading
from jointfx.io.study import Cohort, Study
from jointfx.io.summaries import summarize_columns
from jointfx.results.analysis import Column, Design
from jointfx.spec.analysis import AnalysisSpec, check_total_draws
from jointfx.spec.load import Loaded, SpecError, load_spec


def load_analysis(
    source: str | Path | Mapping[str, Any], overrides: Sequence[str] = (), data: "Source | None" = None
) -> Loaded[AnalysisSpec]:
    """Load a spec. If it is refused, its unknown columns and levels are reported along with its other problems."""
    try:
        return load_spec(source, AnalysisSpec, overrides)
    except SpecError as error:
        unknown: list[str] = []
        with suppress(InputError):  # the data may be unreadable because of the very problems found
            if error.rest and str(path := _source(error.rest, data)) != "-":
                spec = before_reading(error.rest.spec)
                unknown = Dataset(read_table(path, read_options(spec))[0], spec).unknown_names(error.rest.places)
        raise refusal(error.problems + unknown) from None


def read_study(loaded: Loaded[AnalysisSpec], data: "Source | None" = None) -> tuple[Study, AnalysisSpec]:
    """Read the spec's data, or `data` in its place (`-` is standard input). The spec comes back resolved."""
    source, spec = _source(loaded, data), _with_data_path(before_reading(loaded.spec), loaded.folder, data)
    table, sha256 = read_table(source, read_options(spec))
    dataset = Dataset(table, spec)
    if unknown := dataset.unknown_names(loaded.places):
        raise refusal(unknown)
    participants = find_participants(dataset)
    arms = assign_arms(dataset, participants)
    assembled = Assembler(dataset, participants, arms).assemble()
    design = _design(arms, assembled)

    trial, rows = assembled.trial(arms.arm[arms.analysed]), np.arange(arms.analysed.sum())
    subgroups = [(one.variable, one.values) for one in assembled.subgroups]
    provided: tuple[Trial, ...] = ()
    if spec.missing.column is not None:
        numbers, people = participants.imputation[arms.analysed], participants.person[arms.analysed]
        unstacked = unstack(trial, numbers, people, table.cells(spec.missing.column))
        trial, provided, rows = unstacked.original, unstacked.imputations, unstacked.blocks[0]
        subgroups = [(variable, unstacked.of_original(codes)) for variable, codes in subgroups]

    resolved = after_reading(spec, arms.treatment, assembled, not trial.complete_rows.all(), len(provided))
    try:
        check_total_draws(resolved.bootstrap.draws or 0, resolved.missing.imputations or 1)
    except ValueError as error:
        raise InputError(f"{loaded.locate('bootstrap', 'draws')}: {error}") from None
    if resolved.missing.method != "impute":
        trial = replace(trial, auxiliary_values=trial.auxiliary_values[:, :0], auxiliaries=())
    complete_case = resolved.missing.method == "complete_case"
    cohorts = tuple(make_cohorts(design, trial, provided, complete_case, arms.left_out, subgroups))
    _refuse_unfit(cohorts[0], table.source)

    warnings = [*table.warnings, *dataset.warnings(), *arms.warnings, *assembled.warnings(), *strata_warnings(cohorts)]
    warnings += repeated_id_warnings(dataset, arms.rows)
    if spec.missing.delta and not resolved.missing.delta:
        warnings.append(CodedWarning("nothing_to_shift", "No value is missing, so `missing.delta` is ignored."))
    origin = f"{table.source}: {len(table.lines):,} rows; {table.form}"
    columns = summarize_columns(design, trial.arm, assembled, rows)
    return Study(design, cohorts, tuple(dict.fromkeys(warnings)), sha256, origin, columns), resolved


def _source(loaded: Loaded[AnalysisSpec], data: "Source | None") -> Source:
    if data is not None:
        return data
    if not (path := loaded.spec.data.path):
        raise InputError(f'{loaded.locate()}: the key "data" is missing. Add `data: FILE`, or use --data.')
    return path if path == "-" else loaded.resolve(path)


def _with_data_path(spec: AnalysisSpec, folder: Path, data: "Source | None") -> AnalysisSpec:
    """Record the data that were really read, relative to the spec unless the user gave an absolute path."""
    if data is None:
        return spec
    path = os.fspath(data) if isinstance(data, str | os.PathLike) else None
    if path and path != "-" and not Path(path).is_absolute():
        path = os.path.relpath(path, folder)
    return spec.model_copy(update={"data": spec.data.model_copy(update={"path": path})})


def _design(arms: Allocation, assembled: Assembled) -> Design:
    primary, *secondary = (Column(**asdict(one.variable)) for one in assembled.endpoints)
    return Design(
        treatment_column=arms.treatment.column,
        treated=str(arms.treatment.treated),
        control=str(arms.treatment.control),
        primary=primary,
        secondary=secondary,
        covariates=[Column(**asdict(one.variable)) for one in assembled.covariates],
    )


def _refuse_unfit(everyone: Cohort, source: str) -> None:
    if everyone.not_fitted:
        counts = [f"{count.treated + count.control + count.other:,} {count.what}" for count in everyone.left_out]
        left_out = f"\nLeft out before that: {'; '.join(counts)}." if counts else ""
        raise InputError(f"{source}: {everyone.not_fitted}{left_out}")
