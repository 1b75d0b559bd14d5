"""Splits and cash dividends (eventos corporativos), which take effect as their ex-date opens."""

from rueda_market.money import UNIT, from_units, to_units
from rueda_market.rejections import Rejected
from rueda_matcher.fills import withdraw
from rueda_matcher.market_data import mark_depth_dirty
from rueda_matcher.order import SenderState
from rueda_matcher.state import PartitionState, Security
from rueda_schemas.base import MAX_PRICE
from rueda_schemas.officers import CorporateAction


def announce(state: PartitionState, security: Security, sender: SenderState, command: CorporateAction) -> None:
    """Put a split or a dividend on record until its ex-date, or withdraw all that wait for that date.

    A second split, or a second dividend, for one date replaces the first.
    """
    ex_date = command.ex_date
    if command.withdraw:
        if not any(action.ex_date == ex_date for action in security.actions):
            raise Rejected("unknown_order", f"{security.symbol} has no corporate action waiting for {ex_date}")
        security.actions = [action for action in security.actions if action.ex_date != ex_date]
        return
    session, hours = security.standard.session, state.day.hours
    has_opened = session.stage not in ("idle", "before_open") or (hours is not None and state.now >= hours.open)
    if ex_date < state.day.date or (ex_date == state.day.date and has_opened):
        raise Rejected("too_late", f"{ex_date} has opened; give a later ex_date, or use set_price")
    close = session.close or session.previous_close
    if command.dividend is not None and to_units(command.dividend) >= close:
        raise Rejected("malformed", f"the dividend must be less than the close, {from_units(close)}")
    kept = [action for action in security.actions if not _replaces(command, action)]
    security.actions = sorted([*kept, command], key=lambda action: action.ex_date)


def carry_out(state: PartitionState, security: Security) -> None:
    """Apply the actions whose ex-date has come: adjust each book's prices, and cancel all its orders."""
    while security.actions and security.actions[0].ex_date <= state.day.date:
        action = security.actions.pop(0)
        what = f"a split of {action.ratio} for 1" if action.ratio else f"a dividend of {action.dividend}"
        for book in security.books.values():
            session = book.session
            session.previous_close = _adjusted(security, session.previous_close, action)
            session.base = _adjusted(security, session.base, action)
            # A later correction of the old close must not undo this.
            session.previous_date = session.follows = None
            session.is_published = False
            book.recompute_control_price()
            for order in book.orders():
                withdraw(state, book, order, "cancelled", text=f"{security.symbol} trades ex {what} from today")
            mark_depth_dirty(state, book)


def _replaces(new: CorporateAction, old: CorporateAction) -> bool:
    """Return whether two actions are for one date, and are both splits or both dividends."""
    return new.ex_date == old.ex_date and (new.ratio is None) == (old.ratio is None)


def _adjusted(security: Security, price: int, action: CorporateAction) -> int:
    """Return a price less the dividend, or divided by the split's ratio, to the nearest tick."""
    if action.dividend is not None:
        return security.ticks.nearest(price - to_units(action.dividend), 1)
    ratio = UNIT if action.ratio is None else to_units(action.ratio)
    return min(security.ticks.nearest(price * UNIT, ratio), to_units(MAX_PRICE))
