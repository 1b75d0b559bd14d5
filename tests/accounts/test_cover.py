"""An order is covered by what its own fill would post, so the check and the balance cannot disagree."""

from decimal import Decimal

import pytest

from rueda.testing import open_sandbox
from tests.support.doors import Primary, as_live, logged_on, name
from tests.support.scenario import OPTION, instrument, write_venue

LISTED = instrument("X", "leader", 1000) + instrument("PESOS", "caucion", 30) + OPTION
FEE = '[[fees]]\nname = "derechos"\npercent = "0.001"\nminimum = 100\nclasses = ["{}"]\n'
OVERNIGHT = name("PESOS", "1D")


@pytest.fixture
def opened(tmp_path, request):
    """Open a market on a Wednesday. A test can name the class that bears a fee of at least 100."""
    fees = FEE.format(request.param) if hasattr(request, "param") else ""
    with open_sandbox(write_venue(tmp_path, "byma", LISTED, fees), kafka=False) as market:
        yield market, Primary(as_live(market), "M1")


def outcome(client, client_id):
    """Return the status of a request, or the text of its rejection."""
    order = client.status(client_id)
    return order["text"] if order["status"] == "REJECTED" else order["status"]


def amend(client, client_id, quantity, price):
    answer = client.get("order/replaceById", clOrdId=client_id, orderQty=quantity, price=price)
    return answer["order"]["clientId"]


def test_cash_that_is_owed_tomorrow_can_be_lent_until_tomorrow_and_no_longer(opened):
    market, client = opened
    market.fund("1001", cash={"ARS": 200_000})
    assert outcome(client, client.order("X", "BUY", 200, 1000)) == "NEW"
    for_two_days = client.order("PESOS", "SELL", 200_000, 30, symbol=name("PESOS", "2D"))
    assert "it needs 200000.00, and the account has 0.00 free" in outcome(client, for_two_days)
    assert outcome(client, client.order("PESOS", "SELL", 200_000, 30, symbol=OVERNIGHT)) == "NEW"


def test_a_resting_loan_holds_its_principal_only_until_it_would_be_repaid(opened):
    market, client = opened
    market.fund("1001", cash={"ARS": 200_000})
    client.order("PESOS", "SELL", 200_000, 30, symbol=OVERNIGHT)
    assert "Saldo insuficiente" in outcome(client, client.order("X", "BUY", 1, 1000, symbol=name("X", "CI")))
    assert outcome(client, client.order("X", "BUY", 200, 1000)) == "NEW"
    # The interest is not counted on, since the loan may never trade.
    assert "Saldo insuficiente" in outcome(client, client.order("X", "BUY", 1, 1000))


@pytest.mark.parametrize("opened", ["caucion"], indirect=True)
@pytest.mark.parametrize(("cash", "is_covered"), [("1100", True), ("1099.99", False)])
def test_a_borrower_must_find_the_interest_and_the_fee(opened, cash, is_covered):
    market, client = opened
    market.fund("1001", cash={"ARS": Decimal(cash)})
    market.sell("PESOS", 1_000_000, "36.5", term=1)
    answer = outcome(client, client.order("PESOS", "BUY", 1_000_000, 36.5, symbol=OVERNIGHT))
    assert answer == "FILLED" if is_covered else f"it needs 1100.00, and the account has {cash} free" in answer


@pytest.mark.parametrize("opened", ["option"], indirect=True)
@pytest.mark.parametrize(("cash", "expected"), [(90, "NEW"), (89, "Saldo insuficiente")])
def test_a_sale_must_cover_a_fee_that_is_more_than_it_brings(opened, cash, expected):
    market, client = opened
    market.fund("1001", cash={"ARS": cash}, holdings={"GFGC6500AB": 1})
    assert expected in outcome(client, client.order("GFGC6500AB", "SELL", 1, 0.1))


def test_an_amendment_reserves_the_dearer_version_and_not_the_worst_of_each(opened):
    market, client = opened
    market.fund("1001", cash={"ARS": 10_000})
    cheaper = amend(client, client.order("X", "BUY", 10, 1000), 9, 1020)
    assert outcome(client, cheaper) == "NEW"
    assert "it needs 1020.00 more, and the account has 820.00 free" in outcome(client, amend(client, cheaper, 10, 1020))


def test_a_rejected_amendment_gives_its_reserve_back(opened):
    market, client = opened
    market.fund("1001", cash={"ARS": 20_000})
    # It is covered, and the venue rejects it for being beyond the band.
    assert "reference price" in outcome(client, amend(client, client.order("X", "BUY", 10, 1000), 10, 2000))
    assert outcome(client, client.order("X", "BUY", 10, 1000)) == "NEW"
    assert "Saldo insuficiente" in outcome(client, client.order("X", "BUY", 1, 1000))


def test_a_carried_order_is_reserved_for_its_new_settlement_date(opened):
    market, client = opened
    market.fund("1001", cash={"ARS": 10_000})
    client.order("X", "BUY", 10, 1000, timeInForce="GTD", expireDate="20260430")
    market.advance("2026-04-16T11:00")
    terms = client.get("risk/accountReport/1001")["accountData"]["detailedAccountReports"]
    balances = [terms[term]["currencyBalance"]["detailedCurrencyBalance"]["ARS"] for term in "012"]
    assert [(each["consumed"], each["available"]) for each in balances] == [(0, 10_000), (10_000, 0), (0, 0)]


def test_a_loan_that_outlasts_the_day_does_not_count_on_its_repayment(opened):
    market, client = opened
    market.fund("1001", cash={"ARS": 200_000})
    loan = client.order("PESOS", "SELL", 200_000, 30, symbol=OVERNIGHT, timeInForce="GTD", expireDate="20260430")
    assert outcome(client, loan) == "NEW"
    # The loan could still trade tomorrow, when this purchase would have taken the same cash.
    assert "Saldo insuficiente" in outcome(client, client.order("X", "BUY", 200, 1000))


@pytest.mark.parametrize(("side", "quantity"), [("1", -5), ("2", -5), ("2", 0)])
@pytest.mark.parametrize("opened", ["leader"], indirect=True)
def test_a_quantity_that_cannot_trade_is_not_blamed_on_the_balance(opened, side, quantity):
    market, _ = opened
    market.fund("1001", cash={"ARS": 0})
    with logged_on(as_live(market), "M1", "C1") as session:
        session.send(f"35=D|11=a|1=1001|55=X|54={side}|38={quantity}|40=2|44=1000")
        assert "below the minimum" in session.expect("150=8")[58]
