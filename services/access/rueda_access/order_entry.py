"""What either door can ask on a member's behalf. Both protocols are translated to these calls.

An order, an amendment or a cancel goes this way:

1. The door checks what only it knows: that the venue can be reached, that the member is within its limits, and that the
   account can pay. A cancel is spared all three. Every market rule is left to the matcher.
2. The tracker records the request in the store as unanswered.
3. Once that write is on disk, the request goes to the link. After a crash the link is given the unanswered requests
   again, so each is answered, and none reaches the venue without the door knowing of it.
4. The member's reports come back through `subscription`. The tracker matches each to its request and records an
   execution, which the listeners hear of once it too is on disk.

The balance check and step 2 have no `await` between them, so two orders cannot spend the same money. A caller does its
waiting beforehand, in `wait_for_room` and `prepare_balance`.

There are two ways to say no. `RequestRejected` is raised when nothing has been recorded, and the caller answers its
client. A request that is declined is recorded as a rejection, and reaches the client as the venue's own would.
"""

import asyncio
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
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
    """One member's order entry, which all of its FIX sessions, REST requests and WebSockets share.

    In its methods, `origin` is the tag of the FIX session that asks, and `client_id` is a ClOrdID or a wsClOrdId.
    """

    def __init__(self, tracker: OrderTracker, store: Store, link: Link, check: BalanceCheck, trouble: Trouble) -> None:
        self.tracker = tracker
        self.records = tracker.records
        self.balance_check = check
        self.share = Share()
        self.subscription = Subscription(
            [topics.reports_of(tracker.member)], self._receive, store, on_gap=tracker.lose_track
        )
        self._store = store
        self._link = link
        self._trouble = trouble
        self._answered = asyncio.Event()

    def listening(self, listener: Listener, origin: str | None = None) -> AbstractContextManager[None]:
        """Tell `listener` of the member's executions, or of one FIX session's, until the block ends."""
        listeners = self.tracker.listeners.setdefault(origin, set())
        return self._link.subscriptions.listening(self.subscription, listeners, listener)

    async def wait_until(self, condition: Callable[[], bool], seconds: float) -> None:
        """Wait until the member's reports make `condition` true. After `seconds`, return all the same."""
        if condition():
            return
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not condition():
                    await self._answered.wait()

    async def wait_for_room(self, user: User) -> None:
        """Wait, for a while, until the member has fewer unanswered requests than its limit."""
        most = user.limits.unanswered_requests
        if most is not None:
            await self.wait_until(lambda: len(self.tracker.unanswered) < most, _ROOM_SECONDS)

    async def prepare_balance(self, account: str) -> None:
        """Bring an account's reserves up to date in slices, so that the balance check has little left to do."""
        await self.share.pace().finish(self.balance_check.preparing(account))

    def require_room(self, user: User) -> None:
        """Refuse a new order or an amendment if the member has too many unanswered requests."""
        count = len(self.tracker.unanswered) + 1
        user.require_within("unanswered_requests", count, "unanswered requests", "nothing was sent, so try again")

    def check(self, command: Command) -> None:
        """Raise `RequestRejected` if the command is malformed or the venue cannot be reached.

        `enter` and `amend` do this themselves. It is public for a caller that must know before it cancels anything.
        """
        try:
            decode(json.encode(command))
        except Malformed as error:
            raise RequestRejected("malformed", str(error)) from None
        if not (self._link.sender.is_up and self._link.subscriptions.is_up and self.subscription.caught_up.is_set()):
            raise RequestRejected("unavailable", "the venue cannot be reached just now; nothing was sent, so try again")

    def resting_refusal(self, user: User, command: New, leaving: int = 0) -> RequestRejected | None:
        """Return the refusal of an order that would pass a limit on resting orders, or None if there is room.

        `leaving` is the number of live orders that are being cancelled to make way for it.
        """
        # A market order rests only in a call, where the matcher's own limit counts it.
        if command.tif in ("ioc", "fok") or command.price is None:
            return None
        live = self.tracker.live
        user_limit = user.limits.resting_orders_per_user
        try:
            count = len(live) - leaving + 1
            user.require_within("resting_orders_per_member", count, "resting orders", "cancel some first")
            # A customer's orders need counting only if all of its member's are more than it may have.
            if user.accounts is not None and user_limit is not None and count > user_limit:
                count = len([order for order in live.values() if order.account in user.accounts]) - leaving + 1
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
        """Record a new order and send it. Decline it if a `refusal` is given or its account cannot pay."""
        self.check(command)
        order = Order(
            # Keys rise with time, so that the store's indexes grow at their ends.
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
            self.tracker.decline(request, order, why, self._link.clock.now())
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
        """Ask for a new quantity or price. None leaves either as it is."""
        # The venue's total still counts the trades that were annulled.
        total = None if quantity is None else quantity + order.annulled
        command = Amend(id=request_id, symbol=order.symbol, order=order.id, quantity=total, price=price)
        self.check(command)
        self._change(order, command, origin, client_id)

    def cancel(self, order: Order, request_id: str, origin: str | None = None, client_id: str | None = None) -> None:
        """Ask for an order to be cancelled. If the venue cannot be reached, the cancel waits until it can."""
        self._change(order, Cancel(id=request_id, symbol=order.symbol, order=order.id), origin, client_id)

    def cancelling(self, orders: list[Order]) -> Iterator[None]:
        """Cancel one order at each step, passing over any that has ended since the list was made."""
        for order in orders:
            current = self.tracker.live.get((order.symbol, order.id))
            if current is not None and current.key == order.key:
                self.cancel(current, self.tracker.new_id())
            yield

    def cancel_all(self) -> None:
        """Ask the venue to cancel every order of the member, whichever way it came."""
        self._send(Request(command=CancelAll(id=self.tracker.new_id()), made=time.time()), None)

    def _change(self, order: Order, command: Amend | Cancel, origin: str | None, client_id: str | None) -> None:
        """Send an amendment or a cancel, or decline it if the order has ended or the account cannot pay."""
        request = Request(command=command, made=time.time(), key=order.key, origin=origin, client_id=client_id)
        why = None
        if not order.is_live:
            # Its id may by now name another order, of another account.
            why = RequestRejected("unknown_order", f"too late: the order is already {order.state}")
        elif isinstance(command, Amend):
            why = self.balance_check.refusal(order, command)
        if why:
            self.tracker.decline(request, order, why, self._link.clock.now())
        else:
            self._send(request, order)

    def _send(self, request: Request, order: Order | None) -> None:
        """Record a request as unanswered, and hand it to the link once that is on disk."""
        self._link.subscriptions.want(self.subscription)
        self.tracker.note(request, order, self._link.clock.now())
        self._store.after_commit(partial(self._link.sender.carry, self.tracker.member, request))

    @exactly()
    def _receive(self, partition: int, records: list[Record]) -> None:
        """Apply a batch of the member's reports, and wake whoever is in `wait_until`."""
        for record in records:
            if isinstance(event := decode_event(record.topic, record.value), Report):
                self.tracker.apply(partition, event)
            elif isinstance(event, CarriedOrder):
                self.tracker.carry_over(partition, event)
            if isinstance(event, Report | Balance):
                self.tracker.ledger.apply(partition, event)
        self._answered.set()
        self._answered.clear()
