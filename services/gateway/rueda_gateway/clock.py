"""Venue time: real, or on a test venue shifted and faster."""

import logging
import time
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from rueda_market.venue import Venue

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ClockSettings:
    """How venue time runs. A test venue starts at `start`, runs `speed` times as fast as real time, or both."""

    start: datetime | None = None
    speed: float = 1.0
    # Whether to go on with a test clock if the log has one, as a standby must. Real time would close every day
    # between a test venue's and today, for good.
    follows_log: bool = False

    @property
    def is_real(self) -> bool:
        return self.start is None and self.speed == 1


class VenueClock:
    """The clock from which the gateway takes its stamps, in the venue's time zone."""

    def __init__(self, settings: ClockSettings, venue: Venue) -> None:
        self._settings = settings
        self._venue = venue
        self._origin = venue.local(settings.start or datetime.now(UTC))
        self._began = time.monotonic()
        self._follows_wall = settings.is_real

    def now(self) -> datetime:
        if self._follows_wall:
            return self._venue.local(datetime.now(UTC))
        elapsed = (time.monotonic() - self._began) * self._settings.speed
        return self._venue.local(self._origin + timedelta(seconds=elapsed))

    def carry_on_from(self, moment: datetime) -> None:
        """Jump forward to `moment` if the clock is behind it, and run on from there."""
        # A real clock that is only a little behind the log has been corrected, and will catch up.
        if moment - self.now() > timedelta(minutes=1 if self._follows_wall else 0):
            if self._follows_wall:
                log.warning("the log is ahead of real time; carrying on from it", extra={"venue_time": moment})
            self._origin, self._began = moment, time.monotonic()
            self._follows_wall = False
