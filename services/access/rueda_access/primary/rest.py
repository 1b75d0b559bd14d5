"""The routes under `rest/`. Each returns the fields of its answer, or raises `RequestRejected`.

A list that can be long is returned as an iterator, which the server draws from as it writes.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from datetime import datetime, time
from functools import partial
from typing import Any

from rueda_access.context import AccessContext
from rueda_access.errors import RequestRejected, quoted
from rueda_access.market import Book
from rueda_access.order_entry import OrderEntry
from rueda_access.orders import Execution
from rueda_access.primary import history, listings, orders, positions
from rueda_access.primary.account_report import account_report
from rueda_access.primary.forms import Form
from rueda_access.primary.instruments import MARKET, MARKETS, SEGMENT, book_in, detail, id_of, name_of
from rueda_access.primary.quotes import market_data, wanted_in
from rueda_access.users import User

Answer = dict[str, Any]
Route = Callable[[User, Form], Awaitable[Answer]]
_MemberRoute = Callable[[OrderEntry, User, Form], Awaitable[Answer]]

CANCEL_ROUTE = "order/cancelById"

# A request is answered once the venue has, so that asking for its status next tells the outcome.
_ANSWER_SECONDS = 10
_HISTORIES_AT_ONCE = 2


class Rest:
    """The handlers of the REST routes. `routes` has each under its path."""

    def __init__(self, context: AccessContext) -> None:
        self._context = context
        self._catalogue = context.catalogue
        self._histories = asyncio.Semaphore(_HISTORIES_AT_ONCE)
        self.routes: dict[str, Route] = {
            "segment/all": self._segments,
            "instruments/all": self._instruments,
            "instruments/details": self._details,
            "instruments/detail": self._detail,
            "instruments/byCFICode": self._by_cfi_code,
            "instruments/bySegment": self._by_segment,
            "marketdata/get": self._market_data,
            "data/getTrades": self._trades,
            "risk/currency/getAll": self._currencies,
        }
        # These wait until the member's reports have been read, and are then given its order entry.
        of_member: dict[str, _MemberRoute] = {
            "accounts": self._accounts,
            "order/newSingleOrder": self._new,
            CANCEL_ROUTE: self._cancel,
            "order/replaceById": self._replace,
            "order/id": self._status,
            "order/allById": self._statuses,
            "order/byExecId": self._by_execution,
            "order/byOrderId": self._by_order_id,
            "order/all": self._all,
            "order/actives": self._actives,
            "order/filleds": self._filled,
            "risk/position/getPositions/{account}": self._positions,
            "risk/detailedPosition/{account}": self._detailed_position,
            "risk/accountReport/{account}": self._account_report,
        }
        self.routes |= {path: partial(self._when_ready, route) for path, route in of_member.items()}

    async def _when_ready(self, route: _MemberRoute, user: User, form: Form) -> Answer:
        return await route(await self._context.ready_order_entry(user.member), user, form)

    async def _accounts(self, order_entry: OrderEntry, user: User, form: Form) -> Answer:
        """List the user's accounts. Any name is an account, so a member that has used none is given its own name."""
        used = user.accounts or await listings.accounts_used(order_entry, user, order_entry.share.pace())
        names = enumerate(sorted(used) or [user.member], 1)
        return {"accounts": ({"id": number, "name": name, "brokerId": 1, "status": True} for number, name in names)}

    async def _currencies(self, user: User, form: Form) -> Answer:
        """List the currencies of the instruments. Each rate is null, since the venue has no exchange rates."""
        used = sorted({listed.instrument.currency for listed in self._catalogue.definitions.values()})
        return {"currencies": [{"currency": code, "description": code, "rate": None} for code in used]}

    async def _by_order_id(self, order_entry: OrderEntry, user: User, form: Form) -> Answer:
        return self._one(user, orders.last_state(order_entry, user, form, "orderId"))

    async def _segments(self, user: User, form: Form) -> Answer:
        return {"segments": [SEGMENT]}

    async def _instruments(self, user: User, form: Form) -> Answer:
        books = self._catalogue.books()
        listed = ({"instrumentId": id_of(book, self._catalogue), "cficode": self._cfi_code(book)} for book in books)
        return {"instruments": listed}

    async def _details(self, user: User, form: Form) -> Answer:
        await self._context.quotes.ready()
        return {"instruments": (self._describe(user, book) for book in self._catalogue.books())}

    async def _detail(self, user: User, form: Form) -> Answer:
        book = book_in(form, self._catalogue)
        await self._context.quotes.ready()
        return {"instrument": self._describe(user, book)}

    async def _by_cfi_code(self, user: User, form: Form) -> Answer:
        code = form.text("CFICode").upper()
        books = [book for book in self._catalogue.books() if self._cfi_code(book) == code]
        return {"instruments": [id_of(book, self._catalogue) for book in books]}

    async def _by_segment(self, user: User, form: Form) -> Answer:
        form.choice("MarketID", MARKETS, MARKET)
        is_ours = form.text("MarketSegmentID").upper() == SEGMENT["marketSegmentId"]
        return {"instruments": [id_of(book, self._catalogue) for book in self._catalogue.books() if is_ours]}

    async def _market_data(self, user: User, form: Form) -> Answer:
        book = book_in(form, self._catalogue)
        wanted = wanted_in(form, form.text("entries").split(","))
        await self._context.quotes.ready()
        figures = market_data(self._context.quotes.depth(book), wanted, self._context.venue)
        levels = min(wanted.levels, self._catalogue.instrument(book.symbol).rules.depth_levels)
        return {"marketData": figures, "depth": levels, "aggregated": True}

    async def _trades(self, user: User, form: Form) -> Answer:
        """List a book's past trades, on one `date` or from `dateFrom` to `dateTo`."""
        book = book_in(form, self._catalogue)
        day = form.moment("date")
        first = form.moment("dateFrom") or day
        last = form.moment("dateTo", time.max)
        if day and not last:
            last = datetime.combine(day, time.max)
        # These two choose among Primary's own stores of history, so they are accepted and ignored.
        form.flag("external")
        form.optional("environment")
        if first is None or last is None:
            raise RequestRejected("malformed", "give a date, or a dateFrom and a dateTo")
        first, last = self._context.venue.local(first), self._context.venue.local(last)
        if first > last:
            raise RequestRejected("malformed", "dateFrom is after dateTo")
        # The member's own lock comes first, so that it never holds more than one of the places that all share.
        async with self._context.order_entry(user.member).share.searching, self._histories:
            trades = await history.trades_between(self._context, user, book, first, last)
        return {"symbol": name_of(book, self._catalogue), "market": MARKET, "trades": trades}

    async def _new(self, order_entry: OrderEntry, user: User, form: Form) -> Answer:
        book = book_in(form, self._catalogue)
        return await _receipt(order_entry, await orders.enter(order_entry, user, book, form, quantity_name="orderQty"))

    async def _cancel(self, order_entry: OrderEntry, user: User, form: Form) -> Answer:
        return await _receipt(order_entry, orders.cancel(order_entry, user, form, "clOrdId"))

    async def _replace(self, order_entry: OrderEntry, user: User, form: Form) -> Answer:
        return await _receipt(order_entry, await orders.replace(order_entry, user, form))

    async def _status(self, order_entry: OrderEntry, user: User, form: Form) -> Answer:
        last = orders.last_state(order_entry, user, form, "clOrdId")
        return {"order": orders.order_report(last, user.member, self._catalogue)}

    async def _statuses(self, order_entry: OrderEntry, user: User, form: Form) -> Answer:
        return self._listing(user, order_entry.records.life_of(orders.last_state(order_entry, user, form, "clOrdId")))

    async def _by_execution(self, order_entry: OrderEntry, user: User, form: Form) -> Answer:
        name = form.text("execId")
        found = order_entry.records.fill(name)
        if found is None or not user.reaches(found.order.account):
            raise RequestRejected("unknown_order", f"no trade has the execId {quoted(name)}")
        return self._one(user, found)

    async def _all(self, order_entry: OrderEntry, user: User, form: Form) -> Answer:
        accounts = frozenset([user.require(form.text("accountId"))])
        found = await listings.latest(order_entry, user, accounts, self._catalogue.today, order_entry.share.pace())
        return self._listing(user, found)

    async def _actives(self, order_entry: OrderEntry, user: User, form: Form) -> Answer:
        accounts = frozenset([user.require(form.text("accountId"))])
        return self._listing(user, listings.actives(order_entry, accounts))

    async def _filled(self, order_entry: OrderEntry, user: User, form: Form) -> Answer:
        account = user.require(form.text("accountId"))
        found = await listings.filled(order_entry, user, account, self._catalogue.today, order_entry.share.pace())
        return self._listing(user, found)

    async def _positions(self, order_entry: OrderEntry, user: User, form: Form) -> Answer:
        account = user.require(form.text("account"))
        await self._context.quotes.ready()
        return {"positions": positions.positions(self._context, order_entry.tracker, account)}

    async def _detailed_position(self, order_entry: OrderEntry, user: User, form: Form) -> Answer:
        account = user.require(form.text("account"))
        await self._context.quotes.ready()
        return {"detailedPosition": positions.detailed_position(self._context, order_entry.tracker, account)}

    async def _account_report(self, order_entry: OrderEntry, user: User, form: Form) -> Answer:
        account = user.require(form.text("account"))
        await order_entry.prepare_balance(account)
        return {"accountData": account_report(self._context, order_entry, account)}

    def _listing(self, user: User, executions: Iterable[Execution]) -> Answer:
        return {"orders": (orders.order_report(execution, user.member, self._catalogue) for execution in executions)}

    def _one(self, user: User, execution: Execution) -> Answer:
        """Return one order's report under two keys, since some clients read `order` and others `orders`."""
        report = orders.order_report(execution, user.member, self._catalogue)
        return {"order": report, "orders": [report]}

    def _cfi_code(self, book: Book) -> str:
        return self._catalogue.product(book.symbol).cfi_code

    def _describe(self, user: User, book: Book) -> Answer:
        member = self._context.venue.members.get(user.member)
        return detail(book, self._catalogue, self._context.quotes.depth(book), member)


async def _receipt(order_entry: OrderEntry, request_id: str) -> Answer:
    """Wait a while for the venue to answer a request, and return the request's id whether it has or not."""
    await order_entry.wait_until(lambda: request_id not in order_entry.tracker.unanswered, _ANSWER_SECONDS)
    return {"order": {"clientId": request_id, "proprietary": orders.PROPRIETARY}}
