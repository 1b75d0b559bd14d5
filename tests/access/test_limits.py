"""One member at its limits leaves room for the others, and can still see and cancel its orders."""

import socket
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest
import requests
import websocket

from rueda.sandbox.direct_link import DirectLink
from tests.support.doors import ANA, Primary, logged_on, name, place, rest_orders, until_mark
from tests.support.fix_clients import Bare, new_order


def refusal_of_socket(user):
    with pytest.raises(websocket.WebSocketBadStatusException) as refused, user.socket():
        pass
    assert refused.value.status_code == 429
    return refused.value.resp_body.decode()


def opens(user):
    try:
        with user.socket():
            return True
    except websocket.WebSocketBadStatusException:
        return False


def refusal_of_logon(live, user, sender):
    with Bare(live, user, sender) as client:
        return client.log_on().expect("35=5|1409=7")[58]


def test_a_user_and_its_member_hold_only_so_many_connections(venue_with):
    live = venue_with("[limits.M1]\nconnections_per_user = 2\nconnections_per_member = 3\nfix_sessions_per_user = 2\n")
    house, ana, other = (Primary(live, user) for user in ("M1", ANA, "M2"))
    with house.socket(), house.socket() as second, ana.socket():
        assert "M1 is at its limit of 2 connections ([limits] connections_per_user)" in refusal_of_socket(house)
        assert "M1 is at its limit of 3 connections ([limits] connections_per_member)" in refusal_of_socket(ana)
        assert opens(other)

        order = house.order("A", "BUY", 1, 990)
        with requests.Session() as kept:
            listed = kept.get(f"{live.address.rest}rest/order/actives?accountId=1001", headers=house.headers)
            assert (len(listed.json()["orders"]), listed.headers["Connection"]) == (1, "close")
            assert "Connection" not in kept.get(f"{live.address.rest}rest/accounts", headers=other.headers).headers
        house.get("order/cancelById", clOrdId=order)
        assert house.status(order)["status"] == "CANCELLED"
        second.close()
        live.sandbox.wait_for(lambda: opens(house))

    with logged_on(live, "M1", "ONE"), logged_on(live, ANA, "ONE"), logged_on(live, ANA, "TWO"):
        assert "([limits] connections_per_member)" in refusal_of_logon(live, "M1", "TWO")
        assert "ana@M1 is at its limit of 2 SenderCompIDs ([limits] fix_sess" in refusal_of_logon(live, ANA, "THREE")
        with logged_on(live, "M2", "ONE"), logged_on(live, "clearing", "ONE"):
            pass


def test_a_member_with_no_limit_still_leaves_half_of_the_places(venue_with):
    live = venue_with("[limits]\nconnections_per_user = false\n[doors]\nmax_connections = 6\n")
    greedy, other = Primary(live, "M1"), Primary(live, "M2")
    with greedy.socket(), greedy.socket(), greedy.socket():
        assert "only 3 of the 6 are left for the others ([doors] max_connections)" in refusal_of_socket(greedy)
        assert opens(other)


def test_connections_that_never_log_in_crowd_out_only_each_other(venue_with):
    live = venue_with("[doors]\nmax_connections = 6\n")
    member, rest = Primary(live, "M1"), urlsplit(live.address.rest)
    with ExitStack() as stack:
        opened, session = stack.enter_context(member.socket()), stack.enter_context(logged_on(live, "M1", "OLD"))
        for address in ((rest.hostname, rest.port), live.address.fix.split(":")):
            silent = [stack.enter_context(socket.create_connection(tuple(address), 5)) for _ in range(20)]
            assert [each.recv(1) for each in silent[:14]] == [b""] * 14
        assert until_mark(opened) == session.until_now() == []
        newcomer = Primary(live, "M2")
        assert newcomer.status(newcomer.order("A", "BUY", 1, 990))["status"] == "NEW"
        with logged_on(live, "M2", "NEW"):
            pass


def test_subscriptions_are_counted_over_both_doors_and_given_back(venue_with):
    live = venue_with(
        "[limits.M1]\nsubscriptions_per_user = 4\nsubscriptions_per_member = 5\nsubscriptions_per_book = 2\n"
    )

    def watch(opened, symbols):
        opened.say({"type": "smd", "entries": ["BI"], "products": [{"symbol": name(each)} for each in symbols]})
        return [each.get("description", "Md") for each in until_mark(opened)]

    def ask(session, request, symbol, kind=1):
        session.send(f"35=V|262={request}|263={kind}|264=1|267=1|269=0|146=1|55={symbol}")
        return session.until_now()

    house, ana = Primary(live, "M1"), Primary(live, ANA)
    with house.socket() as first, ana.socket() as second, logged_on(live, "M1", "FIX") as session:
        assert watch(first, "AB") == watch(first, "AB") == ["Md", "Md"]
        assert ask(session, "a", "A")[0][35] == "W"
        assert "2 subscriptions to A on one term ([limits] subscriptions_per_book)" in watch(second, "CA")[0]
        assert ask(session, "b", "B")[0][35] == "W"
        assert "M1 is at its limit of 4 subscriptions ([limits] subscriptions_per_user)" in watch(first, "C")[0]
        assert "subscriptions_per_user" in ask(session, "c", "C")[0].has("35=Y|281=2")[58]
        session.send("35=e|324=s|55=C|263=1")
        assert "subscriptions_per_user" in session.expect("35=j")[58]
        assert ask(session, "snapshot", "C", kind=0)[0][35] == "W"

        second.say({"type": "os", "accounts": [{"id": "1001"}, {"id": "1002"}]})
        assert "5 subscriptions ([limits] subscriptions_per_member)" in until_mark(second)[0]["description"]
        # With no account named it costs no subscription, so a user can always hear of its orders.
        first.say({"type": "os"})
        assert until_mark(first) == []
        rest_orders(live, 1)
        assert {each["type"] for each in until_mark(first)} == {"or", "Md"}
        assert until_mark(second) == []
        with Primary(live, "M2").socket() as others:
            assert watch(others, "ABC") == ["Md"] * 3

        session.until_now()
        assert ask(session, "a", "A", kind=2) == []
        assert watch(first, "C") == ["Md"]
        first.close()
        live.sandbox.wait_for(lambda: watch(second, "ABC") == ["Md"] * 3)


