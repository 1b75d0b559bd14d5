"""A test venue's clock keeps its jumps across a restart of the gateway."""

from datetime import datetime

from msgspec import Raw

from rueda_bus.checkpoints import Checkpoint, Position
from rueda_bus.connection import Connection
from rueda_gateway.clock import ClockSettings
from rueda_gateway.worker import GatewayWorker
from tests.support.scenario import WEDNESDAY, Scenario, instrument, write_venue


async def test_a_jump_that_was_accepted_is_made_by_the_next_gateway_if_this_one_dies_first(tmp_path):
    day = Scenario(write_venue(tmp_path, "byma", instrument("GGAL", "leader", 1000))).at("11:00")
    gateway = day.simulator.gateway
    gateway.context.movable_clock = True
    assert day.desk("S1", "advance_clock", to="2026-04-15T18:00:00-03:00").status == "accepted"
    assert gateway.context.now.hour == 11

    successor = GatewayWorker(Connection("127.0.0.1:1"), day.venue, ClockSettings(datetime(2026, 4, 15, 11)), {})
    position = Position(log_id="log", owner="the one that died", memo=Raw(gateway.memo()))
    await successor.recover(position, Checkpoint(WEDNESDAY, {}, {}, gateway.dump()))
    successor._resume()
    successor._move_time()
    await successor.close(clean=False)
    assert successor._gateway.context.now.hour == 18
