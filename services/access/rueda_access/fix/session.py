"""The FIXT.1.1 session layer of an acceptor. It has no I/O: its messages, its journal and its clock are given to it."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Protocol

from msgspec import Struct

from rueda_access.fix.codec import VERSION, Fields, Flaw, Invalid, Message, encode, frame, label
from rueda_access.fix.logon import APPLICATION_VERSION, MAX_CLOCK_ERROR, Logon
from rueda_access.fix.tags import Tag

ADMINISTRATIVE = frozenset("012345A")
# Messages that came after a gap and wait for it to be filled. Further ones are dropped, and asked for again.
_MOST_EARLY = 500
_RESENT_AT_ONCE = 200
_MOST_RESENDS = 100
# Each routing tag of a request, and the one under which its answer gives the value back.
_ROUTING = {115: 128, 116: 129, 144: 145, 50: 57, 142: 143}
_ROUTING |= {back: there for there, back in _ROUTING.items()}
# A peer's heartbeat may take this much of the interval to arrive.
_GRACE = 1.2


class Sent(Struct, array_like=True):
    seq: int
    type: str
    at: datetime
    body: bytes


class Journal(Protocol):
    """What outlasts a connection."""

    next_in: int
    next_out: int

    def keep(self, message: Sent) -> None: ...

    def kept(self, first: int, last: int, limit: int) -> list[Sent]: ...

    def reset(self) -> None: ...


class Session:
    """One connection, from an authenticated Logon on.

    When it calls `on_output`, write what `take_output` gives, and close if it has `ended`.
    `deliver` gets each application message once and in order, and may raise `Invalid`.
    While `is_busy` is true, messages that came early go on waiting. Call `catch_up` once it is false again.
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
        # None stands for a message that has been acted on and only has to be counted.
        self._early: dict[int, Message | None] = {}
        self._gap_ends = 0
        self._to_resend: deque[range] = deque()
        # That of the message in hand.
        self._route = b""

    @property
    def is_resending(self) -> bool:
        return bool(self._to_resend) and not self.ended

    def take_output(self) -> bytes:
        output, self._output = self._output, []
        return b"".join(output)

    def start(self, is_new_day: bool) -> None:
        """Answers the Logon. On a new day a client may begin again from 1 without saying so."""
        logon, journal = self.logon, self._journal
        if logon.reset or (logon.seq == 1 and is_new_day):
            journal.reset()
        expects = logon.next_expected
        if logon.seq < journal.next_in:
            self.end(f"MsgSeqNum too low, expecting {journal.next_in} but received {logon.seq}; reset with 141=Y")
        elif expects is not None and expects > journal.next_out:
            self.end(f"NextExpectedMsgSeqNum {expects} is too high, since the next is {journal.next_out}")
        else:
            journal.next_in += logon.seq == journal.next_in
            answer: Fields = [(Tag.EncryptMethod, 0), (Tag.HeartBtInt, logon.heartbeat_seconds)]
            answer += [
                (Tag.ResetSeqNumFlag, logon.reset or None),
                (Tag.NextExpectedMsgSeqNum, expects and journal.next_in),
            ]
            self.send("A", [*answer, (Tag.DefaultApplVerID, APPLICATION_VERSION)])
            if expects is not None and expects < journal.next_out - 1:
                self._to_resend.append(range(expects, journal.next_out))
            if logon.seq >= journal.next_in:
                # A client that sent 789 reads ours as a request.
                self._hold(logon.seq, None, ask=expects is None)

    def receive(self, message: Message) -> None:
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
            self._journal.next_in += seq == self._journal.next_in
            self._reject(message, seq, flaw)
            self.end(str(flaw))
        else:
            self._sequence(message, seq)
            self.catch_up()

    def catch_up(self) -> None:
        """Deals with the messages that came early, as far as the gap before them has been filled."""
        journal = self._journal
        while journal.next_in in self._early and not self.ended:
            if self._is_busy():
                return
            message = self._early.pop(journal.next_in)
            journal.next_in += 1
            if message is not None:
                self._process(message)
        if self._gap_ends and journal.next_in > self._gap_ends:
            self._early = {seq: message for seq, message in self._early.items() if seq > journal.next_in}
            self._gap_ends = max(self._early, default=0)
            if self._gap_ends:
                self._ask_for_gap()

    @contextmanager
    def answering(self, message: Message) -> Iterator[None]:
        """What is sent meanwhile is an answer to the message, and `Invalid` rejects it."""
        self._route = encode(
            {_ROUTING[tag]: value for tag, value in message.fields if value and tag in _ROUTING}.items()
        )
        try:
            yield
        except Invalid as flaw:
            self._reject(message, message.count(Tag.MsgSeqNum), flaw)
        finally:
            self._route = b""

    def send(self, kind: str, fields: Fields, keep: bool = True) -> None:
        """Without `keep` a message is replaced by a gap fill if it is asked for again, as suits market data."""
        if self.ended:
            return
        message = Sent(self._journal.next_out, kind, self._now(), self._route + encode(fields))
        self._journal.next_out += 1
        if keep and (kind not in ADMINISTRATIVE or kind == "3"):
            self._journal.keep(message)
        self._write(message)

    def tick(self, listening: bool = True) -> None:
        """`listening` is false while the door is not reading, when silence is not the client's fault."""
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
            self.send("1", [(Tag.TestReqID, now)])
        elif self._gap_ends and now - self._gap_asked > self._interval * 2:
            self._ask_for_gap()
        elif now - self._last_sent >= self._interval:
            self.send("0", [])

    def resend_some(self) -> None:
        """Goes on with a resend, a piece at a time so that a long one never sits in memory."""
        wanted = self._to_resend.popleft()
        kept = self._journal.kept(wanted.start, wanted.stop - 1, _RESENT_AT_ONCE)
        place = wanted.start
        for message in kept:
            self._fill_gap(place, message.seq)
            self._write(message, again=True)
            place = message.seq + 1
        if len(kept) < _RESENT_AT_ONCE:
            self._fill_gap(place, wanted.stop)
            place = wanted.stop
        if place < wanted.stop:
            self._to_resend.appendleft(range(place, wanted.stop))

    def end(self, why: str) -> None:
        self.send("5", [(Tag.Text, why)])
        self.ended = self.ended or why

    def _header_flaw(self, message: Message) -> Invalid | None:
        """Those that end the session."""
        for tag, right in ((Tag.SenderCompID, self.logon.sender), (Tag.TargetCompID, self.logon.target)):
            if any(given not in (right, "") for given in message.all(tag)):
                return Invalid(Flaw.COMP_ID, tag, f"{label(tag)} must be {right}")
        try:
            sent = message.instant(Tag.SendingTime)
            first_sent = message.instant(Tag.OrigSendingTime) if message.all(Tag.OrigSendingTime) else sent
        except Invalid:
            return None  # It is rejected in its turn.
        if abs(sent - self._now()) > MAX_CLOCK_ERROR:
            return Invalid(Flaw.SENDING_TIME, Tag.SendingTime, "SendingTime is over 120 s from the time in UTC")
        # Some engines write one of them without its milliseconds.
        if first_sent.replace(microsecond=0) > sent:
            return Invalid(Flaw.SENDING_TIME, Tag.OrigSendingTime, "OrigSendingTime is after SendingTime")
        return None

    def _sequence(self, message: Message, seq: int) -> None:
        expected, kind = self._journal.next_in, message.type
        if kind == "4" and message.all(Tag.GapFillFlag) != ["Y"]:
            self._process(message)  # A reset's own number means nothing.
        elif kind == "A" and seq == 1 and message.all(Tag.ResetSeqNumFlag) == ["Y"]:
            self._early.clear()
            self._to_resend.clear()
            self._gap_ends = 0
            self.logon = self.logon._replace(seq=1, reset=True, next_expected=None)
            self.start(is_new_day=False)
        elif seq == expected:
            self._journal.next_in += 1
            self._process(message)
        elif seq < expected:
            is_repeat = message.all(Tag.PossDupFlag) == ["Y"]
            if is_repeat and kind != "4" and not message.all(Tag.OrigSendingTime):
                self._process(message)  # Which rejects it.
            elif kind == "2" and not is_repeat:
                self._process(message)  # Its sender is lost already, and an answer can only help.
            elif not is_repeat:
                self.end(f"MsgSeqNum too low, expecting {expected} but received {seq}")
        elif kind in ("2", "5"):
            # Each side may be waiting for the other to fill a gap, so these two cannot wait.
            self._process(message)
            self._hold(seq, None)
        else:
            self._hold(seq, message)

    def _hold(self, seq: int, message: Message | None, ask: bool = True) -> None:
        if len(self._early) < _MOST_EARLY:
            self._early.setdefault(seq, message)
        if not self._gap_ends:
            self._gap_ends, self._gap_asked = seq, self._now()
            if ask:
                self._ask_for_gap()

    def _ask_for_gap(self) -> None:
        self._gap_asked = self._now()
        self.send("2", [(Tag.BeginSeqNo, self._journal.next_in), (Tag.EndSeqNo, 0)])

    def _process(self, message: Message) -> None:
        self._gap_asked = self._now()
        with self.answering(message):
            if message.flaw:
                raise message.flaw
            message.text(Tag.SenderCompID)
            message.text(Tag.TargetCompID)
            message.instant(Tag.SendingTime)
            if message.flag(Tag.PossDupFlag) and message.type != "4":
                message.instant(Tag.OrigSendingTime)
            if message.type in ADMINISTRATIVE:
                self._administer(message)
            elif message.get(Tag.ApplVerID) not in (None, APPLICATION_VERSION):
                raise Invalid(Flaw.APPLICATION_VERSION, Tag.ApplVerID, "ApplVerID must be 9, for FIX 5.0 SP2")
            else:
                self._deliver(message)

    def _administer(self, message: Message) -> None:
        journal = self._journal
        match message.type:
            case "1":
                self.send("0", [(Tag.TestReqID, message.text(Tag.TestReqID))])
            case "2":
                first, last = message.count(Tag.BeginSeqNo), message.count(Tag.EndSeqNo)
                if not 1 <= first < journal.next_out or 0 < last < first:
                    raise Invalid(Flaw.OUT_OF_RANGE, Tag.BeginSeqNo, f"1 to {journal.next_out - 1} have been sent")
                if len(self._to_resend) >= _MOST_RESENDS:
                    raise Invalid(Flaw.OUT_OF_RANGE, None, f"{_MOST_RESENDS} ResendRequests are still being answered")
                self._to_resend.append(range(first, min(last + 1 if last else journal.next_out, journal.next_out)))
            case "4":
                following = message.count(Tag.NewSeqNo)
                if following < journal.next_in:
                    raise Invalid(Flaw.OUT_OF_RANGE, Tag.NewSeqNo, f"NewSeqNo cannot go back from {journal.next_in}")
                journal.next_in = following
            case "5":
                self.end("logged out")
            case "A":
                self.end("a second Logon on one connection")

    def _reject(self, message: Message, seq: int, flaw: Invalid) -> None:
        kind = message.type if len(message.type) <= 2 and message.type.isalnum() else None
        about: Fields = [(Tag.RefSeqNum, seq), (Tag.RefTagID, flaw.tag), (Tag.RefMsgType, kind)]
        self.send("3", [*about, (Tag.SessionRejectReason, flaw.flaw), (Tag.Text, str(flaw))])

    def _fill_gap(self, first: int, following: int) -> None:
        if first < following:
            body = encode([(Tag.GapFillFlag, True), (Tag.NewSeqNo, following)])
            self._write(Sent(first, "4", self._now(), body), again=True)

    def _write(self, message: Sent, again: bool = False) -> None:
        self._last_sent = now = max(message.at, self._now()) if again else message.at
        header = self.logon.header(message.type, message.seq, now)
        if again:
            header += [(Tag.PossDupFlag, True), (Tag.OrigSendingTime, message.at)]
        self._output.append(frame(encode(header) + message.body))
        self._on_output()
