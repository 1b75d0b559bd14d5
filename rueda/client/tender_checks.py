"""Checking a tender from what was published, and a member's bids against its receipts."""

from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from msgspec import Struct, json

from rueda.client.keyring import Receipt
from rueda_market.tenders import sealing
from rueda_market.tenders.public_record import TenderRecord
from rueda_schemas.tenders import SealedBid, TenderOpened, TenderResult
from rueda_tenders.sealed.lists import allotments, open_bids
from rueda_tenders.sealed.terms import most_to_award


class Finding(NamedTuple):
    """The outcome of one check, with a sentence that says what was found."""

    ok: bool
    text: str


def verify_tender(
    record: TenderRecord, receipts: Sequence[Receipt] = (), progress: Callable[[int], None] = lambda bids: None
) -> list[Finding]:
    """Check as much of a tender as has been published, and a member's `receipts` against it.

    `progress` counts each firm bid twice: as its signature is checked, and as it is opened.
    """

    def bids() -> Iterator[SealedBid]:
        for bid in record.sealed:
            yield bid
            progress(1)

    findings = []
    if record.sealed or (record.period and record.period.period == "opening"):
        findings.append(_sealed(record, bids()))
    if record.opened:
        findings += _opening(record, record.opened, bids())
    if record.result and (record.result.outcome == "awarded" or record.allotments):
        findings.append(_award(record, record.result))
    return findings + list(_own_bids(record, receipts))


def _sealed(record: TenderRecord, bids: Iterator[SealedBid]) -> Finding:
    """Check that the firm bids are as many as were announced, and that each is signed and came in time."""
    call = record.call
    count = len(record.sealed)
    announced = record.period.bids if record.period else None
    if announced != count:
        return Finding(False, f"{count:,} sealed bids were published, and {announced or 0:,} announced")
    if len({(bid.member, bid.bid) for bid in record.sealed}) != count:
        return Finding(False, "a bid is published twice")
    last = call.terms.bids_from or call.at
    for bid in bids:
        statement = sealing.bid_statement(call.venue_key, call.tender, bid.member, bid.bid, bid.account_tag, bid.sealed)
        if not sealing.is_signed(bid.signer, statement, bid.signature):
            return Finding(False, f"the signature of {bid.member}'s bid {bid.bid} does not fit")
        if not last <= bid.entered < call.terms.deadline:
            return Finding(False, f"{bid.member}'s bid {bid.bid} is out of time order, or outside the bidding period")
        last = bid.entered
    return Finding(True, f"all {count:,} firm bids are signed, and were entered before the deadline")


def _opening(record: TenderRecord, opened: TenderOpened, bids: Iterator[SealedBid]) -> Iterator[Finding]:
    """Check the two published keys, and that the bids open with them to the published list."""
    call = record.call
    for secret, public in ((opened.issuer_secret, call.issuer_key), (opened.venue_secret, call.venue_key)):
        if len(secret) != len(public) or len(secret) != 32 or sealing.public_key(secret) != public:
            yield Finding(False, "a published key is not the one that the call announced")
            return
    if opened.at < call.terms.deadline:
        yield Finding(False, "the bids were opened before the deadline")
        return
    yield Finding(True, "both keys are those that the call announced, and were published after the deadline")
    listed = open_bids(call, bids, opened.issuer_secret, opened.venue_secret)
    valid = [bid.quantity or 0 for bid in listed if not bid.void]
    if difference := _difference("LISTADO DE OFERTAS", record.listed, listed):
        yield difference
    elif (opened.valid, opened.void, opened.demand) != (len(valid), len(listed) - len(valid), sum(valid)):
        yield Finding(False, "the published totals are not those of the LISTADO DE OFERTAS")
    else:
        yield Finding(True, f"the bids open to the LISTADO DE OFERTAS: {opened.valid:,} valid, {opened.void:,} void")


