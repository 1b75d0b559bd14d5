"""Every message of a Rueda venue, as msgspec structs. The modules of this package are public."""

from rueda_schemas.base import PHASE_TITLES, Command, Event, Phase, Reason, Side
from rueda_schemas.channels import decode_event
from rueda_schemas.events import Annulment, ClosingPrice, Fill, OpeningPrice, Party, Report, Session, Trade
from rueda_schemas.market_data import Definition, Depth, Message, PublicAnnulment, PublicTrade, TradingDay
from rueda_schemas.orders import Amend, Cancel, CancelAll, Cross, New, RequestAnnulment

__all__ = [
    "PHASE_TITLES",
    "Amend",
    "Annulment",
    "Cancel",
    "CancelAll",
    "ClosingPrice",
    "Command",
    "Cross",
    "Definition",
    "Depth",
    "Event",
    "Fill",
    "Message",
    "New",
    "OpeningPrice",
    "Party",
    "Phase",
    "PublicAnnulment",
    "PublicTrade",
    "Reason",
    "Report",
    "RequestAnnulment",
    "Session",
    "Side",
    "Trade",
    "TradingDay",
    "decode_event",
]
