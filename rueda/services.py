"""The services that are functions of a log. The simulator, replay and `rueda serve` all run these."""

from rueda_bus.machine import Service
from rueda_closing import machine as closing
from rueda_guarantees import machine as guarantees
from rueda_matcher import machine as matcher
from rueda_tenders import machine as tenders

SERVICES: dict[str, Service] = {
    service.name: service for service in (matcher.SERVICE, closing.SERVICE, tenders.SERVICE, guarantees.SERVICE)
}
