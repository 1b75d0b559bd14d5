"""The record of supervision, which only officers read."""

from typing import Any, Literal

from rueda_schemas.base import Event, Instant, Reason
from rueda_schemas.reference import Member


class Act(Event, tag="act"):
    """Who asked for what, and what came of it. A `pending` act waits for a consent or a decision."""

    by: str
    command: dict[str, Any]
    outcome: Literal["done", "pending", "refused"]
    reason: Reason | None = None
    text: str | None = None


class Notice(Event, tag="notice"):
    """The regulator must be told of something by `deadline`."""

    notice_id: str
    to: str
    article: str
    text: str
    deadline: Instant


class Alert(Event, tag="alert"):
    """Something that the supervisor should know, such as a missing opening price."""

    text: str
    symbol: str | None = None


class Participants(Event, tag="participants"):
    """Who takes part in the market (intervinientes), at each day's start and after each change.

    `notices_due` are those still to be sent, so that a reader needs no earlier day. It is absent if that is not known.
    """

    members: list[Member]
    officers: dict[str, list[str]]
    notices_due: list[Notice] | None = None
