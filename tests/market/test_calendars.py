"""Each market's calendar gives its trading days and settlement dates."""

import subprocess
import sys
from datetime import date

import pytest

from rueda_base.errors import InputError
from rueda_market.calendars import Calendar
from rueda_schemas.supervision import Alert
from tests.support.scenario import Scenario, instrument, write_venue

day = date.fromisoformat


@pytest.mark.parametrize(
    ("name", "when", "trades", "settles"),
    [
        ("buenos_aires", "2026-04-15", True, True),
        ("buenos_aires", "2026-04-18", False, False),  # Saturday
        ("buenos_aires", "2026-03-24", False, False),
        ("buenos_aires", "2026-03-23", True, False),  # bridge holiday
        ("buenos_aires", "2026-11-06", True, False),  # Bankers' Day
        ("buenos_aires", "2026-12-24", True, False),  # only on BYMA's own list
        ("buenos_aires", "2026-01-19", True, True),  # no cable settlement, but pesos settle
        ("buenos_aires", "2026-12-31", False, False),
        ("buenos_aires", "2025-07-09", False, False),  # before XBUE starts
        ("buenos_aires", "2025-11-06", True, False),
        ("buenos_aires", "2028-11-06", True, False),  # after BYMA's list ends
        ("montevideo", "2026-02-16", False, False),  # Carnival
        ("montevideo", "2026-03-30", False, False),  # Semana de Turismo
        ("montevideo", "2026-08-25", False, False),
        ("montevideo", "2026-03-24", True, True),
        ("weekdays", "2026-01-01", True, True),
        ("weekdays", "2026-01-04", False, False),
    ],
)
def test_days(name, when, trades, settles):
    calendar = Calendar(name)
    assert (calendar.is_trading_day(day(when)), calendar.is_settlement_day(day(when))) == (trades, settles)


@pytest.mark.parametrize(
    ("keys", "when", "trades", "settles"),
    [
        (["closed"], "2026-04-15", False, False),
        (["closed", "settlement"], "2026-04-15", False, True),
        (["no_settlement"], "2026-04-15", True, False),
        (["open"], "2026-03-24", True, True),
        (["open"], "2026-04-18", True, True),
        (["open"], "2026-03-23", True, False),  # it was open already
        (["open", "no_settlement"], "2026-03-24", True, False),
        (["settlement"], "2026-03-23", True, True),
    ],
)
def test_the_venue_changes_a_day(keys, when, trades, settles):
    calendar = Calendar("buenos_aires", **{key: [day(when)] for key in keys})
    assert (calendar.is_trading_day(day(when)), calendar.is_settlement_day(day(when))) == (trades, settles)


@pytest.mark.parametrize(
    ("name", "traded", "term", "settles"),
    [
        ("buenos_aires", "2026-03-20", 0, "2026-03-20"),
        ("buenos_aires", "2026-03-20", 1, "2026-03-25"),
        ("buenos_aires", "2026-03-23", 0, None),
        ("buenos_aires", "2026-03-23", 1, "2026-03-25"),
        ("buenos_aires", "2026-12-30", 1, "2027-01-04"),
        ("montevideo", "2026-03-26", 3, "2026-04-07"),
    ],
)
def test_settlement_date(name, traded, term, settles):
    assert Calendar(name).settlement_date(day(traded), term) == (settles and day(settles))


@pytest.mark.parametrize(
    ("count", "result"), [(0, "2026-03-22"), (1, "2026-03-23"), (2, "2026-03-25"), (-1, "2026-03-20")]
)
def test_business_days_are_trading_days(count, result):
    assert Calendar("buenos_aires").add_business_days(day("2026-03-22"), count) == day(result)


def test_mistakes_are_explained():
    with pytest.raises(InputError, match="use one of buenos_aires, montevideo, weekdays"):
        Calendar("lima")
    with pytest.raises(InputError, match="2026-04-15 under both open and closed"):
        Calendar("weekdays", open=[day("2026-04-15")], closed=[day("2026-04-15")])
    with pytest.raises(InputError, match="negative"):
        Calendar("weekdays").settlement_date(day("2026-04-15"), -1)


def test_holidays_are_not_loaded_until_a_day_is_asked_for():
    script = "import sys, rueda_market.calendars as c; c.Calendar('montevideo'); sys.exit('holidays' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_bymas_calendar_has_its_own_days_and_half_days_and_says_what_it_lacks(tmp_path):
    day = Scenario(
        write_venue(tmp_path, "byma", instrument("X", "leader", 1000), "[rules]\nrandom_end_seconds = 0"),
        date(2026, 12, 24),
    ).at("11:00")
    days = [date(2024, 12, 31), date(2025, 10, 10), date(2025, 12, 31), date(2025, 11, 21)]
    assert list(map(day.venue.calendar.is_trading_day, days)) == [False, False, False, True]
    assert "15:00:00 publication" in day.at("18:00").phases()
    assert not day.events(Alert)
    assert "no list from the market for 2027" in day.at("00:01", date(2027, 1, 1)).events(Alert)[0].text
    assert not day.venue.calendar.is_settlement_day(date(2027, 12, 24))
