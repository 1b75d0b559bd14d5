"""An award keeps within every bound, and shares out fairly what is oversubscribed."""

from collections import Counter
from fractions import Fraction
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rueda_schemas import Report, Trade
from rueda_schemas.sales import SaleList, SaleResult
from rueda_tenders.sealed.allotment import Claim, allot, rank_of

CLAIMS = st.lists(st.builds(Claim, st.integers(1, 40) | st.integers(1, 10**15), st.integers(-2, 3)), max_size=12)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(
    CLAIMS,
    st.integers(1, 200) | st.integers(1, 10**15),
    st.sampled_from(["price", "rate"]),
    st.sampled_from(["multiple", "uniform"]),
    st.sampled_from([1, 1, 3, 10]),
    st.none() | st.integers(-2, 3),
)
def test_an_award_keeps_every_bound_and_is_fair(claims, amount, by, pricing, lot, cutoff):
    shares = allot(claims, amount, by, pricing, lot, cutoff)
    pairs = list(zip(claims, shares, strict=True))
    eligible = [(c, s) for c, s in pairs if cutoff is None or rank_of(c.limit, by) <= rank_of(cutoff, by)]
    winners = [(c, s) for c, s in pairs if s.allotted]

    assert all(0 <= s.allotted <= c.quantity and s.allotted % lot == 0 for c, s in pairs)
    assert sum(s.allotted for s in shares) == min(amount // lot, sum(c.quantity // lot for c, _ in eligible)) * lot
    assert all(pair in eligible for pair in winners)
    assert all(s.at_limit is None for s in shares if not s.allotted)
    if not winners:
        return
    worst = max((c.limit for c, _ in winners), key=lambda limit: rank_of(limit, by))
    assert all(s.at_limit == (worst if pricing == "uniform" else c.limit) for c, s in winners)
    assert all(c.quantity - s.allotted < lot for c, s in pairs if rank_of(c.limit, by) < rank_of(worst, by))
    margin = [(c.quantity // lot, s.allotted // lot) for c, s in pairs if c.limit == worst]
    ratio = Fraction(sum(won for _, won in margin), sum(asked for asked, _ in margin))
    assert all(abs(won - asked * ratio) < 1 for asked, won in margin)


@pytest.mark.parametrize(
    ("quantities", "amount", "expected"),
    [([5, 3, 2], 7, [4, 2, 1]), ([2, 3, 5], 3, [1, 1, 1]), ([1, 1, 1], 2, [1, 1, 0]), ([1, 9], 5, [1, 4])],
)
def test_the_largest_remainder_wins_and_then_the_earlier_bid(quantities, amount, expected):
    shares = allot([Claim(quantity, 1) for quantity in quantities], amount, "price", "multiple")
    assert [share.allotted for share in shares] == expected


@pytest.mark.parametrize("seed", range(8))
def test_random_sales_never_award_more_than_was_bid_or_offered(venue, seed):
    random, members = Random(seed), ["M1", "M2", "M3", "M4"]
    for member in members:
        least = random.choice([None, 50, 200])
        venue.send(member, "offer_sale", account="A", quantity=1000, min_price="995", min_quantity=least)
    asked = {}
    for second in range(0, 700, 7):
        now = venue.at(f"12:{30 + second // 60}:{second % 60:02}").record().sales.negotiation
        member, quantity = random.choice(members), random.choice([1000, random.randint(1, 400)])
        fields = {
            "sale": now.offer.sale if now else "none",
            "price": str(random.randint(993, 1000)),
            "quantity": quantity,
        }
        own = [order for sender, order in asked if sender == member]
        if own and random.random() < 0.3:
            answer = venue.desk(member, "improve_sale_bid", bid=own[-1], **fields)
        else:
            answer = venue.desk(member, "sale_bid", account="B", **fields)
        if answer.status != "rejected":
            asked[member, answer.order] = (quantity, int(fields["price"]))

    trades, bought, sold = venue.at("13:00").events(Trade), Counter(), Counter()
    for trade in trades:
        bought[trade.buyer.member, trade.buyer.order] += trade.quantity
        sold[trade.seller.member] += trade.quantity
        assert 995 <= trade.price == asked[trade.buyer.member, trade.buyer.order][1]
        assert trade.buyer.member != trade.seller.member
    assert trades and all(quantity <= asked[bid][0] for bid, quantity in bought.items())
    assert [each.sold for each in venue.events(SaleResult)] == [sold[member] for member in members]
    for member, offer in zip(members, venue.events(SaleList)[0].offers, strict=True):
        assert sold[member] <= 1000 if offer.min_quantity else sold[member] in (0, 1000)
    assert all(venue.events(Report, f"reports.{member}", order=order)[-1].leaves == 0 for member, order in asked)
