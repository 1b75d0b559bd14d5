"""A reader of one day's events knows all that is live, as one that has read every day does."""

from datetime import date, datetime, timedelta
from decimal import Decimal
from random import Random

import pytest
from msgspec import json
from msgspec.structs import replace

from rueda import Simulator, load_venue
from rueda.cli.fund.statement import lines
from rueda.client.tender_checks import verify_tender
from rueda.records.clearing.legs import carried_legs, legs_of, own_legs, standing
from rueda.services import SERVICES
from rueda.testing import open_sandbox
from rueda_access.order_tracker import OrderTracker
from rueda_access.session_ids import tag_of
from rueda_access.store import Store
from rueda_market.tenders.public_record import PublicRecord
from rueda_market.unsettled import last_payment
from rueda_schemas import Annulment, Report, Trade, decode_event, log, topics
from rueda_schemas.carried import CarriedOrder, UnsettledTrade
from rueda_schemas.guarantees import OperatorEvent
from rueda_schemas.tenders import CarriedTender
from tests.access.fix_clients import Bare
from tests.access.support import Primary, as_live
from tests.support.fund import FundScenario
from tests.support.random_days import MEMBERS, random_days, random_venue
from tests.support.scenario import WEDNESDAY, Scenario, instrument, restart_gateway, write_venue
from tests.support.tendering import TENDER, Placing

THURSDAY, FRIDAY = (WEDNESDAY + timedelta(days) for days in (1, 2))
GTD = {"tif": "gtd", "expires": "2026-04-30"}
DESK = tag_of("M1 DESK")
MATCHER = topics.FIRST_MATCHER_PARTITION


def of_day(events, day):
    return [event for event in events if event.at.date() == day]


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


def read(tracker, reports):
    for event in reports:
        if isinstance(event, Report):
            tracker.apply(MATCHER, event)
        elif isinstance(event, CarriedOrder):
            tracker.carry_over(MATCHER, event)


def live(tracker):
    return {name: replace(order, key="") for name, order in tracker.live.items()}


def told(tracker):
    news = (each for _, each in tracker.records.for_session(DESK, 0, 99))
    return [(each.kind, each.client_id or each.order.client_id, each.may_be_repeat) for each in news]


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


@pytest.fixture
def venue(tmp_path):
    """M1's FIX session has an iceberg that was amended, has traded twice, and has had one trade annulled."""
    listed = instrument("GGAL", "leader", 1000) + instrument("PESOS", "caucion", 30)
    venue = Scenario(write_venue(tmp_path, "byma", listed)).at("11:00")
    venue.sell("M2", 10, 998)
    venue.buy("M1", 100, 1000, id=f"{DESK}-a", display_quantity=20, trader="ana", **GTD)
    venue.sell("M2", 5, 1000)
    venue.send("M1", "amend", id=f"{DESK}-b", order=f"{DESK}-a", quantity=90)
    venue.send("M1", "amend", id="by-another-way", order=f"{DESK}-a", quantity=80)
    venue.send("S1", "annul", trade_id="20260415-GGAL-1-2", ground="error", reason="a slip")
    return venue


def reports_of(venue):
    return venue.events(object, "reports.M1")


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
    assert tracker.records.holdings("A", THURSDAY) == {}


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


def test_every_service_begins_each_day_on_a_partition_whose_last_symbol_was_removed(venue):
    venue.send("S1", "delist_issue", symbol="PESOS")
    assert venue.send("S1", "remove_issue", symbol="PESOS").status == "accepted"
    venue.at("11:00", date(2026, 4, 21))
    assert [json.decode(venue.simulator.machines["closing", n].dump())["today"] for n in (0, 1)] == ["2026-04-21"] * 2
    assert venue.buy("M1", 100_000, 30, symbol="PESOS").reason == "unknown_symbol"


