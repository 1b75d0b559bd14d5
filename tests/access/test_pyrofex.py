"""Unmodified pyRofex trades on a running venue. The last test checks that every public function was called."""

import inspect
from datetime import date, datetime
from functools import wraps

import pyRofex
import pytest
from pyRofex import CFICode, Market, MarketSegment, OrderType, Side, TimeInForce
from pyRofex import MarketDataEntry as Entry
from pyRofex.components.exceptions import ApiException

from tests.support.doors import ANA, BOTH_KINDS, Primary, annul, either_doors, kill, name, only_on_kafka, place, revive
from tests.support.live import wait_for
from tests.support.scenario import instrument

OTHERS = instrument("AAPL", "cedear", 15200) + instrument("AL30D", "bond", "64.50", 'currency = "USD"\nlot = 100')
OTHERS += instrument("PENNY", "general", "0.3")
SHARES = "BOOK LIFE KINDS AMEND PREV HOLD WIRE OWN CRASH GTD"
PUBLIC = {name for name, _ in inspect.getmembers(pyRofex, inspect.isfunction) if not name.startswith("_")}
called = set()


@pytest.fixture(scope="module", params=BOTH_KINDS)
def live(request, tmp_path_factory):
    def noting(function):
        return wraps(function)(lambda *args, **kwargs: called.add(function.__name__) or function(*args, **kwargs))

    with (
        either_doors(request, tmp_path_factory, SHARES, OTHERS) as live,
        pytest.MonkeyPatch.context() as patch,
    ):
        for each in PUBLIC:
            patch.setattr(pyRofex, each, noting(getattr(pyRofex, each)))
        pyRofex._set_environment_parameter("url", live.address.rest, pyRofex.Environment.LIVE)
        pyRofex._set_environment_parameter("ws", live.address.websocket, pyRofex.Environment.LIVE)
        with pytest.raises(ApiException, match="Incorrect User or Password"):
            pyRofex.initialize(ANA, "wrong", "1001", pyRofex.Environment.LIVE)
        pyRofex.initialize(ANA, live.address.passwords[ANA], "1001", pyRofex.Environment.LIVE)
        pyRofex.set_default_environment(pyRofex.Environment.LIVE)
        yield live


def send(symbol, side, size, price, order_type=OrderType.LIMIT, **more):
    answer = pyRofex.send_order(name(symbol), size, order_type, side, price=price, **more)
    assert answer["status"] == "OK", answer
    return answer["order"]["clientId"]


def status(client_id, *fields):
    order = pyRofex.get_order_status(client_id)["order"]
    return tuple(order[field] for field in fields) if fields else order["status"]


def test_segments_and_instruments(live):
    assert pyRofex.get_segments()["segments"] == [{"marketSegmentId": "MERV", "marketId": "ROFX"}]
    listed = {each["instrumentId"]["symbol"]: each["cficode"] for each in pyRofex.get_all_instruments()["instruments"]}
    assert len(listed) == 2 * 13
    assert [listed[name(*book)] for book in (["BOOK", "CI"], ["AAPL"], ["AL30D"])] == ["ESXXXX", "EMXXXX", "DBXXXX"]
    by_code = pyRofex.get_instruments("by_cfi", cfi_code=[CFICode.CEDEAR, CFICode.FUTURE])["instruments"]
    assert by_code == [{"marketId": "ROFX", "symbol": name("AAPL", term)} for term in ("CI", "24hs")]
    for segment, count in ((MarketSegment.MERV, len(listed)), (MarketSegment.DDF, 0)):
        found = pyRofex.get_instruments("by_segments", market=Market.ROFEX, market_segment=segment)
        assert len(found["instruments"]) == count

    bond = pyRofex.get_instrument_details(name("AL30D"))["instrument"]
    assert bond in pyRofex.get_detailed_instruments()["instruments"]
    facts = ("minPriceIncrement", "tickSize", "priceConvertionFactor", "currency", "lowLimitPrice", "highLimitPrice")
    assert [bond[fact] for fact in facts] == [0.01, 100, 0.01, "USD", 62.57, 66.43]
    assert bond["tickPriceRanges"]["1"] == {"lowerLimit": 50, "upperLimit": 100, "tick": 0.01}
    assert name("AAPL") in pyRofex.get_instrument_details("AAPL")["description"]
    assert pyRofex.get_instrument_details(name("AAPL", "48hs"))["status"] == "ERROR"


