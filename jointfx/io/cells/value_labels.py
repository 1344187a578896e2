"""Value labels that are numbers, as when R saves the factor 0, 1, 2 with the codes 1, 2, 3.

A number in the spec could then mean either. `data.numbers_mean` says which; without it, what is unclear is refused.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.wording import listed, quoted
from jointfx.io.cells.missing import says_missing, spec_numbers
from jointfx.io.cells.numbers import number_text
from jointfx.io.cells.ranges import contains, range_words
from jointfx.io.table import TEXT, Cells, factorize, fold, tidy
from jointfx.spec.columns import Range

NUMBERS_MEAN = "Say what the spec means: `data: {path: ..., numbers_mean: labels}` or `numbers_mean: codes`."

_NUMBER = re.compile(r"(?:(?<!\w)-)?\d+(?:\.\d+)?")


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
