"""SAS transport files. pyreadstat would read a second data set as rows of the first, and a cut file to its end."""

import io
import re
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

from jointfx.core.wording import quoted
from jointfx.io.formats.containers import choose_table
from jointfx.io.formats.statistical import BYTES, read_statistical
from jointfx.io.table import FileFormat, ReadOptions, Table

_RECORD = 80  # bytes; the file is made of such records, and each data set is padded to fill its last
_LIBRARY_HEADER = 3 * _RECORD
_HEADER = re.compile(rb"HEADER RECORD\*{7}(LIB|MEM|OBS)[A-Z8 ]{5}HEADER RECORD!{7}(.{15})", re.DOTALL)


@dataclass
class _Member:
    """Where a data set lies in the file."""

    start: int
    end: int
    first_row: int = 0
    rows: int = 0  # as version 8 may record them


class _OneMember(io.RawIOBase):
    """The file as it would be with only this data set."""

    def __init__(self, file: IO[bytes], member: _Member) -> None:
        self.file, self.skipped, self.position = file, member.start - _LIBRARY_HEADER, 0
        self.size = member.end - self.skipped

    def seek(self, offset: int, whence: int = 0) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def readinto(self, buffer: Any) -> int:
        in_header = self.position < _LIBRARY_HEADER
        self.file.seek(self.position if in_header else self.position + self.skipped)
        left = (_LIBRARY_HEADER if in_header else self.size) - self.position
        content = self.file.read(max(min(len(buffer), left), 0))
        buffer[: len(content)] = content
        self.position += len(content)
        return len(content)

    def readable(self) -> bool:
        return True

    seekable = readable


def _read_transport(file: IO[bytes], source: str, options: ReadOptions) -> Table:
    import pyreadstat

    members = _members(file)
    views = [io.BufferedReader(_OneMember(file, member)) for member in members]
    abouts = [pyreadstat.read_xport(view, metadataonly=True, encoding=BYTES)[1] for view in views]
    names, chosen = [about.table_name or "" for about in abouts], 0
    if len(members) > 1:
        chosen = choose_table(names, lambda at: options.matches(abouts[at].column_names), "data set", source, options)
        source = f"{source}, data set {quoted(names[chosen])}"
    _check_complete(file, members[chosen], sum(abouts[chosen].variable_storage_width.values()))
    return replace(read_statistical("read_xport", "SAS transport", views[chosen], source, options), part=str(chosen))


def _members(file: IO[bytes]) -> list[_Member]:
    members: list[_Member] = []
    size = file.seek(0, 2)
    offset = file.seek(0)
    for block in iter(partial(file.read, _RECORD << 14), b""):
        for header in (header for header in _HEADER.finditer(block) if header.start() % _RECORD == 0):
            at = offset + header.start()
            if members and header[1] == b"OBS":
                members[-1].first_row = at + _RECORD
                members[-1].rows = int(header[2]) if header[2].strip().isdigit() else 0
            elif members:
                members[-1].end = min(members[-1].end, at)
            if header[1] == b"MEM":
                members.append(_Member(at, size))
        offset += len(block)
    if size % _RECORD or not members or not members[-1].first_row:
        raise EOFError("it ends in the middle of a record")
    return members


def _check_complete(file: IO[bytes], member: _Member, row_length: int) -> None:
    rows, spare = divmod(member.end - member.first_row, max(row_length, 1))
    file.seek(member.end - spare)
    if spare >= _RECORD or file.read(spare).strip(b" \0") or rows < member.rows:
        raise EOFError(f"it ends in the middle of row {rows + 1:,}")


SAS_TRANSPORT = FileFormat("SAS transport", rb"HEADER RECORD\*{7}LIB", _read_transport)
