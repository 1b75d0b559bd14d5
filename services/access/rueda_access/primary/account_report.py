"""An account's cash by settlement date, in the form of Primary's `accountReport`."""

from collections import defaultdict
from datetime import date
from decimal import Decimal
from typing import Any

from rueda_access.context import AccessContext
from rueda_access.errors import RequestRejected, quoted
from rueda_access.market import Book
from rueda_access.order_entry import OrderEntry
from rueda_access.primary.quotes import epoch_ms
from rueda_market.balances import merged
from rueda_market.money import exactly
from rueda_market.products import multiplier
from rueda_schemas.balances import Position

_NAMES = {"USD": "USD D", "EXT": "USD C"}
_TERMS = 3

Cash = dict[str, Decimal]


@exactly()
def account_report(context: AccessContext, order_entry: OrderEntry, name: str) -> dict[str, Any]:
    """What live orders reserve counts as consumed, so `available` is what a new order could use."""
    account = order_entry.tracker.ledger.checked(name)
    if account is None:
        raise RequestRejected(
            "unsupported", f"the account {quoted(name)} has no balance, and is not checked; see `rueda balance --help`"
        )
    venue, today, rates = context.venue, context.catalogue.today, _rates(context)
    positions, reserved = account.positions(today), order_entry.balance_check.reserved(name)
    [whole] = merged([*positions, *reserved], date.max)
    currencies = dict.fromkeys([venue.rulebook.currency, *rates, *whole.cash], Decimal(0))

    def worth(cash: Cash) -> Decimal:
        return round(sum((amount * rates.get(currency, 0) for currency, amount in cash.items()), Decimal(0)), 2)

    settled, *changes = merged([Position(), *positions], today)
    cash = currencies | settled.cash
    available, by_term, day, before = dict(cash), {}, today, date.min
    for term in range(_TERMS):
        due = [each for each in (*changes, *reserved) if before < (each.settles or today) <= day]
        credit, consumed = _split(due)
        available = {each: amount + credit[each] - consumed[each] for each, amount in available.items()}
        balances = {_NAMES.get(c, c): {"consumed": consumed[c], "available": available[c]} for c in currencies}
        own = currencies if term else cash
        by_term[str(term)] = {
            "settlementDate": epoch_ms(venue.at(day)),
            "currencyBalance": {"detailedCurrencyBalance": balances},
            "availableToOperate": {
                "cash": {"totalCash": worth(own), "detailedCash": {_NAMES.get(c, c): own[c] for c in own}},
                "movements": -worth(consumed),
                "credit": worth(credit),
                "total": worth(available),
                "pendingMovements": 0,
            },
        }
        before, day = day, _next_settlement(context, day)
    portfolio = worth(_portfolio(context, merged(positions, date.max)[0].holdings))
    return {
        "accountName": name,
        "marketMember": order_entry.tracker.member,
        "marketMemberIdentity": order_entry.tracker.member,
        **dict.fromkeys(("collateral", "margin", "ordersMargin", "dailyDiff", "uncoveredMargin"), 0),
        "portfolio": portfolio,
        "currentCash": worth(cash),
        "availableToCollateral": portfolio + worth(cash),
        "hasError": False,
        "errorDetail": None,
        "lastCalculation": epoch_ms(context.clock.now()),
        "detailedAccountReports": by_term,
    }


def _split(positions: list[Position]) -> tuple[defaultdict[str, Decimal], defaultdict[str, Decimal]]:
    """What comes in, and what goes out."""
    credit, consumed = defaultdict[str, Decimal](Decimal), defaultdict[str, Decimal](Decimal)
    for each in positions:
        for currency, amount in each.cash.items():
            (credit if amount > 0 else consumed)[currency] += abs(amount)
    return credit, consumed


def _next_settlement(context: AccessContext, day: date) -> date:
    calendar = context.venue.calendar
    return calendar.settlement_date(day, 1) or calendar.add_business_days(day, 1)


def _price(context: AccessContext, symbol: str) -> Decimal:
    """Of one unit."""
    instrument = context.catalogue.instrument(symbol)
    depth = context.quotes.depth(Book(symbol, instrument.rules.standard_term))
    price = depth.statistics.last if depth and depth.statistics else (depth or instrument).previous_close
    return price * multiplier(instrument)


def _rates(context: AccessContext) -> Cash:
    """Each currency's worth at home, as implied by the first security that trades in both."""
    catalogue, home = context.catalogue, context.venue.rulebook.currency
    rates = {home: Decimal(1)}
    for symbol, each in catalogue.definitions.items():
        first = catalogue.same_security(symbol)[0]
        if each.instrument.currency not in rates and catalogue.instrument(first).currency == home:
            rates[each.instrument.currency] = _price(context, first) / _price(context, symbol)
    return rates


def _portfolio(context: AccessContext, holdings: dict[str, int]) -> Cash:
    worth = defaultdict[str, Decimal](Decimal)
    for symbol, quantity in holdings.items():
        if instrument := context.catalogue.find(symbol):
            worth[instrument.currency] += _price(context, symbol) * quantity
    return worth
