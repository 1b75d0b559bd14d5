"""What either door can ask on a member's behalf. Both protocols are translated to these calls."""

import asyncio
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from functools import partial

from msgspec import json

from rueda_access.balance_check import BalanceCheck
from rueda_access.errors import RequestRejected
from rueda_access.link import Link
from rueda_access.order_tracker import Listener, OrderTracker
from rueda_access.orders import Order, Request
from rueda_access.share import Share
from rueda_access.store import Store
from rueda_access.subscriptions import Record, Subscription
from rueda_access.trouble import Trouble
from rueda_access.users import User
from rueda_market.commands import Malformed, decode
from rueda_market.money import exactly
from rueda_schemas import Command, Report, decode_event, topics
from rueda_schemas.balances import Balance
from rueda_schemas.carried import CarriedOrder
from rueda_schemas.orders import Amend, Cancel, CancelAll, New

# How long a FIX session or a WebSocket is made to wait while its member has too many unanswered requests.
_ROOM_SECONDS = 30


class OrderEntry:
    def __init__(self, tracker: OrderTracker, store: Store, link: Link, check: BalanceCheck, trouble: Trouble) -> None:
        self.tracker, self.records, self.new_id = tracker, tracker.records, tracker.new_id
        self.balance_check = check
        self.share = Share()
        self.subscription = Subscription(
            [topics.reports_of(tracker.member)], self._receive, store, on_gap=tracker.lose_track
        )
        self._store = store
        self._subscriptions, self._command_sender, self._now = link.subscriptions, link.sender, link.clock.now
        self._trouble = trouble
        self._answered = asyncio.Event()

    @contextmanager
    def listening(self, listener: Listener, origin: str | None = None) -> Iterator[None]:
        listeners = self.tracker.listeners.setdefault(origin, set())
        listeners.add(listener)
        try:
            with self._subscriptions.holding(self.subscription):
                yield
        finally:
            listeners.discard(listener)

    async def wait_until(self, condition: Callable[[], bool], seconds: float) -> None:
        """Looks again whenever reports have come, and gives up quietly."""
        if condition():
            return
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not condition():
                    await self._answered.wait()

    async def wait_for_room(self, user: User) -> None:
        most = user.limits.unanswered_requests
        if most is not None:
            await self.wait_until(lambda: len(self.tracker.unanswered) < most, _ROOM_SECONDS)

    async def prepare_balance(self, account: str) -> None:
        """So that the balance check, which is one step, has little left to add up."""
        await self.share.pace().finish(self.balance_check.preparing(account))

    def require_room(self, user: User) -> None:
        """For a new order or an amendment. A cancel needs no room."""
        count = len(self.tracker.unanswered) + 1
        user.require_within("unanswered_requests", count, "unanswered requests", "nothing was sent, so try again")

    def orders(self, matching: Callable[[Order], bool]) -> list[Order]:
        """The live ones, with those that the venue has not answered yet."""
        return [order for order in self.tracker.live.values() if matching(order)]

    def check(self, command: Command) -> None:
        """Raises what entering or amending would, so that a caller can find out before it cancels anything."""
        try:
            decode(json.encode(command))
        except Malformed as error:
            raise RequestRejected("malformed", str(error)) from None
        if not (self._command_sender.is_up and self._subscriptions.is_up and self.subscription.caught_up.is_set()):
            raise RequestRejected("unavailable", "the venue cannot be reached just now; nothing was sent, so try again")

    def resting_refusal(self, user: User, command: New, leaving: int = 0) -> RequestRejected | None:
        """Why an order cannot join those that rest, of which `leaving` are being cancelled to make way for it."""
        # A market order rests only in a call, where the matcher's own limit counts it.
        if command.tif in ("ioc", "fok") or command.price is None:
            return None
        live, own_limit = self.tracker.live, user.limits.resting_orders_per_user
        try:
            count = len(live) - leaving + 1
            user.require_within("resting_orders_per_member", count, "resting orders", "cancel some first")
            # A customer's orders need counting only if all of its member's are more than it may have.
            if user.accounts is not None and own_limit is not None and count > own_limit:
                count = sum(order.account in user.accounts for order in live.values()) - leaving + 1
                user.require_within("resting_orders_per_user", count, "resting orders", "cancel some first")
        except RequestRejected as why:
            return why
        return None

    def enter(
        self,
        command: New,
        term: int,
        origin: str | None = None,
        client_id: str | None = None,
        refusal: RequestRejected | None = None,
    ) -> None:
        """With a `refusal` the order is recorded as rejected, as one that its account cannot pay for is."""
        self.check(command)
        order = Order(
            # In order of time, so that the store's indexes grow at their ends.
            key=f"{time.time_ns():x}{secrets.token_hex(4)}",
            id=command.id,
            request=command.id,
            symbol=command.symbol,
            term=term,
            account=command.account,
            side=command.side,
            quantity=command.quantity,
            price=command.price,
            order_type=command.order_type,
            tif=command.tif,
            expires=command.expires,
            state="pending",
            leaves=command.quantity,
            origin=origin,
            client_id=client_id,
            trader=command.trader,
            display_quantity=command.display_quantity,
            ceiling=self.balance_check.ceiling(command, term),
        )
        request = Request(command=command, made=time.time(), key=order.key, origin=origin, client_id=client_id)
        if why := self._trouble.take_rejection() or refusal or self.balance_check.refusal(order):
            self.tracker.decline(request, order, why, self._now())
        else:
            self._send(request, order)

    def amend(
        self,
        order: Order,
        request_id: str,
        quantity: int | None,
        price: Decimal | None,
        origin: str | None = None,
        client_id: str | None = None,
    ) -> None:
        # The venue's total still counts the trades that were annulled.
        total = None if quantity is None else quantity + order.annulled
        command = Amend(id=request_id, symbol=order.symbol, order=order.id, quantity=total, price=price)
        self.check(command)
        self._change(order, command, origin, client_id)

    def cancel(self, order: Order, request_id: str, origin: str | None = None, client_id: str | None = None) -> None:
        """A cancel is never refused for want of the venue: it waits until it can be delivered."""
        self._change(order, Cancel(id=request_id, symbol=order.symbol, order=order.id), origin, client_id)

    def cancelling(self, orders: list[Order]) -> Iterator[None]:
        """Cancels one order at each step. An order may change or end between steps."""
        for order in orders:
            current = self.tracker.live.get((order.symbol, order.id))
            if current is not None and current.key == order.key:
                self.cancel(current, self.new_id())
            yield

    def cancel_all(self) -> None:
        self._send(Request(command=CancelAll(id=self.new_id()), made=time.time()), None)

    def _change(self, order: Order, command: Amend | Cancel, origin: str | None, client_id: str | None) -> None:
        request = Request(command=command, made=time.time(), key=order.key, origin=origin, client_id=client_id)
        why = None
        if not order.is_live:
            # Its id may by now name another order, of another account.
            why = RequestRejected("unknown_order", f"too late: the order is already {order.state}")
        elif isinstance(command, Amend):
            why = self.balance_check.refusal(order, command)
        if why:
            self.tracker.decline(request, order, why, self._now())
        else:
            self._send(request, order)

    def _send(self, request: Request, order: Order | None) -> None:
        self._subscriptions.want(self.subscription)
        self.tracker.note(request, order, self._now())
        self._store.after_commit(partial(self._command_sender.carry, self.tracker.member, request))

    @exactly()
    def _receive(self, partition: int, records: list[Record]) -> None:
        for record in records:
            if isinstance(event := decode_event(record.topic, record.value), Report):
                self.tracker.apply(partition, event)
            elif isinstance(event, CarriedOrder):
                self.tracker.carry_over(partition, event)
            if isinstance(event, Report | Balance):
                self.tracker.move_balance(partition, event)
        self._answered.set()
        self._answered.clear()
