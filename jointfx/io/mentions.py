"""Every column and level that a spec names, and in which of its files."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from jointfx.core.families import FAMILIES
from jointfx.core.sections import MAX_PARTICIPANTS
from jointfx.io.table import MAX_ROWS, ReadOptions, fold, in_words, tidy
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.columns import (
    DataFile,
    Endpoint,
    Measurement,
    Range,
    Where,
    has_levels,
    has_status,
    is_ordered,
    levels_of,
)
from jointfx.spec.document import KeyPath

DERIVATION_COLUMN = "DTYPE"  # CDISC ADaM: not blank in an imputed record
TEXT_RESULT_COLUMNS = {"aval": "AVALC", "lbstresn": "LBSTRESC"}  # CDISC: the result as reported, beside its number
MICE_ID_COLUMN = ".id"
_TIME_NAME = re.compile(r"((fu|follow ?up|surv(ival)?|event|os|pfs) ?)?time( to .+)?|tte|survival")

USUAL_ID_COLUMNS = (
    *("USUBJID", "SUBJID", "record_id", "id", "pid", "ptid", MICE_ID_COLUMN),
    *(who + suffix for who in ("participant", "patient", "subject") for suffix in ("", "id", "_id", ".id", " id")),
)


def unit_columns(column: str) -> list[str]:
    """What a column that holds this one's unit would be called: AVALU, LBSTRESU, time_unit."""
    name = fold(column)
    found = [name + link + word for link in ("", "_", ".", " ") for word in ("unit", "units")]
    if name in ("aval", "chg", "base"):
        return ["avalu", *found]
    if name.endswith(("stresn", "stresc")):
        return [name[:-1] + "u", *found]
    if name in ("value", "result"):
        return ["unit", "units", *found]
    return [name + "u", *found] if name in ("age", "time") or name.endswith(("orres", "aval")) else found


def status_columns(column: str) -> list[str]:
    """What the status would be called, if this column held a time to an event."""
    name = fold(column)
    found = [name.replace("aval", "cnsr")] if "aval" in in_words(column).split() else []
    if _TIME_NAME.fullmatch(in_words(column)):
        found += ["cnsr", "censored", "censor", "cens", "status", "event"]
    return [*found, *(f"{name}_{word}" for word in ("cnsr", "censored"))]


@dataclass(frozen=True)
class Mention:
    key: KeyPath
    column: str
    required: tuple[str, ...] = ()  # levels that must occur in it
    declared: tuple[str, ...] = ()  # levels that may
    missing_codes: tuple[str, ...] = ()
    range: Range | None = None
    as_numbers: bool = False
    as_order: bool = False
    transformed: bool = False


def measurements(spec: AnalysisSpec) -> dict[KeyPath, Measurement]:
    return {
        ("primary",): spec.primary,
        **{("secondary", index): one for index, one in enumerate(spec.secondary)},
        **{("covariates", index): one for index, one in enumerate(spec.covariates)},
        **{("missing", "auxiliary", index): one for index, one in enumerate(spec.missing.auxiliary)},
        **spec.further_visits,
    }


def companion_of(measurement: Measurement) -> Endpoint | None:
    return measurement.companion if isinstance(measurement, Endpoint) else None


def data_files(spec: AnalysisSpec) -> list[DataFile]:
    """That of the participants comes first."""
    named = [spec.data, *(one.data for one in measurements(spec).values() if one.data)]
    return [file for position, file in enumerate(named) if file not in named[:position]]


def measurements_in(spec: AnalysisSpec, file: DataFile) -> dict[KeyPath, Measurement]:
    return {key: one for key, one in measurements(spec).items() if (one.data or spec.data) == file}


def is_long(spec: AnalysisSpec) -> bool:
    return any(measurement.where for measurement in measurements_in(spec, spec.data).values())


