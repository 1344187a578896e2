"""Real Dask schedulers and workers, as processes that listen on loopback only."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, nullcontext

import pytest
from cli.small_study import contents, jointfx, succeed

from jointfx.execution.dask_workers import Cluster
from jointfx.execution.store import PACKAGE

pytestmark = pytest.mark.slow

dask = pytest.importorskip("dask")
psutil = pytest.importorskip("psutil")
pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Daemons:
    def __init__(self, folder):
        self.folder, self.file, self.running = folder, folder / "scheduler.json", []

    def start(self, *arguments, python_path=None):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", self.file]
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        environment |= {"PYTHONPATH": str(python_path)} if python_path else {}
        self.running.append(subprocess.Popen(command, cwd=self.folder, env=environment))
        return self.running[-1]

    def scheduler(self, *options, **settings):
        scheduler = self.start("scheduler", "--port", "0", *options, **settings)
        while not (self.file.exists() and self.file.read_text().rstrip().endswith("\n}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        self.address = json.loads(self.file.read_text())["address"]
        return scheduler

    def worker(self, *options, **settings):
        return self.start("worker", "--no-nanny", "--nthreads", "1", *options, **settings)


def kill(daemon):
    daemon.kill()
    daemon.wait()


def listening(process):
    connections = psutil.Process(process).net_connections()
    return {connection.laddr.ip for connection in connections if connection.status == psutil.CONN_LISTEN}


@pytest.fixture
def daemons(tmp_path_factory):
    daemons = Daemons(tmp_path_factory.mktemp("dask"))
    yield daemons
    for daemon in daemons.running:
        kill(daemon)


@pytest.fixture
def without_jointfx(tmp_path_factory):
    """A PYTHONPATH under which jointfx cannot be imported."""
    folder = tmp_path_factory.mktemp("bare")
    (folder / "jointfx.py").write_text("raise ModuleNotFoundError(\"No module named 'jointfx'\")")
    return folder


@contextmanager
def midway(action):
    """Call `action` when two chunks are back, others are with the cluster, and more have yet to be sent."""
    reports = []

    def progress(done, total):
        reports.append(done)
        if len(reports) == 3:
            assert done < total / 2
            action()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Cluster, "backlog", 4)
        patch.setattr("jointfx.cli.running.progress_bar", lambda unit, quiet: nullcontext(progress))
        yield
    assert len(reports) >= 3


def test_a_cluster_that_loses_a_worker_gives_the_same_bytes(
    daemons, without_jointfx, analysis, from_one_thread, tmp_path
):
    scheduler = daemons.scheduler(python_path=without_jointfx)
    first = daemons.worker()

    def lose_the_only_holder_of_the_inputs():
        assert listening(os.getpid()) == set()
        assert listening(scheduler.pid) == listening(first.pid) == {"127.0.0.1"}
        kill(first)
        daemons.worker()

    with midway(lose_the_only_holder_of_the_inputs):
        succeed(*analysis, "--scheduler", daemons.file, "--out", tmp_path / "whole")
    assert contents(tmp_path / "whole") == from_one_thread

    with midway(lambda: kill(scheduler)):
        outcome = jointfx(*analysis, "--scheduler", daemons.address, "--out", tmp_path / "cut")
    assert outcome.status == 1
    assert "lost the Dask scheduler" in outcome.err


@pytest.mark.parametrize(("command", "spec"), [("simulate", "study.yaml"), ("stress", "trial.yaml")])
def test_simulations_give_the_same_bytes_on_a_cluster(daemons, analysis, tmp_path, command, spec):
    daemons.scheduler()
    daemons.worker()
    arguments = [command, analysis[1].with_name(spec), "--replicates", 6, "--draws", 40]
    succeed(*arguments, "--jobs", 1, "--out", tmp_path / "here")
    succeed(*arguments, "--scheduler", daemons.file, "--out", tmp_path / "there")
    assert contents(tmp_path / "there") == contents(tmp_path / "here")


def test_workers_with_other_software_are_named(daemons, without_jointfx, analysis, tmp_path):
    other = shutil.copytree(PACKAGE, tmp_path / "jointfx", ignore=shutil.ignore_patterns("__pycache__"))
    (other / "version.py").write_text('__version__ = "0.0.1"\n')
    daemons.scheduler()
    for python_path, cause in [(tmp_path, "jointfx 0.0.1 (here"), (without_jointfx, "No module named 'jointfx'")]:
        worker = daemons.worker(python_path=python_path)
        outcome = jointfx(*analysis, "--scheduler", daemons.address, "--format", "json")
        assert (outcome.status, outcome.out) == (1, "")
        assert cause in outcome.err
        assert worker.poll() is None
        kill(worker)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_dasks_tls_settings_are_honoured(daemons, analysis, from_one_thread, tmp_path):
    certificate, key = str(daemons.folder / "certificate.pem"), str(daemons.folder / "key.pem")
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test", "-days", "2"]
    subprocess.run(["openssl", *request, "-keyout", key, "-out", certificate], check=True)
    options = ["--protocol", "tls", "--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
    daemons.scheduler(*options)
    daemons.worker(*options)
    arguments = [*analysis, "--scheduler", daemons.address, "--out", tmp_path]
    assert daemons.address.startswith("tls://")

    unconfigured = jointfx(*arguments)
    assert unconfigured.status == 1
    assert "distributed.comm.tls" in unconfigured.err

    tls = {"ca-file": certificate, "client": {"cert": certificate, "key": key}}
    with dask.config.set({f"distributed.comm.tls.{name}": value for name, value in tls.items()}):
        succeed(*arguments)
    assert contents(tmp_path) == from_one_thread


@pytest.fixture
def closed_address():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{reserved.getsockname()[1]}"


def test_an_unreachable_scheduler_is_a_clear_error(analysis, closed_address, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "200ms")
    outcome = jointfx(*analysis, "--scheduler", closed_address, "--format", "json")
    assert (outcome.status, outcome.out) == (1, "")
    assert f"cannot connect to a Dask scheduler at {closed_address}" in outcome.err


def test_data_never_travel_in_the_clear_when_encryption_is_required(analysis, closed_address):
    with dask.config.set({"distributed.comm.require-encryption": True}):
        outcome = jointfx(*analysis, "--scheduler", closed_address, "--format", "json")
    assert outcome.status == 1
    assert "encryption required" in outcome.err


@pytest.mark.parametrize("content", [None, "", "[]", '{"address": null}'])
def test_what_is_neither_address_nor_scheduler_file_is_refused(analysis, tmp_path, content):
    if content is not None:
        (tmp_path / "scheduler.json").write_text(content)
    outcome = jointfx(*analysis, "--scheduler", tmp_path / "scheduler.json")
    assert outcome.status == 2
    assert "neither an address" in outcome.err


def test_without_dask_the_message_says_what_to_install(analysis, closed_address, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    outcome = jointfx(*analysis, "--scheduler", closed_address)
    assert outcome.status == 2
    assert "extra `cluster`" in outcome.err
