"""Market data: snapshots, and increments found by comparing each depth with the one before."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from decimal import Decimal
from itertools import takewhile
from typing import NamedTuple

from rueda_access.context import AccessContext
from rueda_access.errors import RequestRejected
from rueda_access.fix.codec import Fields, Message, Refused
from rueda_access.fix.instruments import NAMING, book_in, naming
from rueda_access.fix.securities import REQUEST_TYPES, SUBSCRIBE, UNSUBSCRIBE
from rueda_access.fix.session import Session
from rueda_access.fix.tags import Tag
from rueda_access.market import Book, BookEvent
from rueda_access.share import Share
from rueda_access.users import User
from rueda_schemas import Depth
from rueda_schemas.market_data import PublicTrade

# The values of MDEntryType.
BID, OFFER, TRADE, OPEN, CLOSE, HIGH, LOW, VOLUME, INDICATIVE = "0", "1", "2", "4", "5", "7", "8", "B", "Q"
# Clients ask for an index's value, a settlement price and open interest by habit. A security has none.
_TYPES = {BID, OFFER, TRADE, OPEN, CLOSE, HIGH, LOW, VOLUME, INDICATIVE, "3", "6", "C"}
# The values of MDUpdateAction, OpenCloseSettlFlag, MDBookType and MDReqRejReason, in that order.
_NEW, _CHANGE, _DELETE = 0, 1, 2
_TODAY, _PREVIOUS_DAY = "0", "4"
_PRICE_DEPTH = 2
_UNKNOWN_SYMBOL, _DUPLICATE_ID, _NO_BANDWIDTH, _BAD_REQUEST_TYPE, _BAD_AGGREGATION, _BAD_ENTRY_TYPE = 0, 1, 2, 4, 7, 8


class Entry(NamedTuple):
    """One entry of a book's market data. A bid or an offer has a `level`, from 1, and a close has a `flag`."""

    type: str
    price: Decimal | None
    size: int | None = None
    orders: int | None = None
    level: int | None = None
    flag: str | None = None
    at: datetime | None = None

    @property
    def key(self) -> tuple[str, Decimal | str | None]:
        """Return what makes an entry the same one from depth to depth: a level's price, or a close's flag."""
        return self.type, self.price if self.level else self.flag

    def fields(self) -> Fields:
        """Return the fields that follow MDEntryType, in a snapshot and in an increment alike."""
        at = self.at and self.at.astimezone(UTC)
        return [
            (Tag.MDEntryPx, self.price),
            (Tag.MDEntrySize, self.size),
            (Tag.MDEntryDate, at and at.date()),
            (Tag.MDEntryTime, at and f"{at:%H:%M:%S.%f}"[:-3]),
            (Tag.OpenCloseSettlFlag, self.flag),
            (Tag.NumberOfOrders, self.orders),
            (Tag.MDEntryPositionNo, self.level),
            (Tag.MDPriceLevel, self.level),
        ]


def entries_of(depth: Depth | None, types: set[str], levels: int | None) -> list[Entry]:
    """Return a depth's entries of the types asked for, with up to `levels` on each side, or all if that is None."""
    if depth is None:
        return []
    entries = [
        Entry(side, level.price, level.quantity, orders=level.orders, level=place)
        for side, ladder in ((BID, depth.bids), (OFFER, depth.offers))
        for place, level in enumerate(ladder[:levels], 1)
    ]
    entries.append(Entry(CLOSE, depth.previous_close, flag=_PREVIOUS_DAY))
    if depth.close is not None:
        entries.append(Entry(CLOSE, depth.close, flag=_TODAY))
    if day := depth.statistics:
        entries += [Entry(TRADE, day.last, day.last_quantity, at=day.last_at), Entry(VOLUME, day.amount, day.volume)]
        entries += [Entry(OPEN, day.open), Entry(HIGH, day.high), Entry(LOW, day.low)]
    if depth.indicative and depth.indicative.price is not None:
        entries.append(Entry(INDICATIVE, depth.indicative.price, depth.indicative.volume))
    return [entry for entry in entries if entry.type in types]


def changes(before: list[Entry], after: list[Entry]) -> Iterator[tuple[int, Entry]]:
    """Yield the action and the entry of each update that turns one list of entries into another.

    Deletions come first, from the deepest level up, and then the rest from the best level down. That order suits both a
    client that keeps its book by price and one that keeps it by position and shifts it. Trades are left out, since each
    is sent as it happens.
    """
    old, new = ({entry.key: entry for entry in entries if entry.type != TRADE} for entries in (before, after))
    for key, entry in reversed(old.items()):
        if key not in new:
            yield _DELETE, entry._replace(size=None, orders=None)
    for key, entry in new.items():
        if key not in old:
            yield _NEW, entry
        # A level that has only moved is no change, since the updates above it have shifted it.
        elif old[key]._replace(level=entry.level) != entry:
            yield _CHANGE, entry


