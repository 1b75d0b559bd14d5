"""What each book takes into a new day. The close is the instrument's (BYMA §II), and a set price lasts."""

from datetime import date

from msgspec.structs import replace

from rueda_matcher.state import BookState, Security, SessionState
from rueda_matcher.tape import Tape
from rueda_schemas.reference import Day


def carry_prices(security: Security, yesterday: Day) -> None:
    """Give each book its session for the new day. One that did not trade starts from the standard term's prices."""
    for book in security.books.values():
        book.session = _next_session(book, yesterday)
    for book in security.books.values():
        has_traded = book.tape is not None and book.tape.totals is not None
        if yesterday.hours is not None and book is not security.standard and not has_traded:
            adopt_prices(book, security.standard)


def adopt_prices(book: BookState, standard: BookState) -> None:
    """Give a book the standard term's prices, and have it follow a later correction of that term's close."""
    book.session = replace(
        book.session,
        previous_close=standard.session.previous_close,
        previous_date=None,
        is_published=False,
        base=standard.session.base,
        base_is_close=standard.session.base_is_close,
        next_opening_price=standard.session.next_opening_price,
        follows=standard.term,
    )
    book.recompute_control_price()


def close_without_trades(book: BookState) -> int | None:
    """Return the close that a book gets if nothing trades in it today.

    None stands for its last published close, which the closing service knows and may yet correct.
    """
    session = book.session
    if not session.base_is_close:
        return session.base
    return None if session.is_published else session.previous_close


def last_payment_of(security: Security, tape: Tape) -> date:
    """Return the last day on which a tape's trades are open."""
    return security.product.maturity_date(tape.date, tape.term) or tape.settlement_date


def _next_session(book: BookState, yesterday: Day) -> SessionState:
    """Return a book's session for the new day, which starts from yesterday's close unless a price was set since."""
    old = book.session
    new = SessionState(previous_close=old.previous_close, base=old.base, next_opening_price=old.next_opening_price)
    if not old.trading_ended:
        new = replace(new, previous_date=old.previous_date, is_published=old.is_published)
        return replace(new, follows=old.follows, base_is_close=old.base_is_close)
    # If the close is late, the last price stands in for it until it comes.
    close = old.close or book.control_price
    new = replace(new, previous_close=close, previous_date=yesterday.date, is_published=old.close is not None)
    keeps_set_price = not old.base_is_close and old.base != close and not _has_traded_since_base(book)
    return replace(new, base_is_close=False) if keeps_set_price else replace(new, base=close)


def _has_traded_since_base(book: BookState) -> bool:
    """Return whether a trade that is large enough to make a reference price has come since the base was set."""
    tape = book.tape
    return tape is not None and any(t.cents >= tape.reference_min_cents for t in tape.valid(book.session.base_after))
