"""Which rows belong to which participant, and one value for each participant from them. Nothing is ever aggregated."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from jointfx.core.errors import CodedWarning, InputError
from jointfx.core.sections import MAX_PARTICIPANTS
from jointfx.core.wording import counted, in_prose, listed, quoted
from jointfx.io.cells.levels import Levels, read_levels
from jointfx.io.cells.missing import MISSING_TEXTS
from jointfx.io.cells.quantities import read_quantities
from jointfx.io.dataset import Dataset, Filter, blank_cure, distinct_ids
from jointfx.io.mentions import DERIVATION_COLUMN, MICE_ID_COLUMN, USUAL_ID_COLUMNS, is_long
from jointfx.io.table import TEXT, Cells, Table, fold, tidy, too_large

_ROWS_SHOWN = 4
_MOST_CELLS_READ_AGAIN = 20_000_000
# CDISC's results, and what follows from them or only numbers the rows. To select on these would bias an estimate.
_NO_QUALIFIER = re.compile(
    r"(aval|base(?!type)|p?chg|r2|shift|m?crit|[ab](nr|tox)|cnsr|evntdesc|cnsdtdsc|aw).*|.*(seq|dy|dtm?|dtc)"
    r"|..(orres|stres[cn]|nrind)"
)


@dataclass(frozen=True, eq=False)
class Participants:
    """There is an entry for each participant; in a file of stacked imputations, one in each imputation."""

    ids: Cells | None
    entry_of_row: np.ndarray
    filters: list[Filter]  # of the top-level `where`
    kept: np.ndarray  # for each row, whether `where` keeps it
    unnamed: np.ndarray  # for each row, whether its id is missing
    person: np.ndarray  # for each entry
    imputation: np.ndarray  # for each entry; 0 unless imputations are stacked

    def having(self, rows: np.ndarray) -> np.ndarray:
        """Which entries have any of these rows."""
        return np.bincount(self.entry_of_row[rows], minlength=len(self.person)) > 0

    def spread(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """For each entry, its last value among `rows`; NaN if it has none."""
        present, spread = ~np.isnan(values), np.full(len(self.person), np.nan)
        spread[self.entry_of_row[rows[present]]] = values[present]
        return spread

    def gather(self, values: np.ndarray, rows: np.ndarray, column: Cells, cure: str) -> np.ndarray:
        """Like `spread`, but a participant's rows must agree. They may be blank, as in REDCap's later events."""
        gathered, entries, present = self.spread(values, rows), self.entry_of_row[rows], ~np.isnan(values)
        if len(torn := entries[present & (values != gathered[entries])]):
            own = np.flatnonzero(present & (entries == torn[0]))
            first_of_each = np.sort(own[np.unique(values[own], return_index=True)[1]])
            cure = self._difference(rows[present], column) + cure
            self._refuse(torn, rows[first_of_each], column, "different values", cure)
        return gathered

    def refuse_repeats(self, rows: np.ndarray, column: Cells, cure: str) -> None:
        entries = self.entry_of_row[rows]
        if len(repeated := entries[np.bincount(entries)[entries] > 1]):
            self._refuse(repeated, rows, column, "more than one row", self._difference(rows, column) + cure)

    def _difference(self, rows: np.ndarray, column: Cells) -> str:
        """What tells a participant's rows apart. That is usually a column that the spec does not name."""
        table, person = _with_every_column(column.table, rows), self.entry_of_row[rows]
        if qualifiers := best_qualifiers(table, rows, person, column.name)[:_ROWS_SHOWN]:
            named = [f"{quoted(one.cells.name)} ({_levels_in_words(one)})" for one in qualifiers]
            return f"The rows are told apart by {in_prose(named)}. "
        if table is column.table:  # the cause may be in a column that was not read
            return ""
        differing = [one.cells.name for one in _levels_by_column(table, rows) if _with_several(one, person)]
        if not differing:
            return "The rows are the same in every column: if they are copies, remove them from the file. "
        return f"The rows differ only in {listed(differing, 8)}, so the file may need a flag for the row to analyse. "

    def _refuse(self, entries: np.ndarray, rows: np.ndarray, column: Cells, fault: str, cure: str) -> None:
        assert self.ids is not None  # without ids, every row is its own entry
        own = rows[self.entry_of_row[rows] == entries[0]]
        shown = ", ".join(column.show(row) for row in own[:_ROWS_SHOWN]) + ", ..." * (len(own) > _ROWS_SHOWN)
        others = len(np.unique(entries)) - 1
        more = f" So {'does' if others == 1 else 'do'} {counted(others, 'other')}." if others else ""
        raise column.error(f"participant {quoted(self.ids.raw.text[own[0]])} has {fault}: {shown}.{more}\n{cure}")


