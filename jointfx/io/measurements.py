"""The cells of an endpoint, covariate or auxiliary variable to its values."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from jointfx.core.errors import CodedWarning, InputError
from jointfx.core.families import FAMILIES
from jointfx.core.sections import MAX_ORDINAL_LEVELS
from jointfx.core.trial import Cut, Variable
from jointfx.core.wording import counted, listed, quoted, suggestion
from jointfx.io.cells.levels import Levels, read_levels
from jointfx.io.cells.missing import undeclared_codes
from jointfx.io.cells.numbers import parse_days
from jointfx.io.cells.quantities import Quantities, in_range, range_words, read_quantities, transformed
from jointfx.io.replacements import Replacement
from jointfx.io.table import Cells, fold, follows_on, in_words
from jointfx.spec.columns import Endpoint, Measurement, Range, has_levels

MAX_CATEGORIES = 200
GROUP_NAME = re.compile(  # the end of a column's name, in words
    r"(^| )(study|trial|pooled|rand)?"
    r"(site|cent(er|re|ro|rum)|zentrum|ctr|clinic|hosp(ital)?|inv(estigator)?|inst(itution)?|country|region|school"
    r"|practice|ward|village|cluster|strat(um|a)?|race|ethnic(ity)?)"
    r"( ?(id|no|nr|num|number|n|code|cd|gr|grp|group|\d+))*$"
)
_CENSORING_NAME = re.compile(r"\bcensor(ed|ing)?\b")  # not `cens`, in which 1 is as often the event
_NO, _YES = ("0", "n", "no", "false"), ("1", "y", "yes", "true")


@dataclass(frozen=True, eq=False)
class Measured:
    variable: Variable
    values: np.ndarray  # one for each cell
    settled: dict[str, Any] = field(default_factory=dict)  # the spec's defaults that the data decided
    warnings: Sequence[CodedWarning] = ()
    quantities: Quantities | None = None  # the numbers behind the values
    companions: np.ndarray | None = None  # the values of its second column, if it has one
    companion: Variable | None = None
    unit: str | None = None  # of a duration
    replaced: Sequence[Replacement] = ()


def measure(cells: Cells, spec: Measurement, missing_codes: Sequence[str]) -> Measured:
    if isinstance(spec, Endpoint):
        return FAMILIES[spec.type].read(cells, spec, missing_codes)
    kind, is_guess = spec.type or _likely_type(cells, spec, missing_codes), spec.type is None
    spec = spec.model_copy(update={"type": kind})
    if has_levels(kind):
        return _from_levels(cells, spec, missing_codes, _categorical)
    return measure_numbers(cells, spec, missing_codes, is_guess)


def measure_numbers(cells: Cells, spec: Measurement, missing_codes: Sequence[str], is_guess: bool = False) -> Measured:
    quantities = read_quantities(cells, missing_codes, spec, is_guess)
    measured = _from_quantities(_continuous(spec, quantities), quantities, cells)
    suspect = _probable_categories(spec, measured.values, cells) if is_guess else []
    return replace(measured, warnings=[*measured.warnings, *suspect])


def measure_events(cells: Cells, spec: Endpoint, missing_codes: Sequence[str]) -> Measured:
    """1 for the event, which is some of the column's levels or a range of its numbers."""
    if isinstance(spec.event, Range):
        quantities = read_quantities(cells, missing_codes, spec)
        return _from_quantities(_threshold(spec, quantities, spec.event), quantities, cells)
    measured = _from_levels(cells, spec, missing_codes, partial(_binary, event=spec.event), spec.event or ())
    return replace(measured, warnings=[*measured.warnings, *reversed_status_warnings(measured, cells)])


def measure_ordered(cells: Cells, spec: Endpoint, missing_codes: Sequence[str]) -> Measured:
    return _from_levels(cells, spec, missing_codes, _ordinal)


