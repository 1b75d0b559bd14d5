"""Each process that a venue runs, described once: its topics, its rights, its importance and how it starts.

Provisioning, the doctor, `rueda up` and `rueda serve` know nothing else of them. A state machine describes itself in
its own package, as a `Service`, and its `Program` is derived from that. The others are described here, since starting
one joins its package to the data folder and to other services, which it may not import.

Every process loads the state machines, which are light. The runner and the other services are imported only when they
are started, so that no process loads another's libraries.
"""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Literal, NamedTuple

from rueda.operate.hosting.process import Serving
from rueda.operate.robot_members import TAKER
from rueda.services import SERVICES, gateway_news, input_logs, log_readers
from rueda_bus.checkpoints import checkpoints_of, positions_of
from rueda_bus.machine import Audience, Importance, Service
from rueda_bus.topics_admin import SCRATCH, Topic, answer_topic, runner_topics
from rueda_schemas import topics
from rueda_statistics import names as statistics

# In a grant, a name that ends in `*` is a prefix.
INBOXES = ("orders.*", "control.*")
REPORTS = "reports.*"


class Grant(NamedTuple):
    """A user's right to one operation on one of Kafka's resources, or on all whose names have a prefix."""

    operation: Literal["READ", "WRITE", "CREATE"]
    name: str
    resource: Literal["TOPIC", "GROUP", "TRANSACTIONAL_ID"] = "TOPIC"


@dataclass(frozen=True, kw_only=True)
class Program:
    """What hosting knows of one service's process."""

    name: str
    # Runs the service until it is told to stop.
    start: Callable[[Serving], Awaitable[None]]
    importance: Importance = "needed_at_start"
    # Lists the topics that exist for its sake, given the venue's number of matchers.
    topics: Callable[[int], list[Topic]] = lambda matchers: []
    # Those of its topics that each audience may read.
    readers: Mapping[Audience, tuple[str, ...]] = field(default_factory=dict)
    # The rights of its own Kafka user.
    reads: Sequence[str] = ()
    writes: Sequence[str] = ()
    other_grants: Sequence[Grant] = ()
    # Whether it may also read every topic, as the auditor does.
    audits: bool = False
    # The member that it signs in as, if it has no user of its own.
    member: str | None = None
    # The names of the ports on which people connect to it.
    ports: tuple[str, ...] = ()


def programs() -> dict[str, Program]:
    """Return every program by its name, in the order in which `rueda up` starts them."""
    listed = (_gateway(), *map(_machine, SERVICES.values()), _DOORS, _CONSOLE, _STATISTICS, _MONITOR, _ROBOTS)
    return {program.name: program for program in listed}


def _gateway() -> Program:
    """Describe the gateway, whose rights follow from the machines that it feeds and hears from."""
    outputs = (topics.REFERENCE_DATA, topics.MESSAGES, topics.DAY_END)
    written = [*input_logs(), *outputs, REPORTS, topics.SUPERVISION, SCRATCH.name, *_journal("gateway")]
    return Program(
        name="gateway",
        start=_named("rueda.operate.hosting.runners:run_gateway"),
        importance="vital",
        topics=lambda matchers: [
            *map(Topic, outputs),
            answer_topic(topics.SUPERVISION, matchers),
            SCRATCH,
            *runner_topics("gateway", 1),
        ],
        readers={
            "everyone": (topics.REFERENCE_DATA, topics.MESSAGES),
            "officers": (topics.SUPERVISION,),
            "oversight": (topics.DAY_END,),
        },
        # A machine's position says when its next timer is due.
        reads=[*written, *INBOXES, *gateway_news(), *map(positions_of, log_readers().values())],
        writes=written,
        # It creates the topics of a member that is admitted while the venue runs.
        other_grants=[_transactions("gateway"), *(Grant("CREATE", prefix) for prefix in (*INBOXES, REPORTS))],
    )


def _machine(service: Service) -> Program:
    """Derive a state machine's program from what it says of itself."""
    written = [*service.outputs, *_journal(service.name)]
    if service.answers_from is not None:
        written += [REPORTS, topics.SUPERVISION]
    if service.direct:
        written.append(SCRATCH.name)

    def own_topics(matchers: int) -> list[Topic]:
        partitions = matchers if service.partitioned else 1
        names = [*(name for name in service.inputs if name in input_logs()), *service.outputs]
        return [*(Topic(name, partitions) for name in names), *runner_topics(service.name, partitions)]

    return Program(
        name=service.name,
        start=_named("rueda.operate.hosting.runners:run_machine", service),
        importance=service.importance,
        topics=own_topics,
        readers=service.readers,
        # A runner reads what it writes, to see how its last transaction ended.
        reads=[*written, *service.inputs],
        writes=written,
        other_grants=[_transactions(service.name)],
    )


def _named(function: str, *arguments: object) -> Callable[[Serving], Awaitable[None]]:
    """Refer to a start function as `module:name`, so that its module is imported only when it is called."""
    return lambda serving: resolve_name(function)(*arguments, serving)


def _journal(service: str) -> tuple[str, str]:
    """Name the topics of a service's positions and checkpoints."""
    return positions_of(service), checkpoints_of(service)


def _transactions(service: str) -> Grant:
    """Allow a service the transactional ids of all its partitions."""
    return Grant("WRITE", f"rueda-{service}-*", "TRANSACTIONAL_ID")


async def _start_doors(serving: Serving) -> None:
    from rueda_access.main import serve_doors

    await serve_doors(
        serving.connection,
        serving.venue(),
        serving.listening,
        serving.data.logins_file,
        serving.data.path / "doors",
        serving.status("doors"),
        serving.stopping,
    )


_DOORS = Program(
    name="doors",
    start=_start_doors,
    # The gateway's position tells them venue time.
    reads=[REPORTS, *topics.CLEARING, topics.REFERENCE_DATA, topics.MARKET_DATA, positions_of("gateway")],
    writes=["orders.*"],
    ports=("fix", "rest"),
)


async def _start_console(serving: Serving) -> None:
    from rueda.operate.hosting.console import serve_console

    await serve_console(serving)


# It replays days as the auditor does, and sends commands for whoever has signed in.
_CONSOLE = Program(name="console", start=_start_console, audits=True, writes=INBOXES, ports=("console",))


async def _start_statistics(serving: Serving) -> None:
    from rueda_statistics.service import serve_statistics

    await serve_statistics(serving.connection, serving.status("statistics"), serving.stopping)


_STATISTICS = Program(
    name="statistics",
    start=_start_statistics,
    importance="dispensable",
    topics=statistics.statistics_topics,
    readers={"everyone": (topics.CANDLES,)},
    reads=[topics.TRADES, statistics.CHANGELOG],
    writes=[topics.CANDLES, statistics.CHANGELOG],
    other_grants=[Grant("READ", statistics.GROUP, "GROUP")],
)


async def _start_monitor(serving: Serving) -> None:
    from rueda_monitor.service import Monitor

    await Monitor(serving.connection, serving.status("monitor")).run(serving.stopping)


_MONITOR = Program(
    name="monitor",
    start=_start_monitor,
    importance="dispensable",
    topics=lambda matchers: [Topic(topics.INTEGRITY)],
    reads=[*topics.OFFICIAL, REPORTS],
    writes=[topics.INTEGRITY],
)


# The robots belong to the sandbox, which is built on hosting. Hosting knows them only by name, as it would a plug-in.
_ROBOTS = Program(name="robots", start=_named("rueda.sandbox.robots.driver:serve_robots"), member=TAKER)
