"""Best-offer sales, first period: registration (art. 2a I). Nothing here is published."""

from datetime import datetime, time, timedelta
from decimal import Decimal
from typing import Any

from msgspec.structs import asdict

from rueda_market.money import amount_in_cents, from_cents, from_units, highest_within, price_fault, to_cents, to_units
from rueda_market.ticks import TickTable
from rueda_schemas.base import Reason
from rueda_schemas.reference import Instrument
from rueda_schemas.sales import ChangeSale, OfferSale, RemoveSale, SaleOffer
from rueda_tenders.deals import settlement_date
from rueda_tenders.hall import Answer, Hall, Refused, check_lots, term_of
from rueda_tenders.state import Offer, Stake

MAX_OFFERS = 500
MAX_OFFERS_PER_MEMBER = 20


def register(hall: Hall, sender: str, command: OfferSale) -> Answer:
    _require_registration(hall)
    hall.require_notice(command.notice)
    offer, offers, rules = _checked(hall, sender, command), hall.state.sales.offers, hall.rules
    if sum(each.stake.member == sender for each in offers) >= MAX_OFFERS_PER_MEMBER:
        raise Refused("limit_exceeded", f"a member may register {MAX_OFFERS_PER_MEMBER} offers a day")
    midnight = datetime.combine(hall.day.date + timedelta(days=1), time.min, rules.sale_negotiation.tzinfo)
    last_end = rules.sale_negotiation + timedelta(seconds=rules.sale_max_seconds * (len(offers) + 1))
    if len(offers) >= MAX_OFFERS or last_end >= midnight:
        raise Refused("limit_exceeded", "today's session has no room for another offer")
    offers.append(offer)
    text = f"it will be published at {hall.when(rules.sale_publication)}"
    return Answer("accepted", command.id, command.quantity, text)


def change(hall: Hall, sender: str, command: ChangeSale) -> Answer:
    place = _place_of(hall, sender, command)
    if command.indivisible and command.min_quantity is not None:
        raise Refused("malformed", "an indivisible offer has no min_quantity")
    changes = {key: value for key, value in asdict(command).items() if value is not None and key != "symbol"}
    if changes.keys() == {"id", "offer", "indivisible"} and not command.indivisible:
        raise Refused(
            "malformed", "say what to change: account, quantity, min_price, min_quantity, indivisible or term"
        )
    old = hall.state.sales.offers[place]
    fields: dict[str, Any] = asdict(old.public) | {"account": old.stake.account} | changes
    fields |= {"id": command.offer, "notice": old.notice}
    if command.indivisible:
        fields["min_quantity"] = None
    offer = _checked(hall, sender, OfferSale(**{key: fields[key] for key in OfferSale.__struct_fields__}))
    hall.state.sales.offers[place] = offer
    return Answer("amended", command.offer, offer.stake.quantity)


def remove(hall: Hall, sender: str, command: RemoveSale) -> Answer:
    del hall.state.sales.offers[_place_of(hall, sender, command)]
    return Answer("cancelled", command.offer)


def checked_price(hall: Hall, instrument: Instrument, name: str, price: Decimal) -> int:
    """In millionths. A price too far above the last close is refused, unless the venue flags it (art. 3e)."""
    if fault := price_fault(price):
        raise Refused("malformed", f"{name} {str(price)[:40]} {fault}")
    units, ticks = to_units(price), TickTable(instrument.rules.ticks)
    if units % ticks.tick_at(units):
        valid = " or ".join(str(from_units(near)) for near in (ticks.floor(units), ticks.ceiling(units)) if near)
        raise Refused("bad_tick", f"{name} {from_units(units)} is off the tick; {valid} would be valid")
    close, percent = hall.last_close(instrument), hall.rules.sale_over_close_percent
    if hall.rules.sale_over_close == "reject" and units > (highest := highest_within(close, percent)):
        raise Refused(
            "price_band",
            f"{name} {from_units(units)} is more than {percent}% above the last close, {from_units(close)}; "
            f"the highest allowed is {from_units(ticks.floor(highest))}",
        )
    return units


def check_member(hall: Hall, sender: str, instrument: Instrument, quantity: int, units: int) -> None:
    """A member's limits on an order hold for an offer or a bid too."""
    hall.require_admitted(sender)
    member = hall.state.admissions[sender].member
    if member.max_order_quantity is not None and quantity > member.max_order_quantity:
        raise Refused("limit_exceeded", f"quantity {quantity} is over your limit of {member.max_order_quantity}")
    cents = amount_in_cents(units, quantity, instrument.rules.quoted_per)
    if member.max_order_value is not None and cents > to_cents(member.max_order_value):
        raise Refused("limit_exceeded", f"value {from_cents(cents)} is over your limit of {member.max_order_value}")


def _checked(hall: Hall, sender: str, command: OfferSale) -> Offer:
    instrument, quantity = hall.instrument(command.symbol), command.quantity
    if hall.state.listings[command.symbol].standing != "listed":
        raise Refused("market_closed", f"{command.symbol} is not listed")
    hall.require_running(command.symbol)
    term = term_of(instrument, command.term)
    settlement_date(hall, term)
    check_lots("quantity", quantity, instrument.lot, instrument.min_quantity)
    if command.min_quantity is not None:
        check_lots("min_quantity", command.min_quantity, instrument.lot, instrument.min_quantity, quantity)
    units = checked_price(hall, instrument, "min_price", command.min_price)
    check_member(hall, sender, instrument, quantity, units)
    public = SaleOffer("", command.symbol, quantity, from_units(units), instrument.currency, term, command.min_quantity)
    return Offer(
        Stake(sender, command.account, command.id, "offer_sale", quantity), public, instrument, notice=command.notice
    )


def _require_registration(hall: Hall) -> None:
    rules = hall.rules
    if hall.day.hours is None:
        raise Refused("market_closed", f"there are no sales on {hall.day.date}, which is not a trading day")
    if not rules.sale_registration <= hall.now < rules.sale_publication:
        hours = f"from {hall.when(rules.sale_registration)} to {hall.when(rules.sale_publication)}"
        reason: Reason = "too_late" if hall.now >= rules.sale_publication else "not_allowed_in_phase"
        raise Refused(reason, f"offers are registered, changed and removed {hours}")


def _place_of(hall: Hall, sender: str, command: ChangeSale | RemoveSale) -> int:
    _require_registration(hall)
    name = command.offer
    places = {
        offer.public.symbol: place
        for place, offer in enumerate(hall.state.sales.offers)
        if (offer.stake.member, offer.stake.order) == (sender, name) and command.symbol in (None, offer.public.symbol)
    }
    if not places:
        of_symbol = f" of {command.symbol}" if command.symbol else ""
        raise Refused("unknown_order", f"you have no offer {name!r}{of_symbol} in registration")
    if len(places) > 1:
        raise Refused("malformed", f"you have an offer {name!r} in {' and '.join(places)}; say which with `symbol`")
    return next(iter(places.values()))
