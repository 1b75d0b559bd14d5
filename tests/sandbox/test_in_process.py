"""A sandbox in one process has its clock and its prices moved by the test."""

import pytest

from rueda.testing import open_sandbox
from tests.support.scenario import instrument, write_venue


def test_its_clock_stands_still_unless_it_has_a_speed(rueda_market):
    before = rueda_market.now()
    with open_sandbox(kafka=False, speed=3600, clock="16:59") as quick:
        quick.wait_for(lambda: quick.trades() == [] and quick.phase("GGAL") == "closed")
    assert rueda_market.now() == before and rueda_market.bootstrap is None


@pytest.mark.parametrize("price", [80, 130])
def test_a_price_is_moved_through_montevideos_collar(tmp_path, price):
    with open_sandbox(write_venue(tmp_path, "bvm", instrument("X", "local", 100)), kafka=False) as market:
        market.move_price("X", price)
        assert (market.trades()[-1].price, market.phase("X")) == (price, "continuous")


def test_a_closed_market_says_why_its_price_cannot_move(rueda_market):
    rueda_market.advance("20:00")
    with pytest.raises(AssertionError, match="market_closed"):
        rueda_market.move_price("GGAL", 1010)
