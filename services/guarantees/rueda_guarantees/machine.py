"""The guarantees service, which keeps the books of the guarantee fund (UFEX Comunicación 4).

It takes margins, rates, payments and defaults, and gives notices and double entries. It moves no money itself.

Three things drive it. A command goes to its handler, which acts through `Fund` or raises `Rejected`. A `FundDay` comes
at each midnight, when overdue calls are debited and a standstill can end. And once on each business day, at the rules'
hour, the requirements are recalculated if they are due. After each of these, every operator that has changed has its
position published.
"""

from collections.abc import Callable
from datetime import date, datetime
from typing import Any

from msgspec import json, to_builtins

from rueda_bus.machine import NEVER, Service, require_known
from rueda_guarantees import calls, defaults, operators, recalculation, records
from rueda_guarantees.fund import Fund
from rueda_guarantees.state import FORMAT, State
from rueda_market.rejections import Rejected
from rueda_schemas import guarantees, log, topics
from rueda_schemas.base import Command, Refusal
from rueda_schemas.events import Report
from rueda_schemas.guarantees import FundCommand, FundDay, FundInput
from rueda_schemas.supervision import Act

_HANDLERS: dict[type[Command], Callable[[Fund, str, Any], None]] = {
    guarantees.MarginBalances: records.record_balances,
    guarantees.FundRate: records.record_rate,
    guarantees.FundPayment: operators.pay,
    guarantees.WithdrawExcess: operators.withdraw,
    guarantees.Resign: operators.resign,
    guarantees.AcceptResignation: operators.accept_resignation,
    guarantees.Reinstate: operators.reinstate,
    guarantees.DeclareDefault: defaults.declare_default,
    guarantees.Recalculate: recalculation.recalculate,
}


class Guarantees:
    """The fund's state machine. There is one for the whole venue, so `partition` is not used."""

    def __init__(self, partition: int = 0, state: bytes | None = None) -> None:
        self._state = State() if state is None else FORMAT.read("the guarantee fund's state", state, State)
        self._fund = Fund(self._state)
        self.outbox = self._fund.outbox
        self._hour = recalculation.usual_hour(self._fund)

    @property
    def next_due(self) -> datetime:
        """The hour of today's recalculation, if one is due.

        Nothing else needs a timer: deadlines and standstills end at midnight, which always comes as a message.
        """
        return self._hour if self._hour is not None and recalculation.is_due(self._fund) else NEVER

    def starts_day(self, entry: FundInput) -> date | None:
        return entry.day.date if isinstance(entry, log.DayStart) else None

    def dump(self) -> bytes:
        self._state.numbering = self.outbox.numbering()
        return json.encode(self._state)

    def apply(self, entry: FundInput) -> None:
        if self._hour is not None and entry.at >= self._hour:
            self._pass_hour(self._hour)
        self._fund.now = entry.at
        if isinstance(entry, log.Submission):
            self._submit(entry)
        elif isinstance(entry, FundDay):
            self._start_day(entry)
        elif isinstance(entry, log.DayStart):
            require_known(entry)
        elif isinstance(entry, log.Restate) and self._state.operators:
            self._fund.restate()

    def _pass_hour(self, hour: datetime) -> None:
        """Note that today's hour of recalculation has come, and recalculate if that is due."""
        fund = self._fund
        fund.now = hour
        self._state.checked = fund.today
        self._hour = None
        if recalculation.is_due(fund):
            recalculation.run(fund)
            fund.publish_changes()

    def _start_day(self, day: FundDay) -> None:
        """Adopt the day's rules and calendar, and carry out what fell due at midnight."""
        fund, state = self._fund, self._state
        if state.day is not None and state.day.rules != day.rules:
            state.stale = True
        fund.begin(day)
        state.used_ids.clear()
        fund.check_books()
        if fund.today.day == 1:
            records.forget_old(fund)
        calls.debit_overdue(fund)
        defaults.end_standstill_if_over(fund)
        fund.publish_changes()
        self._hour = recalculation.usual_hour(fund)

    def _submit(self, submission: log.Submission[FundCommand]) -> None:
        """Carry out a command, unless the gateway has refused it or its id was used today."""
        sender, command, refusal = submission.sender, submission.command, submission.refusal
        used = self._state.used_ids.setdefault(sender, {})
        if command.id in used:
            refusal = Refusal("duplicate_id", f"id {command.id!r} was already used today; this repeat changed nothing")
        used[command.id] = None
        if refusal is None:
            try:
                _HANDLERS[type(command)](self._fund, sender, command)
            except Rejected as rejected:
                refusal = rejected.refusal
            self._fund.publish_changes()
        self._conclude(submission, refusal)

    def _conclude(self, submission: log.Submission[FundCommand], refusal: Refusal | None) -> None:
        """Answer a command, and put it on record unless it is an operator's that was refused."""
        sender, command = submission.sender, submission.command
        why = {"reason": refusal.reason, "text": refusal.text} if refusal else {"reason": None, "text": None}
        about = {"id": command.id, "command": command.__struct_config__.tag, "order": None, "filled": 0, "leaves": 0}
        status = "rejected" if refusal else "accepted"
        self._fund.emit(topics.reports_of(sender), Report, status=status, **about, **why)
        if submission.officer or refusal is None:
            fields = to_builtins(command)
            # The rows themselves are on the fund's log, and would bury every other act.
            if "rows" in fields:
                fields["rows"] = len(fields["rows"])
            outcome = "refused" if refusal else "done"
            self._fund.emit(topics.SUPERVISION, Act, by=sender, command=fields, outcome=outcome, **why)


def standing_at(checkpoint: bytes) -> list[Any]:
    """Return a checkpoint's terms, positions and standstill as events, for a reader that skips the earlier ones."""
    fund = Fund(FORMAT.read("the guarantee fund's state", checkpoint, State))
    if fund.state.operators:
        fund.now = fund.day.at
        fund.restate()
    return [event for stream, event in fund.outbox.take() if stream.topic == topics.GUARANTEE_EVENTS]


SERVICE = Service(
    name="guarantees",
    inputs=(topics.MARGINS,),
    outputs=(topics.GUARANTEE_EVENTS,),
    message_type=FundInput,
    create=Guarantees,
    readers={"oversight": (topics.GUARANTEE_EVENTS,), "delegates": (topics.GUARANTEE_EVENTS,)},
    relayed_once=(topics.GUARANTEE_EVENTS,),
    kept_whole=(topics.GUARANTEE_EVENTS,),
    answers_from=topics.GUARANTEES_PARTITION,
    partitioned=False,
)
