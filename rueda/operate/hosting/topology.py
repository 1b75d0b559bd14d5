"""The topics that a venue needs, and the least that each of its users must be allowed."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from rueda.client.data import AUDITOR, CLEARING, service_user
from rueda.services import SERVICES, input_logs, log_readers
from rueda_bus.checkpoints import positions_of
from rueda_bus.topics_admin import SCRATCH, Topic, runner_topics, sender_topics
from rueda_market.venue import Venue
from rueda_schemas import topics
from rueda_statistics import names as statistics

_SENDERS = ("orders.*", "control.*")
_GATEWAY_OUTPUTS = (topics.REFERENCE_DATA, topics.MESSAGES, topics.DAY_END)


class Grant(NamedTuple):
    """A name that ends in `*` is a prefix."""

    operation: Literal["READ", "WRITE", "CREATE"]
    name: str
    resource: Literal["TOPIC", "GROUP", "TRANSACTIONAL_ID"] = "TOPIC"


def venue_topics(venue: Venue, admitted: Iterable[str] = ()) -> list[Topic]:
    wanted = [Topic(name) for name in (*_GATEWAY_OUTPUTS, topics.INTEGRITY)]
    wanted.append(Topic(topics.SUPERVISION, topics.FIRST_MATCHER_PARTITION + venue.partitions))
    wanted += [SCRATCH, *runner_topics("gateway", 1)]
    wanted += statistics.statistics_topics(venue.partitions)
    for service in SERVICES.values():
        partitions = venue.partitions if service.partitioned else 1
        wanted += [Topic(name, partitions) for name in (*service.inputs, *service.outputs)]
        wanted += runner_topics(service.name, partitions)
    for name in [*venue.members, *admitted, *venue.officers]:
        wanted += sender_topics(name, name in venue.officers, venue.partitions)
    return list({topic.name: topic for topic in wanted}.values())


def venue_grants(venue: Venue, admitted: Iterable[str] = ()) -> dict[str, list[Grant]]:
    grants = {name: member_grants(name) for name in [*venue.members, *admitted]}
    for name, roles in venue.officers.items():
        grants[name] = [*_outsider(name), *_write(topics.control_of(name))]
        grants[name] += _read(topics.reports_of(name), topics.SUPERVISION)
        if {"supervisor", "general_manager"} & set(roles):
            grants[name] += _read(*topics.CLEARING, *topics.OPEN_TRADES, topics.DAY_END)
        if {"supervisor", "general_manager", "delegate"} & set(roles):
            grants[name] += _read(topics.GUARANTEE_EVENTS)
    grants[CLEARING] = [*_outsider(CLEARING), *_read(*topics.CLEARING, *topics.OPEN_TRADES)]
    grants[CLEARING] += _read(topics.DAY_END, topics.GUARANTEE_EVENTS)

    shared = ("reports.*", topics.SUPERVISION)
    grants[service_user("gateway")] = [
        *_runner("gateway"),
        *_read(*_SENDERS, *topics.GATEWAY_NEWS, *map(positions_of, log_readers().values())),
        *_own(*input_logs(), *_GATEWAY_OUTPUTS, *shared, SCRATCH.name),
        # For members that are admitted while the venue runs.
        *(Grant("CREATE", prefix) for prefix in (*_SENDERS, "reports.*")),
    ]
    for service in SERVICES.values():
        written = (*service.outputs, *(shared if service.answers_from else ()))
        grants[service_user(service.name)] = [*_runner(service.name), *_read(*service.inputs), *_own(*written)]
        if service.direct:
            grants[service_user(service.name)] += _own(SCRATCH.name)
    # The gateway's position tells them venue time.
    heard = ("reports.*", *topics.CLEARING, topics.REFERENCE_DATA, topics.MARKET_DATA, positions_of("gateway"))
    grants[service_user("doors")] = [*_read(*heard), *_write("orders.*")]
    grants[service_user("statistics")] = [
        *_read(topics.TRADES, statistics.CHANGELOG),
        *_write(topics.CANDLES, statistics.CHANGELOG),
        Grant("READ", statistics.GROUP, "GROUP"),
    ]
    grants[service_user("monitor")] = [*_read(*topics.OFFICIAL, "reports.*"), *_write(topics.INTEGRITY)]
    own = (
        topic.name for topic in venue_topics(venue) if not topic.name.startswith(("orders.", "control.", "reports."))
    )
    grants[AUDITOR] = _read(*_SENDERS, "reports.*", *own)
    # It replays days as the auditor does, and sends commands for whoever has signed in.
    grants[service_user("console")] = [*grants[AUDITOR], *_write(*_SENDERS)]
    return grants


def member_grants(name: str) -> list[Grant]:
    return [*_outsider(name), *_write(topics.orders_of(name)), *_read(topics.reports_of(name))]


def _outsider(name: str) -> list[Grant]:
    """Its groups and transactions are called NAME or NAME.anything, which no other name can be."""
    groups = [Grant("READ", own, "GROUP") for own in (name, f"{name}.*")]
    return [*_read(*topics.PUBLIC), *groups, Grant("WRITE", f"{name}.*", "TRANSACTIONAL_ID")]


def _runner(service: str) -> list[Grant]:
    journal = [topic.name for topic in runner_topics(service, 1)]
    return [*_own(*journal), Grant("WRITE", f"rueda-{service}-*", "TRANSACTIONAL_ID")]


def _own(*names: str) -> list[Grant]:
    """A service reads what it writes, to see how its last transaction ended."""
    return [*_read(*names), *_write(*names)]


def _read(*names: str) -> list[Grant]:
    return [Grant("READ", name) for name in names]


def _write(*names: str) -> list[Grant]:
    return [Grant("WRITE", name) for name in names]
