"""The record of supervision, as the `supervision` topic tells it."""

from collections.abc import Iterable
from datetime import date
from typing import Any

from rueda_schemas.supervision import Act, Alert, Notice, Participants


class SupervisionRecord:
    """The acts, alerts and notices among the events added, and the latest list of participants."""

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
                known = {notice.notice_id for notice in self.notices}
                self.notices += [notice for notice in event.notices_due or () if notice.notice_id not in known]

    def forget_earlier_days(self) -> None:
        """Drop the acts and alerts of earlier days, and the notices that have been sent."""
        today = self.today or date.min
        # The notices go first, since it is the acts that say which were sent.
        self.notices = self.notices_due()
        self.acts = [act for act in self.acts if act.at.date() >= today]
        self.alerts = [alert for alert in self.alerts if alert.at.date() >= today]

    @property
    def today(self) -> date | None:
        """The venue's date, which is known from the list of participants that begins each day."""
        return self.participants.at.date() if self.participants else None

    def notices_due(self) -> list[Notice]:
        """Return the notices to the regulator that have not been sent, the most urgent first."""
        sent = {command["notice_id"] for command in self._done("notice_sent")}
        return sorted((due for due in self.notices if due.notice_id not in sent), key=lambda due: due.deadline)

    def pending(self) -> list[Act]:
        """Return today's acts that wait for a consent, and the parties' requests that wait for the supervisor."""
        agreed = {(c["requester"], c["request"], c.get("symbol")) for c in self._done("consent", self.today)}
        waiting = [act for act in self.acts if act.outcome == "pending" and act.at.date() == self.today]
        # A request is settled once its trade is annulled, whether at once or by a consent.
        annulled = {command["trade_id"] for command in self._done("annul")}
        annulled |= {act.command.get("trade_id") for act in waiting if _key(act) in agreed} - {None}
        return [act for act in waiting if _key(act) not in agreed and act.command.get("trade_id") not in annulled]

    def _done(self, kind: str, day: date | None = None) -> list[dict[str, Any]]:
        """Return the commands of one type that were carried out, on `day` or else on any."""
        done = (act for act in self.acts if act.outcome == "done" and day in (None, act.at.date()))
        return [act.command for act in done if act.command["type"] == kind]


def _key(act: Act) -> tuple[str, str, str | None]:
    """Return what a consent names an act by: its sender, its id and its symbol."""
    return act.by, act.command["id"], act.command.get("symbol")
