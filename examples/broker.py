"""A broker that uses nothing of Rueda's: it sends one order and prints what becomes of it.

python examples/broker.py HOST:PORT MEMBER SIDE SYMBOL QUANTITY PRICE
"""

import asyncio
import json
import sys
import uuid

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer


async def main(bootstrap: str, member: str, side: str, symbol: str, quantity: str, price: str) -> None:
    # The id makes resending safe: a repeat is answered `duplicate_id` and changes nothing.
    order = {"type": "new", "id": uuid.uuid4().hex, "symbol": symbol, "account": "example"}
    terms = {"side": side, "quantity": int(quantity), "price": price, "tif": "ioc"}
    reports = AIOKafkaConsumer(
        f"reports.{member}",
        bootstrap_servers=bootstrap,
        # Without this, a consumer also sees what a crashed service wrote and never committed.
        isolation_level="read_committed",
    )
    async with reports, AIOKafkaProducer(bootstrap_servers=bootstrap) as producer:
        # Find the end before sending, so that the answer cannot be missed.
        for partition in reports.assignment():
            await reports.position(partition)
        await producer.send_and_wait(f"orders.{member}", json.dumps(order | terms).encode())
        async for record in reports:
            report = json.loads(record.value)
            if report["type"] == "report" and report["order"] == order["id"]:
                print(report["status"], "filled", report["filled"], "leaves", report["leaves"], report["text"] or "")
                if report["leaves"] == 0:
                    return


if __name__ == "__main__":
    if len(sys.argv) != 7:
        sys.exit(__doc__)
    asyncio.run(main(*sys.argv[1:]))
