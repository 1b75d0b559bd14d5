"""A day's trades, contract notes (boletos) and net obligations, as spreadsheets."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from decimal import localcontext
from pathlib import Path
from typing import Any, Literal

from rueda.records.clearing.legs import ZERO, Leg, legs_of, standing
from rueda_schemas import Annulment, Trade
from rueda_tables import write_table
from rueda_tables.writer import format_number

Locale = Literal["es", "en"]
Tables = dict[str, tuple[str, list[Any]]]

_PARTIES = "buyer buy_account buy_order seller sell_account sell_order"
_TRADES = (
    "trade_id time symbol term kind price quantity amount accrued_interest settlement_amount currency settlement_date "
    + _PARTIES
)
_NOTES = (
    "boleto trade_id date time member account order side symbol term price quantity amount accrued_interest "
    "settlement_amount fees fee_detail net_cash currency settlement_date"
)
_OBLIGATIONS = "member symbol currency settlement_date bought sold net_quantity paid received fees net_cash"
_ANNULMENTS = (
    "trade_id trade_date date time symbol term ground reason by consented_by "
    f"price quantity amount settlement_amount currency settlement_date {_PARTIES}"
)


def write_reports(events: Iterable[Trade | Annulment], day: date, folder: Path, locale: Locale) -> dict[Path, int]:
    """A trade that was annulled on its own day is in `annulments` alone. Gives each file with its number of rows."""
    events = sorted(events, key=lambda event: event.at)
    annulments = [event for event in events if isinstance(event, Annulment)]
    void = {annulment.trade_id for annulment in annulments}
    trades = [event for event in events if isinstance(event, Trade) and event.trade_id not in void]
    legs = standing(legs_of([*trades, *(each for each in annulments if each.trade_date != day)]))
    tables = {"trades": _with_maturities(_TRADES, list(map(_trade_row, trades)), trades)} | member_tables(legs, locale)
    return write_tables(
        tables
        | {
            "annulments": _with_maturities(
                _ANNULMENTS, list(map(_annulment_row, annulments)), [each.terms for each in annulments]
            )
        },
        day,
        folder,
        locale,
    )


def member_tables(legs: list[Leg], locale: Locale, settling: date | None = None) -> Tables:
    """They name no counterparty, so a member's rows can be passed on to it."""
    with localcontext(prec=60):
        notes = [_note_row(leg, locale) for leg in legs]
        return {
            "boletos": _with_maturities(_NOTES, notes, [leg.fill for leg in legs]),
            "obligations": (_OBLIGATIONS, _obligation_rows(legs, settling)),
        }


def write_tables(tables: Tables, prefix: object, folder: Path, locale: Locale) -> dict[Path, int]:
    folder.mkdir(parents=True, exist_ok=True)
    written = {}
    for name, (header, rows) in tables.items():
        path = folder / f"{prefix}-{name}.csv"
        write_table(path, header.split(), rows, locale=locale)
        written[path] = len(rows)
    return written


def _parties(t: Any) -> tuple[str, ...]:
    return t.buyer.member, t.buyer.account, t.buyer.order, t.seller.member, t.seller.account, t.seller.order


def _trade_row(t: Trade) -> tuple[Any, ...]:
    money = (t.amount, t.accrued_interest or ZERO, t.settlement_amount, t.currency, t.settlement_date)
    what = (t.trade_id, t.at.time().replace(microsecond=0), t.symbol, t.term, t.kind, t.price, t.quantity)
    return (*what, *money, *_parties(t))


def _note_row(leg: Leg, locale: str) -> tuple[Any, ...]:
    fill, net = leg.fill, (-leg.due if leg.pays else leg.due) - leg.fees
    detail = " + ".join(f"{name} {format_number(leg.sign * fee, locale)}" for name, fee in (fill.fees or {}).items())
    name = f"{fill.trade_id}-{'C' if leg.side == 'buy' else 'V'}{'-ANULADO' * (leg.sign < 0)}"
    return (
        *(name, fill.trade_id, leg.at.date(), leg.at.time().replace(microsecond=0)),
        *(leg.member, leg.account, leg.order, leg.side, leg.symbol, leg.term, fill.price, leg.quantity),
        *(leg.sign * fill.amount, leg.accrued_interest, leg.due, leg.fees, detail, net),
        *(fill.currency, fill.settlement_date),
    )


def _obligation_rows(legs: list[Leg], settling: date | None) -> list[tuple[Any, ...]]:
    """A positive net figure is owed to the member, and a negative one by it. A caución moves only cash, twice."""
    totals: defaultdict[tuple[str, str, str, date], dict[str, Any]] = defaultdict(
        lambda: {"buy": 0, "sell": 0, "paid": ZERO, "got": ZERO, "fees": ZERO}
    )
    for leg in legs:
        fill = leg.fill
        first = totals[leg.member, leg.symbol, fill.currency, fill.settlement_date]
        first["paid" if leg.pays else "got"] += leg.due
        first["fees"] += leg.fees
        if fill.maturity_date and fill.maturity_amount:
            last = totals[leg.member, leg.symbol, fill.currency, fill.maturity_date]
            last["got" if leg.pays else "paid"] += leg.sign * fill.maturity_amount
        else:
            first[leg.side] += leg.quantity
    return [
        (
            *key,
            t["buy"],
            t["sell"],
            t["buy"] - t["sell"],
            t["paid"],
            t["got"],
            t["fees"],
            t["got"] - t["paid"] - t["fees"],
        )
        for key, t in sorted(totals.items())
        if settling in (None, key[-1])
    ]


def _with_maturities(header: str, rows: list[Any], terms: list[Any]) -> tuple[str, list[Any]]:
    """Only a file that has a caución has these two columns."""
    if not any(each and each.maturity_date for each in terms):
        return header, rows
    more = [(each.maturity_date, each.maturity_amount) if each else (None, None) for each in terms]
    return f"{header} maturity_date maturity_amount", [(*row, *end) for row, end in zip(rows, more, strict=True)]


def _annulment_row(a: Annulment) -> tuple[Any, ...]:
    when, t = (a.trade_date, a.at.date(), a.at.time().replace(microsecond=0)), a.terms
    terms = t and (t.price, t.quantity, t.amount, t.settlement_amount, t.currency, t.settlement_date, *_parties(t))
    return (a.trade_id, *when, a.symbol, a.term, a.ground, a.reason, a.by, a.consented_by, *(terms or [None] * 12))
