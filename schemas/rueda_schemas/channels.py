"""Every topic: what it carries, who writes it and who may read it."""

from dataclasses import dataclass
from functools import cache
from typing import Any, get_args

from msgspec import Struct, json

from rueda_schemas import day_end, events, guarantees, market_data, orders, sales, tender_log, tenders, topics, unions
from rueda_schemas._lenient import lenient
from rueda_schemas.answers import Answer
from rueda_schemas.balances import SetBalance
from rueda_schemas.candles import Candle
from rueda_schemas.carried import UnsettledTrade
from rueda_schemas.officers import OfficerCommand
from rueda_schemas.supervision import Alert


@dataclass(frozen=True)
class Channel:
    """A topic, or a family of topics whose `address` has a name in braces. `carries` is its message or their union."""

    address: str
    carries: Any
    writer: str
    readers: str
    description: str

    @property
    def message_types(self) -> tuple[Any, ...]:
        return get_args(self.carries) or (self.carries,)


_FROM_MEMBERS: Any = unions.OrderCommand | orders.CancelAll | orders.RequestAnnulment | SetBalance
_FROM_MEMBERS |= sales.MemberSaleCommand | tenders.MemberTenderCommand | guarantees.OperatorCommand
_FROM_OFFICERS: Any = orders.CancelAll
for _kind in get_args(unions.AnyCommand):
    if issubclass(_kind, OfficerCommand):
        _FROM_OFFICERS |= _kind

_TO_SENDERS: Any = unions.SenderEvent | unions.CarriedEvent
_OF_TENDERS: Any = sales.SaleEvent | tenders.TenderEvent | tenders.CarriedTender
_TO_GATEWAY: Any = tender_log.KeyDue | day_end.PartitionCount
_CLEARING = "clearing, supervisors"

CHANNELS = (
    Channel("orders.{member}", _FROM_MEMBERS, "the member", "gateway", "A member's commands."),
    Channel("control.{user}", _FROM_OFFICERS, "the officer", "gateway", "An officer's commands."),
    Channel("reports.{sender}", _TO_SENDERS, "all services", "the sender", "Answers, and news of orders."),
    Channel(topics.ORDERS, unions.MatcherEntry, "gateway", "matcher", "The matcher's input log."),
    Channel(topics.TRADES, unions.ClearingEvent, "matcher", _CLEARING, "Trades with their parties."),
    Channel(topics.SESSION_STATE, events.Session, "matcher", "everyone", "Each book's phase."),
    Channel(topics.MARKET_DATA, unions.MarketEvent, "matcher", "everyone", "Anonymous trades and depth."),
    Channel(topics.PRICES, unions.PriceEvent, "closing", "everyone", "Opening and closing prices."),
    Channel(topics.CANDLES, Candle, "statistics", "everyone", "One-minute candles, for display."),
    Channel(topics.TENDERS, tender_log.TendersEntry, "gateway", "tenders", "The tenders service's input log."),
    Channel(topics.TENDER_EVENTS, _OF_TENDERS, "tenders", "everyone", "Sales and tenders."),
    Channel(topics.TENDER_TRADES, events.Trade, "tenders", _CLEARING, "Awards, with their parties."),
    Channel(topics.TENDER_KEYS, _TO_GATEWAY, "tenders", "gateway", "Requests for a key, and the day's count."),
    Channel(topics.MARGINS, guarantees.FundInput, "gateway", "guarantees", "The guarantee fund's input log."),
    Channel(topics.GUARANTEE_EVENTS, guarantees.FundEvent, "guarantees", _CLEARING, "The fund's books."),
    Channel(topics.REFERENCE_DATA, unions.ReferenceEvent, "gateway", "everyone", "Each day and its instruments."),
    Channel(topics.MESSAGES, market_data.Message, "gateway", "everyone", "Messages to the whole market."),
    Channel(topics.DAY_END, day_end.DayEnd | day_end.LogRestored, "gateway", _CLEARING, "Each day's end."),
    Channel(topics.UNSETTLED, UnsettledTrade, "matcher", _CLEARING, "Earlier open trades."),
    Channel(topics.UNSETTLED_AWARDS, UnsettledTrade, "tenders", _CLEARING, "Earlier open awards."),
    Channel(topics.TRADE_COUNTS, day_end.PartitionCount, "matcher", "gateway", "Each partition's count of trades."),
    Channel("answers.{service}", Answer, "the service", "gateway", "Answers on their way to senders."),
    Channel(topics.INTEGRITY, Alert, "monitor", "gateway", "Alerts on their way to `supervision`."),
    Channel(topics.SUPERVISION, unions.SupervisionEvent, "all services", "officers", "Acts, notices and alerts."),
)


class _Tagged(Struct):
    type: str


def channel_of(topic: str) -> Channel:
    """Return the channel that a topic belongs to, or raise `KeyError` if Rueda has no such topic."""
    exact = [channel for channel in CHANNELS if channel.address == topic]
    by_prefix = [c for c in CHANNELS if "{" in c.address and topic.startswith(c.address.partition("{")[0])]
    if not exact and not by_prefix:
        raise KeyError(topic)
    return (exact or by_prefix)[0]


def decode_event(topic: str, value: bytes) -> Any:
    """Decode a record of a topic into its struct, or return None if its type is newer than this release.

    Fields that this release lacks are dropped, and a code that it lacks, such as a new `reason`, is given as written.
    """
    decoder, kinds = _reader(topic)
    try:
        return decoder.decode(value)
    except ValueError:
        kind = kinds.get(json.decode(value, type=_Tagged).type)
        return None if kind is None else lenient(json.decode(value), kind)


@cache
def _reader(topic: str) -> tuple["json.Decoder[Any]", dict[str, Any]]:
    channel = channel_of(topic)
    return json.Decoder(channel.carries), {tag_of(kind): kind for kind in channel.message_types}


def tag_of(kind: Any) -> str:
    """Return the `type` that a class of message has on the wire."""
    return str(getattr(kind, "__origin__", kind).__struct_config__.tag)