class _Subscription:
    """One MarketDataRequest: what it asks for, and the entries that it was last told of each book."""

    def __init__(self, context: AccessContext, session: Session, message: Message) -> None:
        self.request = message.text(Tag.MDReqID)
        self.told: dict[Book, list[Entry]] = {}
        self.watching = ExitStack()
        self._context = context
        self._session = session
        self._levels = message.count(Tag.MarketDepth) or None
        self._is_incremental = message.choice(Tag.MDUpdateType, {"0": False, "1": True}, "1")
        self._types = {entry.text(Tag.MDEntryType) for entry in message.group(Tag.NoMDEntryTypes, Tag.MDEntryType)}
        if not self._types or self._types - _TYPES:
            raise Refused(_BAD_ENTRY_TYPE, f"MDEntryType (269) must be among {', '.join(sorted(_TYPES))}")
        if message.get(Tag.AggregatedBook) == "N":
            raise Refused(_BAD_AGGREGATION, "depth is by price, never by order; AggregatedBook (266) must be Y")

    def show(self, book: Book, depth: Depth | None) -> None:
        """Send a book's snapshot (W)."""
        entries = entries_of(depth, self._types, self._levels)
        self.told[book] = entries
        fields: Fields = [(Tag.MDBookType, _PRICE_DEPTH), (Tag.MDReqID, self.request)]
        fields += [*naming(book, self._context.catalogue), (Tag.NoMDEntries, len(entries))]
        for entry in entries:
            fields += [(Tag.MDEntryType, entry.type), *entry.fields()]
        self._session.send("W", fields, keep=False)

    def on_book(self, event: BookEvent) -> None:
        """Tell the session of a new depth, a trade or an annulment, as an increment or a new snapshot."""
        book = Book(event.symbol, event.term)
        if isinstance(event, Depth):
            before, after = self.told[book], entries_of(event, self._types, self._levels)
            self.told[book] = after
            if self._is_incremental:
                self._update(book, list(changes(before, after)))
            elif before != after:
                self.show(book, event)
        elif self._is_incremental and TRADE in self._types:
            action = _NEW if isinstance(event, PublicTrade) else _DELETE
            self._update(book, [(action, Entry(TRADE, event.price, event.quantity, at=event.at))], event.trade_id)

    def _update(self, book: Book, updates: list[tuple[int, Entry]], trade_id: str | None = None) -> None:
        """Send an incremental refresh (X), if there is anything in it."""
        if not updates:
            return
        names = naming(book, self._context.catalogue)
        fields: Fields = [(Tag.MDBookType, _PRICE_DEPTH), (Tag.MDReqID, self.request), (Tag.NoMDEntries, len(updates))]
        for action, entry in updates:
            fields += [(Tag.MDUpdateAction, action), (Tag.MDEntryType, entry.type), (Tag.MDEntryID, trade_id)]
            fields += [*names, *entry.fields()]
        self._session.send("X", fields, keep=False)


class MarketData:
    """One session's market data requests."""

    def __init__(self, context: AccessContext, session: Session, user: User, share: Share) -> None:
        self._context = context
        self._session = session
        self._user = user
        self._share = share
        self._subscriptions: dict[str, _Subscription] = {}

    def close(self) -> None:
        """End every subscription."""
        for subscription in self._subscriptions.values():
            subscription.watching.close()

    def request(self, message: Message) -> Iterator[None]:
        """Answer a MarketDataRequest (V) in steps: with snapshots, with a subscription, or by ending one."""
        request = message.text(Tag.MDReqID)
        kind = message.choice(Tag.SubscriptionRequestType, REQUEST_TYPES)
        try:
            if kind != UNSUBSCRIBE:
                subscription = _Subscription(self._context, self._session, message)
                books = yield from self._books(message)
                yield from self._start(subscription, books, lasting=kind == SUBSCRIBE)
            elif request in self._subscriptions:
                self._subscriptions.pop(request).watching.close()
            else:
                raise Refused(_BAD_REQUEST_TYPE, "there is no subscription with this MDReqID (262)")
        except Refused as why:
            self._session.send("Y", [(Tag.MDReqID, request), (Tag.MDReqRejReason, why.code), (Tag.Text, str(why))])

    def _books(self, message: Message) -> Generator[None, None, list[Book]]:
        """Look up one of a request's instruments at each step, and return their books in order, each once."""
        # Some clients give the term and the currency once, before the group.
        before = takewhile(lambda field: field[0] != Tag.NoRelatedSym, message.fields)
        shared = {Tag(tag): value for tag, value in before if tag in (Tag.SettlType, Tag.Currency)}
        entries = message.group(Tag.NoRelatedSym, *NAMING)
        if not entries:
            raise Refused(_UNKNOWN_SYMBOL, "name the instruments in NoRelatedSym (146)")
        books = []
        for entry in entries:
            inherited = [(tag, value) for tag, value in shared.items() if not entry.has(tag)]
            try:
                books.append(book_in(Message([*entry.fields, *inherited]), self._context.catalogue))
            except RequestRejected as why:
                raise Refused(_UNKNOWN_SYMBOL, str(why)) from None
            yield
        return list(dict.fromkeys(books))

    def _start(self, subscription: _Subscription, books: list[Book], lasting: bool) -> Iterator[None]:
        """Send one book's snapshot at each step and, if the request is `lasting`, follow the book from there."""
        quotes = self._context.quotes
        if subscription.request in self._subscriptions:
            raise Refused(_DUPLICATE_ID, "this MDReqID (262) is in use")
        quotes.require_ready()
        if lasting:
            try:
                subscription.watching.enter_context(self._share.subscribed(self._user, books))
            except RequestRejected as why:
                raise Refused(_NO_BANDWIDTH, str(why)) from None
            self._subscriptions[subscription.request] = subscription
        for book in books:
            subscription.show(book, quotes.depth(book))
            if lasting:
                subscription.watching.enter_context(quotes.watching(book, subscription.on_book))
            yield
