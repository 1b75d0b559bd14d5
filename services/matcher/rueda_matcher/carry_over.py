"""What each book takes into a new day. The close is the instrument's (BYMA §II), and a set price lasts."""

from datetime import date

from rueda_market.products import maturity_date
from rueda_matcher.state import BookState, Security, SessionState
from rueda_matcher.tape import Tape
from rueda_schemas.reference import Day


def carry_prices(security: Security, yesterday: Day) -> None:
    for book in security.books.values():
        book.session = _next_session(book, yesterday)
    for book in security.books.values():
        if yesterday.hours is not None and book is not security.standard and not (book.tape and book.tape.totals):
            adopt_prices(book, security.standard)


def adopt_prices(book: BookState, standard: BookState) -> None:
    own, theirs = book.session, standard.session
    own.previous_close, own.previous_date, own.is_published = theirs.previous_close, None, False
    own.base, own.base_is_close, own.next_opening_price = theirs.base, theirs.base_is_close, theirs.next_opening_price
    own.follows = standard.term
    book.recompute_control_price()


def close_without_trades(book: BookState) -> int | None:
    """None stands for the book's last published close, which the closing service knows and may yet correct."""
    session = book.session
    if not session.base_is_close:
        return session.base
    return None if session.is_published else session.previous_close


def last_payment_of(security: Security, tape: Tape) -> date:
    return maturity_date(security.instrument, tape.date, tape.term) or tape.settlement_date


def _next_session(book: BookState, yesterday: Day) -> SessionState:
    old = book.session
    new = SessionState(previous_close=old.previous_close, base=old.base, next_opening_price=old.next_opening_price)
    if not old.trading_ended:
        new.previous_date, new.is_published, new.follows = old.previous_date, old.is_published, old.follows
        new.base_is_close = old.base_is_close
        return new
    # If the close is late, the last price stands in for it until it comes.
    new.base = new.previous_close = old.close or book.control_price
    new.previous_date, new.is_published = yesterday.date, old.close is not None
    if not old.base_is_close and old.base != new.base and not _has_traded_since_base(book):
        new.base, new.base_is_close = old.base, False
    return new


def _has_traded_since_base(book: BookState) -> bool:
    tape = book.tape
    return tape is not None and any(t.cents >= tape.reference_min_cents for t in tape.valid(book.session.base_after))
