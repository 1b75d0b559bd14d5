"""The names of topics, and the layout of `reports.<sender>`."""

ORDERS = "orders"
TRADES = "trades"
SESSION_STATE = "session-state"
MARKET_DATA = "market-data"
PRICES = "prices"
REFERENCE_DATA = "reference-data"
CANDLES = "candles"
MESSAGES = "messages"
SUPERVISION = "supervision"
MARGINS = "margins"
GUARANTEE_EVENTS = "guarantee-events"
TENDERS = "tenders"
TENDER_EVENTS = "tender-events"
TENDER_KEYS = "tender-keys"
TENDER_TRADES = "trades.tenders"
INTEGRITY = "integrity"
DAY_END = "day-end"
TRADE_COUNTS = "trade-counts"
UNSETTLED = "unsettled"
UNSETTLED_AWARDS = "unsettled.tenders"

# What every member may read.
PUBLIC = (SESSION_STATE, MARKET_DATA, PRICES, REFERENCE_DATA, MESSAGES, CANDLES, TENDER_EVENTS)
# What the clearing house reads.
CLEARING = (TRADES, TENDER_TRADES)
# Where it is told each day what has not settled.
OPEN_TRADES = (UNSETTLED, UNSETTLED_AWARDS)
# The topics whose `seq` has no gap, besides each sender's reports.
OFFICIAL = (
    *CLEARING,
    *OPEN_TRADES,
    *(name for name in PUBLIC if name != CANDLES),
    DAY_END,
    SUPERVISION,
    GUARANTEE_EVENTS,
)
# What the gateway carries from one service to another.
GATEWAY_NEWS = (PRICES, TENDER_KEYS, GUARANTEE_EVENTS, INTEGRITY, TRADE_COUNTS)

# Each partition has one writer. `reports.<sender>` and `supervision` are laid out alike.
GATEWAY_PARTITION = 0
TENDERS_PARTITION = 1
GUARANTEES_PARTITION = 2
FIRST_MATCHER_PARTITION = 3


def orders_of(member: str) -> str:
    return f"orders.{member}"


def control_of(officer: str) -> str:
    return f"control.{officer}"


def reports_of(sender: str) -> str:
    return f"reports.{sender}"
