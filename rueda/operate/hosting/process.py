"""What one service's process is given."""

import asyncio
from dataclasses import dataclass, field
from pathlib import Path

from rueda.client.data import DataFolder
from rueda.operate.robot_members import with_robots
from rueda_base.errors import InputError
from rueda_bus.connection import Connection
from rueda_bus.status import Status
from rueda_gateway.clock import ClockSettings
from rueda_market.venue import Venue, load_venue
from rueda_server.listening import Listening

# With this code a service says that starting it again would not help.
REFUSED_EXIT = 2


@dataclass
class Serving:
    """The connection, the data folder and the options of one `rueda serve` process.

    The service reports on itself through `statuses`, and returns soon after `stopping` is set.
    """

    connection: Connection
    data: DataFolder
    venue_file: Path | None = None
    partitions: list[int] | None = None
    standby: bool = False
    clock: ClockSettings = field(default_factory=ClockSettings)
    robots: bool = False
    seed: int = 0
    listening: Listening = field(default_factory=Listening)
    transactions_only: bool = False
    statuses: list[Status] = field(default_factory=list)
    stopping: asyncio.Event = field(default_factory=asyncio.Event)

    def venue(self) -> Venue:
        """Read the venue file, and add the robots' seats if the venue has robots."""
        if self.venue_file is None:
            raise InputError("this service needs the venue file; give it with --venue")
        venue = load_venue(self.venue_file, has_run=True)
        return with_robots(venue) if self.robots else venue

    def status(self, service: str, partition: int = 0) -> Status:
        """Return the status of one partition of a service, which is made the first time that it is asked for."""
        for status in self.statuses:
            if (status.service, status.partition) == (service, partition):
                return status
        self.statuses.append(Status(service, partition))
        return self.statuses[-1]
