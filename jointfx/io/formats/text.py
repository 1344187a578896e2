"""The lines of a text file, in whichever encoding it is."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import IO

from jointfx.core.errors import CodedWarning, InputError
from jointfx.io.table import ReadOptions, fold
from jointfx.spec.encoding import ELSE_WESTERN, marked_encoding

LONGEST_LINE = 4_000_000  # characters
ENCODING_ASSUMED = CodedWarning(
    "encoding_assumed",
    "The data are not UTF-8 and were read as Windows-1252. If labels look wrong, set `data.encoding`.",
)

_SAMPLED_BYTES = 1 << 20
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 936, 949, 950, 850)),
    "mac_roman",
)


@dataclass(frozen=True)
class Encoding:
    name: str
    errors: str = "strict"
    assumed: bool = False  # some bytes are not UTF-8, and nothing says what they are

    def __str__(self) -> str:
        return "Windows-1252 (assumed)" if self.assumed else self.name.removesuffix("-sig").upper()


def find_encoding(file: IO[bytes], options: ReadOptions) -> Encoding:
    """From a file's first bytes. A code page is recognized by the spec's accented or non-Latin words."""
    start, declared, words = (
        file.read(_SAMPLED_BYTES),
        options.file.encoding,
        (*(options.columns or ()), *options.levels),
    )
    file.seek(0)
    marked = marked_encoding(start)
    if marked and marked != "utf-8-sig":
        return Encoding(marked)
    if declared and not marked:
        return Encoding(declared)
    even, odd = start[0:2000:2].count(0), start[1:2000:2].count(0)
    if max(even, odd) > max(min(len(start), 2000) / 8, 4 * min(even, odd)):
        return Encoding("utf-16-be" if even > odd else "utf-16-le")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return _code_page(start, {fold(word) for word in words if not word.isascii()})
    return Encoding("utf-8-sig", ELSE_WESTERN)


def _code_page(start: bytes, words: set[str]) -> Encoding:
    def revealed(encoding: Encoding) -> int:
        text = fold(start.decode(encoding.name, "replace")) if words else ""
        return sum(word in text for word in words)

    return max([Encoding("utf-8-sig", ELSE_WESTERN, assumed=True), *map(Encoding, _CODE_PAGES)], key=revealed)


@contextmanager
def text_lines(file: IO[bytes], encoding: Encoding, source: str) -> Iterator[Iterator[str]]:
    def lines() -> Iterator[str]:
        for number, line in enumerate(iter(partial(text.readline, LONGEST_LINE + 1), ""), 1):
            if len(line) > LONGEST_LINE:
                raise InputError(
                    f"{source}, line {number}: past the limit of {LONGEST_LINE:,} characters in a line. "
                    "Check that the file is a table, with a row on each line."
                )
            yield line

    file.seek(0)
    text = io.TextIOWrapper(file, encoding.name, encoding.errors)
    try:
        yield lines()
    except UnicodeError:
        raise wrong_encoding(source, str(encoding)) from None
    finally:
        text.detach()


def wrong_encoding(source: str, encoding: str) -> InputError:
    return InputError(
        f"{source}: is not valid {encoding} text. Save it as UTF-8, or name its encoding: "
        "`data: {path: ..., encoding: cp1250}`."
    )
