"""An award as a trade for clearing, and a contract note (boleto) for each party."""

from datetime import date
from typing import Literal

from msgspec.structs import replace

from rueda_base.errors import StateError
from rueda_market.money import divide_half_up, from_cents, from_units
from rueda_market.products import product_of
from rueda_market.rejections import Rejected
from rueda_market.settlement import accrual, fees_due
from rueda_market.unsettled import sides_of
from rueda_schemas import topics
from rueda_schemas.events import Party, Trade
from rueda_schemas.reference import Instrument
from rueda_tenders.context import TendersContext
from rueda_tenders.state import Stake

# A letter before the number keeps these ids apart from the matcher's.
_LETTERS = {"sale": "V", "tender": "L"}


def settlement_date(context: TendersContext, term: int) -> date:
    """Return the date on which an award made today settles. A term that cannot settle takes the next that can."""
    settles = next(filter(None, context.day.settlement_dates[term:]), None)
    if settles is None:
        raise Rejected("market_closed", f"nothing can be awarded on {context.day.date}, which is not a trading day")
    return settles


class Dealer:
    """Makes the trades of one seller in one instrument."""

    def __init__(
        self, context: TendersContext, kind: Literal["sale", "tender"], instrument: Instrument, term: int, seller: Stake
    ) -> None:
        self.settles = settlement_date(context, term)
        self._context = context
        self._kind = kind
        self._instrument = instrument
        self._term = term
        self.seller = seller
        self._product = product_of(instrument)
        self._accrual = accrual(instrument.bond, self.settles, context.rules.revision < 2) if instrument.bond else None
        self._prefix = f"{context.day.date:%Y%m%d}-{instrument.symbol}-{term}-{_LETTERS[kind]}"

    def quote(self, quoted_per: int | None, dirty: bool) -> None:
        """Take later prices as a tender quotes them.

        A dirty price is all that is paid for the original nominal value.
        """
        if quoted_per:
            rules = replace(self._instrument.rules, quoted_per=quoted_per)
            self._product = product_of(replace(self._instrument, rules=rules))
        self._accrual = None if dirty else self._accrual

    def deal(self, buyer: Stake, units: int, quantity: int) -> int:
        """Award a quantity to a buyer: send both contract notes, publish the trade, and return its amount in cents."""
        context, instrument, seller = self._context, self._instrument, self.seller
        if not 0 < quantity <= min(buyer.quantity - buyer.filled, seller.quantity - seller.filled):
            raise StateError(f"{seller.order!r} and {buyer.order!r} cannot trade {quantity}")
        amounts = self._product.amounts(units, quantity, context.day.date, self._term, self._accrual)
        counts = context.state.trade_counts
        counts[self._prefix] = counts.get(self._prefix, 0) + 1
        buy_fees = fees_due(instrument.fees, "buy", amounts.settlement_cents)
        sell_fees = fees_due(instrument.fees, "sell", amounts.settlement_cents)
        trades = context.outbox.stream(topics.TENDER_TRADES)
        trade = Trade(
            trades.next_seq(),
            context.now,
            trade_id=f"{self._prefix}{context.state.trade_base + counts[self._prefix]}",
            symbol=instrument.symbol,
            term=self._term,
            # As the instrument is quoted, like every other trade of it.
            price=from_units(divide_half_up(units * instrument.rules.quoted_per, self._product.rules.quoted_per)),
            quantity=quantity,
            amount=from_cents(amounts.cents),
            settlement_amount=from_cents(amounts.settlement_cents),
            currency=instrument.currency,
            settlement_date=self.settles,
            buyer=Party(buyer.member, buyer.account, buyer.order, buy_fees),
            seller=Party(seller.member, seller.account, seller.order, sell_fees),
            kind=self._kind,
            accrued_interest=amounts.accrued_interest,
        )
        for side, _, note in sides_of(trade.trade_id, trade):
            stake = buyer if side == "buy" else seller
            stake.filled += quantity
            size = {"quantity": stake.quantity, "leaves": stake.quantity - stake.filled}
            context.tell(stake, instrument.symbol, "fill", term=self._term, side=side, fill=note, **size)
        context.outbox.pending.append((trades, trade))
        if context.keeps_history:
            context.state.unsettled.append(trade)
        return amounts.cents