def _from_quantities(measured: Measured, quantities: Quantities, cells: Cells) -> Measured:
    warnings = [*undeclared_codes(measured.variable.name, quantities.measured, cells), *measured.warnings]
    return replace(measured, warnings=warnings, quantities=quantities, unit=quantities.unit)


def _from_levels(
    cells: Cells,
    spec: Measurement,
    missing_codes: Sequence[str],
    coded: Callable[[Measurement, Levels], Measured],
    event: Sequence[str] = (),
) -> Measured:
    declared = (*spec.levels, *event, *filter(None, [spec.blank]))
    levels = read_levels(cells, declared, missing_codes)
    measured = coded(spec, levels)
    suspect = [] if spec.levels else levels.probable_missing(str(spec.name), declared)
    return replace(measured, warnings=[*levels.warnings(), *suspect, *measured.warnings])


def _variable(spec: Measurement, levels: Sequence[str] = ()) -> Variable:
    return Variable(str(spec.name), str(spec.type), tuple(levels), spec.label, spec.transform)


def _likely_type(cells: Cells, spec: Measurement, missing_codes: Sequence[str]) -> str:
    """A column that is mostly numbers stays numeric, so that a stray word is refused and not made a category."""
    if spec.levels or spec.transform or spec.below_limit or spec.above_limit:
        return "categorical" if spec.levels else "continuous"
    sample = cells.take(np.arange(0, len(cells.lines), 1 + len(cells.lines) // 10_000))
    levels = read_levels(sample, (), missing_codes).levels
    parsed = cells.parse([level.spellings[0] for level in levels])
    if all(":" in level.name for level in levels) and parse_days([level.name for level in levels]) is not None:
        return "continuous"  # a typed duration; "7 days" and "14 days" may be categories
    numbers = ~np.isnan(parsed.measured) | parsed.ambiguous
    labelled = bool(levels) and all(level.label for level in levels)
    padded = any(re.fullmatch(r"0\d+", level.name) for level in levels)  # 007 is a code, not a quantity
    return "categorical" if labelled or padded or 2 * numbers.sum() < len(levels) else "continuous"


def _continuous(spec: Measurement, quantities: Quantities) -> Measured:
    values, warnings = transformed(quantities, spec), []
    if isinstance(spec, Endpoint) and len(np.unique(values[~np.isnan(values)])) == 2:
        message = f"{quoted(spec.name)} is declared continuous but has only two values. Consider `type: binary`."
        warnings.append(CodedWarning("two_valued_continuous", message))
    return Measured(_variable(spec), values, {"type": spec.type}, warnings)


def names_a_place(column: str) -> bool:
    """Such as a site or a region."""
    found = GROUP_NAME.search(in_words(column))
    return found is not None and not re.search("race|ethnic", found[0])


def _probable_categories(spec: Measurement, values: np.ndarray, cells: Cells) -> list[CodedWarning]:
    """Sites that are numbered 1, 2, 3 or 1.9, 1.10 are no quantity. With two, it makes no difference."""
    codes, is_group = np.unique(values[~np.isnan(values)]), GROUP_NAME.search(in_words(spec.column))
    if not 2 < len(codes) <= MAX_CATEGORIES:
        return []
    dotted = cells.dotted_labels
    padded = sorted(label for label in dotted if label.endswith("0"))
    if padded and (is_group or all(follows_on(label, dotted) for label in padded)):
        held = f"values such as {quoted(padded[0])}"
    elif is_group and (codes == np.round(codes)).all():
        held = f"{len(codes)} whole-number values"
    else:
        return []
    message = (
        f"{quoted(spec.name)} has {held} and was taken as continuous, a straight line "
        "through them. If they are codes, give it `type: categorical`; if not, `type: continuous`."
    )
    return [CodedWarning("probable_categories", message)]


def _threshold(spec: Measurement, quantities: Quantities, event: Range) -> Measured:
    happened, warnings = in_range(quantities, event, spec)
    values = np.where(np.isnan(quantities.values), np.nan, happened)
    return Measured(_variable(spec, range_words(event)), values, {}, warnings)


def as_responder(measured: Measured, spec: Endpoint, score: Measured, source: str) -> Measured:
    """With how it follows from its score. Where the data leave an edge open, it is the range's bound, or midway."""
    known = ~np.isnan(score.values)
    if unlike := int((known == np.isnan(measured.values)).sum()):
        raise InputError(
            f"{source}: {quoted(measured.variable.name)} is cut from {quoted(score.variable.name)}, but for "
            f"{counted(unlike, 'participant')} only one of the two is missing.\n"
            "Give both the same `missing_values` and `blank`."
        )
    if not known.any():
        return measured
    values, first = np.unique(score.values[known], return_index=True)
    responds = measured.values[known][first]
    stated = spec.event.model_dump(exclude_none=True) if isinstance(spec.event, Range) else {}
    bounds = np.array([] if score.variable.levels else [*stated.values()], float)
    with np.errstate(divide="ignore", invalid="ignore"):
        bounds = getattr(np, score.variable.transform)(bounds) if score.variable.transform else bounds
    edges = []
    for place in np.flatnonzero(np.diff(responds)):
        low, high = values[place : place + 2]
        edge = next((bound for bound in bounds if low <= bound <= high), (low + high) / 2)
        edges.append(float(max(edge, np.nextafter(low, high))))
    cut = Cut(score.variable.name, tuple(edges), bool(responds[0]))
    return replace(measured, variable=replace(measured.variable, cut=cut))


def _binary(spec: Measurement, levels: Levels, event: tuple[str, ...] | None) -> Measured:
    if spec.levels:
        _ranks(levels, spec.levels)
    if event is None:
        if (answers := levels.no_and_yes()) is None:
            raise levels.cells.error(
                f"holds {listed(levels.names) or 'no values'}, so it is not plain which is the event.\n"
                "Say so: `event: VALUE`, a list of values, or a range such as `event: {at_least: 1}`."
            )
        event = (answers[1],)
    levels.refuse_near_misses((*event, *spec.levels))
    happened = levels.matching(event)
    others = [levels.names[code] for code in np.unique(levels.codes[~happened]) if code >= 0]
    warnings = []
    if len(others) > 1 and not spec.levels:
        message = (
            f"In {quoted(spec.name)}, {listed(others)} all count as no event. If one means unknown, add it to "
            "`missing_values`; to confirm them, list every level in `levels`."
        )
        warnings.append(CodedWarning("several_non_events", message))
    yes = " or ".join(event)
    variable = _variable(spec, (others[0] if len(others) == 1 else f"not {yes}", yes))
    return Measured(variable, np.where(levels.codes < 0, np.nan, happened), {"event": event}, warnings)


def _ordinal(spec: Measurement, levels: Levels) -> Measured:
    order = spec.levels or levels.cells.raw.order or levels.names
    if not spec.levels and not levels.cells.raw.order:
        text = np.isin(levels.codes, [code for code, level in enumerate(levels.levels) if math.isnan(level.number)])
        cure = (
            f"List the levels from lowest to highest, as in `levels: [None, Mild, Severe]`. The column holds "
            f"{listed(levels.names)}. A code for a missing value goes in `missing_values`."
        )
        cure += " If 1.5 and 1.50 are one number, write them alike." * bool(levels.cells.dotted_labels)
        levels.cells.refuse(text, "is text, which has no order of its own", "are text, which has no order", cure)
    if len(order) > MAX_ORDINAL_LEVELS:
        raise levels.cells.error(
            f"{len(order):,} levels are past the limit of {MAX_ORDINAL_LEVELS} for an ordinal endpoint. "
            "Use `type: continuous`, or merge levels."
        )
    values = levels.values if order == levels.names else _ranks(levels, order)
    return Measured(_variable(spec, order), values, {"levels": tuple(order)})


def _categorical(spec: Measurement, levels: Levels) -> Measured:
    count = len(levels.levels)
    if count > min(MAX_CATEGORIES, max(10, (levels.codes >= 0).sum() / 2)):
        raise levels.cells.error(
            f"{count:,} categories ({listed(levels.names, 3)}) are too many to adjust for: at most {MAX_CATEGORIES}, "
            "and one for every two participants. If it is an identifier or a date, leave it out; otherwise group them."
        )
    values = _ranks(levels, spec.levels) if spec.levels else levels.values
    return Measured(_variable(spec, spec.levels or levels.names), values, {"type": spec.type})


def _ranks(levels: Levels, order: Sequence[str]) -> np.ndarray:
    """Each cell's position in `order`, which must hold every level of the column."""
    rank = np.full(len(levels.levels) + 1, np.nan)
    for position, label in enumerate(order):
        if (code := levels.find(label)) is not None:
            if not np.isnan(rank[code]):
                raise levels.cells.error(f"`levels` names {quoted(levels.names[code])} twice. Keep one.")
            rank[code] = position
    values = rank[levels.codes]
    unlisted = np.isnan(values) & (levels.codes >= 0)
    if unlisted.any():
        hint = suggestion(levels.names[levels.codes[unlisted.argmax()]], order)
        cure = f"{hint} Otherwise add it to `levels`, or to `missing_values`."
        levels.cells.refuse(unlisted, "is not among the spec's `levels`", "are not among the spec's `levels`", cure)
    return values


def is_cnsr_column(cells: Cells) -> bool:
    """ADaM's status: 0 for the event, and a positive number for each reason for censoring."""
    return "cnsr" in fold(cells.name)


def reversed_status_warnings(measured: Measured, cells: Cells) -> Iterator[CodedWarning]:
    """`measured` is 1 for the event, in a column whose name or levels may say that those were censored."""
    events, rest = (read_levels(cells.take(np.flatnonzero(measured.values == value)), (), ()) for value in (1, 0))
    said_so = [name for name in events.names if fold(name) in ("censored", "censor", "censoring")]
    is_named = any(level.label and fold(level.label) not in _YES for level in events.levels)  # as in 1 = Dead
    is_cnsr = is_cnsr_column(cells) and all(level.number > 0 or fold(level.name) in _YES for level in events.levels)
    is_flag = is_cnsr or (_CENSORING_NAME.search(in_words(cells.name)) and _has_a_no(rest) and not is_named)
    if said_so or (is_flag and events.names and not _has_a_no(events)):
        cure = f"write `event: {rest.names[0]}`" if len(rest.names) == 1 else "correct `event`"
        usual = "" if said_so else " In a censoring flag such as ADaM's CNSR, that marks a censored time."
        yield CodedWarning(
            "event_is_censoring",
            f"In column {quoted(cells.name)}, {listed(said_so or events.names)} counts as the event.{usual} Unless "
            f"censoring is the event that you mean, every result is wrong: {cure}.",
        )


def _has_a_no(levels: Levels) -> bool:
    return any(fold(alias) in _NO for level in levels.levels for alias in level.aliases)


def ignored_censoring_warnings(measured: Measured, status: Cells) -> Iterator[CodedWarning]:
    """`measured` is no time to an event, but `status`, in the same rows, is named like the status of one."""
    levels = read_levels(status, (), ())
    if len(levels.names) == 2 or (is_cnsr_column(status) and any(level.number > 0 for level in levels.levels)):
        event = "0" if is_cnsr_column(status) else "..."
        yield CodedWarning(
            "censoring_ignored",
            f"{quoted(measured.variable.name)} is analysed as {measured.variable.type}, but column "
            f"{quoted(status.name)} suggests that it is a time, censored for some. Those would count as events. If so, "
            f"write `type: time_to_event, status: {{column: {status.name}, event: {event}}}`.",
        )
