"""The strategy, taken through a volatility auction (subasta de reapertura) under BYMA's rules.

pip install rueda-exchange pyRofex pytest
pytest examples/pyrofex_strategy
"""

from datetime import timedelta

from strategy import DipBuyer

from rueda.testing import Sandbox


def test_the_order_waits_through_the_auction_and_gets_its_price(rueda_market: Sandbox) -> None:
    rueda_market.connect_pyrofex(account="1001")
    strategy = DipBuyer("MERV - XMEV - GGAL - 24hs", size=100, percent=3.5)
    strategy.start()
    rueda_market.wait_for(lambda: strategy.is_watching)

    # GGAL closed at 1000. A trade at 960 is more than 3% away, so the venue calls an auction after it.
    rueda_market.buy("GGAL", 10, 960)
    rueda_market.sell("GGAL", 10, 960)
    rueda_market.wait_for(lambda: strategy.status == "NEW")
    assert rueda_market.phase("GGAL") == "auction"

    # A seller crosses the strategy's bid, and nothing trades while the call is open.
    rueda_market.sell("GGAL", 150, 955)
    rueda_market.advance(timedelta(minutes=1))
    assert (len(rueda_market.trades("GGAL")), strategy.bought) == (1, 0)

    # The call ends after three minutes. More is offered than bid, so the lower price is chosen.
    rueda_market.advance(timedelta(minutes=3))
    rueda_market.wait_for(lambda: strategy.status == "FILLED")
    assert (strategy.bought, strategy.average_price) == (100, 955)
    trade = rueda_market.trades("GGAL")[-1]
    assert (trade.kind, trade.buyer.account) == ("auction", "1001")
    assert rueda_market.phase("GGAL") == "continuous"
