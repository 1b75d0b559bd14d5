"""A real Apache Kafka on this machine, with no Docker and no Java to install."""

from rueda.operate.kafka.errors import BrokerUnavailable
from rueda.operate.kafka.local import LocalBroker

__all__ = ["BrokerUnavailable", "LocalBroker"]
