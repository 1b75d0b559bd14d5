"""What the gateway must know of a service other than the matcher. Each is listed in `ROUTES`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from rueda_gateway.context import GatewayContext
from rueda_market.venue import Venue
from rueda_schemas.base import Command, Event, Role
from rueda_schemas.log import Entry, Submission


@dataclass(frozen=True, kw_only=True)
class Route:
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
    start_day: Callable[[GatewayContext], list[Entry]]
    # Which of the matchers' `Listing`, `Admission`, `Close` and `Restate` entries it gets too.
    entries: tuple[type[Entry], ...] = ()
    # The matchers' commands of which it gets a `silent` copy, unless the gateway refuses them.
    commands_copied: tuple[type[Command], ...] = ()
    # Commands that are `too_late` when they have waited on their topic beyond the limit.
    perishable: tuple[type[Command], ...] = ()
    # What goes on the log for a submission, where the gateway has something to add to it.
    prepare: Callable[[GatewayContext, Submission[Any]], list[Entry]] = lambda context, submission: [submission]
    # What the gateway does on each kind of event from the service. The gateway must read their topic, which it does
    # if the `Service` names it in `relayed_once`, or if it is in `topics.GATEWAY_NEWS`.
    relayed_events: Mapping[type[Event], Callable[[GatewayContext, Any], None]] = field(default_factory=dict)
