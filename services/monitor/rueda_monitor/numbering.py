"""Whether events and trades are numbered one after another."""

from typing import Literal, NamedTuple

from msgspec import Struct, json

from rueda_base.decoding import UNREADABLE
from rueda_schemas.day_end import TRADE_BASE_STEP


class Break(NamedTuple):
    kind: Literal["repeated", "missing", "unreadable"]
    text: str


class _Numbered(Struct, gc=False):
    type: str
    seq: int
    trade_id: str | None = None


_decode = json.Decoder(_Numbered).decode


class Numbering:
    """One partition's. With `from_start` the first of each count must be 1; otherwise it may be any."""

    def __init__(self, has_trades: bool, from_start: bool) -> None:
        self._has_trades = has_trades
        self._seq = 0 if from_start else None
        self._knows_whole_day = from_start
        self._day = ""
        self._books: dict[str, int] = {}

    def pass_if_in_order(self, values: list[bytes]) -> bool:
        """The short cut for events that are no trades. If it gives False, check each."""
        if self._has_trades or self._seq is None:
            return False
        try:
            numbers = [event.seq for event in map(_decode, values)]
        except (*UNREADABLE, TypeError):
            return False
        if is_in_order := numbers == list(range(self._seq + 1, self._seq + 1 + len(values))):
            self._seq += len(values)
        return is_in_order

    def check(self, value: bytes | None) -> list[Break]:
        try:
            event = _decode(value or b"")
        except UNREADABLE:
            return [Break("unreadable", "a record is no event")]
        found = _step("seq ", self._seq, event.seq)
        self._seq = max(self._seq or 0, event.seq)
        if self._has_trades and event.type == "trade":
            found += self._check_trade(event.trade_id or "")
        return found

    def _check_trade(self, trade_id: str) -> list[Break]:
        book, _, number = trade_id.rpartition("-")
        day = book[:8]
        if not (number.isascii() and number.isdigit() and len(number) < 20):
            return [Break("unreadable", "a trade has no id")]
        if day < self._day:
            return [Break("repeated", f"trade {trade_id} came after a later day's")]
        if day > self._day:
            self._knows_whole_day |= bool(self._day)
            self._day, self._books = day, {}
        last = self._books.get(book, 0 if self._knows_whole_day else None)
        place = int(number) % TRADE_BASE_STEP
        self._books[book] = max(last or 0, place)
        return _step(f"trade {book}-", last, place)


def _step(prefix: str, last: int | None, number: int) -> list[Break]:
    if last is None or number == last + 1:
        return []
    if number <= last:
        return [Break("repeated", f"{prefix}{number} came again")]
    more = f" and the {number - last - 2} after it" if number > last + 2 else ""
    return [Break("missing", f"{prefix}{last + 1}{more} never came")]
