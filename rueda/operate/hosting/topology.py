"""The topics that a venue needs, and the least that each of its users must be allowed.

Both are put together from the venue's members and officers, and from what each program says of itself.
"""

from collections.abc import Iterable

from rueda.client.data import AUDITOR, CLEARING, service_user
from rueda.operate.hosting.programs import INBOXES, REPORTS, Grant, programs
from rueda_bus.machine import Audience
from rueda_bus.topics_admin import Topic, sender_topics
from rueda_market.venue import Venue
from rueda_schemas import topics

# The audience that a role joins, besides `everyone` and `officers`.
_AUDIENCES: dict[str, Audience] = {"supervisor": "oversight", "general_manager": "oversight", "delegate": "delegates"}


def venue_topics(venue: Venue, admitted: Iterable[str] = ()) -> list[Topic]:
    """List the services' topics, and each sender's. `admitted` are members that the venue file does not name."""
    wanted = _services_topics(venue)
    for name in dict.fromkeys([*venue.members, *admitted, *venue.officers]):
        wanted += sender_topics(name, officer=name in venue.officers, matchers=venue.partitions)
    return wanted


def venue_grants(venue: Venue, admitted: Iterable[str] = ()) -> dict[str, list[Grant]]:
    """Return the rights of each Kafka user: members, officers, clearing, the auditor and the services."""
    grants = {name: member_grants(name) for name in [*venue.members, *admitted]}
    for name, roles in venue.officers.items():
        grants[name] = _outsider(name, "officers", *(_AUDIENCES[role] for role in roles if role in _AUDIENCES))
        grants[name] += [Grant("WRITE", topics.control_of(name)), Grant("READ", topics.reports_of(name))]
    grants[CLEARING] = _outsider(CLEARING, "oversight")
    everything = [*INBOXES, REPORTS, *(topic.name for topic in _services_topics(venue))]
    for program in programs().values():
        if program.member is None:
            reads = [Grant("READ", name) for name in (everything if program.audits else program.reads)]
            writes = [Grant("WRITE", name) for name in program.writes]
            grants[service_user(program.name)] = [*reads, *writes, *program.other_grants]
    grants[AUDITOR] = [Grant("READ", name) for name in everything]
    return grants


def member_grants(name: str) -> list[Grant]:
    """List a member's rights: to send its commands, and to read its reports and what is public."""
    return [*_outsider(name), Grant("WRITE", topics.orders_of(name)), Grant("READ", topics.reports_of(name))]


def _services_topics(venue: Venue) -> list[Topic]:
    return [topic for program in programs().values() for topic in program.topics(venue.partitions)]


def _outsider(name: str, *audiences: Audience) -> list[Grant]:
    """List the rights of a user that is no service: to read what is public or is meant for one of its audiences.

    Its consumer groups and transactions are called NAME or NAME.anything, which no other user's name can be.
    """
    grants = [Grant("READ", group, "GROUP") for group in (name, f"{name}.*")]
    grants.append(Grant("WRITE", f"{name}.*", "TRANSACTIONAL_ID"))
    for program in programs().values():
        for audience in ("everyone", *audiences):
            grants += [Grant("READ", topic) for topic in program.readers.get(audience, ())]
    return grants