def test_market_data_and_history_leave_out_an_annulled_trade(live):
    for side, quantity, price in [("sell", 30, 1001), ("sell", 5, 1002), ("buy", 7, 999), ("buy", 8, 998.5)]:
        place(live, "M2", side, quantity, price, "BOOK")
    for quantity in (10, 3, 4):
        place(live, "M3", "buy", quantity, 1001, "BOOK")
    annul(live, "20260415-BOOK-1-2")

    wait_for(lambda: pyRofex.get_market_data(name("BOOK"), [Entry.NOMINAL_VOLUME])["marketData"] == {"NV": 14})
    data = pyRofex.get_market_data(name("BOOK"), depth=5)["marketData"]
    traded_at = data["LA"].pop("date")
    assert data == {
        "BI": [{"price": 999, "size": 7}, {"price": 998.5, "size": 8}],
        "OF": [{"price": 1001, "size": 13}, {"price": 1002, "size": 5}],
        "LA": {"price": 1001, "size": 4},
        "CL": {"price": 1000, "size": None, "date": datetime.fromisoformat("2026-04-14T00:00-03").timestamp() * 1000},
        **dict.fromkeys(["OP", "HI", "LO"], 1001),
        **dict.fromkeys(["SE", "OI", "IV", "ACP"]),
        "TV": 14,
        "NV": 14,
        "EV": 14014,
        "TC": 2,
    }
    assert len(pyRofex.get_market_data(name("BOOK"), [Entry.BIDS])["marketData"]["BI"]) == 1

    trades = pyRofex.get_trade_history(name("BOOK"), date(2026, 4, 1), "2026-04-15")["trades"]
    assert [(each["price"], each["size"]) for each in trades] == [(1001, 10), (1001, 4)]
    assert trades[-1]["servertime"] == traded_at and trades[-1]["datetime"].startswith("2026-04-15 14:0")
    for book, last in ((name("BOOK"), "2026-04-14"), (name("BOOK", "CI"), "2026-04-15")):
        assert pyRofex.get_trade_history(book, "2026-04-14", last)["trades"] == []


def test_an_orders_life(live):
    order = send("LIFE", Side.BUY, 100, 1000.0)
    entered = pyRofex.get_order_status(order)["order"]
    assert entered.pop("transactTime").startswith("20260415-11:0") and entered.pop("execId")
    assert entered == {
        "orderId": order,
        "numericOrderId": order,
        "clOrdId": order,
        "proprietary": "api",
        "accountId": {"id": "1001"},
        "instrumentId": {"marketId": "ROFX", "symbol": name("LIFE")},
        "price": 1000,
        "orderQty": 100,
        "ordType": "LIMIT",
        "side": "BUY",
        "timeInForce": "DAY",
        "status": "NEW",
        "text": " ",
        "originatingUsername": "M1",
        "iceberg": "true",
        "displayQty": 0,
        "avgPx": 0,
        "lastPx": 0,
        "lastQty": 0,
        "cumQty": 0,
        "leavesQty": 100,
    }
    place(live, "M2", "sell", 30, 1000, "LIFE")
    wait_for(lambda: status(order, "status", "lastQty", "cumQty", "leavesQty") == ("PARTIALLY_FILLED", 30, 30, 70))

    cancel = pyRofex.cancel_order(order)["order"]["clientId"]
    assert cancel != order
    assert status(cancel, "status", "orderId", "cumQty", "leavesQty") == ("CANCELLED", order, 30, 70)
    assert status(order) == "CANCELLED"
    again = pyRofex.cancel_order(order)["order"]["clientId"]
    assert status(again, "status", "text") == ("REJECTED", "too late: the order is already cancelled")

    listed = [(each["clOrdId"], each["status"]) for each in pyRofex.get_all_orders_status()["orders"]]
    assert listed[-3:] == [(cancel, "CANCELLED"), (order, "CANCELLED"), (again, "REJECTED")]
    ana = Primary(live, ANA)
    steps = ana.get("order/allById", clOrdId=order)["orders"]
    assert [each["status"] for each in steps] == ["PENDING_NEW", "NEW", "PARTIALLY_FILLED", "CANCELLED"]
    assert steps[0]["transactTime"].startswith("20260415-11:0")
    assert ana.get("order/byExecId", execId=steps[2]["execId"])["orders"] == [steps[2]]
    assert [
        each["cumQty"] for each in ana.get("order/filleds", accountId=1001)["orders"] if each["orderId"] == order
    ] == [30]


