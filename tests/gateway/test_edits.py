"""An edit of the venue file changes the keys that were edited, and undoes no officer's decision."""

from datetime import timedelta

import pytest

from rueda import load_venue
from rueda_schemas import Definition
from tests.support.scenario import Scenario, instrument, restart_gateway, write_venue


class Edited(Scenario):
    def edit(self, old, new):
        """It applies from the next day, to which this goes on."""
        path = self.venue.path
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
        self.venue = load_venue(path)
        restart_gateway(self.simulator, self.venue)
        return self.at("11:00", self.day + timedelta(days=3 if self.day.weekday() == 4 else 1))


@pytest.fixture
def venue(tmp_path):
    def build(rulebook="byma", kind="leader", close=1000):
        settings = "[limits]\nmax_order_quantity = 90000\n[rules]\nrandom_end_seconds = 0"
        return Edited(write_venue(tmp_path, rulebook, instrument("X", kind, close), settings)).at("11:00")

    return build


def test_a_removed_member_comes_back_only_by_a_command(venue):
    day = venue()
    day.desk("S1", "remove_member", name="M1")
    for old, new in (("90000", "80000"), ('"M1", ', ""), ('["M2"', '["M1", "M2"')):
        assert day.edit(old, new).buy("M1", 1, 1000).reason == "not_authorised"
    day.desk("S1", "set_member", admit={"name": "M1"})
    assert day.buy("M1", 1, 1000).status == "accepted"


def test_a_member_that_only_left_the_file_returns_with_it(venue):
    day = venue()
    assert day.edit('"M1", ', "").buy("M1", 1, 1000).reason == "not_authorised"
    assert day.edit('["M2"', '["M1", "M2"').buy("M1", 1, 1000).status == "accepted"


def test_a_supervisors_limit_outlasts_an_edit_of_the_general_one(venue):
    day = venue()
    day.desk("S1", "set_member", admit={"name": "M1", "max_order_quantity": 5})
    day.edit("90000", "10")
    reasons = [day.buy(member, quantity, 1000).reason for member, quantity in (("M1", 6), ("M2", 6), ("M2", 11))]
    assert reasons == ["limit_exceeded", None, "limit_exceeded"]


def test_an_edit_of_an_issue_keeps_its_delisting_and_its_changes(venue):
    day = venue()
    day.send("S1", "change_issue", changes={"lot": 10})
    day.send("S1", "delist_issue")
    latest = day.edit('class = "leader"', 'class = "leader"\nname = "Equis"').events(Definition)[-1]
    assert (latest.standing, latest.instrument.lot, latest.instrument.name) == ("unlisted", 10, "Equis")
    assert day.send("S1", "delist_issue", effective="2026-05-05").reason == "unsupported"
    day.send("S1", "remove_issue")
    assert day.edit("Equis", "Otra").buy("M1", 10, 1000).reason == "unknown_symbol"


def test_a_special_book_that_becomes_the_standard_term_takes_the_close(venue):
    day = venue("bvm", "local", 100)
    day.sell("M1", 1000, 101, term=3, tif="gtd", expires="2026-04-30")
    day.trade(20_000, "100.5")
    assert day.edit('"local"', '"foreign"').at("18:00").close(term=3) == ("100.5", "previous_close")


def test_a_new_standard_term_opens_at_the_last_close(venue):
    day = venue()
    day.trade(10, 1028)
    assert day.edit("[rules]", "[rules]\nstandard_term = 2").depth(term=2).reference_price == 1028
