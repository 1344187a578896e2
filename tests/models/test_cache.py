"""Where compiled code is kept."""

import subprocess
import sys
import tempfile
from importlib import import_module
from pkgutil import iter_modules

import pytest

from jointfx.cli import run
from jointfx.models import kernels
from jointfx.models.kernels.compiled import Entry, cache_folder
from jointfx.models.kernels.multistart import minimize_batch

find_folder = cache_folder.__wrapped__


@pytest.fixture
def nowhere(tmp_path, monkeypatch):
    """Every usual place lies under a file, where not even root can write."""
    (tmp_path / "file").touch()
    for variable in ("JOINTFX_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "file"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "file"))


def test_without_a_writable_place_there_is_no_cache(nowhere):
    assert find_folder() is None


def test_the_temporary_folder_serves_only_while_it_is_private(nowhere, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    folder = find_folder()
    assert folder.parent.parent == tmp_path
    folder.parent.chmod(0o777)
    assert find_folder() is None


@pytest.mark.slow
def test_compile_leaves_no_kernel_for_a_later_run(monkeypatch, capsys):
    modules = [import_module(f"{kernels.__name__}.{each.name}") for each in iter_modules(kernels.__path__)]
    entries = {each for module in modules for each in vars(module).values() if isinstance(each, Entry)}
    for entry in entries:
        monkeypatch.setattr(entry, "_compiled", {})
    assert run(["compile"]) == 0
    assert str(cache_folder()) in "".join(capsys.readouterr().err.split())
    assert all(entry._compiled for entry in entries)
    likelihoods = " ".join(minimize_batch._compiled)
    assert all(name in likelihoods for name in ("GaussianFactor", "OneCategorical", "Correlated", "Nodes", "Free"))
    assert len(minimize_batch._compiled) == 6


@pytest.mark.slow
def test_every_kernel_runs_from_the_cache_in_a_process_that_has_compiled_nothing():
    for _ in range(2):
        assert subprocess.run([sys.executable, "-m", "jointfx", "compile"], capture_output=True).returncode == 0


def test_compile_refuses_when_nothing_could_be_kept(monkeypatch, capsys):
    monkeypatch.setattr("jointfx.workflows.compile.cache_folder", lambda: None)
    assert run(["compile"]) == 1
    assert "JOINTFX_CACHE_DIR" in capsys.readouterr().err
