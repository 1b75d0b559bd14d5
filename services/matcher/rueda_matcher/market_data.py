"""Depth for the public feed.

A change to a quiet book goes out at once, and further changes at the end of the interval. The interval is in venue
time, so the feed is the same however commands were batched.
"""

from datetime import timedelta
from decimal import Decimal
from itertools import islice

from rueda_market.money import UNBOUNDED, from_units
from rueda_matcher.book import BookSide
from rueda_matcher.order import Order
from rueda_matcher.state import BookState, PartitionState, Timer
from rueda_matcher.uncross import equilibrium
from rueda_schemas.base import Side
from rueda_schemas.market_data import Depth, Indicative, Level

_MILLISECOND = timedelta(milliseconds=1)


def mark_depth_dirty(state: PartitionState, book: BookState) -> None:
    """Note that a book has changed, and publish its depth now or when its interval ends.

    Call this when a command or a timer is done with the book, and never in the middle.
    """
    if book.depth_due is not None:
        return
    if book.quiet_until is None or state.now >= book.quiet_until:
        publish(state, book)
    else:
        book.depth_due = book.quiet_until
        state.wake(book.quiet_until, Timer.DEPTH, book)


def publish(state: PartitionState, book: BookState) -> None:
    """Publish a book's depth, and start the interval in which it publishes no other."""
    rules = book.security.rules
    book.depth_due = None
    book.quiet_until = state.now + _MILLISECOND * rules.depth_interval_ms
    state.pending.append((state.feed, depth_of(state, book, state.feed.next_seq(), rules.depth_levels)))


def depth_of(state: PartitionState, book: BookState, seq: int, levels: int) -> Depth:
    """Return a book's depth as it stands, with at most `levels` prices on each side."""
    security, session, tape = book.security, book.session, book.tape
    limits = security.standard.limits if book.special else book.limits
    collared = limits.collar_high != UNBOUNDED or limits.collar_low != 0
    reference = limits.control_price
    if collared:
        # Under a collar the control price is the static price, and the reference price is another (BVM art. 14, 17).
        reference = tape.reference if tape and tape.reference else session.previous_close
    low, high = limits.collar_low, limits.collar_high
    if not security.free_opening:
        low, high = max(low, limits.band_low), min(high, limits.band_high)
    # By position, in the order of `Depth`'s fields, since a quiet book publishes on every order.
    return Depth(
        seq,
        state.now,
        book.symbol,
        book.term,
        book.phase,
        _levels(book.order_book.bids, levels),
        _levels(book.order_book.offers, levels),
        from_units(reference),
        from_units(session.previous_close),
        tape.statistics() if tape else None,
        from_units(limits.control_price) if collared else None,
        _bound(low),
        _bound(high),
        _indicative(book) if book.auction else None,
        None if session.close is None else from_units(session.close),
    )


def _levels(book_side: BookSide[Order], count: int) -> list[Level]:
    """Return a side's best `count` prices, the best first, without what icebergs hide."""
    queues = book_side.queues
    return [
        Level(from_units(abs(rank)), (queue := queues[rank]).size - queue.hidden, len(queue.orders))
        for rank in islice(reversed(book_side.ranks), count)
    ]


def _bound(price: int) -> Decimal | None:
    """Return a price limit as the feed shows it, which is None if there is no limit."""
    return from_units(price) if 0 < price < UNBOUNDED else None


def _indicative(book: BookState) -> Indicative:
    """Return what an uncross would give now."""
    balance = equilibrium(book)
    if balance is None:
        return Indicative(price=None, volume=0, imbalance=0, surplus=None)
    buying = balance.surplus > 0
    book_side = book.order_book.bids if buying else book.order_book.offers
    imbalance = abs(balance.surplus)
    if book_side.hidden:
        # The whole imbalance would give away what icebergs hide.
        queues = book_side.best_queues(balance.price if buying else -balance.price)
        imbalance = max(0, imbalance - sum(queue.hidden for queue in queues))
    side: Side = "buy" if buying else "sell"
    return Indicative(from_units(balance.price), balance.volume, imbalance, side if imbalance else None)
