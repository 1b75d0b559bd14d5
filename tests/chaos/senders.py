"""The members and officers of a chaos run. They keep their own record of what they sent and were told."""

import json
import threading
import time
from collections import defaultdict
from datetime import datetime
from itertools import count

from tests.support import outside
from tests.support.fund import fund_commands
from tests.support.random_days import MEMBERS, Flow

NAMES = (*MEMBERS, "M4", "S1", "G1")


class Senders:
    def __init__(self, bootstrap, seed, per_second, today):
        self.today = today
        # By sender: each command by its turn once Kafka has acknowledged it, and each report as it came.
        self.acknowledged = defaultdict(dict)
        self.told = defaultdict(list)
        self.refused_by_kafka = []
        self._turns, self._sending = count(), threading.Lock()
        self.sent_at, self.answered_at = {}, {}
        self._flow, self._per_second = Flow(seed), per_second
        self._for_fund = iter(fund_commands(MEMBERS, today, 10_000, seed))
        quick = {"request.timeout.ms": 3000, "socket.timeout.ms": 4000, "reconnect.backoff.max.ms": 200}
        self._writer = outside.producer(bootstrap, **quick, **{"enable.idempotence": True, "retry.backoff.max.ms": 200})
        del quick["request.timeout.ms"]
        self._reader = outside.consumer(bootstrap, [f"reports.{name}" for name in NAMES], **quick)
        self.loading, self._running = True, True
        self._thread = threading.Thread(target=self._work, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        self._reader.close()

    def send(self, sender, command):
        def acknowledge(error, record):
            if error:
                self.refused_by_kafka.append(command["id"])
            else:
                self.acknowledged[sender][turn] = command

        # Not by offset: the acknowledgement of a batch that was sent twice has none.
        with self._sending:
            turn = next(self._turns)
            self.sent_at[command["id"]] = time.monotonic()
            self._writer.produce(outside.inbox(sender), json.dumps(command).encode(), on_delivery=acknowledge)

    def have_answers(self, sent_by):
        """Whether every command sent by a moment has been answered."""
        return all(name in self.answered_at for name, at in self.sent_at.copy().items() if at <= sent_by)

    def _work(self):
        due = time.monotonic()
        while self._running:
            while self.loading and due < time.monotonic():
                due += 1 / self._per_second
                sender, command = self._flow.next(datetime.combine(self.today, datetime.min.time()))
                # A stop of the whole market would also stop the sale, so the fund gets a turn instead.
                if command["type"] in ("stop_market", "resume_market"):
                    command = next(self._for_fund)
                self.send(sender, command)
            self._writer.poll(0)
            for record in self._reader.consume(1000, 0.01):
                if record.error() is None:
                    event = json.loads(record.value())
                    self.told[record.topic().removeprefix("reports.")].append(event)
                    self.answered_at.setdefault(event.get("id"), time.monotonic())
