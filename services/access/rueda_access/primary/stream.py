"""One WebSocket of the Primary API: subscriptions to market data and to order reports, and orders.

`converse` reads one message at a time and gives it to `Stream`: `smd` subscribes to books, `os` to order reports, `no`
enters an order and `co` cancels one. The next message is not read until all output has been written, so a client that
does not read is not read either.

Output is of two kinds, and both go through one queue, `Outflow`.

- News is a change in a book or an order. It is queued by whoever read the event, who serves every other client too and
  so never waits. A client that lets too much news pile up is dropped.
- What a client asked for, such as a snapshot, can be of any length. Its producer waits for the client between items, so
  it does not count towards that limit.

A snapshot of orders shows one instant, though sending it takes many turns of the loop. News of orders that comes
meanwhile is held, and sent after it. So the client misses nothing, and no report is followed by an older one.
"""

import asyncio
import logging
from collections import deque
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Any

from aiohttp import WSCloseCode, WSMsgType, web
from msgspec import DecodeError, json

from rueda_access.context import AccessContext
from rueda_access.errors import RequestRejected, quoted
from rueda_access.market import Book, BookEvent
from rueda_access.orders import Execution
from rueda_access.primary import listings, orders
from rueda_access.primary.answers import encode, error_body
from rueda_access.primary.forms import Form
from rueda_access.primary.instruments import book_in, id_of
from rueda_access.primary.quotes import Wanted, epoch_ms, market_data, wanted_in
from rueda_access.trouble import Trouble
from rueda_access.users import User
from rueda_schemas import Depth

log = logging.getLogger(__name__)

MAX_MESSAGE_BYTES = 256 * 1024
# A reader that falls this far behind is dropped.
MAX_BACKLOG_BYTES = 4 * 2**20
# So is one for which this many reports are held behind a snapshot.
_MOST_HELD = 20_000
# A snapshot waits for its reader once this much of it is unwritten.
_SNAPSHOT_BYTES = 256 * 1024

# Numbers keep their spelling, as if they had come in quotes.
_decode = json.Decoder(float_hook=str).decode


class Outflow:
    """The queue of messages to be written. Adding to it never waits, so one reader cannot delay another."""

    def __init__(self, socket: web.WebSocketResponse, transport: asyncio.Transport, trouble: Trouble) -> None:
        self.is_empty = asyncio.Event()
        self.is_empty.set()
        self._trouble = trouble
        self._socket = socket
        self._transport = transport
        self._waiting: deque[bytes] = deque()
        self._bytes = 0
        self._allowed = MAX_BACKLOG_BYTES
        self._wake = asyncio.Event()

    def put(self, message: dict[str, Any], asked_for: bool = False) -> None:
        """Queue a message. One that was `asked_for` is no backlog, since whoever adds it waits for the reader."""
        self._trouble.send(partial(self._queue, encode(message), asked_for))

    async def keep_up(self) -> None:
        """Wait for a reader that is behind, and raise `ConnectionError` once it has gone."""
        if self._bytes > _SNAPSHOT_BYTES:
            await self.is_empty.wait()
        if self._transport.is_closing():
            raise ConnectionResetError

    def drop(self) -> None:
        """Cut the connection of a reader that is too slow."""
        if not self._transport.is_closing():
            log.warning("dropped a WebSocket that reads too slowly", extra={"backlog": self._bytes})
            self._transport.abort()

    def _queue(self, data: bytes, asked_for: bool) -> None:
        if self._transport.is_closing():
            return
        self._waiting.append(data)
        self._bytes += len(data)
        if asked_for:
            self._allowed += len(data)
        self.is_empty.clear()
        self._wake.set()
        if self._bytes > self._allowed:
            self.drop()

    async def run(self) -> None:
        """Write whatever is queued until the connection closes."""
        try:
            with suppress(ConnectionError):
                while not self._transport.is_closing():
                    while self._waiting:
                        data = self._waiting.popleft()
                        self._bytes -= len(data)
                        await self._socket.send_frame(data, WSMsgType.TEXT)
                    self._allowed = MAX_BACKLOG_BYTES
                    self.is_empty.set()
                    self._wake.clear()
                    await self._wake.wait()
        finally:
            self._transport.close()
            self.is_empty.set()


