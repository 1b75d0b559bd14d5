"""Questions about a stored day: a book at an instant, and one order's life."""

from collections.abc import Iterator
from datetime import datetime, time
from typing import Any, NamedTuple, cast

from msgspec import json, to_builtins

from rueda.records.replay.archive import Archive, Part
from rueda.records.replay.verify import messages, restore
from rueda_base.errors import InputError
from rueda_bus.checkpoints import partition_of
from rueda_matcher.machine import Matcher
from rueda_matcher.market_data import depth_of
from rueda_schemas import Amend, Cancel, Cross, Depth, New, Report, Session, Trade, topics
from rueda_schemas.log import Clock, Listing, Submission

_FILL_CAUSES = {
    "auction": "the auction uncrossed at that price",
    "closing_auction": "the closing auction uncrossed at that price",
    "closing_cross": "it was eligible in the closing cross",
    "cross": "it is one leg of a cross",
    "officialization": "the lapse of an oficialización ended",
}


def books_at(archive: Archive, symbol: str, moment: time | datetime, levels: int = 10) -> list[Depth]:
    """Each of a symbol's books after everything stamped up to and including `moment`, in venue time."""
    part, listing = _home_of(archive, symbol)
    day = archive.manifest.date
    instant = moment if isinstance(moment, datetime) else datetime.combine(day, moment)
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
    matcher.apply(Clock(instant))
    if symbol not in matcher.state.securities:
        raise InputError(f"{symbol} was not added until {listing.at:%H:%M:%S}")
    markets = matcher.state.securities[symbol].books.values()
    return [depth_of(matcher.state, book, 0, levels) for book in markets]


def order_story(archive: Archive, order: str, member: str | None, symbol: str | None) -> list[tuple[datetime, str]]:
    """What was sent, what happened and why, with the changes of phase meanwhile."""
    quoted = json.encode(order)
    lives: dict[tuple[str, str | None], list[Report]] = {}
    # Offers and bids in sales and tenders are not orders.
    streams = [
        key for key in archive.streams_of("reports.") if topics.writer_of(partition_of(key).partition) != "tenders"
    ]
    for topic, event in archive.events(streams, b'"order":' + quoted):
        sender = topic.removeprefix("reports.")
        if event.order == order and member in (None, sender) and symbol in (None, event.symbol):
            lives.setdefault((sender, event.symbol), []).append(event)
    if not lives:
        raise InputError(f"no order {order!r} was heard of on {archive.manifest.date}")
    if len(lives) > 1:
        which = ", ".join(f"{sender} in {symbol}" for sender, symbol in lives)
        raise InputError(f"several orders have the id {order!r}: {which}; choose with --member and --symbol")
    [((sender, symbol), reports)] = lives.items()
    reports.sort(key=lambda report: report.at)

    sent: dict[str | None, list[Any]] = {}
    for _, entry in archive.events(archive.streams_of(topics.ORDERS), quoted):
        command = entry.command if isinstance(entry, Submission) and entry.sender == sender else None
        if isinstance(command, New | Amend | Cancel | Cross) and command.symbol == symbol:
            sent.setdefault(command.id, []).append(entry)
    trades = archive.events(archive.streams_of(topics.TRADES), b'"order":' + quoted)
    by_id = {trade.trade_id: trade for _, trade in trades if isinstance(trade, Trade)}
    story = list(_narrate(sender, reports, sent, by_id, _circumstances(archive, sender, order, reports)))
    if reports[0].tif == "gtd" and reports[0].id != order:
        midnight = reports[0].at.replace(hour=0, minute=0, second=0, microsecond=0)
        story.insert(0, (midnight, "it was carried over from an earlier day, which has the rest of its life"))

    term = next((report.term for report in reports if report.term is not None), None)
    sessions = archive.events(archive.streams_of(topics.SESSION_STATE), json.encode(symbol))
    for _, session in sessions:
        during = reports[0].at < session.at and (session.at <= reports[-1].at or reports[-1].leaves)
        if isinstance(session, Session) and (session.symbol, session.term) == (symbol, term) and during:
            cause = f", cause {session.cause}" if session.cause else ""
            story.append((session.at, f"the book went into {session.phase} ({session.title}{cause})"))
    return sorted(story, key=lambda line: line[0])


