"""The demo's venue, and the script of what happens in it besides the robots' own trading."""

import re
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import partial
from pathlib import Path

from rueda.cli.demo.board import Board
from rueda.cli.demo.placements import Placements, timetable
from rueda.operate.robot_members import NAMES
from rueda.sandbox.host import Commands
from rueda.sandbox.robots.crowd import Crowd
from rueda.templates import venue_template
from rueda_market.venue import load_venue
from rueda_schemas import Command, New, officers

SUPERVISOR = "S1"
MANAGER = "G1"


def _byma_cue(minute: int, crowd: Crowd, board: Board) -> Iterator[tuple[str, Command]]:
    """Act out a minute of the day in Buenos Aires, which has a volatility auction and a halt."""
    if minute == 12:
        crowd.shock("GGAL")
    elif minute == 20:
        yield SUPERVISOR, officers.Halt(id="halt", symbol="MOLI", reason="news pending")
    elif minute == 23:
        yield SUPERVISOR, officers.Resume(id="resume", symbol="MOLI")


def _bvm_cue(minute: int, crowd: Crowd, board: Board) -> Iterator[tuple[str, Command]]:
    """Act out a minute of the day in Montevideo: an auction, an oficialización, an annulment and a suspension."""
    if minute == 8:
        crowd.shock("GLOBAL37")
    elif minute == 15:
        order = partial(New, symbol="GLOBAL50", term=5, price=Decimal("93.80"), quantity=5000)
        yield "M1", order(id="own-1", account="A", side="sell")
        yield "M1", order(id="own-2", account="B", side="buy")
    elif minute == 21:
        trade_id = board.last_trades.get("GLOBAL31", "none")
        annul = officers.Annul(
            id="annul", symbol="GLOBAL31", trade_id=trade_id, ground="error", reason="wrong quantity"
        )
        yield SUPERVISOR, annul
    elif minute == 26:
        yield SUPERVISOR, officers.Suspend(id="suspend", symbols=("ON-ENERGIA",), reason="accounts not filed")
    elif minute == 28:
        yield MANAGER, officers.Consent(id="agree", requester=SUPERVISOR, request="suspend")


# Each rulebook's closing time, and what happens in each minute after the opening.
_DAYS = {"byma": ("11:00", _byma_cue), "bvm": ("10:40", _bvm_cue)}


class Programme:
    """The demo's day. It writes the venue file to `path`: that of `rueda init`, with robots and an early close.

    The venue starts at `dawn`, so that a slow machine does not miss the opening, and its clock is then moved to
    `start`. The day lasts for `length` from there.
    """

    def __init__(self, rulebook: str, path: Path) -> None:
        closes, self._cue = _DAYS[rulebook]
        text = re.sub(r'(?m)^close = "[\d:]+"', f'close = "{closes}"', venue_template(rulebook))
        robots = ", ".join(map(repr, NAMES))
        text = text.replace('"M3"]', f'"M3", {robots}]', 1)
        path.write_text(text, encoding="utf-8")
        # The tenders' timetable follows from the opening time, which only the loaded venue knows.
        path.write_text(text + timetable(datetime.combine(date.today(), load_venue(path).hours.open)), encoding="utf-8")
        self.venue = venue = load_venue(path)
        day = date.today()
        while not venue.calendar.is_settlement_day(day):
            day -= timedelta(days=1)
        self._opens = venue.at(day, venue.hours.open)
        self.dawn = venue.at(day)
        self.start = self._opens - timedelta(minutes=1)
        classes = venue.rulebook.classes.values()
        after_close = max(rules.publication_seconds + rules.closing_cross_seconds for rules in classes)
        self.length = venue.at(day, venue.hours.close) + timedelta(seconds=after_close) - self.start
        self.placements = Placements(rulebook, self._opens)
        self._next_minute = 0

    def due(self, now: datetime, crowd: Crowd, board: Board) -> Commands:
        """Act out the minutes that have begun since the last call. Return their commands, and the placements'."""
        commands = self.placements.take()
        while self._opens + timedelta(minutes=self._next_minute) <= now:
            commands += self._cue(self._next_minute, crowd, board)
            self._next_minute += 1
        return commands
