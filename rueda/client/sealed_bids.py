"""Sealing and signing, as it is done on the bidder's machine."""

from decimal import Decimal

from rueda_base.errors import InputError
from rueda_market.money import to_units
from rueda_market.tenders import sealing
from rueda_schemas.tenders import TenderBid, TenderCalled, WithdrawTenderBid
from rueda_tenders.sealed.terms import NO_LIMIT, bid_fault, limit_fault


def check_bid(call: TenderCalled, quantity: int, limit: Decimal | None) -> None:
    """Refuse a bid that breaks the call's terms. The venue cannot see into it, so this is the only warning in time."""
    terms = call.terms
    if limit is None and not terms.non_competitive_percent:
        raise InputError(f"{call.tender} takes no non-competitive bids; give a {terms.by}")
    if limit is not None and (fault := limit_fault(limit, terms.by)):
        raise InputError(f"the {terms.by} {str(limit)[:40]} {fault}")
    if fault := bid_fault(terms, quantity, _sealed_limit(limit)):
        raise InputError(f"this bid would be void: {fault}")
    if quantity % (terms.lot or 1):
        raise InputError(f"quantity {quantity} is not in lots of {terms.lot}")


def sealed_bid(
    call: TenderCalled,
    member: str,
    secret: bytes,
    *,
    id: str,
    bid: str,
    account: str,
    quantity: int,
    limit: Decimal | None,
) -> TenderBid:
    """Seal a quantity and a limit to the issuer's and the venue's keys, and sign the bid with the member's `secret`."""
    sealed = sealing.seal(call.issuer_key, call.venue_key, call.tender, member, bid, quantity, _sealed_limit(limit))
    return signed_bid(call, member, secret, id=id, bid=bid, account=account, sealed=sealed)


def signed_bid(
    call: TenderCalled, member: str, secret: bytes, *, id: str, bid: str, account: str, sealed: bytes
) -> TenderBid:
    """Sign a bid that is sealed already. The signature covers a salted tag of the account, which can be published."""
    salt = sealing.new_secret()
    account_tag = sealing.account_tag(account, salt)
    statement = sealing.bid_statement(call.venue_key, call.tender, member, bid, account_tag, sealed)
    signature = sealing.sign(secret, statement)
    return TenderBid(id=id, tender=call.tender, bid=bid, account=account, salt=salt, sealed=sealed, signature=signature)


def withdrawal(call: TenderCalled, member: str, secret: bytes, *, id: str, bid: str) -> WithdrawTenderBid:
    """Make the signed command that withdraws a bid."""
    signature = sealing.sign(secret, sealing.withdrawal_statement(call.venue_key, call.tender, member, bid, id))
    return WithdrawTenderBid(id=id, tender=call.tender, bid=bid, signature=signature)


def _sealed_limit(limit: Decimal | None) -> int:
    """Return a limit as it is sealed: in millionths, or as the mark of a non-competitive bid."""
    return NO_LIMIT if limit is None else to_units(limit)
