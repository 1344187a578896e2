"""A spec's view of a table: which columns and levels it names, and whether the table has them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from jointfx.core.errors import CodedWarning, InputError
from jointfx.io.cells.levels import Levels, read_levels
from jointfx.io.cells.quantities import in_range, read_quantities
from jointfx.io.table import MAX_ROWS, ReadOptions, Table, fold, tidy
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.base import MAX_PARTICIPANTS
from jointfx.spec.columns import Endpoint, Measurement, Range, Where
from jointfx.spec.document import KeyPath
from jointfx.spec.load import Places

DERIVATION_COLUMN = "DTYPE"  # CDISC ADaM: not blank in an imputed record
MICE_ID_COLUMN = ".id"
USUAL_ID_COLUMNS = (
    *("USUBJID", "SUBJID", "record_id", "id", "pid", "ptid", MICE_ID_COLUMN),
    *(who + suffix for who in ("participant", "patient", "subject") for suffix in ("", "id", "_id", ".id", " id")),
)
_MOST_UNKNOWN_NAMES = 100


@dataclass(frozen=True)
class Mention:
    key: KeyPath
    column: str
    required: tuple[str, ...] = ()  # levels that must occur in it
    declared: tuple[str, ...] = ()  # levels that may


def measurements(spec: AnalysisSpec) -> dict[KeyPath, Measurement]:
    return {
        ("primary",): spec.primary,
        **{("secondary", index): one for index, one in enumerate(spec.secondary)},
        **{("covariates", index): one for index, one in enumerate(spec.covariates)},
        **{("missing", "auxiliary", index): one for index, one in enumerate(spec.missing.auxiliary)},
    }


def is_long(spec: AnalysisSpec) -> bool:
    return any(measurement.where for measurement in measurements(spec).values())


def mentions(spec: AnalysisSpec) -> Iterator[Mention]:
    if spec.id is not None:
        yield Mention(("id",), spec.id)
    yield Mention(("treatment", "column"), spec.treatment.column)
    for arm in ("treated", "control"):
        if (label := getattr(spec.treatment, arm)) is not None:
            yield Mention(("treatment", arm), spec.treatment.column, (label,))
    for key, measurement in measurements(spec).items():
        yield Mention((*key, "column"), measurement.column, declared=measurement.levels)
        if isinstance(measurement, Endpoint) and isinstance(measurement.event, tuple):
            unlisted = tuple(label for label in measurement.event if label not in measurement.levels)
            yield Mention((*key, "event"), measurement.column, unlisted)
        yield from _conditions(key, measurement.where)
    yield from _conditions((), spec.where)
    for group in ("subgroups", "strata"):
        yield from (Mention((group, index), column) for index, column in enumerate(getattr(spec, group)))
    if spec.missing.column is not None:
        yield Mention(("missing", "column"), spec.missing.column)
    if isinstance(spec.data.missing_values, Mapping):
        yield from (Mention(("data", "missing_values", column), column) for column in spec.data.missing_values)


def _conditions(key: KeyPath, where: Where) -> Iterator[Mention]:
    for column, wanted in where.items():
        yield Mention((*key, "where", column), column, () if isinstance(wanted, Range) else tuple(filter(tidy, wanted)))


def read_options(spec: AnalysisSpec) -> ReadOptions:
    named, provided = list(mentions(spec)), spec.missing.method == "provided"
    return ReadOptions(
        spec.data,
        columns=tuple(dict.fromkeys(mention.column for mention in named)),
        optional=(DERIVATION_COLUMN, *USUAL_ID_COLUMNS) if spec.id is None else (DERIVATION_COLUMN,),
        levels=tuple(label for mention in named for label in (*mention.required, *mention.declared)),
        max_rows=MAX_ROWS if provided or spec.where or is_long(spec) else MAX_PARTICIPANTS,
    )


class Dataset:
    """Reads a table's columns with the levels and missing codes that the spec gives them anywhere."""

    def __init__(self, table: Table, spec: AnalysisSpec) -> None:
        self.table, self.spec = table, spec
        self._levels: dict[str, Levels] = {}
        self._declared: defaultdict[str, list[str]] = defaultdict(list)
        for mention in mentions(self.spec):
            self._declared[fold(mention.column)] += [*mention.required, *mention.declared]

    def missing_codes(self, column: str) -> list[str]:
        codes = self.spec.data.missing_values
        if isinstance(codes, Mapping):
            codes = tuple(code for name, own in codes.items() if fold(name) == fold(column) for code in own)
        whole = (m for m in measurements(self.spec).values() if fold(m.column) == fold(column) and not m.where)
        return [*codes, *(code for measurement in whole for code in measurement.missing_values)]

    def levels(self, column: str, rows: np.ndarray | None = None) -> Levels:
        if rows is None and column in self._levels:
            return self._levels[column]
        cells = self.table.cells(column)
        cells = cells if rows is None else cells.take(rows)
        levels = read_levels(cells, self._declared[fold(column)], self.missing_codes(column))
        return self._levels.setdefault(column, levels) if rows is None else levels

    def meets(self, column: str, wanted: tuple[str, ...] | Range) -> np.ndarray:
        """Which rows meet one condition of a `where`."""
        if isinstance(wanted, Range):
            return in_range(read_quantities(self.table.cells(column), self.missing_codes(column)).values, wanted)
        return self.levels(column).matching(wanted)

    def selected(self, where: Where) -> np.ndarray:
        everything = np.ones(len(self.table.lines), bool)
        return np.logical_and.reduce([everything, *(self.meets(column, wanted) for column, wanted in where.items())])

    def warnings(self) -> list[CodedWarning]:
        """About the columns that rows were selected by."""
        selecting = {mention.column for mention in mentions(self.spec) if "where" in mention.key[:-1]}
        return [warning for name, levels in self._levels.items() if name in selecting for warning in levels.warnings()]

    def unknown_names(self, places: Places) -> list[str]:
        """A problem for each column and level that the spec names and the table lacks."""
        problems: dict[str, KeyPath] = {}
        for mention, label in ((one, label) for one in mentions(self.spec) for label in one.required or (None,)):
            try:
                self.table.cells(mention.column)
                if label is not None:
                    self.levels(mention.column).require(label)
            except InputError as error:
                problems.setdefault(str(error), mention.key)
            if len(problems) == _MOST_UNKNOWN_NAMES:
                break
        found = [f"{places.of(key)}: {problem}" for problem, key in problems.items()]
        if found:
            found[-1] += "".join(f"\n{warning.message}" for warning in self.table.warnings)  # a likely cause
        return found
