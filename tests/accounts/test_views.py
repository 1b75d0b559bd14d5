"""The balance, the positions, the account report and clearing's files are views of the same postings."""

from collections import Counter
from datetime import date
from decimal import Decimal

import pytest

from rueda.records.clearing.files import member_tables
from rueda.records.clearing.legs import legs_of
from rueda.testing import open_sandbox
from tests.support.doors import Primary, annul, as_live
from tests.support.scenario import OPTION, THURSDAY, WEDNESDAY, instrument, write_venue

COUPONS = "coupons = [{ date = 2026-07-16, rate = 8 }]"
CLEAN = f'bond = {{ day_count = "30/360", frequency = 2, accrues_from = 2026-01-16, {COUPONS} }}'
LISTED = instrument("X", "leader", 1000) + instrument("BOND", "bond", 100, CLEAN) + instrument("PESOS", "caucion", 30)
FEE = '[[fees]]\nname = "derechos"\npercent = "0.1"\n'
CASH, HELD = 2_000_000, 50_000

# Each trade, with what its buyer and its seller get on Wednesday and on Thursday, worked out by hand with the fee.
TRADES = {
    "a share": (("X", 10, "1000"), {"buy": (0, "-10010"), "sell": (0, "9990")}),
    # Ninety days at 8% have accrued by Thursday.
    "a clean bond": (("BOND", 10_000, "100"), {"buy": (0, "-10210.20"), "sell": (0, "10189.80")}),
    "an option": (("GFGC6500AB", 3, "52.5"), {"buy": (0, "-15765.75"), "sell": (0, "15734.25")}),
    "a caución": (("PESOS", 1_000_000, "36.5"), {"buy": ("999000", "-1001000"), "sell": ("-1001000", "1001000")}),
}


def rows(table):
    header, lines = table
    return [row for row in (dict(zip(header.split(), line, strict=True)) for line in lines) if row["member"] == "M1"]


def seen_at_the_door(client, symbol):
    """Return the change in the account's cash on Wednesday and on Thursday, and in its holding of a symbol."""
    terms = client.get("risk/accountReport/A")["accountData"]["detailedAccountReports"]
    balances = [terms[term]["currencyBalance"]["detailedCurrencyBalance"]["ARS"] for term in "01"]
    today, tomorrow = (Decimal(str(each["available"])) for each in balances)
    positions = client.get("risk/position/getPositions/A")["positions"]
    held = sum(each["buySize"] - each["sellSize"] for each in positions if symbol in each["symbol"].split())
    return today - CASH, tomorrow - today, held


@pytest.mark.parametrize("side", ["buy", "sell"])
@pytest.mark.parametrize(("terms", "cash"), TRADES.values(), ids=TRADES)
def test_every_view_shows_a_trade_alike_and_none_shows_it_once_annulled(tmp_path, terms, cash, side):
    symbol, quantity, _ = terms
    is_loan = symbol == "PESOS"
    delivered = 0 if is_loan else {"buy": quantity, "sell": -quantity}[side]
    held = 0 if is_loan else HELD
    today, tomorrow = map(Decimal, cash[side])
    with open_sandbox(write_venue(tmp_path, "byma", LISTED + OPTION, FEE), kafka=False) as market:
        client = Primary(as_live(market), "M1")
        market.fund("A", cash={"ARS": CASH}, holdings={symbol: held})
        getattr(market, side)(*terms, member="M1", account="A")
        getattr(market, {"buy": "sell", "sell": "buy"}[side])(*terms, member="M2")
        assert seen_at_the_door(client, symbol) == (today, tomorrow, held + delivered)

        [trade] = market.trades()
        tables = member_tables(list(legs_of([trade])), "en")
        owed = Counter[date]({row["settlement_date"]: row["net_cash"] for row in rows(tables["obligations"])})
        assert (owed[WEDNESDAY], owed[THURSDAY]) == (today, tomorrow)
        assert sum(row["net_quantity"] for row in rows(tables["obligations"])) == delivered
        [boleto] = rows(tables["boletos"])
        assert boleto["net_cash"] == owed[trade.settlement_date]

        annul(as_live(market), trade.trade_id)
        assert seen_at_the_door(client, symbol) == (0, 0, held)


def test_the_report_and_the_positions_value_a_holding_at_one_price(tmp_path):
    with open_sandbox(write_venue(tmp_path, "byma", LISTED), kafka=False) as market:
        client = Primary(as_live(market), "M1")
        market.fund("A", holdings={"X": 100})
        for price in (1000, 1010):
            market.sell("X", 10, price, member="M2")
            market.buy("X", 10, price, member="M3")
        # The close is the average of the last trades, and so is not the last price.
        market.advance("2026-04-15T18:00")
        assert client.get("risk/detailedPosition/A")["detailedPosition"]["totalMarketValue"] == 100_500
        assert client.get("risk/accountReport/A")["accountData"]["portfolio"] == 100_500
