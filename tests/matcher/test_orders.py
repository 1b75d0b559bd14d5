"""Priority, kinds of order, amends, ids and limits work alike under both rulebooks."""

from datetime import date

import pytest

from rueda_schemas import Depth, Report


def test_price_then_time_at_the_resting_price(byma):
    day = byma()
    day.sell("M1", 10, 1002)
    day.sell("M2", 10, 1001)
    day.sell("M3", 10, 1001)
    day.buy("M4", 5, 1005)
    day.buy("M4", 20, 1005)
    assert day.trades() == ["M4 5@1001 M2", "M4 5@1001 M2", "M4 10@1001 M3", "M4 5@1002 M1"]


@pytest.mark.parametrize(
    ("terms", "life", "leaves"),
    [
        ({"tif": "ioc"}, ["accepted", "fill", "cancelled:unfilled"], 0),
        ({"tif": "fok"}, ["accepted", "cancelled:unfilled"], 0),
        ({"min_quantity": 11}, ["accepted", "cancelled:unfilled"], 0),
        ({"min_quantity": 10}, ["accepted", "fill"], 5),
    ],
)
def test_restricted_orders(byma, terms, life, leaves):
    day = byma()
    day.sell("M1", 10, 1000)
    order = day.buy("M2", 15, 1000, **terms)
    assert day.life(order) == life
    assert day.events(Report, order=order.order)[-1].leaves == leaves


@pytest.mark.parametrize(
    ("changes", "first"),
    [([{"quantity": 5}], "M1"), ([{"quantity": 20}], "M2"), ([{"price": 1001}, {"price": 1000}], "M2")],
)
def test_only_a_lower_quantity_keeps_the_place(byma, changes, first):
    day = byma()
    order = day.sell("M1", 10, 1000)
    day.sell("M2", 10, 1000)
    for change in changes:
        assert day.send("M1", "amend", order=order.order, **change).status == "amended"
    day.buy("M3", 1, 1000)
    assert day.trades() == [f"M3 1@1000 {first}"]


def test_a_refused_amend_changes_nothing(byma):
    day = byma()
    order = day.sell("M1", 10, 1000)
    day.sell("M2", 10, 1000)
    day.buy("M3", 4, 1000)
    for change, reason in (({"quantity": 4}, "bad_quantity"), ({"price": 900}, "price_band")):
        assert day.send("M1", "amend", order=order.order, **change).reason == reason
    day.buy("M3", 7, 1000)
    assert day.trades()[1:] == ["M3 6@1000 M1", "M3 1@1000 M2"]


def test_an_order_stops_at_its_own_account(byma):
    day = byma()
    day.sell("M2", 5, 1000)
    day.sell("M1", 5, 1001)
    day.sell("M2", 5, 1002)
    assert day.life(day.buy("M1", 10, 1002, tif="fok")) == ["accepted", "cancelled:unfilled"]
    assert day.life(day.buy("M1", 10, 1002)) == ["accepted", "fill", "cancelled:self_trade"]
    day.buy("M1", 5, 1001, account="B")
    assert day.trades() == ["M1 5@1000 M2", "M1 5@1001 M1"]


def test_gtd_keeps_its_place_overnight_and_day_expires(byma):
    day = byma()
    lasting = day.buy("M1", 10, 990, tif="gtd", expires=date(2026, 4, 16))
    fleeting = day.buy("M2", 10, 995)
    day.at("11:00", date(2026, 4, 16))
    assert day.buy("M1", 1, 990, id=lasting.id).reason == "duplicate_id"
    day.buy("M2", 10, 990)
    day.sell("M3", 4, 990)
    day.at("18:00")
    assert day.trades() == ["M1 4@990 M3"]
    assert (day.life(lasting)[-1], day.life(fleeting)) == ("expired", ["accepted", "expired"])


def test_a_repeated_id_changes_nothing_even_after_a_rejection(byma):
    day = byma()
    assert day.buy("M1", 10, "1000.3", id="a").text == "price 1000.3 is off the 1.00 tick; 1000 or 1001 would be valid"
    assert day.buy("M1", 10, 1000, id="a").reason == "duplicate_id"
    assert day.buy("M2", 10, 1000, id="a").status == "accepted"
    assert day.at("11:00", date(2026, 4, 16)).buy("M1", 10, 1000, id="a").status == "accepted"


@pytest.mark.parametrize(
    ("quantity", "price", "terms", "reason"),
    [
        (0, 1000, {}, "bad_quantity"),
        (10**15 + 1, 1000, {}, "bad_quantity"),
        (1, "1000.0000001", {}, "malformed"),
        (1, 10**9 + 1, {}, "malformed"),
        (1, 1000, {"id": "x" * 65}, "malformed"),
        (1, 1000, {"prise": 1}, "malformed"),
        (1, 1000, {"tif": "gtd"}, "malformed"),
        (1, 1000, {"tif": "gtd", "expires": "2026-04-14"}, "too_late"),
        (1, 1000, {"symbol": "x"}, "unknown_symbol"),
        (1, 1000, {"term": 2}, "unsupported"),
    ],
)
def test_rejections(byma, quantity, price, terms, reason):
    assert byma().buy("M1", quantity, price, **terms).reason == reason


def test_a_members_limits_on_size_and_value(byma):
    day = byma(settings="[limits.M1]\nmax_order_quantity = 100\nmax_order_value = 99000")
    assert [day.buy("M1", *terms).reason for terms in ((101, 900), (100, 991))] == ["limit_exceeded"] * 2
    order = day.buy("M1", 100, 990)
    assert (order.status, day.buy("M2", 101, 991).status) == ("accepted", "accepted")
    assert day.send("M1", "amend", order=order.order, price=991).reason == "limit_exceeded"


def test_the_kill_switch_reaches_every_partition(bvm):
    day = bvm()
    orders = [day.buy("M1", 10, 99, symbol=symbol) for symbol in "XY"]
    other = day.buy("M2", 10, 99)
    assert day.desk("M1", "cancel_all", of_member="M2").reason == "not_authorised"
    assert day.desk("M1", "cancel_all").status == "accepted"
    assert [day.life(order)[-1] for order in (*orders, other)] == ["cancelled", "cancelled", "accepted"]
    day.desk("S1", "cancel_all", of_member="M2")
    assert day.life(other)[-1] == "cancelled"


def test_depth_is_complete_and_conflated(byma):
    day = byma()
    before = len(day.events(Depth))
    for price in (*range(990, 997), 996):
        day.buy("M1", 10, price)
    best = [(level.price, level.quantity, level.orders) for level in day.depth().bids]
    assert best == [(996, 20, 2), (995, 10, 1), (994, 10, 1), (993, 10, 1), (992, 10, 1)]
    assert len(day.events(Depth)) == before + 2
