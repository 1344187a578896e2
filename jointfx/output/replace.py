"""Replace a set of files in a folder, all together or not at all."""

import os
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from jointfx.core.folders import scratch_folder


def replace_files(folder: Path, contents: Mapping[str, Iterable[str | bytes]], outdated: Iterable[str] = ()) -> None:
    """Write `contents` (the pieces of each file, by name) and remove the `outdated` files.

    Everything is on disk before anything is replaced. Then every old file leaves before any new one arrives, the
    first of `contents` leaving first and arriving last: where it is present, its companions are its own.
    """
    folder.mkdir(parents=True, exist_ok=True)
    staging = scratch_folder(folder, ".saving-")
    try:
        for name, pieces in contents.items():
            _write(staging / name, pieces)
        old = [name for name in dict.fromkeys([*contents, *outdated]) if (folder / name).is_file()]
        leaving = [(folder / name, staging / f"{name}.old") for name in old]
        arriving = [(staging / name, folder / name) for name in reversed(list(contents))]
        with _signals_held():
            _move_all(leaving + arriving)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _write(path: Path, pieces: Iterable[str | bytes]) -> None:
    with path.open("wb") as file:
        file.writelines(piece.encode() if isinstance(piece, str) else piece for piece in pieces)
        file.flush()
        os.fsync(file.fileno())  # a network file system may report a full disk no sooner than this


def _move_all(moves: Iterable[tuple[Path, Path]]) -> None:
    with ExitStack() as undo:
        for source, target in moves:
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM. A signal mask would not do: another thread could still take the signal."""
    held: list[int] = []
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if in_main_thread and signal.getsignal(n) is not None]
    handlers = {number: signal.signal(number, lambda received, _: held.append(received)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in held:
            signal.raise_signal(received)
