"""Where chunks are computed: the interface, and threads of this process."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Protocol, TypeVar

import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, and only a loaded one can be limited)
from threadpoolctl import ThreadpoolController

from jointfx.execution.work import Chunk

T = TypeVar("T")
Submit = Callable[[int], Future[Chunk]]

BLAS = ThreadpoolController()


class Workers(Protocol):
    @property
    def backlog(self) -> int:
        """How many chunks to have submitted at any time."""

    def start(self, compute: Callable[[int], Chunk]) -> AbstractContextManager[Submit]:
        """Gives a function that sets a chunk going. Leaving the context abandons those that are unfinished."""


@dataclass(frozen=True)
class Threads:
    jobs: int

    @property
    def backlog(self) -> int:
        return 16 * self.jobs

    @contextmanager
    def start(self, compute: Callable[[int], Chunk]) -> Iterator[Submit]:
        with _thread_pool(self.jobs) as pool:
            yield lambda number: pool.submit(compute, number)


def on_one_thread(task: Callable[[], T]) -> T:
    """Call `task` as a worker would. The calling thread only waits, so Ctrl-C is heard even during compiled code."""
    with _thread_pool(1) as pool:
        return pool.submit(task).result()


def limit_blas() -> AbstractContextManager[object]:
    """BLAS sums in another order on more threads, which would change the last digits. Takes effect at once."""
    return BLAS.limit(limits=1)


@contextmanager
def _thread_pool(jobs: int) -> Iterator[ThreadPoolExecutor]:
    # The limit is per process in some BLAS builds and per thread in others.
    with limit_blas():
        pool = ThreadPoolExecutor(jobs, "jointfx", initializer=limit_blas)
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
