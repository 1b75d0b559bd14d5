"""A venue on real Kafka, as `rueda up` runs it, and the `rueda` command as a user types it."""

import asyncio
import json
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import datetime

from rueda import Client
from rueda.client.data import AUDITOR
from rueda.operate.hosting.local_venue import LocalVenue, Settings
from rueda_bus.connection import Connection
from rueda_bus.feeds import history

MORNING = datetime(2026, 4, 15, 11)
RUEDA = [sys.executable, "-m", "rueda"]
# Marks a cluster as the tests' own, which they may empty.
_MARK = "rueda-tests"


def rueda(*arguments, code=0, **options):
    done = subprocess.run([*RUEDA, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options)
    assert done.returncode == code, done.stdout + done.stderr
    return done


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def wait_for(condition, seconds=60):
    """Gives the first true result. The limit is generous, since it only keeps a broken test from hanging."""
    began = time.monotonic()
    while not (result := condition()):
        waited = time.monotonic() - began
        assert waited < seconds, "it never came true"
        # Many conditions read a whole topic, so a long wait asks less often and leaves the processor to the venue.
        time.sleep(min(0.05 + waited / 10, 0.3))
    return result


def empty_cluster(bootstrap):
    """A venue's topics have fixed names, so each venue needs the cluster to itself."""
    from confluent_kafka.admin import NewTopic

    from rueda.operate.hosting.provision import admin_client

    admin = admin_client(Connection(bootstrap))

    def names():
        return [name for name in admin.list_topics(timeout=30).topics if not name.startswith("__")]

    if _MARK not in names():
        assert "orders" not in names(), f"{bootstrap} holds a venue; give the tests a cluster that they may empty"
        admin.create_topics([NewTopic(_MARK, 1)])[_MARK].result()
    if doomed := [name for name in names() if name != _MARK]:
        for deletion in admin.delete_topics(doomed).values():
            deletion.result()
    wait_for(lambda: names() == [_MARK])


class Live:
    def __init__(self, running):
        self.running = running
        self.data = running.data.path
        self.bootstrap = running.data.address().bootstrap

    def client(self, name):
        return Client.from_data(self.data, name, timeout=60)

    def send(self, sender, *commands):
        """Sends commands one after another, and gives their answers."""

        async def converse():
            async with self.client(sender) as client:
                return [await client.send(command) for command in commands]

        return asyncio.run(converse())

    def advance(self, to):
        """`to` is venue time, as 2026-04-15T17:00:00."""
        [answer] = self.send("S1", {"type": "advance_clock", "id": to, "to": f"{to}-03:00"})
        assert answer.status == "accepted", answer

    def events(self, topic):
        return asyncio.run(history(self.running.data.connection(AUDITOR), topic))

    def rueda(self, *arguments, code=0):
        """The command, pointed at this venue."""
        at = 1 if arguments[0] == "supervise" else len(arguments)
        return rueda(*arguments[:at], "--data", self.data, *arguments[at:], code=code)


@contextmanager
def live_venue(venue_file, bootstrap=None, **settings):
    """With no `bootstrap` it starts a broker of its own, which is slower but can be secured or killed."""
    if bootstrap:
        empty_cluster(bootstrap)
    off = dict.fromkeys(("doors", "console", "statistics", "monitor"), False)
    settings = {"data": venue_file.parent / "data", "clock": MORNING} | off | settings
    with LocalVenue(Settings(venue_file=venue_file, bootstrap=bootstrap, **settings)) as running:
        yield Live(running)
