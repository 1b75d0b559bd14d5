"""Accepting FIX connections: the Logon, one connection for each session, and cancel on disconnect."""

import asyncio
import logging
import socket
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from functools import partial

from rueda_access.context import AccessContext
from rueda_access.errors import RequestRejected
from rueda_access.fix.application import Peer
from rueda_access.fix.codec import Garbled, Invalid, Message, Oversized, Parser, Refused
from rueda_access.fix.connection import READ_BYTES, Conversation, utc_now
from rueda_access.fix.logon import read_logon, refusal
from rueda_access.fix.message_store import StoredJournal, left_armed, sessions_of
from rueda_access.fix.session import LOGON
from rueda_access.fix.tags import Tag
from rueda_access.share import Share
from rueda_access.users import CLEARING, User
from rueda_server.gate import Crowded, Gate
from rueda_server.logins import LoginRefused, TooManyFailures

log = logging.getLogger(__name__)

LOGON_SECONDS = 10
_REMEMBERED_REFUSALS = 5000
_CLOSING_SECONDS = 2
# The values of SessionStatus.
_WRONG_PASSWORD, _LOCKED, _NOT_NOW = 5, 6, 7


class _Door:
    """The FIX port, with the sessions that are connected to it."""

    def __init__(self, context: AccessContext) -> None:
        self._context = context
        self.gate = Gate(context.settings.max_connections, "[doors] max_connections")
        self._clearing = User(CLEARING, CLEARING, limits=context.venue.limits)
        self._clearing_share = Share()
        # The loop holds its tasks only weakly, so each connection's is kept here.
        self._connections: set[asyncio.Task[object] | None] = set()
        self._conversations: dict[str, Conversation] = {}
        # How many Logouts each session had before its first good Logon.
        self._refusals: dict[str, int] = {}
        # These sessions were connected when the doors last stopped, and are still owed their cancel on disconnect.
        for name, sender in left_armed(context.store):
            for _ in self._disconnecting(name, self._journal(name, sender)):
                pass

    def new_connection(self) -> asyncio.Protocol:
        return asyncio.StreamReaderProtocol(asyncio.StreamReader(), self.accept)

    async def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Serve one connection, and close it once all that was sent on it is on disk and written."""
        self._connections.add(asyncio.current_task())
        try:
            with suppress(Garbled, Oversized, TimeoutError, ConnectionError, ssl.SSLError):
                await self._serve(reader, writer)
        except Exception:
            log.exception("a FIX connection failed")
        finally:
            self._connections.discard(asyncio.current_task())
            self._context.store.after_commit(partial(self._context.trouble.send, writer.close))
            # Closing waits for the client to read what is left, which it may never do.
            patience = _CLOSING_SECONDS + self._context.trouble.delay_seconds
            asyncio.get_running_loop().call_later(patience, writer.transport.abort)

    async def close(self) -> None:
        """Log every session out, and wait until each has ended."""
        while self._conversations:
            for conversation in self._conversations.values():
                conversation.session.end("the venue's door is stopping; log on again")
            await asyncio.sleep(0.02)
        self._context.store.commit()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Wait for a connection's Logon, and run its session. Any other first message closes it with no answer."""
        parser = Parser()
        async with asyncio.timeout(LOGON_SECONDS):
            while (message := parser.take()) is None:
                if not (data := await reader.read(READ_BYTES)):
                    return
                parser.feed(data)
        if message.type != LOGON:
            return
        # The peer's name is missing if it has gone already.
        address = (writer.get_extra_info("peername") or [""])[0]
        try:
            conversation = await self._log_on(message, address, writer)
        except (Refused, Invalid) as why:
            log.info("refused a FIX logon", extra={"address": address, "why": str(why)})
            if self._may_answer(message):
                writer.write(refusal(message, str(why), utc_now(), why.code if isinstance(why, Refused) else None))
            return
        user, share, journal = conversation.peer
        log.info("a FIX session logged on", extra={"session": journal.name, "address": address})
        try:
            with self._context.trouble.line(writer.transport):
                try:
                    await conversation.run(reader, parser)
                finally:
                    # The session counts as connected until this is done, so its next connection's orders are spared.
                    await share.pace().finish(self._disconnecting(user.name, journal))
        finally:
            del self._conversations[journal.name]
            log.info("a FIX session ended", extra={"session": journal.name, "why": conversation.session.ended})

    def _may_answer(self, logon: Message) -> bool:
        """Say whether a refused Logon may be answered with a Logout, and count that Logout if it must be.

        An engine counts any Logout as the next message of its session, and so would never ask for the real one that has
        that number. So a session that has a history gets no answer, unless its Logon resets the numbers, and one that
        is connected gets none at all. A session with no history is answered, and its first good Logon skips those
        numbers.
        """
        user, sender = (logon.first(tag, "")[:130] for tag in (Tag.Username, Tag.SenderCompID))
        journal = self._journal(user, sender)
        if journal.name in self._conversations:
            return False
        if journal.is_new:
            # Popping it first moves it to the end, so the one that is forgotten is the one refused longest ago.
            self._refusals[journal.name] = self._refusals.pop(journal.name, 0) + 1
            if len(self._refusals) > _REMEMBERED_REFUSALS:
                del self._refusals[next(iter(self._refusals))]
        return journal.is_new or logon.all(Tag.ResetSeqNumFlag) == ["Y"]

    async def _log_on(self, message: Message, address: str, writer: asyncio.StreamWriter) -> Conversation:
        """Check a Logon, its password and its user's limits, and return its conversation, counted as connected."""
        context = self._context
        logon = read_logon(message, utc_now())
        name = message.text(Tag.Username)
        cancels = message.flag(Tag.CancelOnDisconnect, default=context.settings.cancel_on_disconnect)
        try:
            await context.logins.check(name, message.text(Tag.Password), address)
        except LoginRefused as why:
            raise Refused(_LOCKED if isinstance(why, TooManyFailures) else _WRONG_PASSWORD, str(why)) from None
        user = self._clearing if name == CLEARING else context.user(name)
        journal = self._journal(name, logon.sender)
        if user is None:
            raise Refused(_WRONG_PASSWORD, f"{name} is not a member, a member's user or clearing")
        if journal.name in self._conversations:
            raise Refused(_NOT_NOW, "this session is connected already; a second needs another SenderCompID")
        try:
            if journal.is_new:
                used = sessions_of(context.store, name)
                user.require_within("fix_sessions_per_user", used + 1, "SenderCompIDs", "use one of them")
            self.gate.admit(writer.transport, *user.connection_quotas)
        except (RequestRejected, Crowded) as why:
            raise Refused(_NOT_NOW, str(why)) from None
        # The engine has counted a Logout for each refused Logon, but no more of them than it has sent messages.
        journal.next_out += min(self._refusals.pop(journal.name, 0), logon.seq - 1)
        journal.saved.cancel_on_disconnect = cancels
        share = self._clearing_share if name == CLEARING else context.order_entry(user.member).share
        self._conversations[journal.name] = Conversation(context, Peer(user, share, journal), logon, writer)
        return self._conversations[journal.name]

    def _journal(self, name: str, sender: str) -> StoredJournal:
        return StoredJournal(self._context.store, name, sender, lambda: self._context.catalogue.today)

    def _disconnecting(self, name: str, journal: StoredJournal) -> Iterator[None]:
        """Cancel a session's orders, one at each step, if it asked for cancel on disconnect.

        The session stays armed until the last step, so a crash loses no cancel.
        """
        if journal.saved.cancel_on_disconnect and (user := self._context.user(name)):
            order_entry = self._context.order_entry(user.member)
            entered_here = [order for order in order_entry.tracker.live.values() if order.origin == journal.tag]
            yield from order_entry.cancelling([order for order in entered_here if user.reaches(order.account)])
        journal.saved.cancel_on_disconnect = False
        journal.save()


@asynccontextmanager
async def fix_door(context: AccessContext, listener: socket.socket, tls: ssl.SSLContext | None) -> AsyncIterator[None]:
    """Serve FIX on a listening socket until the block ends, and then log every session out."""
    door = _Door(context)
    try:
        async with door.gate.serving(listener, door.new_connection, tls):
            yield
    finally:
        await door.close()
