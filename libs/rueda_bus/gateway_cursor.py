"""What the gateway stores with every position. Other services read venue time from it."""

from datetime import datetime

from msgspec import Struct

from rueda_base.formats import Format
from rueda_bus.machine import Numbering

CURSOR_FORMAT = Format()


class GatewayCursor(Struct):
    """The part of the gateway's state that changes with every batch."""

    format: int
    now: datetime
    numbering: Numbering
    test_clock: bool = False
