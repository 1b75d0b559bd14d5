"""The gateway on Kafka: the real clock, the senders' topics and the closing prices around its logic."""

import asyncio
import logging
import secrets
import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from rueda_base.errors import StateError
from rueda_bus.checkpoints import Checkpoint, Offsets, Position
from rueda_bus.comparison import Comparison
from rueda_bus.connection import BusError, Connection, stop
from rueda_bus.days import first_day
from rueda_bus.fencing import Fence
from rueda_bus.reading import partitions_of
from rueda_bus.topics_admin import ensure_topics, sender_topics
from rueda_bus.worker import CHUNK, Outputs, Step
from rueda_gateway import direct
from rueda_gateway.clock import ClockSettings, VenueClock
from rueda_gateway.day_roll import resume_day
from rueda_gateway.intake import Arrival, Intake, Lane
from rueda_gateway.machine import Gateway
from rueda_gateway.timers import Timers
from rueda_market.venue import Venue
from rueda_schemas import Event, decode_event, topics
from rueda_schemas.day_end import PartitionCount
from rueda_schemas.events import ClosingPrice
from rueda_schemas.log import Clock

log = logging.getLogger(__name__)

# Timers fire at their own time whenever the tick comes. These decide only how soon their events are seen.
_BUSY_SECONDS = 0.05
_IDLE_SECONDS = 0.25
# How long a new day waits for the last one's closing prices, when time jumps over midnight.
_CLOSE_WAIT_SECONDS = 10
_INSTANT = timedelta(microseconds=1)


