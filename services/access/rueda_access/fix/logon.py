"""A connection's first message: reading the client's Logon, and accepting or refusing it."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple

from rueda_access.fix.codec import VERSION, Fields, Flaw, Invalid, Message, encode, frame, label
from rueda_access.fix.tags import Tag

# This ApplVerID stands for FIX 5.0 SP2.
APPLICATION_VERSION = "9"
MAX_CLOCK_ERROR = timedelta(seconds=120)
_LONGEST_HEARTBEAT = 3600
_COMP_ID = re.compile(r"[!-~]{1,64}")


class Logon(NamedTuple):
    """What a client's Logon says. `sender` is the client's CompID, and `target` is the one that it calls us by."""

    sender: str
    target: str
    seq: int
    heartbeat_seconds: int
    reset: bool = False
    next_expected: int | None = None

    def header(self, kind: str, seq: int, now: datetime) -> Fields:
        """Return the header of a message from us to this client."""
        parties: Fields = [(Tag.SenderCompID, self.target), (Tag.TargetCompID, self.sender)]
        return [(Tag.MsgType, kind), *parties, (Tag.MsgSeqNum, seq), (Tag.SendingTime, now)]

    def answer(self, next_in: int) -> Fields:
        """Return the body of our own Logon. It has ResetSeqNumFlag and NextExpectedMsgSeqNum if the client's had."""
        return [
            (Tag.EncryptMethod, 0),
            (Tag.HeartBtInt, self.heartbeat_seconds),
            (Tag.ResetSeqNumFlag, self.reset or None),
            (Tag.NextExpectedMsgSeqNum, None if self.next_expected is None else next_in),
            (Tag.DefaultApplVerID, APPLICATION_VERSION),
        ]


def read_logon(message: Message, now: datetime) -> Logon:
    """Check a Logon in all but its user and password, and raise `Invalid` for the first thing that is wrong."""
    if message.flaw:
        raise message.flaw
    if message.version != VERSION:
        raise Invalid(Flaw.OUT_OF_RANGE, None, f"BeginString must be {VERSION}")
    message.choice(Tag.DefaultApplVerID, {APPLICATION_VERSION: "FIX 5.0 SP2"})
    message.choice(Tag.EncryptMethod, {"0": None})
    if abs(message.instant(Tag.SendingTime) - now) > MAX_CLOCK_ERROR:
        raise Invalid(Flaw.SENDING_TIME, Tag.SendingTime, f"SendingTime must be the time in UTC, {now:%Y%m%d-%H:%M:%S}")
    for tag in (Tag.SenderCompID, Tag.TargetCompID):
        if not _COMP_ID.fullmatch(message.text(tag)):
            raise Invalid(Flaw.COMP_ID, tag, f"{label(tag)} must be up to 64 ASCII characters, with no space")
    if message.has(Tag.NewPassword):
        raise Invalid(Flaw.OUT_OF_RANGE, Tag.NewPassword, "a password is changed by the venue, not with NewPassword")
    has_expectation = message.has(Tag.NextExpectedMsgSeqNum)
    logon = Logon(
        sender=message.text(Tag.SenderCompID),
        target=message.text(Tag.TargetCompID),
        seq=message.count(Tag.MsgSeqNum),
        heartbeat_seconds=message.count(Tag.HeartBtInt),
        reset=message.flag(Tag.ResetSeqNumFlag),
        next_expected=max(1, message.count(Tag.NextExpectedMsgSeqNum)) if has_expectation else None,
    )
    if not 1 <= logon.heartbeat_seconds <= _LONGEST_HEARTBEAT:
        raise Invalid(Flaw.OUT_OF_RANGE, Tag.HeartBtInt, f"HeartBtInt must be from 1 to {_LONGEST_HEARTBEAT}")
    if logon.seq < 1 or (logon.reset and logon.seq != 1):
        raise Invalid(Flaw.OUT_OF_RANGE, Tag.MsgSeqNum, "MsgSeqNum starts at 1, and is 1 with ResetSeqNumFlag")
    return logon


def refusal(message: Message, why: str, now: datetime, status: int | None = None) -> bytes:
    """Return the Logout for a Logon that starts no session.

    It is numbered 1, so a stranger moves no session's numbers.
    """
    sender, target = (message.first(tag, "?")[:64] for tag in (Tag.SenderCompID, Tag.TargetCompID))
    header = Logon(sender, target, seq=1, heartbeat_seconds=0).header("5", 1, now)
    return frame(encode([*header, (Tag.SessionStatus, status), (Tag.Text, why)]))
