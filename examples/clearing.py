"""A clearing house that uses nothing of Rueda's: it books each trade exactly once, however often it is restarted.

python examples/clearing.py HOST:PORT LEDGER.sqlite
"""

import asyncio
import json
import sqlite3
import sys
from contextlib import suppress

from aiokafka import AIOKafkaConsumer

SCHEMA = """
CREATE TABLE IF NOT EXISTS trades (trade_id PRIMARY KEY, buyer, seller, quantity, amount, currency, settles);
CREATE TABLE IF NOT EXISTS positions (part PRIMARY KEY, next_offset, seq);
"""


async def main(bootstrap: str, path: str) -> None:
    ledger = sqlite3.connect(path)
    ledger.executescript(SCHEMA)
    # read_committed is not the default. Without it, a trade that a crash rolled back is read twice.
    consumer = AIOKafkaConsumer("trades", bootstrap_servers=bootstrap, isolation_level="read_committed")
    async with consumer:
        stored = {part: (offset, seq) for part, offset, seq in ledger.execute("SELECT * FROM positions")}
        for partition in consumer.assignment():
            consumer.seek(partition, stored.get(partition.partition, (0, 0))[0])
        async for record in consumer:
            event = json.loads(record.value)
            if event["seq"] != stored.get(record.partition, (0, 0))[1] + 1:
                sys.exit(f"partition {record.partition} jumps to seq {event['seq']}: stop and find out why")
            stored[record.partition] = (record.offset + 1, event["seq"])
            # The entry and the position are saved together, which is what makes it exactly once.
            with ledger:
                if event["type"] == "trade":
                    parties = (event["trade_id"], event["buyer"]["member"], event["seller"]["member"])
                    terms = (event[key] for key in ("quantity", "settlement_amount", "currency", "settlement_date"))
                    ledger.execute("INSERT INTO trades VALUES (?, ?, ?, ?, ?, ?, ?)", (*parties, *terms))
                elif event["type"] == "annulment":
                    ledger.execute("DELETE FROM trades WHERE trade_id = ?", (event["trade_id"],))
                ledger.execute("REPLACE INTO positions VALUES (?, ?, ?)", (record.partition, *stored[record.partition]))
            print(event["type"], event["trade_id"], flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    with suppress(KeyboardInterrupt):
        asyncio.run(main(*sys.argv[1:]))
