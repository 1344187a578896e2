"""Text to numbers, in whichever notation a column was written.

A column is searched as one string with a value on each line, which keeps a million values quick.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

_BLOCK_CHARACTERS = 1 << 16
_SWAP_MARKS = str.maketrans(",.", ".,")
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\t\r", " ")
    | dict.fromkeys("\0\u200b\u200e\u200f\ufeff", "")
    | dict.fromkeys("\u2264\uff1c", "<")
    | dict.fromkeys("\u2265\uff1e", ">")
    | {"\u2019": "'", "\uff0e": ".", "_": "?"}  # Python's float() would accept 1_000
)
_SAS_ZERO = re.compile(r"5[.,]39\d*[eE]-0?79\b")  # an IBM floating point zero, as some converters decode it
_LIMIT = re.compile(r"[<>]=? *")
_SPACED = r"[1-9]\d{0,2}(?:[ ']\d{3})+(?:\.\d*)?"
_GROUPED = r"[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"
_EITHER_WAY = r"[1-9]\d{0,2}[.,]\d{3}"
_DURATION = re.compile(r"(?:(-?\d+(?:\.\d+)?) days?)?(?:,? ?\+?(\d+):(\d\d):(\d\d(?:\.\d+)?))?")


def _line(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"^ *(?:[<>]=? *)?[+-]?(?:{pattern}) *$", re.MULTILINE)


_AMBIGUOUS = _line(_EITHER_WAY)
_HUNDREDS = _line(r"\d{3}")
_HAS_SPACES = _line(_SPACED)
_HAS_COMMAS = _line(_GROUPED)
_PROVES_GROUPING = _line(rf"(?!{_EITHER_WAY} *$){_GROUPED}")
_PROVES_POINT = _line(rf"(?!{_EITHER_WAY} *$)(?:[\d ']*\.\d+(?:[eE][+-]?\d+)?|{_GROUPED})")


@dataclass(frozen=True)
class Notation:
    """What is known about a file's decimal mark before a column is looked at."""

    declared: str | None = None
    seen: frozenset[str] = frozenset()  # the marks that some number in the file proves
    delimiter: str = ","


@dataclass(frozen=True)
class Parsed:
    values: np.ndarray  # NaN where the text is not a number; the limit itself for "<0.5"
    side: np.ndarray  # -1 for "<0.5", 1 for ">10", else 0
    ambiguous: np.ndarray  # could be either 1,234 or 1.234; NaN in `values`
    mark: str | None

    @property
    def measured(self) -> np.ndarray:
        """The values, without those beyond a limit."""
        return np.where(self.side, np.nan, self.values)


def marks_in(texts: list[str]) -> frozenset[str]:
    return _proven_marks(_joined(texts))


def parse_numbers(texts: list[str], notation: Notation) -> Parsed:
    count, lines = len(texts), _joined(texts)
    mark = notation.declared or _decimal_mark(lines, notation)
    if mark == ",":
        lines = lines.translate(_SWAP_MARKS)
    grouped = "," in lines and bool(notation.declared or _PROVES_GROUPING.search(lines))
    values, side, ambiguous = np.empty(count), np.zeros(count, np.int8), np.zeros(count, bool)

    @lru_cache(1024)
    def second_look(text: str) -> tuple[float, int, bool]:
        if _AMBIGUOUS.match(text) and (mark is None or ("," in text and not grouped)):
            return math.nan, 0, True
        if _HAS_SPACES.match(text) or (grouped and _HAS_COMMAS.match(text)):
            text = re.sub("[ ',]", "", text)
        limit = _LIMIT.match(text := text.strip())
        number = _float(text[limit.end() :] if limit else text)
        return number, 0 if not limit or math.isnan(number) else -1 if text[0] == "<" else 1, False

    for start, block in _blocks(lines) if count else ():
        part = values[start : start + len(block)]
        part[:] = list(map(_float, block)) if mark else math.nan
        for index in np.flatnonzero(np.isnan(part)).tolist():
            part[index], side[start + index], ambiguous[start + index] = second_look(block[index])
    return Parsed(values + 0.0, side, ambiguous, mark)  # adding zero turns -0.0 into 0.0


def parse_days(texts: list[str]) -> np.ndarray | None:
    """Durations as pandas, Python and R write them ("34 days 12:00:00"), in days. None unless all are such."""
    if not any("day" in text for text in texts):  # 12:00:00 alone may be a time of day
        return None
    days = np.empty(len(texts))
    for index, text in enumerate(texts):
        if not (parts := _DURATION.fullmatch(text.strip())):
            return None
        whole, hours, minutes, seconds = map(float, parts.groups("0"))
        days[index] = whole + (3600 * hours + 60 * minutes + seconds) / 86_400
    return days


def number_text(number: float) -> str:
    return f"{number:.15g}"


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _blocks(lines: str) -> Iterator[tuple[int, list[str]]]:
    """The lines a few at a time, and the index of the first."""
    index = start = 0
    while start <= len(lines):
        end = lines.find("\n", start + _BLOCK_CHARACTERS) % (len(lines) + 1)  # -1, none, becomes the end
        block = lines[start:end].split("\n")
        yield index, block
        index, start = index + len(block), end + 1


def _joined(texts: list[str]) -> str:
    lines = "\n".join(texts)
    if lines.count("\n") >= len(texts):
        lines = "\n".join(text.replace("\n", " ") for text in texts)
    lines = lines.translate(_TYPOGRAPHY)
    return _SAS_ZERO.sub("0", lines) if "-79" in lines or "-079" in lines else lines


def _proven_marks(lines: str) -> frozenset[str]:
    if "," not in lines and "." not in lines:
        return frozenset()
    readings = {".": lines, ",": lines.translate(_SWAP_MARKS)} if "," in lines else {".": lines}
    return frozenset(mark for mark, text in readings.items() if _PROVES_POINT.search(text))


def _decimal_mark(lines: str, notation: Notation) -> str | None:
    """The column's own evidence comes first, then the file's. None if neither settles it."""
    marks = _proven_marks(lines)
    if len(marks) == 2:  # the rarer notation is then refused as text
        commas = len(_PROVES_POINT.findall(lines.translate(_SWAP_MARKS)))
        return "," if commas > len(_PROVES_POINT.findall(lines)) else "."
    if marks:
        return min(marks)
    if ("," not in lines and "." not in lines) or not _AMBIGUOUS.search(lines):
        return "."
    if notation.seen:
        return min(notation.seen) if len(notation.seen) == 1 else None
    # Semicolons come from places that write 1.234 for a thousand and more; so does 850 beside 1.234.
    return "." if notation.delimiter == "," or (notation.delimiter != ";" and not _HUNDREDS.search(lines)) else None
