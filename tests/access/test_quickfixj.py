"""QuickFIX/J trades on a running venue, and validates all that it gets against the standard dictionaries."""

import asyncio
import json

import pyRofex
import pytest
from aiokafka import AIOKafkaProducer

from tests.support.doors import BOTH_KINDS, annul, either_doors, kill, name, only_on_kafka, place, revive
from tests.support.fix_clients import compile_client, new_order, quickfix, stamp
from tests.support.live import wait_for
from tests.support.scenario import instrument

pytestmark = pytest.mark.slow

BOND = instrument("AL30D", "bond", "64.50", 'currency = "USD"\nisin = "ARARGE3209S6"\nname = "Bonar 2030 en dólares"')


@pytest.fixture(scope="module", params=BOTH_KINDS)
def live(request, tmp_path_factory):
    with either_doors(request, tmp_path_factory, "GGAL NOPE MASS DEEP VOID AWAY MIX", BOND) as live:
        yield live


@pytest.fixture(scope="module")
def engine(live, tmp_path_factory):
    folder = tmp_path_factory.mktemp("quickfixj")
    class_path = compile_client(folder)
    return lambda *arguments: quickfix(live, class_path, folder, *arguments)


@pytest.fixture(scope="module")
def connected(engine):
    with engine("M1", "BROKER") as client:
        yield client


@pytest.fixture
def fix(connected):
    yield connected
    assert connected.until_now() == []


def change(kind, client_id, original, symbol, more=""):
    return f"35={kind}|11={client_id}|41={original}|55={symbol}|54=1|60={stamp()}|{more}".rstrip("|")


def test_an_order_is_filled_amended_and_cancelled(live, fix):
    # As a real client at BYMA writes it.
    fix.send(
        "35=D|128=FGW|11=A1|453=1|448=juan|447=D|452=53|1=1001|55=GGAL|167=CS|207=XMEV|63=2|15=ARS|54=1|38=100.0000|"
        "40=2|44=1000.00|59=0|60=20260415-11:00:00|1138=100|528=A|29501=1|30001=1"
    )
    accepted = fix.expect("35=8|115=FGW|11=A1|150=0|39=0|38=100|44=1000|151=100|14=0|1=1001|448=juan|452=53")
    accepted.has("55=GGAL|48=GGAL-0002-C-CT-ARS|22=M|63=2|15=ARS|167=CS|207=XMEV")
    assert accepted[60].startswith("20260415-14:0")
    place(live, "M2", "sell", 30, 999, "GGAL")
    fix.expect("11=A1|150=F|39=1|31=1000|32=30|14=30|151=70|880=20260415-GGAL-1-1|64=20260416|381=30000.00|137=30.00")

    place(live, "M2", "sell", 10, 1004, "GGAL")
    fix.send(change("G", "A2", "A1", "GGAL", "38=90|40=2|44=1004"))
    fix.expect(f"35=8|11=A2|41=A1|37={accepted[37]}|150=5|39=1|38=90|44=1004|151=60")
    assert 41 not in fix.expect("11=A2|150=F|31=1004|14=40|6=1001")
    fix.send(change("G", "A3", "A2", "GGAL", "38=90|40=2|44=1004.3"))
    fix.expect("35=9|11=A3|41=A2|434=2|102=18|39=1")
    fix.send(change("G", "A4", "A2", "GGAL", "38=90|40=2|44=1004|59=3"))
    assert "cannot change" in fix.expect("35=9|11=A4|434=2")[58]
    fix.send("35=H|11=A1|790=why|55=GGAL|54=1")
    fix.expect("35=8|150=I|11=A2|790=why|39=1|151=50")
    fix.send(change("F", "A5", "A2", "GGAL"))
    fix.expect("35=8|11=A5|41=A2|150=4|39=4|14=40|151=0")


def test_a_fill_that_beats_a_cancel_keeps_the_orders_id(live, fix):
    place(live, "M2", "sell", 5, 1000, "NOPE")
    fix.send(new_order("B1", "NOPE-0002-C-CT-ARS", 1, 5, 1000))
    fix.send(change("F", "B2", "B1", "NOPE"))
    fix.expect("11=B1|150=0")
    fix.expect("11=B1|150=F|39=2")
    fix.expect("35=9|11=B2|41=B1|434=1|102=0|39=2")
    fix.send(change("F", "B3", "never", "NOPE"))
    fix.expect("35=9|11=B3|37=NONE|102=1|39=8")


