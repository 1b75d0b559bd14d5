"""Sealed bids (art. 2b III.1 and 2). The service checks who signed each, and cannot read any."""

from hashlib import sha256

from rueda_market.rejections import Rejected
from rueda_schemas.tender_log import ReceiptedBid
from rueda_schemas.tenders import RegisterSigningKey, RevokeSigningKey, SealedBid, TenderBid, WithdrawTenderBid
from rueda_tenders.context import Answer, TendersContext
from rueda_tenders.sealed.announcements import known_to
from rueda_tenders.state import Entered, Tender, bid_key

# The opening is one step of the service, and this bounds how long it takes.
MAX_BIDS = 50_000


def register_key(context: TendersContext, sender: str, command: RegisterSigningKey) -> Answer:
    """Register the sender's signing key. The same key can be sent again, but another needs the first revoked."""
    if context.state.signers.setdefault(sender, command.key) != command.key:
        fix = "use that key, or ask the supervisor to revoke it"
        raise Rejected("not_authorised", f"{sender} has registered another signing key; {fix}")
    return Answer()


def revoke_key(context: TendersContext, sender: str, command: RevokeSigningKey) -> Answer:
    """Forget a member's signing key, on the supervisor's command. The bids that it signed stand."""
    if context.state.signers.pop(command.of_member, None) is None:
        raise Rejected("unknown_order", f"{command.of_member} has no signing key")
    return Answer()


def enter(context: TendersContext, sender: str, command: TenderBid, receipted: ReceiptedBid) -> Answer:
    """Take a signed and sealed bid. It replaces any of the member's of the same name, and ranks from now."""
    from rueda_market.tenders import sealing

    tender = _taking_bids(context, sender, command.tender)
    key = bid_key(sender, command.bid)
    context.require_admitted(sender)
    if context.revised:
        context.require_running(tender.call.terms.symbol)
    if sender == tender.call.issuer:
        raise Rejected("self_trade", "an issuer may not bid in its own tender")
    sent, most = tender.sent_by.get(sender, 0), context.rules.max_bids_per_member
    if sent >= most:
        raise Rejected("limit_exceeded", f"a member may send {most} bids to a tender, replacements included")
    if len(tender.bids) >= MAX_BIDS and key not in tender.bids:
        raise Rejected("limit_exceeded", f"a tender takes {MAX_BIDS} bids")
    tag = sealing.account_tag(command.account, command.salt)
    statement = sealing.bid_statement(tender.call.venue_key, command.tender, sender, command.bid, tag, command.sealed)
    signer = _require_signed(context, sender, statement, command.signature)
    _take_once(tender, command.sealed)

    tender.sent_by[sender] = sent + 1
    replaced = tender.bids.pop(key, None)
    public = SealedBid(sender, command.bid, context.now, tag, command.sealed, signer, command.signature)
    tender.bids[key] = Entered(public, command.account)
    return Answer("amended" if replaced else "accepted", command.bid, receipt=receipted.receipt)


def withdraw(context: TendersContext, sender: str, command: WithdrawTenderBid) -> Answer:
    """Remove a bid before the deadline, on its member's signature."""
    from rueda_market.tenders.sealing import withdrawal_statement

    tender = _taking_bids(context, sender, command.tender)
    key = bid_key(sender, command.bid)
    if key not in tender.bids:
        raise Rejected("unknown_order", f"you have no bid {command.bid!r} in {command.tender}")
    statement = withdrawal_statement(tender.call.venue_key, command.tender, sender, command.bid, command.id)
    _require_signed(context, sender, statement, command.signature)
    _take_once(tender, statement)
    del tender.bids[key]
    return Answer("cancelled", command.bid)


def _taking_bids(context: TendersContext, sender: str, name: str) -> Tender:
    """Return the tender of this name, or reject the command if it is not in its bidding period."""
    tender = known_to(context, sender, name)
    terms = tender.call.terms
    if tender.period in ("opening", "award"):
        raise Rejected("too_late", f"bids in {name} have been firm since {context.when(terms.deadline)}")
    if tender.period != "bidding":
        raise Rejected("not_allowed_in_phase", f"bidding begins at {context.when(terms.bids_from or tender.until)}")
    return tender


def _require_signed(context: TendersContext, sender: str, statement: bytes, signature: bytes) -> bytes:
    """Return the sender's signing key, or reject the command if that key did not sign the statement."""
    from rueda_market.tenders.sealing import is_signed

    signer = context.state.signers.get(sender)
    if signer is None:
        raise Rejected("not_authorised", f"{sender} has no signing key; register one with `rueda tender keygen`")
    if not is_signed(signer, statement, signature):
        causes = f"it was altered, or {sender}'s key did not sign it"
        raise Rejected("not_authorised", f"the signature does not fit: {causes}")
    return signer


def _take_once(tender: Tender, content: bytes) -> None:
    """Reject a sealed bid or a withdrawal that the tender has taken before.

    Otherwise whoever can write to a member's topic could bring back an earlier one, signature and all.
    """
    fingerprint = sha256(content).hexdigest()[:32]
    if fingerprint in tender.seen:
        raise Rejected("duplicate_id", "these very bytes were taken before; this copy changed nothing")
    tender.seen[fingerprint] = None
