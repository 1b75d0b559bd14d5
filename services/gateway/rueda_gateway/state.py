"""What the gateway remembers from day to day: issues, members, hours and the officers' standing decisions."""

from datetime import date, datetime

from msgspec import Struct

from rueda_base.formats import Format
from rueda_market.rulebook import OpeningHours
from rueda_schemas.balances import Position
from rueda_schemas.day_end import PartitionCount
from rueda_schemas.guarantees import OperatorStatus
from rueda_schemas.officers import Suspend
from rueda_schemas.reference import Day, Instrument, Interruption, Issue, Member, Standing
from rueda_schemas.supervision import Notice

# Format 2 keeps `in_file` for an entry that has left the file, which format 1 would take for one that is still there.
FORMAT = Format(lambda stored: None)

_BARS: dict[OperatorStatus, str] = {
    "applicant": "is not authorised: its initial guarantees are not paid in full",
    "in_default": "is in default with the guarantee fund",
    "resigned": "is not authorised: its resignation was accepted",
}


class InstrumentRecord(Struct):
    """An issue as it stands, with the partition that matches it.

    `in_file` is the venue file's entry as last seen, so that an edit of the file can be told from an officer's act.
    """

    issue: Issue
    instrument: Instrument
    partition: int
    in_file: Issue | None = None
    removed: bool = False
    inactive: bool = False
    suspended_until: date | None = None
    # Whether it was removed only by leaving the venue file, so that it returns with its entry.
    dropped: bool = False

    def standing(self, today: date) -> Standing:
        if self.removed:
            return "removed"
        is_in_period = (self.issue.listed_from or date.min) <= today < (self.issue.delisted_from or date.max)
        return "listed" if is_in_period and not self.has_expired(today) else "unlisted"

    def has_expired(self, today: date) -> bool:
        """Return whether the issue's expiry is past. It trades through that day."""
        return self.issue.expires is not None and today > self.issue.expires

    def is_suspended(self, today: date) -> bool:
        return self.suspended_until is not None and today <= self.suspended_until


class MemberRecord(Struct):
    """A member as it stands. `in_file` and `dropped` mean what they do in `InstrumentRecord`."""

    member: Member
    in_file: Member | None = None
    removed: bool = False
    dropped: bool = False


class BalanceRecord(Struct):
    """An account's balance as it was last set. `ids` are those of today's latest commands for it."""

    number: int = 0
    id: str | None = None
    given: tuple[Position, ...] | None = None
    in_file: tuple[Position, ...] | None = None
    ids: list[str] = []

    def replace(self, given: tuple[Position, ...] | None, command_id: str | None) -> None:
        self.number += 1
        self.given, self.id = given, command_id


class OpenCount(Struct):
    """The counts of a day's trades that have come so far, out of so many `writers`."""

    writers: int
    counts: dict[str, PartitionCount] = {}


class GatewayState(Struct, kw_only=True):
    """The content of the gateway's checkpoint."""

    format: int = FORMAT.number
    day: Day | None = None
    partitions: int = 0
    issues: dict[str, InstrumentRecord] = {}
    # Everyone who has ever been a member, in order of admission.
    seats: dict[str, MemberRecord] = {}
    hours_in_file: OpeningHours | None = None
    # Officers' changes of the hours: those that hold from a date on, and those for one date only.
    lasting_hours: dict[date, OpeningHours] = {}
    one_off_hours: dict[date, OpeningHours] = {}
    stops: list[Interruption] = []
    # A suspension of all securities holds for those that are added meanwhile too.
    all_suspended_until: date | None = None
    delegates: list[str] = []
    # Today's requests for a suspension, each with the officer who asked.
    awaiting_consent: list[tuple[str, Suspend]] = []
    # The ids that officers have used today, keyed by the officer's name and the command's symbol.
    used_ids: dict[str, list[str]] = {}
    notices_issued: int = 0
    notices_open: list[str] = []
    guarantees_required: bool = False
    fund_status: dict[str, OperatorStatus] = {}
    # Those of `notices_open` whose whole text is kept, which release 0.1.0 did not do.
    notices: dict[str, Notice] = {}
    # The last day whose trades it asked to have counted.
    counted: date | None = None
    open_counts: dict[date, OpenCount] = {}
    # The last day on which it had the services announce what they carry over.
    restated: date | None = None
    # The log's first day, if earlier ones were gone before anything was announced.
    unannounced_before: date | None = None
    # Where a test clock was last told to jump. That is answered before it is made, so a successor may have to make it.
    clock_moved_to: datetime | None = None
    outage_from: datetime | None = None
    # Set by a restore: its name until it is announced, and what is added to trade numbers through a date.
    restore_id: str | None = None
    trade_base: int = 0
    trade_base_until: date = date.min
    # The `seq` of each partition's last event that was relayed before the restore, since services publish them again.
    relayed: dict[str, int] = {}
    # Each account's balance, by member and then by account.
    balances: dict[str, dict[str, BalanceRecord]] = {}

    def bar_on(self, member_record: MemberRecord) -> str | None:
        """Return the reason why a member may not trade, or None if it may."""
        name = member_record.member.name
        if member_record.removed:
            return f"{name} is no longer a member"
        why = _BARS.get(self.fund_status.get(name, "applicant")) if self.guarantees_required else None
        return f"{name} {why}" if why else None

    def hours_on(self, day: date, usual: OpeningHours, lasting: bool = False) -> OpeningHours:
        """Return a day's hours: those set for it alone, or else the latest lasting change, or else the `usual`.

        With `lasting`, hours that were set for that day alone are ignored.
        """
        started = [start for start in self.lasting_hours if start <= day]
        one_off = None if lasting else self.one_off_hours.get(day)
        return one_off or (self.lasting_hours[max(started)] if started else usual)

    def members(self) -> list[Member]:
        return [member_record.member for member_record in self.seats.values() if not member_record.removed]

    def emptiest_partition(self) -> int:
        """Return the partition with the fewest issues, the lowest if several tie."""
        taken = [record.partition for record in self.issues.values() if not record.removed]
        return min(range(self.partitions), key=taken.count)
