"""Workers of an existing Dask cluster. This process is only a client, and listens on no port."""

import json
import logging
import pickle
import re
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jointfx.core.errors import InputError, JointfxError, RunError
from jointfx.execution.store import software
from jointfx.execution.work import Chunk
from jointfx.execution.workers import Submit

CONNECT_TIMEOUT = "10s"  # unless Dask's configuration sets one
ADDRESS = re.compile(r"\w+://\S+|[^\s/\\]+:\d{1,5}")
log = logging.getLogger("jointfx")


class Cluster:
    backlog = 4096  # more than a large cluster has threads

    def __init__(self, scheduler: str, jobs: int = 1) -> None:
        """`scheduler` is an address, or the file that `dask scheduler --scheduler-file` writes."""
        if not find_spec("distributed"):
            raise InputError(
                "--scheduler needs Dask, which is not installed. "
                'Install jointfx with its extra `cluster`, or run: pip install "dask[distributed]"'
            )
        self.address, self.jobs = _address(scheduler), jobs

    @contextmanager
    def start(self, compute: Callable[[int], Chunk]) -> Iterator[Submit]:
        with _without_dask_logs(), self._connect() as client, self._explaining_failures(client):
            if not client.nthreads():
                log.info("The scheduler at %s has no workers yet. Waiting for some.", self.address)
            run = uuid.uuid4().hex
            # The inputs are a task and not scattered data, so that they outlive the workers that hold them.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                inputs = client.submit(bytes, pickle.dumps(compute), key=f"inputs-{run}")
            executor, task = client.get_executor(), _remote_task(software())
            yield lambda number: executor.submit(task, inputs, number, key=(f"chunk-{run}", number))

    def _connect(self) -> Any:
        import dask.config
        from distributed import Client

        timeout = dask.config.get("distributed.comm.timeouts.connect", CONNECT_TIMEOUT, config=dask.config.collect())
        try:
            return Client(self.address, timeout=timeout, set_as_default=False)
        except Exception as error:  # the network, TLS and Dask's settings each have errors of their own
            raise RunError(
                f"--scheduler: cannot connect to a Dask scheduler at {self.address} ({_reason(error)}). "
                "Check the address, that the scheduler is running, and Dask's settings under distributed.comm.tls."
            ) from error

    @contextmanager
    def _explaining_failures(self, client: Any) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except JointfxError:
            raise
        except ImportError as error:
            raise RunError(
                f"--scheduler: a worker of {self.address} has other software: {error}. "
                "Install the same jointfx and libraries for every worker as here, and restart the workers."
            ) from error
        except KilledWorker as error:
            raise RunError(
                f"--scheduler: workers of {self.address} keep dying on this work. "
                "Look in their logs; they may need more memory."
            ) from error
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise RunError(
                f"--scheduler: lost the Dask scheduler at {self.address}. Start it again and repeat the command."
            ) from error


def _remote_task(expected: dict[str, str]) -> Callable[[bytes, int], Chunk]:
    # A nested function travels as code, so it can report on a worker that has another jointfx or none.
    def compute_chunk(inputs: bytes, number: int) -> Any:
        from jointfx.execution.store import differences, software

        if mismatch := differences(expected, software()):
            raise ImportError(mismatch)
        from jointfx.execution.workers import limit_blas

        limit_blas()  # never lifted, as the worker's other threads may be in the middle of a chunk
        return pickle.loads(inputs)(number)

    return compute_chunk


def _address(scheduler: str) -> str:
    if ADDRESS.fullmatch(scheduler):
        return scheduler
    try:
        address = json.loads(Path(scheduler).read_bytes())["address"]
    except (OSError, ValueError, LookupError, TypeError):
        address = None
    if not (isinstance(address, str) and ADDRESS.fullmatch(address)):
        raise InputError(
            f'--scheduler "{scheduler}" is neither an address, such as tcp://127.0.0.1:8786, '
            "nor a file written by `dask scheduler --scheduler-file`."
        )
    return address


def _reason(error: BaseException) -> str:
    while error.__cause__:
        error = error.__cause__
    return str(error).rstrip(".") or "no answer"


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Dask logs a traceback for failures that it also raises."""
    import distributed  # sets its loggers' levels when first imported

    names = [name for name in list(logging.root.manager.loggerDict) if name.partition(".")[0] == distributed.__name__]
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}  # distributed.client has its own
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