def best_qualifiers(table: Table, rows: np.ndarray, person: np.ndarray, result: str) -> list[Levels]:
    """The columns, such as a visit or a time point, by which a `where` best narrows these rows to one a `person`.

    A qualifier has several levels for most people, or a level that everyone has.
    """
    people, scored = len(np.unique(person)), []
    for levels in _levels_by_column(table, rows):
        if fold(levels.cells.name) == fold(result) or not may_qualify(levels.cells.name):
            continue
        pairs, counts = np.unique(_pairs(levels, person), return_counts=True)
        level = pairs % (len(levels.levels) + 1)
        kept, single = np.bincount(level), np.bincount(level, counts == 1)
        several = _with_several(levels, person)
        if several and (kept.max() == people or 2 * min(several, kept.max()) > people):
            scored.append((max(zip(kept, single, strict=True)), levels))
    best = max((score for score, _ in scored), default=None)
    return [levels for score, levels in scored if score == best]


def may_qualify(column: str) -> bool:
    return not _NO_QUALIFIER.fullmatch(fold(column))


def _levels_by_column(table: Table, rows: np.ndarray) -> Iterator[Levels]:
    for position, raw in table.columns.items():
        cells = Cells(table, tidy(table.header[position]), replace(raw, unsaved=False), table.lines)
        yield read_levels(cells.take(rows), (), ())


def _pairs(levels: Levels, person: np.ndarray) -> np.ndarray:
    """For each row, one number for its person and its level. A blank is a level too."""
    return person.astype(np.int64) * (len(levels.levels) + 1) + levels.codes + 1


def _with_several(levels: Levels, person: np.ndarray) -> int:
    """How many people have more than one level."""
    owners = np.unique(_pairs(levels, person)) // (len(levels.levels) + 1)
    return int((np.bincount(owners) > 1).sum())


def _levels_in_words(levels: Levels) -> str:
    return listed(levels.names, _ROWS_SHOWN) + " or blank" * bool((levels.codes < 0).any())


def _with_every_column(table: Table, rows: np.ndarray) -> Table:
    """As far as the last of these rows; or the table itself, if its file is large or cannot be read again."""
    needed = int(rows[-1]) + 1
    if table.read_again and needed * len(table.header) <= _MOST_CELLS_READ_AGAIN:
        with suppress(InputError):
            wider = table.read_again(needed)
            if np.array_equal(wider.lines[:needed], table.lines[:needed]):
                return wider
    return table


def find_participants(dataset: Dataset) -> Participants:
    spec, table = dataset.spec, dataset.table
    imputation = _imputation_numbers(dataset)
    stacked = spec.missing.method == "provided"
    id_column = spec.id or (MICE_ID_COLUMN if stacked and table.has(MICE_ID_COLUMN) else None)
    ids = table.cells(id_column) if id_column else None
    if spec.id:
        person, unnamed = _people(*dataset.people, in_order=True)
    else:
        person, unnamed = _people(*distinct_ids(ids), in_order=False) if ids else _people_by_position(imputation)
    _, first_rows, entry_of_row = np.unique(imputation * (person.max() + 1) + person, True, True)
    if np.count_nonzero(np.bincount(person[~unnamed])) > MAX_PARTICIPANTS and (ids or not spec.where):
        raise too_large(table.source, MAX_PARTICIPANTS, "participants")
    filters = _filters(dataset, entry_of_row)
    kept = dataset.passing(filters)
    if not kept.any():
        raise InputError(f"{table.source}: {dataset.emptied_by(filters, ~kept, 'no row')}")
    if ids is None and (kept & (imputation == imputation[0])).sum() > MAX_PARTICIPANTS:
        raise too_large(table.source, MAX_PARTICIPANTS, "participants")
    participants = Participants(ids, entry_of_row, filters, kept, unnamed, person[first_rows], imputation[first_rows])
    if ids and not is_long(spec):
        cure = "Select one row for each participant with `where`, or give each endpoint its own `where`."
        participants.refuse_repeats(np.flatnonzero(kept), ids, cure)
    return participants


