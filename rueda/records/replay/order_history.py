"""Questions about a stored day: a book at an instant, and one order's life."""

from collections.abc import Iterator
from datetime import datetime, time
from typing import Any, NamedTuple, cast

from msgspec import json, to_builtins

from rueda.records.replay.archive import Archive, Part
from rueda.records.replay.verify import messages, restore
from rueda_base.errors import InputError
from rueda_matcher.machine import Matcher
from rueda_matcher.market_data import depth_of
from rueda_schemas import Amend, Cancel, Cross, Depth, New, Report, Session, Trade, topics
from rueda_schemas.log import Clock, Listing, Submission

_LEVELS = 10
_FILL_CAUSES = {
    "auction": "the auction uncrossed at that price",
    "closing_auction": "the closing auction uncrossed at that price",
    "closing_cross": "it was eligible in the closing cross",
    "cross": "it is one leg of a cross",
    "officialization": "the lapse of an oficialización ended",
}


def books_at(archive: Archive, symbol: str, moment: time | datetime) -> list[Depth]:
    """Return each of a symbol's books after everything stamped up to and including `moment`, in venue time."""
    part, listing = _home_of(archive, symbol)
    day = archive.manifest.date
    instant = moment if isinstance(moment, datetime) else datetime.combine(day, moment)
    # A time with no offset is venue time, and one with an offset is turned into it.
    instant = instant.replace(tzinfo=instant.tzinfo or listing.at.tzinfo).astimezone(listing.at.tzinfo)
    if isinstance(moment, datetime) and instant.date() != day:
        raise InputError(f"{moment.isoformat()} is not on {day}; give that day with --date")
    matcher = cast(Matcher, restore(archive, part))
    for message in messages(archive, part, *part.inputs):
        if message.at > instant:
            break
        matcher.apply(message)
        matcher.outbox.pending.clear()
    else:
        if not archive.manifest.finished and matcher.state.now < instant:
            raise InputError(f"the day has been committed only up to {matcher.state.now:%H:%M:%S}")
    # An auction or a phase may have ended since the last message.
    matcher.apply(Clock(instant))
    if symbol not in matcher.state.securities:
        raise InputError(f"{symbol} was not added until {listing.at:%H:%M:%S}")
    books = matcher.state.securities[symbol].books.values()
    return [depth_of(matcher.state, book, 0, _LEVELS) for book in books]


def order_story(archive: Archive, order: str, member: str | None, symbol: str | None) -> list[tuple[datetime, str]]:
    """Tell an order's life in time order: what was sent, what happened and why, and the changes of phase meanwhile.

    `member` and `symbol` choose among orders that have the same id.
    """
    life = _find_order(archive, order, member, symbol)
    first = life.reports[0]
    story = [*_narrate(archive, life), *_phases(archive, life)]
    if first.tif == "gtd" and first.id != order:
        midnight = first.at.replace(hour=0, minute=0, second=0, microsecond=0)
        story.insert(0, (midnight, "it was carried over from an earlier day, which has the rest of its life"))
    return sorted(story, key=lambda line: line[0])


class _Life(NamedTuple):
    """One order, with its reports of the day in time order."""

    sender: str
    symbol: str | None
    order: str
    reports: list[Report]


def _find_order(archive: Archive, order: str, member: str | None, symbol: str | None) -> _Life:
    """Find the one order that has that id, or raise."""
    lives: dict[tuple[str, str | None], list[Report]] = {}
    # Offers and bids in sales and tenders are not orders.
    streams = [key for key in archive.streams_of("reports.") if not key.endswith(f":{topics.TENDERS_PARTITION}")]
    for topic, event in archive.events(streams, b'"order":' + json.encode(order)):
        sender = topic.removeprefix("reports.")
        if event.order == order and member in (None, sender) and symbol in (None, event.symbol):
            lives.setdefault((sender, event.symbol), []).append(event)
    if not lives:
        raise InputError(f"no order {order!r} was heard of on {archive.manifest.date}")
    if len(lives) > 1:
        which = ", ".join(f"{sender} in {symbol}" for sender, symbol in lives)
        raise InputError(f"several orders have the id {order!r}: {which}; choose with --member and --symbol")
    (sender, symbol), reports = lives.popitem()
    return _Life(sender, symbol, order, sorted(reports, key=lambda report: report.at))


def _phases(archive: Archive, life: _Life) -> Iterator[tuple[datetime, str]]:
    """Yield the changes of phase that the order's book went through while the order lived."""
    first, last = life.reports[0], life.reports[-1]
    term = next((report.term for report in life.reports if report.term is not None), None)
    for session in archive.events_of(topics.SESSION_STATE, containing=json.encode(life.symbol)):
        was_alive = first.at < session.at and (session.at <= last.at or last.leaves > 0)
        if isinstance(session, Session) and (session.symbol, session.term) == (life.symbol, term) and was_alive:
            cause = f", cause {session.cause}" if session.cause else ""
            yield session.at, f"the book went into {session.phase} ({session.title}{cause})"


