"""The error with which a door refuses a request."""

from typing import Literal

from rueda_schemas.base import Reason

DoorReason = Reason | Literal["unavailable"]


class RequestRejected(Exception):
    """A request that goes no further than the door. The message tells its sender what would be right."""

    def __init__(self, reason: DoorReason, text: str) -> None:
        super().__init__(text)
        self.reason = reason


def quoted(text: object) -> str:
    """Quote a client's own words in ASCII, cut short enough to send back in an error."""
    return ascii(str(text)[:80])
