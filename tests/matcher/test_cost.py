"""The work per order does not grow with the book. It is counted in Python lines run, which no busy machine changes."""

import sys
from datetime import timedelta

import pytest

from tests.support.scenario import Scenario, instrument, write_venue

pytestmark = pytest.mark.slow


def lines_run(work):
    count = 0

    def trace(frame, event, argument):
        nonlocal count
        count += 1
        return trace

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(earlier)
    return count


def cost(folder, resting, in_call):
    limits = "[limits]\nresting_orders_per_symbol = 200_000"
    day = Scenario(write_venue(folder, "byma", instrument("X", "leader", 2000), limits)).at("11:00")
    if in_call:
        day.send("S1", "start_auction")
    simulator = day.simulator

    def enter(name, number):
        selling = in_call and number % 2
        terms = {"side": "sell" if selling else "buy", "price": 1990 + number % 21 if in_call else 2000}
        order = {"type": "new", "id": f"{name}{number}", "symbol": "X", "account": "A", "quantity": 10}
        simulator.send("M2" if selling else "M1", order | terms)

    def work():
        for number in range(0, 40, 2):
            # Far enough apart that each publishes depth and, in a call, the indicative price.
            simulator.advance(simulator.now + timedelta(seconds=1))
            enter("later", number)
            simulator.send(
                "M1", {"type": "cancel", "id": f"x{number}", "symbol": "X", "order": f"o{resting // 2 + number}"}
            )

    for number in range(resting):
        enter("o", number)
    simulator.take()
    counted = lines_run(work)
    assert [event.status for topic, event in simulator.take() if topic == "reports.M1"] == [
        "accepted",
        "cancelled",
    ] * 20
    return counted


@pytest.mark.parametrize("in_call", [False, True], ids=["one queue", "a call"])
def test_a_book_of_100_000_costs_what_a_small_one_does(tmp_path, in_call):
    assert cost(tmp_path, 100_000, in_call) < 1.2 * cost(tmp_path, 400, in_call)
