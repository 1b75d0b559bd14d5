"""A running venue withstands clients that are broken, slow, many or absent."""

import asyncio
import json
import random
import socket
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

import aiohttp
import pytest
import requests
import websocket

from rueda_server.logins import FAILURES_PER_USER
from tests.support.doors import ANA, Primary, kill, name, open_doors, place, revive
from tests.support.fix_clients import ODD_VALUES, Bare, mangled, new_order, stamp
from tests.support.live import wait_for

pytestmark = pytest.mark.kafka

SESSIONS = 200


@pytest.fixture(scope="module")
def live(tmp_path_factory, bootstrap):
    with open_doors(tmp_path_factory.mktemp("rough"), bootstrap, "FUZZ MANY SLOW LOST GONE OWN") as live:
        yield live


def logged_on(live, user, sender, more="108=30", seq=1):
    client = Bare(live, user, sender, seq).log_on(more)
    client.expect("35=A")
    return client


def http(live, request):
    where = urlsplit(live.address.rest)
    with socket.create_connection((where.hostname, where.port), timeout=60) as connection:
        connection.sendall(request)
        return int(connection.recv(4096).split()[1])


def test_a_bad_logon_is_told_why_and_moves_no_numbers(live):
    with logged_on(live, "M1", "ONE") as first:
        for user, words in (("S1", "not a member"), ("nobody", "wrong user")):
            with Bare(live, user, "ONE") as second:
                [logout] = second.log_on().rest()
                assert words in logout[58]
        # An engine would count a Logout among its session's numbers.
        with Bare(live, "M1", "ONE", 2) as second:
            assert second.log_on().rest() == []
        with Bare(live, "M1", "TWO") as rude:
            rude.send(new_order("1", "OWN", 1, 1, 990))
            assert rude.rest() == []
        first.send("35=1|112=still")
        first.expect("35=0|34=2|112=still")
        first.send("35=V|63=1|146=2|55=OWN|55=GONE|262=both|263=0|264=1|267=1|269=0")
        assert [first.expect("35=W")[48] for _ in range(2)] == ["OWN-0001-C-CT-ARS", "GONE-0001-C-CT-ARS"]
        first.send("35=AF|584=1|585=7")
        first.expect("35=j|45=4|372=AF|380=3")
    with logged_on(live, "clearing", "CAJA") as clearing:
        clearing.send(new_order("1", "OWN", 1, 1, 990))
        clearing.expect("35=j|380=6")


def test_failed_logins_at_either_door_count_together(live):
    def log_in(password):
        return requests.post(f"{live.address.rest}auth/getToken", headers={"X-Username": "M4", "X-Password": password})

    assert [log_in("guess").status_code for _ in range(FAILURES_PER_USER)] == [401] * FAILURES_PER_USER
    barred = log_in(live.address.passwords["M4"])
    assert (barred.status_code, barred.json()["status"]) == (429, "ERROR") and int(barred.headers["Retry-After"]) > 0
    with Bare(live, "M4", "M4") as client:
        client.log_on().expect("35=5|1409=6")
    for path in ("rest/segment/all", ""):
        assert requests.get(live.address.rest + path, headers={"X-Auth-Token": "M1.9999999999.0.0"}).status_code == 401


def test_a_fix_user_reaches_only_its_own_accounts(live):
    with logged_on(live, "M1", "HOUSE") as house, logged_on(live, ANA, "HOUSE") as ana:
        house.send(new_order("1", "OWN", 1, 9, 1000, "1=9000"))
        theirs = house.expect("150=0")[37]
        place(live, "M2", "sell", 1, 1000, "OWN")
        house.expect("150=F")
        ana.send(new_order("0", "OWN", 1, 1, 990, "1=9000"))
        ana.expect("150=8|103=15")
        ana.send(f"35=F|11=2|37={theirs}|55=OWN|54=1")
        ana.expect("35=9|102=1")
        ana.send(new_order("1", "OWN", 1, 1, 990))
        ana.expect("11=1|150=0")
        ana.send("35=q|11=3|530=7")
        ana.expect("35=r|533=1")
        ana.expect("11=1|150=4")
        ana.send("35=AD|568=all|569=0")
        ana.expect("35=AQ|750=0")
        ana.expect("35=AQ|750=1|748=0")
        assert house.until_now() == [] and live.sandbox.book("OWN").bids[0].quantity == 8


