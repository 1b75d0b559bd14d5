"""A tender's two lists, as functions of what is public. Anyone who checks an award runs these too."""

from collections.abc import Iterable, Sequence
from decimal import Decimal

from rueda_market.money import from_units, to_units
from rueda_schemas.tenders import Allotment, OpenedBid, SealedBid, TenderCalled, TenderTerms
from rueda_tenders.sealed.allotment import Claim, allot, rank_of
from rueda_tenders.sealed.terms import NO_LIMIT, as_limit, bid_fault, price_at


def open_bids(
    call: TenderCalled, bids: Iterable[SealedBid], issuer_secret: bytes, venue_secret: bytes
) -> list[OpenedBid]:
    """Open the sealed bids, given in time order, and return the LISTADO DE OFERTAS.

    It has the non-competitive bids, then the other valid ones by rank and time, and then the void ones.
    """
    from rueda_market.tenders.sealing import Opener, Unopened

    opener, terms = Opener(issuer_secret, venue_secret, call.tender), call.terms
    valid: list[tuple[int, OpenedBid]] = []
    void: list[OpenedBid] = []
    for bid in bids:
        try:
            quantity, limit = opener.open(bid.member, bid.bid, bid.sealed)
        except Unopened as error:
            void.append(OpenedBid(bid.member, bid.bid, void=str(error)))
            continue
        shown = None if limit == NO_LIMIT and terms.non_competitive_percent else as_limit(limit)
        opened = OpenedBid(bid.member, bid.bid, quantity, shown, bid_fault(terms, quantity, limit))
        if opened.void:
            void.append(opened)
        else:
            # `NO_LIMIT` sorts before any rank.
            valid.append((NO_LIMIT if shown is None else rank_of(limit, terms.by), opened))
    return [opened for _, opened in sorted(valid, key=lambda pair: pair[0])] + void


def allotments(
    terms: TenderTerms, listed: Sequence[OpenedBid], cutoff: Decimal | None, quantity: int | None = None
) -> list[Allotment]:
    """Return the LISTADO DE ADJUDICACION, which is the winners in rank order.

    `quantity` is the amount to award, by default the one that was offered.
    """
    valid = [bid for bid in listed if not bid.void]
    claims = [Claim(bid.quantity or 0, None if bid.limit is None else to_units(bid.limit)) for bid in valid]
    worst = None if cutoff is None else to_units(cutoff)
    reserved = to_units(terms.non_competitive_percent or Decimal(0))
    shares = allot(claims, quantity or terms.quantity, terms.by, terms.pricing, terms.lot or 1, worst, reserved)
    return [
        Allotment(bid.member, bid.bid, allotted, as_limit(limit), from_units(price_at(terms, limit)))
        for bid, (allotted, limit) in zip(valid, shares, strict=True)
        if limit is not None
    ]
