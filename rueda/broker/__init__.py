"""A real Apache Kafka on this machine, with no Docker and no Java to install."""

from rueda.broker.errors import BrokerUnavailable
from rueda.broker.local import LocalBroker

__all__ = ["BrokerUnavailable", "LocalBroker"]
