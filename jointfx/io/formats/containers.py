"""Files that hold several tables, or more bytes than they take."""

import io
import re
import struct
import zlib
from collections.abc import Callable, Sequence
from typing import IO

from jointfx.core.errors import InputError
from jointfx.core.wording import listed, quoted, suggestion
from jointfx.io.table import ReadOptions, fold

MAX_WHOLE_BYTES = 256_000_000  # of a format that cannot be read in pieces; also what any file may expand to
MAX_EXPANSION = 200  # beyond that; padded SAS files shrink some 50 times, and gzip reaches 1,000

_BLOCK_BYTES = 1 << 12  # zlib expands it to at most 4 MB
_GZIP_HEADER = b"\x1f\x8b\x08" + bytes(7)


def choose_table(
    names: Sequence[str], matches: Callable[[int], int], noun: str, source: str, options: ReadOptions
) -> int:
    """The position of the table that `sheet` names; else of the only one that `matches` most of the wanted columns."""
    if (wanted := options.file.sheet) is not None:
        numbers = {str(position + 1): position for position in range(len(names))}
        choices = numbers | {fold(name): position for position, name in enumerate(names)}
        if fold(wanted) not in choices:
            raise InputError(f"{source} has no {noun} {quoted(wanted)}. {suggestion(wanted, names)}")
        if sum(fold(name) == fold(wanted) for name in names) > 1:
            raise InputError(f"{source} has several {noun}s called {quoted(wanted)}. Give `sheet` a number, from 1.")
        return choices[fold(wanted)]
    if len(names) == 1:
        return 0
    scores = [matches(position) for position in range(len(names))]
    best = [name for name, score in zip(names, scores, strict=True) if score == max(scores)]
    if len(best) > 1:
        cure = "--sheet" if options.columns is None else "`data: {path: ..., sheet: ...}`"
        raise InputError(f"{source}: the data could be in any of the {noun}s {listed(best)}. Choose one with {cure}.")
    return scores.index(max(scores))


def check_expansion(expanded: int, stored: int, source: str, cure: str) -> None:
    if expanded > max(MAX_WHOLE_BYTES, MAX_EXPANSION * stored):
        raise InputError(
            f"{source}: expands past the limit of {MAX_WHOLE_BYTES // 10**6} MB or {MAX_EXPANSION} times its size, "
            f"whichever is more. {cure}"
        )


def is_zlib(file: IO[bytes]) -> bool:
    """Its header is two bytes, and those of the rarer settings are also text. Such a stream must start as JSON does."""
    file.seek(0)
    start = file.read(_BLOCK_BYTES)
    try:
        return bool(re.match(rb"x[\x01\x9c\xda]", start) or b"{" in zlib.decompressobj().decompress(start, 16))
    except zlib.error:
        return False


def zlib_as_gzip(file: IO[bytes], source: str) -> IO[bytes]:
    """Compressed Dataset-JSON is a bare zlib stream. With gzip's header and trailer, it can be read again and again."""
    content = memoryview(read_whole(file, source, "Unpack it first."))
    stream, checksum, size = zlib.decompressobj(), 0, 0
    for start in range(0, len(content), _BLOCK_BYTES):
        block = stream.decompress(content[start : start + _BLOCK_BYTES])
        checksum, size = zlib.crc32(block, checksum), size + len(block)
        check_expansion(size, len(content), source, "If it is a table, unpack it first.")
        if stream.unused_data:
            raise zlib.error("more bytes follow the compressed data")
    if not stream.eof:
        raise EOFError("the compressed data end too soon")
    return io.BytesIO(b"".join([_GZIP_HEADER, content[2:-4], struct.pack("<II", checksum, size % 2**32)]))


def read_whole(file: IO[bytes], source: str, cure: str) -> bytes:
    if file.seek(0, 2) > MAX_WHOLE_BYTES:
        raise InputError(f"{source}: past the limit of {MAX_WHOLE_BYTES // 10**6} MB for its format. {cure}")
    file.seek(0)
    return file.read()
