"""Words and numbers as people read them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeGuard

ABSENT = "-"

_BREAKS = re.compile("[\t\n\r\u2028\u2029]+")
# Control codes, direction overrides, lone surrogates, and the two code points that XML forbids.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """The text on one line, with anything that could steer a terminal or a viewer spelled out."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], _BREAKS.sub(" ", text))


def finite(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


@dataclass(frozen=True)
class Digits:
    """One way of rounding, for numbers that are read together."""

    decimals: int

    @classmethod
    def showing(cls, values: Iterable[float | None], significant: int = 3) -> "Digits":
        """Enough decimals to show the largest of `values` to so many significant digits."""
        largest = max((abs(value) for value in values if finite(value)), default=0) or 1
        return cls(significant - 1 - math.floor(math.log10(largest)))

    def __call__(self, value: float | None, apart_from: float | None = None) -> str:
        """A value that differs from `apart_from`, such as a limit from no effect, never rounds to it."""
        if value is None or math.isnan(value):
            return ABSENT
        decimals = self.decimals
        while value != apart_from and round(value, max(decimals, 0)) == apart_from and decimals < self.decimals + 4:
            decimals += 1
        if value and math.isfinite(value) and (abs(value) >= 1e9 or (decimals > 7 and abs(value) < 1e-3)):
            return f"{value:.{min(max(decimals + math.floor(math.log10(abs(value))), 2), 14)}e}"
        fixed = f"{value:.{max(decimals, 0) if value or decimals <= 7 else 0}f}"
        return fixed if float(fixed) or apart_from == 0 else fixed.removeprefix("-")

    def span(self, low: float | None, high: float | None, apart_from: float | None = None) -> str:
        limits = self(low, apart_from), self(high, apart_from)
        return ABSENT if limits == (ABSENT, ABSENT) else " to ".join("n/a" if x == ABSENT else x for x in limits)


def significant(value: float | None, digits: int = 3) -> str:
    return Digits.showing([value], digits)(value)


def count(value: float | None) -> str:
    return f"{value:,.0f}" if finite(value) and value < 1e9 else significant(value)


def time_text(time: float, digits: int = 4) -> str:
    """With no trailing zeros, and every digit before the point."""
    return f"{time:.{max(digits, len(f'{time:.0f}'))}g}"


def percent(share: float | None, decimals: int = 0) -> str:
    return f"{Digits(decimals)(100 * share)}%" if finite(share) else ABSENT


def p_value(value: float | None, level: float = 0.05) -> str:
    return "<0.001" if finite(value) and value < 0.001 else Digits(3)(value, apart_from=round(level, 10))


def p_is(value: float) -> str:
    shown = p_value(value)
    return f"p < {shown[1:]}" if shown.startswith("<") else f"p = {shown}"