def test_kinds_of_order_and_their_rejections(live):
    place(live, "M2", "sell", 10, 1000, "KINDS")
    place(live, "M2", "sell", 10, 1003, "KINDS")
    outcome = ("status", "cumQty", "avgPx")
    assert status(send("KINDS", Side.BUY, 21, 1003, time_in_force=TimeInForce.FillOrKill), *outcome) == (
        "CANCELLED",
        0,
        0,
    )
    market = send("KINDS", Side.BUY, 15, None, OrderType.MARKET)
    wait_for(lambda: status(market, *outcome) == ("FILLED", 15, 1001))
    partial = send("KINDS", Side.BUY, 9, 1003, time_in_force=TimeInForce.ImmediateOrCancel)
    wait_for(lambda: status(partial, *outcome) == ("CANCELLED", 5, 1003))

    assert status(send("PENNY", Side.BUY, 1, 0.1 + 0.2), "status", "price") == ("NEW", 0.3)
    off_tick = status(send("KINDS", Side.BUY, 1, 1000.3), "status", "text")
    assert off_tick == ("REJECTED", "price 1000.3 is off the 1.00 tick; 1000 or 1001 would be valid")

    def error(size=1, order_type=OrderType.LIMIT, **more):
        return pyRofex.send_order(name("KINDS"), size, order_type, Side.BUY, **{"price": 990} | more)["description"]

    assert "use one of LIMIT, MARKET" in error(order_type=OrderType.MARKET_TO_LIMIT)
    assert "needs a price" in error(price=None)
    assert "expireDate" in error(time_in_force=TimeInForce.GoodTillDate)
    assert "whole number" in error(1.5)
    assert "more than 6 decimals" in error(price=990.0000001)
    terms = {"symbol": name("KINDS"), "side": "BUY", "orderQty": 1, "price": 990, "account": 1001}
    assert "stopPx" in Primary(live, ANA).error("order/newSingleOrder", **terms, stopPx=995)
    assert not [each for each in pyRofex.get_all_orders_status()["orders"] if each["price"] == 990]


def test_replace(live):
    ana, order = Primary(live, ANA), send("AMEND", Side.SELL, 10, 1010)
    refused = ana.get("order/replaceById", clOrdId=order, proprietary="api", price=1010.5)["order"]["clientId"]
    assert (status(refused), status(order)) == ("REJECTED", "NEW")
    new = ana.get("order/replaceById", clOrdId=order, proprietary="api", price=1005, orderQty=8)["order"]["clientId"]
    assert status(order, "status", "text") == ("CANCELLED", "REPLACED")
    assert status(new, "status", "orderId", "price", "leavesQty") == ("NEW", new, 1005, 8)
    active = [each["clOrdId"] for each in ana.get("order/actives", accountId=1001)["orders"]]
    assert new in active and order not in active
    place(live, "M2", "buy", 8, 1005, "AMEND")
    wait_for(lambda: status(new) == "FILLED")


def test_cancel_previous_takes_only_the_same_account_and_side(live):
    kept = [send("PREV", Side.SELL, 1, 1010), send("PREV", Side.BUY, 1, 990, account="1002")]
    first = send("PREV", Side.BUY, 1, 991)
    second = send("PREV", Side.BUY, 1, 992, cancel_previous=True)
    assert [status(each) for each in (*kept, first, second)] == ["NEW", "NEW", "CANCELLED", "NEW"]


