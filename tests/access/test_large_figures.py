"""The largest trade that the venue allows is reported to the cent."""

from decimal import Decimal

import requests

from rueda.testing import open_sandbox
from rueda_schemas.base import MAX_PRICE, MAX_QUANTITY
from tests.support.doors import Primary, as_live, name
from tests.support.fix_clients import Bare
from tests.support.scenario import instrument, write_venue

TERMS = (
    'underlying = "X"\nright = "call"\nstrike = "1"\nexpires = 2026-04-30\ncontract_size = 999999\ntick = "0.000001"'
)
QUANTITY, PRICE = MAX_QUANTITY - 1, MAX_PRICE - Decimal("0.000001")
# In whole numbers, which lose nothing.
CENTS = (int(PRICE * 10**6) * QUANTITY * 999_999 + 5000) // 10**4


def pesos(cents):
    return Decimal(f"{cents}e-2")


def test_the_largest_option_trade_in_every_answer(tmp_path):
    venue = write_venue(tmp_path, "byma", instrument("CALL", "option", PRICE, TERMS))
    with open_sandbox(venue, kafka=False, folder=tmp_path) as market:
        live = as_live(market)
        member = Primary(live, "M1")

        def get(path):
            return requests.get(f"{market.rest}rest/{path}", headers=member.headers).json(parse_float=Decimal)

        market.fund("7", cash={"ARS": "0.01"}, holdings={"CALL": QUANTITY})
        market.buy("CALL", QUANTITY, PRICE, member="M2", account="8")
        with Bare(live, "M1", "BIG") as session:
            session.log_on().send(f"35=D|11=1|1=7|55=CALL|54=2|38={QUANTITY}|40=2|44={PRICE}")
            session.expect("150=0")
            session.expect(f"150=F|6={PRICE}|381={pesos(CENTS)}")

        terms = get("risk/accountReport/7")["accountData"]["detailedAccountReports"]
        assert terms["1"]["availableToOperate"]["credit"] == pesos(CENTS)
        assert terms["1"]["currencyBalance"]["detailedCurrencyBalance"]["ARS"]["available"] == pesos(CENTS + 1)
        again = member.order("CALL", "BUY", QUANTITY, MAX_PRICE, account="7")
        assert f"the account has {pesos(CENTS + 1)} free" in member.status(again)["text"]

        member = Primary(live, "M2")
        [position] = get("risk/position/getPositions/8")["positions"]
        assert (position["symbol"], position["buyPrice"], position["totalDiff"]) == (name("CALL"), PRICE, 0)
        assert get("risk/detailedPosition/8")["detailedPosition"]["totalMarketValue"] == pesos(CENTS)
