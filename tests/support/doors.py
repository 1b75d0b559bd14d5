"""A venue with its doors open, and the plainest clients of them."""

import json
import os
import signal
from contextlib import closing, contextmanager
from types import SimpleNamespace

import pytest
import requests
import websocket

from rueda.client.data import DataFolder
from rueda.testing import Sandbox, open_sandbox
from tests.support.fix_clients import Bare
from tests.support.live import live_venue, wait_for
from tests.support.scenario import instrument, write_venue

SETTINGS = """
[rules]
random_end_seconds = 0

[[fees]]
name = "derechos"
percent = "0.1"

[[doors.users]]
name = "ana"
member = "M1"
accounts = ["1001", 1002]
"""
ANA = "ana@M1"
ON_KAFKA = pytest.param("on Kafka", marks=pytest.mark.kafka)
BOTH_KINDS = (ON_KAFKA, "in process")
# For a test that kills a process or reads the log.
only_on_kafka = pytest.mark.parametrize("live", [ON_KAFKA], indirect=True, scope="module")


@contextmanager
def open_doors(folder, bootstrap, shares, extra="", **settings):
    """Each of `shares` closed at 1000. A test that takes one to itself needs no other test's history."""
    listed = "".join(instrument(symbol, "leader", 1000) for symbol in shares.split()) + extra
    with live_venue(write_venue(folder, "byma", listed, SETTINGS), bootstrap, doors=True, **settings) as live:
        live.address = live.running.data.address()
        with closing(Sandbox(live.running)) as live.sandbox:
            yield live
        assert "traceback" not in (live.running.data.logs / "doors.log").read_text()


@contextmanager
def doors_in_process(folder, shares, extra=""):
    """As `open_doors`, with no Kafka."""
    listed = "".join(instrument(symbol, "leader", 1000) for symbol in shares.split()) + extra
    with open_sandbox(write_venue(folder, "byma", listed, SETTINGS), kafka=False, speed=1, folder=folder) as sandbox:
        yield as_live(sandbox)


def as_live(sandbox):
    """What the clients of these tests need of a venue."""
    return SimpleNamespace(sandbox=sandbox, address=sandbox, running=SimpleNamespace(data=DataFolder(sandbox.data)))


def either_doors(request, tmp_path_factory, shares, extra=""):
    """For a fixture whose parameters are `BOTH_KINDS`."""
    folder = tmp_path_factory.mktemp("doors")
    if request.param == "on Kafka":
        return open_doors(folder, request.getfixturevalue("bootstrap"), shares, extra)
    return doors_in_process(folder, shares, extra)


def name(symbol, term="24hs"):
    return f"MERV - XMEV - {symbol} - {term}"


def place(live, member, side, quantity, price, symbol, account="K"):
    """An order straight to Kafka."""
    return getattr(live.sandbox, side)(symbol, quantity, price, member=member, account=account)


def annul(live, trade_id):
    live.sandbox.supervise("annul", symbol=trade_id.split("-")[1], trade_id=trade_id, ground="error", reason="a slip")


def kill(live, *names):
    for each in names:
        process = live.running.children[each].process
        os.kill(process.pid, signal.SIGKILL)
        process.wait()


def revive(live):
    live.running.watch()
    wait_for(lambda: all(child.is_ready() for child in live.running.children.values()))


class Primary:
    """For what pyRofex has no function for, and for being two users at once."""

    def __init__(self, live, user, **options):
        self.address, self.options = live.address, {"timeout": 60, **options}
        headers = {"X-Username": user, "X-Password": live.running.data.secrets().passwords[user]}
        answer = requests.post(f"{self.address.rest}auth/getToken", headers=headers, **self.options)
        self.headers = {"X-Auth-Token": answer.headers["X-Auth-Token"]}

    def get(self, path, **query):
        return requests.get(f"{self.address.rest}rest/{path}", query, headers=self.headers, **self.options).json()

    def error(self, path, **query):
        answer = self.get(path, **query)
        assert answer["status"] == "ERROR", answer
        return answer["description"]

    def order(self, share, side, quantity, price, account="1001", **more):
        terms = {"symbol": name(share), "side": side, "orderQty": quantity, "price": price, "account": account}
        answer = self.get("order/newSingleOrder", marketId="ROFX", **terms | more)
        assert answer["status"] == "OK", answer
        return answer["order"]["clientId"]

    def status(self, client_id):
        return self.get("order/id", clOrdId=client_id, proprietary="api")["order"]

    @contextmanager
    def socket(self, *messages, **options):
        opened = websocket.create_connection(self.address.websocket, header=self.headers, timeout=60, **options)
        with closing(opened):
            opened.say = lambda message: opened.send(json.dumps(message))
            opened.hear = lambda: json.loads(opened.recv())
            for message in messages:
                opened.say(message)
            yield opened


@contextmanager
def logged_on(live, user, sender, more="108=30"):
    with Bare(live, user, sender) as client:
        client.log_on(more).expect("35=A")
        yield client


def until_mark(opened):
    """Return all that a WebSocket hears before the answer to a message that is sent now."""
    opened.say({"type": "mark"})
    heard = []
    while "'mark'" not in (message := opened.hear()).get("description", ""):
        heard.append(message)
    return heard


def rest_orders(live, count, account="1001"):
    return [place(live, "M1", "buy", 1, 990, "ABC"[number % 3], account).order for number in range(count)]
