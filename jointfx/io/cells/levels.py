"""A column as levels, and the spec's labels matched to them."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jointfx.core.errors import CodedWarning, InputError
from jointfx.core.wording import listed, quoted, suggestion
from jointfx.io.cells.missing import MissingCodes, spec_numbers, undeclared_codes, undeclared_texts
from jointfx.io.cells.numbers import number_text
from jointfx.io.cells.value_labels import NUMBERS_MEAN
from jointfx.io.table import DOTTED, Cells, factorize, follows_on, tidy

Key = tuple[str, str | float]

_ANSWERS = {"0": 0, "1": 1, "false": 0, "true": 1, "no": 0, "yes": 1}
_KEEPS_ITS_DIGITS = re.compile(r"0\d+|\d{16,}|\d+[eE]\d{2,}")  # codes such as 010, 1E23, and what a float would round
_SHORTEST_WORD = 3  # in shorter codes, case can carry meaning: AA, Aa, aa


@dataclass(frozen=True)
class Level:
    spellings: tuple[str, ...]  # they differ only in case
    number: float  # NaN for text
    label: str | None = None  # the file's value label

    @property
    def name(self) -> str:
        return self.label or self.spellings[0]

    @property
    def aliases(self) -> tuple[str, ...]:
        return (*self.spellings, self.label) if self.label else self.spellings


@dataclass(frozen=True, eq=False)
class Levels:
    """Numbers come first, in order, then text in alphabetical order."""

    cells: Cells
    levels: tuple[Level, ...]
    codes: np.ndarray  # each cell's level; -1 if it is missing

    @cached_property
    def names(self) -> list[str]:
        return [level.name for level in self.levels]

    @property
    def values(self) -> np.ndarray:
        return np.where(self.codes < 0, np.nan, self.codes)

    @cached_property
    def _codes_by_key(self) -> dict[Key, list[int]]:
        codes = defaultdict(list)
        for code, level in enumerate(self.levels):
            for key in {key for alias in level.aliases for key in _keys(alias, level.number)}:
                codes[key].append(code)
        return codes

    def find(self, label: str) -> int | None:
        """The level that a label in the spec means: as spelt, else in any case, else by value."""
        [number] = _as_labels([label], np.array(spec_numbers([label])), self.cells)
        keys = [("spelling", tidy(label)), *_keys(_spelling(label, number), number)]
        found = next((self._codes_by_key[key] for key in keys if key in self._codes_by_key), [])
        if len(found) > 1:
            rivals = listed([" = ".join(self.levels[code].aliases) for code in found])
            labelled = any(self.levels[code].label for code in found)
            cure = NUMBERS_MEAN if labelled else "Name one of them exactly."
            raise self.cells.error(f"{quoted(label)} could be any of {rivals}. {cure}")
        return found[0] if found else None

    def require(self, label: str) -> None:
        """Refuse a label that is neither in the column nor among the levels that its format declares."""
        known = [*self.cells.raw.value_labels.values(), *self.cells.raw.order]
        if self.find(label) is None and tidy(label).casefold() not in {tidy(name).casefold() for name in known}:
            where = f"{self.cells.table.source}, column {quoted(self.cells.name)}"
            raise InputError(f"{where} has no level {quoted(label)}. {suggestion(label, self.names)}")

    def matching(self, labels: Sequence[str]) -> np.ndarray:
        """Which cells hold any of the labels. An empty label stands for a missing value."""
        found = [self.find(label) if tidy(label) else -1 for label in labels]
        return np.isin(self.codes, [index for index in found if index is not None])

    def refuse_near_misses(self, labels: Sequence[str]) -> None:
        """Where all unnamed levels count as "the rest", none may differ from a named one only in case."""
        named = {tidy(label).casefold() for label in labels}
        near = [index for index, level in enumerate(self.levels) if level.name.casefold() in named]
        cause = "from a level in the spec only in case"
        cure = "Spell the level in one way throughout the file, or give the other one a name of its own."
        self.cells.refuse(
            np.isin(self.codes, near) & ~self.matching(labels), f"differs {cause}", f"differ {cause}", cure
        )

    def no_and_yes(self) -> tuple[str, str] | None:
        """The column's words for no and yes, if it is plainly 0/1, true/false or yes/no."""
        answers = [{_ANSWERS.get(alias.casefold()) for alias in level.aliases} - {None} for level in self.levels]
        if answers not in ([{0}], [{1}], [{0}, {1}], [{1}, {0}]):
            return None
        words = {answer.pop(): level.name for answer, level in zip(answers, self.levels, strict=True)}
        return words.get(0, "no"), words.get(1, "yes")

    def probable_missing(self, name: str, declared: Sequence[str] = ()) -> list[CodedWarning]:
        """Levels that look like a code or a word for a missing value, unless the spec has `declared` them."""
        named = {self.find(label) for label in declared}
        others = [code for code in range(len(self.levels)) if code not in named]
        numbers = np.array([*(level.number for level in self.levels), math.nan])[self.codes]
        counts = np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]
        words = {self.names[code]: int(counts[code]) for code in others if math.isnan(self.levels[code].number)}
        return [*undeclared_codes(name, numbers, self.cells), *undeclared_texts(name, words, self.names)]

    def warnings(self) -> list[CodedWarning]:
        """Levels that were joined although spelt differently, and levels that were not although they look alike."""
        column, warnings = quoted(self.cells.name), []
        if joined := [level.spellings for level in self.levels if len(level.spellings) > 1]:
            message = (
                f"In column {column}, spellings that differ only in case, such as {listed(joined[0])}, are one level."
            )
            warnings.append(CodedWarning("levels_joined", message))
        alike, dotted = defaultdict(list), self.cells.dotted_labels
        for name in self.names:
            is_padded = name in dotted and not follows_on(name, dotted)  # 0.50 may be 0.5
            plain = name.rstrip("0") if is_padded else name.casefold()
            alike[re.sub(r"^0+(?=\d)|[ _]|\.$", "", plain)].append(name)
        if similar := [names for names in alike.values() if len(names) > 1]:
            message = (
                f"In column {column}, {listed(similar[0])} are separate levels. If they are one, correct the file."
            )
            warnings.append(CodedWarning("similar_levels", message))
        return warnings


