"""Open a file, standard input or DataFrame, and hand it to the reader of its format, which its first bytes tell."""

import hashlib
import importlib
import lzma
import os
import re
import sys
import tempfile
import zlib
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias, cast

from jointfx.core.errors import InputError, RunError
from jointfx.core.wording import in_prose, nearest, quoted
from jointfx.io.formats import FORMATS
from jointfx.io.formats.containers import check_expansion, is_zlib, zlib_as_gzip
from jointfx.io.formats.delimited import NotText
from jointfx.io.formats.frames import read_frame
from jointfx.io.table import ReadOptions, Table

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | Path | pd.DataFrame"
_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY&SY": "bz2", rb"\xfd7zXZ": "lzma"}
_UNREADABLE = {
    rb"\*\*COMPRESSED\*\*": "was made by PROC CPORT, which only SAS reads. Export it with the XPORT engine",
    rb"(?s).{8}ENCRYPTEDSAV": "has a password. Save it from SPSS without one",
    rb"\x00{12}\xc2\xea\x81\x63": "is a SAS catalogue of formats. Name the .sas7bdat file",
    rb"%PDF": "is a PDF. Export the table as CSV",
    rb"ARROW1": "is an Arrow file. Save it as Parquet",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "is compressed, but not by gzip, bzip2 or xz. Unpack it",
    rb"\s*(?i:<!doctype|<html|<\?xml|<table)": "is HTML or XML, whatever its name says. Save it as CSV or .xlsx",
    rb"\s*\[\s*\{\s*\"": "is JSON, but not CDISC Dataset-JSON. Save it as CSV",
    rb"version https://git-lfs": "is a Git LFS pointer, not the data. Run `git lfs pull`",
}
_CAUSES = {  # by what a library's error says
    r"password": "has a password. Save it without one",
    r"cell limit": "has a sheet with a stray cell far from the rest. Delete that cell, or name the data's `sheet`",
    r"MemoryError|allocate": "does not fit in memory. Save the part you need",
    r"UnicodeDecodeError": "holds text in another encoding than was taken. Set `data.encoding`",
    r"EOFError|BadZipFile|unable to (read|seek)|expected number|magic bytes|whole buffer|invalid file": (
        "is damaged or cut short: {reason}. Copy it again"
    ),
    r"not supported|unsupported": "is a kind of {form} file that cannot be read ({reason}). Save it as CSV",
    r"": "cannot be read as {form}: {reason}. It may be damaged or have a password. Save it again, or as CSV",
}
_SPOOLED_BYTES = 1 << 26
_BLOCK_BYTES = 1 << 20


def read_table(source: Source, options: ReadOptions) -> Table:
    is_path = isinstance(source, str | os.PathLike)
    table = _read_path(os.fspath(source), options) if is_path else _read_frame(source, options)
    if not len(table.lines) and table.columns:
        raise InputError(f"{table.source}: has a header but no rows. Export the data again.")
    if is_path and not Path(source).is_file():
        return table
    every_column = replace(options, optional=table.header, sample=True)
    return replace(table, read_again=lambda rows: read_table(source, replace(every_column, max_rows=rows)))


def _read_frame(frame: "pd.DataFrame", options: ReadOptions) -> Table:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        kind = f"{type(frame).__module__.partition('.')[0]}.{type(frame).__name__}"
        raise InputError(f"The data must be a path or a pandas DataFrame, not {kind}. Convert it first.")
    table, digest = read_frame(frame, "the DataFrame", options), hashlib.sha256()
    for position, column in table.columns.items():
        digest.update("\0".join([table.header[position], *column.text.tolist(), ""]).encode())
    return replace(table, sha256=digest.hexdigest())


def _read_path(path: str | Path, options: ReadOptions) -> Table:
    name = "standard input" if str(path) == "-" else os.path.normpath(path)
    with ExitStack() as stack:
        try:
            file = _open(path, stack)
        except (OSError, ValueError) as error:
            raise InputError(f"{name}: cannot read the data: {_reason(error)}. {_path_cure(Path(path))}") from None
        try:
            table = _read_format(_expanded(file, name, stack), name, options)
            file.seek(0)
            return replace(table, sha256=hashlib.file_digest(cast(Any, file), "sha256").hexdigest())
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"{name}: is damaged or cut short: {_reason(error)}. Copy it again.") from None


def _expanded(file: IO[bytes], name: str, stack: ExitStack) -> IO[bytes]:
    """A compressed file is first measured, which takes no memory."""
    file = zlib_as_gzip(file, name) if is_zlib(file) else file
    size = file.seek(0, os.SEEK_END)
    if (module := _recognize(file, _COMPRESSIONS)) is None:
        return file
    expanded = stack.enter_context(importlib.import_module(module).open(file))
    while expanded.read(_BLOCK_BYTES):
        check_expansion(expanded.tell(), size, name, "If it is a table, unpack it first.")
    return expanded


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
    while block := file.read(_BLOCK_BYTES):
        try:
            copy.write(block)
            copy.flush()
        except OSError as error:
            with suppress(OSError):  # closing would try to write the rest
                copy.close()
            raise RunError(
                f"Piped data need a temporary copy, which cannot be written: {_reason(error)}. "
                "Free some space, set TMPDIR to another folder, or name the data's file."
            ) from None
    return copy


def _recognize(file: IO[bytes], signatures: dict[bytes, str]) -> str | None:
    file.seek(0)
    start = file.read(512)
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
            f"{name}: reading {form.name} files needs the extra `formats`. "
            "Run `pip install '.[formats]'` in your clone of jointfx, or save the data as CSV."
        ) from None
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each library has errors of its own, and a Rust panic is not an Exception
        if not form.signature:  # text is read by no library
            raise
        said = f"{type(error).__name__} {error}"
        cause = next(cause for pattern, cause in _CAUSES.items() if re.search(pattern, said, re.IGNORECASE))
        raise InputError(f"{name}: {cause.format(form=form.name, reason=quoted(_reason(error)))}.") from None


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
