"""A column as numbers, with results such as <0.5 or BLQ, and which are in a spec's range. Anything else is refused.

Neither binary rounding nor a stand-in for <0.5 may decide what is in a range.
"""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.wording import counted, quoted
from jointfx.io.cells.missing import MissingCodes, spec_numbers
from jointfx.io.cells.numbers import number_text, parse_days
from jointfx.io.table import Cells, fold
from jointfx.spec.columns import Measurement, Range

_LIMIT = r"(the )?(\w+ ){0,2}(limit|range|detection|quantif\w+|quantit\w+|[lu]?lo[dq]|[lu]lq)"
_LARGEST = 1e100  # sums of squares and their products must stay finite
_AS_MISSING = "If it stands for a missing value, list it in `missing_values`."
_NO_RULE = "`where` cannot tell whether such a result is in its range. Select the rows by a column that says so."
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
# As shares of the numbers' size. A difference of doubles keeps some 12 digits, and of singles some 6.
_DOUBLE_ROUNDING = 1e-11
_SINGLE_ROUNDING = 1e-6


@dataclass(frozen=True)
class Side:
    sign: int
    word: str
    rule_key: str  # the spec's key for what stands for such a result, and the code of the warning that counts them
    limit_key: str  # the spec's key for the limit itself
    rules: str  # the choices, in a message
    texts: str  # a regular expression for how cells that say so begin


BELOW = Side(
    -1,
    "below",
    "below_limit",
    "lower_limit",
    "`below_limit: half` or `below_limit: limit`",
    rf"[<\u2264]|(below|under|less than) ({_LIMIT}|\d)|(bl{{1,2}}o?[dq]|bql|bdl|l?lo[dq]|tnd|nq)\b"
    r"|(target )?(not|non)[ -]?(detect|quantifi)|undetect|unquantifi",
)
ABOVE = Side(
    1,
    "above",
    "above_limit",
    "upper_limit",
    "`above_limit: limit`",
    rf"[>\u2265]|(above|over|greater than|more than) ({_LIMIT}|\d)|(au?lo?q|aql|adl|uloq|tntc)\b",
)
SIDES = (BELOW, ABOVE)


def side_of(text: str, spec: Measurement | None = None) -> int:
    """The sign of the side that a cell says its result is on; 0 if it says none."""
    for side in SIDES:
        if (limit := getattr(spec, side.limit_key, None)) and fold(text) in map(fold, limit.text):
            return side.sign
    return next((side.sign for side in SIDES if re.match(side.texts, fold(text))), 0)


_DATE = re.compile(
    rf"(\d{{4}}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d\d(\d\d)?|\d{{4}}-\d\d"
    rf"|(\d\d?\.?[-/ ]?)?{_MONTH}[-/ ]?(\d\d?,? )?\d\d(\d\d)?)([ t:]\d\d?:.*)?"
)


@dataclass(frozen=True, eq=False)
class Quantities:
    cells: Cells
    values: np.ndarray  # the limit itself for a result beyond one
    side: np.ndarray  # -1 below a limit, 1 above one, else 0
    unit: str | None = None  # of durations, which the cells gave with a unit of their own

    @property
    def measured(self) -> np.ndarray:
        return np.where(self.side, np.nan, self.values)


def read_quantities(
    cells: Cells, missing_codes: Sequence[str], spec: Measurement | None = None, may_be_categorical: bool = False
) -> Quantities:
    texts, parsed = cells.raw.text, cells.parse(cells.texts)
    codes = MissingCodes(cells, missing_codes)
    present = ~codes.among(texts, parsed.measured)
    values, side = np.where(present, parsed.values, np.nan), parsed.side * present
    cells.refuse(
        parsed.ambiguous & present,
        "could have a decimal mark or a thousands separator",
        "could have a decimal mark or a thousands separator",
        "Say which mark is the decimal one: `data: {path: ..., decimal: '.'}` or `decimal: ','`.",
    )
    words = np.flatnonzero(present & np.isnan(values))
    was_blank = np.isin(values, spec_numbers([spec.blank] if spec and spec.blank else []))
    if len(words) == (present & ~was_blank).sum() and (days := parse_days(texts[words].tolist())) is not None:
        values[words] = np.where(np.isin(days, codes.numbers), np.nan, days)
        return Quantities(cells, values, side, "days")
    sides = {text: side_of(text, spec) for text in set(texts[words].tolist())}
    side[words] = [sides[text] for text in texts[words].tolist()]
    for which in SIDES:
        unstated, limit = (side == which.sign) & np.isnan(values), getattr(spec, which.limit_key, None)
        if limit is None:
            cause = f"{which.word} a limit that the cell does not state"
            cure = f"State it, as in `{which.limit_key}: 5`, and say what stands for such a result: {which.rules}."
            cells.refuse(unstated, f"is {cause}", f"are {cause}", cure if spec else _NO_RULE)
        else:
            values[unstated] = limit.value
    if (text := present & np.isnan(values)).any():
        cure = _cure_for_text(texts[text.argmax()], parsed.mark, may_be_categorical)
        cells.refuse(text, "is not a number", "are not numbers", cure)
    cells.refuse(np.abs(values) > _LARGEST, "is infinite or too large", "are infinite or too large", _AS_MISSING)
    return Quantities(cells, values, side)


def within_limits(quantities: Quantities, spec: Measurement | None, rows: np.ndarray | bool = True) -> np.ndarray:
    """The values, with the spec's stand-in for each result beyond a limit among these rows."""
    values, refuse = quantities.values, quantities.cells.refuse
    for side in SIDES:
        beyond, rule = (quantities.side == side.sign) & rows, getattr(spec, side.rule_key, None)
        if rule is None:
            cure = f"For results {side.word} a detection limit, say what to use: {side.rules}."
            refuse(beyond, "is not a number", "are not numbers", cure if spec else _NO_RULE)
        elif rule == "half":
            cure = "Half of such a limit is not below it. Use `below_limit: limit`."
            refuse(beyond & (values <= 0), "has a limit that is not positive", "have limits of zero or less", cure)
            values = np.where(beyond, values / 2, values)
    return values


