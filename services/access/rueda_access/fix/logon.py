"""A connection's first message."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple

from rueda_access.fix.codec import VERSION, Fields, Flaw, Invalid, Message, encode, frame, label
from rueda_access.fix.tags import Tag

# FIX 5.0 SP2.
APPLICATION_VERSION = "9"
MAX_CLOCK_ERROR = timedelta(seconds=120)
_LONGEST_HEARTBEAT = 3600
_COMP_ID = re.compile(r"[!-~]{1,64}")


class Logon(NamedTuple):
    sender: str
    target: str
    seq: int
    heartbeat_seconds: int
    reset: bool = False
    next_expected: int | None = None

    def header(self, kind: str, seq: int, now: datetime) -> Fields:
        return _header(kind, self.target, self.sender, seq, now)


def read_logon(message: Message, now: datetime) -> Logon:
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
    if message.all(Tag.NewPassword):
        raise Invalid(Flaw.OUT_OF_RANGE, Tag.NewPassword, "a password is changed by the venue, not with NewPassword")
    logon = Logon(
        message.text(Tag.SenderCompID),
        message.text(Tag.TargetCompID),
        message.count(Tag.MsgSeqNum),
        message.count(Tag.HeartBtInt),
        message.flag(Tag.ResetSeqNumFlag),
        max(1, message.count(Tag.NextExpectedMsgSeqNum)) if message.all(Tag.NextExpectedMsgSeqNum) else None,
    )
    if not 1 <= logon.heartbeat_seconds <= _LONGEST_HEARTBEAT:
        raise Invalid(Flaw.OUT_OF_RANGE, Tag.HeartBtInt, f"HeartBtInt must be from 1 to {_LONGEST_HEARTBEAT}")
    if logon.seq < 1 or (logon.reset and logon.seq != 1):
        raise Invalid(Flaw.OUT_OF_RANGE, Tag.MsgSeqNum, "MsgSeqNum starts at 1, and is 1 with ResetSeqNumFlag")
    return logon


def refusal(message: Message, why: str, now: datetime, status: int | None = None) -> bytes:
    """The Logout for a Logon that starts no session. It is numbered 1, so a stranger moves no session's numbers."""
    theirs, ours = ((message.all(tag) or ["?"])[0][:64] for tag in (Tag.SenderCompID, Tag.TargetCompID))
    return frame(encode([*_header("5", ours, theirs, 1, now), (Tag.SessionStatus, status), (Tag.Text, why)]))


def _header(kind: str, sender: str, target: str, seq: int, now: datetime) -> Fields:
    parties: Fields = [(Tag.SenderCompID, sender), (Tag.TargetCompID, target)]
    return [(Tag.MsgType, kind), *parties, (Tag.MsgSeqNum, seq), (Tag.SendingTime, now)]
