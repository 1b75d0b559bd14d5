"""What the gateway tells the matcher: instruments, members, hours and closing prices."""

from msgspec.structs import replace

from rueda_market.money import to_cents, to_units
from rueda_market.rejections import Rejected
from rueda_matcher import schedule
from rueda_matcher.fills import withdraw
from rueda_matcher.market_data import mark_depth_dirty
from rueda_matcher.phase_changes import announce, update_phases
from rueda_matcher.phases import phase_of
from rueda_matcher.state import BookState, PartitionState, Security
from rueda_matcher.tape import Tape
from rueda_schemas.log import Admission, Close, HoursChange, Listing
from rueda_schemas.reference import Instrument


def list_security(state: PartitionState, entry: Listing) -> None:
    """Take in an instrument as it now stands, and open, interrupt or empty its books to match."""
    security = state.securities.get(entry.instrument.symbol)
    if security is None:
        security = state.securities[entry.instrument.symbol] = Security(entry.instrument)
    _redefine(state, security, entry.instrument)
    was_interrupted = security.is_interrupted
    security.standing = entry.standing
    security.interruptions = entry.interruptions
    security.open_terms = entry.open_terms
    security.had_outage |= "outage" in entry.interruptions
    if entry.standing != "listed":
        _take_off_market(state, security)
    for book in security.books.values():
        if book.session.stage == "idle":
            if _can_open(state, book):
                _prepare(state, book)
                schedule.set_stage(state, book, "before_open")
            announce(state, book)
        set_accrual(state, book)
    schedule.on_interruption_change(state, security, was_interrupted)
    for book in security.books.values():
        mark_depth_dirty(state, book)
    if entry.marks_day and not security.tapes:
        del state.securities[security.symbol]


def special_book(state: PartitionState, security: Security, term: int) -> BookState:
    """Return the book that an order for a special term would open (BVM art. 6e, 9).

    It joins the security only if the order is accepted.
    """
    special = security.product.special_terms
    if term not in special:
        usual = " and ".join(map(str, sorted(security.terms)))
        offered = f"{special[0]} to {special[-1]}" if special else usual
        raise Rejected("unsupported", f"{security.symbol} has no term {term}; its terms are {offered}")
    book = security.new_book(term)
    if _can_open(state, book) and _is_time_for_special_terms(state, security):
        book.session.stage = "trading"
    book.phase = phase_of(book)
    return book


def open_special_book(state: PartitionState, book: BookState) -> None:
    """Add a special term's book to its security, once its first order has passed the checks."""
    book.security.books[book.term] = book
    _prepare(state, book)
    set_accrual(state, book)
    schedule.set_stage(state, book, "trading")
    announce(state, book)


def set_accrual(state: PartitionState, book: BookState) -> None:
    """Work out a clean-quoted bond's accrual once for the day, since all of a book's trades settle together."""
    bond = book.security.instrument.bond
    book.accrual = state.revision.accrual(bond, book.tape.settlement_date) if bond and book.tape else None


def admit(state: PartitionState, entry: Admission) -> None:
    """Take in a member's standing and limits. A member that is removed loses its orders."""
    member = entry.member
    state.restrictions.pop(member.name, None)
    if entry.barred or member.max_order_quantity or member.max_order_value:
        state.restrictions[member.name] = entry
    state.resting_limits.pop(member.name, None)
    if entry.resting_orders_per_symbol is not None:
        state.resting_limits[member.name] = entry.resting_orders_per_symbol
    for security in state.securities.values():
        if sender := security.senders.get(member.name):
            sender.restrictions = state.restrictions.get(member.name)
            sender.resting_limit = entry.resting_orders_per_symbol
        if entry.removed:
            why = entry.barred or "the member was removed"
            state.revision.cancel_holds_of(state, security, member.name, why)
            cancel_orders_of(state, security, member.name, why)


def cancel_orders_of(state: PartitionState, security: Security, member: str, why: str) -> None:
    """Cancel all of a member's orders in one security, and tell it why."""
    sender = security.senders.get(member)
    orders = [order for order in sender.orders.values() if not order.withdrawn] if sender else []
    for order in orders:
        withdraw(state, security.books[order.term], order, "cancelled", text=why)
    for term in sorted({order.term for order in orders}):
        mark_depth_dirty(state, security.books[term])


