"""A tender from its publication to its end: the deadline, the opening and the award (art. 2b II to IV).

A tender is in one period at a time, and `Tender.until` says when that one runs out. `on_due` is called then.

- `registration` ends with the publication of the call.
- `publication` ends when bidding begins.
- `bidding` ends at the deadline. The bids are then firm, and are published still sealed.
- `opening` waits for two secret keys. The issuer sends its own, and only then does the service ask the gateway for the
  venue's, with a `KeyDue`. When that comes back the bids are opened, and both keys are published so that anyone can
  repeat the opening. If the period runs out, the tender is deserted.
- `award` waits for the issuer to award or to declare the tender deserted, and deserts it if the time runs out.
  `stoppages.py` holds this clock while the symbol is stopped.

A tender that ends, in whatever way, is deleted from the state, and each party is told what it did not get.
"""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from decimal import Decimal
from typing import Any, TypeVar

from msgspec.structs import asdict

from rueda_market.money import from_units, highest_within, to_units
from rueda_market.rejections import Rejected
from rueda_schemas import tenders, topics
from rueda_schemas.tender_log import KeyDue, VenueKey
from rueda_tenders.awards import Dealer
from rueda_tenders.context import Answer, TendersContext, check_lots
from rueda_tenders.sealed.announcements import checked_limit, issued_by, known_to
from rueda_tenders.sealed.lists import allotments, open_bids
from rueda_tenders.sealed.terms import most_to_award
from rueda_tenders.state import Stake, Tender, bid_key

# A Kafka record holds 1 MB, and a sealed bid with the longest names is about 1 kB.
PAGE = 250
_BIDS_IN_ALERT = 10

Item = TypeVar("Item")


def on_due(context: TendersContext, tender: Tender) -> None:
    """Move a tender on from the period that has run out."""
    call = tender.call
    if tender.period == "registration":
        tender.period = "publication"
        tender.until = call.terms.bids_from or context.now
        context.state.past_tenders[call.tender] = None
        fields = {name: value for name, value in asdict(call).items() if name not in ("seq", "at")}
        context.publish(tenders.TenderCalled, **fields)
        if tender.notice:
            context.alert(f"{call.issuer} calls {call.tender} under its notice {tender.notice!r}")
        if tender.key_exposed:
            _alert_early_key(context, tender)
    elif tender.period == "publication":
        tender.period = "bidding"
        tender.until = call.terms.deadline
        context.publish(tenders.TenderPeriod, tender=call.tender, period="bidding", until=tender.until)
    elif tender.period == "bidding":
        _close_bidding(context, tender)
    elif tender.period == "opening":
        missing = "venue" if tender.issuer_secret else "issuer"
        end(context, tender, "deserted", f"the {missing}'s key did not come in time")
    else:
        end(context, tender, "deserted", "the issuer did not decide in time")


def take_issuer_key(context: TendersContext, sender: str, command: tenders.OpenTender) -> Answer:
    """Take the issuer's secret key after the deadline, and ask the gateway for the venue's.

    A key that comes early is refused, but is on the log by then, so the supervisor is alerted.
    """
    from rueda_market.tenders.sealing import public_key

    tender, name = issued_by(context, sender, command.tender), command.tender
    fits = public_key(command.secret_key) == tender.call.issuer_key
    if tender.period == "award":
        raise Rejected("not_allowed_in_phase", f"{name} is open already")
    if tender.period != "opening":
        if fits and tender.period != "registration":
            _alert_early_key(context, tender)
        elif fits:
            # The alert waits for the publication, since until then the call is known to its issuer alone.
            tender.key_exposed = context.revised
            raise Rejected("not_allowed_in_phase", "this key is now on the log; remove the call and use a new key")
        deadline = context.when(tender.call.terms.deadline)
        raise Rejected("not_allowed_in_phase", f"nothing is opened before {deadline}; send the key again then")
    if not fits:
        fix = f"send the right one by {context.when(tender.until)}"
        raise Rejected("not_authorised", f"that is not the key of {name}; {fix}")
    if tender.issuer_secret is None:
        # The venue's key must not be late only because the issuer's came at the last moment.
        tender.until = context.now + timedelta(seconds=context.rules.key_wait_seconds)
    tender.issuer_secret = command.secret_key
    context.emit(topics.TENDER_KEYS, KeyDue, tender=name, label=tender.label)
    return Answer("accepted", name, tender.call.terms.quantity)


def _alert_early_key(context: TendersContext, tender: Tender) -> None:
    call = tender.call
    context.alert(f"{call.issuer} sent the key of {call.tender} early; only the venue's key now keeps its bids sealed")


