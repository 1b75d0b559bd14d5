import pytest

from tests.support.tendering import Placing


@pytest.fixture
def venue(tmp_path):
    return Placing(tmp_path)
