"""A REDCap export: a row for each record, or in a longitudinal project for each record and event."""

import re
from collections import defaultdict

import numpy as np

from jointfx.io.cells.missing import has_value
from jointfx.io.starter.description import Hints, Sample, levels_in, one_or_list, shown
from jointfx.io.table import Table, fold, tidy

_EVENT_COLUMNS = ("redcap_event_name", "Event Name")  # in an export of codes, and in one of labels
_REPEAT_COLUMNS = ("redcap_repeat_instrument", "Repeat Instrument")
_ARM = re.compile(r"(?:_arm_| \(Arm )(\d+)(?::.*\))?$")


def is_redcap(sample: Sample) -> bool:
    table = sample.table
    has_forms = table.has("record_id") and any(fold(name).endswith("_complete") for name in table.header)
    return has_forms or any(map(table.has, (*_EVENT_COLUMNS, *_REPEAT_COLUMNS)))


def redcap_hints(sample: Sample) -> Hints:
    table = sample.table
    record = next(filter(None, map(tidy, table.header)))  # REDCap's first field identifies the record
    repeats = [
        f"This export has repeating instruments. To leave their rows out: `where: {{{name}: ''}}`."
        for name in filter(table.has, _REPEAT_COLUMNS)
    ]
    if (column := next(filter(table.has, _EVENT_COLUMNS), None)) is None:
        return Hints(record, lists=repeats)
    names = list(dict.fromkeys(filter(None, map(tidy, sample.whole((column,)).cells(column).texts))))
    visits, arms = defaultdict(list), defaultdict(list)
    for name in names:
        visits[_ARM.sub("", name)].append(name)
        arms[arm[1] if (arm := _ARM.search(name)) else ""].append(name)
    where = {visit: f"where: {{{column}: {one_or_list(events)}}}" for visit, events in visits.items()}
    lists = ["\n".join(["This is a REDCap export. Give each endpoint the `where` of its visit:", *_indented(where)])]
    if len(arms) > 1:
        lead = f"If REDCap's arms are the trial's, the treatment's column is {column}, and each arm is a list:"
        lists.append("\n".join([lead, *_indented({f"Arm {n}": one_or_list(events) for n, events in arms.items()})]))
    baseline = f"{{column: ..., {next(iter(where.values()), 'where: ...')}}}"
    return Hints(record, baseline=baseline, lists=lists + repeats, notes=_visits_of_columns(table, column, len(visits)))


def _indented(lines: dict[str, str]) -> list[str]:
    return [f"  {text}    # {shown(name)}" for name, text in lines.items()]


def _visits_of_columns(table: Table, event_column: str, visits: int) -> dict[str, str]:
    events, notes = levels_in(table.cells(event_column)), {}
    for name in filter(table.has, table.header):
        codes = np.unique(events.codes[has_value(table.cells(name))])
        held = dict.fromkeys(_ARM.sub("", events.names[code]) for code in codes if code >= 0)
        if 0 < len(held) < visits:
            notes[tidy(name)] = f"at {', '.join(map(shown, held))}"
    return notes
