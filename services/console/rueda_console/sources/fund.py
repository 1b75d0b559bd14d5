"""The guarantee fund, kept by operator so that each can be shown its own part alone."""

from collections import defaultdict, deque
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition

from rueda_console.host import Host
from rueda_console.sources.base import Offsets, Source, day_starts
from rueda_schemas import guarantees, topics

ROWS = 200
_SHOWN = timedelta(days=366)


class _Operator:
    """One operator's position and requirement, with its latest entries and notices first."""

    def __init__(self) -> None:
        self.position: guarantees.FundPosition | None = None
        self.requirement: guarantees.FundRequirement | None = None
        # The rules under which that was worked out.
        self.rules: guarantees.FundRules | None = None
        self.entries: deque[guarantees.FundEntry] = deque(maxlen=ROWS)
        self.notices: deque[guarantees.OperatorEvent] = deque(maxlen=ROWS)


class Fund(Source):
    """The fund as it stands, with the events of the last year."""

    def __init__(self, host: Host, today: date) -> None:
        super().__init__(host)
        self._since = today - _SHOWN
        # The checkpoint's rules, which are taken to have held all year unless a change of them is read.
        self._assumed_rules: guarantees.FundRules | None = None
        self._operators: defaultdict[str, _Operator] = defaultdict(_Operator)
        self._rules: guarantees.FundRules | None = None
        self._standstill: guarantees.FundStandstill | None = None
        self._history: deque[guarantees.FundDefault | guarantees.FundRecalculation] = deque(maxlen=ROWS)

    async def starts(self, consumer: AIOKafkaConsumer) -> Offsets:
        # Whatever has no event in the last year still stands as the checkpoint has it.
        for event in await self.host.fund_standing():
            self.apply(TopicPartition(topics.GUARANTEE_EVENTS, 0), event)
        self._assumed_rules = self._rules
        return await day_starts(consumer, [topics.GUARANTEE_EVENTS], self._since)

    def apply(self, where: TopicPartition, event: Any) -> None:
        match event:
            case guarantees.FundPosition():
                self._operators[event.operator].position = event
            case guarantees.FundEntry():
                self._operators[event.operator].entries.appendleft(event)
            case guarantees.OperatorEvent():
                operator = self._operators[event.operator]
                operator.notices.appendleft(event)
                if isinstance(event, guarantees.FundRequirement):
                    operator.requirement, operator.rules = event, self._rules
            case guarantees.FundTerms():
                self._rules = event.rules
                # A requirement from before this change was worked out under rules that were not read.
                for operator in self._operators.values():
                    if operator.rules is self._assumed_rules:
                        operator.rules = None
            case guarantees.FundStandstill():
                self._standstill = event
            case guarantees.FundDefault() | guarantees.FundRecalculation():
                self._history.appendleft(event)

    def statement(self, name: str) -> dict[str, Any]:
        """Return one operator's part of the fund."""
        operator = self._operators.get(name) or _Operator()
        requirement, rules = operator.requirement, operator.rules
        return {
            "operator": name,
            "position": operator.position,
            "requirement": requirement,
            "working": _working(requirement, rules) if requirement and rules else None,
            "entries": list(operator.entries),
            "notices": list(operator.notices),
        }

    def overview(self) -> dict[str, Any]:
        """Return the whole fund, for the officers who may see it."""
        return {
            "positions": [operator.position for _, operator in sorted(self._operators.items()) if operator.position],
            "standstill": self._standstill and self._standstill.until,
            "history": list(self._history),
        }


def _working(notice: guarantees.FundRequirement, rules: guarantees.FundRules) -> dict[str, Any]:
    """Return the steps between a notice's averages and its requirement, for the operator to follow."""

    def rounded(amount: Decimal, when: str) -> Decimal:
        return amount - amount % rules.round_down_to if rules.round_down == when else amount

    parts = []
    for average, rate in ((notice.margin_average, rules.margin_percent), (notice.cel_average, rules.cel_percent)):
        base = rounded(average, "averages")
        parts.append({"average": average, "base": base, "rate": rate, "charge": base * rate / 100})
    formula = rounded(parts[0]["charge"] + parts[1]["charge"], "contribution")
    return {"parts": parts, "formula": formula, "minimum": rules.minimum_contribution}
