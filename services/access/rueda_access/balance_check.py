"""The broker's check (control de saldos): an account that has a balance can spend it only once.

It runs in the same step that records an order, and counts the orders that the venue has not answered yet.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date
from decimal import Decimal
from itertools import accumulate

from rueda_access.errors import RequestRejected
from rueda_access.market import Book, Catalogue, Quotes
from rueda_access.order_tracker import OrderTracker
from rueda_access.orders import Order
from rueda_access.reserves import Reserves
from rueda_market import products
from rueda_market.balances import merged
from rueda_market.money import exactly, from_cents, to_units
from rueda_market.settlement import accrual, fees_due
from rueda_schemas.balances import Position
from rueda_schemas.base import MAX_QUANTITY
from rueda_schemas.orders import Amend, New


class BalanceCheck:
    def __init__(self, tracker: OrderTracker, catalogue: Catalogue, quotes: Quotes) -> None:
        self._tracker = tracker
        self._catalogue = catalogue
        self._quotes = quotes
        # By account, and good for one version of the catalogue.
        self._reserves: dict[str, Reserves] = {}
        self._catalogue_version = 0

    def ceiling(self, command: New, term: int) -> Decimal | None:
        """The most that a market order can pay while the reference price stays where it is."""
        if command.price is not None:
            return None
        instrument, depth = self._catalogue.instrument(command.symbol), self._quotes.depth(Book(command.symbol, term))
        reference = depth.reference_price if depth else instrument.previous_close
        percent = instrument.rules.market_limit_percent
        return reference * (100 + (100 if percent is None else percent)) / 100

    def preparing(self, account: str) -> Iterator[None]:
        """The steps that bring an account's reserves up to date. Whoever can wait takes them before it asks."""
        if self._tracker.ledger.checked(account) is None:
            return iter(())
        if self._catalogue_version != self._catalogue.version:
            self._reserves, self._catalogue_version = {}, self._catalogue.version
        if account not in self._reserves:
            self._reserves[account] = Reserves(lambda order: self._reserve(order, []))
        live = [each for each in self._tracker.live.values() if each.account == account]
        return self._reserves[account].following(live)

    @exactly()
    def reserved(self, account: str) -> list[Position]:
        """What the live orders of an account with a balance could still take, as negative amounts."""
        for _ in self.preparing(account):
            pass
        reserves = self._reserves[account]
        positions = reserves.positions()
        for key, amends in self._amends().items():
            if order := reserves.counted.get(key or ""):
                positions.append(_beyond(self._reserve(order, []), self._reserve(order, amends)))
        return positions

    @exactly()
    def refusal(self, order: Order, amend: Amend | None = None) -> RequestRejected | None:
        """For a new order, or for a change to a live one."""
        account = self._tracker.ledger.checked(order.account)
        if account is None:
            return None
        earlier = self._amends()[order.key]
        wanted = self._reserve(order, [*earlier, amend] if amend else [])
        held = self._reserve(order, earlier) if amend else Position()
        today = self._catalogue.today
        free = merged([*account.positions(today), *self.reserved(order.account)], today)
        symbols = self._catalogue.same_security(order.symbol)
        measures: dict[str, Callable[[Position], Decimal | int]] = {
            f"Stock insuficiente: {order.symbol}": lambda each: sum(each.holdings.get(name, 0) for name in symbols),
        }
        for currency in wanted.cash:
            measures[f"Saldo insuficiente: {currency}"] = lambda each, name=currency: each.cash.get(name, 0)  # type: ignore[misc]
        for what, measure in measures.items():
            needed, available = measure(held) - measure(wanted), _least_from(wanted.settles or today, free, measure)
            if needed > max(available, 0):
                figures = f"it needs {needed}{' more' * bool(amend)}, and the account has {max(available, 0)} free"
                return RequestRejected("limit_exceeded", f"{what}; {figures} for {wanted.settles or today}")
        return None

    def _amends(self) -> defaultdict[str | None, list[Amend]]:
        by_order = defaultdict(list)
        for request in self._tracker.unanswered.values():
            if isinstance(request.command, Amend):
                by_order[request.key].append(request.command)
        return by_order

    def _reserve(self, order: Order, amends: list[Amend]) -> Position:
        """At the worst of its terms, since any amendment on its way may be carried out or rejected."""
        instrument, day = self._catalogue.find(order.symbol), self._catalogue.day
        if instrument is None:
            return Position()
        settles, done = products.settlement_date(instrument, day, order.term), order.filled + order.annulled
        quantity = min(max([order.leaves, *((each.quantity or 0) - done for each in amends)]), MAX_QUANTITY)
        if order.side == "sell" and not products.is_caucion(instrument):
            return Position(settles=settles, holdings={order.symbol: -quantity})
        limit = order.price or order.ceiling or instrument.previous_close
        units = to_units(max([limit, *(each.price or limit for each in amends)]))
        cents = products.amount_cents(instrument, units, quantity)
        if instrument.bond:
            accrued = accrual(instrument.bond, settles or day.date)
            per = instrument.rules.quoted_per
            cents = accrued.principal_cents(units, quantity, per) + accrued.interest_cents(quantity)
        cost = from_cents(cents)
        matures, repaid = products.maturity(instrument, day.date, order.term, units, quantity)
        if repaid is not None and order.side == "buy":
            # A borrower gets the principal, and must find the interest.
            settles, cost = matures, repaid - cost
        fees = sum((fees_due(instrument.fees, order.side, cents) or {}).values())
        return Position(settles=settles, cash={instrument.currency: -cost - fees})


def _beyond(counted: Position, worst: Position) -> Position:
    """What an order's amendments could take on top of what the order does."""
    return Position(
        settles=worst.settles,
        cash={currency: amount - counted.cash[currency] for currency, amount in worst.cash.items()},
        holdings={symbol: quantity - counted.holdings[symbol] for symbol, quantity in worst.holdings.items()},
    )


def _least_from(
    day: date, positions: tuple[Position, ...], measure: Callable[[Position], Decimal | int]
) -> Decimal | int:
    """What is there on that day and on every later one, since a later trade may count on it already."""
    by_then = sum(measure(each) for each in positions if (each.settles or day) <= day)
    return min(accumulate((measure(each) for each in positions if (each.settles or day) > day), initial=by_then))
