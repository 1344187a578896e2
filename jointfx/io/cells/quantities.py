"""A column as numbers. Whatever is neither a number nor a missing value is refused."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jointfx.io.cells.missing import MissingCodes
from jointfx.io.cells.numbers import number_text
from jointfx.io.table import Cells
from jointfx.spec.columns import Range

_LARGEST = 1e100  # sums of squares and their products must stay finite
_BOUNDS = {  # the test, and the words for its opposite
    "above": (operator.gt, "at most"),
    "at_least": (operator.ge, "below"),
    "below": (operator.lt, "at least"),
    "at_most": (operator.le, "above"),
}
_AS_MISSING = "If it stands for a missing value, list it in `missing_values`."


@dataclass(frozen=True, eq=False)
class Quantities:
    cells: Cells
    values: np.ndarray
    below_limit: np.ndarray


def read_quantities(
    cells: Cells, missing_codes: Sequence[str], below_limit: str | None = None, may_be_categorical: bool = False
) -> Quantities:
    texts, parsed = cells.raw.text, cells.parse(cells.texts)
    present = ~MissingCodes(cells, missing_codes).among(texts, np.where(parsed.below_limit, np.nan, parsed.values))
    values, censored = np.where(present, parsed.values, np.nan), parsed.below_limit & present
    cells.refuse(
        parsed.ambiguous & present,
        "could have a decimal mark or a thousands separator",
        "could have a decimal mark or a thousands separator",
        "Say which mark is the decimal one: `data: {path: ..., decimal: '.'}` or `decimal: ','`.",
    )
    text = present & np.isnan(values)
    if text.any():
        cure = _cure_for_text(texts[text.argmax()], parsed.mark, may_be_categorical)
        cells.refuse(text, "is not a number", "are not numbers", cure)
    if below_limit is None:
        cure = "For results below a detection limit, say what to use: `below_limit: half` or `below_limit: limit`."
        cells.refuse(censored, "is not a number", "are not numbers", cure)
    cells.refuse(np.abs(values) > _LARGEST, "is infinite or too large", "are infinite or too large", _AS_MISSING)
    if below_limit == "half":
        cure = "Half of such a limit is not below it. Use `below_limit: limit`."
        cells.refuse(censored & (values <= 0), "has a limit that is not positive", "have limits of zero or less", cure)
        values[censored] /= 2
    return Quantities(cells, values, censored)


def _cure_for_text(text: str, mark: str | None, may_be_categorical: bool) -> str:
    if text.strip().lstrip("+-").replace(",", "").replace(".", "").isdigit():
        return f"The column's decimal mark was taken to be '{mark}'. Write all numbers alike, or set `data.decimal`."
    categories = " If the column holds categories, write {column: ..., type: categorical}." * may_be_categorical
    return f"Correct it in the file. {_AS_MISSING}{categories}"


def transformed(quantities: Quantities, transform: str | None) -> np.ndarray:
    values, refuse = quantities.values, quantities.cells.refuse
    if transform == "log":
        refuse(values < 0, "is negative and has no log", "are negative and have no log", _AS_MISSING)
        refuse(values == 0, "is zero and has no log", "are zero and have no log", "Use `transform: log1p`.")
    elif transform == "log1p":
        refuse(values <= -1, "is -1 or less and has no log1p", "are -1 or less and have no log1p", _AS_MISSING)
    elif transform == "sqrt":
        refuse(values < 0, "is negative and has no square root", "are negative and have no square root", _AS_MISSING)
    return getattr(np, transform)(values) if transform else values


def in_range(values: np.ndarray, wanted: Range) -> np.ndarray:
    bounds = wanted.model_dump(exclude_none=True)
    return np.logical_and.reduce([_BOUNDS[key][0](values, bound) for key, bound in bounds.items()])


def range_words(wanted: Range) -> tuple[str, str]:
    """What to call the numbers outside a range, and those in it."""
    bounds = {key: number_text(bound) for key, bound in wanted.model_dump(exclude_none=True).items()}
    outside = " or ".join(f"{_BOUNDS[key][1]} {bound}" for key, bound in bounds.items())
    return outside, " and ".join(f"{key.replace('_', ' ')} {bound}" for key, bound in bounds.items())