def mentions(spec: AnalysisSpec, file: DataFile) -> Iterator[Mention]:
    is_main = file == spec.data
    if spec.id is not None:
        yield Mention(("id",), spec.id)
    if is_main:
        yield Mention(("treatment", "column"), spec.treatment.column)
        for arm in ("treated", "control"):
            yield Mention(("treatment", arm), spec.treatment.column, levels_of(getattr(spec.treatment, arm)))
        for name, levels in spec.treatment.comparisons.items():
            yield Mention(("treatment", "comparisons", name), spec.treatment.column, levels_of(levels))
    for key, measurement in measurements_in(spec, file).items():
        yield from _of_measurement(key, measurement)
        if companion := companion_of(measurement):
            yield from _of_measurement((*key, FAMILIES[str(measurement.type)].companion_key), companion)
        yield from _conditions(key, measurement.where)
    if is_main:
        yield from _conditions((), spec.where)
        for group in ("subgroups", "strata"):
            yield from (Mention((group, index), column) for index, column in enumerate(getattr(spec, group)))
        yield from (Mention(("cluster",), column) for column in spec.cluster_columns)
        if spec.missing.column is not None:
            yield Mention(("missing", "column"), spec.missing.column)
    yield from _of_file(spec, file)


def _of_measurement(key: KeyPath, one: Measurement) -> Iterator[Mention]:
    event = one.event if isinstance(one, Endpoint) else None
    declared = (*one.levels, *filter(None, [one.blank]))
    yield Mention(
        (*key, "column"),
        one.column,
        declared=declared,
        missing_codes=one.missing_values,
        range=event if isinstance(event, Range) else None,
        as_numbers=not has_levels(one.type) if one.type else bool(one.transform),
        as_order=is_ordered(one.type or "") and not one.levels,
        transformed=bool(one.transform) or has_status(one.type or ""),  # a shift would move the horizon
    )
    if isinstance(event, tuple) and "visits" not in key:  # nobody may have had it yet
        yield Mention((*key, "event"), one.column, tuple(label for label in event if label not in declared))


def _conditions(key: KeyPath, where: Where) -> Iterator[Mention]:
    for column, wanted in where.items():
        if isinstance(wanted, Range):
            yield Mention((*key, "where", column), column, range=wanted)
        else:
            yield Mention((*key, "where", column), column, tuple(filter(tidy, wanted)))


def _of_file(spec: AnalysisSpec, file: DataFile) -> Iterator[Mention]:
    """The columns of its settings by column. Those of the top-level `data` may be in any file."""
    joined = [one for one in measurements(spec).values() if (one.data or spec.data) != spec.data]
    joined += [companion for one in joined if (companion := companion_of(one))]
    elsewhere = {fold(column) for one in joined for column in (one.column, *one.where) if file == spec.data}
    owner = next((key for key, one in measurements(spec).items() if one.data == file != spec.data), ())
    for setting in ("missing_values", "blank", "numbers_mean"):
        if isinstance(by_column := getattr(file, setting), Mapping):
            yield from (Mention((*owner, "data", setting, c), c) for c in by_column if fold(c) not in elsewhere)


def read_options(spec: AnalysisSpec, file: DataFile) -> ReadOptions:
    named = list(mentions(spec, file))
    has_repeats = spec.missing.method == "provided" or spec.where or is_long(spec) or file != spec.data
    text_results = filter(None, (TEXT_RESULT_COLUMNS.get(fold(mention.column)) for mention in named))
    measured = [one.column for one in measurements_in(spec, file).values()]
    beside = [name for column in measured for name in (*unit_columns(column), *status_columns(column))]
    return ReadOptions(
        file,
        columns=tuple(dict.fromkeys(mention.column for mention in named)),
        optional=(DERIVATION_COLUMN, *text_results, *beside, *(USUAL_ID_COLUMNS if spec.id is None else ())),
        levels=tuple(label for mention in named for label in (*mention.required, *mention.declared)),
        max_rows=MAX_ROWS if has_repeats else MAX_PARTICIPANTS,
    )
