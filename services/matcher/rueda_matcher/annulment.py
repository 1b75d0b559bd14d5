"""Annulment of a trade (BVM art. 3, 11f, 12). It is a new event: nothing is edited, and no order is restored."""

from datetime import timedelta

from msgspec.structs import replace

from rueda_market.money import from_cents, from_units
from rueda_market.products import maturity
from rueda_market.rejections import Rejected
from rueda_market.settlement import fees_due
from rueda_matcher.balances import count_last_report
from rueda_matcher.market_data import mark_depth_dirty
from rueda_matcher.order import Order, SenderState
from rueda_matcher.state import PartitionState, Security
from rueda_matcher.tape import Tape, TradeRecord
from rueda_schemas.base import Side
from rueda_schemas.events import AnnulledTerms, Annulment, Fill, Party, Report
from rueda_schemas.market_data import PublicAnnulment
from rueda_schemas.officers import Annul, Consent
from rueda_schemas.orders import RequestAnnulment


def request(state: PartitionState, security: Security, sender: SenderState, command: RequestAnnulment) -> str:
    """BVM art. 3, 12."""
    tape, number, entry = _find(state, security, command.trade_id, party=sender.name)
    _require_in_time(state, security, entry)
    _require_market_open(state, security, tape)
    askers = tape.requests.setdefault(number, [])
    if sender.name not in askers:
        askers.append(sender.name)
    return "on record; the supervisor can annul the trade once both parties have asked"


def annul(state: PartitionState, security: Security, sender: SenderState, command: Annul) -> str | None:
    """BVM art. 12."""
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
    """BVM art. 3, 11f, 12."""
    for requester, asked in security.awaiting_consent:
        if (requester, asked.id) == (command.requester, command.request):
            if requester == sender.name:
                raise Rejected("not_authorised", "a consent must come from a second person")
            _carry_out(state, security, asked, requester, sender.name)
            security.awaiting_consent.remove((requester, asked))
            return
    raise Rejected("unknown_order", f"{command.requester} has no request {command.request!r} waiting for a consent")


def annulled_terms(security: Security, tape: Tape, entry: TradeRecord) -> AnnulledTerms:
    fees, due = security.instrument.fees if tape.fees is None else tape.fees, entry.settlement_cents
    buyer = Party(entry.buyer, entry.buy_account, entry.buy_order, fees_due(fees, "buy", due))
    seller = Party(entry.seller, entry.sell_account, entry.sell_order, fees_due(fees, "sell", due))
    money = (from_cents(entry.cents), from_cents(due), tape.currency, tape.settlement_date)
    repayment = maturity(security.instrument, tape.date, tape.term, entry.price, entry.quantity)
    return AnnulledTerms(from_units(entry.price), entry.quantity, *money, buyer, seller, *repayment)


def is_order_of(order: Order, entry: TradeRecord) -> bool:
    """Whether a live order made a trade, and is not a later one that has taken its id."""
    return bool(order.filled) and (order.first_filled or entry.at) <= entry.at


def _find(
    state: PartitionState, security: Security, trade_id: str, party: str | None = None
) -> tuple[Tape, int, TradeRecord]:
    tape = security.tapes.get(f"{trade_id.rpartition('-')[0]}-")
    # A caución is kept until it matures, but its principal has changed hands by the next day.
    if tape is not None and tape.settlement_date < state.day.date:
        tape = None
    number = (tape.number_of(trade_id) if tape else None) or 0
    entry = tape.entry(number) if tape and number else None
    # To a stranger, a trade that is not its own looks like one that does not exist.
    if tape is None or entry is None or party not in (None, entry.buyer, entry.seller):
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
    tape, number, entry = _find(state, security, command.trade_id)
    tape.annul(number)
    price, emit, now = from_units(entry.price), state.outbox.emit, state.now
    terms = state.revision.annulled_terms(security, tape, entry)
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
        terms=terms,
    )
    emit(state.feed, PublicAnnulment, now, **about, trade_id=command.trade_id, price=price, quantity=entry.quantity)

    amount, due = from_cents(entry.cents), from_cents(entry.settlement_cents)
    fill = Fill(command.trade_id, price, entry.quantity, amount, due, tape.currency, tape.settlement_date)
    if terms is not None:
        fill.maturity_date, fill.maturity_amount = terms.maturity_date, terms.maturity_amount
    legs: tuple[tuple[Side, str, str, str], ...] = (
        ("buy", entry.buyer, entry.buy_account, entry.buy_order),
        ("sell", entry.seller, entry.sell_account, entry.sell_order),
    )
    for side, member, account, order_id in legs:
        sender = state.sender(security.senders, member)
        live = sender.orders.get(order_id)
        live = live if live and state.revision.is_order_of(live, entry) else None
        if live and live.history:
            live.history.annulled += entry.quantity
            live.history.value -= entry.price * entry.quantity
        fees = terms and (terms.buyer if side == "buy" else terms.seller).fees
        # The supervisor's own words could name the counterparty, so a member is told only the ground.
        emit(
            sender.reports,
            Report,
            now,
            **about,
            id=None,
            order=order_id,
            status="annulled",
            filled=live.filled if live else 0,
            leaves=live.leaves if live else 0,
            reason=None,
            text=f"trade {command.trade_id} was annulled on the ground `{command.ground}`",
            account=account,
            side=side,
            fill=replace(fill, fees=fees),
        )
        count_last_report(state, member)
    book = security.books.get(tape.term)
    if book is not None and book.tape is tape:
        book.recompute_control_price()
        mark_depth_dirty(state, book)
