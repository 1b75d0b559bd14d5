"""The arbitrage through a price shock and a dropped line: `pytest examples/arbitrage`."""

import pyRofex
from arbitrage import TermArbitrage

from rueda.testing import Sandbox


def test_it_earns_the_gap_and_never_spends_more_than_it_has(rueda_market: Sandbox) -> None:
    market = rueda_market
    market.fund("1001", cash={"ARS": 170_000})
    market.connect_pyrofex(account="1001")
    strategy = TermArbitrage("AL30", size=100, percent=0.2)
    strategy.keep_connected()

    # AL30 is quoted per 100. A gap of 0.05% is only the usual interest, so nothing happens.
    market.sell("AL30", 100, 80_000, term=0)
    market.buy("AL30", 100, 80_040)
    market.wait_for(lambda: strategy.quotes.get(strategy.tomorrow, {}).get("BI"))
    assert market.trades() == []

    # 24 hs jumps by 2%, and a buyer there finds CI's offer still standing.
    market.move_price("AL30", 81_600)
    market.buy("AL30", 100, 81_600)
    market.wait_for(lambda: strategy.rounds == 1)

    # The next chance comes while the line is down, and is in the first quotes after it.
    market.disconnect()
    market.sell("AL30", 100, 80_100, term=0)
    market.buy("AL30", 100, 81_500)
    market.wait_for(lambda: not strategy.is_connected)
    strategy.keep_connected()
    market.wait_for(lambda: strategy.rounds == 2)

    # Its sales pay tomorrow, so there is no cash for a third purchase today.
    market.sell("AL30", 100, 80_200, term=0)
    market.buy("AL30", 100, 81_400)
    assert "Saldo insuficiente" in market.wait_for(lambda: strategy.rejections)[0]
    terms = pyRofex.get_account_report()["accountData"]["detailedAccountReports"]
    pesos = [terms[term]["currencyBalance"]["detailedCurrencyBalance"]["ARS"]["available"] for term in "01"]
    assert pesos == [9_900, 173_000]