@pytest.mark.parametrize(
    ("order", "answer", "words"),
    [
        (new_order("C1", "NOPE", 1, 1, 1000.3), "103=18", "1000 or 1001 would be valid"),
        (new_order("C1", "NOPE", 1, 1, 1000), "103=6", "has been used"),
        (new_order("C2", "WHAT", 1, 1, 1000), "103=1", "no symbol"),
        (new_order("C3", "NOPE", 1, 1, 1000, "1=1|15=USD"), "103=1", "trades in ARS"),
        (new_order("C4", "NOPE", 1, 1, 1000, "1=1|63=3"), "103=1", "term"),
        (new_order("C5", "NOPE", 1, 10, 1000, "1=1|59=3|1138=2"), "103=11", "display_quantity"),
        (new_order("C6", "NOPE", 1, 1, 1000, "1=1|99=990"), "103=11", "StopPx"),
        (new_order("C7", "NOPE", 1, 1, 1000, "1=1|59=1"), "103=11", "TimeInForce"),
        (new_order("C8", "NOPE", 5, 1, 1000), "103=11", "Side"),
        (new_order("C9", "NOPE", 1, 1.5, 1000), "103=13", "whole number"),
        (new_order("C10", "NOPE", 1, 1, 1100), "103=16", "price_band"),
        (new_order("C11", "NOPE", 1, 1, 1000, "59=0"), "103=99", "Account"),
    ],
    ids=lambda value: value if "=" not in value else "",
)
def test_rejections(fix, order, answer, words):
    fix.send(order)
    assert words in fix.expect(f"35=8|150=8|39=8|37=NONE|{answer}")[58]


def test_kinds_of_order_and_mass_cancel(live, fix):
    fix.send(new_order("D1", "MASS", 1, 5, 990, "1=1001|59=6|432=20260420|63=1"))
    fix.expect("11=D1|150=0|59=6|432=20260420|48=MASS-0001-C-CT-ARS")
    fix.send(new_order("D2", "MASS", 1, 5, 990, "1=1001|386=1|336=a"))
    fix.expect("11=D2|150=0")
    fix.send(f"35=D|11=D3|48=ARARGE3209S6|22=4|54=2|38=1|40=1|1=1001|60={stamp()}")
    fix.expect("11=D3|150=0|55=AL30D|167=GO|15=USD|40=1")
    fix.expect("11=D3|150=4")
    fix.send(new_order("D4", "MASS", 2, 5, 1010))
    fix.expect("11=D4|150=0")
    # The order for the closing cross waits outside the book.
    assert live.sandbox.book("MASS").bids == []

    fix.send(f"35=q|11=D5|530=1|55=MASS|54=1|60={stamp()}")
    fix.expect("35=r|11=D5|531=1|533=2")
    assert [fix.expect("150=4")[11] for _ in range(2)] == ["D1", "D2"]
    fix.send(f"35=q|11=D6|530=3|60={stamp()}")
    fix.expect("35=r|11=D6|531=0|532=0")
    fix.send(f"35=q|11=D7|530=7|60={stamp()}")
    fix.expect("35=r|11=D7|531=7|533=1")
    fix.expect("11=D4|150=4")


def test_securities_and_market_data(live, fix):
    fix.send("35=x|320=all|559=4")
    listed = fix.expect("35=y|320=all|560=0|393=16|893=Y")
    assert listed.all(48)[-2:] == ["AL30D-0001-C-CT-USD", "AL30D-0002-C-CT-USD"]
    fix.send("35=x|320=bonds|559=1|167=GO")
    fix.expect("35=y|146=2|455=ARARGE3209S6|231=0.01|1206=0|1207=50|1208=0.001|15=USD")

    for price in range(994, 1000):
        place(live, "M2", "buy", price - 990, price, "DEEP")
    place(live, "M2", "sell", 7, 1001, "DEEP")
    live.sandbox.book("DEEP")
    request = "264=5|265=1|266=Y|267=3|269=0|269=1|269=2|146=1|55=DEEP|167=CS|207=XMEV|15=ARS|63=2"
    wait_for(lambda: fix.send(f"35=V|262=look|263=0|{request}") or fix.expect("35=W")[268] == "6")
    fix.send(f"35=V|262=deep|263=1|{request}")
    snapshot = fix.expect("35=W|262=deep|48=DEEP-0002-C-CT-ARS")
    assert snapshot.all(270) == ["999", "998", "997", "996", "995", "1001"]
    assert (snapshot.all(271), snapshot.all(290)) == (list("987657"), list("123451"))
    place(live, "M3", "sell", 9, 999, "DEEP")
    fix.expect("35=X|279=0|269=2|270=999|271=9|278=20260415-DEEP-1-1")
    update = fix.expect("35=X|262=deep")
    assert [update.all(tag) for tag in (279, 270, 290)] == [["2", "0"], ["999", "994"], ["1", "5"]]
    fix.send(f"35=V|262=deep|263=1|{request}")
    fix.expect("35=Y|281=1")
    fix.send(f"35=V|262=deep|263=2|{request}")
    fix.send("35=V|262=none|263=0|264=1|267=1|269=0|146=1|55=WHAT")
    fix.expect("35=Y|262=none|281=0")
    fix.send("35=V|262=day|263=0|264=0|267=6|269=2|269=4|269=5|269=7|269=8|269=B|146=1|55=DEEP")
    figures = fix.expect("35=W|262=day")
    assert dict(zip(figures.all(269), figures.all(270), strict=True)) == {
        **dict.fromkeys("2478", "999"),
        "5": "1000",
        "B": "8991.00",
    }

    fix.send("35=e|324=state|55=DEEP|263=1")
    fix.expect("35=f|324=state|326=17|625=3|325=N")
    live.sandbox.supervise("halt", symbol="DEEP")
    fix.expect("35=f|324=state|326=2|325=Y")
    fix.send("35=e|324=state|55=DEEP|263=2")


