"""Which encoding a text file is in."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass

from jointfx.io.table import fold
from jointfx.spec.encoding import ELSE_WESTERN, marked_encoding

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


def find_encoding(start: bytes, declared: str | None, words: Iterable[str]) -> Encoding:
    """From a file's first bytes. A code page is recognized by the accented or non-Latin `words` that it reveals."""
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
