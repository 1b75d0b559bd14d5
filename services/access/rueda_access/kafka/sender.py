"""Carrying requests to the members' own topics, each exactly once however often Kafka or the door fails."""

import asyncio
import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Iterable

from msgspec import json

from rueda_access.link import OutboundCommand
from rueda_access.orders import Request
from rueda_bus.committer import send_values
from rueda_bus.connection import Connection
from rueda_market.venue import Venue
from rueda_schemas import Command, topics
from rueda_schemas.orders import Amend, Cancel, New

_DELIVERY_SECONDS = 15


class CommandSender:
    """The writer of the doors' commands.

    After any failure it sends again all that is unanswered, which is safe since the venue refuses a repeated id.
    """

    def __init__(self, connection: Connection, venue: Venue) -> None:
        self.is_up = False
        self.has_started = asyncio.Event()
        self._connection = connection
        self._venue = venue
        self._waiting: list[OutboundCommand] = []
        self._wake = asyncio.Event()

    def carry(self, member: str, request: Request) -> None:
        """Queue a request for its member's topic, and return at once."""
        self._waiting.append((member, request))
        self._wake.set()

    async def run(self, unanswered: Callable[[], Iterable[OutboundCommand]]) -> None:
        """Send what is `unanswered`, and then whatever is queued, until cancelled or Kafka fails."""
        async with self._connection.open(self._connection.producer()) as producer:
            self._waiting = list(unanswered())
            self.is_up = True
            self.has_started.set()
            try:
                while True:
                    self._wake.clear()
                    outbound, self._waiting = self._waiting, []
                    async with asyncio.timeout(_DELIVERY_SECONDS):
                        receipts = []
                        for member, values in self._packed(outbound).items():
                            receipts += await send_values(producer, topics.orders_of(member), 0, values)
                        await asyncio.gather(*receipts)
                    await self._wake.wait()
            finally:
                self.is_up = False

    def _packed(self, outbound: list[OutboundCommand]) -> dict[str, list[bytes]]:
        """Return each member's commands, encoded and in order."""
        by_member = defaultdict(list)
        now = time.time()
        for member, request in outbound:
            age_limit = self._venue.limits_of(member).command_age_seconds
            by_member[member].append(json.encode(to_send(request, age_limit, now)))
        return by_member


def to_send(request: Request, age_limit: int | None, now: float) -> Command:
    """Return the command to send for a request: its own, or a cancel of nothing if it has grown too old.

    An order or an amendment that is too old must not reach the market now, yet it may have reached it before a crash.
    So its id is spent on the cancel. If the order did arrive, its answer comes first. If not, the cancel's rejection
    proves that it never will.
    """
    command = request.command
    if isinstance(command, New | Amend) and age_limit is not None and now - request.made > age_limit:
        return Cancel(id=command.id, symbol=command.symbol, order=secrets.token_hex(16))
    return command
