"""The same bytes from any number of threads, and after any way of being stopped."""

import signal
from pathlib import Path

import pytest
from cli.small_study import contents, process, succeed

STALLING = [Path(__file__).with_name("stalling.py")]


@pytest.mark.slow
def test_two_threads_give_the_bytes_of_one(analysis, from_one_thread, tmp_path):
    succeed(*analysis, "--jobs", 2, "--out", tmp_path)
    assert contents(tmp_path) == from_one_thread
    assert set(from_one_thread) == {
        "results.json",
        "estimates.csv",
        "interactions.csv",
        "endpoints.csv",
        "report.html",
        "forest.svg",
        "endpoints.svg",
    }


@pytest.mark.slow
def test_the_run_that_compiles_gives_the_bytes_of_later_runs(analysis, tmp_path):
    arguments = [*analysis, "--set", "primary={column: pain, type: binary, event: {above: 0}}", "--format", "json"]
    environment = {"JOINTFX_CACHE_DIR": str(tmp_path)}
    (first, first_said), (second, second_said) = (process(*arguments, env=environment).communicate() for _ in range(2))
    assert "Compiling" in first_said
    assert "Compiling" not in second_said
    assert '"estimates"' in first
    assert first == second


def stop_midway(arguments, ending):
    # A process inherits an ignored SIGINT, as when the tests run in the background, but not a handled one.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with process(*arguments, start=STALLING) as running:
        signal.signal(signal.SIGINT, before)
        try:
            assert running.stdout.readline() == "stalled\n", running.stderr.read()
            running.send_signal(ending)
            return running.wait(60), running.stderr.read()
        finally:
            running.kill()


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
@pytest.mark.slow
def test_a_run_killed_three_ways_resumes_to_the_same_bytes(analysis, from_one_thread, tmp_path):
    arguments = [*analysis, "--out", tmp_path]
    for stops, (ending, expected) in enumerate([(signal.SIGKILL, -9), (signal.SIGTERM, 130), (signal.SIGINT, 130)]):
        status, said = stop_midway(arguments, ending)
        assert status == expected
        assert ("Resuming" in said) == (stops > 0)
        assert ("the same command goes on" in said) == (expected == 130)
        assert "Traceback" not in said
        assert [path.name for path in tmp_path.iterdir()] == ["chunks"]
        bundles = list(tmp_path.rglob("*.npz"))
        assert len(bundles) == 2 * (stops + 1)
    bundles[0].write_bytes(bundles[0].read_bytes()[:-100])
    said = succeed(*arguments).err
    assert "Resuming" in said
    assert f"{bundles[0]} is damaged" in said
    assert contents(tmp_path) == from_one_thread
