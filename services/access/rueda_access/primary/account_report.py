"""An account's cash by settlement date, in the form of Primary's `accountReport`."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from typing import Any

from rueda_access.context import AccessContext
from rueda_access.errors import RequestRejected, quoted
from rueda_access.market import Book, latest_price
from rueda_access.order_entry import OrderEntry
from rueda_access.primary.quotes import epoch_ms
from rueda_market.accounts.totals import postings_in, reversal_of
from rueda_market.money import exactly
from rueda_market.postings import Posting

_NAMES = {"USD": "USD D", "EXT": "USD C"}
_TERMS = 3

Cash = dict[str, Decimal]


@exactly()
def account_report(context: AccessContext, order_entry: OrderEntry, name: str) -> dict[str, Any]:
    """Return a checked account's cash for each of the next settlement dates, and what its holdings are worth.

    What live orders reserve counts as `consumed`, so `available` is what would be left on that date if they all traded.
    """
    account = order_entry.tracker.ledger.checked(name)
    if account is None:
        raise RequestRejected(
            "unsupported", f"the account {quoted(name)} has no balance, and is not checked; see `rueda balance --help`"
        )
    today = context.catalogue.today
    rates = _rates(context)
    balance = list(postings_in(account.positions(today)))
    reserved = order_entry.balance_check.reserves(name).postings()
    cash = [posting for posting in balance + reserved if posting.asset.is_cash]
    currencies = dict.fromkeys([context.venue.rulebook.currency, *rates, *(posting.asset.name for posting in cash)])

    def by_currency(postings: Iterable[Posting]) -> Cash:
        totals = dict.fromkeys(currencies, Decimal(0))
        for posting in postings:
            totals[posting.asset.name] += posting.amount
        return totals

    def worth(amounts: Cash) -> Decimal:
        return round(sum((amount * rates.get(currency, 0) for currency, amount in amounts.items()), Decimal(0)), 2)

    settled = by_currency(posting for posting in cash if posting.settles is None)
    by_term = {}
    day, day_before = today, date.min
    for term in range(_TERMS):
        due = [posting for posting in cash if posting.settles and day_before < posting.settles <= day]
        credit = by_currency(posting for posting in due if posting.amount > 0)
        consumed = by_currency(reversal_of(posting for posting in due if posting.amount < 0))
        available = by_currency(posting for posting in cash if (posting.settles or day) <= day)
        balances = {code: {"consumed": consumed[code], "available": available[code]} for code in currencies}
        at_hand = settled if term == 0 else by_currency(())
        by_term[str(term)] = {
            "settlementDate": epoch_ms(context.venue.at(day)),
            "currencyBalance": {"detailedCurrencyBalance": _by_primary_name(balances)},
            "availableToOperate": {
                "cash": {"totalCash": worth(at_hand), "detailedCash": _by_primary_name(at_hand)},
                "movements": -worth(consumed),
                "credit": worth(credit),
                "total": worth(available),
                "pendingMovements": 0,
            },
        }
        day_before, day = day, _next_settlement(context, day)
    portfolio = worth(_portfolio(context, balance))
    return {
        "accountName": name,
        "marketMember": order_entry.tracker.member,
        "marketMemberIdentity": order_entry.tracker.member,
        **dict.fromkeys(("collateral", "margin", "ordersMargin", "dailyDiff", "uncoveredMargin"), 0),
        "portfolio": portfolio,
        "currentCash": worth(settled),
        "availableToCollateral": portfolio + worth(settled),
        "hasError": False,
        "errorDetail": None,
        "lastCalculation": epoch_ms(context.clock.now()),
        "detailedAccountReports": by_term,
    }


def _by_primary_name(by_currency: Mapping[str, object]) -> dict[str, object]:
    return {_NAMES.get(currency, currency): value for currency, value in by_currency.items()}


def _next_settlement(context: AccessContext, day: date) -> date:
    calendar = context.venue.calendar
    return calendar.settlement_date(day, 1) or calendar.add_business_days(day, 1)


def _price(context: AccessContext, symbol: str) -> Decimal:
    """Return the worth of one unit of a symbol, in its currency."""
    instrument = context.catalogue.instrument(symbol)
    depth = context.quotes.depth(Book(symbol, instrument.rules.standard_term))
    price = latest_price(depth) if depth else instrument.previous_close
    return price * context.catalogue.product(symbol).multiplier


def _rates(context: AccessContext) -> Cash:
    """Return each currency's worth at home, as implied by the first security that trades in both."""
    catalogue, home = context.catalogue, context.venue.rulebook.currency
    rates = {home: Decimal(1)}
    for symbol, definition in catalogue.definitions.items():
        first = catalogue.same_security(symbol)[0]
        if definition.instrument.currency not in rates and catalogue.instrument(first).currency == home:
            rates[definition.instrument.currency] = _price(context, first) / _price(context, symbol)
    return rates


def _portfolio(context: AccessContext, balance: list[Posting]) -> Cash:
    """Return what a balance's holdings are worth in each currency, settled or not."""
    worth = defaultdict[str, Decimal](Decimal)
    for posting in balance:
        if not posting.asset.is_cash and (instrument := context.catalogue.find(posting.asset.name)):
            worth[instrument.currency] += _price(context, instrument.symbol) * posting.amount
    return worth