class Stream:
    """What one WebSocket has subscribed to, and the handlers of its messages."""

    def __init__(self, context: AccessContext, user: User, outflow: Outflow) -> None:
        self._context = context
        self._user = user
        self._out = outflow
        self._share = context.order_entry(user.member).share
        self._pace = self._share.pace()
        self._subscriptions = ExitStack()
        self._books: dict[Book, Wanted] = {}
        self._last_sent: dict[Book, dict[str, Any]] = {}
        self._is_listening = False
        # The accounts whose orders it follows. None stands for all of the member's.
        self._accounts: frozenset[str] | None = frozenset()
        # The news that must follow the snapshot that is being sent, or None if none is.
        self._held: deque[Execution] | None = None

    def close(self) -> None:
        """End every subscription."""
        self._subscriptions.close()

    async def receive(self, data: str | bytes) -> None:
        """Carry out one message from the client, or answer it with an error."""
        # An empty frame, or a binary one that is not JSON, is a client's keep-alive.
        if not data.strip() or (isinstance(data, bytes) and not data.lstrip().startswith(b"{")):
            return
        label = None
        await self._pace.give_way()
        try:
            try:
                form = Form.of(_decode(data), "a message")
            except (DecodeError, RecursionError, UnicodeError):
                raise RequestRejected("malformed", "a message must be a JSON object") from None
            kind = form.text("type").lower()
            label = form.optional("wsClOrdId")
            if kind == "smd":
                await self._watch(form)
            elif kind == "os":
                await self._listen(form)
            elif kind == "no":
                await self._enter(form, label)
            elif kind == "co":
                orders.cancel(await self._context.ready_order_entry(self._user.member), self._user, form, "clientId")
            else:
                raise RequestRejected("unsupported", f"there is no message type {quoted(kind)}; use smd, os, no or co")
        except RequestRejected as why:
            self._out.put(error_body(str(why)) | ({"wsClOrdId": label} if label else {}))

    async def _enter(self, form: Form, label: str | None) -> None:
        """Enter an order. It has no answer but its order reports, for which the client must have subscribed."""
        order_entry = await self._context.ready_order_entry(self._user.member)
        await order_entry.wait_for_room(self._user)
        book = self._book_in(form.raw("product"))
        await orders.enter(order_entry, self._user, book, form, quantity_name="quantity", label=label)

    async def _watch(self, form: Form) -> None:
        """Subscribe to books, and send each as it stands. Asking again for a book changes the entries sent."""
        wanted = wanted_in(form, form.items("entries") or ())
        products = form.items("products")
        # `level` asks for slower updates. It is checked and ignored, since the venue conflates depth at its own pace.
        form.choice("level", dict.fromkeys("12345"), "1")
        form.finish()
        if not products:
            raise RequestRejected("malformed", "products is missing")
        quotes = self._context.quotes
        await quotes.ready()
        books = {}
        first_error = None
        async for product in self._pace.through(products):
            try:
                books[self._book_in(product)] = wanted
            except RequestRejected as why:
                first_error = first_error or why
        if added := books.keys() - self._books.keys():
            self._subscriptions.enter_context(self._share.subscribed(self._user, added))
        async for book in self._pace.through(books):
            await self._out.keep_up()
            if book not in self._books:
                self._subscriptions.enter_context(quotes.watching(book, self._on_book))
            self._books[book] = wanted
            self._show(book, quotes.depth(book), asked_for=True)
        # One wrong symbol does not cost the subscriber the others.
        if first_error:
            raise first_error

    async def _listen(self, form: Form) -> None:
        """Subscribe to the order reports of some accounts, or of all the user's, and send a snapshot first."""
        named = set()
        async for account in self._pace.through([form.raw("account"), *(form.items("accounts") or ())]):
            if account is not None:
                named.add(self._user.require(Form.of(account, "an account").text("id")))
        only_active = form.flag("snapshotOnlyActive")
        form.finish()
        wanted = frozenset(named) or self._user.accounts
        order_entry = await self._context.ready_order_entry(self._user.member)
        # What the snapshot shows must not be told again as news.
        self._context.store.commit()
        self._held = deque()
        if not self._is_listening:
            self._is_listening = True
            self._subscriptions.enter_context(order_entry.listening(self._on_execution))
        before = self._accounts
        self._accounts = None if wanted is None or before is None else before | wanted
        try:
            if only_active:
                snapshot = listings.actives(order_entry, wanted)
            else:
                today = self._context.catalogue.today
                snapshot = await listings.latest(order_entry, self._user, wanted, today, self._pace)
            if before is not None and named - before:
                self._subscriptions.enter_context(self._share.subscribed(self._user, accounts=len(named - before)))
        except RequestRejected:
            self._accounts = before
            await self._send_held()
            raise
        async for execution in self._pace.through(snapshot):
            await self._out.keep_up()
            self._report(execution, asked_for=True)
        await self._send_held()

    async def _send_held(self) -> None:
        """Send the news that was held behind a snapshot, and stop holding it."""
        while self._held:
            execution = self._held.popleft()
            if self._hears_of(execution):
                self._report(execution, asked_for=True)
            await self._out.keep_up()
            await self._pace.give_way()
        self._held = None

    def _book_in(self, product: object) -> Book:
        form = Form.of(product, "a product")
        book = book_in(form, self._context.catalogue)
        form.finish()
        return book

    def _on_book(self, event: BookEvent) -> None:
        if isinstance(event, Depth):
            self._show(Book(event.symbol, event.term), event)

    def _show(self, book: Book, depth: Depth | None, asked_for: bool = False) -> None:
        """Send a book's entries if they were asked for, or if any has changed since they were last sent."""
        figures = market_data(depth, self._books[book], self._context.venue)
        if asked_for or figures != self._last_sent[book]:
            self._last_sent[book] = figures
            at = epoch_ms(depth.at if depth else self._context.clock.now())
            instrument = id_of(book, self._context.catalogue)
            self._out.put({"type": "Md", "timestamp": at, "instrumentId": instrument, "marketData": figures}, asked_for)

    def _hears_of(self, execution: Execution) -> bool:
        return self._accounts is None or execution.order.account in self._accounts

    def _on_execution(self, execution: Execution) -> None:
        if not self._hears_of(execution):
            return
        if self._held is None:
            self._report(execution)
        elif len(self._held) < _MOST_HELD:
            self._held.append(execution)
        else:
            self._out.drop()

    def _report(self, execution: Execution, asked_for: bool = False) -> None:
        report = orders.order_report(execution, self._user.member, self._context.catalogue)
        self._out.put({"type": "or", "timestamp": epoch_ms(execution.at), "orderReport": report}, asked_for)


async def converse(
    context: AccessContext, user: User, token: str, socket: web.WebSocketResponse, transport: asyncio.Transport
) -> None:
    """Serve an open WebSocket until it closes, or until its token is no longer good."""
    outflow = Outflow(socket, transport, context.trouble)

    async def end_with_token() -> None:
        while context.user_of(token):  # noqa: ASYNC110
            await asyncio.sleep(2)
        await socket.close(code=WSCloseCode.POLICY_VIOLATION, message=b"the token has expired; log in again")

    tasks = [asyncio.create_task(outflow.run()), asyncio.create_task(end_with_token())]
    try:
        with suppress(ConnectionError), closing(Stream(context, user, outflow)) as stream:
            async for message in socket:
                if message.type in (WSMsgType.TEXT, WSMsgType.BINARY):
                    await stream.receive(message.data)
                    await outflow.is_empty.wait()
                    await asyncio.sleep(0)
    finally:
        for task in tasks:
            task.cancel()
