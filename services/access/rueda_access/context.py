"""What both doors share: the users, each member's order entry, the market, and the link to the venue."""

import asyncio
from datetime import date
from pathlib import Path
from random import Random, SystemRandom

from rueda_access.balance_check import BalanceCheck
from rueda_access.drop_copy import ClearingLog
from rueda_access.errors import RequestRejected
from rueda_access.executions import KEPT, forget_before
from rueda_access.link import Link, OutboundCommand
from rueda_access.market import Catalogue, Quotes
from rueda_access.order_entry import OrderEntry
from rueda_access.order_tracker import OrderTracker
from rueda_access.store import Store
from rueda_access.trouble import Trouble
from rueda_access.users import User, door_settings, traders
from rueda_market.venue import Venue
from rueda_schemas import topics
from rueda_server.logins import Logins
from rueda_server.signed_out import SignedOut

_FORGOTTEN_AT_ONCE = 2000


class AccessContext:
    """What both doors share. `random` makes the ids of orders, and is given where they must repeat."""

    def __init__(self, link: Link, venue: Venue, logins: Logins, folder: Path, random: Random | None = None) -> None:
        self.link = link
        self.venue = venue
        self.settings = door_settings(venue)
        self.logins = logins
        self._random = random or SystemRandom()
        self._admitted = logins.admitted
        self._users = traders(venue, self._admitted)
        self.signed_out = SignedOut(folder / "signed-out.json")
        self.store = Store(folder, link.log_id, link.clock.now())
        self.subscriptions = link.subscriptions
        self.clock = link.clock
        self.catalogue = Catalogue(link.day, venue.rulebook.conventions)
        self.catalogue.subscription.offsets[topics.REFERENCE_DATA, 0] = link.day_offset
        self.quotes = Quotes(link, self.catalogue)
        self.clearing = ClearingLog(self.store)
        self.trouble = Trouble()
        self._order_entries: dict[str, OrderEntry] = {}
        for (member,) in self.store.read("SELECT DISTINCT member FROM requests"):
            self.order_entry(member)

    def user(self, name: str) -> User | None:
        """Return who may trade under a name. An officer or a former member has a password, but gets None."""
        if name not in self._users and self.logins.admitted != self._admitted:
            self._admitted = self.logins.admitted
            self._users = traders(self.venue, self._admitted)
        return self._users.get(name)

    def user_of(self, token: str) -> User | None:
        return None if token in self.signed_out else self.user(self.logins.user_of(token) or "")

    def order_entry(self, member: str) -> OrderEntry:
        if member not in self._order_entries:
            tracker = OrderTracker(self.store, member, self._random)
            check = BalanceCheck(tracker, self.catalogue, self.quotes)
            self._order_entries[member] = OrderEntry(tracker, self.store, self.link, check, self.trouble)
        return self._order_entries[member]

    async def ready_order_entry(self, member: str) -> OrderEntry:
        """Return a member's order entry once it has read its reports, and the quotes that its balances need."""
        order_entry = self.order_entry(member)
        self.subscriptions.want(order_entry.subscription)
        await self.subscriptions.ready(self.clock.subscription)
        await self.subscriptions.ready(order_entry.subscription)
        if order_entry.tracker.ledger:
            await self.quotes.ready()
        return order_entry

    async def connected(self) -> None:
        await self.catalogue.subscription.caught_up.wait()
        await self.link.connected()

    async def run(self) -> None:
        """Run until cancelled, or raise what cannot be mended by trying again."""
        work = (self.link.run(self._unanswered), self._forget(), self._tend())
        tasks = [asyncio.create_task(job) for job in work]
        try:
            with self.subscriptions.holding(self.catalogue.subscription):
                done, _ = await asyncio.wait([*tasks, self.store.failure], return_when=asyncio.FIRST_COMPLETED)
                done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    def _unanswered(self) -> list[OutboundCommand]:
        """Return the requests that must be sent again, all of which are on disk by then."""
        self.store.commit()
        return [
            (member, request)
            for member, order_entry in self._order_entries.items()
            for request in order_entry.tracker.unanswered.values()
        ]

    async def _tend(self) -> None:
        """Keep reading for members that are owed an answer, and keep the clock for those that are connected."""
        while True:
            for order_entry in self._order_entries.values():
                if order_entry.tracker.unanswered:
                    self.subscriptions.want(order_entry.subscription)
                if order_entry.subscription.holders:
                    self.subscriptions.want(self.clock.subscription)
            await asyncio.sleep(1)

    async def _forget(self) -> None:
        """Delete old records once a day. First catch up for all who have used the doors, before a prune can come."""
        while True:
            today = self.catalogue.today
            try:
                first, is_pruned = await self.link.first_day()
            except RequestRejected:
                await asyncio.sleep(1)
                continue
            for (topic,) in self.store.read("SELECT DISTINCT topic FROM offsets"):
                member = topic.removeprefix(topics.reports_of(""))
                reader = self.clearing if member == topic else self.order_entry(member)
                self.subscriptions.want(reader.subscription)
            pruned = first if is_pruned else date.min
            while forget_before(self.store, max(today - KEPT, pruned), _FORGOTTEN_AT_ONCE, pruned):  # noqa: ASYNC110
                await asyncio.sleep(0.2)
            while self.catalogue.today == today:  # noqa: ASYNC110
                await asyncio.sleep(1)
