"""Notices owed to the regulator, and messages to the market."""

from datetime import date, time, timedelta

from rueda_gateway.context import GatewayContext
from rueda_market.rejections import Rejected
from rueda_schemas import officers, topics
from rueda_schemas.market_data import Message
from rueda_schemas.supervision import Notice


def owe_notice(context: GatewayContext, kind: str, text: str, effective: date | None = None) -> None:
    """Put a notice on record with its deadline, if the rulebook asks for one of this kind.

    `effective` is the date of a change that must be notified some business days ahead.
    """
    rulebook, state = context.venue.rulebook, context.state
    rule = rulebook.notices.get(kind)
    if rule is None:
        return
    deadline = context.now + timedelta(hours=rule.within_hours)
    if effective is not None and rule.business_days_ahead:
        last_day = context.venue.calendar.add_business_days(effective, -rule.business_days_ahead)
        deadline = context.venue.at(last_day, time(23, 59, 59))
    state.notices_issued += 1
    notice_id = f"N{state.notices_issued}"
    state.notices_open.append(notice_id)
    fields = {"notice_id": notice_id, "to": rulebook.regulator, "article": rule.article, "deadline": deadline}
    context.emit(topics.SUPERVISION, Notice, text=text, **fields)
    # The event is kept as it was numbered, to be announced again each day until the notice is sent.
    _, state.notices[notice_id] = context.outbox.pending[-1]


def notice_sent(context: GatewayContext, by: str, command: officers.NoticeSent) -> None:
    """Close a notice that an officer has sent to the regulator."""
    if command.notice_id not in context.state.notices_open:
        raise Rejected("unknown_order", f"no notice {command.notice_id!r} is waiting to be sent")
    context.state.notices_open.remove(command.notice_id)
    context.state.notices.pop(command.notice_id, None)


def tell_market(context: GatewayContext, by: str, text: str) -> None:
    """Publish a message for every participant."""
    context.emit(topics.MESSAGES, Message, text=text, by=by)