def change_hours(state: PartitionState, entry: HoursChange) -> None:
    """Move today's hours, and with them the end of the stage that each book is in."""
    old_close = state.hours.close
    state.day = replace(state.day, hours=entry.hours)
    for security in state.securities.values():
        for book in security.books.values():
            state.revision.put_back_close(state, book, old_close)
        for book in security.books.values():
            if book.session.stage in ("before_open", "trading", "closing_call"):
                schedule.set_stage(state, book, book.session.stage)
                if book.phase == phase_of(book):
                    announce(state, book)
        update_phases(state, security)


def learn_close(state: PartitionState, entry: Close) -> None:
    """Take in a close that was published: today's, or yesterday's if it comes late or is corrected."""
    published = entry.published
    security = state.securities.get(published.symbol)
    book = security.books.get(published.term) if security else None
    if security is None or book is None:
        return
    session = book.session
    price = to_units(published.price)
    if published.date == state.day.date:
        if session.stage == "cross" and session.close not in (None, price):
            schedule.end_day(state, book)
        session.close = price
    elif published.date == session.previous_date:
        session.is_published = True
        followers = [other for other in security.books.values() if other.session.follows == book.term]
        for corrected in (book, *followers):
            corrected.session.previous_close = price
            if corrected.session.base_is_close:
                corrected.session.base = price
                corrected.recompute_control_price()
                if corrected.session.stage in ("trading", "closing_call"):
                    state.revision.clear_beyond_band(state, corrected)
        for follower in followers:
            mark_depth_dirty(state, follower)
    update_phases(state, security)
    schedule.release_parked(state, book)
    mark_depth_dirty(state, book)


def _redefine(state: PartitionState, security: Security, instrument: Instrument) -> None:
    """Give a security its new rules and the books of its terms. Only a book that has not opened gets new prices."""
    reseeded = instrument.previous_close != security.instrument.previous_close
    standard = security.books.get(security.rules.standard_term)
    regular = {term for term, book in security.books.items() if not book.special}
    security.define(instrument)
    for term in security.terms:
        if term not in security.books:
            security.books[term] = security.new_book(term)
    security.standard = security.books[instrument.rules.standard_term]
    for book in security.books.values():
        book.special = book.term not in security.terms
        is_promoted = book is security.standard or not (book.special or book.term in regular)
        if is_promoted and standard is not None and standard is not book and book.session.stage == "idle":
            state.revision.adopt_prices(book, standard)
        if reseeded and book.session.stage == "idle":
            book.session = security.new_book(book.term).session
            book.control_price = book.session.base
        book.follow_control_price()


def _take_off_market(state: PartitionState, security: Security) -> None:
    """End trading in a security that is no longer listed, and cancel its orders."""
    closings = {}
    for book in security.books.values():
        stage = book.session.stage
        if stage in ("trading", "closing_call"):
            schedule.end_trading(state, book)
            if terms := schedule.closing_terms(state, book):
                closings[book.term] = terms
        for order in book.orders():
            withdraw(state, book, order, "cancelled", text=f"{security.symbol} was delisted")
        schedule.set_stage(state, book, "idle" if stage in ("idle", "before_open") else "ended")
    update_phases(state, security, closings)


def _can_open(state: PartitionState, book: BookState) -> bool:
    """Return whether a book can still trade today: it is listed, and its product has its term open (BYMA §I)."""
    security = book.security
    if state.day.hours is None or state.now >= state.day.hours.close or security.standing != "listed":
        return False
    return security.product.is_open(state.day, book.term, security.open_terms)


def _is_time_for_special_terms(state: PartitionState, security: Security) -> bool:
    # A tenor does not wait for the standard one, which is closed on the eve of a holiday.
    if security.product.term_is_tenor:
        return state.now >= state.hours.open
    return security.standard.session.stage == "trading"


def _prepare(state: PartitionState, book: BookState) -> None:
    """Give a book its tape for today's trades."""
    security, today = book.security, state.day.date
    book.tape = Tape(
        date=today,
        term=book.term,
        settlement_date=security.product.settlement_date(state.day, book.term) or today,
        currency=security.instrument.currency,
        prefix=f"{today:%Y%m%d}-{book.symbol}-{book.term}-",
        reference_min_cents=to_cents(security.rules.reference_min_amount),
        fees=security.instrument.fees,
    )
    book.tape.rebase(state.trade_base)
    security.tapes[book.tape.prefix] = book.tape
