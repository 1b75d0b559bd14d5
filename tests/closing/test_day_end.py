"""The day's end is announced once every book has closed."""

from rueda_schemas.day_end import DayEnd
from tests.support.scenario import FRIDAY, MONDAY, THURSDAY, WEDNESDAY, Scenario, instrument, write_venue


def test_the_days_end_counts_every_partition_once_all_books_have_closed(tmp_path):
    day = Scenario(
        write_venue(tmp_path, "byma", instrument("X", "leader", 1000), "[rules]\nrandom_end_seconds = 0")
    ).at("11:00")
    day.trade(10, 1000)
    day.send("S1", "annul", trade_id=day.trade(10, 1000).trade_id, ground="error", reason="a slip")
    assert day.at("17:14:59").events(DayEnd) == []
    ends = day.at("12:00", MONDAY).events(DayEnd, "day-end")
    assert [(end.date, end.trades) for end in ends] == [(WEDNESDAY, 2), (THURSDAY, 0), (FRIDAY, 0)]
    last = [(each.topic, each.partition, each.last_seq) for each in ends[0].partitions]
    assert (f"{ends[0].at:%H:%M}", last) == ("17:15", [("trades", 0, 3), ("trades", 1, 0), ("trades.tenders", 0, 0)])
