"""What the gateway stores with every position. Other services read venue time from it."""

from datetime import datetime

from msgspec import Struct

from rueda_bus.machine import Numbering


class GatewayCursor(Struct):
    """The part of the gateway's state that changes with every batch."""

    format: int
    now: datetime
    numbering: Numbering
    test_clock: bool = False
