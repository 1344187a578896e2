"""Empty cells that stand for a value, as in a flag that is Y or blank."""

import numpy as np

from jointfx.io.cells.missing import MISSING_TEXTS
from jointfx.io.table import TEXT, Cells, factorize, fold

_WRITTEN_FOR_EMPTY = {"na", "nan", "null", "<na>", ".", "\\n"}  # by R, pandas, SAS and databases
_LONGEST_MISSING_TEXT = max(map(len, MISSING_TEXTS))


def filled(cells: Cells, value: str, person: np.ndarray) -> Cells:
    """With `value` in the empty cells of each `person` who has nothing in any of these cells."""
    texts, text_of_cell = factorize(cells.texts)
    words = [fold(text) for text in texts]
    labelled = (code for code, label in cells.raw.value_labels.items() if fold(label) == fold(value))
    value = next(labelled, value)
    if "." in value and not np.isnan((parsed := cells.parse(texts)).values).all():
        value = value.replace(".", parsed.mark or ".")
    # Where no cell is empty and none holds the value, the file's writer has put its own mark in the empty ones.
    marks = {""} if "" in words or fold(value) in words else _WRITTEN_FOR_EMPTY
    empty = np.array([word in marks for word in words], bool)[text_of_cell]
    empty &= ~np.isin(person, person[~empty])
    return cells.holding(np.where(empty, np.array(value, TEXT), cells.raw.text))


def has_value(cells: Cells) -> np.ndarray:
    """Which cells hold something other than the usual marks for a missing value."""
    text = np.strings.strip(cells.raw.text)
    present = np.strings.str_len(text) > _LONGEST_MISSING_TEXT
    texts, text_of_cell = factorize(text[~present].tolist())
    present[~present] = np.array([fold(one) not in MISSING_TEXTS for one in texts], bool)[text_of_cell]
    return present
