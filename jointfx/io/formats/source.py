"""Open a file, standard input or DataFrame, and hand it to the reader of its format, which its first bytes tell."""

import hashlib
import importlib
import lzma
import os
import re
import shutil
import sys
import tempfile
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import IO, TYPE_CHECKING, TypeAlias

from jointfx.core.errors import InputError
from jointfx.core.wording import in_prose, nearest, quoted
from jointfx.io.formats import FORMATS
from jointfx.io.formats.delimited import NotText
from jointfx.io.formats.typed import read_frame
from jointfx.io.table import ReadOptions, Table

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | Path | pd.DataFrame"

_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY&SY": "bz2", rb"\xfd7zXZ": "lzma"}
_UNREADABLE = {
    rb"RD[XAB][23]\n|X\n\x00\x00\x00": "is an R data file. Save it with write.csv() or haven::write_sav()",
    rb"\*\*COMPRESSED\*\*": "was made by PROC CPORT, which only SAS reads. Export it with the XPORT engine",
    rb"%PDF": "is a PDF. Export the table as CSV",
    rb"ARROW1": "is an Arrow file. Save it as Parquet",
    rb"\s*(?i:<!doctype|<html|<\?xml|<table)": "is HTML or XML, whatever its name says. Save it as CSV or .xlsx",
    rb"\s*(\[\s*)?\{\s*\"": "is JSON. Save it as CSV",
    rb"version https://git-lfs": "is a Git LFS pointer, not the data. Run `git lfs pull`",
}
_SPOOLED_BYTES = 1 << 26


def read_table(source: Source, options: ReadOptions) -> tuple[Table, str]:
    """The wanted columns, and the SHA-256 of the data."""
    is_path = isinstance(source, str | os.PathLike)
    table, sha256 = _read_path(os.fspath(source), options) if is_path else _read_frame(source, options)
    if not len(table.lines) and table.columns:
        raise InputError(f"{table.source}: has a header but no rows. Export the data again.")
    return table, sha256


def _read_frame(frame: "pd.DataFrame", options: ReadOptions) -> tuple[Table, str]:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        kind = f"{type(frame).__module__.partition('.')[0]}.{type(frame).__name__}"
        raise InputError(f"The data must be a path or a pandas DataFrame, not {kind}. Convert it first.")
    table, digest = read_frame(frame, "the DataFrame", options), hashlib.sha256()
    for position, column in table.columns.items():
        digest.update("\0".join([table.header[position], *column.text.tolist(), ""]).encode())
    return table, digest.hexdigest()


def _read_path(path: str | Path, options: ReadOptions) -> tuple[Table, str]:
    name = "standard input" if str(path) == "-" else os.path.normpath(path)
    with ExitStack() as stack:
        try:
            file = _open(path, stack)
            sha256 = hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[arg-type, call-overload, unused-ignore]
        except (OSError, ValueError) as error:
            raise InputError(f"{name}: cannot read the data: {_reason(error)}. {_path_cure(Path(path))}") from None
        try:
            if module := _recognize(file, _COMPRESSIONS):
                file = stack.enter_context(importlib.import_module(module).open(file))
            return _read_format(file, name, options), sha256
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"{name}: is damaged or cut short: {_reason(error)}. Copy it again.") from None


def _open(path: str | Path, stack: ExitStack) -> IO[bytes]:
    """A file that can be read more than once."""
    if str(path) != "-":
        file: IO[bytes] = stack.enter_context(Path(path).open("rb"))  # noqa: SIM115
        if Path(path).is_file():
            return file
    elif sys.stdin is None or sys.stdin.isatty():
        raise InputError("standard input: nothing is piped in. Pipe the table to jointfx, or name its file.")
    else:
        file = sys.stdin.buffer
    copy = stack.enter_context(tempfile.SpooledTemporaryFile(_SPOOLED_BYTES))  # noqa: SIM115
    shutil.copyfileobj(file, copy)
    copy.seek(0)
    return copy


def _recognize(file: IO[bytes], signatures: dict[bytes, str]) -> str | None:
    file.seek(0)
    start = file.read(64)
    file.seek(0)
    return next((kind for signature, kind in signatures.items() if re.match(signature, start)), None)


def _read_format(file: IO[bytes], name: str, options: ReadOptions) -> Table:
    if advice := _recognize(file, _UNREADABLE):
        raise InputError(f"{name}: {advice}.")
    form = FORMATS[_recognize(file, {one.signature: one.name for one in FORMATS.values() if one.signature}) or "text"]
    try:
        return form.read(file, name, options)
    except NotText:
        cause = f"is not a table in any format that jointfx reads ({in_prose(list(FORMATS))})"
        raise InputError(f"{name}: {cause}. Save it as CSV.") from None
    except ImportError:
        raise InputError(
            f"{name}: reading {form.name} files needs the extra `formats`. Run `pip install 'jointfx[formats]'`, "
            "or save the data as CSV."
        ) from None
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each library has errors of its own, and a Rust panic is not an Exception
        if not form.signature:  # text is read by no library
            raise
        raise InputError(
            f"{name}: cannot be read as {form.name}: {quoted(_reason(error))}. It may be damaged or have a password. "
            "Save it again, or as CSV."
        ) from None


def _reason(error: BaseException) -> str:
    return getattr(error, "strerror", None) or str(error)


def _path_cure(path: Path) -> str:
    try:
        match = nearest(path.name, (entry.name for entry in path.parent.iterdir() if entry.is_file()))
    except (OSError, ValueError):
        match = None
    if match and match != path.name:
        return f"Did you mean {quoted(match)}?"
    return "Check the path; in a spec, it is relative to the spec file."
