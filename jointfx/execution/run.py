"""Compute the chunks that are not saved yet, on any workers, and make the result of them."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import nullcontext
from functools import partial
from itertools import islice
from queue import SimpleQueue
from typing import Any

import numpy as np

from jointfx.execution.shards import Shard
from jointfx.execution.store import Store
from jointfx.execution.work import Chunk, ResultT, Task, Work, by_label
from jointfx.execution.workers import Submit, Workers, on_one_thread

Progress = Callable[[int, int], None]  # units done, units in all

log = logging.getLogger("jointfx")


def run(work: Work[ResultT], workers: Workers, store: Store | None = None, progress: Progress | None = None) -> ResultT:
    """Do all of the work. The chunks stay in `store`: discard them when the result is safe."""
    return finish(work, run_tasks(work, workers, store, progress), workers.jobs)


def run_tasks(work: Work[Any], workers: Workers, store: Store | None, progress: Progress | None) -> dict[int, Chunk]:
    return _gather(work, range(len(work.tasks)), workers, store, progress, is_shard=False)


def run_shard(work: Work[Any], shard: Shard, workers: Workers, store: Store, progress: Progress | None = None) -> None:
    _gather(work, shard.numbers(len(work.tasks)), workers, store, progress, is_shard=True)


def finish(work: Work[ResultT], chunks: Mapping[int, Chunk], jobs: int = 1) -> ResultT:
    return on_one_thread(lambda: work.finish(by_label(chunks[number] for number in sorted(chunks))), jobs)


def _gather(
    work: Work[Any], numbers: range, workers: Workers, store: Store | None, progress: Progress | None, *, is_shard: bool
) -> dict[int, Chunk]:
    chunks = store.load(numbers) if store else {}
    done, total = sum(work.tasks[number].size for number in chunks), sum(work.tasks[number].size for number in numbers)
    if chunks:
        log.info("Resuming: %s of %s %s are already saved.", f"{done:,}", f"{total:,}", work.unit)
    remaining = [number for number in numbers if number not in chunks]
    if not remaining:
        return chunks
    report = progress or (lambda done, total: None)
    saving = store.saving(always=is_shard) if store else nullcontext(lambda number, chunk: None)
    with workers.start(partial(_run_task, work.tasks)) as submit, saving as save:
        report(done, total)
        for number, chunk in _as_finished(submit, remaining, workers.backlog):
            chunks[number] = _as_stored(chunk)
            save(number, chunks[number])
            done += work.tasks[number].size
            report(done, total)
    return chunks


def _run_task(tasks: Sequence[Task], number: int) -> Chunk:
    return tasks[number].run()


def _as_finished(submit: Submit, numbers: Sequence[int], backlog: int) -> Iterator[tuple[int, Chunk]]:
    finished: SimpleQueue[tuple[int, Future[Chunk]]] = SimpleQueue()
    waiting = iter(numbers)

    def start(number: int) -> None:
        submit(number).add_done_callback(lambda future: finished.put((number, future)))

    for number in islice(waiting, backlog):
        start(number)
    for _ in numbers:
        number, future = finished.get()
        yield number, future.result()
        if (following := next(waiting, None)) is not None:
            start(following)


def _as_stored(chunk: Chunk) -> Chunk:
    """The order of a sum follows an array's layout, so a fresh chunk gets the layout of one that was read back."""
    arrays = {name: np.require(array, requirements=["C", "A", "W", "E"]) for name, array in chunk.items()}
    if any(array.dtype.hasobject for array in arrays.values()):
        raise TypeError("a chunk holds Python objects, which could be saved only as a pickle")
    return arrays
