"""Trading a book to a price: in steps that its bands allow, through each auction that they start."""

from collections.abc import Callable
from datetime import timedelta
from decimal import Decimal
from math import ceil

from rueda.sandbox.host import Host
from rueda.sandbox.orders import counterparty_order, whole_lots
from rueda_market.money import UNBOUNDED, from_units, price_fault, to_units
from rueda_market.ticks import TickTable
from rueda_schemas import Cancel, Command, Depth, Side
from rueda_schemas.officers import AdvanceClock
from rueda_schemas.reference import Instrument

_CALLS = ("opening_auction", "auction", "suspended_by_auction")
_MOST_STEPS = 500
_WAIT = timedelta(seconds=30)
_LONGEST_CALL = timedelta(hours=1)


class PriceMover:
    """Moves a price, trading as the counterparty and waiting as the supervisor. A failure is an AssertionError."""

    def __init__(self, host: Host, new_id: Callable[[], str]) -> None:
        self._host = host
        self._supervisor = host.supervisor
        self._new_id = new_id

    async def move(self, symbol: str, term: int | None, price: Decimal) -> None:
        """Trade until a book's last price is `price`, each time as near to it as the book's limits allow."""
        depth = await self._host.depth(symbol, term)
        instrument = (await self._host.definitions())[symbol].instrument
        ticks = TickTable(instrument.rules.ticks)
        if fault := price_fault(price):
            raise AssertionError(f"the price {price} {fault}")
        target = to_units(price)
        if (valid := ticks.nearest(target, 1)) != target:
            raise AssertionError(f"{price} is off the tick of {symbol}; {from_units(valid)} would be valid")
        for _ in range(_MOST_STEPS):
            low = ticks.ceiling(to_units(depth.low_limit)) if depth.low_limit else 1
            high = ticks.floor(to_units(depth.high_limit)) if depth.high_limit else UNBOUNDED
            depth = await self._trade_at(instrument, depth, from_units(min(max(target, low), high)))
            if depth.statistics and depth.statistics.last == price:
                return
        raise AssertionError(f"{symbol} did not reach {price} in {_MOST_STEPS} steps")

    async def _trade_at(self, instrument: Instrument, depth: Depth, price: Decimal) -> Depth:
        """Make one trade at a price, and return the book's depth after it.

        The counterparty takes whatever rests in the way, and trades enough with itself to move the reference price.
        """
        rules, member = instrument.rules, self._host.counterparty
        enough = max(rules.static_min_amount, rules.reference_min_amount) * rules.quoted_per / price
        with_itself = whole_lots(max(ceil(enough), instrument.min_quantity), instrument.lot)
        in_the_way: dict[Side, int] = {
            "buy": sum(level.quantity for level in depth.offers if level.price < price),
            "sell": sum(level.quantity for level in depth.bids if level.price > price),
        }
        order_ids = []
        # The side with nothing in its way goes first, and rests until the other has swept the book.
        for side in sorted(in_the_way, key=lambda side: in_the_way[side]):
            quantity = with_itself + whole_lots(in_the_way[side], instrument.lot)
            order = counterparty_order(self._new_id(), (depth.symbol, depth.term), side, quantity, price)
            await self._send(member, order)
            order_ids.append(order.id)
        if rules.officialization_seconds and (await self._host.depth(depth.symbol, depth.term)).phase == "continuous":
            # A member's trade with itself stands open to better prices first.
            await self._wait(timedelta(seconds=rules.officialization_seconds))
        await self._sit_out_call(depth)
        for order_id in order_ids:
            await self._host.send(member, Cancel(id=self._new_id(), symbol=depth.symbol, order=order_id))
        return await self._host.depth(depth.symbol, depth.term)

    async def _sit_out_call(self, depth: Depth) -> None:
        """Move the clock until the book is in no auction."""
        for _ in range(_LONGEST_CALL // _WAIT):
            depth = await self._host.depth(depth.symbol, depth.term)
            if depth.phase not in _CALLS:
                return
            await self._wait(_WAIT)
        raise AssertionError(f"the auction of {depth.symbol} does not end by itself; end it with `end_auction`")

    async def _wait(self, span: timedelta) -> None:
        """Move the venue's clock on by a span."""
        await self._send(self._supervisor, AdvanceClock(id=self._new_id(), to=await self._host.now() + span))

    async def _send(self, sender: str, command: Command) -> None:
        """Send a command that must not be rejected."""
        answer = await self._host.send(sender, command)
        if answer.status == "rejected":
            raise AssertionError(f"the price cannot be moved ({answer.reason}): {answer.text}")
