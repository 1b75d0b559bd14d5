"""An outage of the venue while the market is open is a halt, and is put on record."""

from datetime import datetime

import pytest

from rueda_schemas.supervision import Alert, Notice
from tests.support.scenario import FRIDAY, MONDAY, THURSDAY


@pytest.mark.parametrize(("rulebook", "kind", "close"), [("byma", "leader", 1000), ("bvm", "local", 100)])
def test_art_20_an_outage_is_a_halt_on_record_that_ends_in_a_call(make_day, rulebook, kind, close):
    day = make_day(rulebook, kind, close)
    stale = day.sell("M1", 1000, close)
    day.simulator.outage(datetime(2026, 4, 15, 11, 0, 59))
    assert day.at("11:01").phase() == "continuous"
    day.simulator.outage(datetime(2026, 4, 15, 13))
    assert day.at("13:00").phases()[-2:] == ["11:01:00 halted", "13:00:00 auction"]
    day.buy("M2", 1000, close)
    day.send("M1", "cancel", order=stale.order)
    assert (day.at("13:10").phase(), day.trades()) == ("continuous", [])
    assert [
        each for each in (*day.events(Alert), *day.events(Notice)) if "11:01:00 to 2026-04-15 13:00:00" in each.text
    ][1:]


def test_an_outage_over_the_close_ends_the_day_with_no_uncross(make_day):
    day = make_day(kind="bond", close=80000, day=FRIDAY).at("16:58")
    day.sell("M1", 100, 80000)
    day.buy("M2", 100, 80000)
    day.simulator.outage(datetime(2026, 4, 20, 9))
    assert (day.at("11:00", MONDAY).phase(), day.trades()) == ("continuous", [])


def test_a_night_without_service_is_no_outage(make_day):
    day = make_day().at("18:00")
    day.simulator.outage(datetime(2026, 4, 16, 9))
    assert day.at("09:01", THURSDAY).events(Notice) == []
