"""Standard output holds only the result. Everything else goes to standard error, which may be closed at no cost."""

import logging
import shutil
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TextIO

from jointfx.core.errors import RunError
from jointfx.output.text import printable

if TYPE_CHECKING:
    from rich.console import Console


def write_result(text: str, encoding: str = "utf-8") -> None:
    if sys.stdout is None:
        return
    try:
        unwritten = memoryview(text.encode(encoding, "replace"))
        while unwritten:  # an unbuffered stream may take only a part
            unwritten = unwritten[sys.stdout.buffer.write(unwritten) :]
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise SystemExit(1) from None  # the reader has left, as `head` does, and wants no message
    except OSError as error:
        raise RunError(f"Cannot write to standard output: {error.strerror}.") from error


def show_result(draw: Callable[["Console"], None]) -> None:
    write_result(_render(draw, sys.stdout), getattr(sys.stdout, "encoding", "utf-8"))


def show_aside(draw: Callable[["Console"], None]) -> None:
    _write_aside(_render(draw, sys.stderr))


def say(message: str) -> None:
    """Lines are wrapped for a terminal, and left whole in a log, where they are searched."""
    lines = [printable(line) for line in message.split("\n")]
    if _is_terminal(sys.stderr):
        wrapper = textwrap.TextWrapper(
            min(shutil.get_terminal_size().columns, 100), break_long_words=False, break_on_hyphens=False
        )
        lines = [wrapper.fill(line) for line in lines]
    _write_aside("\n".join(lines) + "\n")


@contextmanager
def showing_notes(quiet: bool) -> Iterator[None]:
    """Send the package's log, and any library's warnings, to standard error."""
    logger, handler = logging.getLogger("jointfx"), _Notes()
    level = logger.level
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *where, **more: logger.warning("%s", message)
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def spinner(doing: str) -> Iterator[None]:
    """For work whose length is not known, unless notes are off. Its steps over imputations or arms are counted."""
    if not (logging.getLogger("jointfx").isEnabledFor(logging.INFO) and _is_terminal(sys.stderr)):
        yield
        return
    from rich.console import Console

    from jointfx.execution.workers import watching

    with Console(stderr=True).status(doing, spinner="line", refresh_per_second=4) as status:

        def report(step: str, done: int, total: int) -> None:
            status.update(doing if done == total else f"{step}: {done} of {total} done" if total > 1 else step)

        with watching(report):
            yield


@contextmanager
def progress_bar(unit: str, quiet: bool) -> Iterator[Callable[[int, int], None] | None]:
    """Gives a function to call with the units done and the units in all; None where no bar is wanted."""
    if quiet or not _is_terminal(sys.stderr):
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeRemainingColumn

    columns = BarColumn(30), f"{{task.completed:,}} of {{task.total:,}} {unit}", TimeRemainingColumn(), "left"
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:

        def report(done: int, total: int) -> None:
            if not bar.task_ids:  # chunks that were saved before must not count towards the speed
                bar.add_task("", completed=done, total=total)
            bar.update(bar.task_ids[0], completed=done)

        yield report


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def _render(draw: Callable[["Console"], None], stream: TextIO) -> str:
    from rich.console import Console

    # A file's lines do not depend on the window that the command was typed in.
    console = Console(file=stream, width=None if _is_terminal(stream) else 80, highlight=False)
    with console.capture() as capture:
        draw(console)
    return capture.get()


def _write_aside(text: str) -> None:
    if sys.stderr is not None:
        with suppress(OSError):
            sys.stderr.write(text)
            sys.stderr.flush()


def _is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()
