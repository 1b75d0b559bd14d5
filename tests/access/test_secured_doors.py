"""The doors serve a secured Montevideo venue over TLS, and outlive its broker's death."""

import os
import signal
import ssl

import pytest
import requests

from tests.support.doors import Primary, name
from tests.support.fix_clients import Bare, new_order
from tests.support.live import live_venue, rueda, wait_for
from tests.support.scenario import instrument, write_venue
from tests.support.tls import self_signed

pytestmark = pytest.mark.kafka


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secured")
    venue_file = write_venue(
        folder, "bvm", instrument("GLOBAL", "foreign", 100), "[doors]\ncancel_on_disconnect = true"
    )
    with live_venue(venue_file, doors=True, secure=True, tls=self_signed(folder)) as live:
        live.address = live.running.data.address()
        live.trust = ssl.create_default_context(cafile=live.address.ca_file)
        yield live


def primary(live, user):
    return Primary(live, user, verify=live.address.ca_file)


def test_both_doors_trade_over_tls_with_a_member_admitted_later(live):
    live.rueda("supervise", "--user", "S1", "set-member", "M9")
    newcomer = primary(live, "M9")
    ticker = name("GLOBAL", "72hs")
    assert [each["instrumentId"]["symbol"] for each in newcomer.get("instruments/all")["instruments"]] == [ticker]
    with Bare(live, "M1", "M1", tls=live.trust) as fix, Bare(live, "clearing", "CAJA", tls=live.trust) as clearing:
        fix.log_on().send(new_order("1", "GLOBAL", 2, 3000, "100.10"))
        assert 207 not in fix.expect("150=0|63=4|48=GLOBAL-0004-C-CT-USD")
        with newcomer.socket({"type": "os"}, sslopt={"context": live.trust}) as opened:
            newcomer.order("GLOBAL", "BUY", 1000, 100.1, symbol=ticker)
            while opened.hear()["orderReport"]["status"] != "FILLED":
                pass
        fix.expect("150=F|32=1000")
        assert clearing.log_on().expect("35=AE").all(448) == ["M9", "M1"]
        assert len(newcomer.get("data/getTrades", symbol=ticker, date="2026-04-15")["trades"]) == 1
    wait_for(lambda: primary(live, "M1").get("order/actives", accountId=1001)["orders"] == [])
    wait_for(
        lambda: newcomer.get("marketdata/get", symbol=ticker, entries="OF,NV")["marketData"] == {"OF": [], "NV": 1000}
    )
    with pytest.raises(requests.ConnectionError):
        requests.get(live.address.rest.replace("https", "http"), timeout=60)


def test_an_order_sent_as_kafka_dies_is_entered_once_or_refused(live):
    member, special = primary(live, "M2"), name("GLOBAL", "120hs")
    assert member.status(member.order("GLOBAL", "BUY", 1000, 99, symbol=special))["status"] == "NEW"
    os.kill(live.running.broker.pid(), signal.SIGKILL)
    answers = []

    def send():
        live.running.watch()
        terms = {"symbol": special, "side": "BUY", "orderQty": 1000, "price": 99, "account": 1001}
        answers.append(member.get("order/newSingleOrder", **terms))
        return sum("order" in each for each in answers) == 2

    wait_for(send, 200)
    assert all("nothing was sent" in each["description"] for each in answers if "order" not in each)
    wait_for(
        lambda: all(each["status"] != "PENDING_NEW" for each in member.get("order/all", accountId=1001)["orders"]), 200
    )
    statuses = [each["status"] for each in member.get("order/all", accountId=1001)["orders"]]
    accepted = [each for each in live.events("reports.M2") if each.status == "accepted"]
    assert len(statuses) == 3 and statuses.count("NEW") == len(accepted)


def test_a_chosen_password_replaces_the_generated_one_and_its_tokens(live):
    def log_in(password):
        headers = {"X-Username": "M3", "X-Password": password}
        return requests.post(f"{live.address.rest}auth/getToken", headers=headers, verify=live.address.ca_file).ok

    before, chosen = primary(live, "M3"), "correct horse battery"
    assert "12 to 256" in rueda("password", "M3", "--data", live.data, input="short\n", code=2).stderr
    rueda("password", "M3", "--data", live.data, "--no-restart", input=f"{chosen}\r\n")
    # As the next `rueda up` does.
    live.running.data.issue_passwords([])
    assert (log_in(chosen), log_in(live.address.passwords["M3"])) == (True, False)
    assert "expired" in before.error("segment/all")
    assert chosen not in live.running.data.logins_file.read_text()
