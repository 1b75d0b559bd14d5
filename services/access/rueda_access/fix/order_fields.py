"""The fields of an order that Rueda does not act on, and that it must not pass over either.

Such a field is accepted if it asks for what would happen anyway, or describes the instrument as it is. Otherwise the
order is rejected, since it would be entered as something that its sender did not ask for. A field that is not in
`RULES` is either read in `entry.py` or only informs, as a trader's capacity or a time stamp does.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from rueda_access.errors import RequestRejected, quoted
from rueda_access.fix.codec import Message, label, spelt
from rueda_access.fix.instruments import PUT_OR_CALL
from rueda_access.fix.tags import Tag
from rueda_access.market import Catalogue
from rueda_access.numbers import read_number
from rueda_market.products import Product
from rueda_schemas.reference import Instrument


class _Family(NamedTuple):
    """The codes by which programs know a kind of instrument. Of a CFI code only the first letters count."""

    security_types: tuple[str, ...]
    products: tuple[str, ...]
    cfi_starts: tuple[str, ...]
    price_types: tuple[str, ...] = ("2",)
    quantity_type: str = "0"


_DEBT = _Family(
    # Programs send CS for any security, and its symbol leaves no doubt.
    security_types=("GO", "TB", "CORP", "PROV", "TBILL", "TBOND", "TNOTE", "CS"),
    products=("6", "3", "1", "9", "11"),
    cfi_starts=("D",),
)
# By the SecurityType that Rueda sends. A venue file does not say who issued a bond, so debt has every issuer's codes.
_FAMILIES = {
    "CS": _Family(("CS",), ("5",), ("E",)),
    "CD": _Family(("CD", "CS", "DR"), ("5",), ("E",)),
    "GO": _DEBT,
    "TB": _DEBT,
    "OPT": _Family(("OPT",), ("5", "12"), ("O",), quantity_type="1"),
    "REPO": _Family(("REPO", "QS"), ("13", "9"), ("R", "LR"), price_types=("9", "1")),
}
_UNSPECIFIED = "XXXXXX"
_PERCENT_OF_PAR, _ISIN = "1", "4"


@dataclass
class Subject:
    """What a message is about. `shown` is an iceberg's part, and `real_day` is not the venue's on a test clock."""

    catalogue: Catalogue
    product: Product
    term: int
    real_day: date
    account: str | None
    shown: int | None

    @property
    def instrument(self) -> Instrument:
        return self.product.instrument

    @property
    def family(self) -> _Family:
        return _FAMILIES[self.product.security_type]

    @property
    def repaid_on(self) -> date | None:
        return self.product.maturity_date(self.catalogue.today, self.term)


# A rule gives the values that a field may have: none if it must be left out, or None if any will do.
Rule = Callable[[Subject, Message], Iterable[object] | None]


def _only(*values: object) -> Rule:
    return lambda subject, message: values


_never = _only()


def _markets(subject: Subject, message: Message) -> Iterable[str] | None:
    return subject.catalogue.conventions.fix_exchange_names


def _currency(subject: Subject, message: Message) -> list[str]:
    return [subject.instrument.currency]


def _cfi_codes(subject: Subject, message: Message) -> list[str] | None:
    # An option's second letter says whether it is a call or a put.
    starts = (subject.product.cfi_code[:2], "OX") if subject.instrument.option else subject.family.cfi_starts
    agrees = all(code.startswith((*starts, _UNSPECIFIED)) for code in message.all(Tag.CFICode))
    return None if agrees else [starts[0].ljust(6, "X")]


def _other_ids(subject: Subject, message: Message) -> list[str] | None:
    """Allow any other id but a wrong ISIN, which can be told only where the venue file gives the right one."""
    isin = subject.instrument.isin
    given = zip(message.all(Tag.SecurityAltID), message.all(Tag.SecurityAltIDSource), strict=False)
    contradicts = isin and any(source == _ISIN and name != isin for name, source in given)
    return [isin] if isin and contradicts else None


def _maturity_dates(subject: Subject, message: Message) -> list[date | None] | None:
    """Allow an option's expiry or a loan's repayment, and any date for debt, whose maturity the venue need not know."""
    if subject.family is _DEBT:
        return None
    option = subject.instrument.option
    return [option.expires if option else subject.repaid_on]


def _maturity_months(subject: Subject, message: Message) -> list[object] | None:
    days = _maturity_dates(subject, message)
    return None if days is None else [*(f"{day:%Y%m}" for day in days if day), *days]


def _strike(subject: Subject, message: Message) -> list[Decimal]:
    option = subject.instrument.option
    return [option.strike if option else Decimal(0)]


def _put_or_call(subject: Subject, message: Message) -> list[int]:
    option = subject.instrument.option
    return [PUT_OR_CALL[option.right]] if option else []


def _of_option(rule: Rule) -> Rule:
    """Apply a rule to an instrument that has an option's terms. Any other must leave the field out."""
    return lambda subject, message: rule(subject, message) if subject.instrument.option else ()


