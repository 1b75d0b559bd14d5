"""The record of supervision, as the `supervision` topic tells it."""

from collections.abc import Iterable
from datetime import date
from typing import Any

from rueda_schemas.supervision import Act, Alert, Notice, Participants


class SupervisionRecord:
    def __init__(self, events: Iterable[Any] = ()) -> None:
        self.acts: list[Act] = []
        self.alerts: list[Alert] = []
        self.notices: list[Notice] = []
        self.participants: Participants | None = None
        for event in sorted(events, key=lambda event: event.at):
            self.add(event)

    def add(self, event: object) -> None:
        match event:
            case Act():
                self.acts.append(event)
            case Alert():
                self.alerts.append(event)
            case Notice():
                self.notices.append(event)
            case Participants():
                self.participants = event
                known = {each.notice_id for each in self.notices}
                self.notices += [each for each in event.notices_due or () if each.notice_id not in known]

    def forget_earlier_days(self) -> None:
        self.notices, today = self.notices_due(), self.today or date.min
        self.acts = [each for each in self.acts if each.at.date() >= today]
        self.alerts = [each for each in self.alerts if each.at.date() >= today]

    @property
    def today(self) -> date | None:
        return self.participants.at.date() if self.participants else None

    def notices_due(self) -> list[Notice]:
        sent = {command["notice_id"] for command in self._done("notice_sent")}
        return sorted((each for each in self.notices if each.notice_id not in sent), key=lambda each: each.deadline)

    def pending(self) -> list[Act]:
        """Today's acts that wait for a consent, and the parties' requests that wait for the supervisor."""
        agreed = {(c["requester"], c["request"], c.get("symbol")) for c in self._done("consent", self.today)}
        waiting = [act for act in self.acts if act.outcome == "pending" and act.at.date() == self.today]
        annulled = {command["trade_id"] for command in self._done("annul")}
        annulled |= {act.command.get("trade_id") for act in waiting if _key(act) in agreed} - {None}
        return [act for act in waiting if _key(act) not in agreed and act.command.get("trade_id") not in annulled]

    def _done(self, kind: str, day: date | None = None) -> list[dict[str, Any]]:
        done = (act for act in self.acts if act.outcome == "done" and day in (None, act.at.date()))
        return [act.command for act in done if act.command["type"] == kind]


def _key(act: Act) -> tuple[str, str, str | None]:
    return act.by, act.command["id"], act.command.get("symbol")
