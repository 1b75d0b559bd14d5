"""A gateway and a matcher run as separate processes, for tests that kill, freeze and replace them."""

from itertools import count

from confluent_kafka import TopicPartition

from rueda import load_venue
from rueda.client.data import DataFolder
from rueda.operate.hosting.provision import admin_client, provision
from rueda_bus.connection import Connection
from tests.support.live import empty_cluster, wait_for
from tests.support.outside import read_events, send_all
from tests.support.processes import Served
from tests.support.scenario import instrument, write_venue


class Bench:
    """A venue whose one resting order is nibbled at, so that lost or repeated state shows in the trades."""

    def __init__(self, bootstrap, folder, stack):
        self.bootstrap, self._folder, self._stack = bootstrap, folder, stack
        self._venue_file = write_venue(folder, "byma", instrument("X", "leader", 1000), "partitions = 1")
        self._numbers, self._bought = count(), 0
        empty_cluster(bootstrap)
        provision(Connection(bootstrap), load_venue(self._venue_file), DataFolder(folder))
        self.gateway, self.matcher = self.serve("gateway"), self.serve("matcher")
        send_all(bootstrap, [("M1", self._order("offer", "sell", 10**6))])
        wait_for(lambda: read_events(bootstrap, "reports.M1"))

    def serve(self, name, *options):
        folder = self._folder / str(next(self._numbers))
        served = Served(name, self._venue_file, self.bootstrap, folder, test_clock="--standby" not in options)
        self._stack.callback(served.stop)
        return served.start(*options)

    def buy(self, orders=200):
        send_all(self.bootstrap, [("M2", self._order(f"b{self._bought + n}", "buy", 1)) for n in range(orders)])
        self._bought += orders

    def check(self):
        wait_for(lambda: len(read_events(self.bootstrap, "trades")) >= self._bought)
        trades = [(t["seq"], t["trade_id"], t["buyer"]["order"]) for t in read_events(self.bootstrap, "trades")]
        assert trades == [(n + 1, f"20260415-X-1-{n + 1}", f"b{n}") for n in range(self._bought)]
        assert len(read_events(self.bootstrap, "reports.M2")) == 2 * self._bought

    def delete_start(self, topic, offset=-1):
        admin = admin_client(Connection(self.bootstrap))
        for deletion in admin.delete_records([TopicPartition(topic, 0, offset)]).values():
            deletion.result()

    @staticmethod
    def _order(name, side, quantity):
        return {
            "type": "new",
            "id": name,
            "symbol": "X",
            "account": "A",
            "side": side,
            "quantity": quantity,
            "price": 1000,
        }
