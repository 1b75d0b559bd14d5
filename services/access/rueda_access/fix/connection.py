"""A session on its socket: reading, writing once the store has committed, and the passing of time."""

import asyncio
import logging
from datetime import UTC, datetime
from functools import partial

from rueda_access.context import AccessContext
from rueda_access.fix.application import Application
from rueda_access.fix.codec import Garbled, Message, Oversized, Parser
from rueda_access.fix.logon import Logon
from rueda_access.fix.message_store import StoredJournal
from rueda_access.fix.session import Session
from rueda_access.share import Share
from rueda_access.users import User

log = logging.getLogger(__name__)

# Only market data can pile up like this: reports wait in the store until the client has room for them.
MAX_BACKLOG_BYTES = 4 * 2**20
READ_BYTES = 16_384
_MOST_GARBLED = 20


def utc_now() -> datetime:
    return datetime.now(UTC)


class Conversation:
    def __init__(
        self,
        context: AccessContext,
        user: User,
        share: Share,
        logon: Logon,
        journal: StoredJournal,
        writer: asyncio.StreamWriter,
    ) -> None:
        self._context = context
        self._user = user
        self._share = share
        self._pace = share.pace()
        self._journal = journal
        self._writer = writer
        self._wake = asyncio.Event()
        self._is_listening = True
        self._is_flush_due = False
        self._over = asyncio.Event()
        self.session = Session(logon, journal, self._deliver, utc_now, self._flush_soon, self._is_busy)

    async def run(self, reader: asyncio.StreamReader, parser: Parser) -> None:
        session, saved = self.session, self._journal.saved
        today = (self._context.venue.local(utc_now()).date(), self._context.catalogue.today)
        session.start(is_new_day=(saved.active, saved.active_at_venue or today[1]) != today)
        if not session.ended:
            saved.active, saved.active_at_venue = today
        self._application = Application(self._context, self._user, self._share, session, self._journal, self._wake.set)
        work = (self._read(reader, parser), self._tell(), self._keep_time(), self._over.wait())
        tasks = [asyncio.create_task(each) for each in work]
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
        return self._application.has_work or self._pace.is_due

    async def _read(self, reader: asyncio.StreamReader, parser: Parser) -> None:
        session, garbled = self.session, 0
        while not session.ended:
            try:
                message = parser.take()
            except Garbled as why:
                # The standard says to ignore it. The gap that it leaves is then asked for.
                if (garbled := garbled + 1) > _MOST_GARBLED:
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
            garbled, self._is_listening = 0, False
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
        """One slice of a long request, or of the messages that came early."""
        # An answer waits for its reader, and a cancel for nobody.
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
        session, pace = self.session, self._share.pace()
        while not session.ended:
            await pace.give_way()
            self._wake.clear()
            if more := session.is_resending:
                session.resend_some()
            else:
                more = self._application.go_on()
            self._flush()
            if more:
                await self._written()
                await self._writer.drain()
            else:
                await self._wake.wait()

    async def _written(self) -> None:
        written = asyncio.Event()
        self._context.store.after_commit(written.set)
        await written.wait()
        await asyncio.sleep(0)

    async def _keep_time(self) -> None:
        password = partial(self._context.logins.version_of, self._journal.user)
        signed_in_with = password()
        while not self.session.ended:
            await asyncio.sleep(min(1, self.session.logon.heartbeat_seconds / 10))
            self.session.tick(self._is_listening)
            if password() != signed_in_with:
                self.session.end("the password was changed; log on with the new one")

    def _flush_soon(self) -> None:
        if not self._is_flush_due:
            self._is_flush_due = True
            asyncio.get_running_loop().call_soon(self._flush_if_due)

    def _flush_if_due(self) -> None:
        if self._is_flush_due:
            self._flush()

    def _flush(self) -> None:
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
