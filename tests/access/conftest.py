"""The tests of the doors share these fixtures."""

from contextlib import ExitStack

import pytest

from rueda.testing import open_sandbox
from tests.support.doors import SETTINGS, as_live
from tests.support.scenario import instrument, write_venue

SHARES = "".join(instrument(symbol, "leader", 1000) for symbol in "ABC")


@pytest.fixture
def venue_with(tmp_path):
    """Give a function that opens a venue in this process, with the shares A, B and C and any further settings."""
    with ExitStack() as stack:

        def start(settings=""):
            path = write_venue(tmp_path, "byma", SHARES, settings + SETTINGS)
            return as_live(stack.enter_context(open_sandbox(path, kafka=False, folder=tmp_path)))

        yield start
