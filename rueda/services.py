"""The services that are functions of a log. Hosting, the simulator, replay and upkeep all work from this list.

Each describes itself in a `Service`. One that reads another's output comes after it.
"""

from rueda_bus.machine import Service
from rueda_closing import machine as closing
from rueda_guarantees import machine as guarantees
from rueda_matcher import machine as matcher
from rueda_schemas import topics
from rueda_tenders import machine as tenders

SERVICES: dict[str, Service] = {
    service.name: service for service in (matcher.SERVICE, closing.SERVICE, tenders.SERVICE, guarantees.SERVICE)
}


def log_readers() -> dict[str, str]:
    """Map each input log to the service that reads it. The gateway writes every input that no service produces."""
    produced = {name for service in SERVICES.values() for name in service.outputs}
    return {name: service.name for service in SERVICES.values() for name in service.inputs if name not in produced}


def input_logs() -> list[str]:
    """List the topics that the gateway writes for the services."""
    return list(log_readers())


def relayed_once() -> list[str]:
    """List the services' outputs whose events the gateway must act on exactly once, even across a restore."""
    return [name for service in SERVICES.values() for name in service.relayed_once]


def gateway_news() -> list[str]:
    """List the topics that the gateway reads besides the senders' own."""
    return list(dict.fromkeys([*topics.GATEWAY_NEWS, *relayed_once()]))
