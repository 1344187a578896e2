"""Finished chunks on disk, in `<output folder>/chunks/<key>/`, and the software that their bytes depend on.

The key digests the format, the software and the work. Each `<checksum>.npz` is a bundle of the chunks that one process
finished in a stretch of time: `numbers`, and an array `<number>/<name>` for each of their entries. A chunk's
`label` says what it holds. The checksum covers the key and the file's bytes, so it tells a damaged bundle and one of
other work alike.
"""

import hashlib
import io
import json
import logging
import os
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from jointfx.core.errors import RunError
from jointfx.execution.work import Chunk, Work
from jointfx.results.base import provenance

FORMAT = 3
CHUNKS_FOLDER = "chunks"
SAVE_SECONDS = 1.0  # a shorter run saves nothing
SAVE_SHARE = 0.01  # of the time so far: what a kill may lose, so that a day's run makes hundreds of files and no more
log = logging.getLogger("jointfx")

PACKAGE = Path(__file__).parent.parent


@cache
def software() -> dict[str, str]:
    """Versions by name. The source's digest tells apart two installs from git that share a version number."""
    made_by = provenance()
    return {"jointfx": made_by.jointfx, **made_by.libraries, "jointfx source": _source_digest()}


def differences(here: Mapping[str, str], there: Mapping[str, str]) -> str:
    """Such as "numpy 2.0.1 (here 2.1.0)"; empty if there are none."""
    return ", ".join(
        f"{name} {there.get(name)} (here {ours})" for name, ours in here.items() if there.get(name) != ours
    )


def _source_digest() -> str:
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("[!.]*.py")):
        digest.update(name.encode() + (PACKAGE / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


class Store:
    def __init__(self, output: Path, key: str) -> None:
        self.output, self.key = output, key
        self.folder = output / CHUNKS_FOLDER / key

    @classmethod
    def of(cls, output: Path, work: Work[Any]) -> "Store":
        identity = json.dumps([FORMAT, software(), work.data_sha256, work.settings, [task.size for task in work.tasks]])
        return cls(output, hashlib.sha256(identity.encode()).hexdigest()[:20])

    def load(self, wanted: Container[int] = range(sys.maxsize)) -> dict[int, Chunk]:
        chunks: dict[int, Chunk] = {}
        for path in sorted(self.folder.glob("*.npz")):
            try:
                chunks |= self._read(path, wanted)
            except Exception:  # damage shows as any of a dozen errors from zipfile and NumPy
                log.info("%s is damaged or from other work, and is not used.", path)
        return chunks

    @contextmanager
    def saving(self, *, always: bool) -> Iterator[Callable[[int, Chunk], None]]:
        """Gives a function to call with each finished chunk. Unless `always`, a short run leaves no file."""
        started = saved = time.monotonic()
        unsaved: dict[int, Chunk] = {}

        def add(number: int, chunk: Chunk) -> None:
            nonlocal saved
            unsaved[number] = chunk
            now = time.monotonic()
            if now - saved >= max(SAVE_SECONDS, SAVE_SHARE * (now - started)):
                self.save(unsaved)
                unsaved.clear()
                saved = now

        try:
            yield add
        finally:
            if unsaved and (always or time.monotonic() - started >= SAVE_SECONDS):
                self.save(unsaved)

    def save(self, chunks: dict[int, Chunk]) -> None:
        arrays: dict[str, Any] = {
            f"{number}/{name}": array for number, chunk in chunks.items() for name, array in chunk.items()
        }
        bundle = io.BytesIO()
        np.savez(bundle, numbers=list(chunks), **arrays)
        self.write(self._name(bundle.getvalue()), bundle.getvalue())

    def write(self, name: str, content: bytes) -> None:
        """Whole or not at all, also when other machines write to the folder."""
        draft = self.folder / f".{uuid.uuid4().hex}.part"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.folder / name)
        except OSError as error:
            raise RunError(
                f"{self.folder}: cannot save finished work: {error.strerror}. "
                "When that is mended, the same command goes on from what was saved."
            ) from error
        finally:
            with suppress(OSError):
                draft.unlink()

    def discard(self) -> None:
        """Remove this work's chunks, and no other's."""
        shutil.rmtree(self.folder, ignore_errors=True)
        with suppress(OSError):
            self.folder.parent.rmdir()

    def _name(self, content: bytes) -> str:
        return hashlib.sha256(self.key.encode() + content).hexdigest()[:20] + ".npz"

    def _read(self, path: Path, wanted: Container[int]) -> dict[int, Chunk]:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as bundle:
            chunks: dict[int, Chunk] = {number: {} for number in bundle["numbers"].tolist() if number in wanted}
            if chunks and path.name != self._name(path.read_bytes()):
                raise ValueError("wrong checksum")
            for member in bundle.files:
                number, slash, name = member.partition("/")
                if slash and int(number) in chunks:
                    chunks[int(number)][name] = bundle[member]
        return chunks
