"""How a door says no."""

from typing import Literal

from rueda_schemas.base import Reason

DoorReason = Reason | Literal["unavailable"]


class RequestRejected(Exception):
    """A request that goes no further than the door. The message tells its sender what would be right."""

    def __init__(self, reason: DoorReason, text: str) -> None:
        super().__init__(text)
        self.reason = reason


def quoted(text: object) -> str:
    """A user's own words, short enough to send back."""
    return ascii(str(text)[:80])