def read_levels(cells: Cells, declared: Sequence[str], missing_codes: Sequence[str]) -> Levels:
    """A level that the spec `declared` is never a missing value, and two that it tells apart are never joined."""
    texts, text_of_cell = factorize(cells.texts)
    numbers = _as_labels(texts, cells.parse(texts).measured, cells)
    missing = MissingCodes(cells, missing_codes).among(texts, numbers)
    spellings = [_spelling(text, number) for text, number in zip(texts, numbers.tolist(), strict=True)]
    named = set(map(_spelling, declared, _as_labels(declared, np.array(spec_numbers(declared)), cells))) - {""}
    protected = {name.casefold() for name in named}
    present = {
        spellings[text]: float(numbers[text]) if math.isfinite(numbers[text]) else math.nan
        for text in np.argsort(-np.bincount(text_of_cell), kind="stable").tolist()  # the commonest spelling first
        if not missing[text] or spellings[text].casefold() in protected
    }
    levels = sorted(_levels(present, named, _value_labels(cells)), key=_order)
    index = {spelling: position for position, level in enumerate(levels) for spelling in level.spellings}
    return Levels(cells, tuple(levels), np.array([index.get(s, -1) for s in spellings], np.int32)[text_of_cell])


def _as_labels(texts: Sequence[str], numbers: np.ndarray, cells: Cells) -> np.ndarray:
    """In a column that tells 1.1 from 1.10, such values are text and have no number."""
    if not cells.dotted_labels:
        return numbers
    return np.where([bool(DOTTED.fullmatch(text.strip())) for text in texts], np.nan, numbers)


def _keys(spelling: str, number: float) -> list[Key]:
    """What a spelling can be matched by, strictest first. Other YAML readers turn Yes into true, so those match."""
    word = spelling.casefold()
    keys: list[Key] = [("spelling", spelling), ("word", word)]
    if abs(number) < 1e15:
        keys.append(("number", number))
    if word.isalpha() and word in _ANSWERS:
        keys.append(("answer", _ANSWERS[word]))
    return keys


def _spelling(text: str, number: float) -> str:
    text = tidy(text)
    return number_text(number) if math.isfinite(number) and not _KEEPS_ITS_DIGITS.fullmatch(text) else text


def _value_labels(cells: Cells) -> dict[str, str]:
    """Two codes that share a label would become one name, so those keep their codes."""
    labels = {tidy(code): tidy(label) for code, label in cells.raw.value_labels.items()}
    uses = Counter(labels.values())
    return {code: label for code, label in labels.items() if uses[label] == 1}


def _levels(numbers: dict[str, float], named: set[str], value_labels: dict[str, str]) -> list[Level]:
    by_word = defaultdict(list)
    for spelling in numbers:
        by_word[spelling.casefold()].append(spelling)
    groups: list[list[str]] = []
    for word, spellings in by_word.items():
        if len(spellings) == 1 or _are_one_level(word, spellings, named):
            groups.append(sorted(spellings, key=lambda spelling: spelling not in named))
        else:
            groups.extend([spelling] for spelling in spellings)
    return [Level(tuple(group), numbers[group[0]], value_labels.get(group[0])) for group in groups]


def _are_one_level(word: str, spellings: list[str], named: set[str]) -> bool:
    in_spec = [name for name in named if name.casefold() == word]
    if len(in_spec) > 1:
        return False
    return word in (*_ANSWERS, "y", "n") or (len(word) >= _SHORTEST_WORD and set(in_spec) <= set(spellings))


def _order(level: Level) -> tuple[float, str, str]:
    return math.inf if math.isnan(level.number) else level.number, level.name.casefold(), level.name
