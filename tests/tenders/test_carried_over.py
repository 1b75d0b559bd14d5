"""A tender that lasts several days can be followed from any one day's events."""

from datetime import date

import pytest

from rueda.client.tender_checks import verify_tender
from rueda_market.tenders.public_record import PublicRecord
from rueda_schemas import log, topics
from rueda_schemas.carried import UnsettledTrade
from rueda_schemas.tenders import CarriedTender
from tests.support.carrying_over import of_day, restart_services
from tests.support.scenario import FRIDAY, THURSDAY
from tests.support.tendering import TENDER, Placing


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