def take_venue_key(context: TendersContext, key: VenueKey) -> None:
    """Open the bids with both keys, publish the list, and start the issuer's time to decide.

    A key that no tender is waiting for is ignored. With no valid competitive bid, the tender is deserted.
    """
    from rueda_market.tenders.sealing import public_key

    tender = context.state.tenders.get(key.tender)
    if tender is None or tender.period != "opening" or tender.issuer_secret is None:
        return
    if public_key(key.secret_key) != tender.call.venue_key:
        deadline = context.when(tender.until)
        fix = f"restore the gateway's tenders.key, and have the issuer send its key again by {deadline}"
        context.alert(f"the venue's key does not fit {key.tender}; {fix}")
        return
    sealed = (entered.public for entered in tender.bids.values())
    tender.listed = open_bids(tender.call, sealed, tender.issuer_secret, key.secret_key)
    tender.period = "award"
    tender.until = context.now + timedelta(seconds=context.rules.award_seconds)
    for page in pages(tender.listed):
        context.publish(tenders.OpenedBids, tender=key.tender, bids=page)
    valid = [bid for bid in tender.listed if not bid.void]
    void = [bid for bid in tender.listed if bid.void]
    counts = {"valid": len(valid), "void": len(void), "demand": sum(bid.quantity or 0 for bid in valid)}
    secrets = {"issuer_secret": tender.issuer_secret, "venue_secret": key.secret_key}
    context.publish(tenders.TenderOpened, tender=key.tender, **secrets, **counts, until=tender.until)
    for bid in void:
        _cancel_bid(context, tender, bid_key(bid.member, bid.bid), f"void in {key.tender}: {bid.void}")
    if not valid:
        end(context, tender, "deserted", "no bid was valid")
    elif all(bid.limit is None for bid in valid):
        end(context, tender, "deserted", "no competitive bid was valid, so there is no price")
    elif tender.call.terms.by == "price":
        _flag_high_bids(context, tender)


