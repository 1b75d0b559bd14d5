"""The gateway's worker, before it has reached Kafka."""

from rueda_bus.connection import Connection
from rueda_gateway.clock import ClockSettings
from rueda_gateway.worker import GatewayWorker
from tests.support.scenario import Scenario, instrument, write_venue


async def test_printing_a_worker_does_not_show_the_secret_for_tenders(tmp_path):
    venue = Scenario(write_venue(tmp_path, "byma", instrument("GGAL", "leader", 1000))).venue
    worker = GatewayWorker(Connection("127.0.0.1:1"), venue, ClockSettings(), {}, secret=b"open sesame")
    await worker.close(clean=False)
    assert "open sesame" not in repr(worker)
