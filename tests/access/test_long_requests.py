"""A request that takes long gives way to others, and its answer is still whole and in order."""

import pytest
import requests

from rueda_server import pace
from tests.support.doors import Primary, logged_on, place, rest_orders, until_mark


@pytest.fixture
def shortest_slices(monkeypatch):
    """Long work gives way after every step, so that a few hundred orders show what a hundred thousand would."""
    monkeypatch.setattr(pace, "SLICE_SECONDS", 1e-4)
    monkeypatch.setattr(pace, "PAUSE_SECONDS", 0)


@pytest.mark.parametrize("only_active", [True, False])
def test_a_snapshot_gives_way_and_is_of_one_instant(venue_with, shortest_slices, only_active):
    live = venue_with()
    ids, house = rest_orders(live, 600), Primary(live, "M1")
    with house.socket({"type": "os", "snapshotOnlyActive": only_active}) as opened:
        heard = [opened.hear()]
        live.sandbox.send("M1", {"type": "cancel", "id": "last", "symbol": "C", "order": ids[-1]})
        heard += until_mark(opened)
    told = [(each["orderReport"]["clOrdId"], each["orderReport"]["status"]) for each in heard]
    assert told == [*((each, "NEW") for each in ids), ("last", "CANCELLED"), (ids[-1], "CANCELLED")]

    answer = requests.get(f"{live.address.rest}rest/order/actives?accountId=1001", headers=house.headers)
    assert answer.headers["Transfer-Encoding"] == "chunked"
    assert [each["clOrdId"] for each in answer.json()["orders"]] == ids[:-1]


def test_a_long_mass_cancel_outlives_its_connection_and_spares_what_has_traded(venue_with, shortest_slices):
    live = venue_with("[limits.M1]\nunanswered_requests = 1\n")
    ids, kept = rest_orders(live, 300), rest_orders(live, 1, account="9")
    last = place(live, "M1", "buy", 5, 995, "A", "1001").order
    house = Primary(live, "M1")
    with logged_on(live, "M1", "FIX") as session:
        session.send("35=q|11=all|530=7|1=1001")
    place(live, "M2", "sell", 5, 995, "A")
    live.sandbox.wait_for(lambda: house.get("order/actives", accountId=1001)["orders"] == [])
    assert house.status(ids[-1])["status"] == "CANCELLED"
    assert house.status(last)["status"] in ("FILLED", "CANCELLED")
    assert house.status(kept[0])["status"] == "NEW"


def test_messages_that_came_early_wait_for_a_long_request_before_them(venue_with, shortest_slices):
    live = venue_with()
    with logged_on(live, "M1", "FIX") as session:
        late = session.pack("35=V|128=FGW|262=r|263=1|264=1|267=1|269=0|146=3|55=A|55=B|55=C")
        session.send("35=V|262=r|263=2")
        session.expect("35=2")
        session.socket.sendall(late)
        assert [(each[35], each[115]) for each in session.until_now()] == [("W", "FGW")] * 3
        rest_orders(live, 1)
        assert session.until_now() == []