def test_an_annulment_reaches_the_member_and_clearing(live, fix, engine):
    trade = "20260415-VOID-1-1"
    fix.send(new_order("E1", "VOID", 1, 10, 1000))
    fix.expect("150=0")
    place(live, "M2", "sell", 4, 1000, "VOID")
    fill = fix.expect("150=F|14=4")
    annul(live, trade)
    fix.expect(f"35=8|11=E1|150=H|19={fill[17]}|880={trade}|32=4|14=0|151=6|38=6|39=0")
    fix.send(change("G", "E2", "E1", "VOID", "38=3|40=2|44=1000"))
    fix.expect("150=5|38=3|151=3|14=0")

    fix.send("35=AD|568=mine|569=1|55=VOID")
    fix.expect("35=AQ|568=mine|750=0")
    assert fix.expect(f"35=AE|1003={trade}|487=0|552=1|54=1|1=1001").all(448) == ["M1"]
    fix.expect(f"35=AE|1003={trade}|487=1|150=H")
    fix.expect("35=AQ|568=mine|750=1|748=2")

    with engine("clearing", "CAJA", "EnableNextExpectedMsgSeqNum=Y") as clearing:
        expected = len(live.sandbox.trades()) + 2  # The annulled trade, and its annulment.
        copies = {each[571]: each for each in (clearing.expect("35=AE|570=N") for _ in range(expected))}
        copy = copies[trade].has("55=VOID|63=2|31=1000|32=4|75=20260415|64=20260416|119=4000.00")
        assert [copy.all(tag) for tag in (54, 448, 1, 137)] == [["1", "2"], ["M1", "M2"], ["1001", "K"], ["4.00"] * 2]
        copies[f"{trade}-X"].has(f"487=1|572={trade}|32=4")
        clearing.send("drop")
        clearing.expect("35=logout")
        place(live, "M2", "sell", 3, 1000, "VOID")
        clearing.send("logon")
        clearing.expect("35=AE|571=20260415-VOID-1-2")
        assert clearing.until_now() == []
    fix.expect("11=E2|150=F|39=2|14=3|38=3")


@only_on_kafka
def test_missed_fills_come_once_after_a_disconnect_and_after_the_gateway_is_killed(live, fix):
    fix.send(new_order("F1", "AWAY", 1, 100, 1000))
    fix.expect("150=0")
    fix.send("drop")
    fix.expect("35=logout")
    for quantity in (1, 2):
        place(live, "M2", "sell", quantity, 1000, "AWAY")
    fix.send("logon")
    fix.expect("11=F1|150=F|32=1|14=1")
    fix.expect("11=F1|150=F|32=2|14=3")

    # This fill is on its way as the door dies, and the second order is given to the engine while there is no door.
    place(live, "M2", "sell", 4, 1000, "AWAY")
    kill(live, "doors")
    place(live, "M2", "sell", 8, 1000, "AWAY")
    kill(live, "gateway")
    fix.send(new_order("F2", "AWAY", 2, 5, 1020))
    revive(live)
    reports = sorted((each[11], each[150], int(each[14])) for each in (fix.expect("35=8") for _ in range(3)))
    assert reports == [("F1", "F", 7), ("F1", "F", 15), ("F2", "0", 0)]
    assert not any("|141=Y|" in line for line in fix.log)
    assert [level.quantity for level in live.sandbox.book("AWAY").offers] == [5]


@only_on_kafka
def test_fix_trades_with_pyrofex_and_plain_kafka_and_the_day_replays(live, fix):
    async def produce():
        order = {
            "type": "new",
            "id": "k",
            "symbol": "MIX",
            "account": "K",
            "side": "sell",
            "quantity": 6,
            "price": 1000,
        }
        async with AIOKafkaProducer(bootstrap_servers=live.bootstrap) as producer:
            await producer.send_and_wait("orders.M3", json.dumps(order).encode())

    fix.send(new_order("G1", "MIX", 1, 10, 1000))
    order = fix.expect("150=0")[37]
    live.sandbox.connect_pyrofex("2002", "M2")
    sent = pyRofex.send_order(name("MIX"), 4, pyRofex.OrderType.LIMIT, pyRofex.Side.SELL, price=1000)["order"][
        "clientId"
    ]
    fix.expect("150=F|32=4")
    asyncio.run(produce())
    fix.expect("150=F|32=6|39=2")
    parties = [(trade.buyer.order, trade.seller.member, trade.seller.order) for trade in live.sandbox.trades("MIX")]
    assert parties == [(order, "M2", sent), (order, "M3", "k")]
    live.rueda("replay", "--date", "2026-04-15")
