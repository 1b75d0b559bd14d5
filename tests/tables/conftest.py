"""The tests of tables share this fixture."""

import pytest


@pytest.fixture
def path(tmp_path):
    return tmp_path / "t.csv"  # for workbooks too: the name does not count
