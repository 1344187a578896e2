"""An account of the values that the spec filled in or replaced."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from jointfx.io.cells.missing import has_value
from jointfx.io.table import Cells
from jointfx.results.analysis import Replaced


@dataclass(frozen=True, eq=False)
class Replacement:
    name: str  # of the endpoint or the column
    key: str  # of the spec, such as `blank`
    value: str | None  # what stands in their place; None for a missing value
    who: np.ndarray  # whether it touched each entry of the first file


def filled_rows(written: Cells, filled: Cells) -> np.ndarray:
    """Which of the cells `blank` has filled in."""
    return filled.raw.text != written.raw.text


def coded_rows(written: Cells, is_missing: np.ndarray) -> np.ndarray:
    """Which of the cells are missing only because `missing_values` lists them."""
    coded = is_missing.copy()
    coded[is_missing] = has_value(written.take(np.flatnonzero(is_missing)))
    return coded


def merged(replacements: Iterable[Replacement]) -> list[Replacement]:
    """A column that has several roles is counted once."""
    found: dict[tuple[str, str, str | None], Replacement] = {}
    for one in replacements:
        key = one.name, one.key, one.value
        found[key] = replace(one, who=one.who | found.get(key, one).who)
    return list(found.values())


def count_replaced(replacements: Iterable[Replacement], arm: np.ndarray, among: np.ndarray) -> tuple[Replaced, ...]:
    """`arm` is 0 for control, 1 for treated, and 2 for anyone else."""
    counts = []
    for one in replacements:
        control, treated, other = np.bincount(arm[one.who & among], minlength=3).tolist()
        if control + treated + other:
            counts.append(
                Replaced(what=one.name, key=one.key, value=one.value, treated=treated, control=control, other=other)
            )
    return tuple(counts)
