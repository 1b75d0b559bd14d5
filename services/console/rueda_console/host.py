"""What the console is given by whoever runs it, since it may import no other service."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta

from rueda_bus.connection import Connection
from rueda_market.rulebook import Conventions
from rueda_schemas.base import Strict
from rueda_server.logins import Logins
from rueda_server.signed_out import MAX_SESSION_HOURS


class ConsoleSettings(Strict, kw_only=True):
    """`[console]` in the venue file. `services` gives the `--status` address of each service, by name."""

    title: Annotated[str, Meta(min_length=1, max_length=60)] = "Rueda"
    language: Literal["es", "en"] | None = None
    session_hours: Annotated[int, Meta(ge=1, le=MAX_SESSION_HOURS)] = 12
    max_connections: Annotated[int, Meta(ge=1, le=50_000)] = 1000
    # A page holds one connection for its socket, and its browser a few more for requests.
    connections_per_user: Annotated[int, Meta(ge=1)] = 200
    pages_per_user: Annotated[int, Meta(ge=1)] = 50
    services: dict[str, Annotated[str, Meta(pattern=r"^https?://\S+$")]] = {}


@dataclass(frozen=True, kw_only=True)
class Host:
    """The console's way to Kafka, its users and its settings, and the things that only other services can work out."""

    connection: Connection
    logins: Logins
    settings: ConsoleSettings
    # The roles that may send each type of command. It only decides which buttons show: the gateway checks.
    roles: Mapping[str, tuple[str, ...]]
    # Each service's status address.
    services: Callable[[], Mapping[str, str]]
    # How the fund stood at its latest checkpoint, as its own events.
    fund_standing: Callable[[], Awaitable[list[Any]]]
    # The first and the latest day on the log.
    days: Callable[[], Awaitable[tuple[date, date] | None]]
    # Verifies a day and writes its index (see `day_index`) to a path. Raises `ReplayFailed`.
    index_day: Callable[[date, Path], Awaitable[None]]
    # A member's boletos or obligations of a day, as CSV in a language's form.
    member_file: Callable[[str, date, str, Literal["es", "en"]], Awaitable[str]]
    # The venue's own, if the console was given its file.
    conventions: Conventions | None = None
    signed_out_file: Path | None = None


class ReplayFailed(Exception):
    """A day could not be replayed. The message says why."""
