"""A FIX session on its socket: reading, writing once the store has committed, and the passing of time.

`Session` and `Application` never touch the socket. `Conversation` drives them with three tasks:

- `_read` takes messages from the socket one at a time, and finishes each before it takes the next.
- `_tell` sends what does not answer a message at once: resends, and the reports that wait in the store. It makes a
  batch only once the socket has room for it, so a slow client's reports cost no memory.
- `_keep_time` sends heartbeats, and ends the session if its user's password changes.

The conversation is over when the session ends or the socket closes.

All output leaves through `_flush`, which saves the journal and has the store write the bytes once it has committed. The
store makes one transaction of all that is written in a turn of the loop. So an incoming message's number, the order
that it made and the messages that it caused reach the disk together, and before the client can see any of them.

Every session shares one event loop. So `_read` and `_tell` each have a `Pace`, and give way once they have held the
loop for a slice of time.
"""

import asyncio
import logging
from datetime import UTC, datetime
from functools import partial

from rueda_access.context import AccessContext
from rueda_access.fix.application import Application, Peer
from rueda_access.fix.codec import Garbled, Message, Oversized, Parser
from rueda_access.fix.logon import Logon
from rueda_access.fix.session import Session

log = logging.getLogger(__name__)

# A client that is this far behind is dropped. Only market data can pile up so, since reports wait in the store.
MAX_BACKLOG_BYTES = 4 * 2**20
READ_BYTES = 16_384
_MOST_GARBLED = 20


def utc_now() -> datetime:
    return datetime.now(UTC)


class Conversation:
    """One connection of a session, from its accepted Logon to its end."""

    def __init__(self, context: AccessContext, peer: Peer, logon: Logon, writer: asyncio.StreamWriter) -> None:
        self._context = context
        self.peer = peer
        self._pace = peer.share.pace()
        self._journal = peer.journal
        self._writer = writer
        self._wake = asyncio.Event()
        # This is false while the door itself keeps the client waiting, when its silence must not count against it.
        self._is_listening = True
        self._is_flush_due = False
        self._over = asyncio.Event()
        self.session = Session(
            logon, peer.journal, self._deliver, clock=utc_now, on_output=self._flush_soon, is_busy=self._is_busy
        )

    async def run(self, reader: asyncio.StreamReader, parser: Parser) -> None:
        """Answer the Logon, and serve the session until it ends. `parser` may hold bytes that followed the Logon."""
        session, saved = self.session, self._journal.saved
        # A client's engine starts its day by the real calendar, which a test clock's need not follow.
        real_day, venue_day = self._context.venue.local(utc_now()).date(), self._context.catalogue.today
        session.start(is_new_day=saved.active != real_day or saved.active_at_venue not in (None, venue_day))
        if not session.ended:
            saved.active, saved.active_at_venue = real_day, venue_day
        self._application = Application(self._context, self.peer, session, wake=self._wake.set)
        jobs = (self._read(reader, parser), self._tell(), self._keep_time(), self._over.wait())
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            for task in tasks:
                task.cancel()
            self._application.close()
            session.ended = session.ended or "the connection was lost"
            self._flush()
            # A mass cancel does not end with the connection that asked for it.
            while self._application.is_cancelling:
                await self._pace.pause()
                self._application.work(self._pace)

    def _deliver(self, message: Message) -> None:
        self._application.deliver(message)

    def _is_busy(self) -> bool:
        """Say whether the next message must wait, for a long request to finish or for others to have a turn."""
        return self._application.has_work or self._pace.is_due

    async def _read(self, reader: asyncio.StreamReader, parser: Parser) -> None:
        """Read and handle the client's messages until the session ends or the socket closes."""
        session = self.session
        garbled_in_a_row = 0
        while not session.ended:
            try:
                message = parser.take()
            except Garbled as why:
                # The standard says to ignore it. The gap that it leaves is then asked for.
                garbled_in_a_row += 1
                if garbled_in_a_row > _MOST_GARBLED:
                    session.end(f"too many garbled messages; in the last, {why}")
                continue
            except Oversized as why:
                session.end(str(why))
                return
            if message is None:
                # A client that asks and does not read the answers is not read either.
                await self._writer.drain()
                await asyncio.sleep(0)
                if not (data := await reader.read(READ_BYTES)):
                    return
                parser.feed(data)
                continue
            garbled_in_a_row = 0
            self._is_listening = False
            await self._pace.give_way()
            await self._application.prepare(message)
            self._is_listening = True
            session.receive(message)
            # Its number goes into the transaction that holds whatever it caused.
            self._journal.save()
            if session.is_resending:
                self._wake.set()
            while self._is_busy() and not session.ended:
                await self._work()

    async def _work(self) -> None:
        """Do one slice of a long request, or of the messages that were held behind a gap."""
        # A long answer goes no faster than its client reads. A mass cancel does not wait for that.
        if self._application.has_work and not self._application.is_cancelling:
            await self._writer.drain()
        self._is_listening = False
        await (self._pace.pause() if self._application.has_work else self._pace.give_way())
        self._is_listening = True
        self._application.work(self._pace)
        self.session.catch_up()
        self._journal.save()
        if self.session.is_resending:
            self._wake.set()

    async def _tell(self) -> None:
        """Send resends, and then the reports that wait in the store, a batch at a time."""
        pace = self.peer.share.pace()
        while not self.session.ended:
            await pace.give_way()
            self._wake.clear()
            if self.session.is_resending:
                self.session.resend_some()
                may_be_more = True
            else:
                may_be_more = self._application.go_on()
            self._flush()
            if may_be_more:
                await self._written()
                await self._writer.drain()
            else:
                await self._wake.wait()

    async def _written(self) -> None:
        """Wait until the store has committed, and so has handed what was flushed to the socket."""
        written = asyncio.Event()
        self._context.store.after_commit(written.set)
        await written.wait()
        await asyncio.sleep(0)

    async def _keep_time(self) -> None:
        """Tick the session's clock, and end the session if its user's password changes."""
        signed_in_with = self._context.logins.version_of(self._journal.user)
        while not self.session.ended:
            await asyncio.sleep(min(1, self.session.logon.heartbeat_seconds / 10))
            self.session.tick(self._is_listening)
            if self._context.logins.version_of(self._journal.user) != signed_in_with:
                self.session.end("the password was changed; log on with the new one")

    def _flush_soon(self) -> None:
        """Flush on the loop's next turn, so that all the messages of this turn go in one write."""
        if not self._is_flush_due:
            self._is_flush_due = True
            asyncio.get_running_loop().call_soon(self._flush)

    def _flush(self) -> None:
        """Save the journal, and have the session's output written once the store has committed."""
        self._is_flush_due = False
        output = self.session.take_output()
        self._journal.save()
        if output:
            self._context.store.after_commit(partial(self._context.trouble.send, partial(self._write, output)))
        if self.session.ended:
            self._over.set()

    def _write(self, output: bytes) -> None:
        transport = self._writer.transport
        if transport.get_write_buffer_size() > MAX_BACKLOG_BYTES:
            log.warning("dropped a FIX session that reads too slowly", extra={"session": self._journal.name})
            transport.abort()
        elif not transport.is_closing():
            transport.write(output)
