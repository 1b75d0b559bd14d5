"""Robot members, which keep a test venue's books from being empty."""

from dataclasses import replace

from rueda_market.venue import Venue
from rueda_schemas.reference import Member

MAKERS = ("ROBOT-1", "ROBOT-2")
TAKER = "ROBOT-3"
NAMES = (*MAKERS, TAKER)


def with_robots(venue: Venue) -> Venue:
    return replace(venue, members={name: Member(name=name) for name in NAMES} | venue.members)