def test_a_caucion_is_announced_until_it_matures_and_cannot_be_annulled_meanwhile(venue):
    loan = venue.trade(100_000, 30, symbol="PESOS", term=7)
    venue.at("11:00", THURSDAY)
    late = venue.send("S1", "annul", symbol="PESOS", trade_id=loan.trade_id, ground="breach", reason="a fraud")
    assert late.reason == "unknown_order"
    announced = venue.at("11:00", date(2026, 4, 30)).events(UnsettledTrade, symbol="PESOS")
    assert [each.at.day for each in announced] == list(range(16, 23))
    assert {(last_payment(each.terms), each.terms.maturity_amount) for each in announced} == {
        (loan.maturity_date, loan.maturity_amount)
    }
    assert [each.trade_id for each in venue.events(UnsettledTrade, symbol="GGAL")] == ["20260415-GGAL-1-1"]
    assert [type(each) for each in venue.events(object, topics.TRADES)] == [Trade, Trade, Annulment, Trade]


def restart_services(venue):
    machines = venue.simulator.machines
    for (name, partition), machine in machines.items():
        machines[name, partition] = SERVICES[name].create(partition, machine.dump())
    restart_gateway(venue.simulator, venue.venue)


def test_what_is_carried_over_outlasts_a_restart(venue):
    restart_services(venue)
    [order] = venue.at("11:00", THURSDAY).events(CarriedOrder)
    assert (order.value, order.annulled, order.amendments) == (9980, 5, (f"{DESK}-b", "by-another-way"))


def test_a_day_that_an_earlier_release_began_is_restated_once_on_the_upgrade(venue):
    venue.at("11:00", THURSDAY).simulator.gateway.context.state.restated = None
    for _ in range(2):
        restart_services(venue)
    assert [f"{each.at:%H:%M}" for each in venue.at("11:01").events(CarriedOrder)] == ["00:00", "11:00"]


@pytest.mark.parametrize("called_under", [2, 3])
def test_each_day_of_a_tender_is_enough_to_go_on_with_it(tmp_path, monkeypatch, called_under):
    monkeypatch.setattr(log, "REVISION", called_under)
    venue = Placing(tmp_path, "[tenders]\nkey_wait_seconds = 200000\naward_seconds = 400000")
    venue.bidding(deadline=f"{THURSDAY}T13:00:00").bid("M2", 600, 1001)
    monkeypatch.undo()

    def from_today_alone():
        restart_services(venue)
        found = PublicRecord(of_day(venue.events(object, topics.TENDER_EVENTS), venue.day)).tenders[TENDER]
        whole = venue.tender()
        assert len(whole.events) == len([e for e in venue.events(object, topics.TENDER_EVENTS) if is_news(e)])
        assert (found.stage, found.until, found.call.terms) == (whole.stage, whole.until, whole.call.terms)
        assert (found.sealed, found.listed, found.allotments) == (whole.sealed, whole.listed, whole.allotments)
        assert verify_tender(found) == verify_tender(whole)
        return found.stage

    def is_news(event):
        return not isinstance(event, CarriedTender)

    venue.at("11:00", THURSDAY).bid("M3", 600, 1000)
    assert from_today_alone() == "bidding"
    venue.at("11:00", FRIDAY)
    assert from_today_alone() == "opening"
    venue.open()
    venue.at("11:00", date(2026, 4, 20))
    assert from_today_alone() == "award"
    venue.award()
    assert from_today_alone() == "awarded"
    announced = venue.at("11:00", date(2026, 4, 23)).events(UnsettledTrade, topics.UNSETTLED_AWARDS)
    assert [(each.at.day, each.terms.quantity) for each in announced] == [(21, 600), (21, 400)]
    assert not of_day(venue.events(CarriedTender), date(2026, 4, 21))


def test_a_statement_with_no_earlier_entries_starts_from_the_position_that_a_restore_announces(tmp_path):
    fund = FundScenario(tmp_path).admit(M1=15_000).on("06-16")
    fund.simulator.gateway.context.state.restore_id = "a restore"
    restart_services(fund)
    fund.must("fund_payment", "M1", Decimal(500))
    own = fund.events(OperatorEvent, "reports.M1")
    [line] = lines(of_day(own, fund.day))
    assert (line.trust, line.contribution) == (10_000, 15_500)
    assert line == lines(own)[-1]
