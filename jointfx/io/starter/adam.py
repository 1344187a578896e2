"""CDISC ADaM: a file of participants (ADSL), and files with a row for each parameter and visit."""

import math
import re
from collections.abc import Iterator

import numpy as np

from jointfx.core.families import TIME_TO_EVENT
from jointfx.core.wording import counted
from jointfx.io.cells.blanks import has_value
from jointfx.io.starter.description import Hints, Sample, describe, levels_in, shown, yaml_text
from jointfx.io.table import Table

_ARMS = ("TRT01P", "TRTP", "ARM", "TRT01A", "TRTA")  # as randomized, before as treated
_POPULATIONS = ("ITTFL", "FASFL", "RANDFL", "EFFFL")
_COLUMNS = (
    "USUBJID",
    "PARAMCD",
    "PARAM",
    "AVISIT",
    "AVISITN",
    "AVAL",
    "AVALC",
    "BASE",
    "CHG",
    "DTYPE",
    "ANL01FL",
    "CNSR",
)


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
    table = sample.whole(_COLUMNS)
    change = " For the change from baseline, write `column: CHG`." * table.has("CHG")
    yield f"The parameters of {shown(table.source)}, each at its last visit.{change}"
    parameters = levels_in(table.cells("PARAMCD"))
    for code, parameter in enumerate(parameters.names):
        rows = np.flatnonzero(parameters.codes == code)
        visits = _visits(table, rows)
        where = {"PARAMCD": parameter} | ({"AVISIT": list(visits)[-1]} if visits else {})
        last = list(visits.values())[-1] if visits else rows
        narrower, last = _one_record_each(table, last)
        held = (name for name in ("AVAL", "AVALC") if table.has(name) and has_value(table.cells(name).take(last)).any())
        column = next(held, None)
        kind, values = describe(table.cells(column).take(last)) if column else (None, "no AVAL or AVALC")
        title = levels_in(table.cells("PARAM").take(rows)).names[:1] if table.has("PARAM") else []
        yield f"{shown(title[0] if title else parameter)}: {values}"
        if visits:
            yield f"  Visits: {', '.join(map(shown, visits))}"
        conditions = ", ".join(f"{key}: {yaml_text(value)}" for key, value in (where | narrower).items())
        name = re.sub(r"\W+", "_", parameter.lower())
        kind = "ordinal" if kind == "categorical" else kind or "..."
        if table.has("CNSR") and (status := levels_in(table.cells("CNSR").take(last))).levels:
            events = int(status.matching(["0"]).sum())
            censored = int((status.codes >= 0).sum()) - events
            counts = f"{counted(events, 'event')} (CNSR 0), {censored:,} censored"
            yield f"  A time to an event: {counts}. For risks, add a `horizon`."
            kind = f"{TIME_TO_EVENT.name}, status: {{column: CNSR, event: 0}}"
        keys = f"column: {column or '...'}, name: {name}, type: {kind}, where: {{{conditions}}}"
        yield f"  {{{sample.data_key(main)}{keys}}}"
        if table.has("BASE") and has_value(table.cells("BASE").take(rows)).any():
            keys = f"column: BASE, name: baseline_{name}, where: {{PARAMCD: {yaml_text(parameter)}}}"
            yield f"  Baseline: {{{sample.data_key(main)}{keys}}}"


def _visits(table: Table, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Each visit's rows, in the order of AVISITN, or else of the numbers in the visits' names."""
    if not table.has("AVISIT"):
        return {}
    levels = levels_in(table.cells("AVISIT").take(rows))
    visits = {name: rows[levels.codes == code] for code, name in enumerate(levels.names)}

    def rank(name: str) -> tuple[float, list[int]]:
        number = math.nan
        if table.has("AVISITN"):
            cells = table.cells("AVISITN")
            number = cells.parse([cells.raw.text[visits[name][0]]]).values[0]
        return -math.inf if math.isnan(number) else number, [int(part) for part in re.findall(r"\d{1,9}", name)]

    return {name: visits[name] for name in sorted(visits, key=rank)}


def _one_record_each(table: Table, rows: np.ndarray) -> tuple[dict[str, str], np.ndarray]:
    """The further conditions that leave out imputed and repeated records, and the rows that remain."""
    conditions = {}
    for column, value in (("DTYPE", ""), ("ANL01FL", "Y")):
        if table.has(column):
            wanted = levels_in(table.cells(column).take(rows)).matching([value])
            if wanted.any() and not wanted.all():
                conditions[column], rows = value, rows[wanted]
    return conditions, rows
