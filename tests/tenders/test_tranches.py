"""A tender can take non-competitive bids, award more than it offered, and be quoted per 1,000 or with interest."""

from decimal import Decimal

import pytest
from msgspec.structs import replace

from rueda.client.tender_checks import verify_tender
from rueda_schemas import Trade
from rueda_schemas.tenders import SEALED_BYTES
from tests.support.live import json_lines, rueda
from tests.support.scenario import instrument
from tests.support.tendering import TENDER, Placing

COUPON = """[instruments.bond]
day_count = "30/360"
frequency = 2
accrues_from = 2026-01-16
coupons = [{ date = 2026-07-16, rate = 8 }]"""


def unpriced(venue, member, quantity):
    return venue.do(member, "tender_bid", tender=TENDER, account="B", quantity=quantity)


@pytest.mark.parametrize(
    ("pricing", "asked", "awards"),
    [
        ("multiple", (50, 50), ["M2 50@1003.333333", "M3 50@1003.333333", "M4 300@1010", "M4 600@1000"]),
        ("uniform", (100, 300), ["M2 50@1000", "M3 150@1000", "M4 300@1000", "M4 500@1000"]),
    ],
)
def test_non_competitive_bids_are_filled_first_at_the_result(venue, pricing, asked, awards):
    venue.bidding(pricing=pricing, non_competitive_percent="20")
    venue.bid("M4", 300, 1010)
    venue.bid("M4", 900, 1000)
    for member, quantity in zip(("M2", "M3"), asked, strict=True):
        unpriced(venue, member, quantity)
    assert {len(bid.sealed) for bid in venue.open().sealed} == {SEALED_BYTES}
    venue.award()
    assert venue.awards() == awards and all(each.ok for each in verify_tender(venue.tender(), []))


def test_with_no_competitive_bid_there_is_no_price(venue):
    unpriced(venue.bidding(non_competitive_percent="20"), "M2", 10)
    assert venue.open().result.outcome == "deserted"


def test_the_issuer_may_award_up_to_the_stated_multiple(venue):
    venue.bidding(max_multiple="1.5").bid("M2", 2000, 1000)
    venue.open()
    assert venue.award(quantity=1501).reason == "bad_quantity"
    venue.award(quantity=1500)
    record = venue.tender()
    assert venue.awards() == ["M2 1500@1000"] and all(each.ok for each in verify_tender(record, []))
    record.call = replace(record.call, terms=replace(record.call.terms, max_multiple=None))
    assert "larger than the call allows" in verify_tender(record, [])[-1].text


@pytest.mark.parametrize(("dirty", "due"), [(False, "1005.00"), (True, "985.00")])
def test_a_bond_quoted_per_thousand(tmp_path, dirty, due):
    venue = Placing(tmp_path, instruments=instrument("B", "bond", 99, COUPON))
    venue.bidding(quoted_per=1000, dirty=dirty).bid("M2", 1000, 985)
    venue.open()
    venue.award()
    [trade] = venue.events(Trade)
    assert (trade.price, trade.amount, trade.settlement_amount) == (Decimal("98.5"), 985, Decimal(due))


def test_the_preview_has_them_too(tmp_path):
    (path := tmp_path / "bids.csv").write_text("bid,member,quantity,limit\na,M1,500,\nb,M2,900,990\nc,M3,2000,980\n")
    allot = ("tender", "allot", path, "--amount", 1000, "--by", "price", "--pricing", "multiple", "--json")
    assert "limit is empty" in rueda(*allot, code=2).stderr
    allot += ("--non-competitive", 10, "--quantity", 2000, "--quoted-per", 1000, "--accrued", 20)
    assert "at most 1000" in rueda(*allot, code=2).stderr
    rows = json_lines(rueda(*allot, "--max-multiple", 2).stdout)
    assert [(each["allotted"], each["at_limit"], each["pays"]) for each in rows] == [
        (200, "985", "201.00"),
        (900, "990", "909.00"),
        (900, "980", "900.00"),
    ]