def _flag_high_bids(context: TendersContext, tender: Tender) -> None:
    """Alert the supervisor to the bids that are too far above the last close (art. 3e).

    A sealed bid cannot be checked when it is entered, so this is done at the opening, before the award.
    """
    close, percent = context.last_close(tender.instrument), context.rules.tender_over_close_percent
    highest = highest_within(close * tender.call.quoted_per // tender.instrument.rules.quoted_per, percent)
    if high := [bid for bid in tender.listed if not bid.void and to_units(bid.limit or Decimal(0)) > highest]:
        above = f"more than {percent}% above the last close of {tender.call.terms.symbol}, {from_units(close)}"
        named = ", ".join(f"{bid.member}'s {bid.bid!r} at {bid.limit}" for bid in high[:_BIDS_IN_ALERT])
        more = f" and {len(high) - _BIDS_IN_ALERT} more" if len(high) > _BIDS_IN_ALERT else ""
        context.alert(f"{tender.call.tender} has bids {above}: {named}{more}")


def award(context: TendersContext, sender: str, command: tenders.AwardTender) -> Answer:
    """Check the issuer's cut-off and quantity, and award the tender once the command has been answered."""
    tender, name = _opened(context, sender, command.tender), command.tender
    terms = tender.call.terms
    context.require_admitted(sender)
    context.require_running(terms.symbol)
    cutoff = checked_limit("cutoff", command.cutoff, terms.by)
    quantity = command.quantity or terms.quantity
    check_lots("quantity", quantity, terms.lot or 1, least=1, most=most_to_award(terms.quantity, terms.max_multiple))
    winners = allotments(terms, tender.listed, cutoff, quantity)
    if not winners:
        best = next(bid.limit for bid in tender.listed if bid.limit is not None)
        fix = f"the best is {best}; move the cut-off, or declare the tender deserted"
        raise Rejected("unfilled", f"no bid reaches {cutoff}: {fix}")
    dealer = Dealer(context, "tender", tender.instrument, terms.term or 0, _issuer(tender, quantity))
    dealer.quote(terms.quoted_per, terms.dirty)
    decision = {"cutoff": cutoff, "quantity": command.quantity}
    return Answer("accepted", name, quantity, then=lambda: _settle(context, tender, dealer, decision, winners))


def _settle(
    context: TendersContext, tender: Tender, dealer: Dealer, decision: dict[str, Any], winners: list[tenders.Allotment]
) -> None:
    """Make the winners' trades, publish the allotments and the result, and end the tender."""
    name, issuer = tender.call.tender, dealer.seller
    valid = {bid_key(bid.member, bid.bid): bid.quantity or 0 for bid in tender.listed if not bid.void}
    stakes = {key: _stake(tender, key, quantity) for key, quantity in valid.items()}
    for won in winners:
        dealer.deal(stakes[bid_key(won.member, won.bid)], to_units(won.price), won.allotted)
    for page in pages(winners):
        context.publish(tenders.Allotments, tender=name, allotments=page)
    marginal = winners[-1].at_limit
    totals = {"allotted": issuer.filled, "winners": len(winners), "settlement_date": dealer.settles}
    context.publish(tenders.TenderResult, tender=name, outcome="awarded", marginal=marginal, **decision, **totals)
    for stake in (issuer, *stakes.values()):
        context.release(stake, tender.call.terms.symbol, f"{name} was awarded down to {marginal}")
    for member in dict.fromkeys(won.member for won in winners):
        if context.revised and (barred := context.state.admissions[member].barred):
            won_in_all = sum(won.allotted for won in winners if won.member == member)
            context.alert(f"{barred}, and has been awarded {won_in_all} in {name}")
    del context.state.tenders[name]


def desert(context: TendersContext, sender: str, command: tenders.DesertTender) -> Answer:
    """End an opened tender with no award, by its issuer's decision."""
    tender = _opened(context, sender, command.tender)
    why = command.reason or "the issuer declared it deserted"
    return Answer("accepted", command.tender, then=lambda: end(context, tender, "deserted", why))


def cancel(context: TendersContext, sender: str, command: tenders.CancelTender) -> Answer:
    """End a published tender with no award, on the supervisor's command."""
    tender = known_to(context, sender, command.tender)
    return Answer(then=lambda: end(context, tender, "cancelled", command.reason))


def end(context: TendersContext, tender: Tender, outcome: tenders.TenderOutcome, why: str) -> None:
    """End a tender with no award, and tell its issuer and every bidder why."""
    name = tender.call.tender
    if tender.period != "registration":
        context.publish(tenders.TenderResult, tender=name, outcome=outcome, allotted=0, winners=0, text=why)
    text = f"{name} ended {outcome}: {why}"
    for stake in (_issuer(tender), *(_stake(tender, key) for key in tender.bids)):
        context.release(stake, tender.call.terms.symbol, text, cancelled=outcome == "cancelled")
    del context.state.tenders[name]


def drop_member(context: TendersContext, member: str, why: str) -> None:
    """Cancel a removed member's tenders, and its bids that are not yet firm.

    Its firm bids stand, since the award must follow from the published list.
    """
    for tender in list(context.state.tenders.values()):
        if tender.call.issuer == member:
            end(context, tender, "cancelled", why)
        elif tender.period == "bidding":
            for key in [key for key, entered in tender.bids.items() if entered.public.member == member]:
                _cancel_bid(context, tender, key, why)
        elif context.revised and any(entered.public.member == member for entered in tender.bids.values()):
            context.alert(f"{why}, and its firm bids in {tender.call.tender} stand unless the tender is cancelled")


def _cancel_bid(context: TendersContext, tender: Tender, key: str, why: str) -> None:
    context.release(_stake(tender, key), tender.call.terms.symbol, why, cancelled=True)
    del tender.bids[key]


def _close_bidding(context: TendersContext, tender: Tender) -> None:
    """Make the bids firm at the deadline, publish them still sealed, and wait for the issuer's key."""
    name = tender.call.tender
    tender.period = "opening"
    tender.until = context.now + timedelta(seconds=context.rules.key_wait_seconds)
    tender.seen.clear()
    stoppage = context.stoppage(tender.call.terms.symbol) if context.revised else None
    if stoppage:
        context.alert(f"the deadline of {name} came while no bid could be entered: {stoppage}")
    if not tender.bids:
        end(context, tender, "deserted", f"there were no bids, and {stoppage}" if stoppage else "there were no bids")
        return
    for page in pages([entered.public for entered in tender.bids.values()]):
        context.publish(tenders.SealedBids, tender=name, bids=page)
    context.publish(tenders.TenderPeriod, tender=name, period="opening", until=tender.until, bids=len(tender.bids))


def _opened(context: TendersContext, sender: str, name: str) -> Tender:
    """Return the sender's own tender of this name, or reject the command if its bids have not been opened."""
    tender = issued_by(context, sender, name)
    if tender.period != "award":
        raise Rejected("not_allowed_in_phase", f"{name} has not been opened; it is in {tender.period}")
    return tender


def _issuer(tender: Tender, quantity: int | None = None) -> Stake:
    """Return the issuer's stake, for `quantity` or else for the amount that it offered."""
    call = tender.call
    return Stake(call.issuer, tender.account, call.tender, "call_tender", quantity or call.terms.quantity)


def _stake(tender: Tender, key: str, quantity: int = 1) -> Stake:
    """Return a bidder's stake. The default quantity serves a bid that will not trade, and is only to be released."""
    entered = tender.bids[key]
    return Stake(entered.public.member, entered.account, entered.public.bid, "tender_bid", quantity)


def pages(items: Sequence[Item]) -> Iterator[tuple[Item, ...]]:
    """Split a list into pages, each small enough for one Kafka record."""
    return (tuple(items[start : start + PAGE]) for start in range(0, len(items), PAGE))
