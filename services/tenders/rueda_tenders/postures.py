"""Bids in a best-offer sale (posturas; art. 2a III), and the supervisor's power to end one."""

from decimal import Decimal

from rueda_market.money import from_units, highest_within, to_units
from rueda_schemas.sales import CancelSale, ImproveSaleBid, SaleBid
from rueda_tenders import session
from rueda_tenders.hall import Answer, Hall, Refused, check_lots
from rueda_tenders.offers import check_member, checked_price
from rueda_tenders.state import Offer, Posture, Stake

MAX_BIDS = 5000
MAX_BIDS_PER_MEMBER = 100


def place(hall: Hall, sender: str, command: SaleBid) -> Answer:
    offer = _negotiated(hall, command.sale)
    if offer.stake.member == sender:
        raise Refused("self_trade", "a member may not bid on its own offer")
    quantity = session.left_of(offer) if command.quantity is None else command.quantity
    units = _checked(hall, sender, offer, quantity, command.price)
    if len(offer.bids) >= MAX_BIDS or sum(bid.stake.member == sender for bid in offer.bids) >= MAX_BIDS_PER_MEMBER:
        limits = f"{MAX_BIDS_PER_MEMBER} bids from a member and {MAX_BIDS} in all"
        raise Refused("limit_exceeded", f"a sale takes {limits}; improve one instead")
    offer.bids.append(Posture(Stake(sender, command.account, command.id, "sale_bid", quantity), units))
    return Answer("accepted", command.id, quantity, then=lambda: _taken(hall, offer))


def improve(hall: Hall, sender: str, command: ImproveSaleBid) -> Answer:
    offer = _negotiated(hall, command.sale)
    own = (bid for bid in offer.bids if (bid.stake.member, bid.stake.order) == (sender, command.bid))
    bid = next(own, None)
    if bid is None or bid.stake.filled:
        raise Refused("unknown_order", f"you have no bid {command.bid!r} waiting in sale {command.sale}")
    was = (bid.stake.quantity, bid.price)
    quantity = was[0] if command.quantity is None else command.quantity
    units = _checked(hall, sender, offer, quantity, from_units(was[1]) if command.price is None else command.price)
    if quantity < was[0] or units < was[1] or (quantity, units) == was:
        standing = f"{was[0]} at {from_units(was[1])}"
        raise Refused("not_allowed_in_phase", f"a bid can only be improved, and this one is for {standing}")
    offer.bids.remove(bid)
    bid.stake.quantity, bid.price = quantity, units
    offer.bids.append(bid)
    return Answer("amended", command.bid, quantity, then=lambda: _taken(hall, offer))


def cancel(hall: Hall, sender: str, command: CancelSale) -> Answer:
    offer = _published(hall, command.sale)
    return Answer(then=lambda: session.finish(hall, offer, command.reason))


def _taken(hall: Hall, offer: Offer) -> None:
    """The latest bid is flagged if it is too far above the last close (art. 3e), and counts like any other."""
    bid, close, percent = offer.bids[-1], hall.last_close(offer.instrument), hall.rules.sale_over_close_percent
    if bid.price > highest_within(close, percent):
        hall.alert(
            f"{bid.stake.member}'s bid {bid.stake.order!r} in sale {offer.public.sale}, at {from_units(bid.price)}, "
            f"is more than {percent}% above the last close of {offer.public.symbol}, {from_units(close)}"
        )
    session.proceed(hall)


def _checked(hall: Hall, sender: str, offer: Offer, quantity: int, price: Decimal) -> int:
    public, instrument = offer.public, offer.instrument
    hall.require_running(public.symbol)
    if public.min_quantity is None and quantity != public.quantity:
        raise Refused("bad_quantity", f"sale {public.sale} is indivisible; bid for all {public.quantity}")
    least = min(public.min_quantity or public.quantity, session.left_of(offer))
    check_lots("quantity", quantity, instrument.lot, least, public.quantity)
    units = checked_price(hall, instrument, "price", price)
    if units < to_units(public.min_price):
        raise Refused("price_band", f"price {from_units(units)} is below the seller's minimum of {public.min_price}")
    check_member(hall, sender, instrument, quantity, units)
    return units


def _published(hall: Hall, sale: str) -> Offer:
    sales = hall.state.sales
    if sale in hall.state.ended_sales or any(total.offer.sale == sale for total in sales.totals):
        raise Refused("too_late", f"sale {sale} has ended")
    found = next((offer for offer in sales.offers if offer.public.sale == sale), None)
    if found is None:
        raise Refused("unknown_order", f"no sale {sale!r} is waiting or under negotiation; see `rueda sale list`")
    return found


def _negotiated(hall: Hall, sale: str) -> Offer:
    offer, current = _published(hall, sale), session.on_screen(hall)
    if current is None:
        raise Refused("not_allowed_in_phase", f"negotiation begins at {hall.when(hall.rules.sale_negotiation)}")
    if offer is not current:
        raise Refused("not_allowed_in_phase", f"sales take turns, and it is now that of {current.public.sale}")
    return offer
