"""The strategy, taken through a volatility auction (subasta de reapertura) under BYMA's rules.

pip install rueda-exchange pyRofex pytest
pytest examples/pyrofex_strategy
"""

from datetime import timedelta

from strategy import DipBuyer

from rueda.testing import Sandbox


def test_the_order_waits_through_the_auction_and_gets_its_price(rueda_venue: Sandbox) -> None:
    rueda_venue.connect_pyrofex(account="1001")
    strategy = DipBuyer("MERV - XMEV - GGAL - 24hs", size=100, percent=3.5)
    strategy.start()
    rueda_venue.wait_for(lambda: strategy.is_watching)

    # GGAL closed at 1000. A trade at 960 would be more than 3% away, so the venue calls an auction instead.
    rueda_venue.sell("GGAL", 100, 960)
    rueda_venue.wait_for(lambda: strategy.status == "NEW")
    assert rueda_venue.phase("GGAL") == "auction"
    assert rueda_venue.trades() == []

    # More sellers come while the call is open, and the price at which most would trade falls.
    rueda_venue.sell("GGAL", 150, 955)
    rueda_venue.advance(timedelta(minutes=2))
    assert strategy.bought == 0

    # The call lasts three minutes, and one more if its price is still far from the last.
    rueda_venue.advance(timedelta(minutes=3))
    rueda_venue.wait_for(lambda: strategy.status == "FILLED")
    assert (strategy.bought, strategy.average_price) == (100, 955)
    assert [(trade.kind, trade.buyer.account) for trade in rueda_venue.trades("GGAL")] == [("auction", "1001")]
    assert rueda_venue.phase("GGAL") == "continuous"
