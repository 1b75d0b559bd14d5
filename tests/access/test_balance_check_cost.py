"""The work of checking an order against a balance does not grow with the orders that are resting."""

import pytest

from rueda_access.balance_check import BalanceCheck
from tests.support.doors import Primary, rest_orders


def test_a_funded_order_does_not_work_out_the_resting_ones_again(venue_with, monkeypatch):
    live = venue_with()
    live.sandbox.fund("1001", cash={"ARS": 1_000_000})
    ids, house, worked_out = rest_orders(live, 50), Primary(live, "M1"), []
    reserve = BalanceCheck._reserve
    monkeypatch.setattr(BalanceCheck, "_reserve", lambda *given: worked_out.append(given) or reserve(*given))

    def consumed():
        terms = house.get("risk/accountReport/1001")["accountData"]["detailedAccountReports"]
        return terms["1"]["currencyBalance"]["detailedCurrencyBalance"]["ARS"]["consumed"]

    # The fee is 0.1%.
    assert consumed() == pytest.approx(50 * 990.99)
    worked_out.clear()
    live.sandbox.send("M1", {"type": "cancel", "id": "c", "symbol": "A", "order": ids[0]})
    live.sandbox.send("M1", {"type": "amend", "id": "a", "symbol": "B", "order": ids[1], "price": "1000"})
    house.order("A", "BUY", 2, 1000)
    assert consumed() == pytest.approx(48 * 990.99 + 3 * 1001)
    assert len(worked_out) < 10
