"""Which numbers are in a spec's range. Neither binary rounding nor a stand-in for <0.5 may decide that."""

import operator

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.wording import counted, quoted
from jointfx.io.cells.limits import ABOVE, BELOW
from jointfx.io.cells.numbers import number_text
from jointfx.io.cells.quantities import Quantities, within_limits
from jointfx.spec.columns import Measurement, Range

_BOUNDS = {  # the test, and the words for its opposite
    "above": (operator.gt, "at most"),
    "at_least": (operator.ge, "below"),
    "below": (operator.lt, "at least"),
    "at_most": (operator.le, "above"),
}
# As shares of the numbers' size. A difference of doubles keeps some 12 digits, and of singles some 6.
_DOUBLE_ROUNDING = 1e-11
_SINGLE_ROUNDING = 1e-6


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
