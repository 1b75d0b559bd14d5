"""Kafka as an outsider's program sees it, through librdkafka and with nothing of Rueda's."""

import json
from collections import defaultdict

from confluent_kafka import Consumer, KafkaError, Producer, TopicPartition


def producer(bootstrap, **settings):
    return Producer({"bootstrap.servers": bootstrap, "log_level": 0} | settings)


def consumer(bootstrap, names, **settings):
    """Assigned to every partition of some topics, from their start."""
    base = {"bootstrap.servers": bootstrap, "group.id": "unused", "enable.auto.commit": False, "log_level": 0}
    reader = Consumer(base | {"isolation.level": "read_committed", "fetch.wait.max.ms": 20} | settings)
    known = reader.list_topics(timeout=60).topics
    reader.assign([TopicPartition(name, number, 0) for name in names for number in known[name].partitions])
    return reader


def read_all(bootstrap, *names):
    """Each partition's committed values, keyed by topic and partition."""
    reader = consumer(bootstrap, names, **{"enable.partition.eof": True})
    unfinished = {(each.topic, each.partition) for each in reader.assignment()}
    values = defaultdict(list)
    while unfinished:
        for record in reader.consume(5000, 0.05):
            where = (record.topic(), record.partition())
            if record.error() is None:
                values[where].append(record.value())
            elif record.error().code() == KafkaError._PARTITION_EOF:
                unfinished.discard(where)
    reader.close()
    return values


def read_events(bootstrap, *names):
    return [json.loads(value) for values in read_all(bootstrap, *names).values() for value in values]


def inbox(sender):
    return f"orders.{sender}" if sender.startswith("M") else f"control.{sender}"


def send_all(bootstrap, commands):
    """Sends pairs of sender and command, and returns once Kafka has them all."""
    writer = producer(bootstrap, **{"enable.idempotence": True})
    for sender, command in commands:
        writer.produce(inbox(sender), json.dumps(command).encode())
    assert writer.flush(60) == 0
