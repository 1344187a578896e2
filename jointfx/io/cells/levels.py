"""A column as levels, and the spec's labels matched to them.

Value labels may be numbers, as when R saves the factor 0, 1, 2 with the codes 1, 2, 3.

A number in the spec could then mean either. `data.numbers_mean` says which; without it, what is unclear is refused.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jointfx.core.caching import cached_property
from jointfx.core.errors import CodedWarning, InputError
from jointfx.core.wording import listed, quoted, suggestion
from jointfx.io.cells.missing import MissingCodes, says_missing, spec_numbers, undeclared_codes, undeclared_texts
from jointfx.io.cells.numbers import number_text
from jointfx.io.cells.quantities import contains, range_words
from jointfx.io.table import DOTTED, TEXT, Cells, factorize, fold, follows_on, tidy
from jointfx.spec.columns import Range

NUMBERS_MEAN = "Say what the spec means: `data: {path: ..., numbers_mean: labels}` or `numbers_mean: codes`."
_NUMBER = re.compile(r"(?:(?<!\w)-)?\d+(?:\.\d+)?")
_ANSWERS = {"0": 0, "1": 1, "false": 0, "true": 1, "no": 0, "yes": 1}
_KEEPS_ITS_DIGITS = re.compile(r"0\d+|\d{16,}|\d+[eE]\d{2,}")  # codes such as 010, 1E23, and what a float would round
_SHORTEST_WORD = 3  # in shorter codes, case can carry meaning: AA, Aa, aa


@dataclass(frozen=True)
class Uses:
    """What a spec does with a column."""

    values: Sequence[str]  # that it names as levels
    missing_codes: Sequence[str]
    ranges: Sequence[Range]
    as_numbers: bool
    as_order: bool  # ranks its levels by their codes
    transformed: bool


def settle_labels(cells: Cells, meaning: str | None, uses: Uses) -> tuple[Cells, list[CodedWarning]]:
    """The column with labels or with codes for its values, so that a number has one meaning."""
    labels = {tidy(code): tidy(label) for code, label in cells.raw.value_labels.items()}
    stated = _stated_numbers(labels)
    if meaning == "labels" and labels:
        return _by_label(cells, labels, stated), []
    if meaning == "codes":
        words = {code: label for code, label in labels.items() if not _is_number(label) and label not in labels}
        return replace(cells, raw=replace(cells.raw, value_labels=words)), []
    number_of = {_value(code): number for code, number in stated.items() if _is_number(code)}
    if all(code == number for code, number in number_of.items()):
        return cells, []
    are_numbers = 2 * sum(_is_number(labels[code]) for code in stated) > len(stated)  # and not "Week 2" or "10 mg"
    codes = {*spec_numbers(labels), *cells.parse(list(set(cells.texts))).values.tolist()}
    named = {number for number in spec_numbers(uses.values) if not math.isnan(number)}
    doubt = next(_doubts(number_of, codes, uses), None)
    if are_numbers and named - codes and named <= set(number_of.values()) and (doubt or _in_order(number_of)):
        return _by_label(cells, labels, stated), []  # only as labels are they all there
    if doubt is None and not uses.as_numbers:
        return cells, []
    pairs = listed([f"{code} = {label}" for code, label in labels.items()], 4)
    cause = f"{doubt or 'the codes are the value labels plus a constant'} (code = label: {pairs})."
    if are_numbers and doubt:
        raise cells.error(f"{cause}\n{NUMBERS_MEAN}")
    message = f"In column {quoted(cells.name)}, {cause} The codes were used. {NUMBERS_MEAN}"
    return cells, [CodedWarning("labels_or_codes", message)]


def _value(text: str) -> float:
    return spec_numbers([text])[0]


def _is_number(text: str) -> bool:
    return math.isfinite(_value(text))


def _stated_numbers(labels: Mapping[str, str]) -> dict[str, float]:
    """For each code, the one number in its label, if most labels have one of their own."""
    measured = {code: label for code, label in labels.items() if not says_missing(label)}
    found = {code: [label] if _is_number(label) else _NUMBER.findall(label) for code, label in measured.items()}
    stated = {code: _value(numbers[0]) for code, numbers in found.items() if len(numbers) == 1}
    return stated if 2 * len(set(stated.values())) > len(measured) and len(set(stated.values())) == len(stated) else {}


def _in_order(number_of: Mapping[float, float]) -> bool:
    return bool((np.diff([number_of[code] for code in sorted(number_of)]) > 0).all())


def _doubts(number_of: Mapping[float, float], codes: set[float], uses: Uses) -> Iterator[str]:
    for number in spec_numbers([*uses.values, *uses.missing_codes]):
        if number in codes and any(stated == number != code for code, stated in number_of.items()):
            yield f"{number_text(number)} could be a code or a value label"
    by_code, by_label = np.array(list(number_of.items())).T
    for wanted in uses.ranges:
        bounds = np.array(list(wanted.model_dump(exclude_none=True).values()))
        only_codes = ((bounds < by_label.min()) | (bounds > by_label.max())).all() and _splits(by_code, wanted)
        if not only_codes and (contains(wanted, by_code) != contains(wanted, by_label)).any():
            yield f"{quoted(range_words(wanted)[1])} selects other levels by code than by value label"
    if uses.as_numbers and (uses.transformed or np.ptp(by_code - by_label) > 0):  # a shift changes no effect
        yield "the value labels are other numbers than the codes"
    if uses.as_order and not _in_order(number_of):
        yield "the value labels are in another order than the codes"


def _splits(values: np.ndarray, wanted: Range) -> bool:
    return 0 < contains(wanted, values).sum() < len(values)


def _by_label(cells: Cells, labels: Mapping[str, str], stated: Mapping[str, float]) -> Cells:
    new = {fold(code): number_text(stated[code]) if code in stated else label for code, label in labels.items()}
    texts, text_of_cell = factorize(cells.texts)
    codes = [fold(text).removesuffix(".0") for text in texts]
    taken = set(new.values())  # a code without a label must not pass for another's label
    texts = [new.get(code, f"code {code}" if code in taken else text) for code, text in zip(codes, texts, strict=True)]
    words = {number_text(number): labels[code] for code, number in stated.items() if not _is_number(labels[code])}
    return replace(cells, raw=replace(cells.raw, text=np.array(texts, TEXT)[text_of_cell], value_labels=words))


Key = tuple[str, str | float]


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
