"""`rueda fund`: the commands that look at the guarantee fund and change nothing."""

import re
import sys
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option, Typer

from rueda.cli import options
from rueda.cli.options import DEFAULT_DATA, AsJson, Bootstrap, Data, Dates, Decimals, Encoding, Sheet

if TYPE_CHECKING:
    from rueda_schemas.guarantees import FundEvent

app = Typer(no_args_is_help=True, help="The guarantee fund: requirements, statements, stress tests and payments.")

_PANEL = "Look"
_MOST_WARNINGS = 20
MARGINS_HELP = "CSV or xlsx with date, operator, kind (own, third_party, cel), currency (USD, UYU) and balance."
RATES_HELP = "CSV or xlsx with date and rate: the central bank's pesos per dollar."
RatesSheet = Annotated[str | None, Option(help="The sheet of the rates' workbook.", rich_help_panel="Reading tables")]
Reader = Annotated[str | None, Option("--user", "-u", envvar="RUEDA_USER", help="The officer who asks.")]
Events = Annotated[
    Path | None, Option(metavar="FILE", help="Read the output of `rueda simulate --json`, not a running venue.")
]


class Locale(StrEnum):
    es = "es"
    en = "en"


def month_of(text: str) -> date:
    found = re.fullmatch(r"(?P<y>\d{4})[-/](?P<m>\d\d?)", text) or re.fullmatch(r"(?P<m>\d\d?)[-/](?P<y>\d{4})", text)
    if not found or not 1 <= int(found["m"]) <= 12 or not 1971 < int(found["y"]) < 2200:
        raise BadParameter(f"{text!r} is not a month like 2026-04")
    return date(int(found["y"]), int(found["m"]), 1)


def dollars(text: str) -> Decimal:
    """No thousands mark is taken, since 10.000 and 10,000 could each be ten dollars."""
    if not re.fullmatch(r"[0-9]{1,12}([.,][0-9]{1,2})?", text):
        raise BadParameter(f"{text!r} is not an amount like 25000 or 25000.50; write it with no thousands mark")
    return Decimal(text.replace(",", "."))


@app.command(rich_help_panel=_PANEL)
def requirement(
    margins: Annotated[Path, Argument(metavar="MARGINS", help=MARGINS_HELP)],
    rates: Annotated[Path, Option(metavar="FILE", help=RATES_HELP)],
    month: Annotated[date, Option(parser=month_of, metavar="YYYY-MM", help="2026-04 averages January to March.")],
    operator: Annotated[str | None, Option(help="Only this operator.")] = None,
    venue_file: Annotated[
        Path | None,
        Option("--venue", metavar="FILE", help="Use this venue's calendar and figures, not Montevideo's and UFEX's."),
    ] = None,
    as_json: AsJson = False,
    decimal: Decimals = None,
    date_order: Dates = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    rates_sheet: RatesSheet = None,
) -> None:
    """Work out each operator's contribution for a month from files, day by day. It needs no broker."""
    from rueda.cli.terminal import counting, plain
    from rueda.records.fund.files import MarginFile, read_rates
    from rueda.records.fund.history import unknown_operator
    from rueda.records.fund.working import workings
    from rueda_market.calendars import Calendar
    from rueda_market.fund.quarters import quarter_before
    from rueda_market.fund.rules import fund_rules
    from rueda_market.venue import load_venue

    venue = load_venue(venue_file) if venue_file else None
    rules, calendar = fund_rules(venue), venue.calendar if venue else Calendar("montevideo")
    quarter = quarter_before(month, rules.months_averaged, calendar.is_trading_day)
    known_rates = read_rates(rates, options.table_options(decimal, date_order, encoding, rates_sheet))
    with counting("Reading balances") as progress:
        file = MarginFile(margins, options.table_options(decimal, date_order, encoding, sheet), progress)
    if operator is not None and operator not in file.accounts:
        raise unknown_operator(operator, file.accounts, str(margins))
    found = workings(file, known_rates, str(rates), month, quarter, rules)
    chosen = [each for each in found if operator in (None, each.operator)]

    if as_json:
        _print_json(each.figures() for each in chosen)
    else:
        sys.stdout.writelines(f"{plain(line)}\n" for each in chosen for line in each.lines())
        for each in chosen if len(chosen) > 1 else ():
            print(f"USD {each.figures()['requirement']:>16,}  {plain(each.operator)}")
    warnings = [f"{each.operator}: {warning}" for each in chosen for warning in each.warnings()]
    if not any(any(account.daily) for each in found for account in each.assessment.accounts):
        warnings.insert(0, f"{margins} has no margins from {quarter.first} to {quarter.last}; check --month")
    if more := len(warnings[_MOST_WARNINGS:]):
        warnings[_MOST_WARNINGS:] = [f"and {more} more; --operator shows one operator's"]
    sys.stdout.flush()
    sys.stderr.writelines(f"rueda: warning: {plain(warning)}\n" for warning in warnings)