def test_a_user_reaches_only_its_own_accounts(live):
    member, rival, ana = Primary(live, "M1"), Primary(live, "M2"), Primary(live, ANA)
    theirs = member.order("OWN", "BUY", 5, 1000, account="9000")
    place(live, "M3", "sell", 1, 1000, "OWN")
    wait_for(lambda: member.status(theirs)["cumQty"])
    assert (
        "no access"
        in pyRofex.send_order(name("OWN"), 1, OrderType.LIMIT, Side.BUY, account="9000", price=9)["description"]
    )
    for ask in (pyRofex.get_all_orders_status, pyRofex.get_account_position, pyRofex.get_detailed_position):
        assert "no access" in ask("9000")["description"]
    for stranger in (ana, rival):
        for route in ("id", "allById", "cancelById", "replaceById"):
            assert "doesn't exist" in stranger.error(f"order/{route}", clOrdId=theirs)
        assert "no trade" in stranger.error("order/byExecId", execId=member.status(theirs)["execId"])
    assert rival.get("order/all", accountId=9000)["orders"] == []
    with ana.socket({"type": "os", "account": {"id": "9000"}}, {"type": "os"}, {"type": "end"}) as socket:
        assert "no access" in socket.hear()["description"]
        heard = list(iter(lambda: socket.hear().get("orderReport"), None))
        member.order("OWN", "BUY", 1, 980, account="9000")
        ana.order("OWN", "BUY", 1, 981)
        assert socket.hear()["orderReport"]["price"] == 981
    assert {each["accountId"]["id"] for each in heard} <= {"1001", "1002"}
    with pytest.raises(KeyError, match="x-auth-token"):
        Primary(live, "S1")


def test_websocket(live):
    books, reports, errors, failures, spare = [], [], [], [], []
    on_book, on_report, on_error, on_spare = (lambda m, to=to: to.append(m) for to in (books, reports, errors, spare))
    resting = send("WIRE", Side.SELL, 3, 1020, account="1002")
    pyRofex.init_websocket_connection(
        market_data_handler=on_book, order_report_handler=on_report, error_handler=on_error
    )
    try:
        pyRofex.set_websocket_exception_handler(lambda error: failures.append(error))
        for kind in ("market_data", "order_report", "error"):
            getattr(pyRofex, f"add_websocket_{kind}_handler")(on_spare)
        pyRofex.market_data_subscription([name("WIRE"), "NOTHING"], [Entry.BIDS, Entry.LAST], depth=2)
        pyRofex.order_report_subscription("1002")
        wait_for(lambda: any(each["orderReport"]["clOrdId"] == resting for each in reports))
        assert books[0] | {"timestamp": 0} == {
            "type": "Md",
            "timestamp": 0,
            "instrumentId": {"marketId": "ROFX", "symbol": name("WIRE")},
            "marketData": {"BI": [], "LA": None},
        }
        assert "'NOTHING' doesn't exist" in errors.pop()["description"]
        wait_for(lambda: {each.get("type") for each in spare} == {"Md", "or", None})
        for kind in ("market_data", "order_report", "error"):
            getattr(pyRofex, f"remove_websocket_{kind}_handler")(on_spare)
        reports.clear()

        terms = {"ticker": name("WIRE"), "size": 10, "side": Side.BUY, "order_type": OrderType.LIMIT, "account": "1002"}
        pyRofex.send_order_via_websocket(**terms, price=999.5, ws_client_order_id="mine")
        wait_for(lambda: books[-1]["marketData"]["BI"] == [{"price": 999.5, "size": 10}])
        place(live, "M2", "sell", 4, 999, "WIRE")
        wait_for(lambda: len(reports) == 3 and books[-1]["marketData"]["LA"])
        order = reports[0]["orderReport"]["clOrdId"]
        pyRofex.cancel_order_via_websocket(order)
        wait_for(lambda: len(reports) == 6 and not books[-1]["marketData"]["BI"])
        told = [each["orderReport"] for each in reports]
        assert [(each["status"], each["clOrdId"] == order, each.get("wsClOrdId")) for each in told] == [
            ("PENDING_NEW", True, "mine"),
            ("NEW", True, None),
            ("PARTIALLY_FILLED", True, None),
            ("PENDING_CANCEL", False, None),
            ("CANCELLED", False, None),
            ("CANCELLED", True, None),
        ]
        assert (told[2]["lastPx"], told[2]["lastQty"], told[4]["origClOrdId"]) == (999.5, 4, order)

        pyRofex.send_order_via_websocket(**terms, price=990, all_or_none=True, ws_client_order_id="whole")
        [error] = wait_for(lambda: errors)
        assert "allOrNone" in error["description"] and error["wsClOrdId"] == "whole"
        assert failures == []
    finally:
        pyRofex.close_websocket_connection()


