"""A restore chooses the right days from archives that release 0.2.0 wrote."""

from contextlib import ExitStack
from datetime import date
from pathlib import Path

import pytest

from rueda import InputError, load_venue
from rueda.operate.upkeep import restore
from rueda.operate.upkeep.keeping import first_day_to_keep

RELEASES = Path(__file__).parents[1] / "releases"
VENUE = load_venue(RELEASES / "0.2.0" / "byma.toml")


def plan(names, since):
    said = []
    with ExitStack() as stack:
        found = restore.plan(
            restore.open_archives([RELEASES / name for name in names], stack), since, VENUE, said.append
        )
    return [[each.manifest.date.day for each in days] for days in found], said


def test_a_day_whose_caucion_no_later_day_announces_is_kept_until_it_has_matured():
    days, said = plan([f"0.2.0/products-2026-04-{day}.rueda" for day in (15, 16)], date(2026, 4, 16))
    assert days == [[], [15, 16]] and "Keeping the days from 2026-04-15" in said[0]
    with ExitStack() as stack:
        earlier = restore.open_archives([RELEASES / "0.2.0/products-2026-04-15.rueda"], stack)
        assert [first_day_to_keep(date(2026, 4, day), earlier, print).day for day in (22, 23)] == [15, 23]


def test_a_day_that_is_given_twice_is_restored_once():
    assert plan(["0.2.0/products-2026-04-16.rueda"] * 2, date.min) == ([[], [16]], [])


def test_a_first_day_after_the_last_is_refused_with_the_days_that_there_are():
    with pytest.raises(InputError, match="are of 2026-04-16 to 2026-04-16"):
        plan(["0.2.0/products-2026-04-16.rueda"], date(2026, 5, 1))


def test_a_day_of_the_first_release_cannot_be_the_last():
    with pytest.raises(InputError, match="cannot be the last"):
        plan(["0.1.0/byma-2026-04-15.rueda"], date.min)
