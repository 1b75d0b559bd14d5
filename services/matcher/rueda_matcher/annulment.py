"""Annulment of a trade (BVM art. 3, 11f, 12). It is a new event: nothing is edited, and no order is restored."""

from datetime import timedelta

from rueda_market.money import from_cents, from_units
from rueda_market.rejections import Rejected
from rueda_market.settlement import fees_due
from rueda_market.unsettled import sides_of
from rueda_matcher.balances import count_last_report
from rueda_matcher.market_data import mark_depth_dirty
from rueda_matcher.order import Order, SenderState
from rueda_matcher.state import PartitionState, Security
from rueda_matcher.tape import Tape, TradeRecord
from rueda_schemas.events import AnnulledTerms, Annulment, Party, Report
from rueda_schemas.market_data import PublicAnnulment
from rueda_schemas.officers import Annul, Consent
from rueda_schemas.orders import RequestAnnulment


def request(state: PartitionState, security: Security, sender: SenderState, command: RequestAnnulment) -> str:
    """Record that a party asks for a trade to be annulled (BVM art. 3, 12), and return the answer's text."""
    tape, number, entry = _find(state, security, command.trade_id, party=sender.name)
    _require_in_time(state, security, entry)
    _require_market_open(state, security, tape)
    askers = tape.requests.setdefault(number, [])
    if sender.name not in askers:
        askers.append(sender.name)
    return "on record; the supervisor can annul the trade once both parties have asked"


def annul(state: PartitionState, security: Security, sender: SenderState, command: Annul) -> str | None:
    """Annul a trade for an error or because both parties ask. A breach waits for a consent (BVM art. 12)."""
    tape, number, entry = _find(state, security, command.trade_id)
    if command.ground == "breach":
        security.awaiting_consent.append((sender.name, command))
        return "waiting for the general manager's consent"
    if command.ground == "error":
        _require_in_time(state, security, entry)
    elif missing := {entry.buyer, entry.seller} - set(tape.requests.get(number, ())):
        # The board reads this too, and may not learn a counterparty.
        raise Rejected("not_authorised", f"both parties must ask first, and {len(missing)} of them did not")
    _require_market_open(state, security, tape)
    _carry_out(state, security, command, sender.name, None)
    return None


def consent(state: PartitionState, security: Security, sender: SenderState, command: Consent) -> None:
    """Carry out an annulment for a breach, with the general manager's consent (BVM art. 3, 11f, 12)."""
    for requester, asked in security.awaiting_consent:
        if (requester, asked.id) == (command.requester, command.request):
            if requester == sender.name:
                raise Rejected("not_authorised", "a consent must come from a second person")
            _carry_out(state, security, asked, requester, sender.name)
            security.awaiting_consent.remove((requester, asked))
            return
    raise Rejected("unknown_order", f"{command.requester} has no request {command.request!r} waiting for a consent")


def annulled_terms(security: Security, tape: Tape, entry: TradeRecord) -> AnnulledTerms:
    """Return a trade's figures and parties, as they were when it was made."""
    fees = security.instrument.fees if tape.fees is None else tape.fees
    due = entry.settlement_cents
    # The tape has the amounts, which a later change to the instrument must not alter, but not the repayment.
    amounts = security.product.amounts(entry.price, entry.quantity, tape.date, tape.term, accrual=None)
    return AnnulledTerms(
        price=from_units(entry.price),
        quantity=entry.quantity,
        amount=from_cents(entry.cents),
        settlement_amount=from_cents(due),
        currency=tape.currency,
        settlement_date=tape.settlement_date,
        buyer=Party(entry.buyer, entry.buy_account, entry.buy_order, fees_due(fees, "buy", due)),
        seller=Party(entry.seller, entry.sell_account, entry.sell_order, fees_due(fees, "sell", due)),
        maturity_date=amounts.maturity_date,
        maturity_amount=amounts.maturity_amount,
    )


def is_order_of(order: Order, entry: TradeRecord) -> bool:
    """Return whether a live order made a trade, and is not a later one that has taken its id."""
    return bool(order.filled) and (order.first_filled or entry.at) <= entry.at


def _find(
    state: PartitionState, security: Security, trade_id: str, party: str | None = None
) -> tuple[Tape, int, TradeRecord]:
    """Return a trade that can still be annulled, with its tape and its number there."""
    tape = security.tapes.get(f"{trade_id.rpartition('-')[0]}-")
    # A tape is kept until its trades mature, but they can be annulled only until they settle.
    number = tape.number_of(trade_id) if tape and tape.settlement_date >= state.day.date else None
    entry = tape.entry(number) if tape and number else None
    # To a stranger, a trade that is not its own looks like one that does not exist.
    if tape is None or number is None or entry is None or party not in (None, entry.buyer, entry.seller):
        yours = " of yours" if party else ""
        raise Rejected("unknown_order", f"{security.symbol} has no unsettled trade {trade_id!r}{yours}")
    if number in tape.annulled:
        raise Rejected("unknown_order", f"trade {trade_id} is already annulled")
    return tape, number, entry


def _require_in_time(state: PartitionState, security: Security, entry: TradeRecord) -> None:
    deadline = entry.at + timedelta(seconds=security.rules.annulment_seconds)
    if state.now > deadline:
        raise Rejected("too_late", f"the time ran out at {deadline:%H:%M:%S}; only the ground `breach` is left")


def _require_market_open(state: PartitionState, security: Security, tape: Tape) -> None:
    if tape.date != state.day.date:
        raise Rejected("too_late", "the trade is of an earlier day; only the ground `breach` is left")
    if security.books[tape.term].phase == "closed":
        raise Rejected("market_closed", "the market has closed; only the ground `breach` is left")


def _carry_out(state: PartitionState, security: Security, command: Annul, by: str, consented_by: str | None) -> None:
    """Strike a trade from its tape, and tell clearing, the market and each party."""
    tape, number, entry = _find(state, security, command.trade_id)
    tape.annul(number)
    emit, now = state.outbox.emit, state.now
    terms = annulled_terms(security, tape, entry)
    about = {"symbol": security.symbol, "term": tape.term}
    emit(
        state.trades,
        Annulment,
        now,
        **about,
        trade_id=command.trade_id,
        trade_date=tape.date,
        ground=command.ground,
        reason=command.reason,
        by=by,
        consented_by=consented_by,
        session_seq=state.sessions.seq,
        terms=terms if state.revision.restates_annulled else None,
    )
    emit(
        state.feed, PublicAnnulment, now, **about, trade_id=command.trade_id, price=terms.price, quantity=terms.quantity
    )

    for side, party, fill in sides_of(command.trade_id, terms):
        sender = state.sender(security.senders, party.member)
        live = sender.orders.get(party.order)
        live = live if live and state.revision.is_order_of(live, entry) else None
        if live and live.history:
            live.history.annulled += entry.quantity
            live.history.value -= entry.price * entry.quantity
        if not state.revision.restates_annulled:
            fill.fees = None
        # The supervisor's own words could name the counterparty, so a member is told only the ground.
        emit(
            sender.reports,
            Report,
            now,
            **about,
            id=None,
            order=party.order,
            status="annulled",
            filled=live.filled if live else 0,
            leaves=live.leaves if live else 0,
            reason=None,
            text=f"trade {command.trade_id} was annulled on the ground `{command.ground}`",
            account=party.account,
            side=side,
            fill=fill,
        )
        count_last_report(state, party.member)
    book = security.books.get(tape.term)
    if book is not None and book.tape is tape:
        book.recompute_control_price()
        mark_depth_dirty(state, book)