class _Circumstances(NamedTuple):
    """What no report tells: the trades that an order made as it came in, and the amends that kept its place."""

    incoming: set[str]
    kept_place: set[str | None]


def _circumstances(archive: Archive, sender: str, order: str, reports: list[Report]) -> _Circumstances:
    found, symbol = _Circumstances(set(), set()), reports[0].symbol or ""
    if not any(report.status in ("fill", "amended") for report in reports):
        return found
    part, _ = _home_of(archive, symbol)
    matcher = cast(Matcher, restore(archive, part))
    for message in messages(archive, part, *part.inputs):
        if message.at > reports[-1].at:
            break
        command = message.command if isinstance(message, Submission) and message.sender == sender else None
        if not isinstance(command, New | Amend) or (command.symbol, getattr(command, "order", command.id)) != (
            symbol,
            order,
        ):
            matcher.apply(message)
            matcher.outbox.pending.clear()
            continue
        owner = matcher.state.securities[symbol].senders.get(sender)
        live = owner.orders.get(order) if owner else None
        price, quantity = (live.price, live.quantity) if live else (None, 0)
        matcher.apply(message)
        for _, event in matcher.outbox.take():
            if isinstance(event, Trade):
                found.incoming.add(event.trade_id)
            elif (
                isinstance(event, Report)
                and event.status == "amended"
                and event.price == price
                and (event.quantity or 0) <= quantity
            ):
                found.kept_place.add(event.id)
    return found


def _narrate(
    sender: str,
    reports: list[Report],
    sent: dict[str | None, list[Any]],
    trades: dict[str, Trade],
    known: _Circumstances,
) -> Iterator[tuple[datetime, str]]:
    for report in reports:
        if sent.get(report.id):
            entry = sent[report.id].pop(0)
            fields = to_builtins(entry.command)
            terms = ", ".join(f"{key} {value}" for key, value in fields.items() if key != "type")
            yield entry.at, f"{sender} sent {fields['type']} at offset {entry.offset}: {terms}"
        why = ": ".join(part for part in (report.reason, report.text) if part)
        what: str = report.status
        if report.fill and report.status == "fill":
            what = f"traded {report.fill.quantity:,} at {report.fill.price:,} ({report.fill.trade_id})"
            why = _why_filled(report, trades[report.fill.trade_id], report.fill.trade_id in known.incoming)
        elif report.status == "expired":
            why = why or ("its `expires` date had come" if report.tif == "gtd" else "its book closed for the day")
        elif report.status == "cancelled":
            why = why or "the member asked"
        elif report.status == "amended":
            why = "it kept its place" if report.id in known.kept_place else "it entered again, at the back of its queue"
        state = f"filled {report.filled:,}, leaves {report.leaves:,}"
        yield report.at, f"{what}{f', as {why}' if report.status == 'fill' else f': {why}' if why else ''}; {state}"


def _why_filled(report: Report, trade: Trade, incoming: bool) -> str:
    other = trade.seller if report.side == "buy" else trade.buyer
    if trade.kind in _FILL_CAUSES:
        return f"{_FILL_CAUSES[trade.kind]}; the other side was {other.member}'s {other.order}"
    return f"it {'met' if incoming else 'was first in its queue for'} {other.member}'s order {other.order}"


def _home_of(archive: Archive, symbol: str) -> tuple[Part, Listing]:
    listed = []
    for part in archive.manifest.parts:
        if part.service == "matcher":
            for _, entry in archive.events(part.inputs, b'{"type":"listing"'):
                if entry.instrument.symbol == symbol:
                    return part, entry
                listed.append(entry.instrument.symbol)
    raise InputError(f"there was no symbol {symbol!r} that day; there were {', '.join(sorted(set(listed))[:30])}")
