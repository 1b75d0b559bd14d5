"""Notices owed to the regulator, and messages to the market."""

from datetime import date, time, timedelta

from rueda_gateway.office import Office, Refused
from rueda_schemas import officers, topics
from rueda_schemas.market_data import Message
from rueda_schemas.supervision import Notice


def owe_notice(office: Office, kind: str, text: str, effective: date | None = None) -> None:
    """Puts a notice on record with its deadline, if the rulebook asks for one of this kind."""
    rulebook, register = office.venue.rulebook, office.register
    rule = rulebook.notices.get(kind)
    if rule is None:
        return
    deadline = office.now + timedelta(hours=rule.within_hours)
    if effective is not None and rule.business_days_ahead:
        last_day = office.venue.calendar.add_business_days(effective, -rule.business_days_ahead)
        deadline = office.venue.at(last_day, time(23, 59, 59))
    register.notices_issued += 1
    notice_id = f"N{register.notices_issued}"
    register.notices_open.append(notice_id)
    fields = {"notice_id": notice_id, "to": rulebook.regulator, "article": rule.article, "deadline": deadline}
    office.emit(topics.SUPERVISION, Notice, text=text, **fields)


def notice_sent(office: Office, by: str, command: officers.NoticeSent) -> None:
    if command.notice_id not in office.register.notices_open:
        raise Refused("unknown_order", f"no notice {command.notice_id!r} is waiting to be sent")
    office.register.notices_open.remove(command.notice_id)


def tell_market(office: Office, by: str, text: str) -> None:
    office.emit(topics.MESSAGES, Message, text=text, by=by)
