"""Sales and tenders on a terminal. The titles in capitals are those that the exchange's rules give each list."""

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

_MOST_ROWS = 50
# What comes next in each stage of a tender.
_AWAITED = {
    "publication": "bidding begins",
    "bidding": "the deadline is",
    "opening": "the issuer's key is due",
    "award": "the issuer's decision is due",
}


def sales_screen(record: SalesRecord) -> Group:
    """Lay out a day's offers, the awards of those that have ended, and the one under negotiation."""
    listing = record.listing
    offered = ("Sale", "Symbol", ">Quantity", ">Least bid", ">Least price", "Currency", "Term")
    table = new_table(f"LISTADO DE OFERTAS  {listing.date}", (*offered, "State", ">Sold", ">Amount"))
    for offer in listing.offers:
        figures = (figure(offer.quantity), figure(offer.min_quantity) or "indivisible", figure(offer.min_price))
        if result := record.results.get(offer.sale):
            outcome = (result.outcome.replace("_", " "), figure(result.sold), figure(result.amount))
        else:
            outcome = ("negotiating" if record.negotiation and record.negotiation.offer == offer else "waiting", "", "")
        table.add_row(offer.sale, offer.symbol, *figures, offer.currency, f"T+{offer.term}", *outcome)
    lines = []
    for sale, result in record.results.items():
        facts = [f"{figure(award.quantity)} at {figure(award.price)}" for award in result.awards]
        if result.text:
            facts.append(f"cancelled: {result.text}")
        if facts:
            lines.append(plain(f"{sale}: {', '.join(facts)}"))
    if record.negotiation:
        lines.append(_negotiation_line(record.negotiation))
    elif record.summary is None:
        lines.append(f"Negotiation begins at {listing.negotiation_from:%H:%M:%S}.")
    return Group(table, *lines)


def _negotiation_line(now: SaleNegotiation) -> str:
    """Say what is left of the sale under negotiation, when it ends, and its best bids."""
    bids = ", ".join(f"{figure(bid.quantity)} at {figure(bid.price)}" for bid in now.bids) or "none"
    times = f"award from {now.award_at:%H:%M:%S}, ends by {now.ends_at:%H:%M:%S}"
    return f"Now {now.offer.sale}: {figure(now.left)} {now.offer.symbol} left; {times}. Best bids: {bids}."


def tenders_screen(records: Iterable[TenderRecord]) -> Table:
    """Lay out a row for each tender."""
    table = new_table(None, ("Tender", "Symbol", ">Quantity", "By", "Deadline", "State", ">Allotted", ">Down to"))
    for record in records:
        terms = record.call.terms
        called = (record.call.tender, terms.symbol, figure(terms.quantity), f"{terms.by}, {terms.pricing}")
        awarded = (figure(record.result.allotted), figure(record.result.marginal)) if record.result else ("", "")
        table.add_row(*called, _moment(terms.deadline), record.stage, *awarded)
    return table


def tender_screen(record: TenderRecord, whole: bool = False) -> Group:
    """Lay out a tender's terms, and its lists as far as they exist. A long list is cut short unless `whole`."""
    rows = None if whole else _MOST_ROWS
    parts: list[RenderableType] = [_terms(record.call)]
    by = record.call.terms.by.capitalize()
    if record.listed:
        headers = (">Rank", "Member", "Bid", ">Quantity", f">{by}", ">Running total", "<Void because")
        table = new_table("LISTADO DE OFERTAS", headers)
        total = 0
        for rank, bid in enumerate(record.listed[:rows], 1):
            if not bid.void:
                total += bid.quantity or 0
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
    """Say in a sentence how a tender stands, or how it ended."""
    name = record.call.tender
    result = record.result
    if result is None:
        sealed = f" with {record.period.bids:,} firm bids" if record.period and record.period.bids else ""
        return f"{name} is in {record.stage}{sealed}; {_AWAITED[record.stage]} at {_moment(record.until)}."
    if result.outcome != "awarded":
        return f"{name} ended {result.outcome}: {result.text}."
    placed = f"{figure(result.allotted)} of {figure(record.call.terms.quantity)} to {figure(result.winners)} bids"
    return f"{name} was awarded: {placed}, down to {figure(result.marginal)}; it settles on {result.settlement_date}."


def preview_screen(bids: Sequence[Previewed], amount: int, by: str) -> Group:
    """Lay out what each bid would get, and the totals."""
    pays = [">Pays"] if any(isinstance(bid.pays, Decimal) for bid in bids) else []
    table = new_table(None, ("Bid", "Member", ">Quantity", f">{by.capitalize()}", ">Allotted", ">At", *pays))
    for bid in bids:
        paid = [bid.pays] if isinstance(bid.pays, Decimal) else []
        table.add_row(bid.bid, bid.member, *map(figure, (bid.quantity, bid.limit, bid.allotted, bid.at_limit, *paid)))
    limits = [bid.at_limit for bid in bids if bid.at_limit is not None]
    worst = f", down to {figure(min(limits) if by == 'price' else max(limits))}" if limits else ""
    allotted = f"{sum(bid.allotted for bid in bids):,} of {amount:,} allotted"
    demand = sum(bid.quantity for bid in bids)
    return Group(table, f"{allotted} to {len(limits):,} of {len(bids):,} bids{worst}; demand was {demand:,}.")


def _terms(call: TenderCalled) -> Table:
    """Lay out the terms of a call, leaving out those that it does not set."""
    terms = call.terms
    pays = figure(terms.face_price)
    if pays:
        discount = f", discounted over {terms.days} days of {terms.year_days}"
        pays += discount if terms.days else "; the rate is the coupon"
    tranche = terms.non_competitive_percent
    most = f" to {figure(terms.max_quantity)}" if terms.max_quantity else ""
    facts = {
        "Offered": f"{figure(terms.quantity)} {terms.symbol}, priced in {call.currency} per {figure(call.quoted_per)}",
        "Award": f"by {terms.by}, {terms.pricing} pricing, settling on T+{terms.term}",
        "Each bid": f"from {figure(terms.min_quantity)}{most}, in lots of {figure(terms.lot)}",
        "Prices": "include accrued interest" if terms.dirty else "",
        "Non-competitive": f"up to {tranche}% of the award" if tranche else "",
        "May award": f"up to {terms.max_multiple} times the amount" if terms.max_multiple else "",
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
            table.add_row(name, value)
    return table


def _cut(table: Table, total: int) -> list[RenderableType]:
    """Return the table, followed by a note if it shows fewer than `total` rows."""
    return [table, f"and {total - table.row_count:,} more; --all shows them.\n"] if table.row_count < total else [table]


def _moment(moment: datetime | None) -> str:
    return f"{moment:%Y-%m-%d %H:%M:%S}"
