"""rdata's parser for R's usual binary form, made to pass over text that nobody asks for.

It otherwise builds an object for every string of every column, which takes most of the time of a wide file.
"""

import re
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from rdata.parser import parse_data
from rdata.parser._xdr import ParserXDR

_XDR = re.compile(rb"(RDX[23]\n)?X\n")
_HEAD = struct.Struct(">ii")  # of a string: its flags, and its length or -1 for NA
_PLAIN_STRING, _TYPE_AND_ATTRIBUTES = 9, 0x2FF


def parse(content: bytes, constructors: dict[bytes, Any]) -> Any:
    if not (opening := _XDR.match(content)):
        return parse_data(content, altrep_constructor_dict=constructors)
    parser = _Parser(content[opening.end() :], constructors)
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed


class _Flags(NamedTuple):
    gp: int


class _String(NamedTuple):
    """As much of rdata's object as is used."""

    info: _Flags
    value: bytes | None


class _Strings:
    def __init__(self, content: bytes, start: int, count: int) -> None:
        self.content, self.start, self.count = content, start, count

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, first: slice) -> "_Strings":
        return _Strings(self.content, self.start, min(self.count, first.stop))

    def __iter__(self) -> Iterator[_String]:
        at = self.start
        for _ in range(self.count):
            flags, length = _HEAD.unpack_from(self.content, at)
            at += _HEAD.size + max(length, 0)
            yield _String(_Flags(flags >> 12), self.content[at - length : at] if length >= 0 else None)


class _Parser(ParserXDR):
    def __init__(self, content: bytes, constructors: dict[bytes, Any]) -> None:
        super().__init__(memoryview(content), expand_altrep=True, altrep_constructor_dict=constructors)
        self.content = content

    def _parse_vector_value(self, *arguments: Any) -> Any:
        opening, count = self.file.tell(), self.parse_int()
        if count > 0 and (end := self._end_of_strings(opening + 4, count)):
            self.file.seek(end)
            return _Strings(self.content, opening + 4, count)
        self.file.seek(opening)
        return super()._parse_vector_value(*arguments)

    def _end_of_strings(self, at: int, count: int) -> int | None:
        """None if the vector holds anything else, or is cut short."""
        content, unpack = self.content, _HEAD.unpack_from
        try:
            for _ in range(count):
                flags, length = unpack(content, at)
                if flags & _TYPE_AND_ATTRIBUTES != _PLAIN_STRING or length < -1:
                    return None
                at += 8 + length if length > 0 else 8
        except struct.error:
            return None
        return at if at <= len(content) else None