def _award(record: TenderRecord, result: TenderResult) -> Finding:
    """Check that the published award is the one that the opened bids and the issuer's decision give."""
    terms = record.call.terms
    if (result.quantity or 0) > most_to_award(terms.quantity, terms.max_multiple):
        return Finding(False, "the award is larger than the call allows")
    winners = allotments(terms, record.listed, result.cutoff, result.quantity)
    if record.opened is None or not winners or result.outcome != "awarded":
        return Finding(False, "the award does not follow from any opened bid")
    if difference := _difference("LISTADO DE ADJUDICACION", record.allotments, winners):
        return difference
    total = sum(winner.allotted for winner in winners)
    if (result.allotted, result.winners, result.marginal) != (total, len(winners), winners[-1].at_limit):
        return Finding(False, "the published result is not that of the LISTADO DE ADJUDICACION")
    return Finding(True, f"the award recomputes to the LISTADO DE ADJUDICACION: {total:,} to {len(winners):,} bids")


def _difference(title: str, published: Sequence[Struct], computed: Sequence[Struct]) -> Finding | None:
    """Report the first line in which a published list differs from the one worked out here, if there is one."""
    for number, (found, expected) in enumerate(zip_longest(published, computed), 1):
        if found != expected:
            is_now, should_be = (json.encode(line).decode() if line else "nothing" for line in (found, expected))
            return Finding(False, f"line {number} of the {title} is {is_now}, and should be {should_be}")
    return None


def _own_bids(record: TenderRecord, receipts: Sequence[Receipt]) -> Iterator[Finding]:
    """Check each of a member's bids against its receipts.

    A bid must stand as its last answered command left it. If later commands had no answer, it may stand as any of
    those left it instead.
    """
    possible: dict[tuple[str, str], list[Receipt]] = {}
    for receipt in receipts:
        key = (receipt.member, receipt.bid)
        # If even the first command had no answer, there may be no bid at all.
        absent = Receipt(format=receipt.format, tender=receipt.tender, member=receipt.member, bid=receipt.bid)
        possible[key] = [receipt] if receipt.at else [*possible.get(key, [absent]), receipt]
    firm = {(bid.member, bid.bid): sealing.digest_of(bid.sealed) for bid in record.sealed}
    listed = {(bid.member, bid.bid): bid for bid in record.listed}
    won = {(allotment.member, allotment.bid): allotment for allotment in record.allotments}
    result = record.result
    # A tender that is cancelled during bidding publishes no bids.
    closed = bool(record.sealed) or (result is not None and result.at >= record.call.terms.deadline)

    for key, candidates in possible.items():
        matching = (receipt for receipt in candidates if receipt.digest == firm.get(key))
        found = next(matching, None) if closed else candidates[0]
        name = f"your bid {key[1]}"
        if found is None:
            state = "is not the one that you sent" if key in firm else "is missing from the firm bids"
            yield Finding(False, f"{name} {state}, or it was changed from another machine")
        elif found.at and found.digest and not _is_receipted(record, found):
            yield Finding(False, f"the venue's signature on the receipt of {name} does not fit")
        elif found.digest is None:
            yield Finding(True, f"{name} was withdrawn" if found.at else f"{name} had no answer, and is not listed")
        elif (opened := listed.get(key)) is None:
            yield Finding(True, f"{name} is among the firm bids" if closed else f"{name} has the venue's receipt")
        elif opened.void or (opened.quantity, opened.limit) != (found.quantity, found.limit):
            yield Finding(False, f"{name} was not counted as you sent it: {opened.void or 'its figures differ'}")
        else:
            share = f"won {won[key].allotted:,} at {won[key].at_limit}" if key in won else "won nothing"
            counted = f"{found.quantity:,} at {'no limit' if found.limit is None else found.limit}"
            yield Finding(True, f"{name} was counted: {counted}{f'; it {share}' if result else ''}")


def _is_receipted(record: TenderRecord, receipt: Receipt) -> bool:
    """Tell whether a receipt bears the venue's signature."""
    if receipt.at is None or receipt.digest is None or receipt.signature is None:
        return False
    statement = sealing.receipt_statement(receipt.tender, receipt.member, receipt.bid, receipt.digest, receipt.at)
    return sealing.is_signed(record.call.receipt_key, statement, receipt.signature)
