"""The fund's state with its day, its ledger and its outputs. The rules in the other modules act through it."""

from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any

from rueda_base.errors import StateError
from rueda_bus.machine import NEVER, Outbox
from rueda_guarantees.state import Operator, State, default_id
from rueda_market.fund.amounts import amount_fault
from rueda_market.fund.quarters import Quarter, quarter_before
from rueda_market.money import from_cents, to_cents
from rueda_market.rejections import Rejected
from rueda_schemas import guarantees, topics
from rueda_schemas.guarantees import EntryCause, FundDay, FundEntry, FundRules, Guarantee, OpenCall, OperatorStatus
from rueda_schemas.supervision import Alert


def cents_of(amount: Decimal, may_be_zero: bool = False) -> int:
    """Return a command's amount in cents, or reject the command if that is not a sum of money."""
    if fault := amount_fault(amount, may_be_zero):
        raise Rejected("malformed", f"amount {str(amount)[:40]} {fault}")
    return to_cents(amount)


class Fund:
    """The fund's state, with what every rule needs: today's calendar, the movements of money, and the outputs."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.outbox = Outbox(state.numbering)
        self.now: datetime = NEVER
        self._changed: dict[str, Operator] = {}
        self._quarter: Quarter | None = None

    @property
    def day(self) -> FundDay:
        if self.state.day is None:
            raise StateError("the fund's log has no day")
        return self.state.day

    @property
    def rules(self) -> FundRules:
        return self.day.rules

    @property
    def today(self) -> date:
        return self.day.at.date()

    @property
    def month(self) -> str:
        return f"{self.today:%Y-%m}"

    @property
    def quarter(self) -> Quarter:
        """The months whose margins decide this month's requirements."""
        if self._quarter is None:
            self._quarter = quarter_before(self.today, self.rules.months_averaged, self.is_business)
        return self._quarter

    def begin(self, day: FundDay) -> None:
        """Move on to a new day."""
        self.state.day = day
        self._quarter = None

    def is_business(self, day: date) -> bool:
        index = (day - self.day.first).days
        if not 0 <= index < len(self.day.business):
            raise StateError(f"the fund's calendar of {self.today} does not reach {day}")
        return self.day.business[index] == "1"

    def business_days_on(self, count: int) -> date:
        """Return the date that is `count` business days after today."""
        day = self.today
        while count:
            day += timedelta(days=1)
            if self.is_business(day):
                count -= 1
        return day

    def find(self, name: str) -> Operator:
        """Return the operator of this name. An unknown one is a new applicant, not on the books until `changed`."""
        return self.state.operators.get(name) or Operator(name)

    def changed(self, operator: Operator) -> None:
        """Put an operator on the books, and have the next `publish_changes` publish its position."""
        self.state.operators[operator.name] = self._changed[operator.name] = operator

    def set_status(self, operator: Operator, status: OperatorStatus) -> None:
        operator.status = status
        self.changed(operator)
        self.tell(operator.name, guarantees.FundStanding, status=status)

    def must_keep(self, operator: Operator, guarantee: Guarantee) -> int:
        """Return the cents that an operator may not withdraw from a guarantee. In default, that is all of it."""
        if operator.status == "in_default":
            return int(getattr(operator, guarantee))
        if operator.status != "authorised":
            return 0
        return to_cents(self.rules.trust_amount) if guarantee == "trust" else operator.requirement or 0

    def pay_in(
        self, operator: Operator, guarantee: Guarantee, cents: int, cause: EntryCause, reference: str | None = None
    ) -> None:
        """Add money to a guarantee, from the operator's bank or, for a debit, from its clearing account."""
        setattr(operator, guarantee, getattr(operator, guarantee) + cents)
        self.state.paid_in += cents
        source = "clearing" if cause == "debit" else "bank"
        self._enter(operator, cause, f"{source}:{operator.name}", f"{guarantee}:{operator.name}", cents, reference)

    def pay_out(self, operator: Operator, guarantee: Guarantee, cents: int, default_number: int | None = None) -> None:
        """Take money from a guarantee, to cover the default with that number or, with none, to pay it back."""
        # A day logged before revision 1 replays with withdrawals that take restored money first.
        operator.take(guarantee, cents, default_number, restored_last=default_number is None and self.day.revision >= 1)
        self.state.paid_out += cents
        account = f"{guarantee}:{operator.name}"
        if default_number is None:
            self._enter(operator, "withdrawal", account, f"bank:{operator.name}", cents)
        else:
            self._enter(operator, "loss", account, f"loss:{default_id(default_number)}", cents)

    def check_books(self) -> None:
        """Stop the service if the guarantees do not add up to what was paid in less what was paid out."""
        state = self.state
        held = sum(operator.trust + operator.contribution for operator in state.operators.values())
        if held != state.paid_in - state.paid_out:
            raise StateError(f"the fund holds {held} cents, and its entries leave {state.paid_in - state.paid_out}")

    def emit(self, topic: str, kind: Any, /, **fields: Any) -> None:
        """Queue an event on the fund's own partition of a topic."""
        partition = 0 if topic == topics.GUARANTEE_EVENTS else topics.GUARANTEES_PARTITION
        self.outbox.emit(self.outbox.stream(topic, partition), kind, self.now, **fields)

    def record(self, kind: Any, /, **fields: Any) -> None:
        """Publish an event on `guarantee-events`."""
        self.emit(topics.GUARANTEE_EVENTS, kind, **fields)

    def tell(self, operator: str, kind: Any, /, **fields: Any) -> None:
        """Publish news of one operator, on `guarantee-events` and in that operator's own reports."""
        self.record(kind, operator=operator, **fields)
        self.emit(topics.reports_of(operator), kind, operator=operator, **fields)

    def alert(self, text: str) -> None:
        self.emit(topics.SUPERVISION, Alert, text=text)

    def publish_changes(self) -> None:
        """Publish the position of each operator that has changed. New rules are published first, and change all."""
        state = self.state
        if state.operators and state.published_rules != self.rules:
            state.published_rules = self.rules
            self.record(guarantees.FundTerms, rules=self.rules)
            self._changed |= state.operators
        for name in sorted(self._changed):
            self._publish_position(self._changed[name])
        self._changed.clear()

    def restate(self) -> None:
        """Publish the rules, every position and the standstill again, so that no reader needs an earlier day."""
        self.state.published_rules = None
        self.publish_changes()
        self.record(guarantees.FundStandstill, until=self.state.standstill_until)

    def _enter(
        self, operator: Operator, cause: EntryCause, debit: str, credit: str, cents: int, reference: str | None = None
    ) -> None:
        """Publish the double entry for a movement of money, unless it is of nothing."""
        if cents:
            self.state.entries += 1
            self.changed(operator)
            legs = {"debit": debit, "credit": credit, "amount": from_cents(cents)}
            self.tell(operator.name, FundEntry, entry=self.state.entries, cause=cause, **legs, reference=reference)

    def _publish_position(self, operator: Operator) -> None:
        restored = [guarantees.Restored(after, from_cents(cents)) for after, cents in sorted(operator.restored.items())]
        self.tell(
            operator.name,
            guarantees.FundPosition,
            status=operator.status,
            trust=from_cents(operator.trust),
            trust_required=from_cents(0 if operator.status == "resigned" else to_cents(self.rules.trust_amount)),
            contribution=from_cents(operator.contribution),
            requirement=None if operator.requirement is None else from_cents(operator.requirement),
            excess=from_cents(max(0, operator.contribution - self.must_keep(operator, "contribution"))),
            calls=[OpenCall(call.kind, from_cents(call.amount), call.deadline) for call in operator.calls],
            to_restore=from_cents(operator.to_restore),
            restored=restored,
            resigning=operator.resigning,
            default_id=None if operator.default_number is None else default_id(operator.default_number),
            bound_until=operator.bound_until,
        )