def test_what_was_sent_and_never_read_is_resent_after_a_kill_and_armed_orders_are_cancelled(live):
    with logged_on(live, "M1", "LOSER") as client, logged_on(live, "M1", "ARMED", "108=30|8013=Y") as armed:
        armed.send(new_order("1", "GONE", 1, 5, 990))
        armed.expect("150=0")
        client.send(new_order("1", "LOST", 1, 10, 1000))
        client.expect("150=0|34=2")
        place(live, "M2", "sell", 3, 1000, "LOST")
        original = client.expect("150=F|34=3")
        kill(live, "doors")
    place(live, "M2", "sell", 4, 1000, "LOST")
    revive(live)
    with logged_on(live, "M1", "LOSER", seq=client.seq) as client:
        client.expect("35=8|34=5|32=4|14=7")
        client.send("35=2|7=3|16=4")
        client.expect(f"35=8|34=3|43=Y|122={original[52]}|17={original[17]}|32=3|14=3")
        client.expect("35=4|34=4|123=Y|36=5")
        # An order that the door already has, and one that the engine kept for ten minutes.
        client.send(new_order("1", "LOST", 1, 10, 1000, "1=1001|97=Y"))
        client.send(
            new_order("2", "LOST", 1, 1, 1000, f"1=1001|43=Y|122={stamp(datetime.now(UTC) - timedelta(minutes=10))}")
        )
        client.expect("11=2|150=8|103=8")
        client.log_out()
    place(live, "M2", "sell", 1, 1000, "LOST")
    with logged_on(live, "M1", "LOSER", "108=30|141=Y") as client:
        client.expect("35=8|34=2|32=1|14=8")
        assert client.until_now() == []

    with logged_on(live, "M1", "ARMED", "108=30|8013=Y", armed.seq) as armed:
        armed.expect("11=1|150=4")
        armed.send(new_order("2", "GONE", 1, 5, 990))
        armed.expect("150=0")
    wait_for(lambda: live.sandbox.book("GONE").bids == [])
    assert live.sandbox.book("LOST").bids[0].quantity == 2


def test_oversized_input_is_refused_before_it_has_come(live):
    for client in (Bare(live, "M1", "BIG"), logged_on(live, "M1", "BIG")):
        with client:
            client.socket.sendall(b"8=FIXT.1.1\x019=999999999\x01")
            assert ["over the limit" in each[58] for each in client.rest()] == [True] * (client.seq - 1)
    assert http(live, b"POST /auth/getToken HTTP/1.1\r\nHost: x\r\nContent-Length: 999999999\r\n\r\n") == 413
    assert http(live, b"GET /" + b"a" * 20_000) == 400
    with Primary(live, "M1").socket() as opened:
        opened.sock.sendall(b"\x81\xff" + (2**30).to_bytes(8) + b"mask")
        opcode, data = opened.recv_data()
        assert (opcode, int.from_bytes(data[:2])) == (websocket.ABNF.OPCODE_CLOSE, 1009)


def test_fuzzed_fix_never_ends_the_session(live):
    chance = random.Random(1)
    texts = [
        new_order(
            "{n}", "FUZZ", 1, 1, 990, "1=1|59=6|432=20260420|110=1|453=1|448=t|452=53|48=FUZZ-0002-C-CT-ARS|63=2"
        ),
        new_order("{n}", "FUZZ", 1, 1, 990),
        "35=G|11={n}|41={old}|55=FUZZ|54=1|38=2|40=2|44=991",
        "35=F|11={n}|41={old}|55=FUZZ|54=1",
        "35=H|11={old}|55=FUZZ|54=1",
        "35=q|11={n}|530=1|55=FUZZ|54=2|1=1",
        "35=V|262={n}|263=0|264=2|265=0|267=2|269=0|269=2|146=1|55=FUZZ|63=1|15=ARS",
        "35=x|320={n}|559=0|55=FUZZ",
        "35=e|324={n}|55=FUZZ|263=1",
        "35=AD|568={n}|569=1|55=FUZZ|580=1|75=20260415",
    ]
    kinds = set()
    with logged_on(live, "M3", "FUZZ") as client:
        for start in range(0, 2000, 100):
            for n in range(start, start + 100):
                text = chance.choice(texts).format(n=n, old=n - chance.randrange(20))
                client.socket.sendall(mangled(chance, client.pack(text), keep=5))
            kinds |= {each[35] for each in client.until_now()}
    assert kinds >= {"8", "9", "r", "W", "Y", "y", "f", "AQ", "3"}
    for _ in range(50):
        with Bare(live, "M3", "NOISE") as stranger:
            stranger.socket.sendall(chance.randbytes(200))
            assert stranger.rest() == []


