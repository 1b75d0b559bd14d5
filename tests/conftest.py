"""The Kafka that the tests run against. It is always a real one, so no test is ever skipped for want of it."""

import os
from contextlib import closing

import pytest

from rueda.hosting.kafka import LocalBroker


def pytest_xdist_auto_num_workers():
    """Each worker needs a cluster to itself."""
    return 0 if os.environ.get("RUEDA_TEST_BOOTSTRAP") else 2


@pytest.fixture(scope="session")
def bootstrap(tmp_path_factory):
    """`HOST:PORT` of a broker that all tests share, and that `empty_cluster` clears for each venue."""
    if given := os.environ.get("RUEDA_TEST_BOOTSTRAP"):
        yield given
    elif docker_answers():
        with kafka_container() as container:
            yield container.get_bootstrap_server()
    else:
        with LocalBroker(tmp_path_factory.mktemp("kafka")) as broker:
            yield broker.bootstrap


def docker_answers():
    import docker

    try:
        with closing(docker.from_env(timeout=3)) as client:
            return client.ping()
    except (docker.errors.DockerException, OSError):
        return False


def kafka_container():
    from testcontainers.community.kafka import KafkaContainer

    return (
        KafkaContainer()
        .with_kraft()
        .with_env("KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR", "1")
        .with_env("KAFKA_TRANSACTION_STATE_LOG_MIN_ISR", "1")
        .with_env("KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS", "1")
        .with_env("KAFKA_AUTO_CREATE_TOPICS_ENABLE", "false")
    )
