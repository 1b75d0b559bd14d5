"""The demo's venue, and what happens when besides the robots' own trading."""

import re
from collections.abc import Callable
from datetime import date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

from rueda.cli.demo.board import Board
from rueda.cli.demo.placements import Placements, timetable
from rueda.operate.robot_members import NAMES
from rueda.sandbox.robots.crowd import Crowd
from rueda.templates import venue_template
from rueda_market.venue import load_venue
from rueda_schemas import Command, New, officers

Commands = list[tuple[str, Command]]
Cue = Callable[[Crowd, Board], Commands]

SUPERVISOR = "S1"


def _shock(symbol: str) -> Cue:
    def cue(crowd: Crowd, board: Board) -> Commands:
        crowd.shock(symbol)
        return []

    return cue


def _supervise(command: Command) -> Cue:
    return lambda crowd, board: [(SUPERVISOR, command)]


def _trade_with_itself(symbol: str, price: str, term: int) -> Cue:
    def cue(crowd: Crowd, board: Board) -> Commands:
        sell = New(id="own-1", symbol=symbol, term=term, price=Decimal(price), quantity=5000, account="A", side="sell")
        buy = New(id="own-2", symbol=symbol, term=term, price=Decimal(price), quantity=5000, account="B", side="buy")
        return [("M1", sell), ("M1", buy)]

    return cue


def _annul_last(symbol: str) -> Cue:
    def cue(crowd: Crowd, board: Board) -> Commands:
        trade_id = board.last_trades.get(symbol, "none")
        annul = officers.Annul(id="annul", symbol=symbol, trade_id=trade_id, ground="error", reason="wrong quantity")
        return [(SUPERVISOR, annul)]

    return cue


# Each rulebook's closing time, and its cues by the minute after the opening.
_DAYS: dict[str, tuple[str, list[tuple[int, Cue]]]] = {
    "byma": (
        "11:00",
        [
            (12, _shock("GGAL")),
            (20, _supervise(officers.Halt(id="halt", symbol="MOLI", reason="news pending"))),
            (23, _supervise(officers.Resume(id="resume", symbol="MOLI"))),
        ],
    ),
    "bvm": (
        "10:40",
        [
            (8, _shock("GLOBAL37")),
            (15, _trade_with_itself("GLOBAL50", "93.80", term=5)),
            (21, _annul_last("GLOBAL31")),
            (26, _supervise(officers.Suspend(id="suspend", symbols=("ON-ENERGIA",), reason="accounts not filed"))),
            (28, lambda *_: [("G1", officers.Consent(id="agree", requester=SUPERVISOR, request="suspend"))]),
        ],
    ),
}


class Programme:
    def __init__(self, rulebook: str, path: Path) -> None:
        closes, cues = _DAYS[rulebook]
        text = re.sub(r'(?m)^close = "[\d:]+"', f'close = "{closes}"', venue_template(rulebook))
        path.write_text(text.replace('"M3"]', f'"M3", {str(list(NAMES))[1:]}', 1), encoding="utf-8")
        usual = load_venue(path).hours.open
        with path.open("a", encoding="utf-8") as file:
            file.write(timetable(datetime.combine(date.today(), usual)))
        self.venue = venue = load_venue(path)
        day = date.today()
        while not venue.calendar.is_settlement_day(day):
            day -= timedelta(days=1)
        opens = venue.at(day, venue.hours.open)
        after = max(each.publication_seconds + each.closing_cross_seconds for each in venue.rulebook.classes.values())
        # The clock starts at dawn, so that a slow machine does not miss the opening, and is then moved to the start.
        self.dawn = venue.at(day)
        self.start = opens - timedelta(minutes=1)
        self.length = venue.at(day, venue.hours.close) + timedelta(seconds=after) - self.start
        self.placements = Placements(rulebook, opens)
        self._cues = [(opens + timedelta(minutes=minute), cue) for minute, cue in cues]

    def due(self, now: datetime, crowd: Crowd, board: Board) -> Commands:
        commands = self.placements.take()
        while self._cues and self._cues[0][0] <= now:
            commands += self._cues.pop(0)[1](crowd, board)
        return commands
