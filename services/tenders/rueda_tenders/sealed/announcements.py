"""Tenders, first period: registration of the call (art. 2b I). Nothing here is published."""

from datetime import datetime, timedelta
from decimal import Decimal

from msgspec.structs import replace

from rueda_market.money import to_units
from rueda_market.rejections import Rejected
from rueda_schemas.events import Status
from rueda_schemas.reference import Instrument
from rueda_schemas.tender_log import KeyedCall
from rueda_schemas.tenders import CallTender, ChangeTender, Ranking, RemoveTender, TenderCalled, TenderTerms
from rueda_tenders.context import Answer, TendersContext, check_lots, term_of
from rueda_tenders.sealed.terms import as_limit, limit_fault, tranche_fault
from rueda_tenders.state import Tender

MAX_TENDERS_PER_ISSUER = 20


def register(context: TendersContext, sender: str, command: CallTender, keys: KeyedCall) -> Answer:
    """Take a new call, with the venue's key for it. Neither its name nor the issuer's key can have been used."""
    from rueda_market.tenders.sealing import can_seal_to

    state, name = context.state, f"{sender}.{command.name}"
    if context.rules.issuers is not None and sender not in context.rules.issuers:
        raise Rejected("not_authorised", f"{sender} is not among the venue's issuers")
    context.require_notice(command.notice)
    if name in state.tenders or name in state.past_tenders:
        raise Rejected("duplicate_id", f"{name} already names a tender; choose another name")
    if command.issuer_key.hex() in state.used_keys or (context.revised and command.issuer_key == keys.venue_key):
        raise Rejected("duplicate_id", "that key has been used before, so its secret may be known; make a new one")
    if not can_seal_to(command.issuer_key):
        raise Rejected("malformed", "issuer_key is not a usable X25519 public key")
    if len([tender for tender in state.tenders.values() if tender.call.issuer == sender]) >= MAX_TENDERS_PER_ISSUER:
        raise Rejected("limit_exceeded", f"an issuer may have {MAX_TENDERS_PER_ISSUER} tenders under way")
    publish_at = context.now + timedelta(seconds=context.rules.registration_seconds)
    tender = _drawn_up(context, keys, name, command.account, command.issuer_key, publish_at)
    tender.notice = command.notice
    state.used_keys[command.issuer_key.hex()] = None
    return _keep(context, tender, "accepted")


def change(context: TendersContext, sender: str, command: ChangeTender, keys: KeyedCall) -> Answer:
    """Replace the terms of a call in registration. It keeps the issuer's key, and gets a new one of the venue's."""
    old = _registered(context, sender, command.tender)
    tender = _drawn_up(context, keys, command.tender, command.account or old.account, old.call.issuer_key, old.until)
    tender.notice, tender.key_exposed = old.notice, old.key_exposed
    return _keep(context, tender, "amended")


def remove(context: TendersContext, sender: str, command: RemoveTender) -> Answer:
    """Remove a call that is still in registration."""
    _registered(context, sender, command.tender)
    del context.state.tenders[command.tender]
    return Answer("cancelled", command.tender)


def _keep(context: TendersContext, tender: Tender, status: Status) -> Answer:
    """Store a call that has passed its checks, and return the answer to its issuer."""
    call = tender.call
    context.state.tenders[call.tender] = tender
    if context.revised:
        # The venue's secret is published at the opening, so no issuer may take that key for its own.
        context.state.used_keys[call.venue_key.hex()] = None
    return Answer(status, call.tender, call.terms.quantity, f"it will be published at {context.when(tender.until)}")


def known_to(context: TendersContext, sender: str, name: str) -> Tender:
    """Return the tender of this name, or reject the command if it has ended or the sender cannot know of it.

    To anyone but its issuer, a call in registration is like one that does not exist.
    """
    tender = context.state.tenders.get(name)
    if name in context.state.past_tenders and tender is None:
        raise Rejected("too_late", f"{name} has ended")
    if tender is None or (tender.period == "registration" and tender.call.issuer != sender):
        raise Rejected("unknown_order", f"no tender {name!r} has been published; see `rueda tender list`")
    return tender


def issued_by(context: TendersContext, sender: str, name: str) -> Tender:
    """Return the tender of this name, or reject the command if the sender is not its issuer."""
    tender = known_to(context, sender, name)
    if tender.call.issuer != sender:
        raise Rejected("not_authorised", f"only its issuer, {tender.call.issuer}, can do that to {name}")
    return tender


def checked_limit(name: str, limit: Decimal | None, by: Ranking) -> Decimal | None:
    """Check any price or rate, and return it in its shortest spelling. `name` is what a rejection calls it."""
    if limit is not None and (fault := limit_fault(limit, by)):
        raise Rejected("malformed", f"{name} {str(limit)[:40]} {fault}")
    return None if limit is None else as_limit(to_units(limit))


