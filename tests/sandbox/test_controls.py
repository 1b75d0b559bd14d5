"""A sandbox's controls do the same in one process and on Kafka.

They send orders, fund accounts, play recordings, move prices and the clock, spoil the line and reset the venue.
"""

import json
import time
from decimal import Decimal

import pytest
import requests
import websocket
from msgspec import to_builtins

from rueda.testing import open_sandbox
from tests.support.doors import Primary, as_live, name
from tests.support.fix_clients import Bare, new_order
from tests.support.live import json_lines, rueda
from tests.support.recordings import snapshot


def outcome(client, client_id):
    order = client.status(client_id)
    return order["status"], order["text"].partition(";")[0]


def pesos(client, account):
    terms = client.get(f"risk/accountReport/{account}")["accountData"]["detailedAccountReports"]
    return [terms[term]["currencyBalance"]["detailedCurrencyBalance"]["ARS"]["available"] for term in "012"]


def script(market):
    answers = [market.sell("IRSA", 10, 1850), market.sell("IRSA", 10, 1900), market.buy("IRSA", 15, None)]
    market.move_price("IRSA", 2100)
    answers += [
        market.supervise("halt", symbol="IRSA"),
        market.send("M1", {"type": "cancel", "id": "x", "symbol": "IRSA"}),
    ]
    market.supervise("resume", symbol="IRSA")
    answers += [market.buy("IRSA", 7, 2100, id="mine"), market.sell("IRSA", 3, 2095, id="theirs")]
    market.advance("12:00")
    events = to_builtins([*answers, *market.trades("IRSA"), market.book("IRSA")])

    def timeless(value):
        """The clock runs on Kafka, and its sandbox has other ids and sends probes."""
        if isinstance(value, dict):
            return {k: timeless(v) for k, v in value.items() if k not in ("at", "last_at", "seq", "session_seq")}
        if isinstance(value, list):
            return [timeless(each) for each in value]
        return "id" if str(value).startswith("test") else value

    return timeless(events)


def test_the_same_script_gives_the_same_events(either):
    with open_sandbox(kafka=False) as other:
        expected = script(other)
    assert script(either) == expected
    assert {"continuous", "auction"} <= {each.get("kind") for each in expected}


def test_a_funded_account_is_checked_and_others_are_not(either):
    client = Primary(as_live(either), "M1")
    assert "has no balance" in client.error("risk/accountReport/F")
    either.fund("F", cash={"ARS": 10_000}, holdings={"GGAL": 3})
    resting = client.order("GGAL", "BUY", 6, 1000, account="F")
    assert pesos(client, "F") == [10_000, 4000, 4000]
    assert outcome(client, client.order("GGAL", "BUY", 5, 990, account="F")) == ("REJECTED", "Saldo insuficiente: ARS")
    assert outcome(client, client.order("GGAL", "SELL", 4, 1010, account="F")) == (
        "REJECTED",
        "Stock insuficiente: GGAL",
    )
    assert outcome(client, client.order("GGAL", "BUY", 500, 960, account="other"))[0] == "NEW"
    raised = client.get("order/replaceById", clOrdId=resting, orderQty=11, price=1000)["order"]["clientId"]
    assert outcome(client, raised) == ("REJECTED", "Saldo insuficiente: ARS")

    either.sell("GGAL", 4, 1000)
    either.wait_for(lambda: client.status(resting)["cumQty"] == 4)
    client.get("order/cancelById", clOrdId=resting)
    assert pesos(client, "F") == [10_000, 6000, 6000]
    # What settles tomorrow can be sold for tomorrow, and not for today.
    assert (
        outcome(client, client.order("GGAL", "SELL", 4, 1010, account="F", symbol=name("GGAL", "CI")))[0] == "REJECTED"
    )
    assert outcome(client, client.order("GGAL", "SELL", 7, 1010, account="F"))[0] == "NEW"
    assert (
        client.get("risk/detailedPosition/F")["detailedPosition"]["report"]["STOCK"]["GGAL"]["instrumentCurrentSize"]
        == 7
    )

    either.supervise(
        "annul", symbol="GGAL", trade_id=either.trades("GGAL")[-1].trade_id, ground="error", reason="a slip"
    )
    either.wait_for(lambda: pesos(client, "F") == [10_000] * 3)
    either.fund("F", cash={"ARS": "0.50"})
    assert pesos(client, "F") == [0.5] * 3


def test_two_orders_sent_together_cannot_spend_the_same_money(either):
    either.fund("TWO", cash={"ARS": 4000})
    with Bare(as_live(either), "M1", "TWO").log_on() as fix:
        fix.expect("35=A")
        fix.socket.sendall(b"".join(fix.pack(new_order(each, "PAMP", 1, 1, 3850, "1=TWO")) for each in "ab"))
        assert {(each[11], each[150]) for each in (fix.next(), fix.next())} == {("a", "0"), ("b", "8")}


