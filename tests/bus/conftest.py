"""The tests of the bus share this fixture."""

import pytest

from rueda_bus.connection import Connection


@pytest.fixture
def connection(bootstrap):
    return Connection(bootstrap)
