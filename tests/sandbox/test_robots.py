"""A sandbox's robots make a believable market, and a seed repeats it."""

from datetime import timedelta
from statistics import median

import pytest
from msgspec import to_builtins

from rueda.testing import open_sandbox
from tests.support.doors import Primary, as_live


def test_a_seed_repeats_the_robots_and_the_ids():
    def play(seed):
        with open_sandbox(kafka=False, robots=True, speed=0, seed=seed) as market:
            order = Primary(as_live(market), "M1").order("GGAL", "BUY", 5, 1010)
            market.advance(timedelta(seconds=20))
            return order, to_builtins(market.trades())

    first = play(1)
    assert first == play(1) and first[1] != play(2)[1] and len(first[1]) > 50


@pytest.mark.rueda(robots=True, speed=0)
def test_the_robots_keep_one_price_across_terms_and_currencies(rueda_market):
    market, spreads, rates = rueda_market, [], []
    for second in range(150):
        market.advance(timedelta(seconds=1))
        if second == 75:
            market.move_price("AL30", 81_500)
            market.advance(timedelta(seconds=3))
        books = {
            key: market.book(*key)
            for key in [(symbol, term) for symbol in ("AL30", "AL30D", "GGAL") for term in (0, 1)]
        }
        for symbol in ("AL30", "AL30D", "GGAL"):
            assert books[symbol, 0].bids[0].price < books[symbol, 1].offers[0].price
        spreads.append((books["AL30", 1].offers[0].price - books["AL30", 1].bids[0].price) / 10)
        rates.append(books["AL30", 1].bids[0].price / books["AL30D", 1].bids[0].price)
    assert median(spreads) == 1 and max(spreads) <= 4
    assert max(rates) / min(rates) < 1.002 and books["AL30", 1].bids[0].price > 81_000


@pytest.mark.slow
@pytest.mark.rueda(robots=True, speed=0)
def test_the_robots_trade_through_a_jump_of_the_clock(rueda_market):
    rueda_market.advance("2026-04-16T13:00")
    hours = {(each.at.day, each.at.hour) for each in rueda_market.trades("AL30")}
    assert {(15, 12), (15, 16), (16, 11), (16, 12)} <= hours
