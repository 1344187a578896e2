"""The columns that were read from a file, as text. Every file format ends here, so one set of rules serves them all."""

import re
import string
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import IO

import numpy as np

from jointfx.core.caching import cached_property
from jointfx.core.errors import CodedWarning, InputError
from jointfx.core.sections import MAX_PARTICIPANTS
from jointfx.core.wording import counted, listed, quoted, suggestion
from jointfx.io.cells.numbers import Notation, Parsed, marks_in, parse_numbers
from jointfx.spec.columns import DataFile

TEXT = np.dtypes.StringDType()
MAX_ROWS = 10_000_000  # of a file in which a participant may have several
LONGEST_CELL = 1000  # characters, in a column that is used
UNSAVED_FORMULA = "=?"  # stands for a workbook's formula that has no saved value
DOTTED = re.compile(r"\d+[.,]0*[1-9]\d*")  # a number with a fraction, or a label such as 1.10

_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\u200b\u200e\u200f\ufeff"))
_SAMPLED_ROWS = 1000


def tidy(text: str) -> str:
    """A name or level without the differences that nobody can see."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFKC", text.translate(_INVISIBLE)).replace("\N{MINUS SIGN}", "-")
    return " ".join(text.split())


def fold(text: str) -> str:
    return tidy(text).casefold()


def in_words(name: str) -> str:
    """A column's name as lower-case words: "site id" for SiteID or site_id."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)).lower()


def factorize(texts: list[str]) -> tuple[list[str], np.ndarray]:
    """The distinct texts, and each one's index among them."""
    index = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    return list(index), np.fromiter(map(index.__getitem__, texts), np.int32, len(texts))


def too_large(source: str, limit: int, what: str) -> InputError:
    return InputError(f"{source}: past the limit of {limit:,} {what}. Save the part you need.")


@dataclass(frozen=True)
class ReadOptions:
    """What to read from a file."""

    file: DataFile
    columns: tuple[str, ...] | None = None  # None: all of them
    optional: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()  # words that the spec expects in the file; they can reveal its code page
    max_rows: int = MAX_ROWS
    sample: bool = False  # stop quietly at `max_rows`

    def positions(self, header: Sequence[str]) -> list[int]:
        wanted = {fold(name) for name in (*(header if self.columns is None else self.columns), *self.optional)}
        return [position for position, name in enumerate(header) if fold(name) in wanted - {""}]

    def matches(self, header: Sequence[str]) -> int:
        """How many of the wanted columns a row names."""
        return len(self._folded_columns.intersection(map(fold, set(header))))

    @cached_property
    def _folded_columns(self) -> set[str]:
        return set(map(fold, self.columns or ()))

    def check_size(self, rows: int, source: str) -> None:
        if rows > self.max_rows and not self.sample:
            raise too_large(source, self.max_rows, "participants" if self.max_rows == MAX_PARTICIPANTS else "rows")

    def checked(self, texts: np.ndarray, name: str, source: str) -> np.ndarray:
        """Refuse a column with a huge cell, or in a sample cut that short."""
        if np.strings.str_len(texts).max(initial=0) <= LONGEST_CELL:
            return texts
        if not self.sample:
            cause = f"a cell is past the limit of {LONGEST_CELL:,} characters"
            raise InputError(f"{source}, column {quoted(name)}: {cause}. Check that this is the column you mean.")
        return np.array([text[:LONGEST_CELL] for text in texts.tolist()], TEXT)


@dataclass(frozen=True)
class RawColumn:
    """A column's text, and what its format says about it."""

    text: np.ndarray
    numeric: bool = False  # the format stored numbers, so their notation is beyond doubt
    value_labels: Mapping[str, str] = field(default_factory=dict)
    order: tuple[str, ...] = ()  # of an ordered factor's levels
    unsaved: bool = False  # some cells are UNSAVED_FORMULA

    @cached_property
    def dotted_labels(self) -> frozenset[str]:
        """Its values such as 1.2, if some show that a last zero counts: 1.10 beside 1.1, or beside 1.9."""
        texts = np.strings.strip(self.text)
        padded = set(filter(DOTTED.fullmatch, set(texts[np.strings.endswith(texts, "0")].tolist())))
        if not padded:  # which spares most columns the rest
            return frozenset()
        distinct, plain = frozenset(texts.tolist()), {text.rstrip("0") for text in padded}
        if len(plain) < len(padded) or plain & distinct or any(follows_on(text, distinct) for text in padded):
            return frozenset(filter(DOTTED.fullmatch, distinct))
        return frozenset()


