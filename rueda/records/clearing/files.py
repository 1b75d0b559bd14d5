"""A day's trades, contract notes (boletos) and net obligations, as spreadsheets."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time
from pathlib import Path
from typing import Any, Literal

from rueda.records.clearing.legs import Leg, legs_of, standing
from rueda_market.accounts.obligations import ZERO, Obligation
from rueda_market.money import exactly
from rueda_schemas import Annulment, Fill, Trade
from rueda_schemas.events import AnnulledTerms
from rueda_tables import write_table
from rueda_tables.writer import format_number

Locale = Literal["es", "en"]
Row = tuple[Any, ...]
# A table is its header, with spaces between the names, and its rows.
Table = tuple[str, list[Row]]
Tables = dict[str, Table]

# Compra and venta.
_SIDE_LETTERS = {"buy": "C", "sell": "V"}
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
    """Write a day's files, and return each with its number of rows.

    A trade that was annulled on its own day is in `annulments` alone.
    """
    events = sorted(events, key=lambda event: event.at)
    annulments = [event for event in events if isinstance(event, Annulment)]
    void = {annulment.trade_id for annulment in annulments}
    trades = [event for event in events if isinstance(event, Trade) and event.trade_id not in void]
    reversals = [annulment for annulment in annulments if annulment.trade_date != day]
    tables = {
        "trades": _with_maturities(_TRADES, [(_trade_row(trade), trade) for trade in trades]),
        **member_tables(standing(legs_of([*trades, *reversals])), locale),
        "annulments": _with_maturities(_ANNULMENTS, [(_annulment_row(event), event.terms) for event in annulments]),
    }
    return write_tables(tables, day, folder, locale)


def member_tables(legs: list[Leg], locale: Locale, settling: date | None = None) -> Tables:
    """Return the boletos and the obligations of some legs. With `settling`, only the obligations of that date.

    They name no counterparty, so a member's rows can be passed on to it.
    """
    with exactly():
        return {
            "boletos": _with_maturities(_NOTES, [(_note_row(leg, locale), leg.fill) for leg in legs]),
            "obligations": (_OBLIGATIONS, _obligation_rows(legs, settling)),
        }


def write_tables(tables: Tables, prefix: object, folder: Path, locale: Locale) -> dict[Path, int]:
    """Write each table as `PREFIX-NAME.csv`, and return each file with its number of rows."""
    folder.mkdir(parents=True, exist_ok=True)
    written = {}
    for name, (header, rows) in tables.items():
        path = folder / f"{prefix}-{name}.csv"
        write_table(path, header.split(), rows, locale=locale)
        written[path] = len(rows)
    return written


def _obligations(legs: Iterable[Leg]) -> dict[tuple[str, str, str, Any], Obligation]:
    """Add up the postings of some legs by member, symbol, currency and date."""
    totals: dict[tuple[str, str, str, Any], Obligation] = defaultdict(Obligation)
    for leg in legs:
        for posting in leg.postings():
            totals[leg.member, leg.symbol, leg.fill.currency, posting.settles].post(posting, leg.sign)
    return totals


def _obligation_rows(legs: list[Leg], settling: date | None) -> list[Row]:
    """Return a row for each member, symbol, currency and date. With `settling`, only the rows of that date."""
    return [
        (*key, due.bought, due.sold, due.net_quantity, due.paid, due.received, due.fees, due.net_cash)
        for key, due in sorted(_obligations(legs).items())
        if settling in (None, key[-1])
    ]


def _note_row(leg: Leg, locale: str) -> Row:
    """Return a contract note, whose fees and net cash are the leg's obligation on its settlement date."""
    fill = leg.fill
    due = _obligations([leg])[leg.member, leg.symbol, fill.currency, fill.settlement_date]
    detail = " + ".join(f"{name} {format_number(leg.sign * fee, locale)}" for name, fee in (fill.fees or {}).items())
    name = f"{fill.trade_id}-{_SIDE_LETTERS[leg.side]}" + ("-ANULADO" if leg.sign < 0 else "")
    heading = (name, fill.trade_id, leg.at.date(), _time(leg.at), leg.member, leg.account, leg.order)
    what = (leg.side, leg.symbol, leg.term, fill.price, leg.sign * fill.quantity)
    amounts = (leg.sign * fill.amount, leg.accrued_interest, leg.sign * fill.settlement_amount)
    return (*heading, *what, *amounts, due.fees, detail, due.net_cash, fill.currency, fill.settlement_date)


def _trade_row(trade: Trade) -> Row:
    what = (trade.trade_id, _time(trade.at), trade.symbol, trade.term, trade.kind, trade.price, trade.quantity)
    return (*what, trade.amount, trade.accrued_interest or ZERO, *_settlement(trade))


def _annulment_row(annulment: Annulment) -> Row:
    terms = annulment.terms
    when = (annulment.trade_date, annulment.at.date(), _time(annulment.at))
    why = (annulment.ground, annulment.reason, annulment.by, annulment.consented_by)
    # An annulment of revision 1 does not repeat its trade.
    figures = (terms.price, terms.quantity, terms.amount, *_settlement(terms)) if terms else (None,) * 12
    return (annulment.trade_id, *when, annulment.symbol, annulment.term, *why, *figures)


def _settlement(terms: Trade | AnnulledTerms) -> Row:
    """Return the columns that end a trade's row: what is paid, when, and the two parties."""
    buyer, seller = terms.buyer, terms.seller
    parties = (buyer.member, buyer.account, buyer.order, seller.member, seller.account, seller.order)
    return (terms.settlement_amount, terms.currency, terms.settlement_date, *parties)


def _with_maturities(header: str, rows: Sequence[tuple[Row, Trade | AnnulledTerms | Fill | None]]) -> Table:
    """Return a table of rows that each come with their trade's terms. If any trade matures, it has two more columns."""
    if not any(terms and terms.maturity_date for _, terms in rows):
        return header, [row for row, _ in rows]
    header += " maturity_date maturity_amount"
    return header, [(*row, terms and terms.maturity_date, terms and terms.maturity_amount) for row, terms in rows]


def _time(at: datetime) -> time:
    return at.time().replace(microsecond=0)
