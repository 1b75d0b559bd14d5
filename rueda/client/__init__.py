"""The lowest layer of `rueda`: a member's or an officer's connection to a venue, and the venue's data folder."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack
from dataclasses import asdict
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from msgspec import json

from rueda.client.commands import Price, exact, new_id
from rueda.client.data import DataFolder
from rueda_base.errors import InputError
from rueda_bus.connection import DEFAULT_MECHANISM, Connection
from rueda_bus.feeds import Feed, latest_depths, reference_data
from rueda_bus.sending import Answers, require_answerable
from rueda_bus.writer import Writer
from rueda_market.products import product_of
from rueda_schemas import Amend, Cancel, CancelAll, Command, Definition, Depth, Event, New, Report, Side, topics
from rueda_schemas.base import TimeInForce
from rueda_schemas.reference import Instrument, Rules
from rueda_schemas.unions import CarriedEvent, SenderEvent

if TYPE_CHECKING:
    from rueda.client.tenders import SalesClient, TendersClient


class NoAnswer(TimeoutError):
    """The venue did not answer in time, though it may still carry the command out.

    `command` is what was sent. Send it again with the same id, by which the venue knows a repeat.
    """

    def __init__(self, command: Command | Mapping[str, Any], command_id: object, seconds: float) -> None:
        super().__init__(
            f"no answer to {command_id!r} in {seconds:g} s; it may still be carried out, so resend that id"
        )
        self.command = command


class Client:
    """A member's or an officer's connection to a venue on Kafka.

    Use it as `async with Client("127.0.0.1:9092", "M1") as client`. Each command returns the report that answers it. A
    rejection is such a report, and not an exception. With no answer in `timeout` seconds, it raises `NoAnswer`.

    It logs in with `password`, with the client certificate in `cert_file`, or with both. `user` is for a cluster that
    knows it by another name than `name`.
    """

    def __init__(
        self,
        bootstrap: str,
        name: str,
        *,
        password: str | None = None,
        ca_file: str | None = None,
        tls: bool = False,
        user: str | None = None,
        mechanism: str = DEFAULT_MECHANISM,
        cert_file: str | None = None,
        key_file: str | None = None,
        key_password: str | None = None,
        timeout: float = 30,
        keys: str | Path = "rueda-keys",
    ) -> None:
        self.name = name
        self.timeout = timeout
        self.keys = keys
        self._connection = Connection(
            bootstrap,
            user=(user or name) if password else None,
            password=password,
            ca_file=ca_file,
            tls=tls,
            mechanism=mechanism,
            cert_file=cert_file,
            key_file=key_file,
            key_password=key_password,
        )
        self._answers = Answers()
        self._reports: asyncio.Queue[SenderEvent | Exception] = asyncio.Queue()
        self._open = AsyncExitStack()

    @classmethod
    def from_data(
        cls, directory: str | Path, name: str, *, timeout: float = 30, keys: str | Path = "rueda-keys"
    ) -> Self:
        """Return a client of the venue that `rueda up --data DIRECTORY` runs, with the login kept in that folder."""
        found = DataFolder(Path(directory)).connection(name)
        return cls(name=name, timeout=timeout, keys=keys, **asdict(found))

    @cached_property
    def sales(self) -> "SalesClient":
        """The commands and look-ups of best-offer sales."""
        from rueda.client.tenders import SalesClient

        return SalesClient(self, self._connection)

    @cached_property
    def tenders(self) -> "TendersClient":
        """The commands and look-ups of sealed tenders. Keys and receipts are kept in the folder `keys`."""
        from rueda.client.tenders import TendersClient

        return TendersClient(self, self._connection, self.keys)

    async def __aenter__(self) -> Self:
        connection = self._connection
        async with AsyncExitStack() as stack:
            self._writer = await stack.enter_async_context(Writer(connection))
            producer = await self._writer.producer()
            visible = (await producer.client.fetch_all_metadata()).topics()
            inboxes = [name for name in (topics.orders_of(self.name), topics.control_of(self.name)) if name in visible]
            if not inboxes:
                raise InputError(f"the venue has no member or officer {self.name!r}; letter case counts")
            self._inbox = inboxes[0]
            feed = await stack.enter_async_context(Feed(connection, [topics.reports_of(self.name)]))
            stack.callback(asyncio.create_task(self._listen(feed)).cancel)
            self._open = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._open.aclose()

    async def send(self, command: Command | Mapping[str, Any]) -> Report:
        """Send any command, as a struct or as a dict of its fields, and return its answer."""
        value = json.encode(command)
        require_answerable(value)
        try:
            async with asyncio.timeout(self.timeout):
                return await self._answers.send(value, partial(self._writer.write, self._inbox))
        except TimeoutError:
            raise NoAnswer(command, json.decode(value)["id"], self.timeout) from None

    async def order(
        self,
        symbol: str,
        side: Side,
        quantity: int,
        price: Price | None,
        *,
        account: str,
        tif: TimeInForce = "day",
        expires: date | None = None,
        min_quantity: int | None = None,
        term: int | None = None,
        id: str | None = None,
        display_quantity: int | None = None,
    ) -> Report:
        """Enter an order, at market if `price` is None. The answer's `order` names it from then on."""
        order = New(
            id=id or new_id(),
            symbol=symbol,
            account=account,
            side=side,
            quantity=quantity,
            price=exact(price),
            order_type="market" if price is None else "limit",
            tif=tif,
            expires=expires,
            min_quantity=min_quantity,
            term=term,
            display_quantity=display_quantity,
        )
        return await self.send(order)

    async def amend(
        self, symbol: str, order: str, *, quantity: int | None = None, price: Price | None = None
    ) -> Report:
        """Change the quantity or the price of a live order, or both."""
        return await self.send(Amend(id=new_id(), symbol=symbol, order=order, quantity=quantity, price=exact(price)))

    async def cancel(self, symbol: str, order: str) -> Report:
        """Cancel what is left of an order."""
        return await self.send(Cancel(id=new_id(), symbol=symbol, order=order))

    async def cancel_all(self, symbol: str | None = None) -> Report:
        """Cancel all of this member's orders, in one symbol or in every symbol."""
        return await self.send(CancelAll(id=new_id(), symbol=symbol))

    async def reports(self) -> AsyncIterator[SenderEvent]:
        """Yield what the venue has told this sender since it connected, answers included.

        Events queue until they are read. Each day's restatement of what is carried over is left out.
        """
        while True:
            item = await self._reports.get()
            if isinstance(item, Exception):
                raise item
            yield item

    async def events(self, *names: str, from_start: bool = False) -> AsyncIterator[Event]:
        """Yield the events of any topics that this user may read, such as `market-data`."""
        async with Feed(self._connection, names, from_start) as feed:
            while True:
                for _, event in await feed.poll(1):
                    yield event

    async def instruments(self) -> dict[str, Instrument]:
        """Return the instruments of the venue's latest day, by symbol."""
        _, definitions = await reference_data(self._connection)
        return {symbol: definition.instrument for symbol, definition in definitions.items()}

    async def book(self, symbol: str, term: int | None = None) -> Depth:
        """Return a book's latest depth, by default on its standard term."""
        return await book_of(self._connection, symbol, term)

    async def _listen(self, feed: Feed) -> None:
        """Read this sender's reports, for `reports` and for the commands that await their answers."""
        try:
            while True:
                for _, event in await feed.poll(1):
                    # What is carried over is no news, and programs take whatever comes here for news.
                    if not isinstance(event, CarriedEvent):
                        self._reports.put_nowait(event)
                    self._answers.hear(event)
        except Exception as error:
            self._reports.put_nowait(error)
            self._answers.fail(error)


async def book_of(connection: Connection, symbol: str, term: int | None) -> Depth:
    """Return a book's latest depth. A `term` of None stands for the symbol's standard term."""
    _, definitions = await reference_data(connection)
    rules = rules_of(definitions, symbol)
    term = rules.standard_term if term is None else term
    # A day that has only just begun may not have reached the matcher yet.
    for _ in range(20 if term in product_of(definitions[symbol].instrument).usual_terms else 1):
        if found := await latest_depths(connection, {definitions[symbol].partition: {(symbol, term)}}):
            return found[0]
        await asyncio.sleep(0.1)
    raise InputError(f"{symbol} has no book on term {term} today")


def rules_of(definitions: Mapping[str, Definition], symbol: str) -> Rules:
    """Return the rules that a symbol trades under, or raise an error that names the symbols that there are."""
    if symbol not in definitions:
        raise InputError(f"there is no symbol {symbol!r}; the venue lists {', '.join(list(definitions)[:30])}")
    return definitions[symbol].instrument.rules
