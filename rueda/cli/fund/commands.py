"""`rueda fund`: the commands that look at the guarantee fund and change nothing."""

import re
import sys
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from rueda.cli import options
from rueda.cli.groups import App, Desk, FundTables
from rueda.cli.json_lines import write_json
from rueda.cli.options import AsJson, Locale
from rueda.cli.terminal import counting, first_few, out, plain

if TYPE_CHECKING:
    from rueda_schemas.guarantees import FundEvent

app = App(no_args_is_help=True, help="The guarantee fund: requirements, statements, stress tests and payments.")

_PANEL = "Look"
_MOST_WARNINGS = 20
MARGINS_HELP = "CSV or xlsx with date, operator, kind (own, third_party, cel), currency (USD, UYU) and balance."
RATES_HELP = "CSV or xlsx with date and rate: the central bank's pesos per dollar."
Reader = Annotated[str | None, Option("--user", "-u", envvar="RUEDA_USER", help="The officer who asks.")]
Events = Annotated[
    Path | None, Option(metavar="FILE", help="Read the output of `rueda simulate --json`, not a running venue.")
]


def month_of(text: str) -> date:
    """Parse a month like 2026-04 or 04/2026, and return its first day."""
    found = re.fullmatch(r"(?P<y>\d{4})[-/](?P<m>\d\d?)", text) or re.fullmatch(r"(?P<m>\d\d?)[-/](?P<y>\d{4})", text)
    if not found or not 1 <= int(found["m"]) <= 12 or not 1971 < int(found["y"]) < 2200:
        raise BadParameter(f"{text!r} is not a month like 2026-04")
    return date(int(found["y"]), int(found["m"]), 1)


def dollars(text: str) -> Decimal:
    """Parse an amount of dollars. No thousands mark is taken, since 10.000 and 10,000 could each be ten dollars."""
    if not re.fullmatch(r"[0-9]{1,12}([.,][0-9]{1,2})?", text):
        raise BadParameter(f"{text!r} is not an amount like 25000 or 25000.50; write it with no thousands mark")
    return Decimal(text.replace(",", "."))


