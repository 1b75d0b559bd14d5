"""A real Apache Kafka on this machine, with no Docker and no Java to install."""

from rueda.hosting.kafka.errors import BrokerUnavailable
from rueda.hosting.kafka.local import LocalBroker

__all__ = ["BrokerUnavailable", "LocalBroker"]
