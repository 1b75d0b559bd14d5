"""All tests share these fixtures and hooks. Their Kafka is always a real one, so none is skipped for want of it."""

import gc
import os
from contextlib import closing

import pytest

from rueda.operate.kafka import LocalBroker

# The files that start the most venues, or wait the longest for faults.
LONGEST = (
    "chaos/*",
    "twin/*",
    "operate/test_upkeep.py",
    "cli/test_up.py",
    "releases/test_stored_venue.py",
    "operate/test_compose.py",
    "console/test_trading_screens.py",
    "access/test_secured_doors.py",
    "bus/test_failover.py",
)


def pytest_xdist_auto_num_workers():
    """Each worker needs a cluster to itself. Four keep two cores busy, since a test of Kafka often waits."""
    return 0 if os.environ.get("RUEDA_TEST_BOOTSTRAP") else 4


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


def pytest_collection_modifyitems(items):
    """Put the long files first, so that the workers end together."""
    on_kafka = {item.path for item in items if item.get_closest_marker("kafka")}
    slow = {item.path for item in items if item.get_closest_marker("slow")}

    def turn_of(path):
        for place, pattern in enumerate(LONGEST):
            if path.match(pattern):
                return place
        if path in on_kafka:
            return len(LONGEST)
        return len(LONGEST) + (1 if path in slow else 2)

    items.sort(key=lambda item: turn_of(item.path))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Hide Kafka's jars from a test with no `kafka` marker, so that neither it nor its children can start a broker."""
    with pytest.MonkeyPatch.context() as patch:
        if not item.get_closest_marker("kafka"):
            patch.setenv("RUEDA_KAFKA_HOME", "this test needs pytest.mark.kafka")
        return (yield)


def pytest_runtest_setup(item):
    """Refuse the shared broker to a test with no `kafka` marker, even if an earlier test has started it."""
    if "bootstrap" in item.fixturenames and not item.get_closest_marker("kafka"):
        pytest.fail("This test asks for a broker, so mark it with pytest.mark.kafka.", pytrace=False)


def pytest_collection_finish():
    """Spare the garbage collector the thousands of modules and tests that are loaded by now, and run it less often."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_terminal_summary(terminalreporter):
    if skipped := [each for each in terminalreporter.stats.get("skipped", ()) if "Chromium" in str(each.longrepr)]:
        terminalreporter.write_line(
            f"{len(skipped)} tests of the console were SKIPPED, since no browser was found. Install Chromium "
            "(on Debian: apt-get install chromium), or name one in RUEDA_TEST_CHROMIUM.",
            yellow=True,
        )


@pytest.fixture
def save(tmp_path):
    """Give a function that writes a text to a file in the test's folder, and returns the file's path."""

    def write(text, name="t.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write
