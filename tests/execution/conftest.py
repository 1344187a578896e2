import pytest
from cli.small_study import MANY_CHUNKS, contents, succeed, write_study


@pytest.fixture(scope="session")
def analysis(tmp_path_factory):
    """A command line with a dozen chunks or more."""
    return ["analyze", write_study(tmp_path_factory.mktemp("study")) / "trial.yaml", *MANY_CHUNKS]


@pytest.fixture(scope="session")
def from_one_thread(analysis, tmp_path_factory):
    """The files that every other way of running `analysis` must equal."""
    out = tmp_path_factory.mktemp("one-thread")
    succeed(*analysis, "--jobs", 1, "--out", out)
    return contents(out)