def _of_loan(rule: Rule) -> Rule:
    """Apply a rule to a trade that will be repaid. Any other must leave the field out."""
    return lambda subject, message: rule(subject, message) if subject.repaid_on else ()


def _underlying(subject: Subject, message: Message) -> list[str] | None:
    """Allow an option's underlying if it is listed, and anything where the venue cannot know, as for a CEDEAR."""
    option = subject.instrument.option
    if option:
        return [option.underlying] if subject.catalogue.find(option.underlying) else None
    return None if subject.product.security_type == "CD" else []


def _price_types(subject: Subject, message: Message) -> Iterable[str]:
    quoted_per = subject.instrument.rules.quoted_per
    if quoted_per == 1:
        return subject.family.price_types
    return [_PERCENT_OF_PAR] if quoted_per == 100 else []


def _all(rule: Rule, *tags: Tag) -> dict[Tag, Rule]:
    return dict.fromkeys(tags, rule)


def _between(first: Tag, last: Tag) -> list[Tag]:
    return [tag for tag in Tag if first <= tag <= last]


# They must describe the instrument that Symbol (55) and SecurityID (48) name.
INSTRUMENT_RULES: dict[Tag, Rule] = {
    Tag.SecurityType: lambda subject, message: subject.family.security_types,
    Tag.Product: lambda subject, message: subject.family.products,
    Tag.CFICode: _cfi_codes,
    Tag.SecurityAltID: _other_ids,
    Tag.SecurityExchange: _markets,
    Tag.SymbolSfx: _never,
    Tag.MaturityDate: _maturity_dates,
    Tag.MaturityMonthYear: _maturity_months,
    Tag.ContractSettlMonth: _maturity_months,
    Tag.CouponRate: lambda subject, message: None if subject.family is _DEBT else (),
    Tag.ContractMultiplier: lambda subject, message: [subject.product.multiplier],
    Tag.StrikePrice: _strike,
    Tag.PutOrCall: _put_or_call,
    Tag.StrikeCurrency: _of_option(_currency),
    **_all(_of_option(_only(1)), Tag.StrikeMultiplier, Tag.StrikePriceDeterminationMethod, Tag.OptPayoutType),
    # The venue trades options and does not exercise them, so it knows nothing of how they are exercised.
    **_all(_of_option(lambda subject, message: None), Tag.ExerciseStyle, Tag.OptAttribute, Tag.StrikeValue),
    Tag.UnderlyingSymbol: _underlying,
    Tag.RepurchaseTerm: _of_loan(lambda subject, message: [subject.term]),
    Tag.FlexibleIndicator: _only("N"),
    **_all(_never, Tag.CapPrice, Tag.FloorPrice, Tag.OptPayoutAmount, Tag.ComplexEventType, Tag.LegSymbol),
    **_all(_only(0), Tag.NoComplexEvents, Tag.NoLegs),
}

