"""The security list, and each book's trading status."""

import secrets
from collections.abc import Iterator
from contextlib import ExitStack

from rueda_access.context import AccessContext
from rueda_access.errors import RequestRejected
from rueda_access.fix.codec import Fields, Message
from rueda_access.fix.instruments import book_in, named_in, naming
from rueda_access.fix.session import Session
from rueda_access.fix.tags import Tag
from rueda_access.market import Book, BookEvent
from rueda_access.share import Share
from rueda_access.users import User
from rueda_schemas import Depth
from rueda_schemas.base import PHASE_TITLES, Phase

SNAPSHOT, SUBSCRIBE, UNSUBSCRIBE = "0", "1", "2"
REQUEST_TYPES = {code: code for code in (SNAPSHOT, SUBSCRIBE, UNSUBSCRIBE)}

_PER_MESSAGE = 20
# SecurityTradingStatus and TradingSessionSubID.
_PHASES: dict[Phase, tuple[int, int | None]] = {
    "closed": (18, None),
    "opening_auction": (21, 2),
    "continuous": (17, 3),
    "auction": (21, 6),
    "suspended_by_auction": (2, 6),
    "closing_auction": (21, 4),
    "publication": (18, 7),
    "closing_cross": (26, 5),
    "halted": (2, None),
    "suspended": (2, None),
}
_UNKNOWN = 20


class Securities:
    """One FIX session's requests about instruments, and the books whose status it follows."""

    def __init__(self, context: AccessContext, session: Session, user: User, share: Share) -> None:
        self._context = context
        self._catalogue = context.catalogue
        self._session = session
        self._user = user
        self._share = share
        # For each book that is followed: the request, the phase last told, and how to stop.
        self._followed: dict[Book, tuple[str, Phase | None, ExitStack]] = {}

    def close(self) -> None:
        for book in list(self._followed):
            self._stop(book)

    def describe(self, message: Message) -> Iterator[None]:
        """Answer a SecurityListRequest, one message of the list at each step."""
        ids: Fields = [
            (Tag.SecurityReqID, message.text(Tag.SecurityReqID)),
            (Tag.SecurityResponseID, secrets.token_hex(8)),
        ]
        try:
            books = self._asked_for(message)
        except RequestRejected as why:
            self._session.send("y", [*ids, (Tag.SecurityRequestResult, 1 if why.reason == "unsupported" else 2)])
            return
        for start in range(0, len(books), _PER_MESSAGE):
            some = books[start : start + _PER_MESSAGE]
            fields: Fields = [*ids, (Tag.SecurityRequestResult, 0), (Tag.TotNoRelatedSym, len(books))]
            fields += [(Tag.LastFragment, some[-1] == books[-1]), (Tag.NoRelatedSym, len(some))]
            self._session.send("y", fields + [field for book in some for field in self._entry(book)], keep=False)
            yield

    def status(self, message: Message) -> None:
        """Answer a SecurityStatusRequest, and start or stop following the book if it asks for that."""
        request = message.text(Tag.SecurityStatusReqID)
        kind = message.choice(Tag.SubscriptionRequestType, REQUEST_TYPES)
        try:
            book = book_in(message, self._catalogue)
        except RequestRejected as why:
            about: Fields = [(Tag.SecurityStatusReqID, request), (Tag.Symbol, message.get(Tag.Symbol) or "[N/A]")]
            self._session.send("f", [*about, (Tag.SecurityTradingStatus, _UNKNOWN), (Tag.Text, str(why))])
            return
        if kind != SNAPSHOT:
            self._stop(book)
        if kind != UNSUBSCRIBE:
            self._context.quotes.require_ready()
            depth = self._context.quotes.depth(book)
            if kind == SUBSCRIBE:
                following = ExitStack()
                following.enter_context(self._share.subscribed(self._user, [book]))
                following.enter_context(self._context.quotes.watching(book, self._on_book))
                self._followed[book] = (request, depth.phase if depth else None, following)
            self._tell(request, book, depth, is_news=False)

    def _asked_for(self, message: Message) -> list[Book]:
        books = self._catalogue.books()
        match message.text(Tag.SecurityListRequestType):
            case "0" if message.all(Tag.Symbol) or message.all(Tag.SecurityID):
                instrument, term = named_in(message, self._catalogue)
                books = [book for book in books if book.symbol == instrument.symbol and term in (None, book.term)]
            case "1":
                kind = message.text(Tag.SecurityType)
                books = [book for book in books if self._catalogue.product(book.symbol).security_type == kind]
            case "0" | "4":
                pass
            case _:
                raise RequestRejected("unsupported", "only by symbol, by security type, or all")
        if not books:
            raise RequestRejected("unknown_symbol", "none matches")
        return books

    def _entry(self, book: Book) -> Fields:
        instrument = self._catalogue.instrument(book.symbol)
        rules = instrument.rules
        fields = naming(book, self._catalogue, in_full=True)
        fields += [(Tag.SecurityDesc, instrument.name), (Tag.NoTickRules, len(rules.ticks))]
        for start, row in zip([0, *(row.up_to for row in rules.ticks)], rules.ticks, strict=False):
            fields += [
                (Tag.StartTickPriceRange, start),
                (Tag.EndTickPriceRange, row.up_to),
                (Tag.TickIncrement, row.tick),
            ]
        sizes: Fields = [(Tag.MinTradeVol, instrument.min_quantity), (Tag.RoundLot, instrument.lot)]
        return [*fields, *sizes, (Tag.Currency, instrument.currency)]

    def _on_book(self, event: BookEvent) -> None:
        book = Book(event.symbol, event.term)
        request, told, following = self._followed[book]
        if isinstance(event, Depth) and event.phase != told:
            self._followed[book] = (request, event.phase, following)
            self._tell(request, book, event, is_news=True)

    def _tell(self, request: str, book: Book, depth: Depth | None, is_news: bool) -> None:
        phase = depth.phase if depth else "closed"
        status, stage = _PHASES[phase]
        fields: Fields = [(Tag.SecurityStatusReqID, request), *naming(book, self._catalogue)]
        fields += [
            (Tag.TradingSessionSubID, stage),
            (Tag.UnsolicitedIndicator, is_news),
            (Tag.SecurityTradingStatus, status),
        ]
        fields += [(Tag.TransactTime, depth and depth.at), (Tag.Text, f"{phase}: {PHASE_TITLES[phase]}")]
        self._session.send("f", fields, keep=False)

    def _stop(self, book: Book) -> None:
        if book in self._followed:
            _, _, following = self._followed.pop(book)
            following.close()
