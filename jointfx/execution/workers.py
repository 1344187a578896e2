"""Where chunks are computed: the interface, and threads on the cores that this process was given."""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Protocol, TypeVar

import scipy.special  # noqa: F401  (it loads the BLAS of NumPy and of SciPy, and only a loaded one can be limited)
from threadpoolctl import ThreadpoolController

from jointfx.execution.work import Chunk

S = TypeVar("S")
T = TypeVar("T")


def allowed_cores() -> int:
    """The least of the affinity mask, the control groups' quotas and Slurm's allocation."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += cgroup_quotas(Path("/"))
    with suppress(ValueError):
        limits.append(int(os.environ.get("SLURM_CPUS_PER_TASK", "")))
    return min(limit for limit in limits if limit > 0)


def cgroup_quotas(root: Path) -> Iterator[int]:
    """In cores, rounded up. A quota on a parent group binds too, and a container sees its own group as the top."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]  # version 1, version 2
        own = PurePosixPath(group.lstrip("/"))
        top = root / "sys/fs/cgroup"
        # The mount may name its controllers in another order, or go by "cpu" alone.
        mounts = (path for path in sorted(top.glob("*cpu*")) if controllers and "cpu" in path.name.split(","))
        mount = next(mounts, top)
        for level in (own, *own.parents):
            folder = mount / level
            with suppress(OSError, ValueError):  # no such file, or the quota is "max"
                quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
                if quota > 0:
                    yield math.ceil(quota / period)


Submit = Callable[[int], Future[Chunk]]
BLAS = ThreadpoolController()
_allowance: ContextVar[tuple[int, threading.Event | None]] = ContextVar("allowance", default=(1, None))
Watcher = Callable[[str, int, int], None]  # what is being done, steps done, steps in all
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


class Workers(Protocol):
    @property
    def jobs(self) -> int:
        """How many threads this process may use."""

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


def on_one_thread(task: Callable[[], T], jobs: int = 1) -> T:
    """Call `task` as a worker would. The calling thread only waits, so Ctrl-C is heard even during compiled code.

    Within it, `in_parallel` has so many threads.
    """
    abandoned, watcher = threading.Event(), _watcher.get()

    def with_jobs() -> T:
        _allowance.set((jobs, abandoned))
        _watcher.set(watcher)
        return task()

    try:
        with _thread_pool(1) as pool:
            return pool.submit(with_jobs).result()
    finally:
        abandoned.set()


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Tell it how far each named step of `in_parallel` has got."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def in_parallel(function: Callable[[S], T], items: Sequence[S], doing: str = "") -> list[T]:
    """For independent steps before and after the chunks. Inside a chunk, or another such step, they run in turn."""
    (jobs, abandoned), watcher = _allowance.get(), _watcher.get()

    def unless_abandoned(item: S) -> T:
        if abandoned and abandoned.is_set():
            raise CancelledError
        return function(item)

    def report(done: int) -> None:
        if watcher and doing:
            watcher(doing, done, len(items))

    def collected(results: Iterator[T]) -> list[T]:
        found: list[T] = []
        report(0)
        for result in results:
            found.append(result)
            report(len(found))
        return found

    if min(jobs, len(items)) < 2:
        return collected(map(unless_abandoned, items))
    with _thread_pool(min(jobs, len(items))) as pool:
        return collected(pool.map(unless_abandoned, items))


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