def test_fuzzed_http_and_websocket_always_get_an_answer(live):
    chance, member = random.Random(2), Primary(live, "M3")
    odd = [
        *(each[:300] for each in ODD_VALUES),
        "0001-01-01",
        "9999-12-31T00:00+23:59",
        "'--",
        "%ff",
        name("FUZZ", "00hs"),
    ]
    order = {"symbol": name("FUZZ"), "side": "BUY", "orderQty": 1, "price": 990, "account": 1, "timeInForce": "DAY"}
    known = member.order("FUZZ", "BUY", 1, 990)
    queries = {
        "order/newSingleOrder": order,
        "order/replaceById": {"clOrdId": known, "price": 991, "orderQty": 2},
        "order/all": {"accountId": 1},
        "marketdata/get": {"symbol": name("FUZZ"), "entries": "BI,CL", "depth": 2},
        "data/getTrades": {"symbol": name("FUZZ"), "dateFrom": "2026-04-15", "dateTo": "2026-04-15"},
        "risk/detailedPosition/1": {"account": 1},
    }
    for _ in range(250):
        path, query = chance.choice(list(queries.items()))
        assert member.get(path, **query | {chance.choice(list(query)): chance.choice(odd)})["status"] in ("OK", "ERROR")
    for _ in range(150):
        request = bytearray(b"GET /rest/order/id?clOrdId=%ED%A0%80 HTTP/1.1\r\nHost: x\r\nX-Auth-Token: ")
        request += member.headers["X-Auth-Token"].encode()
        request[chance.randrange(len(request))] = chance.randrange(11, 256)
        assert http(live, request + b"\r\n\r\n") < 500

    product = {"symbol": name("FUZZ"), "marketId": "ROFX"}
    messages = [
        {
            "type": "no",
            "product": product,
            "quantity": 1,
            "price": 990.0,
            "side": "BUY",
            "account": "1",
            "wsClOrdId": "w",
        },
        {"type": "smd", "level": 1, "depth": 2, "entries": ["BI"], "products": [product]},
        {"type": "os", "accounts": [{"id": "2"}], "account": {"id": "3"}, "snapshotOnlyActive": True},
        {"type": "co", "clientId": known, "proprietary": "api"},
    ]
    odd += [None, True, -1, 1e308, 10**40, [], {}, [[]], [None], {"id": {}}, "\ud800"]
    with member.socket() as opened:
        for _ in range(800):
            message = chance.choice(messages)
            text = json.dumps(message | {chance.choice(list(message)): chance.choice(odd)})
            opened.send(chance.choice([text] * 6 + [text[: chance.randrange(len(text))], "[" * 5000, "9" * 5000]))
            opened.say({"type": "mark"})
            while "'mark'" not in opened.hear().get("description", ""):
                pass


def test_a_reader_that_stops_is_dropped_and_delays_nobody(live):
    member = Primary(live, "M3")
    subscribe = {"type": "os", "account": {"id": "SLOW" * 16}, "snapshotOnlyActive": True}
    small_buffer = [(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)]
    order = {"type": "no", "product": {"symbol": name("SLOW")}, "quantity": 1, "price": 990, "side": "BUY"}
    order |= {"account": "SLOW" * 16, "timeInForce": "IOC", "wsClOrdId": "w" * 128}
    log = live.running.data.logs / "doors.log"
    with member.socket(subscribe, {"type": "mark"}, sockopt=small_buffer) as slow, member.socket(subscribe) as quick:
        slow.hear()
        for _ in range(40):
            for _ in range(500):
                quick.say(order)
            assert sum(quick.hear()["orderReport"]["status"] == "CANCELLED" for _ in range(1500)) == 500
            if "reads too slowly" in log.read_text():
                break
        with pytest.raises((websocket.WebSocketConnectionClosedException, ConnectionError)):
            while True:
                slow.hear()


def test_two_hundred_sessions_of_each_kind_at_once(live):
    buyer = Primary(live, "M2")

    async def buy_one(http, number, everyone_in):
        async with http.ws_connect(live.address.websocket, headers=buyer.headers) as opened:
            await opened.send_json({"type": "smd", "entries": ["NV"], "products": [{"symbol": name("MANY")}]})
            await opened.send_json({"type": "os", "account": {"id": number}})
            await everyone_in.wait()
            order = {
                "product": {"symbol": name("MANY")},
                "quantity": 1,
                "price": 1000,
                "side": "BUY",
                "account": number,
            }
            await opened.send_json({"type": "no", **order})
            statuses, volume = [], 0
            while volume < SESSIONS or "FILLED" not in statuses:
                message = await opened.receive_json(timeout=60)
                volume = message.get("marketData", {}).get("NV", volume)
                statuses += [message["orderReport"]["status"]] if message["type"] == "or" else []
            return statuses

    async def buy_all():
        everyone_in = asyncio.Barrier(SESSIONS)
        async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as http:
            return await asyncio.gather(*(buy_one(http, number, everyone_in) for number in range(SESSIONS)))

    with suppress(ImportError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 1024), hard))
    with ExitStack() as stack:
        sellers = [stack.enter_context(Bare(live, "M1", f"S{number}")).log_on() for number in range(SESSIONS)]
        for number, seller in enumerate(sellers):
            seller.send(new_order("same", "MANY", 2, 1, 1000, f"1={number}"))
        assert asyncio.run(buy_all()) == [["PENDING_NEW", "NEW", "FILLED"]] * SESSIONS
        for number, seller in enumerate(sellers):
            seller.expect(f"11=same|150=0|1={number}")
            seller.expect(f"11=same|150=F|1={number}")
    assert len(live.sandbox.trades("MANY")) == SESSIONS
