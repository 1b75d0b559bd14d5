"""A member's order gets one true answer from the real gateway and matcher, wherever a failure falls."""

import time
from decimal import Decimal
from random import Random
from types import SimpleNamespace

import pytest
from msgspec import to_builtins

from rueda_access.balance_check import BalanceCheck
from rueda_access.errors import RequestRejected
from rueda_access.executions import forget_before
from rueda_access.kafka.sender import to_send
from rueda_access.order_entry import OrderEntry
from rueda_access.order_tracker import OrderTracker
from rueda_access.store import Store
from rueda_access.trouble import Trouble
from rueda_base.errors import StateError
from rueda_schemas import New, Report, topics
from tests.support.scenario import WEDNESDAY, Scenario, instrument, write_venue


class Door:
    """It stands where Kafka would: the test says when requests are delivered and reports are read."""

    def __init__(self, folder):
        self.venue = Scenario(write_venue(folder, "byma", instrument("GGAL", "leader", 1000))).at("11:00")
        self.folder, self.is_up, self.read = folder, True, 0
        self.start()

    def start(self):
        self.store, self.carried = Store(self.folder, "log"), []
        link = SimpleNamespace(
            subscriptions=self, sender=self, clock=SimpleNamespace(now=lambda: self.venue.simulator.now)
        )
        tracker = OrderTracker(self.store, "M1", Random())
        self.entry = OrderEntry(tracker, self.store, link, BalanceCheck(tracker, None, None), Trouble())
        self.entry.subscription.caught_up.set()

    def want(self, tap):
        pass

    def carry(self, member, request):
        self.carried.append(request)

    def buy(self, name, **terms):
        order = {"symbol": "GGAL", "account": "A", "side": "buy", "quantity": 10, "price": Decimal(990)} | terms
        self.entry.enter(New(id=name, **order), 1, "session", name)

    def deliver(self, after_seconds=0):
        for request in self.entry.tracker.unanswered.values():
            self.venue.simulator.send("M1", to_builtins(to_send(request, 60, time.time() + after_seconds)))
        self.venue.log += self.venue.simulator.take()

    def told(self):
        reports = self.venue.events(Report, "reports.M1")
        for report in reports[self.read :]:
            self.entry.tracker.apply(topics.FIRST_MATCHER_PARTITION, report)
            self.entry.tracker.ledger.apply(topics.FIRST_MATCHER_PARTITION, report)
        self.read = len(reports)
        return [(each.request, each.kind, each.reason) for _, each in self.entry.records.for_session("session", 0, 99)]


def of_request(records, name):
    return [each for last in records.last_of_each_use(name) for each in records.life_of(last)]


@pytest.fixture
async def door(tmp_path):
    door = Door(tmp_path)
    yield door
    door.store.close()


async def test_nothing_is_carried_before_it_is_on_disk(door):
    door.buy("a")
    assert door.carried == []
    door.store.commit()
    assert [each.command.id for each in door.carried] == ["a"]


@pytest.mark.parametrize(
    ("had_arrived", "down_seconds", "told"),
    [
        (True, 1, ("accepted", None)),
        (False, 1, ("accepted", None)),
        (True, 3600, ("accepted", None)),
        (False, 3600, ("rejected", "too_late")),
    ],
)
async def test_an_order_caught_by_a_crash_gets_one_true_answer(door, had_arrived, down_seconds, told):
    door.buy("a")
    if had_arrived:
        door.deliver()
    door.store.close()
    door.start()
    door.deliver(down_seconds)
    assert door.told() == [("a", *told)] and not door.entry.tracker.unanswered
    resting = sum(level.quantity for level in door.venue.depth().bids)
    assert resting == sum(order.leaves for order in door.entry.tracker.live.values()) == 10 * (told[0] == "accepted")


async def test_without_kafka_an_order_is_declined_and_a_cancel_waits(door):
    door.buy("a")
    door.deliver()
    door.told()
    door.is_up = False
    with pytest.raises(RequestRejected, match="nothing was sent"):
        door.buy("b")
    door.entry.cancel(door.entry.tracker.live["GGAL", "a"], "c")
    door.deliver(3600)
    assert door.told()[1:] == [("c", "cancelled", None)]


async def test_a_finished_orders_id_cannot_cancel_the_order_that_took_it_over(door):
    door.buy("a")
    door.deliver()
    door.venue.at("11:00", WEDNESDAY.replace(day=16)).buy("M1", 5, 990, id="a", account="OTHER")
    door.told()
    door.entry.cancel(of_request(door.entry.records, "a")[-2].order, "c", "session")
    door.deliver()
    assert door.told()[-1] == ("c", "cancel_rejected", "unknown_order")
    assert door.venue.depth().bids[0].quantity == 5


async def test_a_cross_counts_for_both_accounts_and_old_days_are_forgotten_but_for_trades_and_live_orders(door):
    door.venue.send("M1", "cross", id="x", buy_account="A", sell_account="B", quantity=7, price=1000)
    door.buy("day")
    door.buy("lasting", tif="gtd", expires=WEDNESDAY.replace(day=30))
    door.deliver()
    door.venue.at("11:00", tomorrow := WEDNESDAY.replace(day=17))
    door.told()
    forget_before(door.store, tomorrow, 99)
    records, ledger = door.entry.records, door.entry.tracker.ledger
    assert [ledger.traded(account, tomorrow)["GGAL", 1].initial.net.quantity for account in "AB"] == [7, -7]
    kinds = {name: [each.kind for each in of_request(records, name)] for name in ("x", "day", "lasting")}
    assert kinds == {"x": ["fill", "fill"], "day": [], "lasting": ["pending_new", "accepted"]}


async def test_a_database_of_another_log_is_set_aside_and_a_damaged_one_is_refused(door):
    door.buy("a")
    door.store.close()
    door.store = Store(door.folder, "another")
    assert door.store.read("SELECT * FROM requests") == [] and (door.folder / "doors.log.sqlite").exists()
    (door.folder / "bad").mkdir()
    (door.folder / "bad" / "doors.sqlite").write_text("not a database" * 100)
    with pytest.raises(StateError, match="restore it from a backup"):
        Store(door.folder / "bad", "log")
