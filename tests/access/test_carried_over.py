"""Doors that read one day's events know every live order, as do doors that have read every day."""

from datetime import datetime
from random import Random

import pytest
from msgspec import json
from msgspec.structs import replace

from rueda import Simulator, load_venue
from rueda.records.clearing.legs import carried_legs, legs_of, own_legs, standing
from rueda.testing import open_sandbox
from rueda_access.order_tracker import OrderTracker
from rueda_access.store import Store
from rueda_schemas import Report, decode_event, topics
from rueda_schemas.carried import CarriedOrder
from tests.support.carrying_over import DESK, GTD, day_with_an_iceberg, of_day
from tests.support.doors import Primary, as_live
from tests.support.fix_clients import Bare
from tests.support.random_days import MEMBERS, random_days, random_venue
from tests.support.scenario import FRIDAY, THURSDAY, instrument, write_venue

MATCHER = topics.FIRST_MATCHER_PARTITION


@pytest.fixture
async def doors(tmp_path):
    """Gives doors with a new database, which have read some of a member's reports."""
    stores = []

    def having_read(reports, began=None, member="M1"):
        stores.append(Store(tmp_path / f"doors-{len(stores)}", "log", began))
        tracker = OrderTracker(stores[-1], member, Random(0))
        read(tracker, reports)
        return tracker

    yield having_read
    for store in stores:
        store.close()


@pytest.fixture
def venue(tmp_path):
    return day_with_an_iceberg(tmp_path)


def read(tracker, reports):
    for event in reports:
        if isinstance(event, Report):
            tracker.apply(MATCHER, event)
            tracker.ledger.apply(MATCHER, event)
        elif isinstance(event, CarriedOrder):
            tracker.carry_over(MATCHER, event)


def live(tracker):
    return {name: replace(order, key="") for name, order in tracker.live.items()}


def told(tracker):
    news = (each for _, each in tracker.records.for_session(DESK, 0, 99))
    return [(each.kind, each.client_id or each.order.client_id, each.may_be_repeat) for each in news]


def reports_of(venue):
    return venue.events(object, "reports.M1")


@pytest.mark.parametrize("rulebook", ["byma", "bvm"])
async def test_the_last_of_some_random_days_is_enough_to_know_the_orders_and_open_trades(tmp_path, doors, rulebook):
    fees = '[[fees]]\nname = "derechos"\npercent = "0.1"'
    simulator = Simulator(load_venue(random_venue(tmp_path, rulebook, partitions=1, settings=fees)))
    for at, sender, command in random_days(seed=3, days=2, per_day=900):
        simulator.advance(at)
        simulator.send(sender, command | ({"expires": "2026-04-30"} if "expires" in command else {}))
    simulator.advance(datetime(2026, 4, 17, 9))
    published = [(topic, decode_event(topic, json.encode(event))) for topic, event in simulator.take()]

    def events(name):
        return [event for topic, event in published if topic == name]

    def still_open(legs):
        return [leg for leg in standing(legs) if leg.fill.settlement_date >= FRIDAY]

    orders = 0
    for member in MEMBERS:
        reports = events(topics.reports_of(member))
        whole = live(doors(reports, member=member))
        assert live(doors(of_day(reports, FRIDAY), member=member)) == whole
        assert sorted(carried_legs(member, of_day(reports, FRIDAY)), key=str) == sorted(
            still_open(own_legs(member, reports)), key=str
        )
        orders += len(whole)
    carried = sorted(legs_of(of_day(events(topics.UNSETTLED), FRIDAY)), key=str)
    assert carried == sorted(still_open(legs_of(events(topics.TRADES))), key=str)
    assert orders > 3 and len(carried) > 50


async def test_a_carried_order_has_its_session_its_last_clordid_and_its_average_price(venue, doors):
    reports = reports_of(venue.at("11:00", THURSDAY))
    tracker = doors(of_day(reports, THURSDAY))
    [order] = live(tracker).values()
    for name in (f"{DESK}-a", f"{DESK}-b", "by-another-way"):
        assert tracker.current(tracker.records.last_of_request(name).order).is_live
    assert [order] == list(live(doors(reports)).values())
    assert (order.origin, order.client_id, order.request, order.trader) == (DESK, "b", "by-another-way", "ana")
    assert (order.quantity, order.filled, order.leaves, order.average_price, order.shown) == (75, 10, 65, 998, 20)


async def test_after_a_restore_a_session_hears_its_news_again_as_a_possible_repeat_and_later_news_plainly(venue, doors):
    tracker = doors(before := reports_of(venue), began=venue.simulator.now)
    assert told(tracker) == [("fill", "a", True), ("fill", "a", True), ("amended", "b", True), ("annulled", "b", True)]
    venue.at("11:01").sell("M2", 1, 1000)
    read(tracker, reports_of(venue)[len(before) :])
    assert told(tracker)[4:] == [("fill", "b", False)]


async def test_the_annulment_of_a_trade_of_a_day_that_is_left_out_is_told_and_leaves_no_position(venue, doors):
    venue.at("11:00", THURSDAY)
    venue.send("S1", "annul", id="x", trade_id="20260415-GGAL-1-1", ground="breach", reason="a fraud")
    venue.send("G1", "consent", requester="S1", request="x")
    tracker = doors(of_day(reports_of(venue), THURSDAY))
    assert live(tracker) == live(doors(reports_of(venue)))
    assert told(tracker) == [("annulled", "b", False)]
    assert tracker.ledger.traded("A", THURSDAY) == {}


async def test_doors_whose_unread_reports_were_pruned_keep_just_the_orders_that_are_carried_over(venue, doors):
    venue.buy("M1", 1, 990, id="ends", **GTD)
    tracker = doors(reports_of(venue))
    venue.send("M1", "cancel", order="ends")
    venue.sell("M2", 7, 1000)
    reports = reports_of(venue.at("11:00", THURSDAY))
    tracker.lose_track(MATCHER)
    read(tracker, of_day(reports, THURSDAY))
    assert live(tracker) == live(doors(reports)) != {}
    for name, state in ((f"{DESK}-a", "open"), ("ends", "expired")):
        assert [tracker.current(each.order).state for each in tracker.records.last_of_each_use(name)] == [state]


def test_an_id_that_imitates_a_session_tells_it_nothing_of_another_members_order(tmp_path):
    path = write_venue(tmp_path, "byma", instrument("GGAL", "leader", 1000))
    with open_sandbox(path, kafka=False, folder=tmp_path) as market:
        market.sell("GGAL", 20, 1000)
        for member in ("M2", "M1"):
            Primary(as_live(market), member).get("order/actives", accountId="buyer")
            market.buy("GGAL", 10, 1000, member=member, id=f"{DESK}-of-{member}")
        with Bare(as_live(market), "M1", "DESK").log_on() as fix:
            fix.expect("35=8|150=F|11=of-M1")
