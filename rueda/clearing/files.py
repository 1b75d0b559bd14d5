"""A day's trades, contract notes (boletos) and net obligations, as spreadsheets."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal, localcontext
from pathlib import Path
from typing import Any, Literal

from rueda.replay.export import records_of_days
from rueda_bus.connection import Connection
from rueda_schemas import Annulment, Party, Side, Trade, decode_event, topics
from rueda_tables import write_table
from rueda_tables.writer import format_number

_ZERO = Decimal("0.00")
_TRADES = (
    "trade_id time symbol term kind price quantity amount accrued_interest settlement_amount currency settlement_date "
    "buyer buy_account buy_order seller sell_account sell_order"
)
_NOTES = (
    "boleto trade_id date time member account order side symbol term price quantity amount accrued_interest "
    "settlement_amount fees fee_detail net_cash currency settlement_date"
)
_OBLIGATIONS = "member symbol currency settlement_date bought sold net_quantity paid received fees net_cash"
_ANNULMENTS = "trade_id trade_date date time symbol term ground reason by consented_by"


async def clearing_events(connection: Connection, day: date) -> list[Trade | Annulment]:
    """The day's trades and annulments, and later annulments up to the last settlement date of its trades."""

    async def read(first: date, last: date, containing: bytes) -> list[Any]:
        return [
            decode_event(topic, value)
            for topic in topics.CLEARING
            async for value in records_of_days(connection, topic, first, last)
            if containing in value
        ]

    events = await read(day, day, b"")
    last = max((event.settlement_date for event in events if isinstance(event, Trade)), default=day)
    later = await read(date.fromordinal(day.toordinal() + 1), last, b'{"type":"annulment"') if last > day else []
    return events + [event for event in later if event.trade_date == day]


def write_reports(
    events: Iterable[Trade | Annulment], day: date, folder: Path, locale: Literal["es", "en"]
) -> dict[Path, int]:
    """Annulled trades are in `annulments` alone. Gives each file with its number of rows."""
    events = sorted(events, key=lambda event: event.at)
    annulments = [event for event in events if isinstance(event, Annulment)]
    void = {annulment.trade_id for annulment in annulments}
    trades = [event for event in events if isinstance(event, Trade) and event.trade_id not in void]
    with localcontext(prec=60):
        tables: dict[str, tuple[str, list[Any]]] = {
            "trades": (_TRADES, [_trade_row(trade) for trade in trades]),
            "boletos": (_NOTES, [_note_row(*leg, locale) for leg in _legs(trades)]),
            "obligations": (_OBLIGATIONS, _obligation_rows(trades)),
            "annulments": (_ANNULMENTS, [_annulment_row(annulment) for annulment in annulments]),
        }
    folder.mkdir(parents=True, exist_ok=True)
    written = {}
    for name, (header, rows) in tables.items():
        path = folder / f"{day}-{name}.csv"
        write_table(path, header.split(), rows, locale=locale)
        written[path] = len(rows)
    return written


def _legs(trades: list[Trade]) -> Iterator[tuple[Trade, Side, Party]]:
    for trade in trades:
        yield trade, "buy", trade.buyer
        yield trade, "sell", trade.seller


def _fees(party: Party) -> Decimal:
    return sum((party.fees or {}).values(), _ZERO)


def _trade_row(t: Trade) -> tuple[Any, ...]:
    money = (t.amount, t.accrued_interest or _ZERO, t.settlement_amount, t.currency, t.settlement_date)
    parties = (t.buyer.member, t.buyer.account, t.buyer.order, t.seller.member, t.seller.account, t.seller.order)
    return (
        t.trade_id,
        t.at.time().replace(microsecond=0),
        t.symbol,
        t.term,
        t.kind,
        t.price,
        t.quantity,
        *money,
        *parties,
    )


def _note_row(t: Trade, side: Side, party: Party, locale: str) -> tuple[Any, ...]:
    """It names no counterparty, so a member's rows can be passed on to it."""
    net = (t.settlement_amount if side == "sell" else -t.settlement_amount) - _fees(party)
    detail = " + ".join(f"{name} {format_number(amount, locale)}" for name, amount in (party.fees or {}).items())
    return (
        *(f"{t.trade_id}-{'C' if side == 'buy' else 'V'}", t.trade_id, t.at.date(), t.at.time().replace(microsecond=0)),
        *(party.member, party.account, party.order, side, t.symbol, t.term, t.price, t.quantity),
        *(t.amount, t.accrued_interest or _ZERO, t.settlement_amount, _fees(party), detail, net),
        *(t.currency, t.settlement_date),
    )


def _obligation_rows(trades: list[Trade]) -> list[tuple[Any, ...]]:
    """A positive net figure is owed to the member, and a negative one by it."""
    groups: defaultdict[tuple[str, str, str, date], list[tuple[Trade, Side, Party]]] = defaultdict(list)
    for trade, side, party in _legs(trades):
        groups[party.member, trade.symbol, trade.currency, trade.settlement_date].append((trade, side, party))
    rows = []
    for key, legs in sorted(groups.items()):
        bought, sold = (sum(t.quantity for t, side, _ in legs if side == each) for each in ("buy", "sell"))
        paid, got = (
            sum((t.settlement_amount for t, side, _ in legs if side == each), _ZERO) for each in ("buy", "sell")
        )
        fees = sum((_fees(party) for _, _, party in legs), _ZERO)
        rows.append((*key, bought, sold, bought - sold, paid, got, fees, got - paid - fees))
    return rows


def _annulment_row(a: Annulment) -> tuple[Any, ...]:
    when = (a.trade_date, a.at.date(), a.at.time().replace(microsecond=0))
    return (a.trade_id, *when, a.symbol, a.term, a.ground, a.reason, a.by, a.consented_by)