def _cure_for_text(text: str, mark: str | None, may_be_categorical: bool) -> str:
    if _DATE.fullmatch(fold(text)):
        return (
            "That is a date, and a number is needed. For a duration, such as the days from randomization to an event, "
            "subtract the starting date from it in a new column."
        )
    if text.strip().lstrip("+-").replace(",", "").replace(".", "").isdigit():
        return f"The column's decimal mark was taken to be '{mark}'. Write all numbers alike, or set `data.decimal`."
    if fold(text).replace(".", "") in ("nd", "neg", "negative", "trace"):
        return (
            f"If it is a result below a limit, write `lower_limit: {{value: ..., text: {quoted(text)}}}`. {_AS_MISSING}"
        )
    categories = " If the column holds categories, write {column: ..., type: categorical}." * may_be_categorical
    return f"Correct it in the file. {_AS_MISSING}{categories}"


def transformed(quantities: Quantities, spec: Measurement) -> np.ndarray:
    values, refuse, transform = within_limits(quantities, spec), quantities.cells.refuse, spec.transform
    if transform == "log":
        refuse(values < 0, "is negative and has no log", "are negative and have no log", _AS_MISSING)
        refuse(values == 0, "is zero and has no log", "are zero and have no log", "Use `transform: log1p`.")
    elif transform == "log1p":
        refuse(values <= -1, "is -1 or less and has no log1p", "are -1 or less and have no log1p", _AS_MISSING)
    elif transform == "sqrt":
        refuse(values < 0, "is negative and has no square root", "are negative and have no square root", _AS_MISSING)
    return getattr(np, transform)(values) if transform else values


_BOUNDS = {  # the test, and the words for its opposite
    "above": (operator.gt, "at most"),
    "at_least": (operator.ge, "below"),
    "below": (operator.lt, "at least"),
    "at_most": (operator.le, "above"),
}


def in_range(
    quantities: Quantities, wanted: Range, spec: Measurement | None = None
) -> tuple[np.ndarray, list[CodedWarning]]:
    bounds = wanted.model_dump(exclude_none=True)
    beyond = _just_beyond(quantities)
    low, high = min(bounds.values()), max(bounds.values())
    below = (quantities.side == BELOW.sign) & _alike(wanted, beyond, np.minimum(beyond, low) - 1) & (beyond <= low)
    above = (quantities.side == ABOVE.sign) & _alike(wanted, beyond, np.maximum(beyond, high) + 1) & (beyond >= high)
    values = np.where(below | above, beyond, within_limits(quantities, spec, ~(below | above)))
    warnings = []
    for bound in dict.fromkeys(bounds.values()):
        values, doubts = _at_bound(quantities, values, bound, wanted)
        warnings += doubts
    return contains(wanted, values), warnings


def contains(wanted: Range, values: np.ndarray) -> np.ndarray:
    bounds = wanted.model_dump(exclude_none=True)
    return np.logical_and.reduce([_BOUNDS[key][0](values, bound) for key, bound in bounds.items()])


def _alike(wanted: Range, these: np.ndarray, those: np.ndarray) -> np.ndarray:
    return contains(wanted, these) == contains(wanted, those)


def _just_beyond(quantities: Quantities) -> np.ndarray:
    """For a result beyond a limit, the nearest number that it can be."""
    values, side = quantities.values.copy(), quantities.side
    strict = [row for row in np.flatnonzero(side) if not set(quantities.cells.raw.text[row]) & set("=\u2264\u2265")]
    values[strict] = np.nextafter(values[strict], side[strict] * np.inf)
    return values


def _at_bound(
    quantities: Quantities, values: np.ndarray, bound: float, wanted: Range
) -> tuple[np.ndarray, list[CodedWarning]]:
    """Put on the bound the values that rounding has moved off it, and warn where that matters."""
    measured = ~np.isnan(values) & (quantities.side == 0)
    if not measured.any():
        return values, []
    size, distance = abs(bound) or np.median(np.abs(values[measured])), np.abs(values - bound)
    matters = measured & (values != np.round(values)) & ~_alike(wanted, values, np.full(1, bound))
    with np.errstate(over="ignore"):
        was_single = np.abs(values - float(np.float32(bound))) <= 1e-14 * size
    moved = matters & ((distance <= _DOUBLE_ROUNDING * size) | was_single)
    doubtful = matters & ~moved & (distance <= _SINGLE_ROUNDING * size)
    warnings = [
        CodedWarning(
            "rounding_at_bound",
            f"Column {quoted(quantities.cells.name)} has {counted(int(rows.sum()), 'value')} within rounding error of "
            f"the bound {number_text(bound)}, the first {quantities.cells.show(int(rows.argmax()))}. {treatment}",
        )
        for rows, treatment in [
            (moved, f"Each was taken as exactly {number_text(bound)}."),
            (doubtful, "Each was compared as it stands. If the bound itself is meant, round the column."),
        ]
        if rows.any()
    ]
    return np.where(moved, bound, values), warnings


def range_words(wanted: Range) -> tuple[str, str]:
    """What to call the numbers outside a range, and those in it."""
    bounds = {key: number_text(bound) for key, bound in wanted.model_dump(exclude_none=True).items()}
    outside = " or ".join(f"{_BOUNDS[key][1]} {bound}" for key, bound in bounds.items())
    return outside, " and ".join(f"{key.replace('_', ' ')} {bound}" for key, bound in bounds.items())
