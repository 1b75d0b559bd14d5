"""A member's or an officer's connection to a venue."""

import asyncio
from collections import defaultdict, deque
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack
from dataclasses import asdict
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from msgspec import json

from rueda.client.commands import Price, exact, new_id, require_answerable
from rueda.client.data import DataFolder
from rueda_base.errors import InputError
from rueda_bus.connection import DEFAULT_MECHANISM, Connection
from rueda_bus.feeds import Feed, latest_depths, reference_data
from rueda_bus.writer import Writer
from rueda_schemas import Amend, Cancel, CancelAll, Command, Depth, Event, New, Report, Side, topics
from rueda_schemas.base import TimeInForce
from rueda_schemas.reference import Instrument
from rueda_schemas.unions import CarriedEvent, SenderEvent

if TYPE_CHECKING:
    from rueda.client.tenders import SalesClient, TendersClient


class NoAnswer(TimeoutError):
    """The venue did not answer in time. It may still act: sending `command` again, with its id, is always safe."""

    def __init__(self, command: Command | Mapping[str, Any], command_id: object, seconds: float) -> None:
        super().__init__(
            f"no answer to {command_id!r} in {seconds:g} s; it may still be carried out, so resend that id"
        )
        self.command = command


class Client:
    """Use it as `async with Client("127.0.0.1:9092", "M1") as client`. A rejection is a report, not an exception.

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
        self._awaited: defaultdict[tuple[Any, Any], deque[asyncio.Future[Report]]] = defaultdict(deque)
        self._reports: asyncio.Queue[SenderEvent | Exception] = asyncio.Queue()
        self._open = AsyncExitStack()

    @classmethod
    def from_data(
        cls, directory: str | Path, name: str, *, timeout: float = 30, keys: str | Path = "rueda-keys"
    ) -> Self:
        """Connects to the venue that `rueda up --data DIRECTORY` runs."""
        found = DataFolder(Path(directory)).connection(name)
        return cls(name=name, timeout=timeout, keys=keys, **asdict(found))

    @cached_property
    def sales(self) -> "SalesClient":
        """Best-offer sales."""
        from rueda.client.tenders import SalesClient

        return SalesClient(self, self._connection)

    @cached_property
    def tenders(self) -> "TendersClient":
        """Sealed tenders. This member's keys and receipts are kept in the folder `keys`."""
        from rueda.client.tenders import TendersClient

        return TendersClient(self, self._connection, self.keys)

    async def __aenter__(self) -> Self:
        connection = self._connection
        async with AsyncExitStack() as stack:
            self._writer = await stack.enter_async_context(Writer(connection))
            visible = (await (await self._writer.producer()).client.fetch_all_metadata()).topics()
            inboxes = [
                topic for topic in (topics.orders_of(self.name), topics.control_of(self.name)) if topic in visible
            ]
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
        """Sends any command and gives its answer."""
        value = json.encode(command)
        fields = json.decode(value)
        require_answerable(fields)
        key = (fields["id"], fields.get("symbol"))
        answer: asyncio.Future[Report] = asyncio.get_running_loop().create_future()
        self._awaited[key].append(answer)
        try:
            async with asyncio.timeout(self.timeout):
                await self._writer.write(self._inbox, value)
                return await answer
        except TimeoutError:
            raise NoAnswer(command, key[0], self.timeout) from None
        finally:
            self._awaited[key].remove(answer)
            if not self._awaited[key]:
                del self._awaited[key]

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
        """Enters an order, at market if `price` is None. The answer's `order` names it from then on."""
        return await self.send(
            New(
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
        )

    async def amend(
        self, symbol: str, order: str, *, quantity: int | None = None, price: Price | None = None
    ) -> Report:
        return await self.send(Amend(id=new_id(), symbol=symbol, order=order, quantity=quantity, price=exact(price)))

    async def cancel(self, symbol: str, order: str) -> Report:
        return await self.send(Cancel(id=new_id(), symbol=symbol, order=order))

    async def cancel_all(self, symbol: str | None = None) -> Report:
        return await self.send(CancelAll(id=new_id(), symbol=symbol))

    async def reports(self) -> AsyncIterator[SenderEvent]:
        """Everything sent to this sender since it connected, answers included. They queue until they are read."""
        while True:
            item = await self._reports.get()
            if isinstance(item, Exception):
                raise item
            yield item

    async def events(self, *names: str, from_start: bool = False) -> AsyncIterator[Event]:
        """The events of any topics that this user may read, such as `market-data`."""
        async with Feed(self._connection, names, from_start) as feed:
            while True:
                for _, event in await feed.poll(1):
                    yield event

    async def instruments(self) -> dict[str, Instrument]:
        _, definitions = await reference_data(self._connection)
        return {symbol: definition.instrument for symbol, definition in definitions.items()}

    async def book(self, symbol: str, term: int | None = None) -> Depth:
        """A book's latest depth, by default on its standard term."""
        return await book_of(self._connection, symbol, term)

    async def _listen(self, feed: Feed) -> None:
        try:
            while True:
                for _, event in await feed.poll(1):
                    # What is carried over is no news, and programs take whatever comes here for news.
                    if not isinstance(event, CarriedEvent):
                        self._reports.put_nowait(event)
                    if isinstance(event, Report):
                        waiting = self._awaited.get((event.id, event.symbol), ())
                        if answer := next((each for each in waiting if not each.done()), None):
                            answer.set_result(event)
        except Exception as error:
            self._reports.put_nowait(error)
            for answer in [each for waiting in self._awaited.values() for each in waiting if not each.done()]:
                answer.set_exception(error)


async def book_of(connection: Connection, symbol: str, term: int | None) -> Depth:
    _, definitions = await reference_data(connection)
    if symbol not in definitions:
        raise InputError(f"there is no symbol {symbol!r}; the venue lists {', '.join(list(definitions)[:30])}")
    rules = definitions[symbol].instrument.rules
    term = rules.standard_term if term is None else term
    # A day that has only just begun may not have reached the matcher yet.
    for _ in range(20 if term in (rules.standard_term, *rules.other_terms) else 1):
        if found := await latest_depths(connection, {definitions[symbol].partition: {(symbol, term)}}):
            return found[0]
        await asyncio.sleep(0.1)
    raise InputError(f"{symbol} has no book on term {term} today")
