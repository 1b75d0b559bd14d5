"""The robots' seats in a test venue. Hosting admits these members, and `rueda.sandbox.robots` trades for them."""

from dataclasses import replace

from rueda_market.venue import Venue
from rueda_schemas.reference import Member

MAKERS = ("ROBOT-1", "ROBOT-2")
TAKER = "ROBOT-3"
NAMES = (*MAKERS, TAKER)


def with_robots(venue: Venue) -> Venue:
    """Return the venue with a member for each robot. A member of that name in the venue file keeps its settings."""
    return replace(venue, members={name: Member(name=name) for name in NAMES} | venue.members)