def repeated_id_warnings(dataset: Dataset, rows: np.ndarray) -> list[CodedWarning]:
    """Without `id` every row is a participant, which is wrong for a long file or for stacked imputations."""
    if dataset.spec.id is not None or dataset.spec.missing.method == "provided":
        return []
    groupings = {fold(column) for column in (*dataset.spec.cluster_columns, *dataset.spec.strata)}
    for name in (name for name in USUAL_ID_COLUMNS if dataset.table.has(name) and fold(name) not in groupings):
        try:
            texts = dataset.table.cells(name).take(np.flatnonzero(rows)).texts
        except InputError:  # several columns have this name, which the spec does not use
            continue
        ids = [text for text in texts if fold(text) not in MISSING_TEXTS]
        if len(set(ids)) < len(ids):
            message = (
                f"Every row is analysed as a participant, but column {quoted(name)} has only {len(set(ids)):,} "
                f"different values in {len(ids):,} rows. If participants have several rows, set `id` and `where`, "
                "or `missing.method: provided` for stacked imputations."
            )
            return [CodedWarning("repeated_ids", message)]
    return []


def _imputation_numbers(dataset: Dataset) -> np.ndarray:
    if (name := dataset.spec.missing.column) is None:
        return np.zeros(len(dataset.table.lines), np.int64)
    cells = dataset.table.cells(name)
    numbers = read_quantities(cells, ()).measured
    bad = ~((numbers >= 0) & (numbers < 1e9) & (numbers == np.round(numbers)))
    cure = "Number the imputations 1, 2, 3 and so on; 0 marks the original data."
    cells.refuse(bad, "is not the number of an imputation", "are not numbers of imputations", cure)
    return numbers.astype(np.int64)


def _people(keys: list[str], person: np.ndarray, in_order: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each row's participant, and whether its id is missing; such a row stands alone.

    Numbering participants `in_order` of id makes results independent of how a file was sorted or reshaped.
    """
    unnamed = np.array([key in MISSING_TEXTS for key in keys])[person]
    if in_order:
        text = np.array(keys, TEXT)
        order = np.argsort(text, kind="stable")
        order = order[np.argsort(np.strings.str_len(text)[order], kind="stable")]  # P2 comes before P10
        person = np.argsort(order)[person]
    return np.where(unnamed, len(keys) + np.cumsum(unnamed), person), unnamed


def _people_by_position(imputation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(imputation, kind="stable")
    person = np.empty(len(order), np.int64)
    person[order] = np.arange(len(order)) - np.searchsorted(imputation[order], imputation[order])
    return person, np.zeros(len(order), bool)


def _filters(dataset: Dataset, entry_of_row: np.ndarray) -> list[Filter]:
    """A condition on a column that is blank in every row of the endpoints (REDCap's baseline) picks participants."""
    filters, of_endpoints = dataset.filters(dataset.spec.where), _rows_of_endpoints(dataset)
    for position, one in enumerate(filters if of_endpoints.any() else ()):
        if dataset.is_missing(one.column)[of_endpoints].all() and not one.rows[of_endpoints].all():
            filters[position] = replace(one, rows=np.isin(entry_of_row, entry_of_row[one.rows]))
    return filters


def _rows_of_endpoints(dataset: Dataset) -> np.ndarray:
    """Those that their own `where` selects; none in a wide file."""
    spec = dataset.spec
    own = [one.where for one in spec.endpoints if spec.where and one.where and (one.data or spec.data) == spec.data]
    selected = [dataset.passing(dataset.filters(where)) for where in own]
    return np.logical_or.reduce([np.zeros(len(dataset.table.lines), bool), *selected])


def blank_filter_warnings(dataset: Dataset, participants: Participants) -> Iterator[CodedWarning]:
    """`smoker: ''` keeps the later visits of smokers too, where the flag is only in the baseline row."""
    for one in participants.filters:
        wants_blank = isinstance(one.wanted, tuple) and not all(map(fold, one.wanted))
        if wants_blank and fold(one.column) != fold(DERIVATION_COLUMN) and not one.rows.all():
            of_endpoints = _rows_of_endpoints(dataset)
            if of_endpoints.any() and dataset.is_missing(one.column)[of_endpoints].all():
                yield CodedWarning(
                    "blank_selects_everyone",
                    f"{one} in `where` leaves out no participant, since that column is blank in every row of the "
                    f"endpoints. {blank_cure(one.column)} Then select that value.",
                )
