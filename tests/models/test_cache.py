"""Where compiled code is kept."""

import tempfile

import pytest

from jointfx.models.kernels.cache import cache_folder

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