@app.command(rich_help_panel=_PANEL)
def requirement(
    tables: FundTables,
    margins: Annotated[Path, Argument(metavar="MARGINS", help=MARGINS_HELP)],
    rates: Annotated[Path, Option(metavar="FILE", help=RATES_HELP)],
    month: Annotated[date, Option(parser=month_of, metavar="YYYY-MM", help="2026-04 averages January to March.")],
    operator: Annotated[str | None, Option(help="Only this operator.")] = None,
    venue_file: Annotated[
        Path | None,
        Option("--venue", metavar="FILE", help="Use this venue's calendar and figures, not Montevideo's and UFEX's."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Work out each operator's contribution for a month from files, day by day. It needs no broker."""
    from rueda.cli.fund.working import working_lines
    from rueda.records.fund.files import MarginFile, read_rates
    from rueda.records.fund.history import unknown_operator
    from rueda.records.fund.working import warnings_about, work_out
    from rueda_market.venue import load_venue

    venue = load_venue(venue_file) if venue_file else None
    known_rates = read_rates(rates, tables.reading_rates())
    with counting("Reading balances") as progress:
        file = MarginFile(margins, tables.reading(), progress)
    if operator is not None and operator not in file.accounts:
        raise unknown_operator(operator, file.accounts, str(margins))
    workings = work_out(file, known_rates, rates, month, venue)
    chosen = [working for working in workings if operator in (None, working.operator)]

    if as_json:
        write_json(working.figures() for working in chosen)
    else:
        sys.stdout.writelines(f"{plain(line)}\n" for working in chosen for line in working_lines(working))
        if len(chosen) > 1:
            for working in chosen:
                print(f"USD {working.figures()['requirement']:>16,}  {plain(working.operator)}")
    sys.stdout.flush()
    warnings = warnings_about(chosen, workings, margins)
    for warning in first_few(warnings, _MOST_WARNINGS, "and {} more; --operator shows one operator's"):
        print(f"rueda: warning: {plain(warning)}", file=sys.stderr)


@app.command(rich_help_panel=_PANEL)
def statement(
    desk: Desk,
    operator: Annotated[str | None, Argument(help="Whose statement an officer wants; with none, the fund's.")] = None,
    member: Annotated[
        str | None, Option("--member", "-m", envvar="RUEDA_MEMBER", help="Read your own, as this member.")
    ] = None,
    user: Reader = None,
    first: Annotated[date | None, Option("--from", parser=options.day, metavar="DATE", help="The first day.")] = None,
    last: Annotated[date | None, Option("--to", parser=options.day, metavar="DATE", help="The last day.")] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write an operator's statement for a spreadsheet.")] = None,
    locale: Annotated[Locale, Option(help="Of the CSV file: es writes 1234,50 and separates with ;")] = "es",
    events: Events = None,
) -> None:
    """An operator's entries, notices and position: rueda fund statement --member M1"""
    from rueda.cli.fund import screens
    from rueda.records.fund.history import latest_positions, unknown_operator
    from rueda.records.fund.statement import Line, events_of, lines
    from rueda_tables import write_table

    if user:
        # RUEDA_MEMBER may be set too, and the officer who was named comes first.
        member = None
    if member and operator not in (None, member):
        raise BadParameter(f"{member} can read only its own statement; an officer gives --user")
    operator = operator or member
    if operator is None and (csv or first or last):
        raise BadParameter("--csv, --from and --to are for one operator's statement; name the operator")
    if first and last and first > last:
        raise BadParameter(f"--from {first} is after --to {last}")
    history = _events(desk, events, user, member)
    positions = latest_positions(history)
    if operator is None:
        if desk.as_json:
            write_json(positions.values())
        else:
            out.print(screens.overview(history))
        return
    if member is not None and member not in positions:
        print(f"The fund has no payment or balance of {member} yet.", file=sys.stderr)
        return
    if operator not in positions:
        raise unknown_operator(operator, positions)

    its_events = events_of(operator, history)
    its_lines = lines(its_events, first, last)
    if csv:
        write_table(csv, Line._fields, its_lines, locale=locale)
    if desk.as_json:
        write_json(event for event in its_events if (first or date.min) <= event.at.date() <= (last or date.max))
    elif csv:
        out.print(f"Wrote {len(its_lines):,} lines to {csv}")
    else:
        out.print(screens.statement(its_lines, positions[operator]))


@app.command(rich_help_panel=_PANEL)
def stress(
    desk: Desk,
    defaults: Annotated[
        list[str], Argument(metavar="OPERATOR=LOSS...", help="Each defaulter, with the dollars that its margins leave.")
    ],
    user: Reader = None,
    events: Events = None,
) -> None:
    """Show who would pay what, and change nothing: rueda fund stress M1=250000 M2=80000"""
    from rueda.cli.fund.screens import stress_test
    from rueda.records.fund.stress import stress

    losses: dict[str, Decimal] = {}
    for default in defaults:
        name, equals, amount = default.partition("=")
        if not equals or name in losses:
            raise BadParameter(f"{default!r}: give each operator once, with its loss, like M1=250000")
        losses[name] = dollars(amount)
    covered, payers = stress(_events(desk, events, user), losses)
    if desk.as_json:
        write_json([*covered, *payers])
    else:
        out.print(stress_test(covered, payers))


def _events(desk: Desk, file: Path | None, officer: str | None, member: str | None = None) -> list["FundEvent"]:
    """Read the fund's events from the file if one was named, and otherwise from the venue."""
    from rueda.records.fund.history import events_in_file, events_on_log

    if file is not None:
        return events_in_file(file)
    return options.run(events_on_log(desk.connect(member or officer), member))
