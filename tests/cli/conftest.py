import pytest
from cli.small_study import write_study


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    """The working folder: trial.csv, trial.yaml and study.yaml."""
    monkeypatch.chdir(write_study(tmp_path / "study"))
    return tmp_path / "study"