def test_the_doors_count_a_members_resting_orders_in_all_symbols(venue_with):
    live = venue_with("[limits.M1]\nresting_orders_per_member = 4\nresting_orders_per_user = 2\n")
    house, ana, other = (Primary(live, user) for user in ("M1", ANA, "M2"))

    def outcome(user, symbol, **more):
        report = user.status(user.order(symbol, "BUY", 1, 990, **more))
        return report["text"] if report["status"] == "REJECTED" else report["status"]

    rest_orders(live, 1, account="9")
    assert [outcome(ana, "A"), outcome(ana, "B")] == ["NEW", "NEW"]
    assert "ana@M1 is at its limit of 2 resting orders ([limits] resting_orders_per_user)" in outcome(ana, "C")
    assert outcome(house, "C") == outcome(other, "C") == "NEW"
    assert "M1 is at its limit of 4 resting orders ([limits] resting_orders_per_member)" in outcome(house, "C")
    assert outcome(house, "C", timeInForce="IOC") == "CANCELLED"
    assert outcome(house, "C", cancelPrevious="true") == "NEW"
    with logged_on(live, "M1", "FIX") as session:
        session.send(new_order("1", "A", 1, 1, 990))
        assert "resting_orders_per_member" in session.expect("150=8|103=3")[58]
        session.send("35=q|11=2|530=1|55=C")
        session.expect("35=r|533=1")
        live.sandbox.wait_for(lambda: live.sandbox.book("C").bids[0].orders == 1)
        session.send(new_order("3", "A", 1, 1, 990))
        session.expect("150=0")


def test_a_member_that_is_owed_too_many_answers_can_only_cancel(venue_with, monkeypatch):
    live = venue_with("[limits.M1]\nunanswered_requests = 1\n")
    house, other = Primary(live, "M1"), Primary(live, "M2")
    resting, deliver = house.order("A", "BUY", 1, 990), DirectLink.carry
    monkeypatch.setattr(
        DirectLink, "carry", lambda link, member, request: member == "M1" or deliver(link, member, request)
    )
    terms = {"price": 990, "side": "BUY", "account": "1001"}
    with house.socket(
        {"type": "os"}, {"type": "no", "product": {"symbol": name("A")}, "quantity": 1, **terms}
    ) as opened:
        until_mark(opened)
        refusal = house.error("order/newSingleOrder", symbol=name("A"), orderQty=1, **terms)
        assert "1 unanswered requests ([limits] unanswered_requests)" in refusal
        assert other.status(other.order("A", "BUY", 1, 990))["status"] == "NEW"
        opened.say({"type": "co", "clientId": resting})
        assert opened.hear()["orderReport"]["status"] == "PENDING_CANCEL"


def test_an_answer_has_a_size_but_the_live_orders_are_always_given(venue_with):
    live = venue_with("[limits.M1]\nrows_per_answer = 3\n")
    house = Primary(live, "M1")
    rest_orders(live, 3)
    assert len(house.get("order/all", accountId=1001)["orders"]) == 3
    rest_orders(live, 1)
    assert "3 requests in one answer ([limits] rows_per_answer)" in house.error("order/all", accountId=1001)
    assert len(house.get("order/actives", accountId=1001)["orders"]) == 4
    with house.socket({"type": "os"}) as opened:
        assert "rows_per_answer" in until_mark(opened)[0]["description"]
        opened.say({"type": "os", "snapshotOnlyActive": True})
        assert len(until_mark(opened)) == 4

    for account in "789":
        place(live, "M1", "buy", 1, 1000, "C", account)
        place(live, "M2", "sell", 1, 1000, "C")
    assert "3 accounts in one answer" in house.error("accounts")
    assert len(house.get("data/getTrades", symbol=name("C"), date="2026-04-15")["trades"]) == 3
    place(live, "M2", "sell", 1, 990, "C")
    assert "3 trades in one answer" in house.error("data/getTrades", symbol=name("C"), date="2026-04-15")
    assert len(Primary(live, "M2").get("data/getTrades", symbol=name("C"), date="2026-04-15")["trades"]) == 4
