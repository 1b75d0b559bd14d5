"""A clearing house that uses nothing of Rueda's: it books each trade exactly once, however often it is restarted.

    python examples/clearing.py HOST:PORT LEDGER.sqlite

On a secured venue, put the password of `clearing` in RUEDA_KAFKA_PASSWORD, and for TLS name a RUEDA_KAFKA_CA_FILE.
"""

import asyncio
import json
import os
import sqlite3
import sys
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaConsumer
from aiokafka.errors import KafkaError, OffsetOutOfRangeError
from aiokafka.helpers import create_ssl_context

TOPICS = ("trades", "trades.tenders", "day-end")
SCHEMA = """
CREATE TABLE IF NOT EXISTS trades (trade_id PRIMARY KEY, buyer, seller, quantity, amount, currency, settles);
CREATE TABLE IF NOT EXISTS repayments (trade_id TEXT PRIMARY KEY, amount TEXT, maturity_date TEXT);
CREATE TABLE IF NOT EXISTS annulled (trade_id PRIMARY KEY);
CREATE TABLE IF NOT EXISTS positions (topic, part, next_offset, seq, PRIMARY KEY (topic, part));
CREATE TABLE IF NOT EXISTS last_events (topic, part, value, PRIMARY KEY (topic, part));
CREATE TABLE IF NOT EXISTS open_days (day PRIMARY KEY, day_end);
"""
GONE_BACK = "the log has gone back: read `log_restored` on day-end, and reconcile the trades after its kept_until"


def sign_in() -> dict[str, Any]:
    password = os.environ.get("RUEDA_KAFKA_PASSWORD")
    ca_file = os.environ.get("RUEDA_KAFKA_CA_FILE")
    transport = "SSL" if ca_file else "PLAINTEXT"
    return {
        "security_protocol": f"SASL_{transport}" if password else transport,
        "ssl_context": create_ssl_context(cafile=ca_file) if ca_file else None,
        "sasl_mechanism": "SCRAM-SHA-512",
        "sasl_plain_username": "clearing",
        "sasl_plain_password": password,
    }


def book(ledger: sqlite3.Connection, event: dict[str, Any]) -> None:
    if event["type"] == "trade":
        parties = (event["trade_id"], event["buyer"]["member"], event["seller"]["member"])
        terms = (event[key] for key in ("quantity", "settlement_amount", "currency", "settlement_date"))
        ledger.execute("INSERT INTO trades VALUES (?, ?, ?, ?, ?, ?, ?)", (*parties, *terms))
        if "maturity_date" in event:
            # In a caución the seller pays the amount above, and the buyer repays this one.
            repayment = (event[key] for key in ("trade_id", "maturity_amount", "maturity_date"))
            ledger.execute("INSERT INTO repayments VALUES (?, ?, ?)", tuple(repayment))
    elif event["type"] == "annulment":
        ledger.execute("DELETE FROM trades WHERE trade_id = ?", (event["trade_id"],))
        ledger.execute("DELETE FROM repayments WHERE trade_id = ?", (event["trade_id"],))
        ledger.execute("INSERT INTO annulled VALUES (?)", (event["trade_id"],))
    elif event["type"] == "day_end":
        ledger.execute("INSERT INTO open_days VALUES (?, ?)", (event["date"], json.dumps(event)))


def close_days(ledger: sqlite3.Connection, seqs: dict[Any, int]) -> None:
    """A day is complete once every partition has been read as far as its `day_end` says."""
    for day, text in ledger.execute("SELECT * FROM open_days").fetchall():
        end = json.loads(text)
        if all(seqs.get((each["topic"], each["partition"]), 0) >= each["last_seq"] for each in end["partitions"]):
            query = (
                "SELECT count(*) FROM (SELECT trade_id FROM trades UNION SELECT * FROM annulled) WHERE trade_id GLOB ?"
            )
            [(count,)] = ledger.execute(query, (day.replace("-", "") + "-*",))
            # An award can follow the day's end.
            if count < end["trades"]:
                sys.exit(f"{day} had {end['trades']} trades, and the ledger has {count}: stop and find out why")
            with ledger:
                ledger.execute("DELETE FROM open_days WHERE day = ?", (day,))
            print("complete", day, end["trades"], flush=True)


async def main(bootstrap: str, path: str) -> None:
    ledger = sqlite3.connect(path)
    ledger.executescript(SCHEMA)
    stored = {row[:2]: row[2] for row in ledger.execute("SELECT * FROM positions")}
    seqs = {row[:2]: row[3] for row in ledger.execute("SELECT * FROM positions")}
    last_events = {row[:2]: row[2] for row in ledger.execute("SELECT * FROM last_events")}
    # read_committed is not the default. Without it, a trade that a crash rolled back is read twice.
    settings = {"isolation_level": "read_committed", "auto_offset_reset": "none", **sign_in()}
    async with AIOKafkaConsumer(bootstrap_servers=bootstrap, **settings) as consumer:
        await consumer.topics()
        consumer.subscribe(TOPICS)
        while not consumer.assignment():  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        for where, first in (await consumer.beginning_offsets(list(consumer.assignment()))).items():
            # It reads its last event again, to see that the log is still the same.
            consumer.seek(where, max(first, stored.get(where, 0) - 1))
        async for record in consumer:
            event, where = json.loads(record.value), (record.topic, record.partition)
            if record.offset < stored.get(where, 0) and last_events.get(where, record.value) == record.value:
                continue
            if event["type"] == "log_restored" and stored:
                sys.exit(f"the venue was restored up to {event['kept_until']}, so {GONE_BACK}")
            if where in seqs and (event["seq"] != seqs[where] + 1 or record.offset < stored.get(where, 0)):
                sys.exit(f"{where} has seq {event['seq']} after {seqs[where]}: records are missing, or {GONE_BACK}")
            seqs[where] = event["seq"]
            # The entry and the position are saved together, which is what makes it exactly once.
            with ledger:
                book(ledger, event)
                ledger.execute("REPLACE INTO positions VALUES (?, ?, ?, ?)", (*where, record.offset + 1, event["seq"]))
                ledger.execute("REPLACE INTO last_events VALUES (?, ?, ?)", (*where, record.value))
            if "trade_id" in event:
                print(event["type"], event["trade_id"], flush=True)
            close_days(ledger, seqs)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        with suppress(KeyboardInterrupt):
            asyncio.run(main(*sys.argv[1:]))
    except OffsetOutOfRangeError:
        sys.exit(GONE_BACK)
    except KafkaError as error:
        sys.exit(f"cannot read the venue ({error}); check its address, and RUEDA_KAFKA_PASSWORD")