def _narrate(archive: Archive, life: _Life) -> Iterator[tuple[datetime, str]]:
    """Yield a line for each report, after one for the command that it answers."""
    quoted = json.encode(life.order)
    # By their ids. A command that was sent again has several entries, and as many answers.
    sent: dict[str | None, list[Any]] = {}
    for entry in archive.events_of(topics.ORDERS, containing=quoted):
        if command := _command_in(entry, life):
            sent.setdefault(command.id, []).append(entry)
    events = archive.events_of(topics.TRADES, containing=b'"order":' + quoted)
    trades = {trade.trade_id: trade for trade in events if isinstance(trade, Trade)}
    incoming, kept_place = _circumstances(archive, life)

    for report in life.reports:
        if sent.get(report.id):
            entry = sent[report.id].pop(0)
            fields = to_builtins(entry.command)
            terms = ", ".join(f"{key} {value}" for key, value in fields.items() if key != "type")
            yield entry.at, f"{life.sender} sent {fields['type']} at offset {entry.offset}: {terms}"
        if report.status == "fill" and (fill := report.fill):
            why = _why_filled(report, trades[fill.trade_id], incoming=fill.trade_id in incoming)
            what = f"traded {fill.quantity:,} at {fill.price:,} ({fill.trade_id}), as {why}"
        else:
            why = _why(report, kept_place=report.id in kept_place)
            what = f"{report.status}: {why}" if why else report.status
        yield report.at, f"{what}; filled {report.filled:,}, leaves {report.leaves:,}"


def _command_in(entry: object, life: _Life) -> New | Amend | Cancel | Cross | None:
    """Return the command in an entry of the matcher's input, if it is from the order's sender and for its symbol."""
    command = entry.command if isinstance(entry, Submission) and entry.sender == life.sender else None
    return command if isinstance(command, New | Amend | Cancel | Cross) and command.symbol == life.symbol else None


def _circumstances(archive: Archive, life: _Life) -> tuple[set[str], set[str | None]]:
    """Replay the order's book to learn what no report tells.

    Return the ids of the trades that the order made as it came in, and those of the amends that kept its place.
    """
    incoming: set[str] = set()
    kept_place: set[str | None] = set()
    if life.symbol is None or not any(report.status in ("fill", "amended") for report in life.reports):
        return incoming, kept_place
    part, _ = _home_of(archive, life.symbol)
    matcher = cast(Matcher, restore(archive, part))
    for message in messages(archive, part, *part.inputs):
        if message.at > life.reports[-1].at:
            break
        command = _command_in(message, life)
        # An amend names the order in `order`, and a new order is named by its own id.
        if not isinstance(command, New | Amend) or getattr(command, "order", command.id) != life.order:
            matcher.apply(message)
            matcher.outbox.pending.clear()
            continue
        owner = matcher.state.securities[life.symbol].senders.get(life.sender)
        resting = owner.orders.get(life.order) if owner else None
        old_price, old_quantity = (resting.price, resting.quantity) if resting else (None, 0)
        matcher.apply(message)
        for _, event in matcher.outbox.take():
            if isinstance(event, Trade):
                incoming.add(event.trade_id)
            is_amend = isinstance(event, Report) and event.status == "amended"
            if is_amend and event.price == old_price and (event.quantity or 0) <= old_quantity:
                kept_place.add(event.id)
    return incoming, kept_place


def _why(report: Report, kept_place: bool) -> str:
    """Say why something other than a fill happened: the report's own reason, or the one that it leaves unsaid."""
    if report.status == "amended":
        return "it kept its place" if kept_place else "it entered again, at the back of its queue"
    if reason := ": ".join(part for part in (report.reason, report.text) if part):
        return reason
    if report.status == "expired":
        return "its `expires` date had come" if report.tif == "gtd" else "its book closed for the day"
    return "the member asked" if report.status == "cancelled" else ""


def _why_filled(report: Report, trade: Trade, incoming: bool) -> str:
    """Say how the order came to trade, and with whom."""
    other = trade.seller if report.side == "buy" else trade.buyer
    if trade.kind in _FILL_CAUSES:
        return f"{_FILL_CAUSES[trade.kind]}; the other side was {other.member}'s {other.order}"
    return f"it {'met' if incoming else 'was first in its queue for'} {other.member}'s order {other.order}"


def _home_of(archive: Archive, symbol: str) -> tuple[Part, Listing]:
    """Find the matcher's partition that had a symbol, and the entry that listed it there."""
    listed = []
    for part in archive.manifest.parts:
        if part.service == "matcher":
            for _, entry in archive.events(part.inputs, b'{"type":"listing"'):
                if entry.instrument.symbol == symbol:
                    return part, entry
                listed.append(entry.instrument.symbol)
    raise InputError(f"there was no symbol {symbol!r} that day; there were {', '.join(sorted(set(listed))[:30])}")
