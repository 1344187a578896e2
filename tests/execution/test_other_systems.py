"""What Windows, a full disk and a lost scheduler do, with mocks for each."""

import errno
import io
import logging
import os
import sys
import tempfile
from pathlib import Path

import pytest
from data.clean_trial import SPEC, assert_holds, csv

from jointfx.cli.running import command_line, require_writable
from jointfx.core.errors import InputError, RunError
from jointfx.execution.dask_workers import _without_dask_logs
from jointfx.io.read import load_analysis, read_study
from jointfx.models.kernels import compiled as cache
from jointfx.output.files import replace_files


@pytest.fixture
def denied(tmp_path, monkeypatch):
    """A folder that Windows calls writable and is not. `tempfile` takes each denial for a name in use."""
    attempts = []

    def denying(real):
        def call(path, *arguments, **keywords):
            if tmp_path not in Path(path).parents:
                return real(path, *arguments, **keywords)
            attempts.append(path)
            assert len(attempts) < 5, "it is trying again and again"
            raise PermissionError(errno.EACCES, "Access is denied")

        return call

    class Windows:
        name = "nt"

        def __getattr__(self, name):
            return getattr(os, name)

    monkeypatch.setattr(tempfile, "_os", Windows())
    monkeypatch.setattr(tempfile, "_O_TMPFILE_WORKS", False, raising=False)
    for owner, name in [(os, "open"), (os, "mkdir"), (Path, "open")]:
        monkeypatch.setattr(owner, name, denying(getattr(owner, name)))
    return tmp_path


def test_a_denied_folder_is_tried_once(denied):
    with pytest.raises(InputError, match="Access is denied"):
        require_writable(denied)
    with pytest.raises(PermissionError):
        replace_files(denied, {"results.json": ["{}"]})


def test_a_denied_cache_folder_is_passed_over(denied, monkeypatch):
    monkeypatch.setattr(Path, "mkdir", lambda *arguments, **keywords: None)  # the folders are there already
    monkeypatch.setattr(cache, "_roots", lambda: [denied])
    assert cache.cache_folder.__wrapped__() is None


def test_data_on_another_drive_than_the_spec(tmp_path, monkeypatch):
    def across_drives(path, start):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    monkeypatch.chdir(tmp_path)
    Path("trial.csv").write_text(csv(), "utf-8")
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", across_drives)
        study, spec = read_study(load_analysis(SPEC), "trial.csv")
    assert_holds(study.cohorts[0].trial)
    assert Path(spec.data.path) == tmp_path / "trial.csv"


def test_a_suggested_command_is_quoted_for_windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line(["merge", r"results\a", r"my trial\b"]) == r'merge results\a "my trial\b"'


def test_a_full_temporary_disk_is_not_blamed_on_the_path(monkeypatch):
    def write(self, content):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile.SpooledTemporaryFile, "write", write)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(csv().encode())))
    with pytest.raises(RunError, match=r"No space left.*TMPDIR"):
        read_study(load_analysis(SPEC), "-")


def test_dasks_client_logs_no_traceback_during_a_run():
    pytest.importorskip("distributed")
    logger = logging.getLogger("distributed.client")
    with _without_dask_logs():
        assert not logger.isEnabledFor(logging.CRITICAL)
    assert logger.isEnabledFor(logging.ERROR)