def follows_on(label: str, among: frozenset[str]) -> bool:
    """Whether a label ends in a zero that counting gave it, as 1.10 does after 1.9."""
    stem, count = label.rstrip(string.digits), re.split("[.,]", label)[-1]
    tenth = f"{stem}9" in among and f"{stem}10" in among
    return tenth and count.endswith("0") and f"{stem}{int(count) - 1}" in among


@dataclass(frozen=True, eq=False)
class Table:
    source: str  # what messages call the file
    form: str  # how it was read, in words
    header: tuple[str, ...]
    columns: Mapping[int, RawColumn]  # by position in the header
    lines: np.ndarray  # where each row is in the file
    unit: str = "row"  # or "line"
    decimal: str | None = None
    delimiter: str = ","
    warnings: tuple[CodedWarning, ...] = ()
    part: str = ""  # tells apart the tables of one file
    sha256: str = ""  # of the whole file
    read_again: "Callable[[int], Table] | None" = None  # gives so many rows of every column; None for a pipe

    @cached_property
    def notation(self) -> Notation:
        samples = (column.text[:_SAMPLED_ROWS].tolist() for column in self.columns.values() if not column.numeric)
        return Notation(self.decimal, frozenset().union(*map(marks_in, samples)), self.delimiter)

    def has(self, name: str) -> bool:
        """Whether exactly one column was read under this name."""
        return sum(fold(self.header[position]) == fold(name) for position in self.columns) == 1

    def cells(self, name: str) -> "Cells":
        position = self.position(name)
        return Cells(self, tidy(self.header[position]), self.columns[position], self.lines)

    def position(self, name: str) -> int:
        """Of a column by its name, in any case and spacing unless that fits two."""
        alike = [position for position in self.columns if fold(self.header[position]) == fold(name)]
        found = [position for position in alike if tidy(self.header[position]) == tidy(name)] or alike
        if not found:
            names = [tidy(name) for name in self.header if tidy(name)]
            raise InputError(f"{self.source} has no column {quoted(name)}. {suggestion(name, names)}")
        if len(found) > 1:
            raise InputError(
                f"{self.source} has {len(found)} columns that {quoted(name)} could mean: "
                f"{listed([self.header[position] for position in found])}, at positions "
                f"{', '.join(str(position + 1) for position in found[:12])} of the header. Rename all but one."
            )
        return found[0]


@dataclass(frozen=True, eq=False)
class Cells:
    """Some rows of one column."""

    table: Table
    name: str
    raw: RawColumn
    lines: np.ndarray
    whole: RawColumn | None = None  # what `raw` is a part of

    @property
    def dotted_labels(self) -> frozenset[str]:
        """Of the whole column, so that a label means the same in any of its rows."""
        return (self.whole or self.raw).dotted_labels

    @property
    def texts(self) -> list[str]:
        if self.raw.unsaved and (unsaved := self.raw.text == UNSAVED_FORMULA).any():
            raise self.error(
                f"{counted(int(unsaved.sum()), 'formula')} with no saved value, the first in "
                f"{self.place(int(unsaved.argmax()))}.\nOpen the workbook in Excel or LibreOffice, let it calculate, "
                "and save it."
            )
        return self.raw.text.tolist()

    def holding(self, text: np.ndarray) -> "Cells":
        return replace(self, raw=replace(self.raw, text=text))

    def take(self, rows: np.ndarray) -> "Cells":
        """By increasing indices."""
        if len(rows) == len(self.lines):
            return self
        part = replace(self.raw, text=self.raw.text[rows])
        return replace(self, raw=part, lines=self.lines[rows], whole=self.whole or self.raw)

    def parse(self, texts: list[str]) -> Parsed:
        return parse_numbers(texts, Notation(".") if self.raw.numeric else self.table.notation)

    def place(self, row: int) -> str:
        return f"{self.table.unit} {self.lines[row]}"

    def show(self, row: int) -> str:
        return f"{quoted(self.raw.text[row].strip())} in {self.place(row)}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.table.source}, column {quoted(self.name)}: {message}")

    def refuse(self, bad: np.ndarray, one: str, many: str, cure: str) -> None:
        """If any cell is `bad`, raise an error that counts them and shows the first."""
        if count := int(bad.sum()):
            first = self.show(int(bad.argmax()))
            cause = f"{first} {one}" if count == 1 else f"{count:,} values {many}, the first {first}"
            raise self.error(f"{cause}.\n{cure}")


@dataclass(frozen=True)
class FileFormat:
    name: str
    signature: bytes  # a regular expression for a file's first bytes
    read: Callable[[IO[bytes], str, ReadOptions], Table]  # the open file, what messages call it, and what to read