def test_a_bond_bought_in_pesos_can_be_sold_in_dollars(either):
    client = Primary(as_live(either), "M1")
    either.fund("MEP", cash={"ARS": 80_000, "USD D": 1})
    either.sell("AL30", 100, 80_000)
    client.order("AL30", "BUY", 100, 80_000, account="MEP")
    assert [outcome(client, client.order("AL30D", "SELL", 60, 64.5, account="MEP"))[0] for _ in "12"] == [
        "NEW",
        "REJECTED",
    ]
    report = client.get("risk/accountReport/MEP")["accountData"]
    assert report["detailedAccountReports"]["0"]["availableToOperate"]["cash"] == {
        "totalCash": 81_240.31,
        "detailedCash": {"ARS": 80_000, "USD D": 1},
    }


def test_the_books_follow_a_recording_and_trade_with_a_users_order(either, tmp_path):
    client, path = Primary(as_live(either), "M1"), tmp_path / "md.txt"
    path.write_text(json.dumps(snapshot("MOLI", [(6000, 5), (5990, 9)], [(6020, 7)], last=(6000, 1), volume=1)))
    either.play(path)
    mine = client.order("MOLI", "BUY", 4, 6010)
    later = [
        snapshot("MOLI", [(6000, 3), (5990, 9)], [(6020, 7)], last=(6000, 2), volume=4),
        snapshot("NOPE", [], []),
        snapshot("MOLI", [(7000, 1)], [(7010, 2), (7020, 3)], last=(7000, 1), volume=5),
    ]
    path.write_text("".join(f"Market Data Message Received: {each}\n" for each in later) + "{'type': 'Md', 'instr\n")
    played = either.play(path)
    assert (played.messages, played.bad_lines, dict(played.unlisted), dict(played.rejected)) == (
        2,
        1,
        {name("NOPE"): 1},
        {},
    )
    assert "line 4" in played.problems[0]
    book = either.book("MOLI")
    assert [[(each.price, each.quantity) for each in side] for side in (book.bids, book.offers)] == [
        [(7000, 1), (6010, 1)],
        [(7010, 2), (7020, 3)],
    ]
    assert (book.phase, book.statistics.last, client.status(mine)["cumQty"]) == ("continuous", 7000, 3)


def test_a_price_is_moved_through_the_orders_in_its_way(either):
    for price in range(15_000, 14_300, -100):
        either.buy("AAPL", 2, price, member="M1")
    either.move_price("AAPL", 14_000)
    book = either.book("AAPL")
    assert (book.phase, book.statistics.last, book.bids, book.offers) == ("continuous", Decimal(14_000), [], [])
    with pytest.raises(AssertionError, match="14000 would be valid"):
        either.move_price("AAPL", 14_001)


def test_trouble_on_the_line(either):
    live = as_live(either)
    client = Primary(live, "M1")
    either.reject_next("Cuenta bloqueada")
    assert [outcome(client, client.order("LECAP", "BUY", 1, 112)) for _ in "12"] == [
        ("REJECTED", "Cuenta bloqueada"),
        ("NEW", " "),
    ]

    with Bare(live, "M1", "LINE").log_on() as fix, client.socket() as socket:
        fix.expect("35=A")
        either.delay(0.3)
        for ask in (
            lambda: client.get("segment/all"),
            lambda: (fix.send("35=1|112=x"), fix.expect("35=0")),
            lambda: (socket.say({"type": "x"}), socket.hear()),
        ):
            began = time.monotonic()
            ask()
            assert time.monotonic() - began >= 0.29
        either.delay(0)
        either.disconnect()
        assert fix.rest() == []
        with pytest.raises((websocket.WebSocketConnectionClosedException, ConnectionError)):
            socket.hear()

    member = {"X-Username": "M1", "X-Password": either.passwords["M1"]}
    assert requests.post(f"{either.rest}test/disconnect", headers=member, timeout=60).status_code == 401


def test_balances_go_on_to_the_next_day_and_a_reset_forgets_everything(either, tmp_path):
    client = Primary(as_live(either), "M1")
    either.fund("DAYS", cash={"ARS": 100_000})
    either.sell("YPFD", 2, 42_500)
    client.order("YPFD", "BUY", 1, 42_500, account="DAYS")
    either.advance("2026-04-16T11:00")
    either.wait_for(lambda: pesos(client, "DAYS") == [57_500] * 3)
    if either.bootstrap:
        balance = ("balance", "--data", either.data, "--member", "M1")
        [shown] = json_lines(rueda(*balance, "DAYS", "--json").stdout)
        assert shown["positions"] == [{"cash": {"ARS": "57500.00"}, "holdings": {"YPFD": 1}}]
        (table := tmp_path / "saldos.csv").write_text("Comitente;Especie;Saldo\nT1;pesos;1.500,25\nT1;ggal;4\n")
        assert rueda(*balance, "--table", table).stdout == "T1: ARS 1500.25, GGAL 4\n"
        either.wait_for(lambda: client.get("risk/accountReport/T1")["status"] == "OK")
        rueda(*balance, "T1", "--off")
        either.wait_for(lambda: client.get("risk/accountReport/T1")["status"] == "ERROR")
        rueda("replay", "--data", either.data, "--date", "2026-04-16")

    either.reset()
    assert f"{either.now():%d %H}" == "15 11" and either.trades() == [] and either.book("YPFD").offers == []
    assert client.get("order/all", accountId="DAYS")["orders"] == []
    assert "has no balance" in client.error("risk/accountReport/DAYS")
    assert client.status(client.order("YPFD", "BUY", 1, 42_500))["status"] == "NEW"
