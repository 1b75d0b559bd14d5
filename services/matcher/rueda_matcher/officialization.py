"""The end of an oficialización's lapse: interventions, then the member's own cross (BVM art. 7)."""

from rueda_matcher.book import Ladder
from rueda_matcher.feed import touch
from rueda_matcher.fills import trade
from rueda_matcher.holds import announce_hold, cancel_held
from rueda_matcher.matching import enter
from rueda_matcher.order import Order
from rueda_matcher.state import Floor, Hold, Market


def on_lapse_due(floor: Floor, market: Market) -> None:
    while market.holds and market.holds[0].ends <= floor.now:
        _complete(floor, market, market.holds.pop(0))
        touch(floor, market)


def _complete(floor: Floor, market: Market, held: Hold) -> None:
    book = market.book
    # The book is not crossed, so at most one of the two legs has been improved on.
    displaced, kept, ladder, worst = held.buy, held.sell, book.bids, held.price + 1
    if ladder.first(worst) is None:
        displaced, kept, ladder, worst = held.sell, held.buy, book.offers, -held.price + 1

    left = held.quantity
    for rival, quantity in _interventions(market, held, ladder, worst):
        book.reduce(rival, quantity)
        buy, sell = (rival, kept) if rival.buying else (kept, rival)
        trade(floor, market, buy, sell, abs(rival.rank), quantity, "officialization")
        left -= quantity
    if left:
        trade(floor, market, held.buy, held.sell, held.price, left, "officialization")
    market.follow_anchor()
    announce_hold(floor, market, held, "completed")
    if left < held.quantity:
        _give_back(floor, market, displaced, held.quantity - left)


def _interventions(market: Market, held: Hold, ladder: Ladder[Order], worst: int) -> list[tuple[Order, int]]:
    limits = market.security.standard.limits if market.special else market.limits
    least = min(held.quantity, market.security.rules.intervention_min_quantity)
    left = held.quantity
    found = []
    for rival in ladder.best_orders(worst):
        if rival.owner is not held.buy.owner and rival.size >= least and limits.is_inside(abs(rival.rank)):
            found.append((rival, min(left, rival.size)))
            left -= rival.size
            if left <= 0:
                break
    return found


def _give_back(floor: Floor, market: Market, order: Order, quantity: int) -> None:
    if order.withdrawn:
        cancel_held(floor, market, order, quantity, "another member took its place, and the order was cancelled")
        return
    size = order.size
    if size:
        market.book.reduce(order, size)
    order.size = size + quantity
    enter(floor, market, order)
