"""What each revision of the rules does where they differ. The matcher's earlier behaviour is all here.

Old days replay by it. To drop a revision, delete its entry and its functions. A step that then has one version can be
called directly.
"""

from dataclasses import replace
from functools import partial

from rueda_market.settlement import accrual
from rueda_matcher import annulment, carry_over, holds, schedule, stray_orders
from rueda_matcher.state import BookState, Revision, Security, SessionState
from rueda_schemas.reference import Day

_CURRENT = Revision(
    number=3,
    carry_prices=carry_over.carry_prices,
    adopt_prices=carry_over.adopt_prices,
    close_without_trades=carry_over.close_without_trades,
    clear_beyond_band=stray_orders.clear_beyond_band,
    clear_outside_collar=stray_orders.clear_outside_collar,
    cancel_holds_of=holds.cancel_holds_of,
    put_back_close=schedule.put_back_close,
    restates_annulled=True,
    is_order_of=annulment.is_order_of,
    accrual=accrual,
    keeps_until=carry_over.last_payment_of,
    keeps_history=True,
    takes_icebergs=lambda state: state.icebergs,
)


def _nothing(*_: object) -> None:
    pass


def _carry_each_books_own_close(security: Security, yesterday: Day) -> None:
    """Start each book from its own last close, even where it did not trade and the standard term did."""
    for book in security.books.values():
        old = book.session
        close, closed_on = old.previous_close, old.previous_date
        if old.trading_ended:
            close, closed_on = old.close or book.control_price, yesterday.date
        book.session = SessionState(
            previous_close=close, previous_date=closed_on, base=close, next_opening_price=old.next_opening_price
        )


def _close_in_the_file(book: BookState) -> int | None:
    """Return the venue file's close for a book that has never had one of its own."""
    return book.session.previous_close if book.session.previous_date is None else None


_SECOND = replace(
    _CURRENT,
    number=2,
    keeps_until=lambda security, tape: tape.settlement_date,
    keeps_history=False,
    # The log of those days has the rulebook's name and not its conventions.
    takes_icebergs=lambda state: state.day.rulebook != "bvm",
)

_FIRST = replace(
    _SECOND,
    number=1,
    carry_prices=_carry_each_books_own_close,
    adopt_prices=_nothing,
    close_without_trades=_close_in_the_file,
    clear_beyond_band=_nothing,
    clear_outside_collar=_nothing,
    cancel_holds_of=_nothing,
    put_back_close=_nothing,
    restates_annulled=False,
    is_order_of=lambda order, trade: True,
    accrual=partial(accrual, by_month_end=True),
)

REVISIONS = {revision.number: revision for revision in (_FIRST, _SECOND, _CURRENT)}
