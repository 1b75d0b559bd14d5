"""The services' input logs. Only the gateway writes them, and they hold all that a replay needs."""

from typing import Generic, TypeAlias, TypeVar

from msgspec import Struct

from rueda_schemas.balances import Position
from rueda_schemas.base import Instant, Refusal
from rueda_schemas.events import ClosingPrice
from rueda_schemas.reference import Day, Hours, Instrument, Interruption, Member, Standing

LOG_FORMAT = 1
# The revision of the matcher's rules. It rises whenever the same input would give other events.
REVISION = 3

Carried = TypeVar("Carried")


class Entry(Struct, tag_field="type", omit_defaults=True, gc=False):
    """A record of an input log. `at` is the gateway's stamp, which never goes back."""

    at: Instant


class Submission(Entry, Generic[Carried], tag="submission"):
    """A command, with its offset on `orders.<sender>` or, from an officer, on `control.<sender>`.

    With a `refusal` the gateway has already decided against it, and only a repeated `id` changes the answer.
    A `silent` one is a copy, for another partition, of a command that is answered elsewhere.
    """

    sender: str
    offset: int
    command: Carried
    officer: bool = False
    refusal: Refusal | None = None
    silent: bool = False


class Clock(Entry, tag="clock"):
    """A tick of the gateway's clock, which lets timers fire while no command comes."""


class DayStart(Entry, tag="day_start"):
    """Midnight at the venue. `seed` is the secret behind the day's random auction ends.

    The day runs and replays under `revision` of the rules. `release` is the version of Rueda that began it.
    `icebergs` is the rulebook's convention of that name, from revision 3 on.
    """

    format: int
    day: Day
    seed: str
    revision: int = 1
    release: str = "0.1.0"
    icebergs: bool = True


class Listing(Entry, tag="listing"):
    """An instrument as it stands, sent to its partition each day and after each change.

    One that `marks_day` is of a removed instrument, whose books are only announced as closed.
    """

    instrument: Instrument
    standing: Standing
    interruptions: tuple[Interruption, ...] = ()
    open_terms: tuple[int, ...] = ()
    marks_day: bool = False


class Admission(Entry, tag="admission"):
    """A member's standing and limits. `barred` says why it may not trade, and `removed` also cancels its orders.

    `resting_orders_per_symbol` is the most orders that it may have resting in one symbol. Without it there is no limit.
    """

    member: Member
    barred: str | None = None
    removed: bool = False
    resting_orders_per_symbol: int | None = None


class Funding(Entry, tag="funding"):
    """An account's balance as it was last set. Every matcher is sent it when it is set, and again each day."""

    member: str
    account: str
    number: int
    id: str | None
    given: tuple[Position, ...] | None


class HoursChange(Entry, tag="hours_change"):
    """Today's hours have changed."""

    hours: Hours


class Close(Entry, tag="close"):
    """A closing price, relayed from `prices`."""

    published: ClosingPrice


class CountTrades(Entry, tag="count_trades"):
    """Every book has closed, and the gateway asks for the day's count of trades."""


class TradeNumbers(Entry, tag="trade_numbers"):
    """For the rest of the day, `base` is added to each trade's number, so that no id of a lost trade is used again."""

    base: int


class Restate(Entry, tag="restate"):
    """The gateway asks the service to announce again all that it carries over from earlier days."""


# What the gateway tells every service that makes trades: the matchers, and the tenders service.
VenueEntry: TypeAlias = Clock | DayStart | Listing | Admission | Close | CountTrades | TradeNumbers | Restate
