"""Checking that events and trades are numbered one after another. There is no I/O here."""

from typing import Literal, NamedTuple

from msgspec import Struct, json

from rueda_base.decoding import UNREADABLE
from rueda_schemas.day_end import TRADE_BASE_STEP


class Break(NamedTuple):
    """A fault in the numbering, with the words for its alert."""

    kind: Literal["repeated", "missing", "unreadable"]
    text: str


class _Numbered(Struct, gc=False):
    type: str
    seq: int
    trade_id: str | None = None


_decode = json.Decoder(_Numbered).decode


class Numbering:
    """The check of one partition's `seq` and, if it `has_trades`, of each book's trade numbers.

    With `from_start` the first of each count must be 1. Otherwise it may be any number.
    """

    def __init__(self, has_trades: bool, from_start: bool) -> None:
        self._has_trades = has_trades
        self._seq = 0 if from_start else None
        self._knows_whole_day = from_start
        self._day = ""
        # The last trade number of each book today.
        self._books: dict[str, int] = {}

    def pass_if_in_order(self, values: list[bytes]) -> bool:
        """Pass a whole batch at once if its `seq` simply goes on, and return whether it did.

        This is the short cut for a partition with no trades. If it returns False, nothing has changed: `check` each
        record.
        """
        if self._has_trades or self._seq is None:
            return False
        try:
            numbers = [event.seq for event in map(_decode, values)]
        except (*UNREADABLE, TypeError):
            return False
        is_in_order = numbers == list(range(self._seq + 1, self._seq + 1 + len(values)))
        if is_in_order:
            self._seq += len(values)
        return is_in_order

    def check(self, value: bytes | None) -> list[Break]:
        """Take the next record, and return the faults that it shows."""
        try:
            event = _decode(value or b"")
        except UNREADABLE:
            return [Break("unreadable", "a record is no event")]
        found = _check_next("seq ", self._seq, event.seq)
        self._seq = max(self._seq or 0, event.seq)
        if self._has_trades and event.type == "trade":
            found += self._check_trade(event.trade_id or "")
        return found

    def _check_trade(self, trade_id: str) -> list[Break]:
        book, _, number = trade_id.rpartition("-")
        # A trade's id begins with its date, as YYYYMMDD.
        day = book[:8]
        if not (number.isascii() and number.isdigit() and len(number) < 20):
            return [Break("unreadable", "a trade has no id")]
        if day < self._day:
            return [Break("repeated", f"trade {trade_id} came after a later day's")]
        if day > self._day:
            if self._day:
                # It has seen the day change, so it sees this one from its start.
                self._knows_whole_day = True
            self._day, self._books = day, {}
        last = self._books.get(book, 0 if self._knows_whole_day else None)
        # A restore adds a multiple of this step to the numbers.
        place = int(number) % TRADE_BASE_STEP
        self._books[book] = max(last or 0, place)
        return _check_next(f"trade {book}-", last, place)


def _check_next(prefix: str, last: int | None, number: int) -> list[Break]:
    """Return the fault, if any, in `number` coming after `last`. When `last` is unknown, any number may come."""
    if last is None or number == last + 1:
        return []
    if number <= last:
        return [Break("repeated", f"{prefix}{number} came again")]
    more = f" and the {number - last - 2} after it" if number > last + 2 else ""
    return [Break("missing", f"{prefix}{last + 1}{more} never came")]
