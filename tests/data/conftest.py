import pytest
from data.clean_trial import Reader


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
