"""The `jointfx` command: arguments in, exit status out. Numerical libraries are imported only when a command runs."""

import gc
import io
import os
import signal
import sys
import threading
import traceback
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import click

from jointfx.cli.commands import jointfx
from jointfx.cli.streams import say
from jointfx.core.errors import InputError, JointfxError

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_REPEAT_SECONDS = 0.05  # time to leave the code that lost an interrupt

_signals_heard: list[int] = []


def main() -> None:
    """The entry point of the process."""
    os.environ.update(dict.fromkeys(BLAS_VARIABLES, "1"))  # so BLAS starts no threads that would only stand idle
    os.environ.pop("MPLBACKEND", None)  # plots need none, and a notebook's may be one that matplotlib refuses here
    gc.set_threshold(50_000)  # importing and compiling make millions of objects that are no garbage
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:  # as under nohup
            signal.signal(getattr(signal, name), _interrupt)
    sys.unraisablehook = _repeat_lost_interrupt
    status = INTERRUPTED
    with suppress(KeyboardInterrupt):  # a second one, while the first is being reported
        status = run(sys.argv[1:])
    if status != DONE:
        os._exit(status)  # an ordinary exit would wait for threads that are in compiled code
    gc.freeze()  # spares the exit a walk through all of numba's objects


def run(arguments: Sequence[str]) -> int:
    """Run one command line and give its exit status."""
    try:
        return jointfx.main(arguments, prog_name="jointfx", standalone_mode=False) or DONE
    except SystemExit as ending:  # shell completion, or a closed pipe
        return int(ending.code or DONE)
    except click.ClickException as error:
        error.show(usage := io.StringIO())
        say(usage.getvalue().rstrip())
        return BAD_INPUT
    except click.Abort as error:  # click's wrapping of KeyboardInterrupt and EOFError
        return _report(error.__cause__ or error)
    except (Exception, KeyboardInterrupt) as error:
        return _report(error)


def _interrupt(number: int, frame: object) -> None:
    _signals_heard.append(number)  # because an interrupted import can turn the exception into another
    raise KeyboardInterrupt


def _repeat_lost_interrupt(lost: Any) -> None:
    """Python drops an exception that is raised in a finalizer or a callback from C. Imports run many of those."""
    if not (_signals_heard and isinstance(lost.exc_value, KeyboardInterrupt)):
        sys.__unraisablehook__(lost)
    elif sys.platform == "win32":
        threading.Timer(_REPEAT_SECONDS, signal.raise_signal, [_signals_heard[-1]]).start()
    else:  # only a signal to the main thread wakes it from a wait
        threading.Timer(
            _REPEAT_SECONDS, signal.pthread_kill, [threading.main_thread().ident, _signals_heard[-1]]
        ).start()


def _report(error: BaseException) -> int:
    if os.environ.get("JOINTFX_TRACEBACK", "0") not in ("", "0"):
        traceback.print_exception(error)
    if _signals_heard or isinstance(error, KeyboardInterrupt):
        say(" ".join(["Interrupted.", *getattr(error, "__notes__", [])]))
        return INTERRUPTED
    if isinstance(error, JointfxError):
        say(f"Error: {error}")
    elif isinstance(error, MemoryError):
        say("Error: out of memory. Give the job more, or use fewer --jobs.")
    elif isinstance(error, OSError) and error.strerror:
        say(f"Error: {error.filename}: {error.strerror}." if error.filename else f"Error: {error.strerror}.")
    else:
        say(
            f"Error: jointfx failed unexpectedly ({type(error).__name__}: {str(error)[:300]}).\n"
            "This is a bug. Set JOINTFX_TRACEBACK=1 and run the command again for the details to report."
        )
    return BAD_INPUT if isinstance(error, InputError) else FAILED
