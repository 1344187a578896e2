"""Which cells are missing values, which empty ones stand for a value, and which values look like codes for missing."""

import math
import re
import string
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product, takewhile

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.wording import counted, in_prose, listed, quoted
from jointfx.io.cells.numbers import Notation, number_text, parse_numbers
from jointfx.io.table import TEXT, Cells, factorize, fold

_CODE_FAMILY = re.compile(r"-?(9+\d|8{2,}\d?|7{2,}\d?|6{2,}|9+\.9)|-[1-9]|[6-9]")  # a code, or a neighbour of one
# The "null flavors" of HL7, which REDCap offers as missing data codes, and their kin.
_TOKENS = frozenset("ni unk nask asku nav navu msk inv np nd nk ne nr dk n.a. n.d. n/d n/k n.k. #na".split())  # noqa: SIM905
_PHRASE = re.compile(
    r"(-?\d+\W+)?"
    r"(not[ _-]?(done|known|recorded|reported|assessed|assessable|evaluable|evaluated|applicable|available|asked"
    r"|answered|collected|measured|performed|tested|stated|specified|obtained|determined|documented|provided)"
    r"|unknown|missing( data| value)?|(system|user)[ -]missing|no (answer|information|data|result)|unavailable"
    r"|unevaluable|non-?evaluable|inapplicable|refused( to answer)?|refusal|declined( to (answer|say))?|masked|invalid"
    r"|(do not|don.?t|does not|doesn.?t) know|prefers? not to (say|answer)|asked but unknown|measurement failed"
    r"|temporarily unavailable|skipped|lost to follow.?up|unable to (assess|test|answer)|untestable"
    r"|unbekannt|fehlend|keine angabe|inconnue?|manquante?|desconocid[oa]|onbekend|n/?a)"
    r"(\s*[(/,:;-].*| or .*)?"
    r"|##user_missing.*|#[\w/]+[!?]|[-?*\u2013\u2014]+|\\n"
)
_WRITTEN_FOR_EMPTY = {"na", "nan", "null", "<na>", ".", "\\n"}  # by R, pandas, SAS and databases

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
    return [float(parse_numbers([label], Notation()).measured[0]) for label in labels]


def says_missing(text: str) -> bool:
    """Whether a level or a value label says that there is no measurement."""
    return fold(text) in _TOKENS or bool(_PHRASE.fullmatch(fold(text)))


def undeclared_texts(name: str, counts: Mapping[str, int], levels: Sequence[str]) -> list[CodedWarning]:
    """Warn of UNK, "Not done" and their kin among the levels that are counted."""
    all_initials = len(levels) > 2 and all(len(level) == 2 and level.isalpha() and level != "No" for level in levels)
    signs = sum(not level.strip("+-") for level in levels) > 1  # then - is a result, as + is
    texts = [text for text in counts if says_missing(text) and not all_initials and not (signs and text == "-")]
    if not texts:
        return []
    message = (
        f"Column {quoted(name)} has {counted(sum(counts[text] for text in texts), 'value')} of {listed(texts)}, "
        "analysed as a level like any other. If that means missing, add it to `missing_values`; if not, list every "
        "level in `levels`."
    )
    return [CodedWarning("probable_missing_code", message)]


def undeclared_codes(name: str, values: np.ndarray, cells: Cells) -> list[CodedWarning]:
    """Warn of -99, 999 and their kin far outside the range of a column's other values, and of codes labelled so."""
    values = values[~np.isnan(values)]
    labelled = {code: label for code, label in _labelled_missing(cells).items() if code in values}
    rest = values[~np.isin(values, list(labelled))]
    run = _run_of_codes(rest)
    found = [(run, rest[~np.isin(rest, run)])] if len(run) > 1 else []
    found += _single_codes(found[0][1] if found else rest)
    causes = [(codes, f"far from the rest ({rest.min():.6g} to {rest.max():.6g})") for codes, rest in found]
    causes += [(list(labelled), f"labelled {listed(list(labelled.values()))}")] * bool(labelled)
    warnings = []
    for codes, cause in causes:
        shown, count = [number_text(code) for code in codes], int(np.isin(values, codes).sum())
        message = (
            f"Column {quoted(name)} has {counted(count, 'value')} of {in_prose(shown)}, {cause}. If "
            f"{'those are codes' if len(codes) > 1 else 'that is a code'} for missing, add "
            f"`missing_values: [{', '.join(shown)}]`."
        )
        warnings.append(CodedWarning("probable_missing_code", message))
    return warnings


def _labelled_missing(cells: Cells) -> dict[float, str]:
    """Not a "don't know" in the middle of a scale, which is a point on it."""
    labels = dict(zip(spec_numbers(cells.raw.value_labels), cells.raw.value_labels.values(), strict=True))
    scale = {code for code, label in labels.items() if not says_missing(label)}
    return {code: label for code, label in labels.items() if code not in scale and not {code - 1, code + 1} <= scale}


def _single_codes(values: np.ndarray) -> Iterator[tuple[list[float], np.ndarray]]:
    """Each code that stands apart, and the values that it stands apart from."""
    ordinary = values[~np.isin(values, _LARGE_CODES)]
    for code in np.unique(values[np.isin(values, np.concatenate([_LARGE_CODES, _SMALL_CODES]))]):
        rest = ordinary[ordinary != code]
        if len(rest) < 5:
            continue
        low, high = rest.min(), rest.max()
        only_negative = code < 0 <= low and (code < -1 or len(np.unique(rest)) > 2)
        if only_negative or (max(code - high, low - code) >= high - low > 0 and code != -1):
            yield [code], rest


def _run_of_codes(values: np.ndarray) -> list[float]:
    """The most codes at the two ends of a column that stand apart together. Each would hide the others."""
    distinct, counts = np.unique(values, return_counts=True)
    lowest, highest = (sum(1 for _ in takewhile(_may_be_code, end)) for end in (distinct, distinct[::-1]))
    for below, above in sorted(product(range(lowest + 1), range(highest + 1)), key=sum, reverse=True):
        end = max(len(distinct) - above, 0)
        rest = distinct[below:end]
        if len(rest) < 2 or counts[below:end].sum() < max(5, len(values) / 2):
            continue
        low, high = distinct[:below][::-1], distinct[end:]  # each from the nearest to the farthest
        if (_stand_apart(low, rest) or _only_negatives(low, rest)) and _stand_apart(high, rest):
            return [*low[::-1], *high]
    return []


def _may_be_code(value: float) -> bool:
    return bool(_CODE_FAMILY.fullmatch(number_text(value)))


def _stand_apart(codes: np.ndarray, rest: np.ndarray) -> bool:
    if not len(codes):
        return True
    distances, width = np.maximum(codes - rest[-1], rest[0] - codes), rest[-1] - rest[0]
    neighbours = abs(codes[0]) > 9 or (np.abs(np.diff(codes)) == 1).all()
    is_usual = np.isin(codes, [*_LARGE_CODES, *_SMALL_CODES]).any() or abs(codes[-1]) > 90
    return bool(is_usual and distances[-1] >= width and distances[0] >= max(width / 2 if neighbours else width, 2))


def _only_negatives(codes: np.ndarray, rest: np.ndarray) -> bool:
    """Negative codes below values that are never negative, and not the tail of a change from baseline."""
    if not codes[0] < 0 <= rest[0]:
        return False
    leap = np.abs(np.diff([rest[0], *codes[:2]])).max()
    return bool(leap >= 4 or (len(rest) >= 20 and (rest != np.round(rest)).mean() > 0.5))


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
