"""The gateway's part in sales and tenders: their timetable, the venue's keys, and receipts.

The keys are made here because a service holds nothing but what is on its log.
"""

import dataclasses
from datetime import time, timedelta
from decimal import Decimal
from typing import Annotated, Any, Literal, get_args

from msgspec import Meta
from msgspec.structs import asdict, replace

from rueda_base.errors import InputError
from rueda_gateway.context import GatewayContext
from rueda_gateway.routes.base import Route
from rueda_market.rulebook import LocalTime, check_percent
from rueda_market.venue import Venue
from rueda_schemas import log, officers, sales, tenders, topics
from rueda_schemas.base import Command, Name, Refusal, Role, Strict
from rueda_schemas.tender_log import KeyDue, KeyedCall, KeyLabel, ReceiptedBid, TenderRules, VenueKey

_YEAR = timedelta(days=366)
_Span = Annotated[int, Meta(ge=1, le=90 * 86_400)]
# Each of these settings may be `false` in the venue file, which turns its check off.
_PERCENTS = ("sale_over_close_percent", "tender_over_close_percent")

_ROLES: dict[type[Command], tuple[Role, ...]] = {
    **dict.fromkeys(get_args(sales.MemberSaleCommand | tenders.MemberTenderCommand), ("member",)),
    **dict.fromkeys((sales.CancelSale, tenders.CancelTender, tenders.RevokeSigningKey), ("supervisor",)),
}


class TenderSettings(Strict, kw_only=True):
    """The venue file's `[tenders]` table, which holds what art. 3 of the resolution leaves to the market's rules."""

    sale_registration: LocalTime = time(10)
    sale_publication: LocalTime = time(12)
    sale_negotiation: LocalTime = time(12, 30)
    sale_min_seconds: _Span = 60
    sale_max_seconds: _Span = 180
    sale_over_close_percent: Decimal | None = Decimal(20)
    sale_over_close: Literal["reject", "flag"] = "reject"
    tender_over_close_percent: Decimal | None = Decimal(20)
    require_notice: bool = False
    registration_seconds: _Span = 600
    publication_seconds: _Span = 1800
    min_bidding_seconds: _Span = 60
    max_bidding_seconds: _Span = 7 * 86_400
    key_wait_seconds: _Span = 3600
    award_seconds: _Span = 7200
    max_bids_per_member: Annotated[int, Meta(ge=1, le=50_000)] = 10_000
    issuers: tuple[Name, ...] | None = None


def read_settings(venue: Venue) -> TenderSettings:
    """Read and check the venue file's `[tenders]` table. Raise InputError if its settings contradict each other."""
    where = f"{venue.path} [tenders]"
    table = venue.sections.get("tenders")
    if isinstance(table, dict):
        off = {key: None for key in _PERCENTS if table.get(key) is False}
        venue = dataclasses.replace(venue, sections={"tenders": table | off})
    found = venue.section("tenders", TenderSettings)
    if not found.sale_registration < found.sale_publication < found.sale_negotiation:
        times = f"{found.sale_registration:%H:%M}, {found.sale_publication:%H:%M} and {found.sale_negotiation:%H:%M}"
        raise InputError(f"{where}: sale_registration, sale_publication and sale_negotiation are {times}; order them")
    if found.sale_min_seconds > found.sale_max_seconds:
        raise InputError(f"{where}: sale_min_seconds is above sale_max_seconds, {found.sale_max_seconds}")
    if found.min_bidding_seconds > found.max_bidding_seconds:
        raise InputError(f"{where}: min_bidding_seconds is above max_bidding_seconds, {found.max_bidding_seconds}")
    for key in _PERCENTS:
        if (percent := getattr(found, key)) is not None:
            check_percent(f"{where}: {key}", percent)
    return found


def _start_day(context: GatewayContext) -> list[log.Entry]:
    """Return the day's rules for sales and tenders, with each time of day resolved to an instant."""
    rules = asdict(read_settings(context.venue))
    rules |= {key: context.venue.at(context.today, value) for key, value in rules.items() if isinstance(value, time)}
    return [TenderRules(context.now, **rules, revision=log.REVISION)]


def _prepare(context: GatewayContext, submission: log.Submission[Any]) -> list[log.Entry]:
    """Add a signed receipt to a bid, and the venue's public key to a call or a change. Leave the rest as it is."""
    command = submission.command
    if submission.refusal or not isinstance(command, tenders.CallTender | tenders.ChangeTender | tenders.TenderBid):
        return [submission]
    if context.secret is None:
        return [replace(submission, refusal=Refusal("unsupported", "the gateway runs without its key for tenders"))]
    from rueda_market.tenders import sealing

    receipts = sealing.receipt_secret(context.secret)
    if isinstance(command, tenders.TenderBid):
        digest = sealing.digest_of(command.sealed)
        statement = sealing.receipt_statement(command.tender, submission.sender, command.bid, digest, context.now)
        return [ReceiptedBid(context.now, submission, sealing.sign(receipts, statement))]

    if refusal := _refuse_deadline(context, command.terms) or _refuse_delisted(context, command.terms):
        return [replace(submission, refusal=refusal)]
    origin = f"{submission.sender} {submission.offset} {context.now.isoformat()}"
    label = KeyLabel(origin, context.venue.local(command.terms.deadline))
    venue_key = sealing.public_key(sealing.venue_secret(context.secret, label))
    return [KeyedCall(context.now, submission, label, venue_key, sealing.signer_of(receipts))]


def _refuse_deadline(context: GatewayContext, terms: tenders.TenderTerms) -> Refusal | None:
    """Return a refusal if the deadline is past, more than a year away, or not on a trading day."""
    if terms.deadline <= context.now:
        return Refusal("too_late", f"the deadline has passed; it is {context.now:%Y-%m-%d %H:%M:%S} at the venue")
    if terms.deadline > context.now + _YEAR:
        return Refusal("malformed", "the deadline is more than a year away; check its date")
    day = context.venue.local(terms.deadline).date()
    if not context.venue.calendar.is_trading_day(day):
        return Refusal("market_closed", f"the deadline falls on {day}, when there is no trading")
    return None


def _refuse_delisted(context: GatewayContext, terms: tenders.TenderTerms) -> Refusal | None:
    """Return a refusal if the issue will be delisted by the deadline.

    The service cannot tell a delisted issue from a new one that is not listed yet, which may be tendered.
    """
    record = context.state.issues.get(terms.symbol)
    ends = record.issue.delisted_from if record and not record.removed else None
    if ends is not None and ends <= context.venue.local(terms.deadline).date():
        return Refusal("market_closed", f"{terms.symbol} is delisted from {ends}")
    return None


def _release_key(context: GatewayContext, due: KeyDue) -> None:
    """Put the venue's secret key for a tender on the log, once its deadline has passed.

    The deadline is part of what the key is derived from, so not even the tenders service can get a key early.
    """
    if context.secret is not None and context.now >= due.label.deadline:
        from rueda_market.tenders.sealing import venue_secret

        key = VenueKey(context.now, due.tender, venue_secret(context.secret, due.label))
        context.write([context.outbox.stream(topics.TENDERS)], key)


ROUTE = Route(
    log=topics.TENDERS,
    roles=_ROLES,
    settings=read_settings,
    start_day=_start_day,
    entries=(log.CountTrades, log.Listing, log.Admission, log.Close, log.Restate),
    commands_copied=(officers.Halt, officers.Resume),
    perishable=(sales.SaleBid, sales.ImproveSaleBid),
    prepare=_prepare,
    relayed_events={KeyDue: _release_key},
)
