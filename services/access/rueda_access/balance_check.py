"""The broker's check (control de saldos): an account that has a balance can spend it only once.

The ledger decides whether an order is covered. This keeps the ledger's reserves in step with the member's live orders,
those that the venue has not answered yet included. An order that changes is only marked as stale, and its reserve is
worked out when its account is next checked. The check runs in the same step that records an order.
"""

from collections.abc import Iterator
from decimal import Decimal

from rueda_access.errors import RequestRejected
from rueda_access.market import Book, Catalogue, Quotes
from rueda_access.order_tracker import OrderTracker
from rueda_access.orders import Order
from rueda_market.accounts.reserves import Reserves, postings_if_filled, reserve_for
from rueda_market.accounts.totals import reversal_of
from rueda_market.money import exactly
from rueda_market.postings import Posting
from rueda_schemas.base import MAX_QUANTITY
from rueda_schemas.orders import Amend, New


class BalanceCheck:
    """The check of one member's orders."""

    def __init__(self, tracker: OrderTracker, catalogue: Catalogue, quotes: Quotes) -> None:
        self._tracker = tracker
        self._ledger = tracker.ledger
        self._catalogue = catalogue
        self._quotes = quotes
        # For each account whose reserves are kept, the live orders that they do not count yet, by key.
        self._stale: dict[str, dict[str, Order]] = {}
        self._catalogue_version = 0
        tracker.on_change = self._mark_stale

    def ceiling(self, command: New, term: int) -> Decimal | None:
        """Return the most that a market order can pay while the reference price stays where it is."""
        if command.price is not None:
            return None
        instrument = self._catalogue.instrument(command.symbol)
        depth = self._quotes.depth(Book(command.symbol, term))
        reference = depth.reference_price if depth else instrument.previous_close
        percent = instrument.rules.market_limit_percent
        return reference * (100 + (100 if percent is None else percent)) / 100

    def preparing(self, account: str) -> Iterator[None]:
        """Bring an account's reserves up to date, one order at each step. Whoever can wait does this before it asks."""
        while self._ledger.checked(account) and (stale := self._stale_orders(account)):
            _, order = stale.popitem()
            self._ledger.reserves[account].hold(order.key, self._reserve(order))
            yield

    def reserves(self, account: str) -> Reserves:
        """Return what the live orders of a checked account could still take."""
        for _ in self.preparing(account):
            pass
        return self._ledger.reserves[account]

    @exactly()
    def refusal(self, order: Order, amend: Amend | None = None) -> RequestRejected | None:
        """Return why an account cannot cover a new order, or a change to a live one, or None if it can."""
        if self._ledger.checked(order.account) is None:
            return None
        held = self.reserves(order.account).by_order.get(order.key, [])
        wanted = [*self._reserve(order, amend), *reversal_of(held)]
        tickers = self._catalogue.same_security(order.symbol)
        short = self._ledger.shortfall(order.account, wanted, tickers, self._catalogue.today)
        if short is None:
            return None
        what = "Saldo insuficiente" if short.asset.is_cash else "Stock insuficiente"
        needed = f"{short.needed} more" if amend else short.needed
        figures = f"it needs {needed}, and the account has {short.available} free for {short.day}"
        return RequestRejected("limit_exceeded", f"{what}: {short.asset.name}; {figures}")

    def _mark_stale(self, before: Order | None, after: Order) -> None:
        if before is not None and before.account in self._stale:
            self._stale[before.account].pop(before.key, None)
            self._ledger.reserves[before.account].hold(before.key, [])
        if after.is_live and after.account in self._stale:
            self._stale[after.account][after.key] = after

    def _stale_orders(self, account: str) -> dict[str, Order]:
        # A new day moves every settlement date, and a new definition can change any amount.
        if self._catalogue_version != self._catalogue.version:
            self._catalogue_version = self._catalogue.version
            self._stale.clear()
        if account not in self._stale:
            self._ledger.reserves[account] = Reserves()
            self._stale[account] = {live.key: live for live in self._tracker.live.values() if live.account == account}
        return self._stale[account]

    @exactly()
    def _reserve(self, order: Order, amend: Amend | None = None) -> list[Posting]:
        """Return the reserve of an order's dearest version, since each amendment on its way may be rejected or not."""
        product = self._catalogue.products.get(order.symbol)
        if product is None:
            return []
        price = order.price or order.ceiling or product.instrument.previous_close
        leaves = order.leaves
        versions = [(price, leaves)]
        for change in [*self._tracker.amendments.get(order.key, ()), *([amend] if amend else ())]:
            # What an amendment leaves unsaid could be that of any version before it, so the greatest is taken.
            asked = min(change.quantity - order.filled - order.annulled, MAX_QUANTITY) if change.quantity else leaves
            versions.append((change.price or price, asked))
            price = max(price, change.price or price)
            leaves = max(leaves, asked)
        day = self._catalogue.day
        # The venue refuses a version that leaves nothing to trade, and says why.
        reserve = reserve_for(
            [postings_if_filled(product, day, order.term, order.side, at, left) for at, left in versions if left > 0]
        )
        if order.expires and order.expires > day.date:
            # It could trade on a later day, and a loan would then be repaid later. So no reserve has an end.
            return [posting for posting in reserve if posting.amount < 0]
        return reserve
