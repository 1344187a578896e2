"""Exit statuses, and what is left behind when a command cannot finish."""

import json
import os
import threading
from pathlib import Path

import pytest
from cli.small_study import contents, jointfx, process, succeed

from jointfx.models.kernels.compiled import Entry
from jointfx.workflows.request import Request

# Stands in for a full disk: writing past this size fails, in the process's own files only.
SMALL_DISK = "import resource, jointfx.cli; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)); jointfx.cli.main()"
posix = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full and POSIX pipes and limits")


def failing_with(error):
    def fail(*arguments):
        raise error

    return fail


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("analyse trial.yaml", "No such command"),
        ("analyze", "SPEC"),
        ("analyze absent.yaml", "absent.yaml"),
        ("analyze trial.yaml --data absent.csv", "absent.csv"),
        ("analyze trial.yaml --jobs 0", "--jobs"),
        ("analyze trial.yaml --draws -1", "command line, bootstrap.draws"),
        ("analyze trial.yaml --set sead=1", "seed"),
        ("analyze trial.yaml --shard 3/2", "--shard 3/2"),
        ("analyze trial.yaml --out trial.csv", "is a file"),
        ("simulate study.yaml --data trial.csv", "--data"),
        ("check trial.yaml --set primary.column=pian", "pain"),
        ("analyze trial.yaml --seed=", "is empty"),
        ("analyze trial.yaml --out=", "is empty"),
        ("simulate study.yaml --n 100,200", "--n"),
        ("merge nowhere", "no shards"),
        ("schema spec", "analysis"),
    ],
)
def test_bad_input_gives_status_2_and_leaves_nothing(study, line, cause):
    before = contents(study)
    outcome = jointfx(*line.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err
    assert contents(study) == before


def test_an_unwritable_folder_is_found_before_the_work(monkeypatch):
    monkeypatch.setattr(Request, "plan", failing_with(AssertionError("too late")))
    outcome = jointfx("analyze", "trial.yaml", "--out", "trial.csv/results")
    assert outcome.status == 2
    assert "cannot write results here" in outcome.err


@pytest.mark.parametrize(
    ("error", "status", "said"),
    [
        (KeyError("surprise"), 1, "JOINTFX_TRACEBACK=1"),
        (EOFError(), 1, "EOFError"),
        (MemoryError(), 1, "out of memory"),
        (KeyboardInterrupt(), 130, "Interrupted."),
    ],
)
def test_a_traceback_is_shown_only_on_request(monkeypatch, error, status, said):
    monkeypatch.setattr(Request, "plan", failing_with(error))
    monkeypatch.delenv("JOINTFX_TRACEBACK", raising=False)
    outcome = jointfx("analyze", "trial.yaml")
    assert (outcome.status, outcome.out) == (status, "")
    assert said in outcome.err
    assert "Traceback" not in outcome.err
    monkeypatch.setenv("JOINTFX_TRACEBACK", "1")
    assert "Traceback" in jointfx("analyze", "trial.yaml").err


LOSING_AN_INTERRUPT = """
import signal, threading, jointfx.cli

class Finalized:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

@jointfx.cli.jointfx.command()
def wait():
    Finalized()
    threading.Event().wait(60)

jointfx.cli.main()
"""


def test_an_interrupt_that_python_drops_in_a_finalizer_still_ends_the_command():
    running = process("wait", start=["-c", LOSING_AN_INTERRUPT])
    assert running.communicate()[1].strip() == "Interrupted."
    assert running.returncode == 130


@pytest.mark.parametrize("line", ["compile", "analyze trial.yaml", "simulate study.yaml"])
@pytest.mark.slow
def test_no_kernel_is_compiled_in_the_main_thread_which_must_hear_ctrl_c(monkeypatch, line):
    threads, call = set(), Entry.__call__

    def noting_the_thread(entry, *arguments):
        threads.add(threading.current_thread())
        call(entry, *arguments)

    monkeypatch.setattr(Entry, "__call__", noting_the_thread)
    monkeypatch.setattr("jointfx.workflows.compile.KINDS", {0: "continuous endpoints"})
    succeed(*line.split())
    assert threads
    assert threading.main_thread() not in threads


@posix
@pytest.mark.slow
def test_a_full_disk_leaves_earlier_results_intact():
    succeed("analyze", "trial.yaml", "--out", "out")
    before = contents(Path("out"))
    running = process("analyze", "trial.yaml", "--out", "out", "--seed", 2, start=["-B", "-c", SMALL_DISK])
    out, err = running.communicate()
    assert (running.returncode, out) == (1, "")
    assert "File too large" in err
    assert "Traceback" not in err
    assert {name: content for name, content in contents(Path("out")).items() if "chunks" not in name} == before


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@posix
@pytest.mark.slow
def test_a_closed_pipe_ends_quietly_with_the_files_saved(closed_pipe):
    running = process("analyze", "trial.yaml", "--out", "out", stdout=closed_pipe)
    _, err = running.communicate()
    assert running.returncode == 1
    assert not any(word in err for word in ("Error", "Traceback", "Exception"))
    assert json.loads(Path("out/results.json").read_text())["schema_version"] == 1


@posix
@pytest.mark.slow
def test_a_closed_standard_error_costs_nothing(closed_pipe):
    running = process("analyze", "trial.yaml", "--out", "out", "--format", "json", stderr=closed_pipe)
    assert running.communicate()[0] == Path("out/results.json").read_text()
    assert running.returncode == 0


@posix
@pytest.mark.slow
def test_a_full_standard_output_is_an_error():
    with Path("/dev/full").open("w") as full:
        running = process("schema", "analysis", stdout=full)
    assert running.communicate()[1] == "Error: Cannot write to standard output: No space left on device.\n"
    assert running.returncode == 1
