"""What the gateway must know of a service other than the matcher. Each is listed in `links.py`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from rueda_market.venue import Venue
from rueda_schemas.base import Command, Event, Role
from rueda_schemas.log import Entry, Submission

if TYPE_CHECKING:
    from rueda_gateway.office import Office


@dataclass(frozen=True, kw_only=True)
class Link:
    """A service with a log of one partition, which gets the clock and each `day_start`.

    Its commands go there as submissions, those that the gateway refuses too, since the service alone knows whether
    an id is a repeat. The service answers them.
    """

    log: str
    # Its commands, each with the roles that may send it. They must be in `unions.AnyCommand` too.
    roles: Mapping[type[Command], tuple[Role, ...]]
    # Reads its table of the venue file. It is called at start-up, so that a fault shows then and not at midnight.
    settings: Callable[[Venue], object]
    # What follows `day_start` on its log: the settings, with everything resolved.
    start_day: Callable[["Office"], list[Entry]]
    # Which of the matchers' `Listing`, `Admission` and `Close` entries it gets too.
    hears: tuple[type[Entry], ...] = ()
    # The matchers' commands of which it gets a `silent` copy, unless the gateway refuses them.
    overhears: tuple[type[Command], ...] = ()
    # Commands that are `too_late` when they have waited on their topic beyond the limit.
    perishable: tuple[type[Command], ...] = ()
    # What goes on the log for a submission, where the gateway has something to add to it.
    prepare: Callable[["Office", Submission[Any]], list[Entry]] = lambda office, submission: [submission]
    # What the gateway does on each kind of event from the service. Their topic must be in `topics.GATEWAY_NEWS`.
    news: Mapping[type[Event], Callable[["Office", Any], None]] = field(default_factory=dict)
