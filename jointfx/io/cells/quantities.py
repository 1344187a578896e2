"""A column as numbers. Whatever is neither a number nor a missing value is refused."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jointfx.core.wording import quoted
from jointfx.io.cells.limits import SIDES, side_of
from jointfx.io.cells.missing import MissingCodes, spec_numbers
from jointfx.io.cells.numbers import parse_days
from jointfx.io.table import Cells, fold
from jointfx.spec.columns import Measurement

_LARGEST = 1e100  # sums of squares and their products must stay finite
_AS_MISSING = "If it stands for a missing value, list it in `missing_values`."
_NO_RULE = "`where` cannot tell whether such a result is in its range. Select the rows by a column that says so."
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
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
