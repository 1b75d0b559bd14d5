"""The FIXT.1.1 session layer of an acceptor. It has no I/O: its messages, its journal and its clock are given to it.

States. A `Session` is made for one connection, once the client's Logon has been authenticated. `start` answers that
Logon, and from then on the session is running until `ended` holds the reason why it is not. It never runs again: the
next connection gets a new `Session` on the same journal. While it runs it may also be waiting for a gap to be filled
(`_gap_end`), answering a ResendRequest (`_to_resend`) or waiting for the answer to a TestRequest (`_is_testing`). These
three are independent.

Sequence numbers. Each side numbers its messages from 1. The journal holds the next number expected (`next_in`) and the
next to be sent (`next_out`), and they outlast the connection. Both go back to 1 on a Logon with ResetSeqNumFlag, or on
a Logon numbered 1 on a new day. A message that arrives is dealt with according to its number:

    the one expected   It is counted and processed, even if processing it ends in a Reject.
    lower              It is ignored if it has PossDupFlag. Otherwise the client has lost count, and the session ends.
    higher             There is a gap. The message is held, and the client is asked for what is missing.

`_sequence` has the few exceptions.

Gaps in what we receive. One ResendRequest asks for everything from `next_in` on, and it is repeated if two heartbeat
intervals pass with no message processed. As the gap is filled, `catch_up` processes the held messages in order. So the
application sees each message once, and in the order in which it was numbered.

Gaps in what we sent. The journal keeps application messages and Rejects, and they are sent again with PossDupFlag. Each
run of numbers that it does not have, such as heartbeats and market data, is covered by one SequenceReset-GapFill. The
caller drives a resend with `resend_some`, at the speed at which the client reads.

Heartbeats. The caller calls `tick` several times in each interval. We send a Heartbeat after one interval of our own
silence, and a TestRequest after 1.2 intervals of the client's. After 2.4 intervals of the client's, the session ends.

What is stored before what is sent. `send` takes a number, gives the message to the journal, and only queues its bytes.
The caller must make the journal durable before it writes them, as `Conversation` does. Then a client never holds a
number that a crash could make us use again.
"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Protocol

from msgspec import Struct

from rueda_access.fix.codec import VERSION, Fields, Flaw, Invalid, Message, encode, frame, label
from rueda_access.fix.logon import APPLICATION_VERSION, MAX_CLOCK_ERROR, Logon
from rueda_access.fix.tags import Tag

# The values of MsgType that belong to the session layer.
HEARTBEAT, TEST_REQUEST, RESEND_REQUEST, REJECT, SEQUENCE_RESET, LOGOUT, LOGON = "0", "1", "2", "3", "4", "5", "A"
_ADMINISTRATIVE = {HEARTBEAT, TEST_REQUEST, RESEND_REQUEST, REJECT, SEQUENCE_RESET, LOGOUT, LOGON}
# This many messages are held behind a gap. Further ones are dropped, and asked for again.
_MOST_EARLY = 500
_RESENT_AT_ONCE = 200
_MOST_RESENDS = 100
# An answer gives a request's routing fields back under their opposites: OnBehalfOf CompID, SubID and LocationID
# become DeliverTo, Sender SubID and LocationID become Target, and the other way round.
_ROUTING = {115: 128, 116: 129, 144: 145, 50: 57, 142: 143}
_ROUTING |= {back: there for there, back in _ROUTING.items()}
# A client's heartbeat is late once this many intervals have passed.
_GRACE = 1.2


class Sent(Struct, array_like=True):
    """A message as the journal keeps it. `body` is its encoded fields, less the header that `_write` adds."""

    seq: int
    type: str
    at: datetime
    body: bytes


class Journal(Protocol):
    """What outlasts a connection: the next number in each direction, and the messages that can be sent again."""

    next_in: int
    next_out: int

    def keep(self, message: Sent) -> None:
        """Store a message, so that it can be sent again."""

    def kept(self, first: int, last: int, limit: int) -> list[Sent]:
        """Return up to `limit` of the stored messages from `first` to `last` inclusive, in order."""

    def reset(self) -> None:
        """Set both numbers to 1, and forget the stored messages."""


class Session:
    """The session layer of one connection, from an authenticated Logon on.

    When it calls `on_output`, write what `take_output` returns, and close the connection if it has `ended`. `deliver`
    gets each application message once and in order, and may raise `Invalid`. While `is_busy` returns true, held
    messages go on waiting; call `catch_up` once it no longer does.
    """

    def __init__(
        self,
        logon: Logon,
        journal: Journal,
        deliver: Callable[[Message], None],
        clock: Callable[[], datetime],
        on_output: Callable[[], None] = lambda: None,
        is_busy: Callable[[], bool] = lambda: False,
    ) -> None:
        self.logon = logon
        self.ended: str | None = None
        self._now = clock
        self._on_output = on_output
        self._is_busy = is_busy
        self._journal = journal
        self._deliver = deliver
        self._output: list[bytes] = []
        self._interval = timedelta(seconds=logon.heartbeat_seconds)
        self._last_sent = self._last_heard = self._gap_asked = clock()
        self._is_testing = False
        # The messages held behind a gap, by number. None stands for one that was acted on and has only to be counted.
        self._early: dict[int, Message | None] = {}
        # The number of the message that showed the gap, or 0 if there is no gap.
        self._gap_end = 0
        self._to_resend: deque[range] = deque()
        # The encoded routing fields for answers to the message in hand.
        self._route = b""

    @property
    def is_resending(self) -> bool:
        """Say whether `resend_some` has anything left to do."""
        return bool(self._to_resend) and not self.ended

    def take_output(self) -> bytes:
        """Return the bytes that are waiting to be written, and forget them."""
        output = b"".join(self._output)
        self._output.clear()
        return output

    def start(self, is_new_day: bool) -> None:
        """Answer the Logon with our own, or with a Logout if its numbers cannot be right.

        On a new day a client may begin again from 1 without saying so.
        """
        logon, journal = self.logon, self._journal
        if logon.reset or (logon.seq == 1 and is_new_day):
            journal.reset()
        expects = logon.next_expected
        if logon.seq < journal.next_in:
            self.end(f"MsgSeqNum too low, expecting {journal.next_in} but received {logon.seq}; reset with 141=Y")
        elif expects is not None and expects > journal.next_out:
            self.end(f"NextExpectedMsgSeqNum {expects} is too high, since the next is {journal.next_out}")
        else:
            self._accept_logon()

    def _accept_logon(self) -> None:
        """Send our Logon, and begin to fill any gap in either direction."""
        logon, journal = self.logon, self._journal
        has_gap = logon.seq > journal.next_in
        if not has_gap:
            journal.next_in += 1
        if logon.next_expected is not None and logon.next_expected < journal.next_out:
            # The range takes in the number of the Logon that is about to be sent, so a gap fill covers that too.
            self._to_resend.append(range(logon.next_expected, journal.next_out + 1))
        self.send(LOGON, logon.answer(journal.next_in))
        if has_gap:
            # A client that sent NextExpectedMsgSeqNum reads ours as a ResendRequest, and needs no other.
            self._hold(logon.seq, None, ask=logon.next_expected is None)

    def receive(self, message: Message) -> None:
        """Deal with a message from the client, and then with any held messages that can now follow it."""
        if self.ended:
            return
        self._last_heard = self._now()
        self._is_testing = False
        try:
            seq = message.count(Tag.MsgSeqNum)
        except Invalid as error:
            self.end(str(error))
            return
        if message.version != VERSION:
            self.end(f"BeginString must be {VERSION}")
        elif flaw := self._header_flaw(message):
            if seq == self._journal.next_in:
                self._journal.next_in += 1
            self._reject(message, seq, flaw)
            self.end(str(flaw))
        else:
            self._sequence(message, seq)
            self.catch_up()

    def catch_up(self) -> None:
        """Process the held messages whose turn has come. If that closes one gap and shows another, ask again."""
        journal = self._journal
        while journal.next_in in self._early and not self.ended:
            if self._is_busy():
                return
            message = self._early.pop(journal.next_in)
            journal.next_in += 1
            if message is not None:
                self._process(message)
        if self._gap_end and journal.next_in > self._gap_end:
            self._early = {seq: message for seq, message in self._early.items() if seq > journal.next_in}
            self._gap_end = max(self._early, default=0)
            if self._gap_end:
                self._ask_for_gap()

    @contextmanager
    def answering(self, message: Message) -> Iterator[None]:
        """Route whatever is sent in the block as an answer to `message`, and turn `Invalid` into its Reject."""
        route = {_ROUTING[tag]: value for tag, value in message.fields if value and tag in _ROUTING}
        self._route = encode(route.items())
        try:
            yield
        except Invalid as flaw:
            self._reject(message, message.count(Tag.MsgSeqNum), flaw)
        finally:
            self._route = b""

    def send(self, kind: str, fields: Fields, keep: bool = True) -> None:
        """Number a message, keep it in the journal and queue it. Do nothing if the session has ended.

        Without `keep` it is replaced by a gap fill if it is asked for again, as suits market data.
        """
        if self.ended:
            return
        message = Sent(self._journal.next_out, kind, self._now(), self._route + encode(fields))
        self._journal.next_out += 1
        if keep and (kind not in _ADMINISTRATIVE or kind == REJECT):
            self._journal.keep(message)
        self._write(message)

    def tick(self, listening: bool = True) -> None:
        """Do whatever the passing of time calls for: a Heartbeat, a TestRequest, a new ResendRequest or the end.

        `listening` is false while the door is not reading, when silence is not the client's fault.
        """
        now = self._now()
        if not listening:
            self._last_heard = self._gap_asked = now
        if self.ended:
            return
        silence = now - self._last_heard
        if silence > self._interval * _GRACE * 2:
            self.end("no answer to a TestRequest")
        elif silence > self._interval * _GRACE and not self._is_testing:
            self._is_testing = True
            self.send(TEST_REQUEST, [(Tag.TestReqID, now)])
        elif self._gap_end and now - self._gap_asked > self._interval * 2:
            self._ask_for_gap()
        elif now - self._last_sent >= self._interval:
            self.send(HEARTBEAT, [])

    def resend_some(self) -> None:
        """Queue the next piece of a resend. It goes in pieces so that a long one never sits in memory."""
        wanted = self._to_resend.popleft()
        kept = self._journal.kept(wanted.start, wanted.stop - 1, _RESENT_AT_ONCE)
        next_seq = wanted.start
        for message in kept:
            self._fill_gap(next_seq, message.seq)
            self._write(message, again=True)
            next_seq = message.seq + 1
        if len(kept) < _RESENT_AT_ONCE:
            self._fill_gap(next_seq, wanted.stop)
        elif next_seq < wanted.stop:
            self._to_resend.appendleft(range(next_seq, wanted.stop))

    def end(self, why: str) -> None:
        """Send a Logout that says why, and end the session without waiting for the client's."""
        self.send(LOGOUT, [(Tag.Text, why)])
        self.ended = self.ended or why

    def _header_flaw(self, message: Message) -> Invalid | None:
        """Return a flaw that ends the session, if the header has one: a wrong CompID or a wrong time."""
        for tag, right in ((Tag.SenderCompID, self.logon.sender), (Tag.TargetCompID, self.logon.target)):
            if any(given not in (right, "") for given in message.all(tag)):
                return Invalid(Flaw.COMP_ID, tag, f"{label(tag)} must be {right}")
        try:
            sent = message.instant(Tag.SendingTime)
            first_sent = message.instant(Tag.OrigSendingTime) if message.has(Tag.OrigSendingTime) else sent
        except Invalid:
            return None  # A time that cannot be read gets an ordinary Reject, when the message is processed.
        if abs(sent - self._now()) > MAX_CLOCK_ERROR:
            return Invalid(Flaw.SENDING_TIME, Tag.SendingTime, "SendingTime is over 120 s from the time in UTC")
        # Some engines write one of them without its milliseconds.
        if first_sent.replace(microsecond=0) > sent:
            return Invalid(Flaw.SENDING_TIME, Tag.OrigSendingTime, "OrigSendingTime is after SendingTime")
        return None

    def _sequence(self, message: Message, seq: int) -> None:
        """Process, hold or ignore a message, according to its number.

        Flags are compared with `all`, which cannot raise: a malformed one is rejected when the message is processed.
        """
        expected = self._journal.next_in
        kind = message.type
        if kind == SEQUENCE_RESET and message.all(Tag.GapFillFlag) != ["Y"]:
            self._process(message)  # A reset's own number means nothing.
        elif kind == LOGON and seq == 1 and message.all(Tag.ResetSeqNumFlag) == ["Y"]:
            # The client starts both sequences again without disconnecting.
            self._early.clear()
            self._to_resend.clear()
            self._gap_end = 0
            self.logon = self.logon._replace(seq=1, reset=True, next_expected=None)
            self.start(is_new_day=False)
        elif seq == expected:
            self._journal.next_in += 1
            self._process(message)
        elif seq < expected and message.all(Tag.PossDupFlag) == ["Y"]:
            # A repeat is ignored, unless it lacks OrigSendingTime, for which `_process` rejects it.
            if kind != SEQUENCE_RESET and not message.has(Tag.OrigSendingTime):
                self._process(message)
        elif seq < expected and kind == RESEND_REQUEST:
            self._process(message)  # Its sender has lost count already, and an answer can only help.
        elif seq < expected:
            self.end(f"MsgSeqNum too low, expecting {expected} but received {seq}")
        elif kind in (RESEND_REQUEST, LOGOUT):
            # Each side may be waiting for the other to fill a gap, so these two cannot wait.
            self._process(message)
            self._hold(seq, None)
        else:
            self._hold(seq, message)

    def _hold(self, seq: int, message: Message | None, ask: bool = True) -> None:
        """Keep a message that came early until its turn, and ask for the gap before it unless one is open."""
        if len(self._early) < _MOST_EARLY:
            self._early.setdefault(seq, message)
        if not self._gap_end:
            self._gap_end = seq
            self._gap_asked = self._now()
            if ask:
                self._ask_for_gap()

    def _ask_for_gap(self) -> None:
        """Ask for everything from the next number expected. An EndSeqNo of 0 means "to the end"."""
        self._gap_asked = self._now()
        self.send(RESEND_REQUEST, [(Tag.BeginSeqNo, self._journal.next_in), (Tag.EndSeqNo, 0)])

    def _process(self, message: Message) -> None:
        """Check a message's header, and then act on it or deliver it. A flaw in it gets a Reject."""
        # While messages are being processed, the gap is being filled and need not be asked for again.
        self._gap_asked = self._now()
        with self.answering(message):
            if message.flaw:
                raise message.flaw
            # Reading a field checks that it is there, once, and well formed.
            message.text(Tag.SenderCompID)
            message.text(Tag.TargetCompID)
            message.instant(Tag.SendingTime)
            if message.flag(Tag.PossDupFlag) and message.type != SEQUENCE_RESET:
                message.instant(Tag.OrigSendingTime)
            if message.type in _ADMINISTRATIVE:
                self._administer(message)
            elif message.get(Tag.ApplVerID) not in (None, APPLICATION_VERSION):
                raise Invalid(Flaw.APPLICATION_VERSION, Tag.ApplVerID, "ApplVerID must be 9, for FIX 5.0 SP2")
            else:
                self._deliver(message)

    def _administer(self, message: Message) -> None:
        """Act on a message of the session layer. A Heartbeat or a Reject needs nothing done."""
        journal = self._journal
        if message.type == TEST_REQUEST:
            self.send(HEARTBEAT, [(Tag.TestReqID, message.text(Tag.TestReqID))])
        elif message.type == RESEND_REQUEST:
            first, last = message.count(Tag.BeginSeqNo), message.count(Tag.EndSeqNo)
            last_sent = journal.next_out - 1
            if not 1 <= first <= last_sent or 0 < last < first:
                raise Invalid(Flaw.OUT_OF_RANGE, Tag.BeginSeqNo, f"1 to {last_sent} have been sent")
            if len(self._to_resend) >= _MOST_RESENDS:
                raise Invalid(Flaw.OUT_OF_RANGE, None, f"{_MOST_RESENDS} ResendRequests are still being answered")
            # An EndSeqNo of 0 asks for everything.
            self._to_resend.append(range(first, min(last or last_sent, last_sent) + 1))
        elif message.type == SEQUENCE_RESET:
            following = message.count(Tag.NewSeqNo)
            if following < journal.next_in:
                raise Invalid(Flaw.OUT_OF_RANGE, Tag.NewSeqNo, f"NewSeqNo cannot go back from {journal.next_in}")
            journal.next_in = following
        elif message.type == LOGOUT:
            self.end("logged out")
        elif message.type == LOGON:
            self.end("a second Logon on one connection")

    def _reject(self, message: Message, seq: int, flaw: Invalid) -> None:
        """Send a session-level Reject. The message's type is quoted back only if it looks like one."""
        kind = message.type if len(message.type) <= 2 and message.type.isalnum() else None
        about: Fields = [(Tag.RefSeqNum, seq), (Tag.RefTagID, flaw.tag), (Tag.RefMsgType, kind)]
        self.send(REJECT, [*about, (Tag.SessionRejectReason, flaw.flaw), (Tag.Text, str(flaw))])

    def _fill_gap(self, first: int, following: int) -> None:
        """Queue a SequenceReset-GapFill for the numbers from `first` up to `following`, if there are any."""
        if first < following:
            body = encode([(Tag.GapFillFlag, True), (Tag.NewSeqNo, following)])
            self._write(Sent(first, SEQUENCE_RESET, self._now(), body), again=True)

    def _write(self, message: Sent, again: bool = False) -> None:
        """Put the header on a message and queue its bytes. With `again` it is marked as a possible duplicate."""
        # SendingTime must not be before OrigSendingTime, even if the clock has been set back.
        self._last_sent = max(message.at, self._now()) if again else message.at
        header = self.logon.header(message.type, message.seq, self._last_sent)
        if again:
            header += [(Tag.PossDupFlag, True), (Tag.OrigSendingTime, message.at)]
        self._output.append(frame(encode(header) + message.body))
        self._on_output()
