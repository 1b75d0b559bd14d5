"""The demo's live board and its commentary, made from the public topics alone."""

from collections import defaultdict
from datetime import datetime

from rich.live import Live
from rich.text import Text

from rueda.cli.terminal import figure, new_table, out, plain
from rueda_market.venue import Venue
from rueda_schemas import PHASE_TITLES, ClosingPrice, Depth, Message, PublicAnnulment, PublicTrade, Session
from rueda_schemas.market_data import Officialization

_STYLES = {"continuous": "green", "closed": "dim", "halted": "red", "suspended": "red", "publication": "cyan"}
_SHORT_TITLES = {"publication": "Publicación", "closing_cross": "A Precio de Cierre", "auction": "Subasta"}


class Board:
    """A table of each symbol's standard book, redrawn in place, with lines of commentary above it."""

    def __init__(self, venue: Venue) -> None:
        self._terms = {symbol: venue.instrument(issue).rules.standard_term for symbol, issue in venue.issues.items()}
        self._depths: dict[str, Depth] = {}
        self._closes: set[str] = set()
        # What has happened since the last frame, and to which symbols.
        self._news: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
        # The id of each symbol's latest trade.
        self.last_trades: dict[str, str] = {}
        # The table is on the screen only inside `with board.live`.
        self.live = Live(console=out, auto_refresh=False, transient=True)

    @property
    def is_over(self) -> bool:
        """Whether every symbol has its closing price and has closed."""
        return len(self._closes) == len(self._terms) and all(book.phase == "closed" for book in self._depths.values())

    def observe(self, event: object) -> None:
        """Take in an event, for the next frame."""
        match event:
            case Depth() if event.term == self._terms[event.symbol]:
                self._depths[event.symbol] = event
            case PublicTrade():
                self.last_trades[event.symbol] = event.trade_id
            # A book that is closed until some time has not opened yet, which is no news.
            case Session() if event.term == self._terms[event.symbol] and (event.phase != "closed" or not event.until):
                cause = f", {event.cause}" if event.phase == "auction" else ""
                self.tell(event.at, f"{event.title} ({event.phase}{cause})", event.symbol)
            case ClosingPrice() if event.term == self._terms[event.symbol]:
                self._closes.add(event.symbol)
                self.tell(event.at, f"Close by {event.method}", f"{event.symbol} {figure(event.price)}")
            case Officialization():
                self.tell(event.at, f"Oficialización {event.state}", f"{event.symbol} at {figure(event.price)}")
            case PublicAnnulment():
                self.tell(event.at, "Trade annulled", event.trade_id)
            case Message():
                self.tell(event.at, f"Message from {event.by}", event.text)

    def show(self, now: datetime) -> None:
        """Print the commentary that has gathered since the last frame, and redraw the table."""
        for (at, what), subjects in sorted(self._news.items()):
            about = "all" if set(subjects) == self._terms.keys() else ", ".join(subjects)
            out.print(plain(f"{at}  {what}: {about}"))
        self._news.clear()
        headers = ("Symbol", "Phase", ">Bid", ">Offer", ">Last", ">Change", ">Volume")
        table = new_table(f"{now:%Y-%m-%d %H:%M}   (* is an auction's indicative price)", headers)
        for depth in filter(None, map(self._depths.get, self._terms)):
            day = depth.statistics
            indicative = depth.indicative.price if depth.indicative else None
            last = indicative or (day.last if day else None)
            change = (last / depth.previous_close - 1) * 100 if last else None
            table.add_row(
                depth.symbol,
                Text(_SHORT_TITLES.get(depth.phase, PHASE_TITLES[depth.phase]), _STYLES.get(depth.phase, "yellow")),
                *(figure(side[0].price) if side else "" for side in (depth.bids, depth.offers)),
                f"*{figure(last)}" if indicative else figure(last),
                Text("" if change is None else f"{change:+.2f}%", "red" if change and change < 0 else "green"),
                figure(day.volume) if day else "",
            )
        self.live.update(table, refresh=True)

    def tell(self, at: datetime, what: str, subject: str) -> None:
        """Add to the commentary. The subjects of the same news in the same minute share one line."""
        self._news[f"{at:%H:%M}", what].append(subject)
