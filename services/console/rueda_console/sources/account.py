"""One sender's day, from its own `reports` topic and nothing else."""

from collections import deque
from collections.abc import Iterator, Reversible
from datetime import date
from itertools import islice
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from msgspec import convert, to_builtins

from rueda_bus.sending import Answers
from rueda_console.host import Host
from rueda_console.sources.base import Offsets, Source, day_starts
from rueda_market.accounts.ledger import Ledger
from rueda_schemas import Message, Report, topics
from rueda_schemas.balances import Balance
from rueda_schemas.carried import CarriedOrder

ROWS = 200
_KEPT = 5000
_ACCOUNTS_KEPT = 50
_STAKE_SIDES = {"offer_sale": "sell", "sale_bid": "buy"}


class Account(Source):
    """A member's or an officer's orders, fills, messages and balances. It also hears the answers to its commands."""

    def __init__(self, host: Host, today: date, name: str) -> None:
        super().__init__(host)
        self._today = today
        self._name = name
        # Each live order's latest report, by symbol, id and side. A cross has two sides under one id.
        self._live: dict[tuple[str | None, str | None, str | None], Report] = {}
        self._finished: deque[Report] = deque(maxlen=_KEPT)
        self._fills: deque[Report] = deque(maxlen=_KEPT)
        self._fill_count = 0
        self._annulled: set[str] = set()
        # Its offers and bids in best-offer sales, by id.
        self._stakes: dict[str, dict[str, Any]] = {}
        self.messages: deque[Message] = deque(maxlen=ROWS)
        self.messages_version = self.version
        # The accounts that it has used, in order and each once, for the ticket to offer.
        self._accounts: dict[str, None] = {}
        self._ledger = Ledger()
        self.answers = Answers()

    async def starts(self, consumer: AIOKafkaConsumer) -> Offsets:
        return await day_starts(consumer, [topics.reports_of(self._name)], self._today)

    def apply(self, where: TopicPartition, event: Any) -> None:
        if isinstance(event, Message):
            self.messages.appendleft(event)
            self.messages_version = self.version
        if isinstance(event, CarriedOrder):
            self._note_order(_as_report(event))
        if isinstance(event, Report | Balance):
            self._ledger.apply(where.partition, event)
        if not isinstance(event, Report):
            return
        self.answers.hear(event)
        if event.status == "rejected":
            self._finished.append(event)
        elif event.status == "annulled" and event.fill:
            self._annulled.add(event.fill.trade_id)
        else:
            if event.fill:
                self._fills.append(event)
                self._fill_count += 1
            if event.side and topics.writer_of(where.partition) == "matcher":
                self._note_order(event)
            elif event.order and topics.writer_of(where.partition) == "tenders":
                self._note_stake(event.order, event)

    def panel(self, symbol: str | None) -> dict[str, Any]:
        """Return the latest rows of each list, in one symbol or in all."""

        def latest(reports: Reversible[Report]) -> list[Report]:
            wanted = (report for report in reversed(reports) if symbol in (None, report.symbol))
            return sorted(islice(wanted, ROWS), key=lambda report: report.at, reverse=True)

        fills = latest(self._fills)
        return {
            "orders": latest(self._live.values()),
            "live": len(self._live),
            "finished": latest(self._finished),
            "fills": fills,
            "fill_count": self._fill_count,
            "stakes": list(islice(reversed(self._stakes.values()), ROWS)),
            "rows": ROWS,
            "annulled": [each.fill.trade_id for each in fills if each.fill and each.fill.trade_id in self._annulled],
            "accounts": list(self._accounts),
            "balances": list(islice(self._balances(), ROWS)),
        }

    def _balances(self) -> Iterator[dict[str, Any]]:
        """Yield a row for each asset and settlement date of each account that has been funded."""
        for name, account in sorted(self._ledger.items()):
            if not self._ledger.checked(name):
                continue
            for position in account.positions(self._today):
                for is_cash, amounts in ((True, position.cash), (False, position.holdings)):
                    about = {"account": name, "settles": position.settles, "is_cash": is_cash}
                    yield from (about | {"asset": asset, "amount": amount} for asset, amount in amounts.items())

    def _note_order(self, report: Report) -> None:
        """Keep a report as the latest of a live order, or move the order to the finished ones."""
        key = (report.symbol, report.order, report.side)
        # What an oficialización holds of a cancelled order is still in `leaves`, and can still trade.
        if report.leaves:
            self._live[key] = report
        else:
            self._live.pop(key, None)
            self._finished.append(report)
        if report.account and len(self._accounts) < _ACCOUNTS_KEPT:
            self._accounts[report.account] = None

    def _note_stake(self, name: str, report: Report) -> None:
        """Update an offer or a bid in a best-offer sale. Reports of tenders, which name neither, are ignored."""
        if report.status == "accepted" and report.command in _STAKE_SIDES:
            self._stakes[name] = {"order": name, "at": report.at, "side": _STAKE_SIDES[report.command], "symbol": None}
        if stake := self._stakes.get(name):
            stake |= {"status": report.status, "filled": report.filled, "leaves": report.leaves}
            stake["symbol"] = report.symbol or stake["symbol"]


def _as_report(carried: CarriedOrder) -> Report:
    """Return a carried order as the report that the page shows it by. A `seq` of 0 marks it as carried over."""
    # The order's own terms have the same names in both.
    answer = {"type": "report", "seq": 0, "id": None, "status": "accepted", "reason": None, "text": None}
    return convert(to_builtins(carried) | answer | {"tif": "gtd", "trader": None}, Report)
