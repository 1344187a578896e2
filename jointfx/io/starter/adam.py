"""CDISC ADaM: a file of participants (ADSL), and files with a row for each parameter and visit."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from jointfx.core.wording import counted
from jointfx.io.cells.missing import has_value
from jointfx.io.dataset import distinct_ids
from jointfx.io.participants import best_qualifiers, may_qualify
from jointfx.io.starter.description import Hints, Sample, describe, levels_in, one_or_list, shown, yaml_text
from jointfx.io.table import Cells, Table, fold
from jointfx.spec.columns import MAX_VISITS

_ARMS = ("TRT01P", "TRTP", "ARM", "TRT01A", "TRTA")  # as randomized, before as treated
_POPULATIONS = ("ITTFL", "FASFL", "RANDFL", "EFFFL")
_VISITS = {"AVISIT": "AVISITN", "VISIT": "VISITNUM", "AVISITN": "AVISITN"}  # a name, and the number that orders it
_COLUMNS = ("USUBJID", "PARAMCD", "PARAM", "AVAL", "AVALC", "BASE", "CHG", "CNSR", "ABLFL", *_VISITS, *_VISITS.values())
_NO_FOLLOW_UP = re.compile(r"baseline|screen|unsch|run.?in|^bl$|early|premature|discont")
_MOST_LEVELS = 50  # of a column that may tell a participant's rows apart
_ONE_VISIT_EACH = 1.1  # on average after baseline: below it, the visit is incidental
_MOST_LINES = 24  # for one parameter


@dataclass(frozen=True, eq=False)
class _Selection:
    """The rows of a file that a `where` selects."""

    table: Table
    person: np.ndarray  # for each row of the file
    rows: np.ndarray
    where: dict[str, list[str]]
    qualifiers: tuple[str, ...] = ()  # the columns of `where` in which it differs from its parameter's other lines

    @property
    def people(self) -> int:
        return len(np.unique(self.person[self.rows]))

    @property
    def is_one_each(self) -> bool:
        return self.people == len(self.rows)

    @property
    def as_yaml(self) -> str:
        return "{" + ", ".join(f"{yaml_text(key)}: {one_or_list(values)}" for key, values in self.where.items()) + "}"

    def cells(self, column: str) -> Cells:
        return self.table.cells(column).take(self.rows)

    def holds(self, column: str) -> bool:
        return self.table.has(column) and bool(has_value(self.cells(column)).any())

    def narrowed(self, column: str, *values: str) -> "_Selection":
        """Empty if the file lacks the column. A blank value selects the empty cells."""
        wanted = levels_in(self.cells(column)).matching(values) if self.table.has(column) else slice(0)
        return replace(self, rows=self.rows[wanted], where=self.where | {column: list(values)})

    def by_level(self, column: str) -> dict[str, "_Selection"]:
        levels = levels_in(self.cells(column))
        return {
            name: replace(self, rows=self.rows[levels.codes == code], where=self.where | {column: [name]})
            for code, name in enumerate(levels.names)
        }


def is_adam(sample: Sample) -> bool:
    return sample.table.has("USUBJID") and any(map(sample.table.has, ("PARAMCD", *_ARMS[:2], *_ARMS[3:])))


def adam_hints(main: Sample, others: list[Sample]) -> Hints:
    table = main.table
    arm, population = (next(filter(table.has, names), None) for names in (_ARMS, _POPULATIONS))
    long = [one for one in (main, *others) if one.table.has("PARAMCD") and one.table.has("USUBJID")]
    return Hints(
        "USUBJID",
        arm and f"{arm}    # {', '.join(map(shown, levels_in(table.cells(arm)).names[:12]))}",
        "...    # paste its parameter's Baseline from below" if any(one.table.has("BASE") for one in long) else "...",
        f"{{{population}: Y}}" if population else Hints.where,
        ["\n".join(_parameters(one, main)) for one in long],
        [one for one in long if one is not main],
    )


def _parameters(sample: Sample, main: Sample) -> Iterator[str]:
    first = sample.table
    few = (name for name in filter(first.has, first.header) if len(set(first.cells(name).raw.text)) <= _MOST_LEVELS)
    table = sample.whole([*_COLUMNS, *filter(may_qualify, few)])
    change = " For the change from baseline, write `column: CHG`." * table.has("CHG")
    yield f"The parameters of {shown(table.source)}, each at the last visit that most reached.{change}"
    whole = _Selection(table, distinct_ids(table.cells("USUBJID"))[1], np.arange(len(table.lines)), {})
    for code, parameter in whole.by_level("PARAMCD").items():
        visits = _visits(parameter)
        chosen = _at_last_visit(parameter, visits)
        title = levels_in(parameter.cells("PARAM")).names[:1] if table.has("PARAM") else []
        yield f"{shown(title[0] if title else code)}: {_result(chosen)[2]}"
        if visits:
            yield f"  Visits: {', '.join(map(shown, visits))}"
        lines = _one_row_each(chosen)
        if not lines:
            yield f"  No line: {chosen.as_yaml} leaves someone several rows, and no column picks one. Add a flag."
        for line in lines[:_MOST_LINES]:
            yield from (f"  {text}" for text in _offer(line, parameter, sample.data_key(main), visits))
        if rest := lines[_MOST_LINES:]:
            yield f"  And {len(rest):,} more, for other levels of {' and '.join(map(shown, rest[0].qualifiers))}."


def _visits(parameter: _Selection) -> dict[str, _Selection]:
    """In the order of their numbers, or else of the numbers in their names."""
    column = next(filter(parameter.holds, _VISITS), None)
    visits = parameter.by_level(column) if column else {}

    def rank(name: str) -> tuple[float, list[int]]:
        number = math.nan
        if column and parameter.table.has(_VISITS[column]):
            cells = visits[name].cells(_VISITS[column])
            number = cells.parse([cells.raw.text[0]]).values[0]
        return -math.inf if math.isnan(number) else number, [int(part) for part in re.findall(r"\d{1,9}", name)]

    return {name: visits[name] for name in sorted(visits, key=rank)}


def _at_last_visit(parameter: _Selection, visits: dict[str, _Selection]) -> _Selection:
    """A visit is named only where it is needed: a best response is at another visit for each participant."""
    if parameter.is_one_each or not visits:
        return parameter
    later = {name: visit for name, visit in visits.items() if not _NO_FOLLOW_UP.search(fold(name))} or visits
    most = max(visit.people for visit in later.values())
    last = [visit for visit in later.values() if 2 * visit.people > most][-1]
    column = next(filter(parameter.holds, _VISITS))
    any_later = parameter.narrowed(column, *later)
    flagged = parameter.narrowed("ANL01FL", "Y")
    if flagged.is_one_each and flagged.people > most and np.isin(flagged.rows, any_later.rows).all():
        return flagged
    visits_each = sum(visit.people for visit in later.values()) / any_later.people
    return any_later if any_later.people > most and visits_each < _ONE_VISIT_EACH else last


def _one_row_each(selection: _Selection) -> list[_Selection]:
    """Without imputed records, and narrowed until nobody has two rows: one for each time point, say. Or none."""
    observed = selection.narrowed("DTYPE", "")
    is_whole_parameter = len(selection.where) == 1 and selection.is_one_each
    if 0 < len(observed.rows) < len(selection.rows) and not is_whole_parameter:
        selection = observed
    if selection.is_one_each:
        return [selection]
    flagged = selection.narrowed("ANL01FL", "Y")
    if 0 < len(flagged.rows) < len(selection.rows):
        return _one_row_each(flagged)
    qualifiers = best_qualifiers(selection.table, selection.rows, selection.person[selection.rows], "AVAL")
    if not (column := next((one.cells.name for one in qualifiers if selection.table.has(one.cells.name)), None)):
        return []
    parts = list(selection.by_level(column).values())
    parts += [] if fold(column).endswith("fl") else [selection.narrowed(column, "")]  # a blank flag means "not this"
    common = [part for part in parts if 2 * part.people > selection.people]
    qualified = [replace(part, qualifiers=(*selection.qualifiers, column)) for part in common]
    return [line for part in qualified for line in _one_row_each(part)]


def _result(selection: _Selection) -> tuple[str, str, str]:
    """Its column, that column's likely type, and its values in words."""
    if (column := next(filter(selection.holds, ("AVAL", "AVALC")), None)) is None:
        return "...", "...", "no AVAL or AVALC"
    kind, values = describe(selection.cells(column))
    return column, "ordinal" if kind == "categorical" else kind or "...", values


