"""The gateway on Kafka: the clock, the senders' topics and the other services' news, around its logic.

Other services can compute their events again. The gateway cannot, since its stamps come from a clock and its merge from
the timing of fetches. So it never repeats anything. It stores a checkpoint whenever its state changes, and keeps its
time and its numbering in every position. `recover` only loads those two. `take_over` then finishes a direct write that
was cut short (`direct`), takes in edits of the venue file, and opens the lanes.

Each `step` goes in this order:

1. It takes a batch from the intake.
2. It moves venue time up to the clock. If the last step was long ago, that was an outage, and the market is halted for
   its length. If the clock is past midnight, time moves by one day at most and no command is taken. So each day gets
   its own checkpoint, and can wait for the closing prices of the day before.
3. It ticks the logs whose timers are due (`timers`).
4. It passes each command to the logic, and relays each piece of news. It stops early if a command moves the clock.
5. It creates the topics of any new member, before anything is written to them.
6. It returns the outputs and the input offsets, with a checkpoint if the state has changed.

The invariant is that every change of state is committed in one transaction with the commands that caused it and the
outputs that tell of it. Only a step that changes nothing, and holds only plain orders and ticks, is written directly.

A crash in steps 1 to 6 leaves at most some empty topics, since the runner writes only afterwards. The successor reads
the same commands again, and gives them new stamps. A crash in a transaction leaves all of the step or none of it, and a
crash in a direct write leaves what `direct` mends.
"""

import asyncio
import logging
import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from rueda_base.errors import StateError
from rueda_bus.checkpoints import Checkpoint, Offsets, Position
from rueda_bus.comparison import Comparison
from rueda_bus.connection import BusError, Connection, stop
from rueda_bus.days import first_day
from rueda_bus.fencing import Fence
from rueda_bus.reading import finish_all, partitions_of
from rueda_bus.topics_admin import ensure_topics, sender_topics
from rueda_bus.worker import CHUNK, Outputs, Step
from rueda_gateway import direct
from rueda_gateway.clock import ClockSettings, VenueClock
from rueda_gateway.day_roll import resume_day
from rueda_gateway.intake import LANE, Arrival, Intake, Lane
from rueda_gateway.machine import INSTANT, Gateway
from rueda_gateway.timers import Timers
from rueda_market.venue import Venue
from rueda_schemas import decode_event, topics
from rueda_schemas.day_end import PartitionCount
from rueda_schemas.events import ClosingPrice
from rueda_schemas.log import Clock

log = logging.getLogger(__name__)

# Timers fire at their own time whenever the tick comes. These decide only how soon their events are seen.
_BUSY_SECONDS = 0.05
_IDLE_SECONDS = 0.25
# How long a new day waits for the last one's closing prices, when time jumps over midnight.
_CLOSE_WAIT_SECONDS = 10


