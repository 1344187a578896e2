"""The cells of an endpoint, covariate or auxiliary variable to its values."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.trial import Variable
from jointfx.core.wording import listed, quoted, suggestion
from jointfx.io.cells.levels import Levels, read_levels
from jointfx.io.cells.missing import undeclared_codes
from jointfx.io.cells.numbers import parse_days
from jointfx.io.cells.quantities import Quantities, read_quantities, transformed
from jointfx.io.cells.ranges import in_range, range_words
from jointfx.io.replacements import Replacement
from jointfx.io.table import Cells, follows_on, in_words
from jointfx.spec.base import MAX_ORDINAL_LEVELS
from jointfx.spec.columns import Endpoint, Measurement, Range, has_event, has_levels, is_ordered

MAX_CATEGORIES = 200

GROUP_NAME = re.compile(  # the end of a column's name, in words
    r"(^| )(study|trial|pooled|rand)?"
    r"(site|cent(er|re|ro|rum)|zentrum|ctr|clinic|hosp(ital)?|inv(estigator)?|inst(itution)?|country|region|school"
    r"|practice|ward|village|cluster|strat(um|a)?|race|ethnic(ity)?)"
    r"( ?(id|no|nr|num|number|n|code|cd|gr|grp|group|\d+))*$"
)


@dataclass(frozen=True, eq=False)
class Measured:
    variable: Variable
    values: np.ndarray  # one for each cell
    settled: dict[str, Any] = field(default_factory=dict)  # the spec's defaults that the data decided
    warnings: Sequence[CodedWarning] = ()
    quantities: Quantities | None = None  # the numbers behind the values
    # Of a time to an event:
    censored: np.ndarray | None = None
    status: Variable | None = None
    unit: str | None = None  # of a duration
    replaced: Sequence[Replacement] = ()


def measure(cells: Cells, spec: Measurement, missing_codes: Sequence[str]) -> Measured:
    event = spec.event if isinstance(spec, Endpoint) else None
    kind, is_guess = spec.type or _likely_type(cells, spec, missing_codes), spec.type is None
    spec = spec.model_copy(update={"type": kind})
    if not has_levels(kind) or isinstance(event, Range):
        quantities = read_quantities(cells, missing_codes, spec, is_guess)
        measured = _threshold(spec, quantities, event) if isinstance(event, Range) else _continuous(spec, quantities)
        warnings = [*undeclared_codes(str(spec.name), quantities.measured, cells), *measured.warnings]
        warnings += _probable_categories(spec, measured.values, cells) if is_guess else []
        return replace(measured, warnings=warnings, quantities=quantities, unit=quantities.unit)
    declared = (*spec.levels, *(event or ()), *filter(None, [spec.blank]))
    levels = read_levels(cells, declared, missing_codes)
    if has_event(kind):
        measured = _binary(spec, levels, event)
    else:
        measured = _ordinal(spec, levels) if is_ordered(kind) else _categorical(spec, levels)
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