def _offer(line: _Selection, parameter: _Selection, data_key: str, visits: Collection[str]) -> Iterator[str]:
    words = [word for column in ("PARAMCD", *line.qualifiers) for word in line.where[column] if word]
    name = re.sub(r"\W+", "_", " ".join(words).lower())
    column, kind, _ = _result(line)
    if line.table.has("CNSR") and (status := levels_in(line.cells("CNSR"))).levels:
        events = int(status.matching(["0"]).sum())
        censored = int((status.codes >= 0).sum()) - events
        counts = f"{counted(events, 'event')} (CNSR 0), {censored:,} censored"
        yield f"A time to an event: {counts}. For risks, add a `horizon`."
        kind = "time_to_event, status: {column: CNSR, event: 0}"
    if line.people < parameter.people:
        yield f"{line.people:,} of its {parameter.people:,} participants have this row."
    if len(_visits(line)) > 1:
        yield "Its rows are at different visits."
    if 0 < (flagged := line.narrowed("ANL01FL", "Y").people) < line.people:
        yield f"Only {flagged:,} have ANL01FL: Y. Add that to `where` if your plan leaves the others out."
    yield f"{{{data_key}column: {column}, name: {name}, type: {kind}, where: {line.as_yaml}}}"
    if repeated := _with_visits(line, parameter, visits):
        yield f"With its earlier visits: {{{data_key}column: {column}, name: {name}, type: {kind}, {repeated}}}"
    if baseline := _baseline(line, parameter):
        yield f"Baseline: {{{data_key}column: BASE, name: baseline_{name}, where: {baseline.as_yaml}}}"


