"""Trading a book to a price: in steps that its bands allow, through each auction that they start."""

from collections.abc import Callable
from datetime import timedelta
from decimal import Decimal
from math import ceil

from rueda.sandbox.host import Host
from rueda_market.money import UNBOUNDED, from_units, price_fault, to_units
from rueda_market.ticks import TickTable
from rueda_schemas import Cancel, Command, Depth, New, Report, Side
from rueda_schemas.officers import AdvanceClock
from rueda_schemas.reference import Instrument

_CALLS = ("opening_auction", "auction", "suspended_by_auction")
_MOST_STEPS = 500
_WAIT = timedelta(seconds=30)
_LONGEST_CALL = timedelta(hours=1)


class PriceMover:
    """`senders` are the member that trades, and the supervisor who moves the clock."""

    def __init__(self, host: Host, senders: tuple[str, str], new_id: Callable[[], str]) -> None:
        self._host = host
        self._member, self._supervisor = senders
        self._new_id = new_id

    async def move(self, symbol: str, term: int | None, price: Decimal) -> None:
        depth = await self._host.depth(symbol, term)
        instrument = (await self._host.definitions())[symbol].instrument
        ticks = TickTable(instrument.rules.ticks)
        if fault := price_fault(price):
            raise AssertionError(f"the price {price} {fault}")
        if (valid := ticks.nearest(target := to_units(price), 1)) != target:
            raise AssertionError(f"{price} is off the tick of {symbol}; {from_units(valid)} would be valid")
        for _ in range(_MOST_STEPS):
            low = ticks.ceiling(to_units(depth.low_limit)) if depth.low_limit else 1
            high = ticks.floor(to_units(depth.high_limit)) if depth.high_limit else UNBOUNDED
            depth = await self._trade_at(instrument, depth, from_units(min(max(target, low), high)))
            if depth.statistics and depth.statistics.last == price:
                return
        raise AssertionError(f"{symbol} did not reach {price} in {_MOST_STEPS} steps")

    async def _trade_at(self, instrument: Instrument, depth: Depth, price: Decimal) -> Depth:
        """It takes whatever rests in the way, and trades enough with itself to move the reference price."""
        rules, lot = instrument.rules, instrument.lot
        enough = max(rules.static_min_amount, rules.reference_min_amount) * rules.quoted_per / price
        own = ceil(max(enough, Decimal(instrument.min_quantity)) / lot) * lot
        in_the_way: dict[Side, int] = {
            "buy": sum(level.quantity for level in depth.offers if level.price < price),
            "sell": sum(level.quantity for level in depth.bids if level.price > price),
        }
        orders = []
        for side in sorted(in_the_way, key=in_the_way.__getitem__):
            terms = {"symbol": depth.symbol, "account": f"market-{side}"}
            quantity = own + -(-in_the_way[side] // lot) * lot
            order = New(id=self._new_id(), term=depth.term, side=side, quantity=quantity, price=price, **terms)  # type: ignore[arg-type]
            orders.append(await self._send(self._member, order))
        if rules.officialization_seconds and (await self._host.depth(depth.symbol, depth.term)).phase == "continuous":
            # A member's trade with itself stands open to better prices first.
            await self._wait(timedelta(seconds=rules.officialization_seconds))
        await self._sit_out_call(depth)
        for each in orders:
            await self._host.send(self._member, Cancel(id=self._new_id(), symbol=depth.symbol, order=each.order or ""))
        return await self._host.depth(depth.symbol, depth.term)

    async def _sit_out_call(self, depth: Depth) -> None:
        for _ in range(_LONGEST_CALL // _WAIT):
            depth = await self._host.depth(depth.symbol, depth.term)
            if depth.phase not in _CALLS:
                return
            await self._wait(_WAIT)
        raise AssertionError(f"the auction of {depth.symbol} does not end by itself; end it with `end_auction`")

    async def _wait(self, span: timedelta) -> None:
        await self._send(self._supervisor, AdvanceClock(id=self._new_id(), to=await self._host.now() + span))

    async def _send(self, sender: str, command: Command) -> Report:
        answer = await self._host.send(sender, command)
        if answer.status == "rejected":
            raise AssertionError(f"the price cannot be moved ({answer.reason}): {answer.text}")
        return answer
