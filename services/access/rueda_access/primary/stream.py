"""One WebSocket: subscriptions to market data and order reports, and orders."""

import asyncio
import logging
from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Any

from aiohttp import WSCloseCode, WSMsgType, web
from msgspec import DecodeError, json

from rueda_access.context import AccessContext
from rueda_access.errors import RequestRejected, quoted
from rueda_access.market import Book, BookEvent
from rueda_access.orders import Execution
from rueda_access.primary import orders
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
_MAX_ACCOUNTS = 10_000
_ROOM_SECONDS = 30

encode = json.Encoder(decimal_format="number").encode
# Numbers keep their spelling, as if they had come in quotes.
_decode = json.Decoder(float_hook=str).decode


def error_body(text: str) -> dict[str, Any]:
    return {"status": "ERROR", "description": text, "message": text}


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
        """A snapshot that was `asked_for` may be of any size, since no more is read until it has been written."""
        self._trouble.send(partial(self._queue, encode(message), asked_for))

    def _queue(self, data: bytes, asked_for: bool) -> None:
        if self._transport.is_closing():
            return
        self._waiting.append(data)
        self._bytes += len(data)
        self._allowed += len(data) * asked_for
        self.is_empty.clear()
        self._wake.set()
        if self._bytes > self._allowed:
            log.warning("dropped a WebSocket that reads too slowly", extra={"backlog": self._bytes})
            self._transport.abort()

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
        self._subscriptions = ExitStack()
        self._books: dict[Book, Wanted] = {}
        self._last_sent: dict[Book, dict[str, Any]] = {}
        self._is_listening = False
        # None stands for all of the member's.
        self._accounts: frozenset[str] | None = frozenset()

    def close(self) -> None:
        self._subscriptions.close()

    async def receive(self, data: str | bytes) -> None:
        # A keep-alive.
        if not data.strip() or (isinstance(data, bytes) and not data.lstrip().startswith(b"{")):
            return
        label = None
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
        await order_entry.wait_until(order_entry.has_room, _ROOM_SECONDS)
        if kind == "co":
            orders.cancel(order_entry, self._user, form, "clientId")
        else:
            orders.enter(order_entry, self._user, self._book_in(form.raw("product")), form, "quantity", label)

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
        for product in products:
            try:
                books[self._book_in(product)] = wanted
            except RequestRejected as why:
                unknown = unknown or why
        for book in books:
            if book not in self._books:
                self._subscriptions.enter_context(quotes.watching(book, self._on_book))
            self._books[book] = wanted
            self._show(book, quotes.depth(book), asked_for=True)
        # One wrong symbol does not cost the subscriber the others.
        if unknown:
            raise unknown

    async def _listen(self, form: Form) -> None:
        named = [each for each in [form.raw("account"), *(form.items("accounts") or ())] if each is not None]
        accounts = frozenset(self._user.require(Form.of(each, "an account").text("id")) for each in named)
        only_active = form.flag("snapshotOnlyActive")
        form.finish()
        wanted = accounts or self._user.accounts
        if len(accounts | (self._accounts or accounts)) > _MAX_ACCOUNTS:
            raise RequestRejected("limit_exceeded", f"over {_MAX_ACCOUNTS} accounts; name none to hear of them all")
        order_entry = await self._context.ready_order_entry(self._user.member)
        # What the snapshot shows must not be told again as news.
        self._context.store.commit()
        if only_active:
            self._report(orders.actives(order_entry, wanted), asked_for=True)
        else:
            self._report(orders.latest(order_entry, wanted, self._context.catalogue.today), asked_for=True)
        self._accounts = None if wanted is None or self._accounts is None else self._accounts | wanted
        if not self._is_listening:
            self._is_listening = True
            self._subscriptions.enter_context(order_entry.listening(self._on_execution))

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

    def _on_execution(self, execution: Execution) -> None:
        if self._accounts is None or execution.order.account in self._accounts:
            self._report([execution])

    def _report(self, executions: Iterable[Execution], asked_for: bool = False) -> None:
        for each in executions:
            message = {
                "type": "or",
                "timestamp": epoch_ms(each.at),
                "orderReport": orders.order_report(each, self._user.member, self._context.catalogue),
            }
            self._out.put(message, asked_for)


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
        with closing(Stream(context, user, outflow)) as stream:
            async for message in socket:
                if message.type in (WSMsgType.TEXT, WSMsgType.BINARY):
                    await stream.receive(message.data)
                    await outflow.is_empty.wait()
                    await asyncio.sleep(0)
    finally:
        for task in helpers:
            task.cancel()