def _with_visits(line: _Selection, parameter: _Selection, visits: Collection[str]) -> str | None:
    """The keys for the line's visit and the scheduled ones before it, if each has one row for a participant."""
    column = next((column for column in _VISITS if len(line.where.get(column, ())) == 1), None)
    if column is None or line.table.has("CNSR"):
        return None
    everywhere = parameter
    for key, values in line.where.items():
        everywhere = everywhere if key == column else everywhere.narrowed(key, *values)
    # Imputed records at an earlier visit would pass for observed ones.
    if "DTYPE" not in line.where and everywhere.holds("DTYPE"):
        everywhere = everywhere.narrowed("DTYPE", "")
    up_to_last = list(visits)[: list(visits).index(line.where[column][0]) + 1]
    later = (
        name
        for name in up_to_last
        if not _NO_FOLLOW_UP.search(fold(name)) and not _is_baseline(name, everywhere, column)
    )
    common = [name for name in later if 2 * everywhere.narrowed(column, name).people > line.people]
    if not (2 <= len(common) <= MAX_VISITS and common[-1] == up_to_last[-1]):
        return None
    if not all(everywhere.narrowed(column, name).is_one_each for name in common):
        everywhere = everywhere.narrowed("ANL01FL", "Y")
    scheduled = [everywhere.narrowed(column, name) for name in common]
    if not all(each.people and each.is_one_each for each in scheduled) or scheduled[-1].people < line.people:
        return None
    return f"where: {everywhere.as_yaml}, visits: {{column: {column}, levels: {one_or_list(common)}}}"


def _is_baseline(visit: str, rows: _Selection, column: str) -> bool:
    """By its flag, or by a name such as Week 0."""
    flagged = rows.narrowed(column, visit).narrowed("ABLFL", "Y")
    return 2 * flagged.people > rows.people or bool(re.fullmatch(r"(\D*\s)?(0+|-\d+)", visit))


def _baseline(line: _Selection, parameter: _Selection) -> _Selection | None:
    """The widest rows around the line's that have one BASE a participant, so that those who left early keep theirs."""
    qualified = parameter
    for column in line.qualifiers:
        qualified = qualified.narrowed(column, *line.where[column])
    if not qualified.holds("BASE"):
        return None
    for wider in (parameter, qualified):
        codes = levels_in(wider.cells("BASE")).codes
        pairs = np.unique(np.column_stack([wider.person[wider.rows], codes])[codes >= 0], axis=0)
        if len(np.unique(pairs[:, 0])) == len(pairs):
            return wider
    return line
