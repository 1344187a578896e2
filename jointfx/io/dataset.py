"""A table as its spec reads it: with the levels, missing codes and blanks that the spec gives its columns anywhere."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from jointfx.core.caching import cached_property
from jointfx.core.errors import CodedWarning, InputError
from jointfx.core.wording import counted, listed, quoted
from jointfx.io.cells.levels import Levels, Uses, read_levels, settle_labels
from jointfx.io.cells.missing import filled, has_value, undeclared_codes
from jointfx.io.cells.numbers import number_text
from jointfx.io.cells.quantities import in_range, read_quantities
from jointfx.io.mentions import Mention, measurements, measurements_in, mentions
from jointfx.io.table import Cells, Table, factorize, fold
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.columns import DataFile, Range, Where
from jointfx.spec.document import KeyPath
from jointfx.spec.load import Places

_MOST_UNKNOWN_NAMES = 100
# A whole number as software writes it: 7.00, or R's 1e+05. Not 1.000, which may be a thousand, nor the code 1E5.
_WRITTEN_NUMBER = re.compile(r"(0|[1-9]\d*)[.,]00?|\d([.,]\d+e\+?|e\+)\d\d?")


@dataclass(frozen=True, eq=False)
class Filter:
    """One condition of a `where`."""

    column: str
    wanted: tuple[str, ...] | Range
    rows: np.ndarray  # whether each meets it
    owner: str | None = None  # the measurement whose own it is

    def __str__(self) -> str:
        if isinstance(self.wanted, Range):
            bounds = self.wanted.model_dump(exclude_none=True).items()
            wanted = "{" + ", ".join(f"{key}: {number_text(bound)}" for key, bound in bounds) + "}"
        else:
            values = ", ".join(quoted(value)[1:-1] or "''" for value in self.wanted[:12])
            wanted = f"[{values}]" if len(self.wanted) > 1 else values
        return f"`{quoted(self.column)[1:-1]}: {wanted}`"


class Dataset:
    def __init__(self, table: Table, spec: AnalysisSpec, file: DataFile) -> None:
        self.table, self.spec, self.file = table, spec, file
        self._cells: dict[int, Cells] = {}
        self._levels: dict[str, Levels] = {}
        self._warnings: list[CodedWarning] = []
        self._mentions: defaultdict[str, list[Mention]] = defaultdict(list)
        for mention in mentions(spec, file):
            self._mentions[fold(mention.column)].append(mention)

    @cached_property
    def people(self) -> tuple[list[str], np.ndarray]:
        """The distinct ids, and each row's place among them. Without `id`, each row has its own."""
        if self.spec.id is None:
            return [], np.arange(len(self.table.lines))
        return distinct_ids(self.table.cells(self.spec.id))

    @cached_property
    def id_labels(self) -> list[str] | None:
        """The value label of each distinct id, if most have one. A label that several share names nobody."""
        ids, keys = self.table.cells(str(self.spec.id)), self.people[0]
        labels = {_id_key(code): _id_key(label) for code, label in ids.raw.value_labels.items()}
        if 2 * sum(key in labels for key in keys) <= len(keys):
            return None
        names = [labels.get(key, key) for key in keys]
        uses = Counter(names)
        return [name if uses[name] == 1 else "" for name in names]

    def numbers_mean(self, column: str) -> str | None:
        return next(iter(self._settings("numbers_mean", column)), None)

    def _settings(self, key: str, column: str) -> list[Any]:
        """What the file's own `data`, then the top-level one, says of a column."""
        found = []
        for setting in (getattr(self.file, key), getattr(self.spec.data, key)):
            by_column = setting if isinstance(setting, Mapping) else {column: setting}
            found += [value for name, value in by_column.items() if value and fold(name) == fold(column)]
        return found

    def _of_whole_column(self, key: str, column: str) -> list[Any]:
        whole = (one for one in measurements_in(self.spec, self.file).values() if not one.where)
        own = [getattr(one, key) for one in whole if fold(one.column) == fold(column) and getattr(one, key)]
        return [*own, *self._settings(key, column)]

    def missing_codes(self, column: str) -> list[str]:
        return [code for codes in self._of_whole_column("missing_values", column) for code in codes]

    def blank(self, column: str) -> str | None:
        return next(iter(self._of_whole_column("blank", column)), None)

    def declared(self, column: str) -> list[str]:
        named = [label for one in self._mentions[fold(column)] for label in (*one.required, *one.declared)]
        return [*named, *self._settings("blank", column)]

    def cells(self, column: str) -> Cells:
        """With labels or codes, whichever the spec's numbers mean."""
        if (position := self.table.position(column)) not in self._cells:
            named = self._mentions[fold(column)]
            uses = Uses(
                self.declared(column),
                [*self.missing_codes(column), *(code for one in named for code in one.missing_codes)],
                [one.range for one in named if one.range],
                any(one.as_numbers for one in named),
                any(one.as_order for one in named),
                any(one.transformed for one in named),
            )
            meaning = self.numbers_mean(column)
            self._cells[position], warnings = settle_labels(self.table.cells(column), meaning, uses)
            self._warnings += warnings
        return self._cells[position]

    def filled(self, column: str, rows: np.ndarray | None = None, blank: str | None = None) -> Cells:
        """These rows, with what `blank` says an empty cell stands for."""
        rows = np.arange(len(self.table.lines)) if rows is None else rows
        cells, blank = self.cells(column).take(rows), blank or self.blank(column)
        return filled(cells, blank, self.people[1][rows]) if blank else cells

    def levels(self, column: str, rows: np.ndarray | None = None) -> Levels:
        if rows is None and column in self._levels:
            return self._levels[column]
        levels = read_levels(self.filled(column, rows), self.declared(column), self.missing_codes(column))
        return self._levels.setdefault(column, levels) if rows is None else levels

    def is_missing(self, column: str) -> np.ndarray:
        """Which rows are without a value in the file itself."""
        if self.blank(column):
            return read_levels(self.cells(column), self.declared(column), self.missing_codes(column)).codes < 0
        return self.levels(column).codes < 0

    def filters(self, where: Where, owner: str | None = None) -> list[Filter]:
        return [Filter(column, wanted, self._meets(column, wanted), owner) for column, wanted in where.items()]

    def _meets(self, column: str, wanted: tuple[str, ...] | Range) -> np.ndarray:
        if not isinstance(wanted, Range):
            meets = self.levels(column).matching(wanted)
            return meets if all(map(fold, wanted)) else meets | self.is_missing(column)
        quantities = read_quantities(self.filled(column), self.missing_codes(column))
        meets, warnings = in_range(quantities, wanted)
        self._warnings += [*warnings, *undeclared_codes(quantities.cells.name, quantities.measured, quantities.cells)]
        return meets

    def passing(self, filters: list[Filter]) -> np.ndarray:
        return np.logical_and.reduce([np.ones(len(self.table.lines), bool), *(one.rows for one in filters)])

    def emptied_by(self, filters: list[Filter], rows: np.ndarray, what: str) -> str | None:
        """If the filters leave none of these rows, which condition removes the last of them, and the cure."""
        for position, one in enumerate(filters if rows.any() else ()):
            if (rows & one.rows).any():
                rows = rows & one.rows
                continue
            place = f"the `where` of {quoted(one.owner)}" if one.owner else "the top-level `where`"
            earlier = f" with {' and '.join(map(str, filters[:position]))}" * bool(position)
            there = self.levels(one.column, np.flatnonzero(rows))
            held = " or ".join(filter(None, [listed(there.names, 6), "blank" * bool((there.codes < 0).any())]))
            cure = "Change or remove that condition."
            if not one.owner:
                cure += (
                    " The top-level `where` applies to every column; a condition that is meant for some endpoints "
                    "goes in the `where` of each, as in `primary: {column: ..., where: {" + str(one)[1:-1] + "}}`."
                )
            return (
                f"{one} in {place} leaves {what}: in the {counted(int(rows.sum()), 'row')}{earlier} that it removes, "
                f"{quoted(there.cells.name)} is {held}.\n{cure}"
            )
        return None

    def warnings(self) -> list[CodedWarning]:
        """About the file, its value labels, and the columns that rows were selected by."""
        selecting = {one.column for named in self._mentions.values() for one in named if "where" in one.key[:-1]}
        of_levels = [levels.warnings() for name, levels in self._levels.items() if name in selecting]
        return [*self.table.warnings, *(warning for group in of_levels for warning in group), *self._warnings]

    def unknown_names(self, places: Places) -> list[str]:
        """A problem for each column and level that the spec names and the table lacks."""
        problems: dict[str, KeyPath] = {}
        named = mentions(self.spec, self.file)
        for mention, label in ((one, label) for one in named for label in one.required or (None,)):
            try:
                self.cells(mention.column)
                if label is not None:
                    self.levels(mention.column).require(label)
            except InputError as error:
                problems.setdefault(str(error) + self._hint(mention), mention.key)
            if len(problems) == _MOST_UNKNOWN_NAMES:
                break
        found = [f"{places.of(key)}: {problem}" for problem, key in problems.items()]
        if found:
            found[-1] += "".join(f"\n{warning.message}" for warning in self.table.warnings)  # a likely cause
        return found

    def _hint(self, mention: Mention) -> str:
        if not self.table.has(mention.column):
            has_others = len(measurements_in(self.spec, self.file)) < len(measurements(self.spec))
            own = "\nThe top-level `where` applies to this file only. An endpoint's own `where` applies to its file."
            return own * (has_others and mention.key[0] == "where")
        cells = self.table.cells(mention.column)
        present = has_value(cells)
        if present.all() or len(np.unique(cells.raw.text[present])) > 1:
            return ""
        return f"\n{blank_cure(cells.name)}" + " In `where`, '' selects the empty cells." * ("where" in mention.key)


def blank_cure(column: str) -> str:
    return f"If an empty cell stands for a value, say which: `data: {{path: ..., blank: {{{column}: N}}}}`."


def distinct_ids(ids: Cells) -> tuple[list[str], np.ndarray]:
    return factorize(list(map(_id_key, ids.texts)))


def _id_key(text: str) -> str:
    """The same for every way of writing one id."""
    key = fold(text)
    if _WRITTEN_NUMBER.fullmatch(key) and (number := Decimal(key.replace(",", "."))) == int(number):
        return str(int(number))
    return key.removesuffix(".0")
