"""Bids in a best-offer sale (posturas; art. 2a III), and the supervisor's power to end one."""

from decimal import Decimal

from rueda_market.admission import check_member
from rueda_market.money import from_units, highest_within, to_units
from rueda_market.products import product_of
from rueda_market.rejections import Rejected
from rueda_schemas.sales import CancelSale, ImproveSaleBid, SaleBid
from rueda_tenders.context import Answer, TendersContext, check_lots
from rueda_tenders.sales import session
from rueda_tenders.sales.offers import checked_price
from rueda_tenders.state import Offer, RestingSaleBid, Stake

MAX_BIDS = 5000
MAX_BIDS_PER_MEMBER = 100


def place(context: TendersContext, sender: str, command: SaleBid) -> Answer:
    """Take a bid in the sale under negotiation, by default for all that is left of it."""
    offer = _negotiated(context, command.sale)
    if offer.stake.member == sender:
        raise Rejected("self_trade", "a member may not bid on its own offer")
    quantity = session.left_of(offer) if command.quantity is None else command.quantity
    units = _checked(context, sender, offer, quantity, command.price)
    senders_bids = [bid for bid in offer.bids if bid.stake.member == sender]
    if len(offer.bids) >= MAX_BIDS or len(senders_bids) >= MAX_BIDS_PER_MEMBER:
        limits = f"{MAX_BIDS_PER_MEMBER} bids from a member and {MAX_BIDS} in all"
        raise Rejected("limit_exceeded", f"a sale takes {limits}; improve one instead")
    offer.bids.append(RestingSaleBid(Stake(sender, command.account, command.id, "sale_bid", quantity), units))
    return Answer("accepted", command.id, leaves=quantity, then=lambda: _taken(context, offer))


def improve(context: TendersContext, sender: str, command: ImproveSaleBid) -> Answer:
    """Raise a waiting bid's price or quantity, and lower neither. It then ranks from now."""
    offer = _negotiated(context, command.sale)
    bid = next((bid for bid in offer.bids if bid.stake.member == sender and bid.stake.order == command.bid), None)
    if bid is None or bid.stake.filled:
        raise Rejected("unknown_order", f"you have no bid {command.bid!r} waiting in sale {command.sale}")
    quantity = bid.stake.quantity if command.quantity is None else command.quantity
    price = from_units(bid.price) if command.price is None else command.price
    units = _checked(context, sender, offer, quantity, price)
    if quantity < bid.stake.quantity or units < bid.price or (quantity, units) == (bid.stake.quantity, bid.price):
        standing = f"{bid.stake.quantity} at {from_units(bid.price)}"
        raise Rejected("not_allowed_in_phase", f"a bid can only be improved, and this one is for {standing}")
    offer.bids.remove(bid)
    bid.stake.quantity, bid.price = quantity, units
    offer.bids.append(bid)
    return Answer("amended", command.bid, leaves=quantity, then=lambda: _taken(context, offer))


def cancel(context: TendersContext, sender: str, command: CancelSale) -> Answer:
    """End a published sale on the supervisor's command. What it has awarded stands."""
    offer = _published(context, command.sale)
    return Answer(then=lambda: session.finish(context, offer, command.reason))


def _taken(context: TendersContext, offer: Offer) -> None:
    """Carry on with a sale after a bid, and flag that bid if it is too far above the last close (art. 3e).

    A bid that is flagged counts like any other.
    """
    bid = offer.bids[-1]
    close, percent = context.last_close(offer.instrument), context.rules.sale_over_close_percent
    if bid.price > highest_within(close, percent):
        context.alert(
            f"{bid.stake.member}'s bid {bid.stake.order!r} in sale {offer.public.sale}, at {from_units(bid.price)}, "
            f"is more than {percent}% above the last close of {offer.public.symbol}, {from_units(close)}"
        )
    session.proceed(context)


def _checked(context: TendersContext, sender: str, offer: Offer, quantity: int, price: Decimal) -> int:
    """Check a bid's quantity and price against the offer and the member's limits. Return the price in millionths."""
    public, instrument = offer.public, offer.instrument
    context.require_running(public.symbol)
    if public.min_quantity is None and quantity != public.quantity:
        raise Rejected("bad_quantity", f"sale {public.sale} is indivisible; bid for all {public.quantity}")
    least = min(public.min_quantity or public.quantity, session.left_of(offer))
    check_lots("quantity", quantity, instrument.lot, least, public.quantity)
    units = checked_price(context, instrument, "price", price)
    if units < to_units(public.min_price):
        raise Rejected("price_band", f"price {from_units(units)} is below the seller's minimum of {public.min_price}")
    check_member(context.state.admissions[sender], product_of(instrument), quantity, units)
    return units


def _published(context: TendersContext, sale: str) -> Offer:
    """Return the published offer of this name, or reject the command if there is none or it has ended."""
    sales = context.state.sales
    if sale in context.state.ended_sales or any(total.offer.sale == sale for total in sales.totals):
        raise Rejected("too_late", f"sale {sale} has ended")
    found = next((offer for offer in sales.offers if offer.public.sale == sale), None)
    if found is None:
        raise Rejected("unknown_order", f"no sale {sale!r} is waiting or under negotiation; see `rueda sale list`")
    return found


def _negotiated(context: TendersContext, sale: str) -> Offer:
    """Return the offer of this name, or reject the command if it is not the one under negotiation."""
    offer, current = _published(context, sale), session.on_screen(context)
    if current is None:
        raise Rejected("not_allowed_in_phase", f"negotiation begins at {context.when(context.rules.sale_negotiation)}")
    if offer is not current:
        raise Rejected("not_allowed_in_phase", f"sales take turns, and it is now that of {current.public.sale}")
    return offer
