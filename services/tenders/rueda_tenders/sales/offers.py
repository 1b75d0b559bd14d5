"""Best-offer sales, first period: registration (art. 2a I). Nothing here is published."""

from datetime import datetime, time, timedelta
from decimal import Decimal
from typing import Any

from msgspec.structs import asdict

from rueda_market.admission import check_member
from rueda_market.money import from_units, highest_within, price_fault, to_units
from rueda_market.products import product_of
from rueda_market.rejections import Rejected
from rueda_market.ticks import TickTable
from rueda_schemas.base import Reason
from rueda_schemas.reference import Instrument
from rueda_schemas.sales import ChangeSale, OfferSale, RemoveSale, SaleOffer
from rueda_tenders.awards import settlement_date
from rueda_tenders.context import Answer, TendersContext, check_lots, term_of
from rueda_tenders.state import Offer, Stake

MAX_OFFERS = 500
MAX_OFFERS_PER_MEMBER = 20


def register(context: TendersContext, sender: str, command: OfferSale) -> Answer:
    """Take an offer for today's session, if the session can still end by midnight with it."""
    _require_registration(context)
    context.require_notice(command.notice)
    offer = _checked(context, sender, command)
    offers, rules = context.state.sales.offers, context.rules
    if len([other for other in offers if other.stake.member == sender]) >= MAX_OFFERS_PER_MEMBER:
        raise Rejected("limit_exceeded", f"a member may register {MAX_OFFERS_PER_MEMBER} offers a day")
    midnight = datetime.combine(context.day.date + timedelta(days=1), time.min, rules.sale_negotiation.tzinfo)
    last_end = rules.sale_negotiation + timedelta(seconds=rules.sale_max_seconds * (len(offers) + 1))
    if len(offers) >= MAX_OFFERS or last_end >= midnight:
        raise Rejected("limit_exceeded", "today's session has no room for another offer")
    offers.append(offer)
    text = f"it will be published at {context.when(rules.sale_publication)}"
    return Answer("accepted", command.id, command.quantity, text)


def change(context: TendersContext, sender: str, command: ChangeSale) -> Answer:
    """Change the fields that the command gives of an offer in registration. The result is checked as a new offer."""
    place = _place_of(context, sender, command)
    if command.indivisible and command.min_quantity is not None:
        raise Rejected("malformed", "an indivisible offer has no min_quantity")
    changes = {key: value for key, value in asdict(command).items() if value is not None and key != "symbol"}
    # Every change has these three fields.
    if changes.keys() == {"id", "offer", "indivisible"} and not command.indivisible:
        changeable = "account, quantity, min_price, min_quantity, indivisible or term"
        raise Rejected("malformed", f"say what to change: {changeable}")
    old = context.state.sales.offers[place]
    fields: dict[str, Any] = asdict(old.public) | {"account": old.stake.account} | changes
    fields |= {"id": command.offer, "notice": old.notice}
    if command.indivisible:
        fields["min_quantity"] = None
    offer = _checked(context, sender, OfferSale(**{key: fields[key] for key in OfferSale.__struct_fields__}))
    context.state.sales.offers[place] = offer
    return Answer("amended", command.offer, offer.stake.quantity)


def remove(context: TendersContext, sender: str, command: RemoveSale) -> Answer:
    """Remove an offer that is still in registration."""
    del context.state.sales.offers[_place_of(context, sender, command)]
    return Answer("cancelled", command.offer)


def checked_price(context: TendersContext, instrument: Instrument, name: str, price: Decimal) -> int:
    """Check the price of an offer or a bid, and return it in millionths.

    A price too far above the last close is refused, unless the venue only flags it (art. 3e).
    """
    if fault := price_fault(price):
        raise Rejected("malformed", f"{name} {str(price)[:40]} {fault}")
    units, ticks = to_units(price), TickTable(instrument.rules.ticks)
    if units % ticks.tick_at(units):
        valid = " or ".join(str(from_units(near)) for near in (ticks.floor(units), ticks.ceiling(units)) if near)
        raise Rejected("bad_tick", f"{name} {from_units(units)} is off the tick; {valid} would be valid")
    close, percent = context.last_close(instrument), context.rules.sale_over_close_percent
    highest = highest_within(close, percent)
    if context.rules.sale_over_close == "reject" and units > highest:
        fault = f"{name} {from_units(units)} is more than {percent}% above the last close, {from_units(close)}"
        raise Rejected("price_band", f"{fault}; the highest allowed is {from_units(ticks.floor(highest))}")
    return units


def _checked(context: TendersContext, sender: str, command: OfferSale) -> Offer:
    """Check an offer's symbol, term, quantities and price, and return it as it will be kept."""
    instrument, quantity = context.instrument(command.symbol), command.quantity
    if context.state.listings[command.symbol].standing != "listed":
        raise Rejected("market_closed", f"{command.symbol} is not listed")
    context.require_running(command.symbol)
    term = term_of(instrument, command.term)
    # This rejects a term that has no date to settle on.
    settlement_date(context, term)
    check_lots("quantity", quantity, instrument.lot, instrument.min_quantity)
    if command.min_quantity is not None:
        check_lots("min_quantity", command.min_quantity, instrument.lot, instrument.min_quantity, quantity)
    units = checked_price(context, instrument, "min_price", command.min_price)
    check_member(context.state.admissions[sender], product_of(instrument), quantity, units)
    public = SaleOffer("", command.symbol, quantity, from_units(units), instrument.currency, term, command.min_quantity)
    stake = Stake(sender, command.account, order=command.id, command="offer_sale", quantity=quantity)
    return Offer(stake, public, instrument, notice=command.notice)


def _require_registration(context: TendersContext) -> None:
    """Reject the command unless today's registration is open."""
    rules = context.rules
    if context.day.hours is None:
        raise Rejected("market_closed", f"there are no sales on {context.day.date}, which is not a trading day")
    if not rules.sale_registration <= context.now < rules.sale_publication:
        hours = f"from {context.when(rules.sale_registration)} to {context.when(rules.sale_publication)}"
        reason: Reason = "too_late" if context.now >= rules.sale_publication else "not_allowed_in_phase"
        raise Rejected(reason, f"offers are registered, changed and removed {hours}")


def _place_of(context: TendersContext, sender: str, command: ChangeSale | RemoveSale) -> int:
    """Return the index of the sender's offer that a command names. Two offers of one id need its `symbol`."""
    _require_registration(context)
    name = command.offer
    places = {
        offer.public.symbol: place
        for place, offer in enumerate(context.state.sales.offers)
        if (offer.stake.member, offer.stake.order) == (sender, name) and command.symbol in (None, offer.public.symbol)
    }
    if not places:
        of_symbol = f" of {command.symbol}" if command.symbol else ""
        raise Rejected("unknown_order", f"you have no offer {name!r}{of_symbol} in registration")
    if len(places) > 1:
        raise Rejected("malformed", f"you have an offer {name!r} in {' and '.join(places)}; say which with `symbol`")
    return next(iter(places.values()))
