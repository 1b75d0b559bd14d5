"""`rueda supervise`: look-ups (consultas). They only read."""

from collections.abc import Callable, Sequence
from datetime import date, datetime
from operator import attrgetter
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Context, Option, Typer

from rueda.cli import options
from rueda.cli.json_lines import print_json
from rueda.cli.supervise.market import Officer

if TYPE_CHECKING:
    from rueda_market.supervision_record import SupervisionRecord
    from rueda_schemas import Definition, Trade
    from rueda_schemas.supervision import Act

app = Typer()

_PANEL = "Look-ups"
OnDay = Annotated[
    date | None, Option("--date", parser=options.logged_day, metavar="DATE", help="By default the latest day.")
]


def _record(officer: Officer, day: date | None = None, whole: bool = False) -> "SupervisionRecord":
    """Read the record of a day, by default the latest, or with `whole` all that the log holds."""
    from rueda.records.supervision import read_record

    return options.run(read_record(officer.connection(), day, whole))


def _show(officer: Officer, items: Sequence[Any], headers: Sequence[str], row: Callable[[Any], Sequence[Any]]) -> None:
    """Print the items as JSON, or as a table in which `row` gives each one's cells."""
    from rueda.cli.terminal import new_table, out

    if officer.desk.as_json:
        print_json(*items)
        return
    table = new_table(None, headers)
    for item in items:
        table.add_row(*map(_cell, row(item)))
    out.print(table if items else "None.")


def _cell(value: object) -> str:
    return f"{value:%Y-%m-%d %H:%M:%S}" if isinstance(value, datetime) else str(value or "")


def _show_acts(officer: Officer, acts: Sequence["Act"]) -> None:
    def row(act: "Act") -> tuple[Any, ...]:
        details = " ".join(f"{key}={value}" for key, value in act.command.items() if key not in ("type", "id"))
        outcome = ": ".join(part for part in (act.outcome, act.reason, act.text) if part)
        return act.at, act.by, act.command["id"], f"{act.command['type']} {details}", outcome

    _show(officer, acts, ("When", "Who", "Id", "<What and why", "<Outcome"), row)


@app.command(rich_help_panel=_PANEL)
def acts(context: Context, day: OnDay = None) -> None:
    """Every act of a day, refused ones too, with who, when and why."""
    record = _record(context.obj, day)
    _show_acts(context.obj, [act for act in record.acts if act.at.date() == (day or record.today)])


@app.command(rich_help_panel=_PANEL)
def pending(context: Context) -> None:
    """What waits for a consent, and the parties' requests for annulment."""
    _show_acts(context.obj, _record(context.obj).pending())


@app.command(rich_help_panel=_PANEL)
def notices(context: Context, every: Annotated[bool, Option("--all", help="Those already sent too.")] = False) -> None:
    """The notices owed to the regulator, with their deadlines."""
    record = _record(context.obj, whole=every)
    listed = record.notices if every else record.notices_due()
    headers = ("Id", "Deadline", "<To", "Article", "<Subject")
    _show(context.obj, listed, headers, attrgetter("notice_id", "deadline", "to", "article", "text"))


@app.command(rich_help_panel=_PANEL)
def alerts(context: Context, day: OnDay = None) -> None:
    """A day's alerts, such as issues that opened without a loaded price."""
    record = _record(context.obj, day)
    listed = [alert for alert in record.alerts if alert.at.date() == (day or record.today)]
    _show(context.obj, listed, ("When", "Symbol", "<Alert"), attrgetter("at", "symbol", "text"))


@app.command(rich_help_panel=_PANEL)
def participants(context: Context) -> None:
    """The members with their limits, and the officers with their roles (intervinientes)."""
    from rueda.records.supervision import people_in

    def row(person: dict[str, Any]) -> tuple[Any, ...]:
        limits = (person.get("max_order_quantity"), person.get("max_order_value"))
        return person["name"], ", ".join(person["roles"]), *limits

    headers = ("Name", "Roles", ">Most per order", ">Most value per order")
    _show(context.obj, people_in(_record(context.obj)), headers, row)


@app.command(rich_help_panel=_PANEL)
def issues(context: Context) -> None:
    """The issues, with their standing and main rules."""
    from rueda_bus.feeds import reference_data

    def row(definition: "Definition") -> tuple[Any, ...]:
        issue = definition.instrument
        rules = issue.rules
        term = f"T+{rules.standard_term}"
        collar = f"+{rules.collar_up_percent}% -{rules.collar_down_percent}%" if rules.collar_up_percent else ""
        return issue.symbol, issue.isin, issue.kind, issue.currency, term, issue.lot, collar, definition.standing

    _, listed = options.run(reference_data(context.obj.connection()))
    headers = ("Symbol", "ISIN", "Class", "Currency", "Term", ">Lot", "Collar", "Standing")
    _show(context.obj, list(listed.values()), headers, row)


@app.command(rich_help_panel=_PANEL)
def trades(
    context: Context,
    day: OnDay = None,
    symbol: Annotated[str | None, Option()] = None,
    member: Annotated[str | None, Option()] = None,
    trade_id: Annotated[str | None, Option("--id", help="One trade, of any day.")] = None,
) -> None:
    """A day's trades with both counterparties (contrapartes)."""
    from rueda.records.supervision import read_trades

    connection = context.obj.connection()
    try:
        day = date.fromisoformat(trade_id[:8]) if trade_id else day
    except ValueError:
        raise BadParameter(f"{trade_id!r} is not a trade id like 20260415-GGAL-1-7") from None
    listed, annulled = options.run(read_trades(connection, day, symbol=symbol, member=member, trade_id=trade_id))

    def row(trade: "Trade") -> tuple[Any, ...]:
        buyer, seller = (f"{party.member}/{party.account}" for party in (trade.buyer, trade.seller))
        note = "annulled" if trade.trade_id in annulled else ""
        return trade.trade_id, f"{trade.at:%H:%M:%S}", trade.quantity, trade.price, buyer, seller, note

    _show(context.obj, listed, ("Trade", "Time", ">Quantity", ">Price", "<Buyer", "<Seller", ""), row)
