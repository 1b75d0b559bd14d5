"""A clearing house that uses nothing of Rueda's: it books each trade exactly once, however often it is restarted.

python examples/clearing.py HOST:PORT LEDGER.sqlite
"""

import asyncio
import json
import sqlite3
import sys
from contextlib import suppress

from aiokafka import AIOKafkaConsumer

TOPICS = ("trades", "trades.tenders")
SCHEMA = """
CREATE TABLE IF NOT EXISTS trades (trade_id PRIMARY KEY, buyer, seller, quantity, amount, currency, settles);
CREATE TABLE IF NOT EXISTS positions (topic, part, next_offset, seq, PRIMARY KEY (topic, part));
"""


async def main(bootstrap: str, path: str) -> None:
    ledger = sqlite3.connect(path)
    ledger.executescript(SCHEMA)
    # read_committed is not the default. Without it, a trade that a crash rolled back is read twice.
    consumer = AIOKafkaConsumer(*TOPICS, bootstrap_servers=bootstrap, isolation_level="read_committed")
    async with consumer:
        stored = {row[:2]: row[2:] for row in ledger.execute("SELECT * FROM positions")}
        for partition in consumer.assignment():
            consumer.seek(partition, stored.get(partition, (0, 0))[0])
        async for record in consumer:
            event, where = json.loads(record.value), (record.topic, record.partition)
            if event["seq"] != stored.get(where, (0, 0))[1] + 1:
                sys.exit(f"{where} jumps to seq {event['seq']}: stop and find out why")
            stored[where] = (record.offset + 1, event["seq"])
            # The entry and the position are saved together, which is what makes it exactly once.
            with ledger:
                if event["type"] == "trade":
                    parties = (event["trade_id"], event["buyer"]["member"], event["seller"]["member"])
                    terms = (event[key] for key in ("quantity", "settlement_amount", "currency", "settlement_date"))
                    ledger.execute("INSERT INTO trades VALUES (?, ?, ?, ?, ?, ?, ?)", (*parties, *terms))
                elif event["type"] == "annulment":
                    ledger.execute("DELETE FROM trades WHERE trade_id = ?", (event["trade_id"],))
                ledger.execute("REPLACE INTO positions VALUES (?, ?, ?, ?)", (*where, *stored[where]))
            print(event["type"], event["trade_id"], flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    with suppress(KeyboardInterrupt):
        asyncio.run(main(*sys.argv[1:]))
