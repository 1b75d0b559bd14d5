"""The matcher and the gateway enforce the limits on a member that hold on every way in."""

from datetime import timedelta

import pytest

from rueda_base.errors import InputError
from rueda_market.venue import load_venue
from rueda_matcher.machine import Matcher
from tests.support.scenario import WEDNESDAY, Scenario, instrument, restart_gateway, write_venue

SHARES = instrument("A", "leader", 1000) + instrument("B", "leader", 1000)
TWO_RESTING = "[limits]\nresting_orders_per_symbol = 2\n[limits.M3]\nresting_orders_per_symbol = false\n"


def venue_with(folder, settings):
    return write_venue(folder, "byma", SHARES, settings)


@pytest.mark.parametrize("partitions", [1, 2])
def test_a_member_rests_only_so_many_orders_in_a_symbol(tmp_path, partitions):
    day = Scenario(venue_with(tmp_path, f"partitions = {partitions}\n{TWO_RESTING}")).at("11:00")
    first, second = day.buy("M1", 1, 990), day.buy("M1", 1, 990, term=0)
    refused = day.buy("M1", 1, 990)
    assert refused.reason == "limit_exceeded"
    assert "limit of 2 resting orders in A ([limits] resting_orders_per_symbol)" in refused.text
    assert day.buy("M1", 1, 990, tif="cpx").reason == "limit_exceeded"

    others = [day.buy("M1", 1, 990, symbol="B"), day.sell("M2", 3, 1000), *(day.buy("M3", 1, 980) for _ in range(3))]
    immediate = [day.buy("M1", 1, 1000, tif="ioc"), day.buy("M1", 1, 1000, tif="fok"), day.buy("M1", 1, None)]
    assert {each.status for each in others + immediate} == {"accepted"}
    assert len(day.trades()) == 3
    assert day.send("M1", "amend", order=first.order, price=991).status == "amended"

    assert day.send("M1", "cancel", order=second.order).status == "cancelled"
    assert [day.buy("M1", 1, 990).reason for _ in range(2)] == [None, "limit_exceeded"]
    day.sell("M2", 1, 991)
    assert [day.buy("M1", 1, 990).reason for _ in range(2)] == [None, "limit_exceeded"]


def test_a_market_order_counts_in_a_call_where_it_rests(tmp_path):
    day = Scenario(venue_with(tmp_path, TWO_RESTING)).at("10:26")
    assert day.phase() == "opening_auction"
    assert [day.buy("M1", 1, None).reason for _ in range(3)] == [None, None, "limit_exceeded"]


def test_the_limit_outlasts_a_restart_and_an_edit_counts_from_the_next_day(tmp_path):
    day = Scenario(venue_with(tmp_path, f"partitions = 1\n{TWO_RESTING}")).at("11:00")
    for _ in range(2):
        day.buy("M1", 1, 990, tif="gtd", expires="2026-04-30")
    restarted = Matcher(0, day.simulator.machines["matcher", 0].dump()).state
    assert restarted.securities["A"].senders["M1"].resting_limit == 2

    edited = venue_with(tmp_path, "partitions = 1\n[limits]\nresting_orders_per_symbol = 3")
    restart_gateway(day.simulator, load_venue(edited))
    assert day.buy("M1", 1, 990).reason == "limit_exceeded"
    day.at("11:00", WEDNESDAY + timedelta(days=1))
    assert [day.buy("M1", 1, 990).reason for _ in range(2)] == [None, "limit_exceeded"]


def test_a_member_funds_only_so_many_accounts(tmp_path):
    day = Scenario(venue_with(tmp_path, "[limits.M1]\nfunded_accounts = 1")).at("11:00")

    def fund(member, account):
        day.simulator.send(member, {"type": "set_balance", "id": f"b{len(day.log)}", "account": account})
        day.log += (fresh := day.simulator.take())
        return [event.text for _, event in fresh if getattr(event, "status", None) == "rejected"]

    assert fund("M1", "1") == fund("M1", "1") == fund("M2", "1") == fund("M2", "2") == []
    assert fund("M1", "2") == ["M1 is at its limit of 1 accounts with a balance ([limits] funded_accounts)"]
    two = "".join(f'[[balances]]\naccount = "{each}"\ncash = {{ ARS = 1 }}\n' for each in "12")
    with pytest.raises(InputError, match=r"raise \[limits\] funded_accounts"):
        load_venue(venue_with(tmp_path, f"[limits]\nfunded_accounts = 1\n{two}"))
