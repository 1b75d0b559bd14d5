"""One WebSocket: subscriptions to market data and order reports, and orders."""

import asyncio
import logging
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Any

from aiohttp import WSCloseCode, WSMsgType, web
from msgspec import DecodeError, json

from rueda_access.context import AccessContext
from rueda_access.errors import RequestRejected, quoted
from rueda_access.market import Book, BookEvent
from rueda_access.order_entry import OrderEntry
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
# The same for the news that waits behind a snapshot, in reports.
_MOST_HELD = 20_000
# A snapshot waits for its reader once this much of it is unwritten.
_SNAPSHOT_BYTES = 256 * 1024

# Numbers keep their spelling, as if they had come in quotes.
_decode = json.Decoder(float_hook=str).decode


class Outflow:
    """What waits to be written. Whoever adds to it never waits, so one reader cannot delay another."""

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
        """What was `asked_for` is no backlog, since whoever adds it waits for the reader."""
        self._trouble.send(partial(self._queue, encode(message), asked_for))

    async def keep_up(self) -> None:
        """Waits for a reader that is behind, and raises `ConnectionError` once it has gone."""
        if self._bytes > _SNAPSHOT_BYTES:
            await self.is_empty.wait()
        if self._transport.is_closing():
            raise ConnectionResetError

    def drop(self) -> None:
        if not self._transport.is_closing():
            log.warning("dropped a WebSocket that reads too slowly", extra={"backlog": self._bytes})
            self._transport.abort()

    def _queue(self, data: bytes, asked_for: bool) -> None:
        if self._transport.is_closing():
            return
        self._waiting.append(data)
        self._bytes += len(data)
        self._allowed += len(data) * asked_for
        self.is_empty.clear()
        self._wake.set()
        if self._bytes > self._allowed:
            self.drop()

    async def run(self) -> None:
        try:
            with suppress(ConnectionError):
                while not self._transport.is_closing():
                    while self._waiting:
                        self._bytes -= len(data := self._waiting.popleft())
                        await self._socket.send_frame(data, WSMsgType.TEXT)
                    self._allowed = MAX_BACKLOG_BYTES
                    self.is_empty.set()
                    self._wake.clear()
                    await self._wake.wait()
        finally:
            self._transport.close()
            self.is_empty.set()


class Stream:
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
        # None stands for all of the member's.
        self._accounts: frozenset[str] | None = frozenset()
        # While a snapshot is being sent, the news that must follow it.
        self._held: deque[Execution] | None = None

    def close(self) -> None:
        self._subscriptions.close()

    async def receive(self, data: str | bytes) -> None:
        # A keep-alive.
        if not data.strip() or (isinstance(data, bytes) and not data.lstrip().startswith(b"{")):
            return
        label = None
        await self._pace.give_way()
        try:
            try:
                form = Form.of(_decode(data), "a message")
            except (DecodeError, RecursionError, UnicodeError):
                raise RequestRejected("malformed", "a message must be a JSON object") from None
            kind, label = form.text("type").lower(), form.optional("wsClOrdId")
            if kind == "smd":
                await self._watch(form)
            elif kind == "os":
                await self._listen(form)
            elif kind in ("no", "co"):
                await self._trade(kind, form, label)
            else:
                raise RequestRejected("unsupported", f"there is no message type {quoted(kind)}; use smd, os, no or co")
        except RequestRejected as why:
            self._out.put(error_body(str(why)) | ({"wsClOrdId": label} if label else {}))

    async def _trade(self, kind: str, form: Form, label: str | None) -> None:
        order_entry = await self._context.ready_order_entry(self._user.member)
        if kind == "co":
            orders.cancel(order_entry, self._user, form, "clientId")
        else:
            await order_entry.wait_for_room(self._user)
            await orders.enter(order_entry, self._user, self._book_in(form.raw("product")), form, "quantity", label)

    async def _watch(self, form: Form) -> None:
        wanted, products = wanted_in(form, form.items("entries") or ()), form.items("products")
        # It asks for a slower pace, of 1 to 5. Depth is conflated at the venue's own.
        form.choice("level", dict.fromkeys("12345"), "1")
        form.finish()
        if not products:
            raise RequestRejected("malformed", "products is missing")
        quotes = self._context.quotes
        await quotes.ready()
        books, unknown = {}, None
        async for product in self._pace.through(products):
            try:
                books[self._book_in(product)] = wanted
            except RequestRejected as why:
                unknown = unknown or why
        added = books.keys() - self._books.keys()
        if added:
            self._subscriptions.enter_context(self._share.subscribed(self._user, added))
        async for book in self._pace.through(books):
            await self._out.keep_up()
            if book not in self._books:
                self._subscriptions.enter_context(quotes.watching(book, self._on_book))
            self._books[book] = wanted
            self._show(book, quotes.depth(book), asked_for=True)
        # One wrong symbol does not cost the subscriber the others.
        if unknown:
            raise unknown

    async def _listen(self, form: Form) -> None:
        named = [each for each in [form.raw("account"), *(form.items("accounts") or ())] if each is not None]
        accounts = frozenset(
            [self._user.require(Form.of(each, "an account").text("id")) async for each in self._pace.through(named)]
        )
        only_active = form.flag("snapshotOnlyActive")
        form.finish()
        wanted = accounts or self._user.accounts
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
            snapshot = await self._snapshot(order_entry, wanted, only_active)
            if added := len(accounts - before) if before is not None else 0:
                self._subscriptions.enter_context(self._share.subscribed(self._user, accounts=added))
        except RequestRejected:
            self._accounts = before
            await self._send_held()
            raise
        async for execution in self._pace.through(snapshot):
            await self._out.keep_up()
            self._report(execution, asked_for=True)
        await self._send_held()

    async def _snapshot(
        self, order_entry: OrderEntry, accounts: frozenset[str] | None, only_active: bool
    ) -> Iterator[Execution]:
        if only_active:
            return listings.actives(order_entry, accounts)
        return await listings.latest(order_entry, self._user, accounts, self._context.catalogue.today, self._pace)

    async def _send_held(self) -> None:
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
        figures = market_data(depth, self._books[book], self._context.venue)
        if asked_for or figures != self._last_sent[book]:
            self._last_sent[book] = figures
            at = epoch_ms(depth.at if depth else self._context.clock.now())
            self._out.put(
                {
                    "type": "Md",
                    "timestamp": at,
                    "instrumentId": id_of(book, self._context.catalogue),
                    "marketData": figures,
                },
                asked_for,
            )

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
    outflow = Outflow(socket, transport, context.trouble)

    async def end_with_token() -> None:
        while context.user_of(token):  # noqa: ASYNC110
            await asyncio.sleep(2)
        await socket.close(code=WSCloseCode.POLICY_VIOLATION, message=b"the token has expired; log in again")

    helpers = [asyncio.create_task(outflow.run()), asyncio.create_task(end_with_token())]
    try:
        with suppress(ConnectionError), closing(Stream(context, user, outflow)) as stream:
            async for message in socket:
                if message.type in (WSMsgType.TEXT, WSMsgType.BINARY):
                    await stream.receive(message.data)
                    await outflow.is_empty.wait()
                    await asyncio.sleep(0)
    finally:
        for task in helpers:
            task.cancel()
