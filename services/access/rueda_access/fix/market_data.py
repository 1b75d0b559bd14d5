"""Market data: snapshots, and increments found by comparing each depth with the one before."""

from collections.abc import Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from decimal import Decimal
from itertools import takewhile
from typing import NamedTuple

from rueda_access.context import AccessContext
from rueda_access.errors import RequestRejected
from rueda_access.fix.codec import Fields, Message
from rueda_access.fix.instruments import NAMING, book_in, naming
from rueda_access.fix.securities import REQUEST_TYPES, SUBSCRIBE, UNSUBSCRIBE
from rueda_access.fix.session import Session
from rueda_access.fix.tags import Tag
from rueda_access.market import Book, BookEvent
from rueda_access.share import Share
from rueda_access.users import User
from rueda_schemas import Depth
from rueda_schemas.market_data import PublicTrade

BID, OFFER, TRADE, OPEN, CLOSE, HIGH, LOW, VOLUME, INDICATIVE = "0124578BQ"
# Clients ask for an index's value, a settlement price and open interest by habit. A security has none.
_TYPES = {BID, OFFER, TRADE, OPEN, CLOSE, HIGH, LOW, VOLUME, INDICATIVE, "3", "6", "C"}
_NEW, _CHANGE, _DELETE = 0, 1, 2
_TODAY, _PREVIOUS_DAY = "0", "4"
_PRICE_DEPTH = 2


class Entry(NamedTuple):
    type: str
    price: Decimal | None
    size: int | None = None
    orders: int | None = None
    level: int | None = None
    flag: str | None = None
    at: datetime | None = None

    @property
    def key(self) -> tuple[str, Decimal | str | None]:
        return self.type, self.price if self.level else self.flag

    def fields(self) -> Fields:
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
    if depth is None:
        return []
    entries = [
        Entry(side, level.price, level.quantity, level.orders, place)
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
    """In an order that suits a client who keeps its book by price, and one who keeps it by position and shifts it."""
    old, new = ({entry.key: entry for entry in entries if entry.type != TRADE} for entries in (before, after))
    for key, entry in reversed(old.items()):
        if key not in new:
            yield _DELETE, entry._replace(size=None, orders=None)
    for key, entry in new.items():
        if key not in old:
            yield _NEW, entry
        elif old[key]._replace(level=entry.level) != entry:
            yield _CHANGE, entry


class _Refused(Exception):
    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code


class _Subscription:
    def __init__(self, context: AccessContext, session: Session, message: Message) -> None:
        self.request = message.text(Tag.MDReqID)
        self.told: dict[Book, list[Entry]] = {}
        self.watching = ExitStack()
        self._context = context
        self._session = session
        self._levels = message.count(Tag.MarketDepth) or None
        self._is_incremental = message.choice(Tag.MDUpdateType, {"0": False, "1": True}, "1")
        self._types = {each.type for each in message.group(Tag.NoMDEntryTypes, Tag.MDEntryType)}
        if not self._types or self._types - _TYPES:
            raise _Refused(8, f"MDEntryType (269) must be among {', '.join(sorted(_TYPES))}")
        if message.get(Tag.AggregatedBook) == "N":
            raise _Refused(7, "depth is by price, never by order; AggregatedBook (266) must be Y")

    def show(self, book: Book, depth: Depth | None) -> None:
        self.told[book] = entries = entries_of(depth, self._types, self._levels)
        fields: Fields = [
            (Tag.MDBookType, _PRICE_DEPTH),
            (Tag.MDReqID, self.request),
            *naming(book, self._context.catalogue),
        ]
        fields.append((Tag.NoMDEntries, len(entries)))
        for entry in entries:
            fields += [(Tag.MDEntryType, entry.type), *entry.fields()]
        self._session.send("W", fields, keep=False)

    def on_book(self, event: BookEvent) -> None:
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

    def _update(self, book: Book, updates: list[tuple[int, Entry]], name: str | None = None) -> None:
        if not updates:
            return
        names = naming(book, self._context.catalogue)
        fields: Fields = [(Tag.MDBookType, _PRICE_DEPTH), (Tag.MDReqID, self.request), (Tag.NoMDEntries, len(updates))]
        for action, entry in updates:
            fields += [(Tag.MDUpdateAction, action), (Tag.MDEntryType, entry.type), (Tag.MDEntryID, name)]
            fields += [*names, *entry.fields()]
        self._session.send("X", fields, keep=False)


class MarketData:
    def __init__(self, context: AccessContext, session: Session, user: User, share: Share) -> None:
        self._context = context
        self._session = session
        self._user = user
        self._share = share
        self._subscriptions: dict[str, _Subscription] = {}

    def close(self) -> None:
        while self._subscriptions:
            self._subscriptions.popitem()[1].watching.close()

    def request(self, message: Message) -> Iterator[None]:
        request, kind = message.text(Tag.MDReqID), message.choice(Tag.SubscriptionRequestType, REQUEST_TYPES)
        try:
            if kind != UNSUBSCRIBE:
                subscription = _Subscription(self._context, self._session, message)
                books: dict[Book, None] = {}
                for book in self._books(message):
                    books[book] = None
                    yield
                yield from self._start(subscription, list(books), kind == SUBSCRIBE)
            elif request in self._subscriptions:
                self._subscriptions.pop(request).watching.close()
            else:
                raise _Refused(4, "there is no subscription with this MDReqID (262)")
        except _Refused as why:
            self._session.send("Y", [(Tag.MDReqID, request), (Tag.MDReqRejReason, why.code), (Tag.Text, str(why))])

    def _books(self, message: Message) -> Iterator[Book]:
        # Some clients give the term and the currency once, before the group.
        before = takewhile(lambda field: field[0] != Tag.NoRelatedSym, message.fields)
        shared = {tag: value for tag, value in before if tag in (Tag.SettlType, Tag.Currency)}
        entries = message.group(Tag.NoRelatedSym, *NAMING)
        if not entries:
            raise _Refused(0, "name the instruments in NoRelatedSym (146)")
        for each in entries:
            named = Message([*each.fields, *(field for field in shared.items() if not each.all(Tag(field[0])))])
            try:
                yield book_in(named, self._context.catalogue)
            except RequestRejected as why:
                raise _Refused(0, str(why)) from None

    def _start(self, subscription: _Subscription, books: list[Book], lasting: bool) -> Iterator[None]:
        quotes = self._context.quotes
        if subscription.request in self._subscriptions:
            raise _Refused(1, "this MDReqID (262) is in use")
        quotes.require_ready()
        if lasting:
            try:
                subscription.watching.enter_context(self._share.subscribed(self._user, books))
            except RequestRejected as why:
                raise _Refused(2, str(why)) from None
            self._subscriptions[subscription.request] = subscription
        for book in books:
            subscription.show(book, quotes.depth(book))
            if lasting:
                subscription.watching.enter_context(quotes.watching(book, subscription.on_book))
            yield
