"""Which cells are missing values, and which numbers look like undeclared codes for them."""

import math
import string
from collections.abc import Iterable, Sequence

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.wording import counted, quoted
from jointfx.io.cells.numbers import Notation, number_text, parse_numbers
from jointfx.io.table import Cells, fold

MISSING_TEXTS = frozenset(
    ["", "na", "n/a", "nan", "#n/a", "null", "<na>", ".", "._", *(f".{letter}" for letter in string.ascii_lowercase)]
)

_REPEATED_DIGITS = [int(digit * length) for digit in "6789" for length in range(2, 8)]
_STEMS = [*_REPEATED_DIGITS, 97, 98, 997, 998, 9997, 9998, 99.9, 999.9]
_LARGE_CODES = np.array([sign * stem for stem in _STEMS for sign in (1, -1)], float)
_SMALL_CODES = np.array([-9, -8, -7, -1, 9], float)


class MissingCodes:
    """The usual spellings of a missing value, and the spec's codes for one column (which may be value labels)."""

    def __init__(self, cells: Cells, codes: Sequence[str]) -> None:
        declared = {fold(code) for code in codes}
        labelled = [code for code, label in cells.raw.value_labels.items() if fold(label) in declared]
        self.texts = MISSING_TEXTS | declared | {fold(code) for code in labelled}
        self.numbers = [number for number in spec_numbers([*codes, *labelled]) if not math.isnan(number)]

    def among(self, texts: list[str] | np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Which of `texts`, which parse to `numbers`, are missing."""
        missing, words = np.isin(numbers, self.numbers), np.flatnonzero(~np.isfinite(numbers)).tolist()
        known = {text: fold(text) in self.texts for text in {texts[index] for index in words}}
        missing[words] = [known[texts[index]] for index in words]
        return missing


def spec_numbers(labels: Iterable[str]) -> list[float]:
    """Each label's value, or NaN."""
    parsed = [parse_numbers([label], Notation()) for label in labels]
    return [math.nan if one.below_limit[0] else float(one.values[0]) for one in parsed]


def undeclared_codes(name: str, values: np.ndarray) -> list[CodedWarning]:
    """Warn of -99, 999 and their kin far outside the range of a column's other values."""
    values = values[~np.isnan(values)]
    ordinary = values[~np.isin(values, _LARGE_CODES)]
    codes = np.unique(values[np.isin(values, np.concatenate([_LARGE_CODES, _SMALL_CODES]))])
    warnings = []
    for code in codes:
        rest = ordinary[ordinary != code]
        if len(rest) < 5:
            continue
        low, high = rest.min(), rest.max()
        only_negative = code < 0 <= low and (code < -1 or len(np.unique(rest)) > 2)
        if only_negative or (max(code - high, low - code) >= high - low > 0 and code != -1):
            shown = number_text(code)
            message = (
                f"Column {quoted(name)} has {counted(int((values == code).sum()), 'value')} of {shown}, far from the "
                f"rest ({low:.6g} to {high:.6g}). If that is a code for missing, add `missing_values: [{shown}]`."
            )
            warnings.append(CodedWarning("probable_missing_code", message))
    return warnings
