"""Fetch Kafka and build Java's archive of its classes, which halves the time that each test's broker takes to start.

A broker builds the archive itself, but at the lowest priority, and beside running tests it would hardly ever finish.
"""

import tempfile
import threading
from pathlib import Path

from rueda.operate.kafka import LocalBroker

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, LocalBroker(Path(folder)):
        for thread in threading.enumerate():
            if thread.name == "archiver":
                thread.join()