# A generated `repr` would show the secret.
@dataclass(eq=False, repr=False)
class GatewayWorker:
    """The `Worker` that runs the gateway."""

    connection: Connection
    venue: Venue
    clock_settings: ClockSettings
    # The name of the service that reads each log.
    log_readers: dict[str, str]
    # The secret behind the venue's keys for tenders.
    secret: bytes | None = None
    # Why Kafka had no room for a new member, by its name. This outlives the worker, so that the next one refuses it.
    without_topics: dict[str, str] = field(default_factory=dict)
    # The services' topics that it relays from.
    news: Sequence[str] = topics.GATEWAY_NEWS

    def __post_init__(self) -> None:
        self._clock = VenueClock(self.clock_settings, self.venue)
        self._consumer = self.connection.consumer()
        self._intake = Intake(self._consumer)
        self._gateway = Gateway(self.venue, _new_seed)
        # The inputs as they were at the takeover. They stay in every position, so that an officer who has left the
        # venue file does not have its commands read again if it returns.
        self._start: Offsets = {}
        # How many members have a lane.
        self._seats = 0
        self._last_step = time.monotonic()
        self._timers = Timers(self.connection, self.log_readers, self.clock_settings.speed)
        self._following: asyncio.Task[None] | None = None
        self._last_tick = self._last_command = 0.0
        # Every service must hear at once that time has jumped.
        self._has_jumped = False
        # The venue time in its stored position.
        self._stored_at = self._gateway.context.now
        # Since when a new day has waited for the closing prices, and the symbols whose price has come.
        self._waiting_for_closes: float | None = None
        self._closed: set[str] = set()

    async def recover(self, position: Position, checkpoint: Checkpoint | None) -> None:
        """Load the state from the checkpoint, and the time and the numbering from the position."""
        self._start = position.inputs
        if checkpoint is not None:
            self._gateway = Gateway(self.venue, _new_seed, stored=checkpoint.state, memo=bytes(position.memo))
            self._stored_at = self._gateway.context.now
        self._gateway.context.secret = self.secret
        self._gateway.context.without_topics = self.without_topics

    async def take_over(self, fence: Fence) -> dict[TopicPartition, Comparison]:
        """Go on from the end of the log, and open the lanes. Return nothing to compare, since nothing is repeated."""
        await self.connection.start(self._consumer)
        # With no day there was no checkpoint, and this is the venue's first start.
        if self._gateway.context.state.day is not None:
            ends = await fence(await partitions_of(self._consumer, topics.ORDERS))
            self._start = await direct.catch_up(self.connection, self._gateway, self._start, ends)
            if self._gateway.context.state.restated is None:
                first, is_cut = await first_day(self.connection)
                self._gateway.context.log_cut_at = first if is_cut else None
            self._resume()
        else:
            self._gateway.set_time(self._clock.now())
        self._gateway.context.movable_clock = not self.clock_settings.is_real
        news = [where for topic in self.news for where in await partitions_of(self._consumer, topic)]
        await self._open_lanes([Lane(where, sender=None, officer=False, limits=None) for where in news])
        self._following = asyncio.create_task(self._timers.follow())
        return {}

    def _resume(self) -> None:
        """Set the clock against the log's time, note any outage, and take in what the venue file has gained."""
        context = self._gateway.context
        if context.movable_clock and self.clock_settings.is_real:
            self._meet_test_clock(context.now)
        elif not context.movable_clock and not self.clock_settings.is_real:
            self._require_no_jump(context.now)
        self._clock.carry_on_from(max(context.now, context.state.clock_moved_to or context.now))
        if self.clock_settings.is_real and not context.movable_clock:
            self._gateway.suffer_outage(self._clock.now())
        if waiting := resume_day(context):
            log.warning("changes in the venue file apply from the next day", extra={"changed": waiting})

    async def step(self) -> Step:
        """Take one batch through the six steps of the module's account."""
        gateway, context = self._gateway, self._gateway.context
        is_busy = self.clock_settings.speed > 1 or time.monotonic() - self._last_command < 1
        wait_seconds = _BUSY_SECONDS if is_busy else _IDLE_SECONDS
        batch = await self._intake.next_batch(0 if self._has_jumped else wait_seconds)
        # A process that was frozen has served nobody either.
        if time.monotonic() - self._last_step > self.venue.outage_seconds:
            gateway.suffer_outage(self._clock.now())
        self._last_step = time.monotonic()
        taking_commands = self._move_time()
        self._tick()
        if not taking_commands:
            # Commands stay in their lanes. News is taken, since it has the closing prices that the day waits for.
            batch = [arrival for arrival in batch if arrival[LANE].sender is None]
        outputs = Outputs()
        is_direct = True

        def take_outputs() -> None:
            nonlocal is_direct
            messages = gateway.outbox.take()
            is_direct = is_direct and direct.are_direct(messages, self._stored_at)
            outputs.add(messages)

        for start in range(0, len(batch), CHUNK):
            if not self._admit(batch[start : start + CHUNK]):
                break
            take_outputs()
        if len(context.state.seats) != self._seats:
            await self._open_new_members_lanes()

        inputs = self._start | self._intake.offsets()
        take_outputs()
        step = Step(inputs, outputs, memo=gateway.memo(), lag=self._intake.lag(), direct=is_direct)
        if context.changed:
            step.direct = False
            context.changed = False
            step.checkpoint = Checkpoint(context.today, inputs, outputs={}, state=gateway.dump(), memo=step.memo)
        return step

    def committed(self, position: Position) -> None:
        self._stored_at = self._gateway.context.now

    async def close(self, clean: bool) -> None:
        if self._following:
            self._following.cancel()
            await asyncio.wait([self._following])
        await stop(self._consumer)

    def _require_no_jump(self, now: datetime) -> None:
        """Refuse a test clock that would take a venue on real time into the future."""
        if self.clock_settings.speed != 1 or self._clock.now() > max(now, datetime.now(UTC)):
            raise StateError(
                "this venue runs on real time, and a later or faster clock would close the days to come for good; "
                "start it without --clock and --speed, or use another --data"
            )

    def _meet_test_clock(self, now: datetime) -> None:
        """Go on with the log's test clock if told to follow it. Otherwise warn that time moves on to the real one."""
        if self.clock_settings.follows_log:
            self.clock_settings = ClockSettings(start=now)
            self._clock = VenueClock(self.clock_settings, self.venue)
        else:
            log.warning("the log ran on a test clock; without --clock it moves on to real time", extra={"from": now})

    def _tick(self) -> None:
        """Tick every log if time has jumped, and otherwise those whose timers are due."""
        context = self._gateway.context
        seconds = time.monotonic()
        if self._has_jumped:
            self._has_jumped = False
            self._gateway.tick()
        elif seconds - self._last_tick >= _BUSY_SECONDS:
            self._last_tick = seconds
            context.write(self._timers.take_due(context.all_logs(), context.now, seconds), Clock(context.now))

    async def _open_new_members_lanes(self) -> None:
        """Open the lanes of the members that this step has admitted.

        If that fails, nothing of this step is committed. The next worker takes the same commands again, and refuses
        those members with Kafka's reason.
        """
        try:
            await self._open_lanes([])
        except BusError as error:
            newcomers = list(self._gateway.context.state.seats)[self._seats :]
            self.without_topics.update(dict.fromkeys(newcomers, str(error)))
            raise KafkaError(f"a new member has no topics: {error}") from error

    async def _open_lanes(self, lanes: list[Lane]) -> None:
        """Open `lanes`, and one for each sender that has none. Create those senders' topics if they are missing."""
        seats = self._gateway.context.state.seats
        wanted = []
        senders = [(name, False) for name in seats] + [(name, True) for name in self.venue.officers]
        for name, officer in senders:
            where = TopicPartition(topics.control_of(name) if officer else topics.orders_of(name), 0)
            if where not in self._intake.lanes:
                wanted += sender_topics(name, officer, self.venue.partitions)
                lanes.append(Lane(where, name, officer, self.venue.limits_of(name)))
        await ensure_topics(self.connection, wanted)
        await finish_all(partitions_of(self._consumer, lane.where.topic) for lane in lanes)
        await self._intake.add(lanes, self._start)
        self._seats = len(seats)

    def _move_time(self) -> bool:
        """Move venue time towards the clock, and return whether it has caught up.

        It moves at most into the next day, so that each day has its checkpoint.
        """
        gateway, day_ends = self._gateway, self._gateway.day_ends
        now = self._clock.now()
        if day_ends is None or now <= day_ends:
            gateway.set_time(now)
            gateway.resume_service()
            return True
        if self._waiting_for_closes is None:
            self._has_jumped = True
        if self._closes_are_due():
            gateway.set_time(day_ends)
            return False
        self._waiting_for_closes = None
        self._has_jumped = True
        self._closed.clear()
        gateway.set_time(day_ends + INSTANT)
        return False

    def _closes_are_due(self) -> bool:
        """Return whether the next day must still wait for today's closing prices.

        A venue that was down, or whose clock jumped, must not open on yesterday's last price. One that has run for an
        hour past the close has had them already.
        """
        context = self._gateway.context
        hours = context.day.hours
        if self._waiting_for_closes is None:
            if hours is None or context.now > hours.close + timedelta(hours=1):
                return False
            self._waiting_for_closes = time.monotonic()
        trading = filter(context.has_open_standard_book, context.current_issues())
        open_today = {record.issue.symbol for record in trading}
        return bool(open_today - self._closed) and time.monotonic() - self._waiting_for_closes < _CLOSE_WAIT_SECONDS

    def _admit(self, batch: list[Arrival]) -> bool:
        """Pass commands and news to the gateway. Return whether more may follow, which they may not after a jump."""
        gateway, context = self._gateway, self._gateway.context
        self._last_command = time.monotonic()
        wall_ms = int(time.time() * 1000)
        for appended, lane, offset, value in batch:
            lane.advance()
            if lane.sender is None:
                event = decode_event(lane.where.topic, value or b"")
                # After a restore, services publish again what was relayed before it, and that is passed over. A count
                # is not: it is taken only once in any case, and may be all that a day's end still lacks.
                if isinstance(event, PartitionCount) or (event and event.seq > context.state.relayed.get(lane.key, -1)):
                    gateway.relay(event)
                    if isinstance(event, ClosingPrice) and event.date == context.today:
                        self._closed.add(event.symbol)
                continue
            gateway.receive(lane.sender, lane.officer, offset, value, lane.is_late(appended, wall_ms))
            if context.clock_target is not None:
                self._clock.carry_on_from(context.clock_target)
                context.clock_target = None
                self._has_jumped = True
                return False
        return True


def _new_seed() -> str:
    return secrets.token_hex(32)
