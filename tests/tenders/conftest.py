"""The tests of tenders and sales share this fixture."""

import pytest

from tests.support.tendering import Placing


@pytest.fixture
def venue(tmp_path):
    return Placing(tmp_path)
