"""The guarantee fund, kept by operator so that each can be shown its own part alone."""

from collections import defaultdict, deque
from collections.abc import Awaitable, Callable
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition

from rueda_bus.connection import Connection
from rueda_console.sources.base import Offsets, Source, day_starts
from rueda_schemas import topics
from rueda_schemas.guarantees import (
    FundDefault,
    FundEntry,
    FundPosition,
    FundRecalculation,
    FundRequirement,
    FundRules,
    FundStandstill,
    FundTerms,
    OperatorEvent,
)

ROWS = 200
_SHOWN = timedelta(days=366)


class _Operator:
    def __init__(self) -> None:
        self.position: FundPosition | None = None
        self.requirement: FundRequirement | None = None
        # The rules under which that was worked out.
        self.rules: FundRules | None = None
        self.entries: deque[FundEntry] = deque(maxlen=ROWS)
        self.notices: deque[OperatorEvent] = deque(maxlen=ROWS)


class Fund(Source):
    def __init__(self, connection: Connection, today: date, standing: Callable[[], Awaitable[list[Any]]]) -> None:
        super().__init__(connection)
        self._since, self._standing = today - _SHOWN, standing
        self._assumed_rules: FundRules | None = None
        self._operators: defaultdict[str, _Operator] = defaultdict(_Operator)
        self._rules: FundRules | None = None
        self._standstill: FundStandstill | None = None
        self._history: deque[FundDefault | FundRecalculation] = deque(maxlen=ROWS)

    async def starts(self, consumer: AIOKafkaConsumer) -> Offsets:
        # Whatever has no event in the last year still stands as the checkpoint has it.
        for event in await self._standing():
            self.apply(TopicPartition(topics.GUARANTEE_EVENTS, 0), event)
        self._assumed_rules = self._rules
        return await day_starts(consumer, [topics.GUARANTEE_EVENTS], self._since)

    def apply(self, where: TopicPartition, event: Any) -> None:
        match event:
            case FundPosition():
                self._operators[event.operator].position = event
            case FundEntry():
                self._operators[event.operator].entries.appendleft(event)
            case OperatorEvent():
                operator = self._operators[event.operator]
                operator.notices.appendleft(event)
                if isinstance(event, FundRequirement):
                    operator.requirement, operator.rules = event, self._rules
            case FundTerms():
                self._rules = event.rules
                # A requirement from before this change was worked out under rules that were not read.
                for operator in self._operators.values():
                    if operator.rules is self._assumed_rules:
                        operator.rules = None
            case FundStandstill():
                self._standstill = event
            case FundDefault() | FundRecalculation():
                self._history.appendleft(event)

    def statement(self, name: str) -> dict[str, Any]:
        operator = self._operators.get(name) or _Operator()
        return {
            "operator": name,
            "position": operator.position,
            "requirement": operator.requirement,
            "working": operator.requirement and operator.rules and _working(operator.requirement, operator.rules),
            "entries": list(operator.entries),
            "notices": list(operator.notices),
        }

    def overview(self) -> dict[str, Any]:
        return {
            "positions": [each.position for _, each in sorted(self._operators.items()) if each.position],
            "standstill": self._standstill and self._standstill.until,
            "history": list(self._history),
        }


def _working(notice: FundRequirement, rules: FundRules) -> dict[str, Any]:
    """The steps between a notice's averages and its requirement, for the operator to follow."""

    def rounded(amount: Decimal, when: str) -> Decimal:
        return amount - amount % rules.round_down_to if rules.round_down == when else amount

    parts = []
    for average, rate in ((notice.margin_average, rules.margin_percent), (notice.cel_average, rules.cel_percent)):
        base = rounded(average, "averages")
        parts.append({"average": average, "base": base, "rate": rate, "charge": base * rate / 100})
    formula = rounded(parts[0]["charge"] + parts[1]["charge"], "contribution")
    return {"parts": parts, "formula": formula, "minimum": rules.minimum_contribution}
