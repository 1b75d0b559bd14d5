"""A service that starts before its Kafka waits for it, and says why it is not ready."""

from rueda.client.data import DataFolder
from rueda.operate.hosting.processes import free_port
from tests.support.live import wait_for
from tests.support.processes import Served
from tests.support.scenario import instrument, write_venue


def test_a_service_waits_for_a_kafka_that_is_away_at_start(tmp_path):
    venue_file = write_venue(tmp_path, "byma", instrument("X", "leader", 1000))
    DataFolder(tmp_path).issue_passwords(["M1"])
    doors = Served("doors", venue_file, f"127.0.0.1:{free_port()}", tmp_path)
    doors.start("--listen", f"fix={free_port()}", "--listen", f"rest={free_port()}")
    try:
        wait_for(lambda: "cannot reach Kafka" in str(doors.partitions()))
        assert doors.process.poll() is None
    finally:
        doors.stop()
