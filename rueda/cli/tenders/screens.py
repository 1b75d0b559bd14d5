"""The resolution's screens, for a terminal."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal

from rich.console import Group, RenderableType
from rich.table import Table

from rueda.cli.terminal import figure, new_table, plain
from rueda.records.tenders.preview import Previewed
from rueda_market.tenders.public_record import SalesRecord, TenderRecord
from rueda_schemas.sales import SaleNegotiation
from rueda_schemas.tenders import TenderCalled

_AWAITED = {
    "publication": "bidding begins",
    "bidding": "the deadline is",
    "opening": "the issuer's key is due",
    "award": "the issuer's decision is due",
}


def sales_screen(record: SalesRecord) -> Group:
    listing = record.listing
    headers = (
        "Sale",
        "Symbol",
        ">Quantity",
        ">Least bid",
        ">Least price",
        "Currency",
        "Term",
        "State",
        ">Sold",
        ">Amount",
    )
    table = new_table(f"LISTADO DE OFERTAS  {listing.date}", headers)
    for offer in listing.offers:
        result, now = record.results.get(offer.sale), record.negotiation
        state = (
            result.outcome.replace("_", " ") if result else "negotiating" if now and now.offer == offer else "waiting"
        )
        table.add_row(
            *(offer.sale, offer.symbol, figure(offer.quantity), figure(offer.min_quantity) or "indivisible"),
            *(figure(offer.min_price), offer.currency, f"T+{offer.term}", state),
            *((figure(result.sold), figure(result.amount)) if result else ("", "")),
        )
    lines = []
    for sale, result in record.results.items():
        awards = [f"{figure(award.quantity)} at {figure(award.price)}" for award in result.awards]
        if facts := awards + ([f"cancelled: {result.text}"] if result.text else []):
            lines.append(plain(f"{sale}: {', '.join(facts)}"))
    if record.negotiation:
        lines.append(_negotiation_line(record.negotiation))
    elif record.summary is None:
        lines.append(f"Negotiation begins at {listing.negotiation_from:%H:%M:%S}.")
    return Group(table, *lines)


def _negotiation_line(now: SaleNegotiation) -> str:
    bids = ", ".join(f"{figure(bid.quantity)} at {figure(bid.price)}" for bid in now.bids) or "none"
    times = f"award from {now.award_at:%H:%M:%S}, ends by {now.ends_at:%H:%M:%S}"
    return f"Now {now.offer.sale}: {figure(now.left)} {now.offer.symbol} left; {times}. Best bids: {bids}."


def tenders_screen(records: Iterable[TenderRecord]) -> Table:
    table = new_table(None, ("Tender", "Symbol", ">Quantity", "By", "Deadline", "State", ">Allotted", ">Down to"))
    for record in records:
        terms, result = record.call.terms, record.result
        table.add_row(
            *(record.call.tender, terms.symbol, figure(terms.quantity), f"{terms.by}, {terms.pricing}"),
            *(_moment(terms.deadline), record.stage),
            *((figure(result.allotted), figure(result.marginal)) if result else ("", "")),
        )
    return table


def tender_screen(record: TenderRecord, rows: int | None = 50) -> Group:
    """Its terms, and its lists as far as they exist. `rows` cuts each list short."""
    parts: list[RenderableType] = [_terms(record.call)]
    by = record.call.terms.by.capitalize()
    if record.listed:
        table = new_table(
            "LISTADO DE OFERTAS", (">Rank", "Member", "Bid", ">Quantity", f">{by}", ">Running total", "<Void because")
        )
        total = 0
        for rank, bid in enumerate(record.listed[:rows], 1):
            total += 0 if bid.void else bid.quantity or 0
            place, running = ("", "") if bid.void else (figure(rank), figure(total))
            table.add_row(place, bid.member, bid.bid, figure(bid.quantity), figure(bid.limit), running, bid.void or "")
        parts += _cut(table, len(record.listed))
    if record.allotments:
        table = new_table("LISTADO DE ADJUDICACION", ("Member", "Bid", ">Allotted", f">{by}", ">Pays"))
        for won in record.allotments[:rows]:
            table.add_row(won.member, won.bid, figure(won.allotted), figure(won.at_limit), figure(won.price))
        parts += _cut(table, len(record.allotments))
    return Group(*parts, plain(state_line(record)))


def state_line(record: TenderRecord) -> str:
    name, result = record.call.tender, record.result
    if result is None:
        sealed = f" with {record.period.bids:,} firm bids" if record.period and record.period.bids else ""
        return f"{name} is in {record.stage}{sealed}; {_AWAITED[record.stage]} at {_moment(record.until)}."
    if result.outcome != "awarded":
        return f"{name} ended {result.outcome}: {result.text}."
    placed = f"{figure(result.allotted)} of {figure(record.call.terms.quantity)} to {figure(result.winners)} bids"
    return f"{name} was awarded: {placed}, down to {figure(result.marginal)}; it settles on {result.settlement_date}."


def preview_screen(bids: Sequence[Previewed], amount: int, by: str) -> Group:
    pays = [">Pays"] * any(isinstance(bid.pays, Decimal) for bid in bids)
    table = new_table(None, ("Bid", "Member", ">Quantity", f">{by.capitalize()}", ">Allotted", ">At", *pays))
    for bid in bids:
        paid = [bid.pays] if isinstance(bid.pays, Decimal) else []
        table.add_row(bid.bid, bid.member, *map(figure, (bid.quantity, bid.limit, bid.allotted, bid.at_limit, *paid)))
    limits = [bid.at_limit for bid in bids if bid.at_limit is not None]
    worst = f", down to {figure(min(limits) if by == 'price' else max(limits))}" if limits else ""
    allotted, demand = sum(bid.allotted for bid in bids), sum(bid.quantity for bid in bids)
    return Group(
        table,
        f"{allotted:,} of {amount:,} allotted to {len(limits):,} of {len(bids):,} bids{worst}; demand was {demand:,}.",
    )


def _terms(call: TenderCalled) -> Table:
    terms = call.terms
    pays = None
    if terms.face_price is not None:
        discount = (
            f", discounted over {terms.days} days of {terms.year_days}" if terms.days else "; the rate is the coupon"
        )
        pays = f"{figure(terms.face_price)}{discount}"
    most = f" to {figure(terms.max_quantity)}" if terms.max_quantity else ""
    facts = {
        "Offered": f"{figure(terms.quantity)} {terms.symbol}, priced in {call.currency} per {figure(call.quoted_per)}",
        "Award": f"by {terms.by}, {terms.pricing} pricing, settling on T+{terms.term}",
        "Each bid": f"from {figure(terms.min_quantity)}{most}, in lots of {figure(terms.lot)}",
        "Prices": "include accrued interest" * terms.dirty,
        "Non-competitive": terms.non_competitive_percent and f"up to {terms.non_competitive_percent}% of the award",
        "May award": terms.max_multiple and f"up to {terms.max_multiple} times the amount",
        "Reserve": figure(terms.reserve),
        "Step": figure(terms.step),
        "Winners pay": pays,
        "Bidding": f"from {_moment(terms.bids_from)} to {_moment(terms.deadline)}",
        "Conditions": terms.conditions,
    }
    table = new_table("BASES DE LICITACION", ("Tender", f"<{call.tender}"))
    table.add_row("Issuer", call.issuer)
    for name, value in facts.items():
        if value:
            table.add_row(name, str(value))
    return table


def _cut(table: Table, total: int) -> list[RenderableType]:
    return [table, f"and {total - table.row_count:,} more; --all shows them.\n"] if table.row_count < total else [table]


def _moment(moment: datetime | None) -> str:
    return f"{moment:%Y-%m-%d %H:%M:%S}"