@only_on_kafka
def test_a_token_and_the_orders_survive_a_killed_door(live):
    order = send("CRASH", Side.BUY, 10, 1000)
    kill(live, "doors")
    place(live, "M2", "sell", 6, 1000, "CRASH")
    revive(live)
    # After a 401 pyRofex would return the error, and have sent the order as well.
    later = send("CRASH", Side.BUY, 1, 990)
    assert (status(order, "status", "cumQty"), status(later)) == (("PARTIALLY_FILLED", 6), "NEW")
    assert live.running.data.address().rest == live.address.rest


def test_positions_and_orders_from_one_day_to_the_next(live):
    member = Primary(live, "M1")
    place(live, "M2", "sell", 100, 1000, "HOLD")
    member.order("HOLD", "BUY", 60, 1000, account="7")
    place(live, "M1", "buy", 40, 1000, "HOLD", account="7")
    annul(live, "20260415-HOLD-1-2")
    lasting = send("GTD", Side.BUY, 5, 990, time_in_force=TimeInForce.GoodTillDate, expire_date="20260420")
    fleeting = send("GTD", Side.BUY, 5, 991)
    live.sandbox.advance("2026-04-16T11:00:00")
    wait_for(lambda: status(fleeting) == "EXPIRED")
    wait_for(lambda: member.get("marketdata/get", symbol=name("GTD"), entries="BI")["marketData"]["BI"])
    wait_for(
        lambda: (
            lasting in (today := [each["clOrdId"] for each in pyRofex.get_all_orders_status()["orders"]])
            and fleeting not in today
        )
    )

    place(live, "M2", "buy", 20, 1010, "HOLD")
    member.order("HOLD", "SELL", 20, 1010, account="7")
    wait_for(lambda: member.get("risk/position/getPositions/7")["positions"][0]["totalDiff"] == 600)
    assert member.get("risk/position/getPositions/7")["positions"] == [
        {
            "instrument": {"symbolReference": "HOLD", "settlType": 1},
            "symbol": name("HOLD"),
            "tradingSymbol": name("HOLD"),
            "totalDailyDiff": 600,
            "totalDiff": 600,
            "buySize": 60,
            "buyPrice": 1000,
            "sellSize": 20,
            "sellPrice": 1010,
            "originalBuyPrice": 1000,
            "originalSellPrice": 1010,
        }
    ]
    detailed = member.get("risk/detailedPosition/7")["detailedPosition"]
    held = detailed["report"]["STOCK"]["HOLD"]
    assert [held[f"instrument{stage}Size"] for stage in ("Initial", "Filled", "Current")] == [60, -20, 40]
    assert detailed["totalMarketValue"] == 40 * 1010

    place(live, "M2", "sell", 200, "64.50", "AL30D")
    place(live, "M2", "sell", 2, 15200, "AAPL")
    send("AL30D", Side.BUY, 200, 64.5, account="1002")
    send("AAPL", Side.BUY, 2, 15200, account="1002")
    wait_for(lambda: any(each["buyPrice"] == 15200 for each in pyRofex.get_account_position("1002")["positions"]))
    mixed = pyRofex.get_detailed_position("1002")["detailedPosition"]
    assert (mixed["report"]["BOND"]["AL30D"]["instrumentMarketValue"], mixed["totalMarketValue"]) == (129, None)
    assert "has no balance" in pyRofex.get_account_report()["description"]


def test_every_public_function_was_called(request):
    ran = [item for item in request.session.items if item.module is request.module]
    if len(ran) < sum(each.startswith("test_") for each in globals()):
        pytest.skip("only some of this module's tests were chosen")
    assert called == PUBLIC
