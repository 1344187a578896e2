"""Scratch files in a given folder. On Windows, `tempfile` would try a denied folder for hours (CPython issue 66305)."""

import uuid
from contextlib import suppress
from pathlib import Path


def scratch_folder(parent: Path, prefix: str) -> Path:
    """With the parent's permissions, which on Windows the files that are moved out of it keep."""
    folder = parent / f"{prefix}{uuid.uuid4().hex[:12]}"
    folder.mkdir()
    return folder


def check_writable(folder: Path) -> None:
    """Raise OSError unless a file can be written there."""
    probe = folder / f".probe-{uuid.uuid4().hex[:12]}"
    file = probe.open("xb", buffering=0)
    try:
        with file:
            file.write(b"\0")
    finally:
        with suppress(OSError):  # a virus scanner may hold it
            probe.unlink()
