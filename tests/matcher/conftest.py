"""These fixtures make days of trading in one process, for the tests of the matcher."""

import pytest

from tests.support.scenario import WEDNESDAY, Scenario, instrument, write_venue


@pytest.fixture
def byma(tmp_path):
    """Makes a day of one instrument, X, in continuous trading. Calls end on time unless the rules say otherwise."""

    def make(kind="leader", close=1000, extra="", rules="random_end_seconds = 0", settings="", at="11:00", **options):
        path = write_venue(tmp_path, "byma", instrument("X", kind, close, extra), f"{settings}\n[rules]\n{rules}")
        return Scenario(path, **options).at(at)

    return make


@pytest.fixture
def bvm(tmp_path):
    """Makes a day of X and Y at 100, with the rulebook's samples: a collar from 98 to 102, and so on."""

    def make(kind="local", extra="", settings="", at="11:00", day=WEDNESDAY):
        listed = instrument("X", kind, 100, extra) + instrument("Y", "local", 100)
        return Scenario(write_venue(tmp_path, "bvm", listed, settings), day).at(at)

    return make


@pytest.fixture
def make_day(tmp_path):
    """Give a function that makes a day of one instrument, X, at 11:00 and under either rulebook."""

    def build(rulebook="byma", kind="leader", close=1000, settings="", day=WEDNESDAY):
        settings = f"[rules]\nrandom_end_seconds = 0\n{settings}"
        return Scenario(write_venue(tmp_path, rulebook, instrument("X", kind, close), settings), day).at("11:00")

    return build
