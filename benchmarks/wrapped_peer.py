"""pyorderbook as a program that reads `rueda simulate`'s lines, and prints reports and trades as JSON lines."""

import json
import sys
from typing import Any

from pyorderbook import Book, ask, bid


def main(path: str) -> None:
    book = Book()
    by_id: dict[str, Any] = {}
    names: dict[Any, str] = {}
    write = sys.stdout.write

    def report(command: dict[str, Any], name: str, order: Any, status: str, leaves: int) -> None:
        line = {"topic": f"reports.{command['member']}", "type": "report", "at": command["at"], "order": name}
        state = {"status": status, "filled": order.original_quantity - order.quantity, "leaves": leaves}
        write(json.dumps(line | state | {"id": None if status == "fill" else command["id"]}) + "\n")

    with open(path, encoding="utf-8") as lines:  # noqa: PTH123 - pathlib would add to its start-up
        for command in map(json.loads, lines):
            if command["type"] == "cancel":
                order = by_id.pop(command["order"])
                book.cancel(order)
                report(command, command["order"], order, "cancelled", 0)
                continue
            name = command["id"]
            enter = bid if command["side"] == "buy" else ask
            order = by_id[name] = enter(command["symbol"], command["price"], command["quantity"])
            names[order.id] = name
            report(command, name, order, "accepted", order.quantity)
            for trade in book.match(order).trades:
                other = names[trade.standing_order_id]
                line = {"topic": "trades", "type": "trade", "at": command["at"], "symbol": command["symbol"]}
                terms = {"price": str(trade.fill_price), "quantity": trade.fill_quantity, "orders": [name, other]}
                write(json.dumps(line | terms) + "\n")
                for each in (name, other):
                    report(command, each, by_id[each], "fill", by_id[each].quantity)


if __name__ == "__main__":
    main(sys.argv[1])