RULES: dict[Tag, Rule] = {
    **INSTRUMENT_RULES,
    # Where and when it trades.
    Tag.ExDestination: _markets,
    Tag.TradeDate: lambda subject, message: [subject.catalogue.today, subject.real_day],
    # The only stage that an order can ask for is 5, the closing cross.
    Tag.TradingSessionSubID: lambda subject, message: [5] if message.all(Tag.TradingSessionID) else [],
    **_all(_never, Tag.EffectiveTime, Tag.ExpireTime, Tag.ExposureDuration),
    # What its quantity and its price mean.
    Tag.QtyType: lambda subject, message: [subject.family.quantity_type],
    Tag.PriceType: _price_types,
    **_all(_never, Tag.CashOrderQty, Tag.OrderPercent, Tag.Yield, Tag.Spread, Tag.BenchmarkPrice),
    # What is shown. An iceberg shows the same part again once that part has traded.
    Tag.DisplayWhen: _only(2),
    Tag.DisplayMethod: _only(1),
    Tag.RefreshQty: lambda subject, message: [subject.shown],
    **_all(_never, Tag.SecondaryDisplayQty, Tag.DisplayLowQty, Tag.DisplayHighQty, Tag.DisplayMinIncr),
    # How it matches.
    Tag.MatchIncrement: lambda subject, message: [subject.instrument.lot, 1],
    Tag.PriceProtectionScope: _only(0, 1),
    Tag.LocateReqd: _only("N"),
    Tag.NoStipulations: _only(0),
    Tag.MaxPriceLevels: _only(0),
    **_all(_never, Tag.ExecInst, Tag.StipulationType, Tag.QuoteID, Tag.RefOrderID),
    # Stops, triggers, pegs, discretion and strategies.
    **_all(_never, Tag.StopPx, *_between(Tag.TriggerType, Tag.TriggerTradingSessionSubID)),
    **_all(_never, Tag.PegOffsetValue, *_between(Tag.PegPriceType, Tag.PegSecurityDesc)),
    **_all(_never, Tag.DiscretionInst, Tag.DiscretionOffsetValue),
    **_all(_never, *_between(Tag.PegMoveType, Tag.ParticipationRate)),
    **_all(_never, Tag.StrategyParameterName, Tag.StrategyParameterValue),
    Tag.NoStrategyParameters: _only(0),
    # How it settles: each fill by itself, for the order's account, in cash and in the instrument's currency.
    Tag.SettlDate: lambda subject, message: [subject.product.settlement_date(subject.catalogue.day, subject.term)],
    **_all(_currency, Tag.SettlCurrency, Tag.AllocSettlCurrency, Tag.AgreementCurrency),
    Tag.ForexReq: _only("N"),
    Tag.CashMargin: _only(1),
    Tag.AllocAccount: lambda subject, message: [subject.account],
    **_all(_only(0), Tag.ProcessCode, Tag.BookingType, Tag.BookingUnit, Tag.DayBookingInst, Tag.GTBookingInst),
    **_all(_never, Tag.SettlDate2, Tag.OrderQty2, Tag.Price2),
    # The terms of a loan.
    Tag.StartDate: _of_loan(lambda subject, message: [subject.catalogue.today]),
    Tag.EndDate: lambda subject, message: [subject.repaid_on],
    Tag.RepurchaseRate: _of_loan(lambda subject, message: [message.number(Tag.Price)]),
    Tag.TerminationType: _of_loan(_only(1, 2)),
    **_all(_never, Tag.MarginRatio, Tag.DeliveryType, Tag.RepoCollateralSecurityType),
}


def require_obeyed(message: Message, subject: Subject, rules: dict[Tag, Rule] = RULES) -> None:
    """Reject the first field that asks for something else than what Rueda would do."""
    for number, value in message.fields:
        if number not in rules:
            continue
        tag = Tag(number)
        allowed = rules[tag](subject, message)
        if allowed is None:
            continue
        spellings = [spelt(option) for option in allowed if option is not None]
        if not any(_is_same(value, spelling) for spelling in spellings):
            fix = f"give {spellings[0]} or leave it out" if spellings else "leave it out"
            raise RequestRejected(
                "unsupported", f"{label(tag)} {quoted(value)} is not supported for {subject.instrument.symbol}; {fix}"
            )


def _is_same(given: str, allowed: str) -> bool:
    """Compare two values as text or as numbers, so that 100 and 100.00 are the same."""
    number = read_number(given)
    return given.upper() == allowed.upper() or (number is not None and number == read_number(allowed))
