"""Announcing again what is carried over from earlier days: the `gtd` orders, and the trades that have not settled."""

from decimal import Decimal

from rueda_market.money import from_units
from rueda_market.settlement import Accrual
from rueda_market.unsettled import fills_of
from rueda_matcher.annulment import annulled_terms
from rueda_matcher.order import History, Order
from rueda_matcher.state import PartitionState, Security
from rueda_matcher.tape import Tape, TradeRecord
from rueda_schemas import topics
from rueda_schemas.carried import CarriedOrder, UnsettledFill, UnsettledTrade
from rueda_schemas.log import Restate


def restate(state: PartitionState, entry: Restate) -> None:
    """Announce every live `gtd` order and every unsettled trade of an earlier day, so no reader needs that day."""
    for security in state.securities.values():
        for sender in security.senders.values():
            for order in sender.orders.values():
                if order.expires is not None:
                    _restate_order(state, security, order)
        for tape in security.tapes.values():
            if tape.date < state.day.date:
                _restate_trades(state, security, tape)


def _restate_order(state: PartitionState, security: Security, order: Order) -> None:
    """Tell an order's owner how the order stands, and what earlier days' reports said of it."""
    # The fills of an order from before revision 3 were not added up, so they count at its limit.
    history = order.history or History(value=order.filled * abs(order.rank))
    if state.revision.keeps_history:
        order.history = history
    state.outbox.emit(
        order.owner.reports,
        CarriedOrder,
        state.now,
        id=None,
        order=order.id,
        symbol=security.symbol,
        term=order.term,
        account=order.account,
        side=order.side,
        price=order.price,
        quantity=order.quantity,
        filled=order.filled,
        leaves=order.leaves,
        expires=order.expires,
        value=from_units(history.value),
        annulled=history.annulled,
        amendments=history.amendments,
        display_quantity=order.peak or None,
        trader=history.trader,
    )


def _restate_trades(state: PartitionState, security: Security, tape: Tape) -> None:
    """Announce each trade of a tape that stands: whole to clearing, and to each party its own side."""
    outbox, bond = state.outbox, security.instrument.bond
    accrual = state.revision.accrual(bond, tape.settlement_date) if bond else None
    for_clearing = outbox.stream(topics.UNSETTLED, state.trades.partition)
    for number, record in tape.numbered():
        trade = UnsettledTrade(
            for_clearing.next_seq(),
            state.now,
            trade_id=tape.id_of(number),
            traded_at=record.at,
            symbol=security.symbol,
            term=tape.term,
            terms=annulled_terms(security, tape, record),
            accrued_interest=_interest(security, tape, accrual, record),
        )
        outbox.pending.append((for_clearing, trade))
        for member, fields in fills_of(trade):
            reports = outbox.stream(topics.reports_of(member), state.own_partition)
            outbox.emit(reports, UnsettledFill, state.now, **fields)


def _interest(security: Security, tape: Tape, accrual: Accrual | None, record: TradeRecord) -> Decimal | None:
    """Return a trade's accrued interest, worked out again, since the tape has only what is due in all.

    If the bond's terms have changed since, the parts no longer add up to that, and the interest is left out.
    """
    amounts = security.product.amounts(record.price, record.quantity, tape.date, tape.term, accrual)
    return amounts.accrued_interest if amounts.settlement_cents == record.settlement_cents else None
