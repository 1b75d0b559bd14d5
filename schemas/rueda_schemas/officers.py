"""The commands of officers, sent to `control.<user>`."""

from datetime import date, time
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta

from rueda_schemas.base import Command, Ground, Id, Instant, Name, Text
from rueda_schemas.reference import Issue, Member, Particulars


class OfficerCommand(Command, kw_only=True):
    """An act of supervision. Its `reason` goes on record with it."""

    reason: Text | None = None


class StartAuction(OfficerCommand, tag="start_auction", kw_only=True):
    """Start a call on the standard term that runs until it is ended."""

    symbol: Id


class EndAuction(OfficerCommand, tag="end_auction", kw_only=True):
    """Uncross the standard term's call now."""

    symbol: Id


class Halt(OfficerCommand, tag="halt", kw_only=True):
    """Allow only cancels in a symbol, until `resume`."""

    symbol: Id


class Resume(OfficerCommand, tag="resume", kw_only=True):
    """End a halt."""

    symbol: Id


class FreeOpening(OfficerCommand, tag="free_opening", kw_only=True):
    """Lift a symbol's price bands until its next trade (apertura libre)."""

    symbol: Id


class SetPrice(OfficerCommand, tag="set_price", kw_only=True):
    """Set the price that bands and collars are measured from.

    It applies at once, or from the next opening if the book is not trading. `source` says where the price came from.
    """

    symbol: Id
    price: Decimal
    source: Text


class CorporateAction(OfficerCommand, tag="corporate_action", kw_only=True):
    """Announce a split of `ratio` new shares for one old, or a cash `dividend`, from `ex_date`.

    As that day opens, the previous close is adjusted and every resting order of the symbol is cancelled. With
    `withdraw`, take back the actions that were announced for that date.
    """

    symbol: Id
    ex_date: date
    ratio: Decimal | None = None
    dividend: Decimal | None = None
    withdraw: bool = False


class Annul(OfficerCommand, tag="annul", kw_only=True):
    """Annul a trade. On the ground `breach` it waits for the general manager's `consent`."""

    symbol: Id
    trade_id: Id
    ground: Ground
    reason: Text


class Consent(OfficerCommand, tag="consent", kw_only=True):
    """Give the consent (anuencia) that the command `request` of the officer `requester` waits for.

    For an annulment, give its `symbol` too.
    """

    requester: Name
    request: Id
    symbol: Id | None = None


class AddIssue(OfficerCommand, tag="add_issue", kw_only=True):
    """Add an issue (alta). It trades at once, unless its `listed_from` is later."""

    issue: Issue


class ChangeIssue(OfficerCommand, tag="change_issue", kw_only=True):
    """Change the particulars given, such as lot, collar, coupons or amortisations, and keep the others."""

    symbol: Id
    changes: Particulars


class ListIssue(OfficerCommand, tag="list_issue", kw_only=True):
    """Admit an issue to trading from a date, by default today."""

    symbol: Id
    effective: date | None = None


class DelistIssue(OfficerCommand, tag="delist_issue", kw_only=True):
    """Take an issue off the market from a date, by default today. Its orders are then cancelled."""

    symbol: Id
    effective: date | None = None


class RemoveIssue(OfficerCommand, tag="remove_issue", kw_only=True):
    """Forget an issue that is not listed (baja)."""

    symbol: Id


class SetStatus(OfficerCommand, tag="set_status", kw_only=True):
    """Make an issue active or inactive. An inactive one takes only cancels."""

    symbol: Id
    status: Literal["active", "inactive"]


class SetCollar(OfficerCommand, tag="set_collar", kw_only=True):
    """Set an issue's collar (horquilla). The regulator must have been told first: `notice` says how."""

    symbol: Id
    up_percent: Decimal
    down_percent: Decimal
    notice: Text


class SetHours(OfficerCommand, tag="set_hours", kw_only=True):
    """Change the hours on the day `effective` (by default today), or with `lasting` from that day on."""

    open: Annotated[time, Meta(tz=False)]
    close: Annotated[time, Meta(tz=False)]
    effective: date | None = None
    lasting: bool = False


class Suspend(OfficerCommand, tag="suspend", kw_only=True):
    """Suspend some symbols, or all, for the rest of the day. It waits for the general manager's `consent`."""

    symbols: Annotated[tuple[Id, ...], Meta(min_length=1)] | None = None
    reason: Text


class ExtendSuspension(OfficerCommand, tag="extend_suspension", kw_only=True):
    """The board lets the suspension of some symbols, or all that are suspended, last through `until`."""

    symbols: Annotated[tuple[Id, ...], Meta(min_length=1)] | None = None
    until: date
    reason: Text


class LiftSuspension(OfficerCommand, tag="lift_suspension", kw_only=True):
    """End the suspension of some symbols, or of all."""

    symbols: Annotated[tuple[Id, ...], Meta(min_length=1)] | None = None


class StopMarket(OfficerCommand, tag="stop_market", kw_only=True):
    """The supervisor stops trading in every symbol, until `resume_market`."""


class ResumeMarket(OfficerCommand, tag="resume_market", kw_only=True):
    """End a `stop_market`."""


class StopSystem(OfficerCommand, tag="stop_system", kw_only=True):
    """Management stops the system until `restore_system`. The regulator is owed a notice at once."""

    reason: Text


class Interrupt(OfficerCommand, tag="interrupt", kw_only=True):
    """Management orders a precautionary interruption (interrupción cautelar), until `restore_system`."""

    reason: Text


class RestoreSystem(OfficerCommand, tag="restore_system", kw_only=True):
    """End a `stop_system` or an `interrupt`."""


class Delegate(OfficerCommand, tag="delegate", kw_only=True):
    """The general manager names another officer as a delegate, or with `revoke` withdraws that."""

    officer: Name
    revoke: bool = False


class SendMessage(OfficerCommand, tag="send_message", kw_only=True):
    """Send a message to one member, or to all."""

    text: Text
    to: Name | None = None


class SetMember(OfficerCommand, tag="set_member", kw_only=True):
    """Admit a member, or replace its limits."""

    admit: Member


class RemoveMember(OfficerCommand, tag="remove_member", kw_only=True):
    """Cancel a member's orders and take no more from it."""

    name: Name


class NoticeSent(OfficerCommand, tag="notice_sent", kw_only=True):
    """Record that a notice owed to the regulator has been sent."""

    notice_id: Id


class AdvanceClock(OfficerCommand, tag="advance_clock", kw_only=True):
    """Move venue time forward. Only a test venue, started on a shifted or faster clock, obeys."""

    to: Instant