@app.command(rich_help_panel=_PANEL)
def statement(
    operator: Annotated[str | None, Argument(help="Whose statement an officer wants; with none, the fund's.")] = None,
    member: Annotated[
        str | None, Option("--member", "-m", envvar="RUEDA_MEMBER", help="Read your own, as this member.")
    ] = None,
    user: Reader = None,
    first: Annotated[date | None, Option("--from", parser=options.day, metavar="DATE", help="The first day.")] = None,
    last: Annotated[date | None, Option("--to", parser=options.day, metavar="DATE", help="The last day.")] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write an operator's statement for a spreadsheet.")] = None,
    locale: Annotated[Locale, Option(help="Of the CSV file: es writes 1234,50 and separates with ;")] = Locale.es,
    events: Events = None,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """An operator's entries, notices and position: rueda fund statement --member M1"""
    from rueda.cli.fund import statement as views
    from rueda.cli.terminal import out
    from rueda.records.fund.history import latest_positions, unknown_operator
    from rueda_schemas.guarantees import OperatorEvent
    from rueda_tables import write_table

    member = None if user else member
    if member and operator not in (None, member):
        raise BadParameter(f"{member} can read only its own statement; an officer gives --user")
    operator = operator or member
    if operator is None and (csv or first or last):
        raise BadParameter("--csv, --from and --to are for one operator's statement; name the operator")
    if first and last and first > last:
        raise BadParameter(f"--from {first} is after --to {last}")
    found = _events(events, data, bootstrap, user, member)
    positions = latest_positions(found)
    if operator is None:
        _print_json(positions.values()) if as_json else out.print(views.overview(found))
        return
    if member is not None and member not in positions:
        print(f"The fund has no payment or balance of {member} yet.", file=sys.stderr)
        return
    if operator not in positions:
        raise unknown_operator(operator, positions)

    own = [event for event in found if isinstance(event, OperatorEvent) and event.operator == operator]
    lines = views.lines(own, first, last)
    if csv:
        write_table(csv, views.Line._fields, lines, locale=locale.value)
    if as_json:
        _print_json(event for event in own if (first or date.min) <= event.at.date() <= (last or date.max))
    else:
        out.print(
            f"Wrote {len(lines):,} lines to {csv}" if csv else views.statement(operator, lines, positions[operator])
        )


@app.command(rich_help_panel=_PANEL)
def stress(
    defaults: Annotated[
        list[str], Argument(metavar="OPERATOR=LOSS...", help="Each defaulter, with the dollars that its margins leave.")
    ],
    user: Reader = None,
    events: Events = None,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """Show who would pay what, and change nothing: rueda fund stress M1=250000 M2=80000"""
    from rueda.cli.fund import stress as trial
    from rueda.cli.terminal import out

    losses: dict[str, Decimal] = {}
    for each in defaults:
        name, equals, amount = each.partition("=")
        if not equals or name in losses:
            raise BadParameter(f"{each!r}: give each operator once, with its loss, like M1=250000")
        losses[name] = dollars(amount)
    covered, payers = trial.stress(_events(events, data, bootstrap, user, None), losses)
    _print_json([*covered, *payers]) if as_json else out.print(trial.stress_tables(covered, payers))


def _events(
    file: Path | None, data: Path, bootstrap: str | None, user: str | None, member: str | None
) -> list["FundEvent"]:
    from rueda.records.fund.history import events_in_file, events_on_log

    if file is not None:
        return events_in_file(file)
    return options.run(events_on_log(options.connect(data, bootstrap, member or user), member))


def _print_json(items: Iterable[object]) -> None:
    from msgspec import json

    sys.stdout.buffer.write(json.Encoder().encode_lines(items))
