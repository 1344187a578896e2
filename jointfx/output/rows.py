"""Arranging rows of estimates, and rounding them alike wherever they are shown."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Protocol, TypeVar

from jointfx.core.estimands import ESTIMANDS
from jointfx.output import names
from jointfx.output.text import ABSENT, Digits, finite
from jointfx.results.analysis import Estimate


class _OfEstimator(Protocol):
    @property
    def estimator(self) -> str: ...


Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)
Row = TypeVar("Row", bound=_OfEstimator)


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def by_estimator(rows: Sequence[Row]) -> list[Row]:
    order = names.in_order(row.estimator for row in rows)
    return sorted(rows, key=lambda row: order.index(row.estimator))


def effect_digits(rows: Sequence[Estimate]) -> Digits:
    """For the estimates and limits of one estimand: as many decimals as their precision supports."""
    if names.is_ratio(rows[0].estimand):
        smallest = min((row.estimate for row in rows if finite(row.estimate) and row.estimate > 0), default=1)
        return Digits(min(max(Digits.showing([smallest], 2).decimals, 2), 4))
    errors = [row.std_error for row in rows if finite(row.std_error) and row.std_error > 0]
    if not errors:
        return Digits.showing(row.estimate for row in rows)
    return error_digits(min(errors))


def error_digits(error: float) -> Digits:
    """Two significant digits of a standard error; three if it starts with 1 or 2, except for 0.01 to 0.03 (risks)."""
    return Digits(3) if 0.01 <= error < 0.03 else Digits.showing([error / 3], 2)


def with_interval(row: Estimate, digits: Digits) -> str:
    span = digits.span(row.conf_low, row.conf_high, ESTIMANDS[row.estimand].no_effect)
    return ABSENT if row.estimate is None else f"{digits(row.estimate)} ({'no interval' if span == ABSENT else span})"
