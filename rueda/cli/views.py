"""Events as a person reads them."""

from itertools import zip_longest
from typing import Any

from msgspec import to_builtins
from rich.console import Group

from rueda.cli.terminal import figure, new_table, plain
from rueda_schemas import PHASE_TITLES, Depth, Report
from rueda_schemas.candles import Candle
from rueda_schemas.market_data import Level

# What a report's `order` names in a sale or a tender, by the last word of its command.
_NOUNS = {"sale": "offer", "bid": "bid", "tender": "tender"}


def report_line(report: Report) -> str:
    """Put a report in one line: its time and status, what it is about, its figures and its reason."""
    noun = _NOUNS.get((report.command or "").rpartition("_")[2], "order")
    subject = " ".join(str(part) for part in (report.symbol, report.order and f"{noun} {report.order}") if part)
    words = [f"{report.at:%H:%M:%S}", report.status, subject]
    if report.fill:
        words.append(f"{figure(report.fill.quantity)} at {figure(report.fill.price)} ({report.fill.trade_id})")
    elif report.side and report.status != "rejected":
        words.append(f"{report.side} {figure(report.quantity)} at {figure(report.price) or 'market'}")
    if report.order and report.status != "rejected" and (noun == "order" or report.filled):
        words.append(f"filled {figure(report.filled)}, leaves {figure(report.leaves)}")
    words.append(": ".join(part for part in (report.reason, report.text) if part))
    return plain("  ".join(word for word in words if word))


def event_line(event: Any) -> str:
    """Put any event in one line: its time, its type, and its fields but for the sequence numbers."""
    if isinstance(event, Report):
        return report_line(event)
    fields = to_builtins(event)
    names = [name for name in fields if name not in ("type", "at") and "seq" not in name]
    details = " ".join(f"{name}={_short(fields[name])}" for name in names)
    at = event.as_of if isinstance(event, Candle) else event.at
    return plain(f"{at:%H:%M:%S}  {fields['type']}  {details}")


def depth_view(depth: Depth) -> Group:
    """Lay out a book with its bids facing its offers, and its prices and statistics below."""
    title = f"{depth.symbol} T+{depth.term}  {depth.phase} ({PHASE_TITLES[depth.phase]})  {depth.at:%Y-%m-%d %H:%M:%S}"
    table = new_table(None, (">Orders", ">Quantity", ">Bid", ">Offer", ">Quantity", ">Orders"))
    for bid, offer in zip_longest(depth.bids, depth.offers):
        table.add_row(*reversed(_cells(bid)), *_cells(offer))
    facts = {"reference": depth.reference_price, "static": depth.static_price, "close": depth.close}
    facts |= {"low limit": depth.low_limit, "high limit": depth.high_limit}
    lines = [", ".join(f"{name} {figure(value)}" for name, value in facts.items() if value is not None)]
    if day := depth.statistics:
        prices = f"last {figure(day.last)}, open {figure(day.open)}, high {figure(day.high)}, low {figure(day.low)}"
        lines.append(f"{prices}, volume {figure(day.volume)} in {figure(day.trades)} trades")
    call = depth.indicative
    if call and call.price:
        imbalance = f", {call.surplus} surplus {figure(call.imbalance)}" if call.surplus else ""
        lines.append(f"indicative price {figure(call.price)}, volume {figure(call.volume)}{imbalance}")
    return Group(title, table if table.row_count else "The book is empty.", *lines)


def _cells(level: Level | None) -> list[str]:
    """Return a level's price, quantity and number of orders, or three empty cells."""
    return [figure(number) for number in (level.price, level.quantity, level.orders)] if level else ["", "", ""]


def _short(value: Any) -> str:
    """Write a nested value with no names of fields: a struct as `a/b`, and a list as `[a b]`."""
    if isinstance(value, dict):
        return "/".join(map(_short, value.values()))
    if isinstance(value, list | tuple):
        return f"[{' '.join(map(_short, value))}]"
    return str(value)