class GatewayWorker:
    """The merge and the stamps cannot be repeated, so the gateway stores its state whenever it changes."""

    def __init__(
        self,
        connection: Connection,
        venue: Venue,
        clock: ClockSettings,
        log_readers: dict[str, str],
        secret: bytes | None = None,
        without_topics: dict[str, str] | None = None,
        news: Sequence[str] = topics.GATEWAY_NEWS,
    ) -> None:
        """`without_topics` outlives the worker, so that the next one refuses a member that Kafka had no room for."""
        self._without_topics = {} if without_topics is None else without_topics
        self._connection = connection
        # The services' topics that it relays from.
        self._news = news
        self._venue = venue
        self._settings = clock
        self._secret = secret
        self._clock = VenueClock(clock, venue)
        self._consumer = connection.consumer()
        self._intake = Intake(self._consumer)
        self._gateway = Gateway(venue, _new_seed)
        # Kept for officers who have left the venue file, whose commands must not be read again if they return.
        self._start: Offsets = {}
        self._has_history = False
        self._seats = 0
        self._last_step = time.monotonic()
        self._timers = Timers(connection, log_readers, clock.speed)
        self._following: asyncio.Task[None] | None = None
        self._last_tick = self._last_command = 0.0
        # Every service must hear at once that time has jumped.
        self._has_jumped = False
        # The time in its stored position.
        self._stored_at = self._gateway.context.now
        self._waiting_for_closes: float | None = None
        self._closed: set[str] = set()

    async def recover(self, position: Position, checkpoint: Checkpoint | None) -> None:
        self._start = position.inputs
        if checkpoint is not None:
            self._gateway = Gateway(self._venue, _new_seed, checkpoint.state, bytes(position.memo))
            self._stored_at = self._gateway.context.now
            self._has_history = True
        self._gateway.context.secret = self._secret
        self._gateway.context.without_topics = self._without_topics

    async def take_over(self, fence: Fence) -> dict[TopicPartition, Comparison]:
        """It repeats nothing: it goes on from the end of the log."""
        await self._connection.start(self._consumer)
        if self._has_history:
            ends = await fence(await partitions_of(self._consumer, topics.ORDERS))
            self._start = await direct.catch_up(self._connection, self._gateway, self._start, ends)
            if self._gateway.context.state.restated is None:
                first, is_cut = await first_day(self._connection)
                self._gateway.context.log_cut_at = first if is_cut else None
            self._resume()
        else:
            self._gateway.set_time(self._clock.now())
        self._gateway.context.movable_clock = not self._settings.is_real
        relayed_events = [
            Lane(where, None, False, None)
            for topic in self._news
            for where in await partitions_of(self._consumer, topic)
        ]
        await self._open_lanes(relayed_events)
        self._following = asyncio.create_task(self._timers.follow())
        return {}

    def _resume(self) -> None:
        context = self._gateway.context
        if context.movable_clock and self._settings.is_real:
            self._meet_test_clock(context.now)
        elif not context.movable_clock and not self._settings.is_real:
            self._require_no_jump(context.now)
        self._clock.carry_on_from(max(context.now, context.state.clock_moved_to or context.now))
        if self._settings.is_real and not context.movable_clock:
            self._gateway.suffer_outage(self._clock.now())
        if waiting := resume_day(context):
            log.warning("changes in the venue file apply from the next day", extra={"changed": waiting})

    async def step(self) -> Step:
        gateway, context = self._gateway, self._gateway.context
        is_busy = self._settings.speed > 1 or time.monotonic() - self._last_command < 1
        batch = await self._intake.next_batch(0 if self._has_jumped else _BUSY_SECONDS if is_busy else _IDLE_SECONDS)
        # A process that was frozen has served nobody either.
        if time.monotonic() - self._last_step > self._venue.outage_seconds:
            gateway.suffer_outage(self._clock.now())
        self._last_step = time.monotonic()
        taking_commands = self._move_time()
        self._tick()
        if not taking_commands:
            batch = [arrival for arrival in batch if arrival[1].sender is None]
        outputs, is_direct = Outputs(), True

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
        step = Step(inputs, outputs, None, gateway.memo(), self._intake.lag(), is_direct and not context.changed)
        if context.changed:
            context.changed = False
            step.checkpoint = Checkpoint(context.today, inputs, {}, gateway.dump(), step.memo)
        return step

    def committed(self, position: Position) -> None:
        self._stored_at = self._gateway.context.now

    async def close(self, clean: bool) -> None:
        if self._following:
            self._following.cancel()
            await asyncio.wait([self._following])
        await stop(self._consumer)

    def _require_no_jump(self, now: datetime) -> None:
        if self._settings.speed != 1 or self._clock.now() > max(now, datetime.now(UTC)):
            raise StateError(
                "this venue runs on real time, and a later or faster clock would close the days to come for good; "
                "start it without --clock and --speed, or use another --data"
            )

    def _meet_test_clock(self, now: datetime) -> None:
        if self._settings.follows_log:
            self._settings = ClockSettings(start=now)
            self._clock = VenueClock(self._settings, self._venue)
        else:
            log.warning("the log ran on a test clock; without --clock it moves on to real time", extra={"from": now})

    def _tick(self) -> None:
        context, seconds = self._gateway.context, time.monotonic()
        if self._has_jumped:
            self._has_jumped = False
            self._gateway.tick()
        elif seconds - self._last_tick >= _BUSY_SECONDS:
            self._last_tick = seconds
            context.write(self._timers.take_due(context.all_logs(), context.now, seconds), Clock(context.now))

    async def _open_new_members_lanes(self) -> None:
        """If it fails nothing of this step is committed, and the next worker takes the same commands again."""
        try:
            await self._open_lanes([])
        except BusError as error:
            newcomers = list(self._gateway.context.state.seats)[self._seats :]
            self._without_topics.update(dict.fromkeys(newcomers, str(error)))
            raise KafkaError(f"a new member has no topics: {error}") from error

    async def _open_lanes(self, lanes: list[Lane]) -> None:
        """Creates the topics of new senders before anything is written to them."""
        seats = self._gateway.context.state.seats
        wanted = []
        for name, officer in [*((name, False) for name in seats), *((name, True) for name in self._venue.officers)]:
            where = TopicPartition(topics.control_of(name) if officer else topics.orders_of(name), 0)
            if where not in self._intake.lanes:
                wanted += sender_topics(name, officer, self._venue.partitions)
                lanes.append(Lane(where, name, officer, self._venue.limits_of(name)))
        await ensure_topics(self._connection, wanted)
        checks = (partitions_of(self._consumer, lane.where.topic) for lane in lanes)
        for outcome in await asyncio.gather(*checks, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome
        await self._intake.add(lanes, self._start)
        self._seats = len(seats)

    def _move_time(self) -> bool:
        """Moves at most into the next day, so each has its checkpoint. Gives whether time has caught up."""
        gateway, now = self._gateway, self._clock.now()
        day_ends = gateway.day_ends
        if day_ends is None or now <= day_ends:
            gateway.set_time(now)
            gateway.resume_service()
            return True
        self._has_jumped |= self._waiting_for_closes is None
        if self._closes_are_due():
            gateway.set_time(day_ends)
            return False
        self._waiting_for_closes, self._has_jumped = None, True
        self._closed.clear()
        gateway.set_time(day_ends + _INSTANT)
        return False

    def _closes_are_due(self) -> bool:
        """A venue that was down or whose clock jumped must not open on yesterday's last price."""
        context = self._gateway.context
        hours = context.day.hours
        if self._waiting_for_closes is None:
            if hours is None or context.now > hours.close + timedelta(hours=1):
                return False
            self._waiting_for_closes = time.monotonic()
        open_today = {each.issue.symbol for each in context.current_issues() if context.has_open_standard_book(each)}
        return bool(open_today - self._closed) and time.monotonic() - self._waiting_for_closes < _CLOSE_WAIT_SECONDS

    def _admit(self, batch: list[Arrival]) -> bool:
        """Gives whether more may follow, which they may not once the clock has been moved."""
        gateway, context = self._gateway, self._gateway.context
        self._last_command = time.monotonic()
        wall_ms = int(time.time() * 1000)
        for appended, lane, offset, value in batch:
            lane.advance()
            if lane.sender is None:
                event = decode_event(lane.where.topic, value or b"")
                # A count is taken only once in any case, and may be all that a day's end still lacks.
                if isinstance(event, PartitionCount) or (event and event.seq > context.state.relayed.get(lane.key, -1)):
                    self._relay(event)
                continue
            gateway.receive(lane.sender, lane.officer, offset, value, lane.is_late(appended, wall_ms))
            if context.clock_target is not None:
                self._clock.carry_on_from(context.clock_target)
                context.clock_target, self._has_jumped = None, True
                return False
        return True

    def _relay(self, event: Event) -> None:
        self._gateway.relay(event)
        if isinstance(event, ClosingPrice) and event.date == self._gateway.context.today:
            self._closed.add(event.symbol)


def _new_seed() -> str:
    return secrets.token_hex(32)
