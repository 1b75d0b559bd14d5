"""The Primary API serves jsRofex and a browser, and answers as Primary is recorded to answer."""

import http.server
import json
import os
import shutil
import subprocess
import threading

import pytest
import requests
from playwright.sync_api import sync_playwright

from rueda.operate.kafka.jars import cache_folder
from tests.support.browser import chromium_path
from tests.support.doors import Primary, doors_in_process, name, place

pytestmark = pytest.mark.slow

JS_PROGRAM = """
const [folder, address, password, symbol] = process.argv.slice(1);
const rofex = new (require(folder + "/node_modules/rofexjs/jsRofex.js"))("reMarkets");
rofex.base_url = address;
const read = (answer) => (typeof answer === "string" ? JSON.parse(answer) : answer);
const call = (name, ...given) => new Promise((done) => rofex[name](...given, done)).then(read);
const order = (price, type) => call("new_order", symbol, "Buy", 5, price, type, "Day", false, null, null, "js", false);
(async () => {
  const answers = { login: await call("login", "M1", password), accounts: await call("get_accounts") };
  answers.instruments = await call("get_instruments", "securities", true);
  answers.market = await call("get_order_status", "", (await order(0, "Market")).order.clientId, "api");
  const resting = (await order(990, "Limit")).order.clientId;
  answers.actives = await call("get_all_orders_status", "js");
  answers.cancel = await call("cancel_order", resting, "api");
  answers.cancelled = await call("get_order_status", "", resting, "api");
  answers.data = await call("get_market_data", "ROFX", symbol, ["BI", "OF", "LA"], 2);
  answers.trades = await call("get_trade_history", "ROFX", symbol, "2026-04-15", "", "");
  console.log(JSON.stringify(answers));
})();
"""
PAGE_PROGRAM = """async ([rest, websocket, password, symbol]) => {
  const headers = { "X-Username": "M1", "X-Password": password };
  const login = await fetch(rest + "auth/getToken", { method: "POST", headers });
  const token = login.headers.get("X-Auth-Token");
  const accounts = await (await fetch(rest + "rest/accounts", { headers: { "X-Auth-Token": token } })).json();
  const socket = new WebSocket(`${websocket}?x-auth-token=${token}`);
  const watch = { type: "smd", level: 2, entries: ["OF"], products: [{ symbol, marketId: "ROFX" }] };
  socket.onopen = () => socket.send(JSON.stringify(watch));
  const heard = await new Promise((done) => (socket.onmessage = done));
  return [accounts.status, JSON.parse(heard.data).type];
}"""


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    with doors_in_process(tmp_path_factory.mktemp("clients"), "JS WEB REC") as live:
        yield live


def test_jsrofex_from_its_registry(live):
    if not shutil.which("npm"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("jsRofex needs Node.js and npm")
    folder = cache_folder() / "rofexjs"
    if not (folder / "node_modules" / "rofexjs").exists():
        install = ["npm", "install", "--prefix", folder, "--silent", "--no-audit", "--ignore-scripts", "rofexjs@1.1.4"]
        subprocess.run(install, check=True)
    place(live, "M2", "sell", 5, 1000, "JS")
    command = [
        "node",
        "-e",
        JS_PROGRAM,
        folder,
        live.address.rest.rstrip("/"),
        live.address.passwords["M1"],
        name("JS"),
    ]
    answers = json.loads(subprocess.run(command, capture_output=True, check=True, timeout=60).stdout)
    assert {key: each["status"] for key, each in answers.items()} == dict.fromkeys(answers, "OK")
    assert [answers[key]["order"]["status"] for key in ("market", "cancelled")] == ["FILLED", "CANCELLED"]
    assert len(answers["actives"]["orders"]) == len(answers["trades"]["trades"]) == 1


def test_a_page_on_another_origin_signs_in_and_streams_if_it_is_allowed(live):
    class Blank(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    program = chromium_path()
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Blank) as site, sync_playwright() as playwright:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        browser = playwright.chromium.launch(
            executable_path=program, args=["--host-resolver-rules=MAP other.test 127.0.0.1"]
        )
        page, facts = (
            browser.new_page(),
            [live.address.rest, live.address.websocket, live.address.passwords["M1"], name("WEB")],
        )
        page.goto(f"http://localhost:{site.server_port}/")
        assert page.evaluate(PAGE_PROGRAM, facts) == ["OK", "Md"]
        page.goto(f"http://other.test:{site.server_port}/")
        with pytest.raises(Exception, match="Failed to fetch"):
            page.evaluate(PAGE_PROGRAM, facts)
        site.shutdown()


def test_reports_are_as_recorded(live):
    member = Primary(live, "M3")
    assert member.get("accounts")["accounts"] == [{"id": 1, "name": "M3", "brokerId": 1, "status": True}]
    with member.socket({"type": "os"}) as socket:
        socket.send("")
        socket.send_binary(b"\x00")
        first = member.order("REC", "BUY", 10, 990)
        second = member.get("order/replaceById", clOrdId=first, orderQty=8, price=991)["order"]["clientId"]
        cancel = member.get("order/cancelById", clOrdId=second)["order"]["clientId"]
        heard = [socket.hear()["orderReport"] for _ in range(8)]
    assert [(each["clOrdId"], each["orderId"], each["status"], each["text"]) for each in heard[1:]] == [
        (first, first, "NEW", " "),
        (second, None, "PENDING_REPLACE", "Enviada"),
        (first, first, "CANCELLED", "REPLACED"),
        (second, second, "NEW", " "),
        (cancel, None, "PENDING_CANCEL", "Enviada"),
        (cancel, second, "CANCELLED", "Cancelled by Owner"),
        (second, second, "CANCELLED", "CANCELED"),
    ]
    assert heard[-1]["execId"] == heard[-2]["execId"] and heard[-1]["leavesQty"] == 8 and "cumQty" not in heard[-3]
    found = member.get("order/byOrderId", orderId=second)
    assert found["orders"] == [found["order"]] and found["order"]["status"] == "CANCELLED"
    assert member.status(member.order("REC", "BUY", 10, 5000))["orderId"] == "NONE"
    assert [each["name"] for each in member.get("accounts")["accounts"]] == ["1001"]
    assert member.get("risk/currency/getAll")["currencies"][0]["currency"] == "ARS"


def test_a_doubled_slash_is_the_same_route_and_a_token_can_be_given_back(live):
    member = Primary(live, "M4")
    assert requests.get(f"{live.address.rest}/rest/segment/all", headers=member.headers).json()["status"] == "OK"
    assert requests.get(f"{live.address.rest}auth/removeToken", headers=member.headers).json()["status"] == "OK"
    assert "expired" in member.error("segment/all")