def _registered(context: TendersContext, sender: str, name: str) -> Tender:
    """Return the sender's own tender of this name, or reject the command if it has been published."""
    tender = issued_by(context, sender, name)
    if tender.period != "registration":
        raise Rejected("too_late", f"{name} has been published, and its terms are fixed")
    return tender


def _drawn_up(
    context: TendersContext, keys: KeyedCall, name: str, account: str, issuer_key: bytes, usual_publication: datetime
) -> Tender:
    """Check a call's terms, and return the tender with all that they left out filled in."""
    issuer, terms = keys.submission.sender, keys.submission.command.terms
    context.require_admitted(issuer)
    instrument = context.instrument(terms.symbol)
    if context.revised:
        context.require_running(terms.symbol)
    publish_at, bids_from = _timetable(context, terms, usual_publication)
    terms = _resolved(instrument, terms)
    terms = replace(terms, publish_at=publish_at, bids_from=bids_from, deadline=keys.label.deadline)
    quoting = (instrument.currency, terms.quoted_per or instrument.rules.quoted_per)
    # Its `seq` is 0, since it is numbered only when it is published.
    call = TenderCalled(0, context.now, name, issuer, terms, *quoting, issuer_key, keys.venue_key, keys.receipt_key)
    return Tender(call, account, instrument, keys.label, until=publish_at)


def _resolved(instrument: Instrument, terms: TenderTerms) -> TenderTerms:
    """Check a call's quantities and prices, and return its terms with the instrument's defaults filled in."""
    lot = terms.lot or instrument.lot
    check_lots("lot", lot, instrument.lot, least=1)
    check_lots("quantity", terms.quantity, lot, instrument.min_quantity)
    # By default it is the instrument's minimum, rounded up to whole lots.
    least = terms.min_quantity or (instrument.min_quantity + lot - 1) // lot * lot
    check_lots("min_quantity", least, lot, instrument.min_quantity, terms.quantity)
    if terms.max_quantity is not None:
        check_lots("max_quantity", terms.max_quantity, lot, least)
    reserve = checked_limit("reserve", terms.reserve, terms.by)
    # These two are above zero, as a price is, in a tender by rate too.
    step = checked_limit("step", terms.step, "price")
    face_price = checked_limit("face_price", terms.face_price, "price")
    if fault := tranche_fault(terms.non_competitive_percent, terms.max_multiple):
        raise Rejected("malformed", fault)
    if terms.quoted_per not in (None, 1, 100, 1000, instrument.rules.quoted_per):
        raise Rejected("malformed", "quoted_per must be 1, 100 or 1000")
    if terms.by == "price" and (terms.days or terms.face_price):
        raise Rejected("malformed", "days and face_price turn a rate into a price, so a tender by price takes neither")
    if terms.by == "rate":
        if terms.pricing == "multiple" and terms.days is None:
            raise Rejected("malformed", "multiple pricing by rate needs `days`, to turn each bid's rate into its price")
        face_price = face_price or Decimal(terms.quoted_per or instrument.rules.quoted_per)
    term = term_of(instrument, terms.term)
    return replace(terms, lot=lot, min_quantity=least, term=term, reserve=reserve, step=step, face_price=face_price)


def _timetable(context: TendersContext, terms: TenderTerms, usual_publication: datetime) -> tuple[datetime, datetime]:
    """Return when a call is published and when its bidding begins, or reject times that the rules do not allow."""
    rules = context.rules
    for key, moment in (("publish_at", terms.publish_at), ("bids_from", terms.bids_from)):
        if moment is not None and not context.now < moment < terms.deadline:
            raise Rejected("malformed", f"{key} must lie between now, {context.when(context.now)}, and the deadline")
    publish_at = (terms.publish_at or usual_publication).astimezone(context.now.tzinfo)
    earliest = publish_at + timedelta(seconds=rules.publication_seconds)
    bids_from = (terms.bids_from or earliest).astimezone(context.now.tzinfo)
    if bids_from < earliest:
        notice = f"the terms must be public for {rules.publication_seconds} s before bidding"
        raise Rejected("malformed", f"{notice}, so bids_from cannot be before {context.when(earliest)}")
    first = bids_from + timedelta(seconds=rules.min_bidding_seconds)
    last = bids_from + timedelta(seconds=rules.max_bidding_seconds)
    if not first <= terms.deadline <= last:
        span = f"from {context.when(first)} to {context.when(last)}"
        raise Rejected("malformed", f"with bidding from {context.when(bids_from)}, the deadline may be {span}")
    return publish_at, bids_from
