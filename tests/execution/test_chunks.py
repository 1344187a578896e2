"""Running, saving and resuming, on work small enough to watch."""

import pickle
import threading
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pydantic import BaseModel
from threadpoolctl import threadpool_info, threadpool_limits

from jointfx.core.errors import RunError
from jointfx.execution import store as store_module
from jointfx.execution.run import run, run_shard
from jointfx.execution.shards import Shard
from jointfx.execution.store import Store
from jointfx.execution.work import Task, Work
from jointfx.execution.workers import Threads, on_one_thread


def chunk_of(number):
    values = np.random.default_rng(number).normal(size=(3, 4))
    return {"values": values.T, "a/name": np.array(["é"]), "count": np.int64(number), "none": np.empty((0, 2))}


def describe(chunks):
    return [
        [(name, a.dtype.str, a.shape, a.tobytes("A")) for name, a in chunk.items()] for chunk in chunks.get("toy", [])
    ]


class Spec(BaseModel):
    seed: int = 1


def toy(chunks=6, compute=chunk_of, computed=None):
    def counting(number):
        if computed is not None:
            computed.append(number)
        return compute(number)

    return Work([Task("toy", 10, partial(counting, n)) for n in range(chunks)], "draws", Spec(), "data", describe)


def saved_in_three_shards(folder):
    store = Store.of(folder, toy())
    bundles = []
    for index in (1, 2, 3):
        run_shard(toy(), Shard(index, 3), Threads(1), store)
        bundles += set(store.folder.iterdir()) - set(bundles)
    return store, bundles


@pytest.fixture(autouse=True)
def no_saving_by_the_clock(monkeypatch):
    monkeypatch.setattr(store_module, "SAVE_SECONDS", float("inf"))


def test_chunks_reach_the_finish_in_order_whenever_they_end():
    second_is_done = threading.Event()

    def first_waits(number):
        if number == 0:
            assert second_is_done.wait(60)
        if number == 2:
            second_is_done.set()
        return chunk_of(number)

    assert run(toy(compute=first_waits), Threads(2)) == run(toy(), Threads(1))


@pytest.mark.parametrize("chunks", [0, 1, 500])
def test_every_chunk_is_computed_once_and_counted(chunks):
    computed, reports = [], [(0, 0)]
    run(toy(chunks, computed=computed), Threads(2), progress=lambda *report: reports.append(report))
    assert sorted(computed) == list(range(chunks))
    assert reports[-1] == (10 * chunks, 10 * chunks)


def test_saved_chunks_are_read_back_exactly_and_not_computed_again(tmp_path):
    store, _ = saved_in_three_shards(tmp_path)
    computed = []
    assert run(toy(computed=computed), Threads(1), store) == run(toy(), Threads(1))
    assert computed == []


def test_a_short_run_leaves_no_file(tmp_path):
    run(toy(), Threads(2), Store.of(tmp_path, toy()))
    assert list(tmp_path.iterdir()) == []


def test_a_failed_run_keeps_what_it_finished(tmp_path, monkeypatch):
    monkeypatch.setattr(store_module, "SAVE_SECONDS", 0)
    store, computed, reports = Store.of(tmp_path, toy()), [], []
    with pytest.raises(ZeroDivisionError):
        run(toy(compute=lambda number: chunk_of(number) if number < 4 else 1 / 0), Threads(1), store)
    result = run(toy(computed=computed), Threads(1), store, lambda *report: reports.append(report))
    assert result == run(toy(), Threads(1))
    assert computed == [4, 5]
    assert reports[0] == (40, 60)


def test_a_bundle_cut_or_changed_anywhere_is_never_used(tmp_path):
    store, (_, bundle, _) = saved_in_three_shards(tmp_path)
    whole = bundle.read_bytes()
    for place in range(0, len(whole), 37):
        for damaged in (whole[:place], whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]):
            bundle.write_bytes(damaged)
            assert store.load({1, 4}) == {}
    computed = []
    assert run(toy(computed=computed), Threads(1), store) == run(toy(), Threads(1))
    assert computed == [1, 4]


@pytest.mark.parametrize("change", ["spec", "data_sha256", "tasks", "jointfx", "jointfx source", "numpy", "format"])
def test_chunks_of_other_work_or_software_are_not_mixed_in(tmp_path, monkeypatch, change):
    old, bundles = saved_in_three_shards(tmp_path)
    computed = []
    work = toy(computed=computed)
    others = {"spec": Spec(seed=2), "data_sha256": "other", "tasks": [replace(task, size=11) for task in work.tasks]}
    if change in others:
        work = replace(work, **{change: others[change]})
    elif change == "format":
        monkeypatch.setattr(store_module, "FORMAT", store_module.FORMAT + 1)
    else:
        monkeypatch.setitem(store_module.software(), change, store_module.software()[change] + "+")
    new = Store.of(tmp_path, work)
    for bundle in bundles:  # not even when they are copied into its folder
        new.write(bundle.name, bundle.read_bytes())
    run(work, Threads(1), new)
    assert computed == list(range(6))
    new.discard()
    assert list((tmp_path / "chunks").iterdir()) == [old.folder]


def test_no_pickle_is_written_or_read(tmp_path, monkeypatch):
    store = Store.of(tmp_path, toy())
    with pytest.raises(TypeError, match="pickle"):
        run_shard(toy(compute=lambda number: {"values": np.array([{}])}), Shard(1, 1), Threads(1), store)
    store.save({0: {"values": np.array([{}])}})
    unpickled = []
    monkeypatch.setattr(pickle, "load", lambda *arguments, **options: unpickled.append(arguments))
    assert store.load({0}) == {}
    assert unpickled == []


def test_a_full_disk_is_a_clear_error_and_spoils_no_bundle(tmp_path, monkeypatch):
    store = Store.of(tmp_path, toy())
    run_shard(toy(), Shard(1, 2), Threads(1), store)
    before = list(store.folder.iterdir())

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(RunError, match="No space left on device"):
        run_shard(toy(), Shard(2, 2), Threads(1), store)
    assert list(store.folder.iterdir()) == before
    assert sorted(store.load(range(6))) == [0, 2, 4]


def test_blas_has_one_thread_throughout_and_the_callers_setting_returns():
    def threads():
        return max((library["num_threads"] for library in threadpool_info()), default=1)

    tasks = [Task("toy", 1, lambda: {"threads": threads()})] * 2
    work = Work(tasks, "draws", Spec(), None, lambda chunks: [chunks["toy"][0]["threads"], threads()])
    with threadpool_limits(2):
        callers = threads()
        assert [on_one_thread(threads), *run(work, Threads(2))] == [1, 1, 1]
        assert threads() == callers
