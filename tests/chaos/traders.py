"""A FIX and a REST client that trade with each other through the doors, and keep what they were told."""

import threading
import time
from contextlib import suppress
from itertools import count
from types import SimpleNamespace

from tests.support.doors import Primary, name
from tests.support.fix_clients import Bare, new_order

SYMBOL, PRICE = "DOOR", 1000
BUYER, SELLER = "FIXER", "RESTER"


class Traders:
    """They pause while Kafka is away, as the doors then refuse or hold their orders."""

    def __init__(self, folder, fix_port, rest_port):
        passwords = folder.secrets().passwords
        address = SimpleNamespace(
            fix=f"127.0.0.1:{fix_port}", rest=f"http://127.0.0.1:{rest_port}/", passwords=passwords
        )
        self._live = SimpleNamespace(address=address, running=SimpleNamespace(data=folder))
        self.fix_sent, self.fix_reports, self.rest_orders = [], [], []
        self.trading, self._running, self._failure = True, True, None
        self._fix = Bare(self._live, BUYER, BUYER).log_on("108=300|141=Y")
        self._fix.expect("35=A")
        self._fix.socket.settimeout(0.25)
        self._rest = Primary(self._live, SELLER)
        self._threads = [threading.Thread(target=self._guarded, args=[work]) for work in (self._buy, self._sell)]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        for thread in self._threads:
            thread.join()
        self._fix.socket.close()

    def fix_fills(self):
        """Each as the order's name and the quantity."""
        assert self._failure is None, repr(self._failure)
        return [(report[11], int(report[32])) for report in self.fix_reports if report[150] == "F"]

    def fix_unanswered(self):
        return set(self.fix_sent) - {report[11] for report in self.fix_reports}

    def rest_filled(self):
        """The quantity filled of each order, as the door has it."""
        return [self._rest.status(order)["cumQty"] for order in self.rest_orders]

    def _guarded(self, work):
        try:
            for number in count():
                if not self._running:
                    return
                work(number)
        except Exception as error:
            self._failure = error

    def _buy(self, number):
        if self.trading:
            self.fix_sent.append(f"f{number}")
            self._fix.send(new_order(f"f{number}", SYMBOL, 1, 2, PRICE))
        with suppress(TimeoutError):
            while True:
                message = self._fix.next()
                if message[35] == "8":
                    self.fix_reports.append(message)
        time.sleep(0.25)

    def _sell(self, number):
        terms = {"symbol": name(SYMBOL), "side": "SELL", "orderQty": 3, "price": PRICE, "account": "1"}
        if self.trading:
            answer = self._rest.get("order/newSingleOrder", marketId="ROFX", **terms)
            if answer["status"] == "OK":
                self.rest_orders.append(answer["order"]["clientId"])
        time.sleep(0.75)
